//! Follows the channel through a burst, combines the antennas, and turns each symbol into soft bits.
//!
//! The gain is tracked in every symbol, the sample clock and the channel's shape once a round of symbols. All three
//! learn from soft decisions, weighted by the noise in each symbol, so they coast through a jammer's pulse.

use super::acquire::mixer;
use super::branch::{Branch, CARRIERS, ROUND_SYMBOLS, Tilt};
use super::channel::delayed;
use super::coding::SoftSymbol;
use super::constellation::Constellation;
use super::kernels::{Bins, Decided, Kernel};
use super::ofdm::{
    BINS, Block, MAX_ANTENNAS, PILOT_SAMPLES, PILOT_SYMBOLS, REFERENCE_BINS, SYMBOL, Transform,
    USED, reference_values,
};
use super::pilot::Pilot;
use super::ramp::{Gain, Lesson, Ramp};
use crate::Complex32;

/// The variance that oscillators add to the phase in a symbol, in rad².
const PHASE_JITTER: f32 = 1e-4;
/// The variance that a round adds to the timing and to its rate, in samples².
const TIMING_WANDER: [f32; 2] = [1e-5, 1e-8];
/// The spread of the sample clock's error before anything is measured.
const CLOCK_SPREAD: f32 = 40e-6;
/// The most times that a symbol is decided, while its noise on each antenna is found.
const MAX_PASSES: usize = 4;
/// Beyond this spread of the phase, in the constellation's units, decisions could lock on the wrong points, and only
/// the references are trusted. So it is under this clearance, where more than two levels are likely.
const MAX_DECIDED_SPREAD: f32 = 0.32;
const MIN_DECIDED_CLEARANCE: f32 = 0.8;
/// The share of the references' past evidence that outlasts a symbol.
const ANCHOR_KEPT: f32 = 0.85;
/// The gain has slipped once the references put it off by this many standard deviations, and this many units.
const SLIP_DEVIATIONS: f32 = 5.0;
const SLIP_UNITS: f32 = 0.6;
/// A slip is taken to have built up over this many symbols.
const SLIP_SYMBOLS: f32 = 30.0;

/// The receiver's state within one burst.
pub(super) struct Equaliser<'a> {
    kernel: Kernel,
    transform: &'a mut Transform<BINS>,
    constellation: Constellation,
    branches: [Option<Branch<'a>>; MAX_ANTENNAS],
    /// Where the next symbol's FFT window starts.
    window: usize,
    symbol: usize,
    cfo: f32,
    mixer: Block,
    /// The gain that the antennas share, with the carrier's phase at the window.
    gain: Gain,
    /// How late the burst runs against the window, in samples; it advances by a round.
    timing: Ramp,
    /// What the recent references say about the gain, and the variance of that score.
    anchor: Lesson<Complex32>,
    anchor_variance: f32,
    /// The sum of the SNRs of this round's symbols.
    round_snr: f32,
    combined: Bins,
    decided: Decided,
}

