//! The network's key, and the tags that it puts on beacons and cells: SipHash-2-4, of 64 bits.

use std::fmt;
use std::hash::Hasher;

use siphasher::sip::SipHasher24;

pub(crate) const KEY_BYTES: usize = 16;
pub(crate) const TAG_BYTES: usize = 8;

/// What a tag is made for. No tag holds for another purpose.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Purpose {
    Beacon = 1,
    Cell = 2,
    Challenge = 3,
}

#[derive(Clone, Copy)]
pub(crate) struct Key(pub(crate) [u8; KEY_BYTES]);

impl Key {
    /// The tag of `bytes` in a `context` whose length the purpose fixes.
    pub(crate) fn tag(&self, purpose: Purpose, context: &[u64], bytes: &[u8]) -> u64 {
        let mut hasher = SipHasher24::new_with_key(&self.0);
        hasher.write(&[purpose as u8]);
        context.iter().for_each(|number| hasher.write(&number.to_be_bytes()));
        hasher.write(bytes);
        hasher.finish()
    }
}

/// A key must reach no log.
impl fmt::Debug for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Key(..)")
    }
}
