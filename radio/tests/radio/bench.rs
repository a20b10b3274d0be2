//! A controller that sends a known pattern, and a second radio that witnesses what was radiated.

use freshair_radio::device::{
    self, ClockKind, DeviceError, Radio, ReceiveCounters, Settings, Submitted, TransmitCounters,
};
use freshair_radio::mock::{Air, AirSpec, ChannelSpec, Fault, Profile};
use freshair_radio::{Complex32, SampleTime};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

pub const RATE: f64 = 1e6;
pub const SLOT: i64 = 10_000;
/// The part of each slot that carries the pattern.
pub const BURST: Range<i64> = 64..7000;
/// Faults count from this slot.
pub const ORIGIN: i64 = 4;

/// Each profile with its loopback delay at [`RATE`].
pub const PROFILES: [(Profile, i64); 8] = [
    (Profile::Ideal, 0),
    (Profile::B200, 53),
    (Profile::X300, 45),
    (Profile::Lime, 26),
    (Profile::Remote, 53),
    (Profile::N210, 8),
    (Profile::BladeRf, 27),
    (Profile::LimeSuiteNg, 26),
];

/// The ways to reach the mock in this build.
pub const ROUTES: &[&str] =
    if cfg!(feature = "soapy") { &["mock", "driver=freshair_mock"] } else { &["mock"] };

/// What is sent at `time`. Its signs are a hash of the time, so a sample out of place shows.
pub fn pattern(time: i64) -> Complex32 {
    if !BURST.contains(&time.rem_euclid(SLOT)) {
        return Complex32::ZERO;
    }
    let hash = (time as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let hash = (hash ^ (hash >> 29)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let level = |bit: u32| if hash >> bit & 1 == 1 { 0.3 } else { -0.3 };
    Complex32::new(level(62), level(63))
}

pub fn is_lime(profile: Profile) -> bool {
    matches!(profile, Profile::Lime | Profile::LimeSuiteNg)
}

pub fn burst(slot: i64) -> (SampleTime, Vec<Complex32>) {
    (
        SampleTime(slot * SLOT + BURST.start),
        BURST.map(|index| pattern(slot * SLOT + index)).collect(),
    )
}

/// How many samples from `start` on are the pattern, and how many are some other signal.
pub fn judge(start: i64, samples: &[Complex32]) -> (usize, usize) {
    let loud = (start..).zip(samples).filter(|(_, sample)| sample.norm_sqr() > 0.04);
    loud.fold((0, 0), |(right, wrong), (time, sample)| {
        if (sample - pattern(time)).norm_sqr() < 0.01 {
            (right + 1, wrong)
        } else {
            (right, wrong + 1)
        }
    })
}

pub fn settings(route: &str, profile: Profile, faults: &[Fault]) -> Settings {
    let mut settings = Settings::new(route, RATE);
    (settings.clock, settings.mock.profile, settings.mock.faults) =
        (ClockKind::Virtual, profile, faults.to_vec());
    settings
}

/// A link with a gain of 1.
pub fn cable() -> ChannelSpec {
    let mut link = ChannelSpec::default();
    link.snr_db = 10.0 * (0.04f64 / 1e-6).log10();
    link
}

pub fn air(clock: ClockKind, links: &[(&str, ChannelSpec)]) -> AirSpec {
    let mut spec = AirSpec::new(RATE);
    spec.clock = clock;
    spec.links = links.iter().map(|(name, link)| (name.to_string(), link.clone())).collect();
    spec
}

pub fn on_air(route: &str, air: &Air, node: Option<&str>) -> Settings {
    let mut settings = Settings::new(route, RATE);
    (settings.air, settings.node) = (Some(air.clone()), node.map(str::to_owned));
    settings
}

pub fn receive(radio: &mut Radio, count: i64) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; count as usize];
    radio.receiver.receive(&mut samples).unwrap();
    samples
}

#[derive(Debug, Default)]
pub struct Outcome {
    /// For each slot, whether the whole burst came back in its place.
    pub whole: Vec<bool>,
    /// Samples that the controller heard out of place.
    pub misheard: usize,
    /// Samples that the witness heard in place, and out of place.
    pub radiated: (usize, usize),
    /// The most that the timeline was ever off the truth, in samples.
    pub drift: f64,
    pub submitted: Vec<Submitted>,
    pub received: ReceiveCounters,
    pub transmitted: TransmitCounters,
    pub error: Option<DeviceError>,
}

impl Outcome {
    /// The slots, from the origin, whose burst did not come back whole.
    pub fn spoiled(&self) -> Vec<i64> {
        (-ORIGIN..).zip(&self.whole).skip(2).filter(|slot| !slot.1).map(|slot| slot.0).collect()
    }
}

/// Runs `slots` slots past the origin, and judges all that was heard against a path of `delay`.
pub fn run(mut settings: Settings, delay: i64, slots: i64) -> Outcome {
    let air = Air::new(air(ClockKind::Virtual, &[("witness", cable())]));
    settings.air = Some(air.clone());
    let watch = on_air("mock", &air, Some("witness"));
    let (mut radio, mut witness) =
        (device::open(&settings).unwrap(), device::open(&watch).unwrap());
    let witness = std::thread::spawn(move || {
        let (mut heard, mut piece) = (Vec::new(), [Complex32::ZERO; 1000]);
        while witness.receiver.receive(&mut piece).is_ok() {
            heard.extend(piece);
        }
        heard
    });

    let (mut outcome, mut zero) = (Outcome::default(), None);
    let mut samples = vec![Complex32::ZERO; SLOT as usize];
    radio.transmitter.mark_origin(SampleTime(ORIGIN * SLOT));
    let mut step = |slot: i64| {
        let reception = radio.receiver.receive(&mut samples)?;
        assert_eq!((reception.start.0, radio.clock.now().0), (slot * SLOT, (slot + 1) * SLOT));
        let zeros: Vec<_> =
            (0..samples.len()).filter(|&index| samples[index] == Complex32::ZERO).collect();
        assert_eq!(zeros.len(), reception.lost_samples);
        assert_eq!(
            zeros.first().zip(zeros.last()).map(|(first, last)| *first..last + 1),
            reception.lost
        );
        let (right, wrong) = judge(slot * SLOT - delay, &samples);
        outcome.whole.push(right == BURST.count());
        outcome.misheard += wrong;
        let truth = air.true_time(None, SampleTime(0)).unwrap();
        outcome.drift = outcome.drift.max((truth - *zero.get_or_insert(truth)).abs());
        let (at, burst) = burst(slot + 2);
        radio.transmitter.transmit(at, &burst).map(|submitted| outcome.submitted.push(submitted))
    };
    outcome.error = (0..ORIGIN + slots).try_for_each(&mut step).err();
    (outcome.received, outcome.transmitted) =
        (radio.receiver.counters(), radio.transmitter.counters());
    drop(radio);
    watch.stop.store(true, Relaxed);
    let heard = witness.join().unwrap();
    if let Some((zero, start)) = zero.zip(air.true_time(Some("witness"), SampleTime(0))) {
        outcome.radiated = judge((start - zero) as i64 - delay, &heard);
    }
    outcome
}
