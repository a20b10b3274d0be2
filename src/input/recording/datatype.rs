//! How numbers and samples are stored.

use freshair_radio::Complex32;

use crate::input::brief;

/// A float (`f`), or a signed (`i`) or unsigned (`u`) integer.
#[derive(Debug, Clone, Copy)]
pub(in crate::input) struct Number {
    kind: char,
    pub(in crate::input) bytes: usize,
    big_endian: bool,
}

impl Number {
    pub(in crate::input) fn new(kind: char, bytes: usize, big_endian: bool) -> Option<Self> {
        let known = matches!((kind, bytes), ('f', 4 | 8) | ('i' | 'u', 1 | 2 | 4 | 8));
        known.then_some(Self { kind, bytes, big_endian })
    }

    pub(in crate::input) fn value(self, bytes: &[u8]) -> f64 {
        let push = |word: u64, byte: &u8| word << 8 | u64::from(*byte);
        let word =
            if self.big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rfold(0, push) };
        let spare = 64 - 8 * self.bytes;
        match (self.kind, self.bytes) {
            ('f', 4) => f32::from_bits(word as u32).into(),
            ('f', _) => f64::from_bits(word),
            ('i', _) => ((word << spare) as i64 >> spare) as f64,
            _ => word as f64,
        }
    }
}

/// One of SigMF's complex sample types.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Datatype(Number);

impl Datatype {
    pub(crate) fn parse(name: &str) -> Result<Self, String> {
        let fail = |cause: &str| format!("`{}` {cause}", brief(name));
        let complex = || fail("must be complex, such as cf32_le or ci16_le");
        let rest = name.strip_prefix('c').ok_or_else(complex)?;
        let (number, order) = rest.split_once('_').unwrap_or((rest, ""));
        let (kind, bits) = number.split_at_checked(1).ok_or_else(complex)?;
        let bits: usize = bits.parse().map_err(|_| complex())?;
        let number = Number::new(kind.chars().next().unwrap_or(' '), bits / 8, order == "be");
        let number = number.filter(|_| bits.is_multiple_of(8)).ok_or_else(|| {
            fail(&format!("has {bits} bits, but floats have 32 or 64, and integers 8, 16 or 32"))
        })?;
        if matches!(order, "le" | "be") || bits == 8 && order.is_empty() {
            return Ok(Self(number));
        }
        Err(fail("needs a byte order: _le, as most computers write, or _be"))
    }

    /// The type that a raw file's ending stands for.
    pub(super) fn of_ending(ending: &str) -> Option<Self> {
        let name = match ending.to_lowercase().as_str() {
            "cfile" | "cf32" | "fc32" => "cf32_le",
            "cf64" | "fc64" => "cf64_le",
            "cs16" | "sc16" | "ci16" => "ci16_le",
            "cs8" | "sc8" | "ci8" => "ci8",
            "cu8" => "cu8",
            _ => return None,
        };
        Self::parse(name).ok()
    }

    pub(super) fn bytes(self) -> usize {
        2 * self.0.bytes
    }

    /// The sample that `bytes` start with. Whole numbers are scaled so that full scale is 1.
    pub(super) fn sample(self, bytes: &[u8]) -> Complex32 {
        let Self(number) = self;
        let half = (1_u64 << (8 * number.bytes - 1)) as f64;
        let [re, im] = [0, number.bytes].map(|start| {
            let value = number.value(&bytes[start..][..number.bytes]);
            match number.kind {
                'f' => value as f32,
                'i' => (value / half) as f32,
                _ => (value / half - 1.0) as f32,
            }
        });
        Some(Complex32::new(re, im)).filter(|sample| sample.is_finite()).unwrap_or_default()
    }
}
