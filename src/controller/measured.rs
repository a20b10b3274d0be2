//! The measured ages: what has arrived, what each link owes, and which cells to ask for.

use freshair_radio::SampleTime;

use super::decision::Decision;
use super::freshness::Freshness;
use super::guard::Guard;
use super::links::Links;
use super::promise::{Promise, Terms};
use super::{Heard, HeardCell, SlotOutcome};
use crate::frame::{Burst, Network, Slot};
use crate::scheduler::CellAges;

pub(super) struct MeasuredAges {
    pub(super) freshness: Freshness,
    /// `None` for a link that has no terms.
    pub(super) promises: Vec<Option<Promise>>,
    /// In slots: each item's age at the start of the slot being decided, and its deadline.
    pub(super) planned: Vec<f64>,
    pub(super) deadlines: Vec<f64>,
    now: SampleTime,
    slot_samples: f64,
}

impl MeasuredAges {
    pub(super) fn new(network: &Network, terms: Vec<Option<Terms>>) -> Self {
        let slot_samples = network.layout.slot_samples as f64;
        let items = 0..network.sensors.len();
        let promise =
            |(link, terms): (usize, Option<Terms>)| Some(Promise::new(network, link, terms?));
        Self {
            freshness: Freshness::new(network),
            promises: terms.into_iter().enumerate().map(promise).collect(),
            planned: vec![0.0; items.len()],
            deadlines: items
                .map(|item| network.deadline_samples(item) as f64 / slot_samples)
                .collect(),
            now: SampleTime(0),
            slot_samples,
        }
    }

    /// Works out the ages at the start of `slot`. The cells in flight count as delivered, but for
    /// those that the guard would send again.
    pub(super) fn plan<'a>(
        &mut self,
        network: &Network,
        slot: Slot,
        guard: &Guard,
        in_flight: impl Iterator<Item = &'a Decision>,
    ) {
        let freshness = &mut self.freshness;
        freshness.forget_in_flight();
        for decision in in_flight {
            for (link, sensor) in network.sensors.iter().enumerate() {
                let cells = decision.indices_of(link);
                let probe = guard.only_probes(&decision.outlooks[link]);
                if cells.is_empty() || probe || !decision.is_sent(network, link) {
                    continue;
                }
                let doubted = slot..decision.plan.slot + guard.doubt_slots(network, link);
                let time = network.sample_time_for(link, decision.plan.slot);
                for &item in &sensor.carries {
                    for &index in cells {
                        if !freshness.is_retry_due_in(item, index, &doubted) {
                            freshness.expect(item, index, time);
                        }
                    }
                }
            }
        }
        freshness.sort();
        self.now = network.layout.start_of(slot);
        for item in 0..self.planned.len() {
            self.planned[item] = self.cell_age(item, 0).unwrap_or(0.0);
        }
    }

    /// Names the cells of each grant in `decision`: those that are owed, and then the stalest.
    pub(super) fn choose(&mut self, network: &Network, guard: &Guard, decision: &mut Decision) {
        let plan = &mut decision.plan;
        for (link, sensor) in network.sensors.iter().enumerate() {
            let (count, first) = (plan.rates[link].cells_in(plan.grant[link]), plan.indices.len());
            decision.cells_of[link] = first..first + count;
            if count == 0 {
                continue;
            }
            if let Some(promise) = &self.promises[link] {
                plan.indices.extend(promise.owed(decision.debts[link]).take(count));
            }
            let cells = first..first + count;
            self.freshness.choose(
                &sensor.carries,
                network.sends_runs(link),
                cells,
                &mut plan.indices,
            );
            if guard.only_probes(&decision.outlooks[link]) {
                continue;
            }
            // A later link that carries the same item should bring other cells of it.
            let time = network.sample_time_for(link, plan.slot);
            for &item in &sensor.carries {
                for &index in &plan.indices[first..] {
                    self.freshness.expect(item, index, time);
                }
            }
        }
    }

    /// Takes the cells that were heard, and works out the executed shares and the measured ages.
    pub(super) fn settle(
        &mut self,
        network: &Network,
        (decision, heard): (&Decision, &Heard),
        origin: Slot,
        links: &mut Links,
        outcome: &mut SlotOutcome,
    ) {
        let (layout, plan, freshness) = (&network.layout, &decision.plan, &mut self.freshness);
        let time_of = |burst: &Burst| {
            heard.cells[burst.cells.clone()].iter().find_map(|cell| match cell {
                HeardCell::Delivered(stamp) => stamp.map(|stamp| stamp.sample_time),
                HeardCell::Lost => None,
            })
        };
        let granted = || plan.bursts(layout).filter(|burst| burst.places > 0);

        for burst in granted() {
            let (link, time) = (burst.sensor, time_of(&burst));
            let (sensor, row) = (&network.sensors[link], &mut outcome.sensors[link]);
            let is_news = |time: SampleTime| {
                sensor.carries.iter().any(|&item| time > freshness.stalest_known(item))
            };
            let repeated = row.delivered > 0 && !time.is_some_and(is_news);
            if row.delivered > 0 && sensor.sampling.external {
                // Between two datagrams a sample is repeated for a moment. That is no stall.
                let overdue =
                    network.sample_time_for(link, plan.slot).0 - network.deadline_samples(link) / 2;
                links.set_stalled(link, repeated && time.is_none_or(|time| time.0 < overdue));
            }
            let oldest = layout.start_of(plan.slot).0 - network.oldest_samples(link);
            row.timely = time.is_some_and(|time| time.0 >= oldest);
            // A repeat that was planned as news, and is as new as planned, is no error of execution.
            if row.sent && (!repeated || (row.timely && row.service_lower > 0.0)) {
                let airtime = (burst.places * layout.format.samples()) as i64;
                let inside = (airtime - row.arrival_error_samples.map_or(0, i64::abs)).max(0);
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
        let end = layout.start_of(plan.slot + 1).0;
        outcome.time_ms = layout.milliseconds(end - layout.start_of(origin).0);
        for (item, row) in outcome.sensors.iter_mut().enumerate() {
            let age = end - freshness.stalest_known(item).0;
            row.measured_age_ms = layout.milliseconds(age);
            row.missed = age > network.deadline_samples(item);
        }
        self.promises.iter_mut().flatten().for_each(|promise| promise.settle(outcome));
    }
}

impl CellAges for MeasuredAges {
    fn cell_age(&self, item: usize, rank: usize) -> Option<f64> {
        let cell = self.freshness.queue(item).get(rank)?;
        Some((self.now.0 - cell.time) as f64 / self.slot_samples)
    }
}
