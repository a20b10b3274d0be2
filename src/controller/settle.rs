//! Settling a slot: what was heard in it, against what was decided for it.

use freshair_radio::SampleTime;

use super::{Controller, Heard, HeardCell, SensorOutcome, SlotOutcome};
use crate::frame::Burst;
use crate::frame::Slot;
use crate::link::Evidence;
use crate::scheduler::Status;
use crate::scheduler::age::refresh;

/// Shares that differ by less than this differ by rounding.
const SHARE_ROUNDING: f64 = 1e-12;

impl Controller {
    /// Takes what was heard in `slot`. Returns its outcome, unless it was a warm-up slot.
    pub(crate) fn settle(&mut self, slot: Slot, heard: &Heard) -> Option<&SlotOutcome> {
        self.in_flight.get(slot)?;
        self.observe_links(slot, heard);
        let origin = self.origin.filter(|origin| slot >= *origin)?;
        self.outcome.slot = (slot.0 - origin.0) as u64;
        self.take_cells(slot, origin, heard);
        self.advance_model(slot);
        Some(&self.outcome)
    }

    /// Gives the pilots to the estimators, and starts each sensor's outcome.
    fn observe_links(&mut self, slot: Slot, heard: &Heard) {
        let Some(decision) = self.in_flight.get(slot) else { return };
        let network = &self.network;
        let mut worst_error = 0;
        for Burst { sensor, cells, .. } in decision.plan.bursts(&network.layout) {
            let pilot = heard.pilots[sensor];
            let delivered =
                heard.cells[cells.clone()].iter().filter(|cell| **cell != HeardCell::Lost);
            let evidence = Evidence {
                pilot: pilot.map(|pilot| pilot.power),
                sent: cells.len(),
                delivered: delivered.count(),
            };
            // A burst that the driver cut short is given up for lost, yet its start may be heard.
            let sent = decision.is_sent(network, sensor) || pilot.is_some();
            let absent = network.sensors[sensor].remote && decision.plan.advances[sensor].is_none();
            let (link, outlook) = (&mut self.links[sensor], &decision.outlooks[sensor]);
            let (snr_db, bound_held) = if (sent || absent) && !heard.unobserved[sensor] {
                let (snr_db, held) = link.observe(evidence, outlook, &network.curve);
                (snr_db, Some(held))
            } else {
                link.skip();
                (None, None)
            };
            let arrival_error_samples = pilot.map(|pilot| pilot.error_samples.round() as i64);
            worst_error = arrival_error_samples.map_or(0, i64::abs).max(worst_error);
            self.outcome.sensors[sensor] = SensorOutcome {
                planned_age: decision.planned_ages[sensor],
                model_age: self.model.ages[sensor],
                service_lower: decision.service_lower[sensor],
                margin: decision.margins[sensor],
                proposal: decision.proposal[sensor],
                cells: cells.len(),
                snr_db,
                snr_lower_db: outlook.snr_lower_db,
                bound_held,
                sent,
                arrival_error_samples,
                delivered: evidence.delivered,
                ..SensorOutcome::default()
            };
        }
        self.jitter.observe(worst_error as f64);
        if decision.grants_sent {
            self.ranging.observe(&decision.plan, heard);
        }
    }

    /// Works out the executed shares and the measured ages.
    fn take_cells(&mut self, slot: Slot, origin: Slot, heard: &Heard) {
        let Some(decision) = self.in_flight.get(slot) else { return };
        let Self { network, freshness, outcome, .. } = self;
        let (layout, plan) = (&network.layout, &decision.plan);
        let time_of = |burst: &Burst| {
            heard.cells[burst.cells.clone()].iter().find_map(|cell| match cell {
                HeardCell::Delivered(stamp) => stamp.map(|stamp| stamp.sample_time),
                HeardCell::Lost => None,
            })
        };
        let granted = || plan.bursts(layout).filter(|burst| !burst.cells.is_empty());

        for burst in granted() {
            let (sensor, row) =
                (&network.sensors[burst.sensor], &mut outcome.sensors[burst.sensor]);
            let time = time_of(&burst);
            let is_news = |time: SampleTime| {
                sensor.carries.iter().any(|&item| time > freshness.stalest_known(item))
            };
            let stale = row.delivered > 0 && !time.is_some_and(is_news);
            if row.delivered > 0 && sensor.sampling.external {
                // Between two datagrams a sample is stale for a moment. That is no stall.
                let overdue = network.sample_time_for(burst.sensor, slot).0
                    - network.deadline_samples(burst.sensor) / 2;
                self.stalled[burst.sensor] = stale && time.is_none_or(|time| time.0 < overdue);
            }
            let airtime = (row.cells * layout.format.samples()) as i64;
            let inside = (airtime - row.arrival_error_samples.map_or(0, i64::abs)).max(0);
            if row.sent && !stale {
                row.executed_share = inside as f64 / layout.data_samples() as f64;
            }
            row.sample_time = time.map(|time| time.0 - layout.start_of(origin).0);
        }

        outcome.cells.clear();
        let fates = plan.indices.iter().zip(&heard.cells);
        outcome.cells.extend(fates.map(|(&index, &cell)| (index, cell != HeardCell::Lost)));
        for burst in granted() {
            for &item in &network.sensors[burst.sensor].carries {
                freshness.deliver(item, &outcome.cells[burst.cells.clone()], time_of(&burst));
            }
        }
        for (item, row) in outcome.sensors.iter_mut().enumerate() {
            let age = layout.start_of(slot + 1).0 - freshness.stalest_known(item).0;
            row.measured_age_ms = layout.milliseconds(age);
            row.missed = age > network.deadline_samples(item);
        }
    }

    /// Advances the model ages with the executed shares, and the bound that the decision used.
    fn advance_model(&mut self, slot: Slot) {
        let Some(decision) = self.in_flight.get(slot) else { return };
        let Self { network, outcome, problem, model, executed, .. } = self;
        let mut squared_error = 0.0;
        for (share, row) in executed.iter_mut().zip(&outcome.sensors) {
            *share = row.executed_share;
            squared_error += (*share - row.cells as f64 / network.layout.cells as f64).powi(2);
        }
        model.advance(&problem.deadlines, |item| {
            refresh(&decision.service, item, executed, &problem.useful_shares)
        });
        for (row, &age) in outcome.sensors.iter_mut().zip(&model.ages) {
            row.model_age_after = age;
        }
        (outcome.status, outcome.epsilon) = (decision.status, decision.epsilon);
        outcome.perturbed = decision.status == Status::Skipped
            || squared_error.sqrt() > decision.epsilon + SHARE_ROUNDING;
        if outcome.perturbed {
            self.last_perturbed = Some(slot);
        }
        let decided_on = slot - network.pipeline.feedback_delay();
        outcome.promised = decision.status == Status::Safe
            && self.last_perturbed.is_none_or(|perturbed| perturbed <= decided_on);
    }
}
