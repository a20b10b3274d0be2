//! Takes the noise out of a measured frequency response by explaining it with a few paths.

use super::delays::Delays;
use super::kernels::Kernel;
use super::ofdm::{BINS, Block, EMPTY, FREQUENCY, PREFIX, Transform, USED, USED_CARRIERS};
use crate::Complex32;

/// Delays are searched in half samples.
const GRID: usize = 2 * BINS;
/// Half samples searched beyond each end of the prefix.
const MARGIN: usize = 4;
const TAPS: usize = 2 * PREFIX + 2 * MARGIN + 1;
/// The least share of a clear response's energy within the delays searched. A pilot at -3 dB puts 0.83 there, and
/// anything else about a third.
const MIN_CONCENTRATION: f32 = 0.66;
/// The range of a response's energy, over its noise's, in which it counts as faint: about -6 to -2 dB a sample. Below
/// it, noise could pass for concentrated. Above it, a true channel always is.
const FAINT: std::ops::Range<f32> = 2.5..5.0;
/// The log of the ways in which one more path can fit noise.
const PATH_COST: f32 = 6.0;
/// Further paths of a faint response add no evidence.
const EVIDENT_PATHS: usize = 4;
/// With less evidence than this, even the strongest path may be noise.
const MIN_EVIDENCE: f32 = 4.0;
/// The least share of the band that the response fills. Rayleigh fading gives about a half, and another system's
/// narrow signal far less.
const MIN_OCCUPANCY: f32 = 0.25;
/// A path must have this many times the noise's power. Noise alone adds one to about 2% of fits.
const MIN_PATH_SNR: f32 = 7.0;
/// Paths this far below the strongest are left to the remainder.
const MIN_PATH_SHARE: f32 = 5e-4;
const MAX_PATHS: usize = 32;
/// What the paths leave counts only where it exceeds this many times the noise.
const REMAINDER_MARGIN: f32 = 1.4;
/// A path counts for the arrival time when it has this share of the strongest one's power.
const ARRIVAL_SHARE: f32 = 0.25;

pub(super) struct Fit {
    pub channel: Block,
    /// The delay of the earliest strong path, in samples.
    pub first_delay: f32,
    /// Whether one path explains everything.
    pub flat: bool,
    /// About the log of the odds against noise fitting as well. It is infinite for a clear channel.
    pub evidence: f32,
    /// The share of the response that is neither a channel nor noise.
    pub distortion: f32,
}

pub(super) struct ChannelFitter {
    kernel: Kernel,
    transform: Transform<GRID>,
    delays: Delays,
    /// What a path adds to the taps around it, the path being in the middle.
    leakage: [f32; 2 * TAPS - 1],
}

impl ChannelFitter {
    pub fn new() -> Self {
        let leakage = std::array::from_fn(|index| {
            let delay = (index as f32 - (TAPS - 1) as f32) / 2.0;
            (0..BINS).map(|bin| USED[bin] * (FREQUENCY[bin] * delay).cos()).sum::<f32>()
                / USED_CARRIERS as f32
        });
        Self { kernel: Kernel::best(), transform: Transform::new(), delays: Delays::new(), leakage }
    }

    /// Fits `response`, whose bins have noise of power `noise`. None if it does not look like a channel.
    pub fn fit(&mut self, response: &Block, noise: f32) -> Option<Fit> {
        let taps = self.taps(response);
        let energy = self.kernel.dot(response, response).re;
        let level = energy / (USED_CARRIERS as f32 * noise);
        let (concentration, occupancy) = self.shares(response, energy, &taps);
        let clear = concentration > MIN_CONCENTRATION && level > FAINT.start;
        if !(occupancy > MIN_OCCUPANCY && (clear || level < FAINT.end)) {
            return None;
        }

        // With the strongest path moved onto the grid, a flat channel takes one path at any delay.
        let peak = strongest(&taps).clamp(1, TAPS - 2);
        let [before, at, after] = [peak - 1, peak, peak + 1].map(|tap| taps[tap].norm_sqr().sqrt());
        let fraction = (0.25 * (after - before) / (2.0 * at - before - after)).clamp(-0.25, 0.25);
        let mut residual = self.taps(&delayed(self.kernel, response, -fraction));

        // Matching pursuit: take the strongest tap as a path, remove what it explains, and repeat.
        let threshold = (MIN_PATH_SNR * noise / USED_CARRIERS as f32).max(MIN_PATH_SHARE * at * at);
        let mut gains = [Complex32::ZERO; TAPS];
        let (mut paths, mut unexplained) = (0, 1.0);
        let mut evidence = if clear { f32::INFINITY } else { 0.0 };
        while paths < MAX_PATHS {
            let tap = strongest(&residual);
            let gain = residual[tap];
            if paths > 0 && gain.norm_sqr() < threshold {
                break;
            }
            gains[tap] += gain;
            paths += 1;
            if !clear && paths <= EVIDENT_PATHS {
                unexplained -= gain.norm_sqr() * USED_CARRIERS as f32 / energy;
                let surprise = -((USED_CARRIERS - paths) as f32) * f32::ln(unexplained);
                evidence = evidence.max(surprise - PATH_COST * paths as f32);
            }
            for (residual, leakage) in residual.iter_mut().zip(&self.leakage[TAPS - 1 - tap..]) {
                *residual -= gain * leakage;
            }
        }

        if evidence < MIN_EVIDENCE {
            return None;
        }

        let first = gains.iter().position(|gain| gain.norm_sqr() >= ARRIVAL_SHARE * at * at)?;
        let mut channel = delayed(self.kernel, &self.response(&gains), fraction);
        let distortion = self.add_remainder(&mut channel, response, noise) / energy;
        Some(Fit {
            channel,
            first_delay: (first as f32 - MARGIN as f32) / 2.0 + fraction,
            flat: paths == 1,
            evidence,
            distortion,
        })
    }

