//! One link's service bound: pilot, SNR, forecast, back-off, cell-loss curve.

use freshair_radio::phy::{PILOT_SAMPLES, Pilot, Rate};

use super::Ladder;
use super::delivery::Delivery;
use super::erasure::{Erasures, Moments, STANDARD_ERRORS, Sign};
use super::forecast::Forecaster;
use super::noise::Noise;

const RATES: usize = Rate::ALL.len();
/// The bound that promises nothing.
const VACUOUS_DB: f64 = -30.0;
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
/// A forecast that leaves this share of the link's variance knows no more than its distribution.
const UNEXPLAINED: f64 = 0.6;
/// A distribution's mean is taken to be this many of its standard deviations lower than it seems.
const MEAN_BACKOFF: f64 = 0.5;
/// Cells are held to what their pilot would promise this much lower, which covers its own error.
const PROMISE_SLACK_DB: f64 = 0.75;
/// A link that would be on its slowest waterfall this many back-offs under its forecast is fragile.
const FRAGILE_BACKOFFS: f64 = 3.0;
/// After this many missing pilots in a row, the next one starts the forecast afresh.
const OUTAGE_SLOTS: u32 = 8;
/// The weight of one pilot in what echoes cost each rate.
const PENALTY_GAIN: f64 = 0.3;

/// What the modem measured of one pilot, per sample.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct PilotPower {
    pub(crate) signal: f64,
    pub(crate) noise: f64,
    /// The share of `signal` that counts at each rate: echoes cost the dense ones more.
    pub(crate) usable: [f32; RATES],
}

impl PilotPower {
    pub(crate) fn of(pilot: &Pilot) -> Self {
        let signal = pilot.effective_power.max(f32::MIN_POSITIVE);
        Self {
            signal: signal.into(),
            noise: pilot.noise_power.into(),
            usable: Rate::ALL.map(|rate| pilot.effective_power_at(rate) / signal),
        }
    }
}

/// What one slot showed of a link.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Evidence {
    pub(crate) pilot: Option<PilotPower>,
    pub(crate) rate: Rate,
    pub(crate) sent: usize,
    pub(crate) delivered: usize,
}

/// What is expected of a link in the slot being decided, whatever its rate.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Forecast {
    /// A pilot that comes should be at least this.
    pub(crate) snr_lower_db: f64,
    /// The chance that none comes.
    pub(crate) erasure: f64,
    presence_lower: f64,
    sign: Sign,
    /// The square root of the SNR, and how far the channel may be from it.
    amplitude: f64,
    spread: f64,
    /// The amplitude that p̲ is read at, and the scatter that it is averaged over.
    bound: (f64, f64),
}

impl Forecast {
    /// A link of which nothing is known.
    pub(crate) const NONE: Self = Self {
        snr_lower_db: VACUOUS_DB,
        erasure: 1.0,
        presence_lower: 0.0,
        sign: Sign::Gap(u32::MAX),
        amplitude: 0.0,
        spread: 0.0,
        bound: (0.0, 0.0),
    };
}

/// What is expected of a link's cells at one rate.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Outlook {
    /// p̲.
    pub(crate) service_lower: f64,
    /// The best guess at p.
    pub(crate) service: f64,
    /// The loss to plan retries for.
    pub(crate) loss: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct Link {
    risk: f64,
    slowest: Rate,
    noise: Noise,
    forecaster: Forecaster,
    erasures: Erasures,
    distribution: Moments,
    /// What each rate keeps of the amplitude, and how its cells have fared.
    usable: [f64; RATES],
    delivery: [Delivery; RATES],
    /// 1 for each slot's cells if all were lost, and 0 if none was.
    loss: Moments,
    missing: u32,
    /// The mean square of the forecast's error, and the errors in it.
    squared_spread: f64,
    errors_seen: u32,
    quantile: f64,
}

fn decibels(amplitude: f64) -> f64 {
    if amplitude > 0.0 { (20.0 * amplitude.log10()).max(VACUOUS_DB) } else { VACUOUS_DB }
}

/// The variance of one pilot's amplitude, in units of the noise's.
const PILOT_VARIANCE: f64 = 0.5 / PILOT_SAMPLES as f64;

impl Link {
    pub(crate) fn new(delay_slots: usize, risk: f64, slowest: Rate) -> Self {
        Self {
            risk,
            slowest,
            noise: Noise::default(),
            forecaster: Forecaster::new(delay_slots),
            erasures: Erasures::default(),
            distribution: Moments::default(),
            usable: [1.0; RATES],
            delivery: [Delivery::new(); RATES],
            loss: Moments::default(),
            missing: u32::MAX,
            squared_spread: PILOT_VARIANCE,
            errors_seen: 0,
            quantile: FIRST_QUANTILE,
        }
    }

    /// Passes a slot that says nothing of the link: its burst was not sent, or not received.
    pub(crate) fn skip(&mut self) {
        self.forecaster.observe(None);
    }

    /// Takes the pilot with which a node joins. Nothing was forecast of it.
    pub(crate) fn welcome(&mut self, pilot: PilotPower, ladder: &Ladder) {
        let evidence = Evidence { pilot: Some(pilot), rate: Rate::BASE, sent: 0, delivered: 0 };
        self.observe(evidence, &Forecast::NONE, ladder);
    }

