//! Misses in a row as one episode. All are counted, and the longest are kept to be listed.

use std::cmp::Reverse;

use super::causes::{ByCause, Cause};

const MOST_LISTED: usize = 300;

#[derive(Debug, Clone)]
pub(super) struct Episode {
    pub(super) sensor: usize,
    pub(super) first_slot: u64,
    pub(super) peak_ms: f64,
    pub(super) misses: ByCause<u64>,
}

impl Episode {
    pub(super) fn slots(&self) -> u64 {
        self.misses.iter().sum()
    }
}

pub(super) struct Episodes {
    open: Vec<Option<Episode>>,
    /// In the order of their starts, once finished.
    pub(super) listed: Vec<Episode>,
    pub(super) count: u64,
    pub(super) by_sensor: Vec<ByCause<u64>>,
}

impl Episodes {
    pub(super) fn new(sensors: usize) -> Self {
        let by_sensor = vec![ByCause::default(); sensors];
        Self { open: vec![None; sensors], listed: Vec::new(), count: 0, by_sensor }
    }

    pub(super) fn add_miss(&mut self, sensor: usize, slot: u64, age_ms: f64, cause: Cause) {
        if self.open[sensor].as_ref().is_some_and(|open| open.first_slot + open.slots() != slot) {
            self.listed.extend(self.open[sensor].take());
            if self.listed.len() >= 2 * MOST_LISTED {
                self.keep_longest();
            }
        }
        let episode = self.open[sensor].get_or_insert_with(|| {
            self.count += 1;
            Episode { sensor, first_slot: slot, peak_ms: age_ms, misses: ByCause::default() }
        });
        episode.peak_ms = episode.peak_ms.max(age_ms);
        episode.misses[cause as usize] += 1;
        self.by_sensor[sensor][cause as usize] += 1;
    }

    fn keep_longest(&mut self) {
        self.listed.sort_by_key(|one| (Reverse(one.slots()), one.first_slot, one.sensor));
        self.listed.truncate(MOST_LISTED);
    }

    pub(super) fn finish(&mut self) {
        self.listed.extend(self.open.iter_mut().filter_map(Option::take));
        self.keep_longest();
        self.listed.sort_by_key(|episode| (episode.first_slot, episode.sensor));
    }

    pub(super) fn totals(&self) -> ByCause<u64> {
        std::array::from_fn(|cause| self.by_sensor.iter().map(|counts| counts[cause]).sum())
    }
}

/// The causes that have any misses, the commonest first.
pub(super) fn ranked(misses: &ByCause<u64>) -> Vec<(Cause, u64)> {
    let mut ranked: Vec<_> = Cause::ALL.into_iter().zip(*misses).filter(|one| one.1 > 0).collect();
    ranked.sort_by_key(|one| Reverse(one.1));
    ranked
}

/// Such as "link out (180), overload (4)", or only the name if there is one cause.
pub(super) fn describe(misses: &ByCause<u64>) -> String {
    let ranked = ranked(misses);
    let part = |(cause, count): &(Cause, u64)| match ranked.len() {
        1 => cause.words().0.to_owned(),
        _ => format!("{} ({})", cause.words().0, super::html::count(*count)),
    };
    ranked.iter().map(part).collect::<Vec<_>>().join(", ")
}
