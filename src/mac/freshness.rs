//! The sample time of every cell at the controller: the measured age, and which cells to ask for.

use std::ops::Range;

use freshair_radio::SampleTime;

use super::{Network, Slot};

/// For each cell of each item, the sample time that has arrived and the one that is on its way.
pub(super) struct Freshness {
    cells_of: Vec<Range<usize>>,
    deadline_samples: Vec<i64>,
    slot_samples: i64,
    known: Vec<i64>,
    /// Cells whose last attempt failed.
    failed: Vec<bool>,
    /// As `known`, with the cells in flight counted as delivered.
    planned: Vec<i64>,
    /// Each item's planned times with their cells' indices, oldest first.
    queue: Vec<(i64, u16)>,
    /// In that order, the last slot in which each cell can be refreshed in time.
    due: Vec<i64>,
    /// The least of each item's `known` and `planned`.
    stalest_known: Vec<i64>,
    stalest_planned: Vec<i64>,
    /// Items whose `planned` may differ from `known`, and items whose `queue` is out of date.
    hopeful: Vec<bool>,
    changed: Vec<bool>,
    order: Vec<(i64, u16)>,
}

impl Freshness {
    pub(super) fn new(network: &Network) -> Self {
        let sensors = network.sensors.len();
        let sizes = network.sensors.iter().map(|sensor| sensor.update_cells);
        let total = sizes.clone().sum();
        let queue =
            sizes.clone().flat_map(|size| (0..size as u16).map(|index| (0, index))).collect();
        let cells_of = sizes.scan(0, |end, size| Some(std::mem::replace(end, *end + size)..*end));
        Self {
            cells_of: cells_of.collect(),
            deadline_samples: (0..sensors).map(|item| network.deadline_samples(item)).collect(),
            slot_samples: network.layout.slot_samples as i64,
            known: vec![0; total],
            failed: vec![false; total],
            planned: vec![0; total],
            queue,
            due: vec![0; total],
            stalest_known: vec![0; sensors],
            stalest_planned: vec![0; sensors],
            hopeful: vec![false; sensors],
            changed: vec![true; sensors],
            order: Vec::with_capacity(super::MOST_INDICES),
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
        Slot((time.0 + self.deadline_samples[item]).div_euclid(self.slot_samples))
    }

    /// Whether this cell's last attempt failed, and it is due in `slots` if nothing in flight arrives.
    pub(super) fn is_retry_due_in(&self, item: usize, index: u16, slots: &Range<Slot>) -> bool {
        let cell = self.cells_of[item].start + usize::from(index);
        self.failed[cell] && slots.contains(&self.due_slot(item, SampleTime(self.known[cell])))
    }

    /// Brings [`due`](Self::due) and [`stalest_planned`](Self::stalest_planned) up to date.
    pub(super) fn sort(&mut self) {
        for item in 0..self.cells_of.len() {
            if std::mem::take(&mut self.changed[item]) {
                let cells = self.cells_of[item].clone();
                let queue = &mut self.queue[cells.clone()];
                requeue(queue, &self.planned[cells.clone()], &mut self.order);
                self.stalest_planned[item] = queue[0].0;
                // Cells that came in one burst share a time, and so a division.
                let mut last = (i64::MIN, 0);
                for cell in cells {
                    let time = self.queue[cell].0;
                    if time != last.0 {
                        last = (time, self.due_slot(item, SampleTime(time)).0);
                    }
                    self.due[cell] = last.1;
                }
            }
        }
    }

    /// The slot numbers in which `item`'s cells are due, ascending.
    pub(super) fn due(&self, item: usize) -> &[i64] {
        &self.due[self.cells_of[item].clone()]
    }

    /// Appends the `count` cells that a link carrying `items` should send: oldest first, as judged
    /// against each item's deadline, and round again if there is room for repeats.
    pub(super) fn choose(&mut self, items: &[usize], count: usize, indices: &mut Vec<u16>) {
        if let &[item] = items
            && !self.changed[item]
        {
            let queue = &self.queue[self.cells_of[item].clone()];
            return indices.extend(queue.iter().cycle().take(count).map(|cell| cell.1));
        }
        let expiry = |index: usize| {
            let of = |&item: &usize| {
                self.planned[self.cells_of[item].start + index] + self.deadline_samples[item]
            };
            items.iter().map(of).min().unwrap_or(0)
        };
        self.order.clear();
        let size = self.cells_of[items[0]].len();
        self.order.extend((0..size).map(|index| (expiry(index), index as u16)));
        self.order.sort_unstable();
        indices.extend(self.order.iter().cycle().take(count).map(|cell| cell.1));
    }
}

/// Gives each cell of the sorted `queue` its time in `times`, and keeps it sorted. Few cells move
/// in a slot, so only those are sorted, and merged with the rest.
fn requeue(queue: &mut [(i64, u16)], times: &[i64], moved: &mut Vec<(i64, u16)>) {
    moved.clear();
    let mut kept = 0;
    for place in 0..queue.len() {
        let (time, index) = queue[place];
        if time == times[usize::from(index)] {
            queue[kept] = (time, index);
            kept += 1;
        } else {
            moved.push((times[usize::from(index)], index));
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

    #[test]
    fn a_requeue_gives_what_a_full_sort_would() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for size in [1, 2, 7, 32] {
            let mut times = vec![0; size];
            let mut queue: Vec<_> = times.iter().copied().zip(0..).collect();
            for _ in 0..500 {
                for _ in 0..random.random_range(0..=size) {
                    times[random.random_range(0..size)] = random.random_range(-5..5);
                }
                super::requeue(&mut queue, &times, &mut Vec::new());
                let mut sorted: Vec<_> = times.iter().copied().zip(0..).collect();
                sorted.sort_unstable();
                assert_eq!(queue, sorted);
            }
        }
    }
}
