//! The sample time of every cell at the controller: the measured age, and which cells to ask for.

use std::ops::Range;

use freshair_radio::SampleTime;

use super::promise::order::{self, Waiting};
use crate::frame::{Network, Slot};

/// Where a run should start is judged as if an update took this many of them.
const USUAL_RUNS: usize = 5;

/// A cell as it will be once those in flight have arrived. They sort oldest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Queued {
    pub(super) time: i64,
    index: u16,
    /// The last slot in which it can be refreshed in time.
    pub(super) due: i64,
}

impl Queued {
    /// A time that no cell has, so that the first [`requeue`] works out when each is due.
    fn unknown(index: usize) -> Self {
        Self { time: i64::MIN, index: index as u16, due: 0 }
    }
}

/// For each cell of each item, the sample time that has arrived and the one that is on its way.
pub(super) struct Freshness {
    cells_of: Vec<Range<usize>>,
    deadline_samples: Vec<i64>,
    slot_samples: i64,
    /// Items whose own link sends runs.
    in_runs: Vec<bool>,
    known: Vec<i64>,
    /// Cells whose last attempt failed.
    failed: Vec<bool>,
    /// As `known`, with the cells in flight counted as delivered.
    planned: Vec<i64>,
    /// Each item's planned cells, oldest first.
    queue: Vec<Queued>,
    /// The least of each item's `known` and `planned`.
    stalest_known: Vec<i64>,
    stalest_planned: Vec<i64>,
    /// Items whose `planned` may differ from `known`, and items whose `queue` is out of date.
    hopeful: Vec<bool>,
    changed: Vec<bool>,
    moved: Vec<Queued>,
    order: Vec<Waiting>,
    chosen: Vec<bool>,
}

impl Freshness {
    pub(super) fn new(network: &Network) -> Self {
        let sensors = network.sensors.len();
        let sizes = network.sensors.iter().map(|sensor| sensor.update_cells);
        let total = sizes.clone().sum();
        let queue = sizes.clone().flat_map(|size| (0..size).map(Queued::unknown)).collect();
        let cells_of = sizes.scan(0, |end, size| Some(std::mem::replace(end, *end + size)..*end));
        Self {
            cells_of: cells_of.collect(),
            deadline_samples: (0..sensors).map(|item| network.deadline_samples(item)).collect(),
            slot_samples: network.layout.slot_samples as i64,
            in_runs: (0..sensors).map(|item| network.sends_runs(item)).collect(),
            known: vec![0; total],
            failed: vec![false; total],
            planned: vec![0; total],
            queue,
            stalest_known: vec![0; sensors],
            stalest_planned: vec![0; sensors],
            hopeful: vec![false; sensors],
            changed: vec![true; sensors],
            moved: Vec::with_capacity(crate::frame::MOST_INDICES),
            order: Vec::with_capacity(crate::frame::MOST_INDICES),
            chosen: vec![false; crate::frame::MOST_INDICES],
        }
    }

    pub(super) fn start_fresh(&mut self, network: &Network, first: Slot) {
        for (item, cells) in self.cells_of.iter().enumerate() {
            let time = network.first_sample_time(item, first).0;
            self.known[cells.clone()].fill(time);
            self.stalest_known[item] = time;
            self.hopeful[item] = true;
        }
    }

    pub(super) fn known(&self, item: usize, index: u16) -> SampleTime {
        SampleTime(self.known[self.cells_of[item].start + usize::from(index)])
    }

    pub(super) fn stalest_known(&self, item: usize) -> SampleTime {
        SampleTime(self.stalest_known[item])
    }

    pub(super) fn stalest_planned(&self, item: usize) -> SampleTime {
        SampleTime(self.stalest_planned[item])
    }

    /// Takes a burst's cells, each with whether it was delivered, and their sample time if any had one.
    pub(super) fn deliver(&mut self, item: usize, cells: &[(u16, bool)], time: Option<SampleTime>) {
        let own = self.cells_of[item].clone();
        for &(index, delivered) in cells {
            let cell = own.start + usize::from(index);
            self.failed[cell] = !delivered;
            if let Some(time) = time.filter(|_| delivered) {
                self.known[cell] = self.known[cell].max(time.0);
            }
        }
        self.stalest_known[item] = self.known[own].iter().copied().min().unwrap_or(0);
        self.hopeful[item] = true;
    }

    /// Drops all hope in cells in flight, so that it can be laid on again from what is now known.
    pub(super) fn forget_in_flight(&mut self) {
        for (item, cells) in self.cells_of.iter().enumerate() {
            if std::mem::take(&mut self.hopeful[item]) {
                self.planned[cells.clone()].copy_from_slice(&self.known[cells.clone()]);
                self.changed[item] = true;
            }
        }
    }

    /// Counts a cell in flight as delivered.
    pub(super) fn expect(&mut self, item: usize, index: u16, time: SampleTime) {
        let planned = &mut self.planned[self.cells_of[item].start + usize::from(index)];
        *planned = time.0.max(*planned);
        (self.hopeful[item], self.changed[item]) = (true, true);
    }

    /// The first slot that would end with `item` over its deadline, were `time` its stalest.
    pub(super) fn due_slot(&self, item: usize, time: SampleTime) -> Slot {
        Slot(due_at(time.0, self.deadline_samples[item], self.slot_samples))
    }

