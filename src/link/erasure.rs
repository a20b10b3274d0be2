//! The chance that a burst is missing altogether, kept apart from the SNR of those that come.
//!
//! A missing pilot may be a fade, a blockage, or a node that did not hear its beacon. Each cause
//! leaves its own pattern: lost beacons on a weak link come singly, and fades in runs. So the link
//! keeps a record, for each length of gap, of what came a feedback delay later.

/// The shortest gap of each class, in missing pilots.
const GAPS: [u32; 6] = [1, 2, 3, 5, 9, 17];
/// A record remembers about this many slots of its class.
const MEMORY: f64 = 200.0;
/// Until a class has a record, it is taken for this many slots in which bursts came this share as
/// often as in the class before it.
const PRIOR_SLOTS: f64 = 2.0;
const PRIOR_SHARE: f64 = 0.6;
/// A bound lies this many standard errors under a measured share.
pub(super) const STANDARD_ERRORS: f64 = 2.0;

/// What the latest pilots say of a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sign {
    /// The last one came, well clear of the waterfall or not.
    Strong,
    Weak,
    /// This many are missing.
    Gap(u32),
}

impl Sign {
    fn class(self) -> usize {
        match self {
            Self::Strong => 0,
            Self::Weak => 1,
            Self::Gap(missing) => 1 + GAPS.partition_point(|gap| *gap <= missing),
        }
    }
}

/// A fading mean and variance.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Moments {
    pub(super) count: f64,
    pub(super) mean: f64,
    pub(super) variance: f64,
}

impl Moments {
    pub(super) fn add(&mut self, value: f64) {
        self.count = (self.count + 1.0).min(MEMORY);
        let step = value - self.mean;
        self.mean += step / self.count;
        self.variance += (step * (value - self.mean) - self.variance) / self.count;
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Record {
    /// 1 for each burst that came, and 0 for each that did not.
    came: Moments,
    amplitude: Moments,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Erasures([Record; 2 + GAPS.len()]);

impl Erasures {
    /// Takes the pilot's amplitude, if it came, of a slot that was forecast on `sign`.
    pub(super) fn observe(&mut self, sign: Sign, amplitude: Option<f64>) {
        let record = &mut self.0[sign.class()];
        record.came.add(f64::from(u8::from(amplitude.is_some())));
        amplitude.into_iter().for_each(|amplitude| record.amplitude.add(amplitude));
    }

    /// The chance that a burst comes after `sign`, and its standard error.
    pub(super) fn presence(&self, sign: Sign) -> (f64, f64) {
        let (mut chance, mut slots) = (1.0, PRIOR_SLOTS);
        for (class, Record { came, .. }) in self.0[..=sign.class()].iter().enumerate() {
            let prior = if class > Sign::Weak.class() { PRIOR_SHARE * chance } else { 1.0 };
            slots = came.count + PRIOR_SLOTS;
            chance = (came.mean * came.count + prior * PRIOR_SLOTS) / slots;
        }
        (chance, (chance * (1.0 - chance).max(0.0) / slots).sqrt())
    }

    /// The amplitudes of the bursts that came after `sign`.
    pub(super) fn amplitude(&self, sign: Sign) -> Moments {
        self.0[sign.class()].amplitude
    }
}
