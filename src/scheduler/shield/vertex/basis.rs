//! A vertex of the emergency's linear program: the constraints that meet there, and their algebra.
//!
//! The unknowns are the excess (position 0) and the free shares. The equations are the shares' sum
//! and the held rows. A share held at a limit is in neither list.

use std::hint::select_unpredictable;

use super::inverse::{Inverse, add_scaled};
use crate::scheduler::SafeSet;
use crate::scheduler::shield::factor::dot;
use crate::scheduler::shield::working_set::{Row, WorkingSet};

/// The position of a share that is held at a limit.
const HELD: usize = usize::MAX;
/// A row with no larger pivot than this depends on the rows before it.
const SINGULAR: f64 = 1e-9;
/// The excess is in every row, so a pivot on it fills the inverse, and is worth this much less.
const EXCESS_MERIT: f64 = 1e-3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Constraint {
    Sum,
    Row { matrix: usize, item: usize },
    Limit { link: usize, side: f64 },
}

/// The least excess t with C x + give·t ≥ θ, over the shares x in the simplex and their limits.
#[derive(Clone, Copy)]
pub(super) struct Program<'a> {
    pub(super) set: &'a SafeSet<'a>,
    pub(super) gives: &'a [f64],
}

#[derive(Debug)]
pub(super) struct Basis {
    inverse: Inverse,
    pub(super) equations: Vec<Constraint>,
    /// The link of each unknown. The excess counts as link N.
    unknowns: Vec<usize>,
    positions: Vec<usize>,
    /// While loading, what a pivot on each equation is worth: 0 once it has been replaced.
    merits: Vec<f64>,
    /// 1 for a share held at its lower limit, −1 at its upper, 0 for a free one.
    pub(super) sides: Vec<f64>,
    /// How much of each equation is in the normal that was last expressed.
    pub(super) rates: Vec<f64>,
    /// What those leave of it, in each share. The limits make that up.
    pub(super) remainder: Vec<f64>,
    /// The edge that was last followed, in each unknown.
    direction: Vec<f64>,
    /// The same in each share, and last in the excess.
    pub(super) edge: Vec<f64>,
}

impl Basis {
    pub(super) fn new(sensors: usize) -> Self {
        // An exchange may grow the inverse by one before it shrinks it.
        let most = sensors + 2;
        Self {
            inverse: Inverse::new(most),
            equations: Vec::with_capacity(most),
            unknowns: Vec::with_capacity(most),
            positions: vec![0; sensors + 1],
            merits: Vec::with_capacity(most),
            sides: vec![0.0; sensors],
            rates: Vec::with_capacity(most),
            remainder: vec![0.0; sensors],
            direction: Vec::with_capacity(most),
            edge: vec![0.0; sensors + 1],
        }
    }

    /// Starts from a vertex made of `held`: without its dependent rows, and with the free shares
    /// that its rows leave undecided held at their lower limits.
    pub(super) fn load(&mut self, program: Program, held: &WorkingSet) -> Option<()> {
        self.unknowns.clear();
        self.unknowns.push(self.sides.len());
        for (index, link) in held.links.iter().enumerate() {
            let unbounded = link.side < 0.0 && program.set.limits_of(index).1 >= 1.0;
            let free = link.side == 0.0 || unbounded;
            self.sides[index] = if free { 0.0 } else { link.side };
            self.positions[index] = if free { self.unknowns.len() } else { HELD };
            self.unknowns.extend(free.then_some(index));
        }
        // At first each unknown has an equation that fixes it. The rows and the sum replace those.
        self.inverse.set_identity(self.unknowns.len());
        self.equations.clear();
        self.equations
            .extend(self.unknowns.iter().map(|&link| Constraint::Limit { link, side: 1.0 }));
        self.merits.clear();
        self.merits.resize(self.unknowns.len(), 1.0);
        self.merits[0] = EXCESS_MERIT;
        let rows = held.rows.iter().filter(|row| row.matrix < program.set.services.len());
        for &Row { matrix, item, .. } in rows.take(self.unknowns.len() - 1) {
            self.admit(program, Constraint::Row { matrix, item });
        }
        // The excess has no limit to be held at, so this is the last chance to replace its equation.
        self.merits[0] /= EXCESS_MERIT * EXCESS_MERIT;
        if !self.admit(program, Constraint::Sum) || self.merits[0] != 0.0 {
            return None;
        }
        (0..self.equations.len()).rev().for_each(|place| self.drop_limit(place));
        Some(())
    }

    /// Replaces one of the first equations by `entering`, unless that depends on the others.
    #[inline]
    fn admit(&mut self, program: Program, entering: Constraint) -> bool {
        self.find_rates(program, entering);
        let (mut place, mut largest) = (0, 0.0);
        for (index, (rate, merit)) in self.rates.iter().zip(&self.merits).enumerate() {
            let pivot = rate.abs() * merit;
            place = select_unpredictable(pivot > largest, index, place);
            largest = if pivot > largest { pivot } else { largest };
        }
        let independent = largest > 0.0 && self.rates[place].abs() > SINGULAR;
        if independent {
            self.direction.clear();
            self.direction.extend(self.inverse.across(place));
            self.inverse.exchange(place, &self.rates, &self.direction);
            (self.equations[place], self.merits[place]) = (entering, 0.0);
        }
        independent
    }

