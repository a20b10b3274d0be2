//! What a pilot says about its link, on each antenna and on all together.

use super::channel::{Fit, effective_share};
use super::kernels::Kernel;
use super::ofdm::{BINS, Block, EMPTY, MAX_ANTENNAS, PREFIX};
use super::rate::Rate;
use crate::Complex32;

/// An antenna counts for the arrival time when it has this share of the best one's SNR.
const ARRIVAL_SHARE: f32 = 0.25;

/// Keeps the effective power positive under an error floor that a rate cannot bear.
const MIN_HEADROOM: f32 = 1e-6;

/// A pilot that was heard, and what it says about its link.
///
/// With two antennas, the powers over `noise_power` are the SNRs after combining them.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Pilot {
    /// Where the pilot's first sample lies among the samples searched, by the earliest strong path.
    pub start: f64,
    /// The carrier offset, in radians a sample.
    pub cfo: f32,
    /// The burst's power per sample, without the noise.
    pub signal_power: f32,
    /// The power at which a flat channel would be as far from the waterfall of [`Rate::BASE`] as this one is. It equals
    /// `signal_power` on a flat channel, and is lower on any other.
    pub effective_power: f32,
    /// The power per sample of white noise as dense as the noise on the used carriers. Of two antennas it is the
    /// quieter one's, whether or not that hears the pilot.
    pub noise_power: f32,
    /// The power of the transmitter's distortion over that of its signal, or 0 if none shows above the noise. Echoes
    /// that outlast the prefix count too. Phase noise differs between the pilot's repeats, so it is in `noise_power`.
    pub error_floor: f32,
    /// From `start` to the first FFT window, where the carrier's phase is taken as zero.
    pub(super) window_offset: f64,
    antennas: [AntennaPilot; MAX_ANTENNAS],
    antenna_count: usize,
}

/// A pilot on one antenna alone.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct AntennaPilot {
    /// As [`Pilot::start`]. None if this antenna did not hear the pilot; the burst is then received without it.
    pub start: Option<f64>,
    /// As [`Pilot::signal_power`], or 0 if this antenna did not hear the pilot.
    pub signal_power: f32,
    /// As [`Pilot::noise_power`], or 0 if the samples are all zero or not numbers.
    pub noise_power: f32,
    pub(super) dc: Complex32,
    pub(super) channel: Block,
    /// The factor on each bin that evens out its noise: 1 on most carriers, less under a tone, 0 off the carriers.
    pub(super) trust: [f32; BINS],
}

/// One live antenna's measurement.
pub(super) struct Sounding {
    pub signal_power: f32,
    pub noise_power: f32,
    pub dc: Complex32,
    pub trust: [f32; BINS],
    /// None if the antenna holds nothing like a pilot.
    pub fit: Option<Fit>,
}

impl Pilot {
    /// As `effective_power`, for the waterfall of `rate`. Repeats even out a selective channel, and puncturing suffers
    /// more from it. `error_floor` takes its share of the noise that the rate can bear, which may leave almost none.
    pub fn effective_power_at(&self, rate: Rate) -> f32 {
        let share = (self.effective_power / self.signal_power).powf(rate.selectivity());
        // Distortion fades with the signal, so a selective channel makes it no worse.
        self.signal_power * share * (1.0 - self.error_floor * rate.waterfall()).max(MIN_HEADROOM)
    }

    /// One entry for each antenna that was searched, in order.
    pub fn antennas(&self) -> &[AntennaPilot] {
        &self.antennas[..self.antenna_count]
    }

    /// Maximum-ratio combining adds the antennas' SNRs on each carrier. `window` is the first FFT window's start.
    pub(super) fn combine(soundings: &[Option<Sounding>], window: usize, cfo: f32) -> Option<Self> {
        let live = || soundings.iter().flatten();
        let heard = || live().filter_map(|sounding| Some((sounding, sounding.fit.as_ref()?)));
        let snr = |sounding: &Sounding| sounding.signal_power / sounding.noise_power;
        let start = |fit: &Fit| window as f64 - PREFIX as f64 + f64::from(fit.first_delay);

        let best = heard().map(|(sounding, _)| snr(sounding)).reduce(f32::max)?;
        let strong = heard().filter(|(sounding, _)| snr(sounding) >= ARRIVAL_SHARE * best);
        let earliest = strong.map(|(_, fit)| start(fit)).reduce(f64::min)?;
        let noise_power = live().map(|sounding| sounding.noise_power).reduce(f32::min)?;
        let total_snr: f32 = heard().map(|(sounding, _)| snr(sounding)).sum();
        let signal_power = total_snr * noise_power;
        let error_floor =
            heard().map(|(sounding, fit)| fit.distortion * snr(sounding) / total_snr).sum();
        let share = if heard().all(|(_, fit)| fit.flat) {
            1.0
        } else {
            let mut gains = [0.0; BINS];
            for (sounding, fit) in heard() {
                Kernel::best().add_powers(&mut gains, &fit.channel, sounding.noise_power.recip());
            }
            effective_share(&gains)
        };

        let antennas = std::array::from_fn(|antenna| {
            let sounding = soundings.get(antenna).and_then(Option::as_ref);
            let fit = sounding.and_then(|sounding| sounding.fit.as_ref());
            AntennaPilot {
                start: fit.map(start),
                signal_power: fit.and(sounding).map_or(0.0, |sounding| sounding.signal_power),
                noise_power: sounding.map_or(0.0, |sounding| sounding.noise_power),
                dc: sounding.map_or(Complex32::ZERO, |sounding| sounding.dc),
                trust: sounding.map_or([0.0; BINS], |sounding| sounding.trust),
                channel: fit.map_or(EMPTY, |fit| fit.channel),
            }
        });
        (signal_power * share).is_normal().then_some(Self {
            start: earliest,
            cfo,
            signal_power,
            effective_power: signal_power * share,
            noise_power,
            error_floor,
            window_offset: window as f64 - earliest,
            antennas,
            antenna_count: soundings.len(),
        })
    }
}
