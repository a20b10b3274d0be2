//! What a network is certified for, by both theorems.

use freshair_radio::phy::Rate;

use super::promise::{self, Terms};
use crate::frame::{Epsilon, Network};
use crate::scheduler::Service;
use crate::scheduler::admission::Demand;

/// A grant that is safe in every state, while each link's bound at its rate is at least `success`.
#[derive(Debug, Clone)]
pub(crate) struct Certificate {
    pub(crate) grant: Vec<usize>,
    pub(crate) rates: Vec<Rate>,
    pub(crate) success: Vec<f64>,
}

pub(crate) struct Admission {
    pub(crate) demand: Demand,
    /// The rate that each link is certified for, and whether it loses no cell there.
    pub(crate) rates: Vec<Rate>,
    pub(crate) clean: Vec<bool>,
    /// What each link promises of the measured ages. Nothing, with the guard off.
    pub(crate) terms: Vec<Option<Terms>>,
    /// Its grant holds each link's terms too.
    pub(crate) certificate: Option<Certificate>,
}

/// B: which links carry which items.
pub(crate) fn pattern(network: &Network) -> Service {
    let sensors = &network.sensors;
    let pairs: Vec<(usize, usize)> = (sensors.iter().enumerate())
        .flat_map(|(link, sensor)| sensor.carries.iter().map(move |&item| (item, link)))
        .collect();
    Service::sparse(sensors.len(), &pairs).unwrap_or_else(|_| Service::dense(sensors.len()))
}

impl Admission {
    /// Admission for links at their `min_snr_db`, and arrival errors of up to `jitter_samples`.
    pub(crate) fn new(network: &Network, jitter_samples: f64) -> Self {
        let Network { sensors, layout, rules, .. } = network;
        let demand = Demand {
            cells: layout.cells,
            update_cells: sensors.iter().map(|sensor| sensor.update_cells).collect(),
            deadlines: (0..sensors.len()).map(|item| network.deadline_slots(item) as f64).collect(),
            pattern: pattern(network),
            epsilon: match rules.epsilon {
                Epsilon::Measured => layout.epsilon(jitter_samples.max(1.0)),
                Epsilon::Fixed(epsilon) => epsilon,
            },
        };
        let (mut rates, mut clean, mut success) = (Vec::new(), Vec::new(), Vec::new());
        for (link, sensor) in sensors.iter().enumerate() {
            let snr_db = sensor.min_snr_db;
            let fastest_clean = sensor.rates().rfind(|&rate| is_clean(network, link, rate, snr_db));
            let rate = fastest_clean.unwrap_or_else(|| best_rate(network, link, snr_db));
            rates.push(rate);
            clean.push(fastest_clean.is_some());
            success.push(success_at(network, link, rate, snr_db));
        }
        let terms = match rules.guard {
            true => promise::allot(network, &rates, &clean),
            false => vec![None; sensors.len()],
        };
        // A slow sensor has slots with no service at all, which no grant covers.
        let always_fresh =
            sensors.iter().all(|one| one.sampling.period_samples <= layout.slot_samples as i64);
        let owed = places_of(&terms);
        let fastest: Vec<Rate> = sensors.iter().map(|sensor| sensor.fastest).collect();
        let grant = demand.certified_grant((&success, &rates), &fastest, owed);
        let certificate = (grant.filter(|_| always_fresh)).map(|grant| Certificate {
            grant,
            rates: rates.clone(),
            success,
        });
        Self { demand, rates, clean, terms, certificate }
    }

    /// Admission as a run has it: the places that are left over are dealt to the links' terms.
    pub(crate) fn for_run(network: &Network) -> Self {
        let mut admission = Self::new(network, network.known_jitter_samples.unwrap_or(0.0));
        let Self { terms, certificate, .. } = &mut admission;
        let mut grant =
            certificate.as_ref().map_or_else(|| places_of(terms), |one| one.grant.clone());
        promise::widen(network, terms, &mut grant);
        certificate.iter_mut().for_each(|certificate| certificate.grant.clone_from(&grant));
        admission
    }

    /// The link that keeps `item`'s measured deadline, if any does.
    pub(crate) fn keeper(&self, item: usize) -> Option<usize> {
        let keeps =
            |link: &usize| self.terms[*link].as_ref().is_some_and(|one| one.items.contains(&item));
        [item].into_iter().chain(0..self.terms.len()).find(keeps)
    }

    /// Whether both theorems hold for every item, on links as good as they are certified for.
    pub(crate) fn is_certified(&self) -> bool {
        let sure = self.terms.iter().zip(&self.clean).filter(|(_, clean)| **clean);
        let kept: usize = sure.flat_map(|(terms, _)| terms).map(|terms| terms.items.len()).sum();
        self.certificate.is_some() && kept == self.terms.len()
    }
}

fn places_of(terms: &[Option<Terms>]) -> Vec<usize> {
    terms.iter().map(|terms| terms.as_ref().map_or(0, |one| one.places)).collect()
}

/// Whether `link` loses no cell and no beacon at `snr_db`.
pub(crate) fn is_clean(network: &Network, link: usize, rate: Rate, snr_db: f64) -> bool {
    let beacon = network.sensors[link].remote.then_some(network.layout.beacon_rate);
    [rate].into_iter().chain(beacon).all(|rate| network.ladder[rate].is_clean_at(snr_db))
}

/// The rate at which `link` delivers the most at `snr_db`; the base rate, if it delivers nothing.
pub(crate) fn best_rate(network: &Network, link: usize, snr_db: f64) -> Rate {
    let sensor = &network.sensors[link];
    let delivered = |rate: &Rate| rate.value() * network.ladder[*rate].success(snr_db);
    let best = sensor.rates().max_by(|a, b| delivered(a).total_cmp(&delivered(b)));
    best.filter(|rate| delivered(rate) > 0.0)
        .unwrap_or(Rate::BASE.clamp(sensor.slowest, sensor.fastest))
}

/// The service that the model credits `link` with at `snr_db`. A node sends only if it has heard
/// the whole beacon.
pub(crate) fn success_at(network: &Network, link: usize, rate: Rate, snr_db: f64) -> f64 {
    let Network { layout, ladder, .. } = network;
    let heard = match network.sensors[link].remote {
        true => ladder[layout.beacon_rate].success(snr_db).powf(layout.beacon_length_in_cells()),
        false => 1.0,
    };
    credited(network, heard * ladder[rate].success(snr_db))
}

/// Outcome-wise, a link that may lose its cell is worth nothing, and any other is worth 1.
pub(super) fn credited(network: &Network, success: f64) -> f64 {
    match network.rules.outcome_wise {
        true => f64::from(u8::from(success >= 1.0 - network.rules.risk)),
        false => success,
    }
}
