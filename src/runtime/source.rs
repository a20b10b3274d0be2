//! Where a sensor's data comes from, and the mock's jitter on its bursts.

use std::io;

use freshair_radio::SampleTime;
use freshair_radio::device::{self, Clock};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::udp::Inbox;
use crate::config::Config;
use crate::frame::{MOST_UPDATE_BYTES, Sampling};
use crate::node::Sample;

pub(super) enum Source {
    /// A test pattern, read whenever the sensor's sampling allows.
    Pattern(Vec<u8>, Sampling),
    Application(Inbox),
}

impl Source {
    pub(super) fn open(config: &Config, sensor: usize, clock: &Clock) -> io::Result<Self> {
        let spec = &config.network.sensors[sensor];
        let capacity =
            (spec.update_cells * config.network.layout.cell_bytes).min(MOST_UPDATE_BYTES);
        Ok(match config.wiring[sensor].listen {
            Some(address) => {
                let (key, limits) =
                    (format!("sensor.{}.listen", spec.name), "update_cells or frame.cell_bytes");
                Self::Application(Inbox::bind(key, address, (capacity, limits), clock.clone())?)
            }
            None => Self::Pattern((0..capacity).map(|byte| byte as u8).collect(), spec.sampling),
        })
    }

    /// The newest sample at the controller's time `now`. `convert` takes this radio's time to the
    /// controller's.
    pub(super) fn newest(
        &mut self,
        now: SampleTime,
        convert: impl FnOnce(SampleTime) -> Option<SampleTime>,
    ) -> Option<Sample<'_>> {
        match self {
            Self::Pattern(bytes, sampling) => Some(Sample { time: sampling.newest_at(now), bytes }),
            Self::Application(inbox) => inbox.newest(convert),
        }
    }

    pub(super) fn oversized_datagrams(&self) -> Option<u64> {
        match self {
            Self::Pattern(..) => None,
            Self::Application(inbox) => Some(inbox.oversized()),
        }
    }
}

/// A seed of its own for each sensor and `purpose`, from the run's.
pub(super) fn seed_for(config: &Config, sensor: usize, purpose: u64) -> u64 {
    let mixed = config.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ (purpose << 32 | sensor as u64);
    Xoshiro256PlusPlus::seed_from_u64(mixed).random()
}

/// `mock.jitter_samples`, for one sensor.
pub(super) struct Jitter {
    most_samples: i64,
    random: Xoshiro256PlusPlus,
}

impl Jitter {
    pub(super) fn new(config: &Config, sensor: usize) -> Self {
        let on_mock = device::is_mock(&config.radio.device);
        Self {
            most_samples: if on_mock { config.mock_jitter_samples as i64 } else { 0 },
            random: Xoshiro256PlusPlus::seed_from_u64(seed_for(config, sensor, 1)),
        }
    }

    pub(super) fn next_samples(&mut self) -> i64 {
        self.random.random_range(-self.most_samples..=self.most_samples)
    }
}