impl<'a> Equaliser<'a> {
    pub fn new(
        transform: &'a mut Transform<BINS>,
        antennas: &[&'a [Complex32]],
        pilot: &'a Pilot,
        constellation: Constellation,
    ) -> Self {
        let branches: [_; MAX_ANTENNAS] = std::array::from_fn(|antenna| {
            Branch::new(
                antennas.get(antenna)?,
                pilot.antennas().get(antenna)?,
                pilot.error_floor,
                constellation,
            )
        });

        // The pilot fixes the gain at its middle symbol, and the phase's slope over five.
        let symbol_variance =
            (2.0 * CARRIERS * branches.iter().flatten().map(Branch::snr).sum::<f32>()).recip();
        let mut gain = Gain::new(symbol_variance / PILOT_SYMBOLS as f32);
        gain.phase = Ramp::new(symbol_variance / PILOT_SYMBOLS as f32, symbol_variance / 8.0);
        (0..PILOT_SYMBOLS / 2).for_each(|_| gain.advance(PHASE_JITTER));
        gain.phase.rate = pilot.cfo * SYMBOL as f32;
        gain.phase.value = gain.phase.rate * (PILOT_SYMBOLS - 1) as f32;
        let mut timing = Ramp::new(
            symbol_variance / 10.0,
            (CLOCK_SPREAD * (ROUND_SYMBOLS * SYMBOL) as f32).powi(2),
        );
        timing.advance(TIMING_WANDER);

        Self {
            kernel: Kernel::best(),
            transform,
            constellation,
            branches,
            window: (pilot.start + pilot.window_offset + PILOT_SAMPLES as f64).round() as usize,
            symbol: 0,
            cfo: pilot.cfo,
            mixer: mixer(pilot.cfo),
            gain,
            timing,
            anchor: Lesson::default(),
            anchor_variance: 0.0,
            round_snr: 0.0,
            combined: Bins::ZERO,
            decided: Decided::ZERO,
        }
    }

    /// Writes the next symbol's soft bits. False if the samples end before it does, or no antenna heard the pilot.
    pub fn next_symbol(&mut self, out: &mut SoftSymbol) -> bool {
        if self.symbol > 0 && self.symbol.is_multiple_of(ROUND_SYMBOLS) {
            self.end_round();
        }
        self.gain.advance(PHASE_JITTER);
        let mut received = false;
        for branch in self.branches.iter_mut().flatten() {
            branch.gain.advance(0.0);
            received = branch.receive(self.transform, self.window, &self.mixer, &self.gain);
            if !received {
                break;
            }
        }
        if !received {
            return false;
        }

        if self.branches.iter().flatten().any(Branch::is_heard) {
            self.decide();
            let moved = self.track(self.branches.iter().flatten().map(Branch::snr).sum());
            let correction =
                if moved.norm_sqr() < 0.04 { Complex32::ONE - moved } else { (-moved).exp() };
            self.kernel.soft_bits(&self.combined, self.constellation, correction, out);
        } else {
            out.as_flattened_mut().fill(0);
        }
        self.window += SYMBOL;
        self.symbol += 1;
        true
    }

    /// Combines the antennas and decides the points. The points show each antenna's noise, which changes the weights.
    fn decide(&mut self) {
        for pass in 1..=MAX_PASSES {
            let heard = self.branches.iter().flatten().filter(|branch| branch.is_heard());
            heard
                .enumerate()
                .for_each(|(index, branch)| branch.add_to(&mut self.combined, index == 0));
            self.kernel.decide(&self.combined, self.constellation, &mut self.decided);
            for (bin, known) in REFERENCE_BINS.into_iter().zip(reference_values(self.symbol)) {
                self.decided.nearest.set(bin, known);
                self.decided.expected.values.set(bin, known);
                self.decided.expected.powers[bin] = 1.0;
            }
            let reviews =
                self.branches.iter_mut().flatten().map(|branch| branch.review_noise(&self.decided));
            if pass == MAX_PASSES || reviews.filter(|changed| *changed).count() == 0 {
                return;
            }
        }
    }

    /// Learns from one symbol. Returns the change in the logarithm of the shared gain.
    fn track(&mut self, snr: f32) -> Complex32 {
        let (mut overlap, mut information) = (Complex32::ZERO, 0.0);
        for bin in REFERENCE_BINS {
            overlap += 2.0 * self.combined.values.get(bin) * self.decided.nearest.get(bin).conj();
            information += 2.0 * self.combined.powers[bin];
        }
        self.watch_for_slip(Lesson { score: overlap - information, information });

        let (constellation, unit) = (self.constellation, self.constellation.unit());
        let crowded = constellation != Constellation::Qpsk
            && constellation.clearance(snr) < MIN_DECIDED_CLEARANCE;
        if crowded || self.gain.phase.value_variance > (MAX_DECIDED_SPREAD * unit).powi(2) {
            let size = overlap.norm();
            let excess =
                ((size * size - information).max(0.0).sqrt() - information).min(information);
            self.anchor = Lesson::default();
            return Complex32::new(
                self.gain.level.observe(excess, information),
                self.gain.phase.observe(overlap.arg() * size, size),
            );
        }

        self.round_snr += snr;
        let lessons = self.branches.each_mut().map(|branch| match branch {
            Some(branch) => branch.learn(&self.decided),
            None => Lesson::default(),
        });
        let shared = lessons.into_iter().fold(Lesson::default(), |sum, lesson| sum + lesson);
        // Each antenna keeps what the shared gain leaves of its lesson. Wrong decisions hit all alike, and so not that.
        for (branch, lesson) in self.branches.iter_mut().zip(lessons) {
            if let Some(branch) =
                branch.as_mut().filter(|_| lesson.information < shared.information)
            {
                let score = lesson.score - shared.score * (lesson.information / shared.information);
                branch.gain.observe(Lesson { score, ..lesson }, [1.0; 2]);
            }
        }
        // The power received shows the level even where the points cannot be told apart.
        let efficiency = self.efficiency(snr);
        self.gain.observe(shared, [efficiency.sqrt(), efficiency])
    }

    /// Decisions can hold the gain at a wrong value, such as a quarter turn off. The references cannot.
    fn watch_for_slip(&mut self, references: Lesson<Complex32>) {
        let Lesson { score, information } = self.anchor;
        self.anchor = Lesson { score: score * ANCHOR_KEPT, information: information * ANCHOR_KEPT }
            + references;
        self.anchor_variance =
            self.anchor_variance * ANCHOR_KEPT * ANCHOR_KEPT + references.information;
        let least = (SLIP_DEVIATIONS * SLIP_DEVIATIONS * self.anchor_variance)
            .max((SLIP_UNITS * self.constellation.unit() * self.anchor.information).powi(2));
        if self.anchor.score.norm_sqr() > least {
            let error = (self.anchor.score.norm() / self.anchor.information).min(1.0);
            self.gain.level.doubt(error.min(self.constellation.unit()), SLIP_SYMBOLS);
            self.gain.phase.doubt(error, SLIP_SYMBOLS);
        }
    }

    /// The share of a known symbol's information on phase that a symbol of references and unknown points gives.
    fn efficiency(&self, snr: f32) -> f32 {
        let reference_share = REFERENCE_BINS.len() as f32 / CARRIERS;
        reference_share + (1.0 - reference_share) * self.constellation.blind_efficiency(snr)
    }

    /// Updates the timing and each antenna's channel from the round's symbols.
    fn end_round(&mut self) {
        let snr = std::mem::take(&mut self.round_snr) / ROUND_SYMBOLS as f32;
        let tilts =
            self.branches.iter_mut().flatten().map(|branch| branch.end_round(self.transform, snr));
        let (pivot, Lesson { score, information }) =
            tilts.fold(Tilt::default(), Tilt::and).lesson();
        let before = self.timing.value;
        self.timing.observe(score, information);
        self.timing.advance(TIMING_WANDER);

        let mut shift = self.timing.value - before;
        self.gain.phase.value += pivot * shift;
        if self.timing.value.abs() > 1.0 {
            let samples = self.timing.value.signum();
            self.window = self.window.saturating_add_signed(samples as isize);
            self.gain.phase.value += self.cfo * samples;
            self.timing.value -= samples;
            shift -= samples;
        }
        let factors = delayed(self.kernel, &USED.map(Complex32::from), shift);
        self.branches.iter_mut().flatten().for_each(|branch| branch.start_round(&factors));
    }
}
