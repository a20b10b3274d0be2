//! The shield for coupled service: a dual active-set method after Goldfarb and Idnani.
//!
//! It starts from the constraints that bound the last answer. If a few [leaps](leap) do not end
//! the search, it takes in the most broken constraint until none is left. A constraint that cannot
//! be taken in yields a proof that the set is empty.
//!
//! The emergency action is the same problem with one more variable, the excess, whose cost is so
//! steep that it is minimised first and the distance only after it.

mod entry;
mod leap;
mod proof;

use nalgebra::DVector;

use super::Projection;
use super::working_set::{Link, WorkingSet};
use crate::scheduler::safe_set::FEASIBILITY_TOLERANCE;
use crate::scheduler::{SafeSet, Service};
use entry::Entry;
pub(super) use proof::proven_shortfall;

/// A constraint that is short by no more than this is left alone.
const NEGLIGIBLE: f64 = 3e-14;
/// The rounding error that steps may leave in the shares: this, and more after long ones.
const DRIFT: f64 = 1e-9;
/// The held constraints are corrected until they are met to within this.
const RESIDUAL: f64 = 1e-14;
/// Each correction gains digits, unless the factorisation is spoilt.
const MOST_CORRECTIONS: usize = 8;
/// A multiplier counts as negative once it moves the shares by more than this.
const NEGATIVE: f64 = -1e-11;
/// The penalty makes the multipliers large, and their rounding error with them.
const NEGATIVE_IN_EMERGENCY: f64 = -1e-14 * PENALTY;
/// Squared sines between a constraint and the held ones. Under the first it depends on them;
/// under the second it is left out of a warm start; under the third, digits have been lost.
const DEPENDENT: f64 = 1e-14;
const POOR_START: f64 = 1e-8;
const SHALLOW: f64 = 1e-6;
/// The bound on the steps of one solve, for each share and each row.
const STEPS_PER_CONSTRAINT: usize = 20;

/// The cost of a unit of excess. A finite penalty is exact unless the least excess can be traded
/// for distance at a better rate, and then it is missed by at most about 1 / PENALTY.
const PENALTY: f64 = 1e6;
/// Rounding can leave a one-point set empty. The thresholds are then lowered by what is proven
/// necessary and this much more.
const RELIEF_STEP: f64 = FEASIBILITY_TOLERANCE / 20.0;

#[derive(Debug, Clone, Copy)]
enum Constraint {
    Row { matrix: usize, item: usize },
    Limit { link: usize, side: f64 },
}

#[derive(Debug)]
pub(super) struct ActiveSet {
    pub(super) held: WorkingSet,
    relief: f64,
    /// θ less the relief.
    targets: Vec<f64>,
    /// What the shares sum to: 1, or as near as the limits allow.
    total: f64,
    /// How fast each held multiplier falls as the entering one rises.
    rates: DVector<f64>,
    scratch: DVector<f64>,
    corners: Vec<f64>,
    /// A shortfall under this may be rounding error, so the shares are corrected before it is believed.
    drift: f64,
    steps_left: usize,
    /// Empty sets come in runs, and leaps are wasted on them.
    was_empty: bool,
}

impl ActiveSet {
    pub(super) fn new(sensors: usize) -> Self {
        Self {
            held: WorkingSet::new(sensors),
            targets: Vec::with_capacity(sensors),
            relief: 0.0,
            total: 1.0,
            rates: DVector::zeros(sensors + 1),
            scratch: DVector::zeros(sensors + 1),
            corners: Vec::with_capacity(2 * sensors),
            drift: DRIFT,
            steps_left: 0,
            was_empty: false,
        }
    }

    /// Makes room for `set` now, so that a later solve need not.
    pub(super) fn reserve(&mut self, set: &SafeSet) {
        self.targets.clear();
        self.targets.reserve(set.thresholds.len());
    }

