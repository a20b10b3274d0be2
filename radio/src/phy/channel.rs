//! Takes the noise out of a measured frequency response by explaining it with a few paths.

use super::kernels::Kernel;
use super::ofdm::{BINS, Block, EMPTY, FREQUENCY, PREFIX, Transform, USED, USED_CARRIERS};
use crate::Complex32;

/// Delays are searched in half samples.
const GRID: usize = 2 * BINS;
/// Half samples searched beyond each end of the prefix.
const MARGIN: usize = 4;
const TAPS: usize = 2 * PREFIX + 2 * MARGIN + 1;
/// The least share of the response's energy within the delays searched. A pilot at -3 dB puts 0.83 there, and
/// anything else about a third.
const MIN_CONCENTRATION: f32 = 0.66;
/// The least share of the band that the response fills. Rayleigh fading gives about a half, and another system's
/// narrow signal far less.
const MIN_OCCUPANCY: f32 = 0.25;
/// A path must have this many times the noise's power. Noise alone adds one to about 2% of fits.
const MIN_PATH_SNR: f32 = 7.0;
/// Paths this far below the strongest make no difference to QPSK.
const MIN_PATH_SHARE: f32 = 5e-4;
const MAX_PATHS: usize = 32;
/// A path counts for the arrival time when it has this share of the strongest one's power.
const ARRIVAL_SHARE: f32 = 0.25;

pub(super) struct Fit {
    pub channel: Block,
    /// The delay of the earliest strong path, in samples.
    pub first_delay: f32,
    /// Whether one path explains everything.
    pub flat: bool,
}

pub(super) struct ChannelFitter {
    kernel: Kernel,
    transform: Transform<GRID>,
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
        Self { kernel: Kernel::best(), transform: Transform::new(), leakage }
    }

    /// Fits `response`, whose bins have noise of power `noise`. None if it does not look like a channel.
    pub fn fit(&mut self, response: &Block, noise: f32) -> Option<Fit> {
        let taps = self.taps(response);
        if !self.is_channel(response, &taps) {
            return None;
        }

        // With the strongest path moved onto the grid, a flat channel takes one path at any delay.
        let peak = strongest(&taps).clamp(1, TAPS - 2);
        let [before, at, after] = [peak - 1, peak, peak + 1].map(|tap| taps[tap].norm_sqr().sqrt());
        let fraction = (0.25 * (after - before) / (2.0 * at - before - after)).clamp(-0.25, 0.25);
        let mut centred = *response;
        delay(self.kernel, &mut centred, -fraction);
        let mut residual = self.taps(&centred);

        // Matching pursuit: take the strongest tap as a path, remove what it explains, and repeat.
        let threshold = (MIN_PATH_SNR * noise / USED_CARRIERS as f32).max(MIN_PATH_SHARE * at * at);
        let mut gains = [Complex32::ZERO; TAPS];
        let mut paths = 0;
        while paths < MAX_PATHS {
            let tap = strongest(&residual);
            let gain = residual[tap];
            if paths > 0 && gain.norm_sqr() < threshold {
                break;
            }
            gains[tap] += gain;
            paths += 1;
            for (residual, leakage) in residual.iter_mut().zip(&self.leakage[TAPS - 1 - tap..]) {
                *residual -= gain * leakage;
            }
        }

        let first = gains.iter().position(|gain| gain.norm_sqr() >= ARRIVAL_SHARE * at * at)?;
        let mut channel = self.response(&gains);
        delay(self.kernel, &mut channel, fraction);
        Some(Fit {
            channel,
            first_delay: (first as f32 - MARGIN as f32) / 2.0 + fraction,
            flat: paths == 1,
        })
    }

    /// Whether the response is short in delay and wide in frequency.
    fn is_channel(&self, response: &Block, taps: &[Complex32; TAPS]) -> bool {
        let carriers = USED_CARRIERS as f32;
        let scale = self.kernel.dot(response, response).re.recip();
        let inside = taps.iter().map(Complex32::norm_sqr).sum::<f32>();
        let concentration = inside * scale * carriers * carriers / GRID as f32;
        let shares = response.map(|value| value * value * scale);
        let occupancy = (carriers * self.kernel.dot(&shares, &shares).re).recip();
        concentration > MIN_CONCENTRATION && occupancy > MIN_OCCUPANCY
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

/// Delays a frequency response by `samples`.
pub(super) fn delay(kernel: Kernel, response: &mut Block, samples: f32) {
    response.rotate_left(BINS / 2);
    kernel.rotate(
        response,
        f64::from(-FREQUENCY[BINS / 2] * samples),
        f64::from(-FREQUENCY[1] * samples),
    );
    response.rotate_left(BINS / 2);
}

/// The power that a flat channel needs to reach the waterfall, over the power that `channel` needs.
///
/// The code's error rate follows the mean of exp(-SNR / β) over the carriers (exponential effective SNR mapping). The
/// mapping is taken at the waterfall and not at the present SNR, so that a margin in dB is the fade the link can take.
pub(super) fn effective_share(channel: &Block) -> f32 {
    /// A carrier's SNR at the waterfall, over β. Fitted to the loss on channels of two and three paths.
    const WATERFALL: f32 = 0.9;
    const NEWTON_STEPS: usize = 3;
    let mean = channel.iter().map(Complex32::norm_sqr).sum::<f32>() / USED_CARRIERS as f32;
    let mut scale = WATERFALL;
    for _ in 0..NEWTON_STEPS {
        let (mut total, mut slope) = (0.0, 0.0);
        for (value, _) in channel.iter().zip(USED).filter(|(_, used)| *used > 0.0) {
            let power = value.norm_sqr() / mean;
            let term = (-scale * power).exp();
            total += term;
            slope += power * term;
        }
        scale += ((total / USED_CARRIERS as f32).ln() + WATERFALL) * total / slope;
    }
    (WATERFALL / scale).min(1.0)
}
