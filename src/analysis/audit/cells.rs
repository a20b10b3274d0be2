//! The audit of what was on the air: grants, cells, executed shares and measured ages.

use super::{Check, agree, require};
use crate::record::Manifest;
use crate::record::read::{LoggedStatus, Row};

pub(super) struct Cells<'a> {
    manifest: &'a Manifest,
    /// The sample time of each cell of each item.
    times: Vec<Vec<i64>>,
    missed: Vec<bool>,
}

impl<'a> Cells<'a> {
    pub(super) fn new(manifest: &'a Manifest) -> Self {
        let times = manifest
            .sensors
            .iter()
            .map(|sensor| vec![sensor.first_sample_time; sensor.update_cells]);
        Self { manifest, times: times.collect(), missed: vec![false; manifest.sensors.len()] }
    }

    /// Checks slot number `slot`, and returns which sensors missed their deadlines in it.
    pub(super) fn check(&mut self, slot: u64, rows: &[Row]) -> Result<&[bool], String> {
        let manifest = self.manifest;
        let slot_end = (slot as i64 + 1) * manifest.slot_samples as i64;
        let mut arrivals = Vec::new();
        for (link, row) in rows.iter().enumerate() {
            self.check_shape(slot, link, row, &rows[0])?;
            let delivered = self.indices(link, row, &row.delivered_cells)?;
            let lost = self.indices(link, row, &row.lost_cells)?;
            agree(row, "delivered", row.delivered as f64, delivered.len() as f64)?;
            agree(row, "cells", row.sent_cells() as f64, (delivered.len() + lost.len()) as f64)?;
            agree(
                row,
                "sent_cells",
                row.sent_cells() as f64,
                (row.cells as f64 * row.rate).floor(),
            )?;
            let end_ms = 1e3 * slot_end as f64 / manifest.sample_rate;
            agree(row, "time_ms", row.time_ms.unwrap_or(end_ms), end_ms)?;
            let heard = row.sent == 1 && row.arrival_error_samples.is_some();
            require(
                row,
                delivered.is_empty() || heard,
                "cells arrived with no burst sent, or no pilot heard",
            )?;
            let timely =
                row.sample_time.is_none_or(|time| !delivered.is_empty() && time <= slot_end);
            require(row, timely, "sample_time is in the future, or came with no cell")?;
            agree(row, "executed_share", row.executed_share, self.executed_share(slot, link, row))?;
            arrivals.extend(row.sample_time.map(|time| (link, time, delivered)));
        }
        let granted: i64 = rows.iter().map(|row| row.cells).sum();
        let due = if rows[0].status == LoggedStatus::Skipped { 0 } else { manifest.cells as i64 };
        require(
            &rows[0],
            granted == due,
            format_args!("the slot's grants sum to {granted}, not {due}"),
        )?;

        for (link, time, indices) in arrivals {
            for &item in manifest.sensors[link].refreshes.iter().chain([&link]) {
                for &index in &indices {
                    self.times[item][index] = self.times[item][index].max(time);
                }
            }
        }
        for (item, row) in rows.iter().enumerate() {
            let age_samples = slot_end as f64 - self.stalest(item) as f64;
            agree(
                row,
                "measured_age_ms",
                row.measured_age_ms,
                1e3 * age_samples / manifest.sample_rate,
            )?;
            self.missed[item] = age_samples
                > manifest.sensors[item].deadline_ms * manifest.sample_rate / 1e3 + 1e-6;
            let miss = u8::from(self.missed[item]);
            agree(row, "miss", row.miss.unwrap_or(miss).into(), miss.into())?;
        }
        Ok(&self.missed)
    }

    fn check_shape(&self, slot: u64, link: usize, row: &Row, first: &Row) -> Check {
        let name = &self.manifest.sensors[link].name;
        let in_place = row.slot == slot && row.sensor == *name;
        require(
            row,
            in_place,
            format_args!("the row of slot {slot}, sensor {name} should be here"),
        )?;
        let alike =
            (row.status, row.late, row.epsilon) == (first.status, first.late, first.epsilon);
        require(row, alike, "status, late or epsilon differs from the slot's first row")?;
        require(
            row,
            row.late.max(row.sent).max(row.observed) <= 1,
            "late, sent and observed must be 0 or 1",
        )?;
        require(
            row,
            row.late == 1 || row.status != LoggedStatus::Skipped,
            "the slot was skipped, but is not late",
        )?;
        let rungs = [0.125, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 4.5];
        require(row, rungs.contains(&row.rate), "rate is not one of the modem's")?;
        require(row, (0.0..=1.0).contains(&row.service_lower), "service_lower is no probability")
    }

    fn indices(&self, link: usize, row: &Row, list: &str) -> Result<Vec<usize>, String> {
        let size = self.manifest.sensors[link].update_cells;
        let parsed: Option<Vec<usize>> = list
            .split_whitespace()
            .map(|index| index.parse().ok().filter(|index| *index < size))
            .collect();
        require(row, parsed.is_some(), format_args!("`{list}` is not a list of its {size} cells"))?;
        Ok(parsed.unwrap_or_default())
    }

    fn stalest(&self, item: usize) -> i64 {
        self.times[item].iter().copied().min().unwrap_or(0)
    }

    /// The airtime inside the planned window; none for a burst that was not sent, or had no news
    /// though the model either planned on none or on newer data.
    fn executed_share(&self, slot: u64, link: usize, row: &Row) -> f64 {
        let mut carried = self.manifest.sensors[link].refreshes.iter().chain([&link]);
        let news =
            carried.any(|&item| row.sample_time.is_some_and(|time| time > self.stalest(item)));
        let as_planned = row.service_lower > 0.0 && is_timely(self.manifest, slot, link, row);
        if row.sent == 0 || (row.delivered > 0 && !news && !as_planned) {
            return 0.0;
        }
        let cell = self.manifest.cell_samples as f64;
        let outside = (row.arrival_error_samples.unwrap_or(0) as f64).abs();
        (row.cells as f64 * cell - outside).max(0.0) / (self.manifest.cells as f64 * cell)
    }
}

/// Whether the data in `row` is as new as its sensor's sampling promises.
pub(super) fn is_timely(manifest: &Manifest, slot: u64, link: usize, row: &Row) -> bool {
    let start = slot as i64 * manifest.slot_samples as i64;
    let oldest = manifest.sensors[link].oldest_samples;
    row.sample_time.zip(oldest).is_some_and(|(time, oldest)| time >= start - oldest)
}
