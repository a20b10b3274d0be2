//! Why a sensor missed its deadline: what befell its stalest cell since that was last refreshed.

use crate::record::Manifest;
use crate::record::read::{LoggedStatus, Row};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cause {
    NodeAbsent,
    Late,
    SamplesLost,
    LinkOut,
    WeakLink,
    CellsLost,
    NoSample,
    Unlogged,
    Overload,
    TooFewCells,
}

/// A count for each cause, in the order of [`Cause::ALL`].
pub(super) type ByCause<Count> = [Count; Cause::ALL.len()];

impl Cause {
    pub(super) const ALL: [Self; 10] = [
        Self::NodeAbsent,
        Self::Late,
        Self::SamplesLost,
        Self::LinkOut,
        Self::WeakLink,
        Self::CellsLost,
        Self::NoSample,
        Self::Unlogged,
        Self::Overload,
        Self::TooFewCells,
    ];

    /// Its name, and what it means.
    pub(super) fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::NodeAbsent => ("node absent", "The node had not joined, or had dropped out."),
            Self::Late => (
                "late slots",
                "The bursts were never sent: the host was late, or the radio stalled.",
            ),
            Self::SamplesLost => ("samples lost", "The receiver lost the samples of the bursts."),
            Self::LinkOut => ("link out", "The sensor's pilots were not heard."),
            Self::WeakLink => (
                "weak link",
                "The pilots were on or under the modem's waterfall, where cells fail.",
            ),
            Self::CellsLost => (
                "cells lost behind good pilots",
                "Cells failed at an SNR that should carry them, as under interference.",
            ),
            Self::NoSample => {
                ("no fresh sample", "Cells arrived, but the application had given nothing new.")
            }
            Self::Unlogged => ("not in the log", "The slots that led to the miss are missing."),
            Self::Overload => (
                "overload",
                "The link worked, but no grant could keep all model deadlines, and the cells went to others.",
            ),
            Self::TooFewCells => {
                ("too few cells granted", "The link worked, but the scheduler did not ask in time.")
            }
        }
    }
}

#[derive(Clone, Default)]
struct Cell {
    sample_time: i64,
    /// Its item's counts when it was last refreshed.
    troubles_then: ByCause<u32>,
    /// The attempts that failed since, and why the last did.
    failures: u32,
    failure: Option<Cause>,
}

/// What a link's last cells showed. It stands until later ones show otherwise.
#[derive(Clone, Copy, Default)]
struct Link {
    all_lost: bool,
    stalled: bool,
    sample_time: Option<i64>,
}

pub(super) struct Causes<'a> {
    manifest: &'a Manifest,
    links: Vec<Link>,
    cells: Vec<Vec<Cell>>,
    /// The slots in which each item could not be refreshed, and under `Overload` the infeasible
    /// ones. The counts wrap, since only their differences matter.
    troubles: Vec<ByCause<u32>>,
}

fn bump(counts: &mut ByCause<u32>, cause: Cause, slots: u32) {
    counts[cause as usize] = counts[cause as usize].wrapping_add(slots);
}

impl<'a> Causes<'a> {
    pub(super) fn new(manifest: &'a Manifest) -> Self {
        let cells = manifest.sensors.iter().map(|sensor| {
            let fresh = Cell { sample_time: sensor.first_sample_time, ..Cell::default() };
            vec![fresh; sensor.update_cells]
        });
        let sensors = manifest.sensors.len();
        Self {
            manifest,
            links: vec![Link::default(); sensors],
            cells: cells.collect(),
            troubles: vec![ByCause::default(); sensors],
        }
    }

    pub(super) fn skip(&mut self, slots: u64) {
        self.troubles.iter_mut().for_each(|counts| bump(counts, Cause::Unlogged, slots as u32));
    }

