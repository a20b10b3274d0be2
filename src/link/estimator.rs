//! One link's service bound: pilot, SNR, forecast, back-off, cell-loss curve.

use freshair_radio::phy::PILOT_SAMPLES;

use super::LossCurve;
use super::delivery::Delivery;
use super::forecast::Forecaster;

/// The bound that promises nothing.
const VACUOUS_DB: f64 = -30.0;
/// The weight of one pilot in the noise floor.
const NOISE_GAIN: f64 = 0.01;
/// A pilot whose noise is this many times over or under the floor met or lost interference.
const NOISE_STEP: f64 = 2.0;
/// The weight of one slot in the typical forecast error.
const SPREAD_GAIN: f64 = 0.03;
/// One error counts as at most this many typical ones, so that a sudden outage does not blind the
/// bound for long after it.
const SPREAD_CLIP: f64 = 4.0;
/// The back-off, in typical errors, before any evidence; and its rise after a miss.
const FIRST_QUANTILE: f64 = 3.0;
const QUANTILE_STEP: f64 = 0.15;
/// The back-off aims at this share of the allowed risk, so that a finite run stays within it.
const RISK_USED: f64 = 0.85;
/// Cells are held to what their pilot would promise this much lower, which covers its own error.
const PROMISE_SLACK_DB: f64 = 0.75;
/// A link that would be on the waterfall this many back-offs under its forecast is fragile.
const FRAGILE_BACKOFFS: f64 = 3.0;
/// After this many missing pilots in a row, nothing is expected of a link.
const GONE_SLOTS: u32 = 3;
/// After this many missing pilots in a row, the next one starts the forecast afresh.
const OUTAGE_SLOTS: u32 = 8;

/// What the modem measured of one pilot, per sample.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct PilotPower {
    pub(crate) signal: f64,
    pub(crate) noise: f64,
}

/// What one slot showed of a link.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Evidence {
    pub(crate) pilot: Option<PilotPower>,
    pub(crate) sent: usize,
    pub(crate) delivered: usize,
}

/// The forecast for the slot being decided.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Outlook {
    /// The pilot should be at least this.
    pub(crate) snr_lower_db: f64,
    /// p̲.
    pub(crate) service_lower: f64,
    /// The best guess at p.
    pub(crate) service: f64,
    /// The loss to plan retries for.
    pub(crate) loss: f64,
    /// Whether the link is close to fading out.
    pub(crate) fragile: bool,
    amplitude: f64,
}

impl Outlook {
    /// A link of which nothing is known.
    pub(crate) const NONE: Self = Self {
        snr_lower_db: VACUOUS_DB,
        service_lower: 0.0,
        service: 0.0,
        loss: 1.0,
        fragile: true,
        amplitude: 0.0,
    };
}

#[derive(Debug, Clone)]
pub(crate) struct Link {
    risk: f64,
    forecaster: Forecaster,
    delivery: Delivery,
    noise_floor: f64,
    /// Pilots in the floor's average, and pilots in a row that disagreed with it.
    noise_pilots: u32,
    noise_dissent: u32,
    missing: u32,
    /// The mean square of the forecast's error, and the errors in it.
    squared_spread: f64,
    errors_seen: u32,
    quantile: f64,
}

fn decibels(amplitude: f64) -> f64 {
    if amplitude > 0.0 { (20.0 * amplitude.log10()).max(VACUOUS_DB) } else { VACUOUS_DB }
}

/// The standard deviation of one pilot's amplitude, in units of the noise's.
fn pilot_spread() -> f64 {
    (0.5 / PILOT_SAMPLES as f64).sqrt()
}

impl Link {
    pub(crate) fn new(delay_slots: usize, risk: f64) -> Self {
        Self {
            risk,
            forecaster: Forecaster::new(delay_slots),
            delivery: Delivery::new(),
            noise_floor: 0.0,
            noise_pilots: 0,
            noise_dissent: 0,
            missing: 0,
            squared_spread: pilot_spread().powi(2),
            errors_seen: 0,
            quantile: FIRST_QUANTILE,
        }
    }

    /// Passes a slot that says nothing of the link: its burst was not sent, or not received.
    pub(crate) fn skip(&mut self) {
        self.forecaster.observe(None);
    }

