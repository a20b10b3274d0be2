//! The audit of the theorem for the measured age: its conditions, each step of its proof, and its claim.

use super::cells::is_timely;
use super::{Check, agree, require};
use crate::record::Manifest;
use crate::record::read::{LoggedStatus, Row};

/// One link's past, as slot numbers.
#[derive(Debug, Clone, Copy, Default)]
struct History {
    last_anchor: Option<u64>,
    last_fault: Option<u64>,
    last_uncovered: Option<u64>,
}

pub(super) struct Promises<'a> {
    manifest: &'a Manifest,
    links: Vec<History>,
}

impl<'a> Promises<'a> {
    pub(super) fn new(manifest: &'a Manifest) -> Self {
        Self { manifest, links: vec![History::default(); manifest.sensors.len()] }
    }

    pub(super) fn check(&mut self, slot: u64, rows: &[Row], missed: &[bool]) -> Check {
        let manifest = self.manifest;
        let delay = manifest.feedback_delay_slots as u64;
        let mut covered = vec![false; rows.len()];
        for (link, (row, history)) in rows.iter().zip(&mut self.links).enumerate() {
            let sensor = &manifest.sensors[link];
            let Some(terms) = &sensor.terms else { continue };
            let clear = history.last_fault.map_or(u64::MAX, |fault| slot - fault - 1);
            let solvent = row.owed_cells <= terms.cells as i64;
            let round = sensor.update_cells.div_ceil(terms.cells) as u64;
            let must_be_solvent = slot == 0
                || (history.last_anchor == Some(slot - 1) && clear > 0)
                || clear >= delay - 1 + round;
            require(
                row,
                solvent || !must_be_solvent,
                "owed_cells is more than the theorem allows",
            )?;
            if solvent && clear >= delay - 1 {
                history.last_anchor = Some(slot);
            }

            let sure = if row.rate <= terms.rate { row.sent_cells() } else { 0 };
            let unpaid = sure < row.owed_cells.min(terms.cells as i64);
            // The controller hears of a lapse, and of its end, a feedback delay later.
            let lapsed = history.last_uncovered.is_some_and(|last| last + delay >= slot);
            let excused = lapsed || row.status == LoggedStatus::Skipped;
            require(row, !unpaid || excused, "the link was not asked for the cells that it owed")?;
            let delivered = row.delivered == sure && is_timely(manifest, slot, link, row);
            if unpaid || (sure > 0 && !delivered) {
                history.last_fault = Some(slot);
            }

            let outage_end =
                history.last_anchor.map(|anchor| anchor.saturating_add(terms.outage_slots as u64));
            if history.last_fault < outage_end {
                terms.keeps.iter().for_each(|&item| covered[item] = true);
            } else {
                history.last_uncovered = Some(slot);
            }
        }
        for ((row, covered), missed) in rows.iter().zip(covered).zip(missed) {
            agree(row, "covered", row.covered.into(), u8::from(covered).into())?;
            require(
                row,
                !(covered && *missed),
                "it misses its deadline, which the theorem rules out",
            )?;
        }
        Ok(())
    }
}
