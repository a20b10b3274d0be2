//! The audit of the model: planned and settled ages, margins, safe sets and the theorem.

use std::collections::VecDeque;

use super::{Check, TOLERANCE, agree, require};
use crate::record::Manifest;
use crate::record::read::{LoggedStatus, Row};

/// What the model made of one slot.
pub(super) struct Settled {
    /// The ages at its end.
    pub(super) ages: Vec<f64>,
    pub(super) perturbed: bool,
    /// Whether the paper's theorem applied.
    pub(super) covered: bool,
}

/// What a later decision needs of an earlier slot.
struct Past {
    ages_before: Vec<f64>,
    /// Each item's refresh under the worst execution that ε allows.
    worst_refresh: Vec<f64>,
    /// Whether a burst of it may have been known to be unsent while it was in flight. The log does
    /// not say when that became known, so planned ages after it can only be bounded.
    doubtful: bool,
    perturbed: bool,
}

pub(super) struct Model<'a> {
    manifest: &'a Manifest,
    /// The links that carry each item.
    carriers: Vec<Vec<usize>>,
    ages: Vec<f64>,
    /// The slots that were in flight when the next one was decided.
    in_flight: VecDeque<Past>,
    /// Whether each slot was late whose beacon granted a slot still to come.
    late_beacons: VecDeque<bool>,
}

fn aged(age: f64, refresh: f64) -> f64 {
    age + 1.0 - age * refresh.clamp(0.0, 1.0)
}

impl<'a> Model<'a> {
    pub(super) fn new(manifest: &'a Manifest) -> Self {
        let links = 0..manifest.sensors.len();
        let carriers_of = |item: usize| {
            let carries =
                |link: &usize| *link == item || manifest.sensors[*link].refreshes.contains(&item);
            links.clone().filter(carries).collect()
        };
        Self {
            manifest,
            carriers: links.clone().map(carriers_of).collect(),
            ages: vec![1.0; links.len()],
            in_flight: VecDeque::new(),
            // The warm-up's beacons are not logged.
            late_beacons: vec![true; manifest.grant_ahead_slots].into(),
        }
    }

    /// The refresh of `item` when each link sends `cells(row)`, repeats aside.
    fn refresh(&self, item: usize, rows: &[Row], cells: impl Fn(&Row) -> f64) -> f64 {
        let size = self.manifest.sensors[item].update_cells as f64;
        self.carriers[item]
            .iter()
            .map(|&link| rows[link].service_lower * cells(&rows[link]).min(size) / size)
            .sum()
    }

    /// ‖C row‖·ε: the most refresh that an execution error can take from `item`.
    fn exposure(&self, item: usize, rows: &[Row]) -> f64 {
        let service = |&link: &usize| rows[link].service_lower * rows[link].rate;
        let squares: f64 = self.carriers[item].iter().map(|link| service(link).powi(2)).sum();
        squares.sqrt() * rows[0].epsilon * self.manifest.cells as f64
            / self.manifest.sensors[item].update_cells as f64
    }

