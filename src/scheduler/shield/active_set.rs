//! The shield for coupled service: a dual active-set method after Goldfarb and Idnani.
//!
//! It starts from the constraints that bound the last answer, and then takes in the most broken
//! one until none is left. A constraint that cannot be taken in yields a proof of how far the
//! thresholds must fall before the set has a point. The projection stops there if that is more
//! than rounding error. The emergency action lowers the thresholds that far and carries on.

use nalgebra::DVector;

use super::Projection;
use super::working_set::{Link, Row, WorkingSet};
use crate::scheduler::safe_set::FEASIBILITY_TOLERANCE;
use crate::scheduler::{SafeSet, Service};

/// A constraint that is short by no more than this is left alone.
const NEGLIGIBLE: f64 = 3e-14;
/// A shortfall under this may be drift, so the shares are corrected before it is believed.
const DRIFT: f64 = 1e-9;
/// The held constraints are corrected until they are met to within this.
const RESIDUAL: f64 = 1e-14;
/// Each correction gains digits, unless the factorisation is spoilt.
const MOST_CORRECTIONS: usize = 8;
/// A multiplier counts as negative once it moves the shares by more than this.
const NEGATIVE: f64 = -1e-11;
/// Squared sines between a constraint and the held ones. Under the first it depends on them;
/// under the second it is left out of a warm start; under the third, digits have been lost.
const DEPENDENT: f64 = 1e-14;
const POOR_START: f64 = 1e-8;
const SHALLOW: f64 = 1e-6;
/// A multiplier's rate of change under this part of the largest is rounding error.
const NOISE: f64 = 1e-11;
/// The bound on the steps of one solve, for each share and each row.
const STEPS_PER_CONSTRAINT: usize = 20;

/// How the thresholds may fall: each by `amount`, divided by its item's age if there are ages.
#[derive(Debug, Clone, Copy)]
pub(super) struct Relief<'a> {
    pub(super) ages: Option<&'a [f64]>,
    pub(super) amount: f64,
    /// Added to a proven amount, so that rounding does not leave the set empty.
    pub(super) widening: f64,
    /// A set that is proven to need more than this is empty.
    pub(super) most: f64,
}

impl Relief<'_> {
    /// Only as much as a one-point set may need against rounding error.
    pub(super) const ROUNDING: Self = Self {
        ages: None,
        amount: 0.0,
        widening: FEASIBILITY_TOLERANCE / 20.0,
        most: FEASIBILITY_TOLERANCE / 2.0,
    };

    fn weight(&self, item: usize) -> f64 {
        self.ages.map_or(1.0, |ages| 1.0 / ages[item])
    }
}

#[derive(Debug, Clone, Copy)]
enum Constraint {
    Row { matrix: usize, item: usize },
    Limit { link: usize, side: f64 },
}

/// The held constraint whose multiplier reaches zero first.
enum Blocker {
    Row(usize),
    Link(usize),
}

enum Entry {
    Held,
    /// Held, but the factorisation must be made again.
    Shallow,
    /// It contradicts the held constraints, in the proportions left in `rates`.
    Contradiction,
}

#[derive(Debug)]
pub(super) struct ActiveSet {
    pub(super) held: WorkingSet,
    /// θ after relief.
    targets: Vec<f64>,
    /// What the shares sum to: 1, or as near as the limits allow.
    total: f64,
    /// How fast each held multiplier falls as the entering one rises.
    rates: DVector<f64>,
    scratch: DVector<f64>,
    steps_left: usize,
}

impl ActiveSet {
    pub(super) fn new(sensors: usize) -> Self {
        Self {
            held: WorkingSet::new(sensors),
            targets: Vec::with_capacity(sensors),
            total: 1.0,
            rates: DVector::zeros(sensors + 1),
            scratch: DVector::zeros(sensors + 1),
            steps_left: 0,
        }
    }

    /// Projects `proposal` onto `set`, relieved as little as it needs.
    pub(super) fn solve(
        &mut self,
        set: &SafeSet,
        mut relief: Relief,
        proposal: &[f64],
        action: &mut [f64],
    ) -> Projection {
        let Some(total) = set.reachable_total() else { return Projection::Empty };
        self.total = total;
        self.steps_left = STEPS_PER_CONSTRAINT * (proposal.len() + set.thresholds.len());
        self.relieve(set, &relief);
        self.held.adopt(set, &self.targets);
        self.held.refactor(set.services, POOR_START);
        if let Err(outcome) = self.iterate(set, &mut relief, proposal) {
            return outcome;
        }
        for (share, link) in action.iter_mut().zip(&self.held.links) {
            *share = if link.share < link.lower { link.lower } else { link.share };
        }
        let thresholds = if relief.ages.is_some() { &self.targets } else { set.thresholds };
        let checked = SafeSet { thresholds, ..*set }.violation(action) <= FEASIBILITY_TOLERANCE;
        if checked { Projection::Solved } else { Projection::GaveUp }
    }