    /// As [`solve`](Self::solve), with a second try from nothing on a slightly wider set. That breaks
    /// the ties that rounding can cycle on.
    pub(super) fn solve_or_retry(
        &mut self,
        set: &SafeSet,
        proposal: &[f64],
        action: &mut [f64],
    ) -> Projection {
        match self.solve(set, 0.0, proposal, action) {
            Projection::GaveUp => {
                self.held.forget();
                self.solve(set, 4.0 * RELIEF_STEP, proposal, action)
            }
            outcome => outcome,
        }
    }

    /// Projects `proposal` onto `set`, with every threshold lowered by `relief`. With gives, it
    /// minimises the excess first.
    pub(super) fn solve(
        &mut self,
        set: &SafeSet,
        relief: f64,
        proposal: &[f64],
        action: &mut [f64],
    ) -> Projection {
        let Some(total) = set.reachable_total() else { return Projection::Empty };
        self.total = total;
        self.held.adopt(set);
        self.held.refactor(set.services, POOR_START);
        let hopeful = relief == 0.0 && !self.is_emergency() && !self.was_empty;
        let leapt = if hopeful { self.leap(set, proposal, action) } else { None };
        let outcome = leapt.unwrap_or_else(|| self.step_by_step(set, relief, proposal, action));
        self.was_empty = outcome == Projection::Empty;
        outcome
    }

    #[inline(never)]
    fn step_by_step(
        &mut self,
        set: &SafeSet,
        relief: f64,
        proposal: &[f64],
        action: &mut [f64],
    ) -> Projection {
        self.steps_left = STEPS_PER_CONSTRAINT * (proposal.len() + set.thresholds.len());
        self.relieve(set, relief);
        if let Err(outcome) = self.iterate(set, proposal) {
            return outcome;
        }
        for (share, link) in action.iter_mut().zip(&self.held.links) {
            *share = if link.share < link.lower { link.lower } else { link.share };
        }
        let mut thresholds = set.thresholds;
        if self.is_emergency() {
            let excess = self.held.excess.max(0.0);
            for (target, give) in self.targets.iter_mut().zip(self.held.gives.iter().cycle()) {
                *target -= give * excess;
            }
            thresholds = &self.targets;
        }
        let checked = SafeSet { thresholds, ..*set }.violation(action) <= FEASIBILITY_TOLERANCE;
        if checked { Projection::Solved } else { Projection::GaveUp }
    }

    fn is_emergency(&self) -> bool {
        self.held.gives[0] != 0.0
    }

    fn iterate(&mut self, set: &SafeSet, proposal: &[f64]) -> Result<(), Projection> {
        let services = set.services;
        loop {
            self.restart(proposal);
            self.settle(services, proposal)?;
            let mut settled = true;
            loop {
                let (constraint, short) = self.most_broken(services);
                if short <= if settled { NEGLIGIBLE } else { self.drift } {
                    if settled || (!self.settle(services, proposal)? && short <= NEGLIGIBLE) {
                        if self.held.is_balanced(services, proposal) {
                            return Ok(());
                        }
                        self.take_step()?;
                        break;
                    }
                    settled = true;
                    continue;
                }
                settled = false;
                match self.enter(services, constraint, short)? {
                    Entry::Held => continue,
                    Entry::Shallow => self.held.refactor(services, DEPENDENT),
                    Entry::Contradiction => self.give_way(set, constraint)?,
                }
                break;
            }
        }
    }

    fn take_step(&mut self) -> Result<(), Projection> {
        self.steps_left = self.steps_left.checked_sub(1).ok_or(Projection::GaveUp)?;
        Ok(())
    }

    fn relieve(&mut self, set: &SafeSet, relief: f64) {
        self.relief = relief;
        self.targets.clear();
        self.targets.extend(set.thresholds.iter().map(|least| least - relief));
    }

    /// Zeroes the multipliers, and with them the rounding error that they have gathered.
    fn restart(&mut self, proposal: &[f64]) {
        self.held.excess = if self.is_emergency() { -PENALTY } else { 0.0 };
        self.held.rows.iter_mut().for_each(|row| row.multiplier = 0.0);
        for (link, &share) in self.held.links.iter_mut().zip(proposal) {
            link.pull = share;
            link.share = if link.side == 0.0 { share } else { link.share };
        }
    }

