//! A config's verdict, each sensor's room in it, what it does not cover, and the ways out of an
//! overload.

mod blockage;
pub(crate) mod findings;
mod fixes;
mod load;
pub(crate) mod preflight;
pub(crate) mod traces;
mod warnings;

use serde::Serialize;

use crate::config::Config;
use crate::controller::admission::Admission;
use crate::frame::Network;
use crate::scheduler::admission::Verdict;
use load::Typical;

/// The search for a lowest SNR starts between these, in dB, and ends within a hundredth.
const SNR_RANGE_DB: (f64, f64) = (-20.0, 60.0);
const BISECTIONS: usize = 14;
/// With more coupled sensors than this, the searches for each one's room would take minutes.
const MOST_COUPLED_SEARCHED: usize = 128;
/// A load this far over 1 is rounding error.
const FULL_LOAD: f64 = 1.0 + 1e-7;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct SensorAssessment {
    pub(crate) name: String,
    pub(crate) deadline_ms: f64,
    pub(crate) model_deadline_slots: i64,
    /// W.
    pub(crate) window_slots: i64,
    pub(crate) update_cells: usize,
    /// The SNR that the link is held to; not finite if it is blocked for longer than it rides out.
    pub(crate) min_snr_db: f64,
    /// ρ at that SNR.
    pub(crate) rate: f64,
    /// The share of its cells that arrive, on average.
    pub(crate) service: f64,
    pub(crate) load: f64,
    /// Its places in the grant that is safe in every state.
    pub(crate) certified_cells: Option<usize>,
    pub(crate) outage_ms: f64,
    /// With the others as they are. `None` in an overload, or if it needs no link of its own.
    pub(crate) lowest_snr_db: Option<f64>,
    /// `None` if the network is not certified even when this sensor names no outage.
    pub(crate) most_outage_ms: Option<f64>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Assessment {
    pub(crate) verdict: Verdict,
    pub(crate) load: f64,
    /// The arrival error and the ε that the verdict covers.
    pub(crate) jitter_samples: f64,
    pub(crate) epsilon: f64,
    pub(crate) sensors: Vec<SensorAssessment>,
    pub(crate) warnings: Vec<String>,
    pub(crate) fixes: Vec<String>,
}

fn typical_links(config: &Config) -> Vec<Typical> {
    (0..config.wiring.len()).map(|link| Typical::of(config, link)).collect()
}

/// The load, if it is more than the air can carry. It is all that `run` needs.
fn overload(config: &Config) -> Option<f64> {
    let load = load::shares(&config.network, &typical_links(config)).iter().sum();
    (load > FULL_LOAD).then_some(load)
}

/// Whether both theorems hold for `network`, which is the config's or a variation of it.
fn is_certified(config: &Config, network: &Network, admission: &Admission) -> bool {
    let as_certified = |link: usize| {
        let blocked = config.wiring[link].min_snr_db.is_none()
            && blockage::uncovered_ms(config, network, admission, link).is_some();
        !blocked && load::followed(config, link) == 1.0 && !config.wiring[link].clips
    };
    admission.is_certified()
        && !load::crowds_bladerf(config)
        && (0..network.sensors.len()).all(as_certified)
}

/// Asks what the verdict would be if one sensor were different.
struct WhatIf<'a> {
    config: &'a Config,
    network: Network,
    typical: Vec<Typical>,
}

