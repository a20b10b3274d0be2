//! A config's admission verdict, each sensor's room in it, and the ways out of an overload.

mod fixes;

use serde::Serialize;

use crate::config::Config;
use crate::controller::admission::{Admission, success_at};
use crate::scheduler::admission::Verdict;

/// The search for a lowest SNR starts between these, in dB, and ends within a hundredth.
const SNR_RANGE_DB: (f64, f64) = (-20.0, 60.0);
const BISECTIONS: usize = 14;

#[derive(Debug, Clone, Serialize)]
pub(crate) struct SensorAssessment {
    pub(crate) name: String,
    pub(crate) deadline_ms: f64,
    pub(crate) model_deadline_slots: i64,
    pub(crate) update_cells: usize,
    /// The SNR that the link is held to; not finite if it is ever blocked.
    pub(crate) min_snr_db: f64,
    /// The share of its cells that arrive, on average.
    pub(crate) service: f64,
    pub(crate) load: f64,
    /// Its cells in the grant that is safe in every state.
    pub(crate) certified_cells: Option<usize>,
    /// With the others as they are. `None` in an overloaded cell, or if it needs no link of its own.
    pub(crate) lowest_snr_db: Option<f64>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Assessment {
    pub(crate) verdict: Verdict,
    pub(crate) load: f64,
    /// The arrival error and the ε that the verdict covers.
    pub(crate) jitter_samples: f64,
    pub(crate) epsilon: f64,
    pub(crate) sensors: Vec<SensorAssessment>,
    pub(crate) fixes: Vec<String>,
}

/// The share of a link's cells that arrive: at its `min_snr_db` if that is given, else over its
/// channel's fading, blockage aside.
fn mean_service(config: &Config, link: usize) -> f64 {
    let (network, wiring) = (&config.network, &config.wiring[link]);
    let (None, Some(channel)) = (wiring.min_snr_db, &wiring.channel) else {
        return success_at(network, network.sensors[link].min_snr_db);
    };
    channel.mean_of(|snr_db| success_at(network, snr_db))
}

/// The load alone, which is all that `run` needs.
pub(crate) fn verdict_and_load(config: &Config) -> (Verdict, f64) {
    let (admission, typical) = admit(config);
    (admission.verdict(&admission.promised, &typical), admission.load(&typical))
}

fn admit(config: &Config) -> (Admission, Vec<f64>) {
    let typical = (0..config.wiring.len()).map(|link| mean_service(config, link)).collect();
    (Admission::new(&config.network, config.expected_jitter_samples()), typical)
}

impl Assessment {
    pub(crate) fn of(config: &Config) -> Self {
        let network = &config.network;
        let (admission, typical) = admit(config);
        let verdict = admission.verdict(&admission.promised, &typical);
        let grant = admission.certified_grant(&admission.promised);
        let lowest_snr_db = |link: usize| {
            let (mut promised, mut typical) = (admission.promised.clone(), typical.clone());
            lowest_that_holds(|snr_db| {
                promised[link] = success_at(network, snr_db);
                typical[link] = promised[link];
                match verdict {
                    Verdict::Certified => admission.certified_grant(&promised).is_some(),
                    Verdict::Likely => admission.load(&typical) <= 1.0,
                    Verdict::Overloaded => false,
                }
            })
        };
        let sensors = network.sensors.iter().enumerate().map(|(link, sensor)| SensorAssessment {
            name: sensor.name.clone(),
            deadline_ms: sensor.deadline_ms,
            model_deadline_slots: network.deadline_slots(link),
            update_cells: sensor.update_cells,
            min_snr_db: sensor.min_snr_db,
            service: typical[link],
            load: admission.demand.load_of(link, typical[link]),
            certified_cells: grant.as_ref().map(|grant| grant[link]),
            lowest_snr_db: lowest_snr_db(link),
        });
        let mut assessment = Self {
            verdict,
            load: admission.load(&typical),
            jitter_samples: config.expected_jitter_samples(),
            epsilon: admission.demand.epsilon,
            sensors: sensors.collect(),
            fixes: Vec::new(),
        };
        if verdict == Verdict::Overloaded {
            assessment.fixes = fixes::for_overload(config, &assessment);
        }
        assessment
    }
}

/// The lowest SNR at which `holds`, rounded up. `None` if it holds at any SNR, or at none.
fn lowest_that_holds(mut holds: impl FnMut(f64) -> bool) -> Option<f64> {
    let (mut low, mut high) = SNR_RANGE_DB;
    if holds(low) || !holds(high) {
        return None;
    }
    for _ in 0..BISECTIONS {
        let middle = (low + high) / 2.0;
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    Some((high * 100.0).ceil() / 100.0)
}