    fn iterate(
        &mut self,
        set: &SafeSet,
        relief: &mut Relief,
        proposal: &[f64],
    ) -> Result<(), Projection> {
        let services = set.services;
        loop {
            self.restart(proposal);
            self.settle(services, proposal)?;
            let mut settled = true;
            loop {
                let (constraint, short) = self.most_broken(services);
                if short <= if settled { NEGLIGIBLE } else { DRIFT } {
                    if settled || (!self.settle(services, proposal)? && short <= NEGLIGIBLE) {
                        return Ok(());
                    }
                    settled = true;
                    continue;
                }
                settled = false;
                match self.enter(services, constraint, short)? {
                    Entry::Held => continue,
                    Entry::Shallow => self.held.refactor(services, DEPENDENT),
                    Entry::Contradiction => self.give_way(set, relief, constraint)?,
                }
                break;
            }
        }
    }

    fn take_step(&mut self) -> Result<(), Projection> {
        self.steps_left = self.steps_left.checked_sub(1).ok_or(Projection::GaveUp)?;
        Ok(())
    }

    fn relieve(&mut self, set: &SafeSet, relief: &Relief) {
        self.targets.clear();
        self.targets.extend(set.thresholds.iter().copied());
        if relief.amount > 0.0 {
            for (target, item) in self.targets.iter_mut().zip((0..set.sensors()).cycle()) {
                *target -= relief.amount * relief.weight(item);
            }
        }
    }

    /// Zeroes the multipliers, and with them the rounding error that they have gathered.
    fn restart(&mut self, proposal: &[f64]) {
        self.held.rows.iter_mut().for_each(|row| row.multiplier = 0.0);
        for (link, &share) in self.held.links.iter_mut().zip(proposal) {
            link.pull = share;
            link.share = if link.side == 0.0 { share } else { link.share };
        }
    }

    /// Meets the held constraints exactly, and lets go of those that pull the wrong way. Returns
    /// whether anything moved.
    fn settle(&mut self, services: &[Service], proposal: &[f64]) -> Result<bool, Projection> {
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
        let WorkingSet { links, rows, factor, column, .. } = &mut self.held;
        let column = &mut column.as_mut_slice()[..=rows.len()];
        let add = |(sum, length), link: &Link| (sum + link.share, length + link.share.abs());
        let (sum, length) = links.iter().fold((0.0, 0.0), add);
        // On the way the shares can be far larger than at the end, and so can their rounding error.
        let tolerance = RESIDUAL * length;
        column[0] = self.total - sum;
        let mut unmet = column[0].abs() > tolerance;
        for (residual, row) in column[1..].iter_mut().zip(rows.iter()) {
            let served: f64 = row.entries(services).map(|(at, v)| v * links[at].share).sum();
            *residual = self.targets[row.index(links.len())] - served;
            let scale = if row.size < 1.0 || length > 2.0 { row.size } else { served.max(1.0) };
            unmet |= residual.abs() > tolerance * scale;
        }
        if unmet {
            factor.forward(column);
            factor.backward(column);
            links.iter_mut().for_each(|link| link.shift(column[0]));
            for (row, change) in rows.iter_mut().zip(&column[1..]) {
                row.multiplier += change;
                row.entries(services).for_each(|(at, value)| links[at].shift(change * value));
            }
        }
        unmet
    }

    fn release_negative(&mut self, services: &[Service]) -> bool {
        let (held, mut released) = (&mut self.held, false);
        for link in 0..held.links.len() {
            if held.links[link].multiplier() < NEGATIVE && held.links[link].can_move() {
                held.switch_link(services, link, 0.0);
                released = true;
            }
        }
        for position in (0..held.rows.len()).rev() {
            if held.rows[position].multiplier * held.rows[position].size < NEGATIVE {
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
                let short = target - service.dot(item, |link| links[link].share);
                if short > most {
                    (worst, most) = (Constraint::Row { matrix, item }, short);
                }
            }
        }
        (worst, most)
    }

    /// Raises the multiplier of a constraint that is `short`, until the constraint is met.
    fn enter(
        &mut self,
        services: &[Service],
        constraint: Constraint,
        mut short: f64,
    ) -> Result<Entry, Projection> {
        let mut multiplier = 0.0;
        loop {
            self.take_step()?;
            let (curvature, square, size) = self.find_direction(services, constraint);
            let independent = curvature > DEPENDENT * square + f64::MIN_POSITIVE
                && self.held.rows.len() + 1 < self.held.free_links;
            let full = if independent { short / curvature } else { f64::INFINITY };
            let (step, blocker) = self.first_blocker(full, square);
            if step == f64::INFINITY {
                return Ok(Entry::Contradiction);
            }
            let held = &mut self.held;
            held.links.iter_mut().for_each(|link| link.shift(step * link.slope));
            for (row, rate) in held.rows.iter_mut().zip(&self.rates.as_slice()[1..]) {
                row.multiplier -= step * rate;
            }
            multiplier += step;
            short -= step * curvature;
            match (blocker, constraint) {
                (Some(Blocker::Row(position)), _) => held.release_row(services, position),
                (Some(Blocker::Link(link)), _) => _ = held.switch_link(services, link, 0.0),
                (None, Constraint::Row { matrix, item }) => {
                    held.factor.push(&held.column.as_slice()[..=held.rows.len()], curvature);
                    held.rows.push(Row { matrix, item, multiplier, size });
                    return Ok(Entry::Held);
                }
                (None, Constraint::Limit { link, side }) => {
                    held.links[link].pull -= side * multiplier;
                    let sound = held.switch_link(services, link, side) && curvature > SHALLOW;
                    return Ok(if sound { Entry::Held } else { Entry::Shallow });
                }
            }
        }
    }