    /// Moves `point`, the shares and then the excess, onto the vertex. A second call gains digits.
    pub(super) fn approach(&mut self, Program { set, gives }: Program, point: &mut [f64]) {
        let sensors = self.sides.len();
        for (link, (share, side)) in point.iter_mut().zip(&self.sides).enumerate() {
            let (lower, upper) = set.limits_of(link);
            *share = if *side == 0.0 {
                *share
            } else if *side > 0.0 {
                lower
            } else {
                upper
            };
        }
        self.direction.clear();
        self.direction.extend(self.equations.iter().map(|equation| match *equation {
            Constraint::Row { matrix, item } => {
                let served = set.services[matrix].dot(item, |link| point[link]);
                set.thresholds[matrix * sensors + item] - gives[item] * point[sensors] - served
            }
            _ => 1.0 - point[..sensors].iter().sum::<f64>(),
        }));
        for (position, &link) in self.unknowns.iter().enumerate() {
            point[link] += dot(self.inverse.line(position), &self.direction);
        }
    }

    /// Sets `rates` and `remainder` for the normal of `constraint`, or without one for the cost.
    pub(super) fn express(&mut self, program: Program, constraint: Option<Constraint>) {
        let services = program.set.services;
        if let Some(constraint) = constraint {
            self.find_rates(program, constraint);
        } else {
            self.rates.clear();
            self.rates.extend_from_slice(self.inverse.line(0));
        }
        let level = self.level();
        self.remainder.fill(-level);
        let mut add = |constraint: Constraint, weight: f64| match constraint {
            Constraint::Row { matrix, item } => (services[matrix].entries(item))
                .for_each(|(link, value)| self.remainder[link] += weight * value),
            Constraint::Limit { link, side } => self.remainder[link] += weight * side,
            Constraint::Sum => {}
        };
        self.equations.iter().zip(&self.rates).for_each(|(equation, rate)| add(*equation, -rate));
        constraint.into_iter().for_each(|constraint| add(constraint, 1.0));
    }

    /// The sum's entry in `rates`.
    pub(super) fn level(&self) -> f64 {
        self.place_of(Constraint::Sum).map_or(0.0, |place| self.rates[place])
    }

    fn place_of(&self, constraint: Constraint) -> Option<usize> {
        self.equations.iter().position(|equation| *equation == constraint)
    }

    #[inline]
    fn find_rates(&mut self, Program { set, gives }: Program, constraint: Constraint) {
        let Self { inverse, rates, positions, unknowns, .. } = self;
        rates.clear();
        rates.resize(unknowns.len(), 0.0);
        let mut add = |(link, value): (usize, f64)| {
            if positions[link] != HELD {
                add_scaled(rates, value, inverse.line(positions[link]));
            }
        };
        match constraint {
            Constraint::Sum => unknowns[1..].iter().for_each(|link| add((*link, 1.0))),
            Constraint::Row { matrix, item } => {
                add((gives.len(), gives[item]));
                set.services[matrix].entries(item).for_each(add);
            }
            Constraint::Limit { link, side } => add((link, side)),
        }
    }

    /// Sets `edge` to the move that leaves `leaving` by 1 and keeps to the other held constraints.
    pub(super) fn follow(&mut self, program: Program, leaving: Constraint) {
        self.edge.fill(0.0);
        self.direction.clear();
        if let Constraint::Limit { link, side } = leaving {
            self.edge[link] = side;
            self.direction.resize(self.unknowns.len(), 0.0);
            for (place, equation) in self.equations.iter().enumerate() {
                let entry = match *equation {
                    Constraint::Row { matrix, item } => {
                        program.set.services[matrix].dot(item, |at| self.edge[at])
                    }
                    _ => side,
                };
                if entry != 0.0 {
                    let moves = self.direction.iter_mut().zip(self.inverse.across(place));
                    moves.for_each(|(moved, unit)| *moved -= entry * unit);
                }
            }
        } else if let Some(place) = self.place_of(leaving) {
            self.direction.extend(self.inverse.across(place));
        }
        self.unknowns
            .iter()
            .zip(&self.direction)
            .for_each(|(link, moved)| self.edge[*link] = *moved);
    }

    /// Moves to the next vertex. `entering` must have been expressed, and `leaving` followed.
    pub(super) fn exchange(&mut self, entering: Constraint, leaving: Constraint) {
        if let Constraint::Limit { link, side } = leaving {
            // For a moment the limit is an equation like the others.
            (self.positions[link], self.sides[link]) = (self.unknowns.len(), 0.0);
            self.unknowns.push(link);
            self.direction.push(side);
            self.equations.push(leaving);
            self.rates.push(side * self.remainder[link]);
            self.inverse.grow(&self.direction);
        }
        let Some(place) = self.place_of(leaving) else { return };
        self.inverse.exchange(place, &self.rates, &self.direction);
        self.equations[place] = entering;
        self.drop_limit(place);
    }

    /// If the equation at `place` is a limit, takes it and its share out of the inverse.
    fn drop_limit(&mut self, place: usize) {
        if let Constraint::Limit { link, side } = self.equations[place] {
            let position = self.positions[link];
            self.inverse.shrink(position, place);
            self.equations.swap_remove(place);
            self.positions[self.unknowns[self.unknowns.len() - 1]] = position;
            self.unknowns.swap_remove(position);
            (self.positions[link], self.sides[link]) = (HELD, side);
        }
    }
}
