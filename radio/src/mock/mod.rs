//! A radio without hardware: an air with channels, noise and jammers, and drivers that misbehave.

mod air;
mod channel;
mod client;
mod distortion;
mod distribution;
pub(crate) mod driver;
mod fading;
mod fault;
mod host;
mod jammer;
mod lockstep;
mod medium;
mod noise;
mod port;
mod profile;
mod tape;
mod wire;

pub use air::{Air, AirSpec};
pub use channel::{Channel, ChannelSpec};
pub use fault::{Fault, FaultKind};
pub use jammer::{Jammer, JammerKind};
pub use profile::Profile;

/// The mock's name as a SoapySDR driver.
pub(crate) const DRIVER_NAME: &str = "freshair_mock";
/// Every receiver's noise power per sample: -60 dBFS.
const NOISE_POWER: f32 = 1e-6;
const DEFAULT_FREQUENCY: f64 = 2.45e9;

/// How the mock behaves.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MockSpec {
    /// Which kind of device it imitates.
    pub profile: Profile,
    /// Decides everything random.
    pub seed: u64,
    /// What goes wrong with the controller's radio.
    pub faults: Vec<Fault>,
    /// What else the controller's radio hears.
    pub jammers: Vec<Jammer>,
}

/// A seed for one purpose, unrelated to those for other purposes and to those of neighbouring seeds.
fn derive_seed(seed: u64, purpose: &str, index: u64) -> u64 {
    use rand::{RngCore, SeedableRng};
    let mix =
        |state: u64, word: u64| rand_xoshiro::SplitMix64::seed_from_u64(state ^ word).next_u64();
    purpose.bytes().map(u64::from).chain([index]).fold(mix(seed, 0), mix)
}

/// Whether the antenna at `index` is the one `named`, from 1 on, or none is named.
fn is_hit(named: Option<u8>, index: usize) -> bool {
    named.is_none_or(|named| usize::from(named) == index + 1)
}

fn amplitude(db: f64) -> f32 {
    10f64.powf(db / 20.0) as f32
}

/// The number of the period that `time` lies in, and the first sample of the next. Times in samples.
fn period_at(time: i64, period: f64) -> (i64, i64) {
    let period = period.max(1.0);
    let number = ((time as f64 + 0.5) / period).floor();
    (number as i64, (((number + 1.0) * period).round().min(1e18) as i64).max(time + 1))
}