    /// Sets the slopes to the part of the constraint's normal that leaves the held ones alone.
    /// Returns their squared length, the normal's, and the sum of the normal's entries.
    fn find_direction(&mut self, services: &[Service], constraint: Constraint) -> (f64, f64, f64) {
        let held = &mut self.held;
        held.links.iter_mut().for_each(|link| link.slope = 0.0);
        let (mut square, mut size) = (0.0, 0.0);
        let mut place = |(at, value): (usize, f64)| {
            held.links[at].slope = value;
            square += value * value * held.links[at].free;
            size += value;
        };
        match constraint {
            Constraint::Row { matrix, item } => services[matrix].entries(item).for_each(place),
            Constraint::Limit { link, side } => place((link, side)),
        }
        held.forward_slopes(services);
        let rates = &mut self.rates.as_mut_slice()[..=held.rows.len()];
        rates.copy_from_slice(&held.column.as_slice()[..rates.len()]);
        held.factor.backward(rates);
        let mut curvature = held.deflect(services, rates);
        if curvature < SHALLOW * square && curvature > DEPENDENT * DEPENDENT * square {
            curvature = held.deflect_again(services, rates, self.scratch.as_mut_slice());
        }
        (curvature, square, size)
    }

    /// The longest step, up to `step`, that leaves no multiplier negative.
    fn first_blocker(&self, mut step: f64, square: f64) -> (f64, Option<Blocker>) {
        let rows = self.held.rows.iter().zip(&self.rates.as_slice()[1..]);
        let scale = |(row, rate): (&Row, &f64)| (rate * row.size).abs();
        let noise = match step {
            f64::INFINITY => NOISE * rows.clone().map(scale).fold(square.sqrt(), f64::max),
            _ => 0.0,
        };
        let mut blocker = None;
        for (position, (row, &rate)) in rows.enumerate() {
            if rate * row.size > noise && row.multiplier < step * rate {
                (step, blocker) = (row.multiplier.max(0.0) / rate, Some(Blocker::Row(position)));
            }
        }
        for (index, link) in self.held.links.iter().enumerate() {
            let rate = link.side * link.slope;
            if rate > noise && link.multiplier() < step * rate && link.can_move() {
                (step, blocker) = (link.multiplier().max(0.0) / rate, Some(Blocker::Link(index)));
            }
        }
        (step, blocker)
    }

    /// Lowers the thresholds by what a contradiction proves, or finds the set empty.
    ///
    /// The proof is a weighted sum of rows that no shares can meet. It is checked on the problem's
    /// own numbers, so it holds however inexact the weights are.
    fn give_way(
        &mut self,
        set: &SafeSet,
        relief: &mut Relief,
        entering: Constraint,
    ) -> Result<(), Projection> {
        let (links, rates) = (&mut self.held.links, self.rates.as_slice());
        let entering = match entering {
            Constraint::Row { matrix, item } => Some((Row::new(matrix, item), 1.0)),
            Constraint::Limit { .. } => None,
        };
        let held = self.held.rows.iter().zip(&rates[1..]).map(|(row, rate)| (*row, -rate));
        links.iter_mut().for_each(|link| link.slope = -rates[0]);
        let (mut gap, mut give) = (-rates[0] * self.total, 0.0);
        for (row, weight) in held.chain(entering).filter(|row| row.1 > 0.0) {
            gap += weight * set.thresholds[row.index(links.len())];
            give += weight * relief.weight(row.item);
            row.entries(set.services).for_each(|(at, value)| links[at].slope += weight * value);
        }
        for link in links {
            gap -= link.slope * if link.slope > 0.0 { link.upper.min(1.0) } else { link.lower };
        }
        let needed = if give > 0.0 { gap / give } else { 0.0 };
        if needed > relief.most {
            return Err(Projection::Empty);
        }
        if needed <= relief.amount {
            relief.widening *= 2.0;
        }
        relief.amount = relief.amount.max(needed) + relief.widening;
        if relief.amount > 1.9 * relief.most {
            return Err(Projection::GaveUp);
        }
        self.relieve(set, relief);
        Ok(())
    }
}