    /// Whether this cell's last attempt failed, and it is due in `slots` if nothing in flight arrives.
    pub(super) fn is_retry_due_in(&self, item: usize, index: u16, slots: &Range<Slot>) -> bool {
        let cell = self.cells_of[item].start + usize::from(index);
        self.failed[cell] && slots.contains(&self.due_slot(item, SampleTime(self.known[cell])))
    }

    /// Brings [`queue`](Self::queue) and [`stalest_planned`](Self::stalest_planned) up to date.
    pub(super) fn sort(&mut self) {
        for item in 0..self.cells_of.len() {
            if std::mem::take(&mut self.changed[item]) {
                if self.in_runs[item] {
                    self.line_up(item);
                }
                let cells = self.cells_of[item].clone();
                let queue = &mut self.queue[cells.clone()];
                let due = |time| due_at(time, self.deadline_samples[item], self.slot_samples);
                requeue(queue, &self.planned[cells], due, &mut self.moved);
                self.stalest_planned[item] = queue[0].time;
            }
        }
    }

    /// A run cannot skip a cell, so each cell of `item` is planned as no newer than any behind it.
    fn line_up(&mut self, item: usize) {
        let (planned, order) = (&mut self.planned[self.cells_of[item].clone()], &mut self.order);
        order.clear();
        order.extend(planned.iter().map(|time| time.div_euclid(self.slot_samples)).zip(0..));
        order::arrange(order, planned.len().div_ceil(USUAL_RUNS), true);
        let mut oldest_behind = i64::MAX;
        for &(_, index) in order.iter().rev() {
            oldest_behind = oldest_behind.min(planned[usize::from(index)]);
            planned[usize::from(index)] = oldest_behind;
        }
        self.hopeful[item] = true;
    }

    /// The cells of `item`, oldest first.
    pub(super) fn queue(&self, item: usize) -> &[Queued] {
        &self.queue[self.cells_of[item].clone()]
    }

    /// Fills `indices` up to the end of `burst` with the cells that a link carrying `items` should
    /// send: oldest first, as judged against each item's deadline, and round again if there is room
    /// for repeats. Those that are there already stay. With `runs`, each cell follows the last.
    pub(super) fn choose(
        &mut self,
        items: &[usize],
        runs: bool,
        burst: Range<usize>,
        indices: &mut Vec<u16>,
    ) {
        let (size, missing) = (self.cells_of[items[0]].len(), burst.end - indices.len());
        self.order.clear();
        match (items, indices[burst.start..].last()) {
            (_, Some(&last)) if runs => {
                return indices
                    .extend((1..=missing).map(|next| ((usize::from(last) + next) % size) as u16));
            }
            (&[item], _) if !runs && !self.changed[item] => {
                let queue = &self.queue[self.cells_of[item].clone()];
                self.order
                    .extend(queue.iter().take(burst.len()).map(|cell| (cell.due, cell.index)));
            }
            _ => {
                let expiry = |index: usize| {
                    let of = |&item: &usize| {
                        self.planned[self.cells_of[item].start + index]
                            + self.deadline_samples[item]
                    };
                    items.iter().map(of).min().unwrap_or(0)
                };
                let due = |index: usize| expiry(index).div_euclid(self.slot_samples);
                self.order.extend((0..size).map(|index| (due(index), index as u16)));
                order::arrange(&mut self.order, burst.len(), runs);
            }
        }
        let chosen = &mut self.chosen[..size];
        chosen.fill(false);
        indices[burst.start..].iter().for_each(|&index| chosen[usize::from(index)] = true);
        let order = self.order.iter().map(|cell| cell.1);
        let others = order.clone().filter(|&index| !chosen[usize::from(index)]);
        indices.extend(others.chain(order.cycle()).take(missing));
    }
}

fn due_at(time: i64, deadline_samples: i64, slot_samples: i64) -> i64 {
    (time + deadline_samples).div_euclid(slot_samples)
}

/// Gives each cell of the sorted `queue` its time in `times`, and keeps it sorted. Few cells move
/// in a slot, so only those are sorted, and merged with the rest.
fn requeue(queue: &mut [Queued], times: &[i64], due: impl Fn(i64) -> i64, moved: &mut Vec<Queued>) {
    moved.clear();
    let mut kept = 0;
    for place in 0..queue.len() {
        let cell = queue[place];
        let time = times[usize::from(cell.index)];
        if time == cell.time {
            queue[kept] = cell;
            kept += 1;
        } else {
            moved.push(Queued { time, due: due(time), ..cell });
        }
    }
    moved.sort_unstable();
    while let Some(cell) = moved.pop() {
        while kept > 0 && queue[kept - 1] > cell {
            queue[kept + moved.len()] = queue[kept - 1];
            kept -= 1;
        }
        queue[kept + moved.len()] = cell;
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::{Queued, requeue};

    #[test]
    fn a_requeue_gives_what_a_full_sort_would() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for size in [1, 2, 7, 32] {
            let mut times = vec![0; size];
            let mut queue: Vec<_> = (0..size).map(Queued::unknown).collect();
            for _ in 0..500 {
                for _ in 0..random.random_range(0..=size) {
                    times[random.random_range(0..size)] = random.random_range(-5..5);
                }
                requeue(&mut queue, &times, |time| time + 9, &mut Vec::new());
                let cell = |(&time, index)| Queued { time, index, due: time + 9 };
                let mut sorted: Vec<_> = times.iter().zip(0..).map(cell).collect();
                sorted.sort_unstable();
                assert_eq!(queue, sorted);
            }
        }
    }
}