    pub(super) fn add(&mut self, rows: &[Row]) {
        let manifest = self.manifest;
        let mut troubles: Vec<_> =
            rows.iter().enumerate().map(|(link, row)| self.trouble_of(link, row)).collect();
        let of_links = troubles.clone();
        for (sensor, _) in manifest.sensors.iter().zip(&of_links).filter(|link| link.1.is_none()) {
            sensor.refreshes.iter().for_each(|&item| troubles[item] = None);
        }
        let infeasible = (rows[0].status == LoggedStatus::Infeasible).then_some(Cause::Overload);
        for (counts, trouble) in self.troubles.iter_mut().zip(troubles) {
            trouble.or(infeasible).into_iter().for_each(|cause| bump(counts, cause, 1));
        }

        let indices = |list: &'_ str| -> Vec<usize> {
            list.split_ascii_whitespace().filter_map(|index| index.parse().ok()).collect()
        };
        for (link, row) in rows.iter().enumerate().filter(|(_, row)| row.sent_cells() > 0) {
            let otherwise = if self.is_good(row) { Cause::CellsLost } else { Cause::WeakLink };
            let failure = of_links[link].or(Some(otherwise));
            let (lost, delivered) = (indices(&row.lost_cells), indices(&row.delivered_cells));
            for &item in manifest.sensors[link].refreshes.iter().chain([&link]) {
                for &index in &lost {
                    let Some(cell) = self.cells[item].get_mut(index) else { continue };
                    (cell.failures, cell.failure) = (cell.failures.saturating_add(1), failure);
                }
                for &index in &delivered {
                    let Some(cell) = self.cells[item].get_mut(index) else { continue };
                    if let Some(sample_time) = row.sample_time.filter(|at| *at > cell.sample_time) {
                        let troubles_then = self.troubles[item];
                        *cell = Cell { sample_time, troubles_then, ..Cell::default() };
                    }
                }
            }
        }
    }

    fn is_good(&self, row: &Row) -> bool {
        row.snr_db.zip(self.manifest.waterfall_at(row.rate)[1]).is_some_and(|(snr, top)| snr >= top)
    }

    /// What kept `link` from bringing news in this slot, whether or not it had a grant.
    fn trouble_of(&mut self, link: usize, row: &Row) -> Option<Cause> {
        let (manifest, good) = (self.manifest, self.is_good(row));
        let state = &mut self.links[link];
        if row.delivered > 0 {
            let slot_end = (row.slot + 1) as f64 * manifest.slot_samples as f64;
            // Between two readings a sample is repeated for a moment. That is no stall.
            let patience = if row.sample_time > state.sample_time { 1.0 } else { 0.5 };
            let limit = patience * manifest.deadline_samples(link);
            let stalled = row.sample_time.is_none_or(|time| slot_end - time as f64 > limit);
            *state = Link { all_lost: false, stalled, sample_time: row.sample_time };
            return stalled.then_some(Cause::NoSample);
        }
        state.all_lost |= good && row.sent_cells() > 0;
        let [foot, top] = manifest.waterfall_at(row.rate);
        let middle_db = foot.zip(top).map(|(foot, top)| f64::midpoint(foot, top)).or(foot);
        match (row.sent, row.observed, row.snr_db) {
            (0, 1, _) if manifest.sensors[link].remote => Some(Cause::NodeAbsent),
            (0, ..) => Some(Cause::Late),
            _ if row.status == LoggedStatus::Skipped => Some(Cause::Late),
            (_, 0, _) if row.erasure <= manifest.risk => Some(Cause::SamplesLost),
            (.., None) => Some(Cause::LinkOut),
            (.., Some(snr)) if middle_db.is_some_and(|middle| snr < middle) => {
                Some(Cause::WeakLink)
            }
            _ if state.all_lost => Some(Cause::CellsLost),
            _ => state.stalled.then_some(Cause::NoSample),
        }
    }

    /// The cause of `item`'s miss in the slot that was last added.
    pub(super) fn blame(&self, item: usize, age_ms: f64) -> Cause {
        let Some(cell) = self.cells[item].iter().min_by_key(|cell| cell.sample_time) else {
            return Cause::Unlogged;
        };
        let since = |cause: &Cause| {
            let index = *cause as usize;
            u64::from(self.troubles[item][index].wrapping_sub(cell.troubles_then[index]))
        };
        let outages = Cause::ALL.into_iter().filter(|cause| *cause < Cause::Overload);
        let lost_slots: u64 = outages.clone().map(|cause| since(&cause)).sum();
        let overdue_ms = age_ms - self.manifest.sensors[item].deadline_ms;
        // A brief fade does not excuse a long starvation: what is blamed must explain half the delay.
        let explains = |slots: u64| 2e3 * slots as f64 * self.manifest.slot_s() >= overdue_ms;
        let failures = u64::from(cell.failures);
        // A failed attempt can cost as long as the cell's turn takes to come round: a deadline.
        let turn_slots = self.manifest.sensors[item].model_deadline_slots.max(1) as u64;
        let outage = outages.max_by_key(since).filter(|_| lost_slots >= failures.max(1));
        let failure = cell.failure.filter(|_| explains(failures.saturating_mul(turn_slots)));
        let ungranted =
            if since(&Cause::Overload) > 0 { Cause::Overload } else { Cause::TooFewCells };
        outage.filter(|_| explains(lost_slots)).or(failure).unwrap_or(ungranted)
    }
}