    pub(super) fn check(&mut self, rows: &[Row]) -> Result<Settled, String> {
        for (item, row) in rows.iter().enumerate() {
            agree(row, "model_age", row.model_age, self.ages[item])?;
            self.check_planned_age(item, row)?;
            agree(row, "margin", row.margin, row.planned_age * self.exposure(item, rows))?;
        }
        self.check_status(rows)?;

        let cells = self.manifest.cells as f64;
        let credited = rows.iter().filter(|row| self.manifest.can_perturb(row.service_lower));
        let stray: f64 =
            credited.map(|row| (row.executed_share - row.cells as f64 / cells).powi(2)).sum();
        let perturbed =
            rows[0].status == LoggedStatus::Skipped || stray.sqrt() > rows[0].epsilon + 1e-12;
        let promised = rows[0].status == LoggedStatus::Safe
            && !perturbed
            && self.in_flight.iter().all(|past| !past.perturbed);
        let items = 0..rows.len();
        let executed =
            |row: &Row| (row.executed_share * cells * row.rate).min(row.sent_cells() as f64);
        let after = |item| aged(self.ages[item], self.refresh(item, rows, executed));
        let ages: Vec<f64> = items.clone().map(after).collect();
        for ((row, sensor), age) in rows.iter().zip(&self.manifest.sensors).zip(&ages) {
            let kept = *age <= sensor.model_deadline_slots as f64 + TOLERANCE;
            require(
                row,
                kept || !promised,
                format_args!("the model age reaches {age}, which the theorem rules out"),
            )?;
        }

        self.late_beacons.push_back(rows[0].late == 1);
        let beacon_late = self.late_beacons.pop_front() == Some(true);
        let worst = |item| {
            self.refresh(item, rows, |row| row.sent_cells() as f64) - self.exposure(item, rows)
        };
        let past = Past {
            worst_refresh: items.map(worst).collect(),
            doubtful: beacon_late || rows[0].late == 1,
            perturbed,
            ages_before: std::mem::replace(&mut self.ages, ages.clone()),
        };
        self.in_flight.push_back(past);
        if self.in_flight.len() >= self.manifest.feedback_delay_slots {
            self.in_flight.pop_front();
        }
        Ok(Settled { ages, perturbed, covered: promised })
    }

    fn check_planned_age(&self, item: usize, row: &Row) -> Check {
        let settled = self.in_flight.front().map_or(self.ages[item], |past| past.ages_before[item]);
        let (least, most) =
            self.in_flight.iter().fold((settled, settled), |(least, most), past| {
                let refresh = past.worst_refresh[item];
                (aged(least, refresh), aged(most, if past.doubtful { 0.0 } else { refresh }))
            });
        agree(row, "planned_age", row.planned_age, row.planned_age.max(least).min(most))
    }

    fn check_status(&self, rows: &[Row]) -> Check {
        // How far `item` would end over its deadline, less its margin, if each link sent `cells`.
        let excess = |item: usize, cells: &dyn Fn(&Row) -> f64| {
            let (row, deadline) =
                (&rows[item], self.manifest.sensors[item].model_deadline_slots as f64);
            (aged(row.planned_age, self.refresh(item, rows, cells)) + row.margin - deadline)
                / row.planned_age
        };
        let granted = |item: usize| excess(item, &|row| row.sent_cells() as f64);
        let (first, items) = (&rows[0], 0..rows.len());
        if first.status != LoggedStatus::Skipped {
            let shielded = first.status != LoggedStatus::Unshielded;
            require(
                first,
                shielded == self.manifest.shield,
                "status does not fit the run's `shield` setting",
            )?;
            let proposed: f64 = rows.iter().map(|row| row.proposal.abs()).sum();
            agree(first, "the sum of the slot's proposals", proposed, 1.0)?;
        }
        match first.status {
            LoggedStatus::Safe => items.into_iter().try_for_each(|item| {
                require(
                    &rows[item],
                    granted(item) <= TOLERANCE,
                    "the slot is called safe, but its grant is outside the safe set",
                )
            }),
            LoggedStatus::Infeasible => {
                let short = items.clone().any(|item| granted(item) > 0.0);
                require(first, short, "the slot is called infeasible, but its grant is safe")?;
                // With independent sensors, the fewest places that each needs settle it.
                let fewest = |item: usize| {
                    let (row, terms) = (&rows[item], &self.manifest.sensors[item].terms);
                    let owed =
                        terms.as_ref().map_or(0, |terms| row.owed_cells.min(terms.cells as i64));
                    let cells = |places: usize| (places as f64 * row.rate).floor();
                    (0..=self.manifest.cells).find(|&places| {
                        cells(places) >= owed.min(row.sent_cells()) as f64
                            && excess(item, &|_| cells(places)) <= -TOLERANCE
                    })
                };
                let independent = self.carriers.iter().all(|carriers| carriers.len() == 1);
                let exists = independent
                    && items
                        .map(fewest)
                        .sum::<Option<usize>>()
                        .is_some_and(|cells| cells <= self.manifest.cells);
                require(first, !exists, "the slot is called infeasible, but a safe grant exists")
            }
            LoggedStatus::Unshielded | LoggedStatus::Skipped => Ok(()),
        }
    }
}