    /// Takes a slot's evidence, with what was forecast for it. Returns the pilot's SNR in dB.
    pub(crate) fn observe(
        &mut self,
        evidence: Evidence,
        forecast: &Forecast,
        ladder: &Ladder,
    ) -> Option<f64> {
        let amplitude = (evidence.pilot)
            .map(|pilot| (pilot.signal.max(0.0) / self.noise.judge(pilot.noise)).sqrt());
        if *forecast != Forecast::NONE {
            self.erasures.observe(forecast.sign, amplitude);
        }
        if amplitude.is_some() && self.missing >= OUTAGE_SLOTS {
            self.forecaster.restart();
        }
        self.missing = if amplitude.is_some() { 0 } else { self.missing.saturating_add(1) };
        self.forecaster.observe(amplitude);
        if evidence.sent > 0 {
            self.loss.add(1.0 - evidence.delivered as f64 / evidence.sent as f64);
        }

        let (pilot, amplitude) = evidence.pilot.zip(amplitude)?;
        self.distribution.add(amplitude);
        self.judge_forecast(amplitude, forecast);
        for (usable, share) in self.usable.iter_mut().zip(pilot.usable) {
            *usable += PENALTY_GAIN * (f64::from(share.sqrt()) - *usable);
        }
        let Evidence { rate, sent, delivered, .. } = evidence;
        let snr_db = decibels(amplitude * f64::from(pilot.usable[rate.index()].sqrt()));
        self.delivery.iter_mut().for_each(Delivery::pass_slot);
        self.delivery[rate.index()].observe(
            sent,
            ladder[rate].success(snr_db - PROMISE_SLACK_DB),
            delivered,
        );
        Some(decibels(amplitude))
    }

    /// Moves the back-off by adaptive conformal inference, and the typical error.
    fn judge_forecast(&mut self, amplitude: f64, forecast: &Forecast) {
        if forecast.presence_lower > 0.0 {
            let miss = f64::from(u8::from(decibels(amplitude) < forecast.snr_lower_db));
            let step = QUANTILE_STEP * (miss - RISK_USED * self.risk);
            self.quantile = (self.quantile + step).max(0.0);
        }
        if matches!(forecast.sign, Sign::Gap(_)) {
            return;
        }
        self.errors_seen = self.errors_seen.saturating_add(1);
        let gain = SPREAD_GAIN.max(1.0 / f64::from(self.errors_seen.min(1000) + 1));
        let squared_error = (amplitude - forecast.amplitude).powi(2);
        let counted = squared_error.min(SPREAD_CLIP.powi(2) * self.squared_spread);
        self.squared_spread += gain * (counted - self.squared_spread);
        self.squared_spread = self.squared_spread.max(PILOT_VARIANCE);
    }

    pub(crate) fn forecast(&self, ladder: &Ladder) -> Forecast {
        if self.distribution.count == 0.0 {
            return Forecast::NONE;
        }
        let (mut amplitude, mut variance) = (self.forecaster.forecast(), self.squared_spread);
        let reach = FRAGILE_BACKOFFS * self.quantile * variance.sqrt();
        let sign = match self.missing {
            0 if ladder[self.slowest].success_at_amplitude(amplitude - reach) > 0.5 => Sign::Strong,
            0 => Sign::Weak,
            missing => Sign::Gap(missing),
        };
        let after_gap = self.erasures.amplitude(sign);
        if self.missing > 0 && after_gap.count >= 2.0 {
            (amplitude, variance) = (after_gap.mean, after_gap.variance.max(variance));
        }
        // The next pilot's own noise is in the forecast's error, but harms no cell. Near the
        // waterfall it would be most of it. A quarter stays, for the error in the forecast's level.
        let (error, spread) = (variance.sqrt(), (variance - 0.75 * PILOT_VARIANCE).sqrt());
        let blind = self.missing > 0 || variance > UNEXPLAINED * self.distribution.variance;
        let (lower, bound) = match blind && amplitude > 0.0 {
            // Fading thins out towards 0, so the back-off is taken in decibels.
            true => (
                amplitude * (-self.quantile * error / amplitude).exp(),
                (amplitude - MEAN_BACKOFF * error, spread),
            ),
            false => (amplitude - self.quantile * error, (amplitude - self.quantile * spread, 0.0)),
        };
        let (presence, presence_error) = self.erasures.presence(sign);
        let presence_lower = match 1.0 - presence <= self.risk {
            true => 1.0,
            false => (presence - STANDARD_ERRORS * presence_error).max(0.0),
        };
        Forecast {
            snr_lower_db: if presence_lower > 0.0 { decibels(lower) } else { VACUOUS_DB },
            erasure: (1.0 - presence).max(0.0),
            presence_lower,
            sign,
            amplitude,
            spread,
            bound,
        }
    }

    /// The share of the cells that arrive at `rate`, of a burst that comes.
    pub(crate) fn success(&self, forecast: &Forecast, rate: Rate, ladder: &Ladder) -> f64 {
        let usable = self.usable[rate.index()];
        ladder[rate].mean_success(usable * forecast.amplitude, usable * forecast.spread)
            * self.delivered(rate, Delivery::ratio)
    }

    pub(crate) fn outlook(&self, forecast: &Forecast, rate: Rate, ladder: &Ladder) -> Outlook {
        let (usable, (amplitude, spread)) = (self.usable[rate.index()], forecast.bound);
        let service = (1.0 - forecast.erasure) * self.success(forecast, rate, ladder);
        let success_lower = ladder[rate].mean_success(usable * amplitude, usable * spread)
            * self.delivered(rate, Delivery::ratio_lower);
        Outlook {
            service_lower: forecast.presence_lower * success_lower,
            service,
            loss: self.loss.mean.max(1.0 - service),
        }
    }

    /// What fails at one rate fails at every faster one.
    fn delivered(&self, rate: Rate, ratio: impl Fn(&Delivery) -> f64) -> f64 {
        self.delivery[self.slowest.index()..=rate.index()].iter().map(ratio).fold(1.0, f64::min)
    }
}