    /// Takes a slot's evidence, with what was forecast for it. Returns the pilot's SNR in dB, and
    /// whether the bound held.
    pub(crate) fn observe(
        &mut self,
        evidence: Evidence,
        forecast: &Outlook,
        curve: &LossCurve,
    ) -> (Option<f64>, bool) {
        let amplitude = evidence
            .pilot
            .map(|pilot| (pilot.signal.max(0.0) / self.noise_for(pilot.noise)).sqrt());
        let snr_db = amplitude.map(decibels);
        let held = snr_db.map_or(forecast.service_lower == 0.0, |db| db >= forecast.snr_lower_db);

        // Adaptive conformal inference. A link that is out teaches nothing about its forecasts.
        if forecast.amplitude > 0.0 {
            let miss = if held { 0.0 } else { 1.0 };
            self.quantile =
                (self.quantile + QUANTILE_STEP * (miss - RISK_USED * self.risk)).max(0.0);
        }
        if forecast.amplitude > 0.0 && self.missing == 0 {
            self.track_spread(amplitude.unwrap_or(0.0) - forecast.amplitude);
        }

        if amplitude.is_some() && self.missing >= OUTAGE_SLOTS {
            self.forecaster.restart();
        }
        self.missing = if amplitude.is_some() { 0 } else { self.missing.saturating_add(1) };
        self.forecaster.observe(Some(amplitude.unwrap_or(0.0)));
        let promised = snr_db.map_or(0.0, |db| curve.success(db - PROMISE_SLACK_DB));
        self.delivery.observe(evidence.sent, promised, evidence.delivered);
        (snr_db, held)
    }

    /// The noise to judge a pilot against: the averaged floor, or its own under interference.
    fn noise_for(&mut self, noise: f64) -> f64 {
        let noise = noise.max(f64::MIN_POSITIVE);
        let agrees = noise < NOISE_STEP * self.noise_floor && noise * NOISE_STEP > self.noise_floor;
        self.noise_dissent = if agrees { 0 } else { self.noise_dissent + 1 };
        if self.noise_dissent > self.noise_pilots.min(OUTAGE_SLOTS) {
            (self.noise_pilots, self.noise_dissent) = (0, 0);
        } else if !agrees {
            return noise.max(self.noise_floor);
        }
        self.noise_pilots = self.noise_pilots.saturating_add(1);
        let gain = NOISE_GAIN.max(1.0 / f64::from(self.noise_pilots));
        self.noise_floor += gain * (noise - self.noise_floor);
        self.noise_floor
    }

    fn track_spread(&mut self, error: f64) {
        self.errors_seen = self.errors_seen.saturating_add(1);
        let gain = SPREAD_GAIN.max(1.0 / f64::from(self.errors_seen + 1).min(1e3));
        let counted = (error * error).min(SPREAD_CLIP.powi(2) * self.squared_spread);
        self.squared_spread += gain * (counted - self.squared_spread);
        self.squared_spread = self.squared_spread.max(pilot_spread().powi(2));
    }

    pub(crate) fn outlook(&self, curve: &LossCurve) -> Outlook {
        if self.missing >= GONE_SLOTS {
            return Outlook::NONE;
        }
        let amplitude = self.forecaster.forecast();
        let backoff = self.quantile * self.squared_spread.sqrt();
        // The next pilot's own noise is in the back-off, but harms no cell. Near the waterfall it
        // would be most of it. A quarter stays, for the error in the forecast's level.
        let channel_spread = (self.squared_spread - 0.75 * pilot_spread().powi(2)).sqrt();
        let success_at = |amplitude: f64| curve.success_at_amplitude(amplitude);
        // The mean over a normal error, by three-point Gauss-Hermite quadrature.
        let aside = 3_f64.sqrt() * channel_spread;
        let expected = (success_at(amplitude - aside)
            + 4.0 * success_at(amplitude)
            + success_at(amplitude + aside))
            / 6.0;
        let service = expected * self.delivery.ratio();
        Outlook {
            snr_lower_db: decibels(amplitude - backoff),
            service_lower: success_at(amplitude - self.quantile * channel_spread)
                * self.delivery.ratio_lower(),
            service,
            loss: self.delivery.loss().max(1.0 - service),
            fragile: success_at(amplitude - FRAGILE_BACKOFFS * backoff) < 0.5,
            amplitude,
        }
    }
}
