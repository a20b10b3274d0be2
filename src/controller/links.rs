//! What the controller knows of its links: their estimators, the jitter, and which nodes are present.

use freshair_radio::phy::Rate;

use super::admission::credited;
use super::decision::Decision;
use super::freshness::Freshness;
use super::ranging::Ranging;
use super::{Heard, HeardCell, SensorOutcome};
use crate::frame::{Burst, Network};
use crate::link::{Evidence, JitterBound, Link};

pub(super) struct Links {
    pub(super) estimators: Vec<Link>,
    pub(super) jitter: JitterBound,
    pub(super) ranging: Ranging,
    /// Sensors whose application has stopped sending.
    stalled: Vec<bool>,
}

impl Links {
    pub(super) fn new(network: &Network) -> Self {
        let (delay, risk) = (network.pipeline.feedback_delay(), network.rules.risk);
        Self {
            estimators: network
                .sensors
                .iter()
                .map(|one| Link::new(delay, risk, one.slowest))
                .collect(),
            jitter: JitterBound::starting_at(network.known_jitter_samples.unwrap_or(0.0)),
            ranging: Ranging::new(network),
            stalled: vec![false; network.sensors.len()],
        }
    }

    /// Writes each link's forecast into `decision`, and whether it has a radio and anything new to send.
    pub(super) fn forecast(
        &mut self,
        network: &Network,
        freshness: &Freshness,
        decision: &mut Decision,
    ) {
        self.ranging.announce(&mut decision.plan);
        for (link, sensor) in network.sensors.iter().enumerate() {
            let newest = network.sample_time_for(link, decision.plan.slot);
            let fresh = sensor.carries.iter().any(|&item| newest > freshness.stalest_planned(item));
            decision.usable[link] = fresh && !self.stalled[link] && decision.is_sent(network, link);
            decision.forecasts[link] = self.estimators[link].forecast(&network.ladder);
        }
    }

    /// Sets `link`'s rate in `decision`, with what can be expected of it there.
    pub(super) fn set_rate(
        &self,
        network: &Network,
        decision: &mut Decision,
        link: usize,
        rate: Rate,
    ) {
        let outlook =
            self.estimators[link].outlook(&decision.forecasts[link], rate, &network.ladder);
        (decision.plan.rates[link], decision.outlooks[link]) = (rate, outlook);
        decision.service_lower[link] =
            if decision.usable[link] { credited(network, outlook.service_lower) } else { 0.0 };
    }

    /// Gives the pilots to the estimators, and starts each sensor's outcome.
    pub(super) fn observe(
        &mut self,
        network: &Network,
        decision: &Decision,
        heard: &Heard,
        rows: &mut [SensorOutcome],
    ) {
        let (plan, mut worst_error) = (&decision.plan, 0);
        for Burst { sensor, places, rate, cells, .. } in plan.bursts(&network.layout) {
            let (pilot, forecast) = (heard.pilots[sensor], &decision.forecasts[sensor]);
            let delivered =
                heard.cells[cells.clone()].iter().filter(|cell| **cell != HeardCell::Lost).count();
            let evidence = Evidence {
                pilot: pilot.map(|pilot| pilot.power),
                rate,
                sent: cells.len() - usize::from(heard.challenges[sensor].is_some()),
                delivered,
            };
            // A burst that the driver cut short is given up for lost, yet its start may be heard.
            let sent = decision.is_sent(network, sensor) || pilot.is_some();
            let absent = network.sensors[sensor].remote && plan.advances[sensor].is_none();
            let ranging = heard.ranging.filter(|_| plan.ranging == Some(sensor));
            let (link, mut snr_db) = (&mut self.estimators[sensor], None);
            match ranging {
                Some(pilot) => link.welcome(pilot.power, &network.ladder),
                None if sent && !heard.unobserved[sensor] => {
                    snr_db = link.observe(evidence, forecast, &network.ladder);
                }
                None => link.skip(),
            }
            let service_lower = decision.service_lower[sensor];
            let bound_held = match snr_db {
                _ if heard.unobserved[sensor] || !(sent || absent) => None,
                Some(snr_db) => Some(snr_db >= forecast.snr_lower_db),
                None if service_lower == 0.0 => Some(true),
                // The service bound allowed for this, and it says nothing of the SNR.
                None if forecast.erasure > network.rules.risk => None,
                None => Some(false),
            };
            let arrival_error_samples = pilot.map(|pilot| pilot.error_samples.round() as i64);
            worst_error = arrival_error_samples.map_or(0, i64::abs).max(worst_error);
            rows[sensor] = SensorOutcome {
                service_lower,
                erasure: forecast.erasure,
                proposal: decision.proposal[sensor],
                owed_cells: decision.debts[sensor],
                cells: places,
                rate,
                sent_cells: cells.len(),
                snr_db,
                antenna_snr_db: (pilot.and_then(|pilot| pilot.antennas))
                    .map(|each| each.map(|one| one.snr_db()))
                    .unwrap_or_default(),
                snr_lower_db: forecast.snr_lower_db,
                bound_held,
                sent,
                arrival_error_samples,
                delivered,
                ..SensorOutcome::default()
            };
        }
        self.jitter.observe(worst_error as f64);
        if decision.grants_sent {
            self.ranging.observe(&network.layout, plan, heard);
        }
    }

    /// Learns whether the application behind `link` has stopped, from cells that it delivered.
    pub(super) fn set_stalled(&mut self, link: usize, stalled: bool) {
        self.stalled[link] = stalled;
    }
}