    /// At high SNR no few paths are exact, and their error would be a floor under dense constellations. So what they
    /// leave of the response goes back in, as far as other paths could explain it and it stands above the rest.
    ///
    /// That rest is noise and the transmitter's distortion, which is the same in every repeat. Returns the distortion's
    /// energy.
    fn add_remainder(&self, channel: &mut Block, response: &Block, noise: f32) -> f32 {
        let (kernel, carriers) = (self.kernel, USED_CARRIERS as f32);
        let mut remainder = *response;
        kernel.add_scaled(&mut remainder, channel, Complex32::ZERO, -Complex32::ONE);
        let energy = kernel.dot(&remainder, &remainder).re;
        if energy < REMAINDER_MARGIN * carriers * noise {
            return 0.0;
        }
        let (plausible, dimensions) =
            (self.delays.project(&remainder), self.delays.dimensions() as f32);
        let inside = kernel.dot(&plausible, &plausible).re;
        let clutter = (energy - inside) / (carriers - dimensions);
        let share = 1.0 - REMAINDER_MARGIN * dimensions * clutter.max(noise) / inside;
        if share > 0.0 {
            kernel.add_scaled(channel, &plausible, Complex32::ZERO, share.into());
        }
        if clutter > REMAINDER_MARGIN * noise { (clutter - noise) * carriers } else { 0.0 }
    }

    /// The share of the response's energy within the delays searched, and the share of the band that it fills.
    fn shares(&self, response: &Block, energy: f32, taps: &[Complex32; TAPS]) -> (f32, f32) {
        let (carriers, scale) = (USED_CARRIERS as f32, energy.recip());
        let inside = taps.iter().map(Complex32::norm_sqr).sum::<f32>();
        let concentration = inside * scale * carriers * carriers / GRID as f32;
        let shares = response.map(|value| value * value * scale);
        let occupancy = (carriers * self.kernel.dot(&shares, &shares).re).recip();
        (concentration, occupancy)
    }

    /// The gain of a lone path at each delay.
    fn taps(&mut self, response: &Block) -> [Complex32; TAPS] {
        let mut padded = [Complex32::ZERO; GRID];
        padded[..BINS / 2].copy_from_slice(&response[..BINS / 2]);
        padded[GRID - BINS / 2..].copy_from_slice(&response[BINS / 2..]);
        self.transform.inverse(&mut padded);
        std::array::from_fn(|tap| {
            padded[(tap + GRID - MARGIN) % GRID] * (1.0 / USED_CARRIERS as f32)
        })
    }

    fn response(&mut self, gains: &[Complex32; TAPS]) -> Block {
        let mut padded = [Complex32::ZERO; GRID];
        padded[GRID - MARGIN..].copy_from_slice(&gains[..MARGIN]);
        padded[..TAPS - MARGIN].copy_from_slice(&gains[MARGIN..]);
        self.transform.forward(&mut padded);
        let mut response = EMPTY;
        for (bin, value) in response.iter_mut().enumerate() {
            *value = padded[if bin < BINS / 2 { bin } else { bin + BINS }] * USED[bin];
        }
        response
    }
}

fn strongest(taps: &[Complex32; TAPS]) -> usize {
    // Positive floats order as their bits do. With the index in the lowest bits, one integer maximum finds it.
    let ranked =
        taps.iter().enumerate().map(|(index, tap)| tap.norm_sqr().to_bits() & !63 | index as u32);
    (ranked.fold(0, u32::max) & 63) as usize
}

/// The frequency response of a delay of `samples`.
pub(super) fn delay_factors(kernel: Kernel, samples: f32) -> Block {
    kernel.phasors(-FREQUENCY[1] * samples, BINS / 2)
}

/// A frequency response, delayed by `samples`.
pub(super) fn delayed(kernel: Kernel, response: &Block, samples: f32) -> Block {
    let mut out = EMPTY;
    kernel.mix(
        response,
        Complex32::ZERO,
        Complex32::ONE,
        &delay_factors(kernel, samples),
        &mut out,
    );
    out
}

/// The power that a flat channel needs to reach the waterfall, over the power that one needs
/// whose carriers have these `gains`.
///
/// The code's error rate follows the mean of exp(-SNR / β) over the carriers (exponential effective SNR mapping). The
/// mapping is taken at the waterfall and not at the present SNR, so that a margin in dB is the fade the link can take.
pub(super) fn effective_share(gains: &[f32; BINS]) -> f32 {
    /// A carrier's SNR at the waterfall, over β. Fitted to the loss on channels of two and three paths.
    const WATERFALL: f32 = 0.9;
    const NEWTON_STEPS: usize = 3;
    let mean = gains.iter().sum::<f32>() / USED_CARRIERS as f32;
    let mut scale = WATERFALL;
    for _ in 0..NEWTON_STEPS {
        let (mut total, mut slope) = (0.0, 0.0);
        for (gain, _) in gains.iter().zip(USED).filter(|(_, used)| *used > 0.0) {
            let power = gain / mean;
            let term = (-scale * power).exp();
            total += term;
            slope += power * term;
        }
        scale += ((total / USED_CARRIERS as f32).ln() + WATERFALL) * total / slope;
    }
    (WATERFALL / scale).min(1.0)
}