impl WhatIf<'_> {
    fn is_certified(&self) -> bool {
        let admission = Admission::new(&self.network, self.config.expected_jitter_samples());
        is_certified(self.config, &self.network, &admission)
    }

    /// The lowest SNR of `link` that keeps `verdict`, rounded up. `None` if any does, or none.
    fn lowest_snr_db(&mut self, link: usize, verdict: Verdict) -> Option<f64> {
        let before = (self.network.sensors[link].min_snr_db, self.typical[link]);
        let mut holds = |snr_db: f64| {
            self.network.sensors[link].min_snr_db = snr_db;
            self.typical[link] = Typical::at(&self.network, link, snr_db);
            match verdict {
                Verdict::Certified => self.is_certified(),
                Verdict::Likely => {
                    load::shares(&self.network, &self.typical).iter().sum::<f64>() <= FULL_LOAD
                }
                Verdict::Overloaded => false,
            }
        };
        let (mut low, mut high) = SNR_RANGE_DB;
        let matters = !holds(low) && holds(high);
        for _ in (0..BISECTIONS).filter(|_| matters) {
            let middle = (low + high) / 2.0;
            *(if holds(middle) { &mut high } else { &mut low }) = middle;
        }
        (self.network.sensors[link].min_snr_db, self.typical[link]) = before;
        matters.then_some((high * 100.0).ceil() / 100.0)
    }

    /// The longest outage of `link`, in whole slots, with which the network's links would be certified.
    fn most_outage_ms(&mut self, link: usize) -> Option<f64> {
        let (layout, before) = (self.network.layout, self.network.sensors[link].outage_ms);
        let length_ms = |slots: i64| layout.milliseconds(slots * layout.slot_samples as i64);
        let (mut low, mut high) =
            (-1, self.network.deadline_samples(link) / layout.slot_samples as i64);
        while high - low > 1 {
            let middle = (low + high) / 2;
            self.network.sensors[link].outage_ms = length_ms(middle);
            let admission = Admission::new(&self.network, self.config.expected_jitter_samples());
            *(if admission.is_certified() { &mut low } else { &mut high }) = middle;
        }
        self.network.sensors[link].outage_ms = before;
        (low >= 0 && load::followed(self.config, link) == 1.0).then(|| length_ms(low))
    }
}

impl Assessment {
    pub(crate) fn of(config: &Config) -> Self {
        let (network, typical) = (&config.network, typical_links(config));
        let admission = Admission::new(network, config.expected_jitter_samples());
        let shares = load::shares(network, &typical);
        let load = shares.iter().sum();
        let verdict = match is_certified(config, network, &admission) {
            true => Verdict::Certified,
            false if load <= FULL_LOAD => Verdict::Likely,
            false => Verdict::Overloaded,
        };
        let grant = admission.certificate.as_ref().filter(|_| verdict == Verdict::Certified);
        let mut what_if = WhatIf { config, network: network.clone(), typical: typical.clone() };
        let searched = !network.is_coupled() || network.sensors.len() <= MOST_COUPLED_SEARCHED;
        let sensors = network.sensors.iter().enumerate().map(|(link, sensor)| {
            let blocked = blockage::uncovered_ms(config, network, &admission, link).is_some();
            SensorAssessment {
                name: sensor.name.clone(),
                deadline_ms: sensor.deadline_ms,
                model_deadline_slots: network.deadline_slots(link),
                window_slots: network.window_slots(link, link),
                update_cells: sensor.update_cells,
                min_snr_db: match config.wiring[link].min_snr_db {
                    None if blocked => f64::NEG_INFINITY,
                    _ => sensor.min_snr_db,
                },
                rate: admission.rates[link].value(),
                service: typical[link].service,
                load: shares[link],
                certified_cells: grant.map(|certificate| certificate.grant[link]),
                outage_ms: sensor.outage_ms,
                lowest_snr_db: searched.then(|| what_if.lowest_snr_db(link, verdict)).flatten(),
                most_outage_ms: searched.then(|| what_if.most_outage_ms(link)).flatten(),
            }
        });
        let mut assessment = Self {
            verdict,
            load,
            jitter_samples: config.expected_jitter_samples(),
            epsilon: admission.demand.epsilon,
            sensors: sensors.collect(),
            warnings: warnings::list(config, &admission),
            fixes: Vec::new(),
        };
        if verdict == Verdict::Overloaded {
            assessment.fixes = fixes::for_overload(config, &assessment, &typical);
        }
        assessment
    }
}

/// A few of `links` by name, and how many more there are.
fn names(network: &Network, links: &[usize]) -> String {
    const MOST: usize = 4;
    let named: Vec<&str> =
        links.iter().take(MOST).map(|&link| &*network.sensors[link].name).collect();
    match links.len().saturating_sub(MOST) {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}