    /// Meets the held constraints exactly, and lets go of those that pull the wrong way. Returns
    /// whether anything moved.
    fn settle(&mut self, services: &[Service], proposal: &[f64]) -> Result<bool, Projection> {
        self.drift = DRIFT;
        let (mut moved, mut corrections) = (false, 0);
        loop {
            let corrected = self.correct(services);
            let released = self.release_negative(services);
            if !corrected && !released {
                return Ok(moved);
            }
            (moved, corrections) = (true, if released { 0 } else { corrections + 1 });
            self.take_step()?;
            if corrections == MOST_CORRECTIONS {
                self.held.refactor(services, DEPENDENT);
                self.restart(proposal);
            } else if corrections == 2 * MOST_CORRECTIONS {
                return Err(Projection::GaveUp);
            }
        }
    }

    /// One Newton step onto the held constraints, unless they are met already.
    fn correct(&mut self, services: &[Service]) -> bool {
        let WorkingSet { links, rows, factor, column, excess, .. } = &mut self.held;
        let column = &mut column.as_mut_slice()[..=rows.len()];
        let add = |(sum, length), link: &Link| (sum + link.share, length + link.share.abs());
        let (sum, length) = links.iter().fold((0.0, 0.0), add);
        // On the way the shares can be far larger than at the end, and so can their rounding error.
        let tolerance = RESIDUAL * length;
        column[0] = self.total - sum;
        let mut unmet = column[0].abs() > tolerance + f64::EPSILON * length * links.len() as f64;
        for (residual, row) in column[1..].iter_mut().zip(rows.iter()) {
            let served = row.give * *excess + row.times(services, |at| links[at].share);
            *residual = self.targets[row.index(links.len())] - served;
            let scale = if row.size < 1.0 || length > 2.0 { row.size } else { 1.0 };
            unmet |= residual.abs()
                > tolerance * scale + RESIDUAL * (served.abs() + (row.give * *excess).abs()) / 8.0;
        }
        if unmet {
            factor.forward(column);
            factor.backward(column);
            links.iter_mut().for_each(|link| link.shift(column[0]));
            for (row, change) in rows.iter_mut().zip(&column[1..]) {
                row.multiplier += change;
                *excess += change * row.give;
                row.entries(services).for_each(|(at, value)| links[at].shift(change * value));
            }
        }
        unmet
    }

    fn release_negative(&mut self, services: &[Service]) -> bool {
        let negative = if self.is_emergency() { NEGATIVE_IN_EMERGENCY } else { NEGATIVE };
        let (held, mut released) = (&mut self.held, false);
        for link in 0..held.links.len() {
            if held.links[link].multiplier() < negative && held.links[link].can_move() {
                held.switch_link(services, link, 0.0);
                released = true;
            }
        }
        for position in (0..held.rows.len()).rev() {
            if held.rows[position].multiplier * held.rows[position].size < negative {
                held.release_row(services, position);
                released = true;
            }
        }
        released
    }

    fn most_broken(&self, services: &[Service]) -> (Constraint, f64) {
        let links = &self.held.links[..];
        let (mut worst, mut most) = (Constraint::Limit { link: 0, side: 1.0 }, 0.0);
        for (index, link) in links.iter().enumerate() {
            let (under, over) = (link.lower - link.share, link.share - link.upper);
            if under > most {
                (worst, most) = (Constraint::Limit { link: index, side: 1.0 }, under);
            } else if over > most {
                (worst, most) = (Constraint::Limit { link: index, side: -1.0 }, over);
            }
        }
        for (matrix, service) in services.iter().enumerate() {
            let targets = &self.targets[matrix * links.len()..][..links.len()];
            for (item, &target) in targets.iter().enumerate().filter(|row| *row.1 > 0.0) {
                let relieved = target - self.held.gives[item] * self.held.excess;
                let short = relieved - service.dot(item, |link| links[link].share);
                if short > most {
                    (worst, most) = (Constraint::Row { matrix, item }, short);
                }
            }
        }
        (worst, most)
    }
}
