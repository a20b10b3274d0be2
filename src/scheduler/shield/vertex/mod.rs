//! The coupled emergency action when it is a vertex, by Dantzig's self-dual simplex method.
//!
//! In a deep overload the least excess is a linear program with one answer. Fresh link qualities
//! leave the last slot's vertex with a few broken constraints and a few negative multipliers. The
//! active-set method would let go of the latter and fly far off before it came back. This method
//! pads every slack and multiplier until the old vertex is optimal, and then takes the padding away,
//! exchanging two constraints whenever one of them reaches zero.

mod basis;
mod inverse;

use super::active_set::proven_shortfall;
use super::working_set::{Row, WorkingSet};
use crate::scheduler::SafeSet;
use crate::scheduler::safe_set::FEASIBILITY_TOLERANCE;
use basis::{Basis, Constraint, Program};

/// A slack or a multiplier this little under zero is rounding error.
const NEGLIGIBLE: f64 = 3e-14;
/// No exchange divides by less than this.
const LEAST_PIVOT: f64 = 1e-9;
/// Under this multiplier other actions tie with the vertex, and the nearest must be looked for.
const TIE: f64 = 1e-9;
/// The most by which the excess may be over its proven lower bound, in units of the youngest age.
const MOST_GAP: f64 = 1e-11;
/// The bound on the exchanges of one solve, for each sensor.
const EXCHANGES_PER_SENSOR: usize = 4;

/// What is known of one constraint: its slack, or its multiplier if it is held.
#[derive(Debug, Clone, Copy, Default)]
struct Gauge {
    value: f64,
    padding: f64,
    /// The change in `value` for a unit step of the exchange under way.
    slope: f64,
    held: bool,
}

#[derive(Debug)]
pub(super) struct Vertex {
    basis: Basis,
    /// The lower limits, the rows, and the upper limits if there are any.
    gauges: Vec<Gauge>,
    /// The shares, and then the excess.
    point: Vec<f64>,
}

impl Vertex {
    pub(super) fn new(sensors: usize) -> Self {
        Self {
            basis: Basis::new(sensors),
            gauges: Vec::with_capacity(3 * sensors),
            point: vec![0.0; sensors + 1],
        }
    }

    /// Moves `held` from the last emergency's vertex to this one's, if it can. Returns whether
    /// `action` is then proven to be the only one with the least excess, and that not negative.
    pub(super) fn solve(
        &mut self,
        set: &SafeSet,
        held: &mut WorkingSet,
        action: &mut [f64],
    ) -> bool {
        self.gauges.clear();
        self.gauges.reserve(2 * action.len() + set.thresholds.len());
        if held.rows.is_empty() {
            start_cold(set, held);
        } else if !is_near_a_vertex(held) {
            return false;
        }
        let program = Program { set, gives: &held.gives };
        if self.basis.load(program, held).and_then(|()| self.walk(program)).is_none() {
            return false;
        }
        self.basis.approach(program, &mut self.point);
        self.basis.express(program, None);
        self.store(held);
        self.check(set, held, action)
    }

    fn walk(&mut self, program: Program) -> Option<()> {
        self.measure(program);
        for _ in 0..=EXCHANGES_PER_SENSOR * program.gives.len() {
            let Some((first, padded)) = self.first_to_reach_zero() else { return Some(()) };
            self.find_slopes(program, first);
            let second = self.first_blocker(self.gauges[first].held, padded)?;
            self.find_slopes(program, second);
            let (entering, leaving) =
                if self.gauges[first].held { (second, first) } else { (first, second) };
            self.step(entering, leaving);
            self.basis
                .exchange(constraint(program.set, entering), constraint(program.set, leaving));
        }
        None
    }

    /// Sets every gauge for the first vertex.
    fn measure(&mut self, program: Program) {
        let Program { set, gives } = program;
        let Self { basis, gauges, point } = self;
        let sensors = gives.len();
        point.fill(0.0);
        basis.approach(program, point);
        basis.express(program, None);
        let limit = |link: usize, side: f64, limit: f64| {
            let held = basis.sides[link] == side;
            let value = side * if held { basis.remainder[link] } else { point[link] - limit };
            Gauge { value, held, ..Gauge::default() }
        };
        gauges.extend((0..sensors).map(|link| limit(link, 1.0, set.limits_of(link).0)));
        for (service, thresholds) in set.services.iter().zip(set.thresholds.chunks(sensors)) {
            gauges.extend(thresholds.iter().enumerate().map(|(item, least)| {
                let served = service.dot(item, |link| point[link]) + gives[item] * point[sensors];
                Gauge { value: served - least, ..Gauge::default() }
            }));
        }
        if let Some((_, upper)) = set.limits {
            gauges.extend((0..sensors).map(|link| limit(link, -1.0, upper[link])));
        }
        for (equation, &value) in basis.equations.iter().zip(&basis.rates) {
            if let Constraint::Row { matrix, item } = equation {
                gauges[(1 + matrix) * sensors + item] =
                    Gauge { value, held: true, ..Gauge::default() };
            }
        }
        // Unequal paddings keep two gauges from reaching zero together, which could cycle.
        for (index, gauge) in gauges.iter_mut().enumerate() {
            gauge.padding = 1.0 + (index * 157 % 256) as f64 / 1024.0;
        }
    }

    /// The gauge that reaches zero first as the padding goes, and the part of it that is then left.
    fn first_to_reach_zero(&self) -> Option<(usize, f64)> {
        let (mut first, mut padded) = (None, 0.0);
        for (index, gauge) in self.gauges.iter().enumerate() {
            if gauge.value + padded * gauge.padding < -NEGLIGIBLE && gauge.padding > 0.0 {
                (first, padded) = (Some(index), -gauge.value / gauge.padding);
            }
        }
        first.map(|first| (first, padded))
    }

    /// The slack that a step off a held constraint uses up first, or else the multiplier.
    fn first_blocker(&self, among_slacks: bool, padded: f64) -> Option<usize> {
        let (mut blocker, mut steepest) = (None, 0.0);
        for (index, gauge) in self.gauges.iter().enumerate() {
            let room = (gauge.value + padded * gauge.padding).max(NEGLIGIBLE);
            let fall = if gauge.held == among_slacks { 0.0 } else { -gauge.slope };
            if fall > steepest * room + LEAST_PIVOT {
                (blocker, steepest) = (Some(index), fall / room);
            }
        }
        blocker
    }

    /// Sets the slacks' slopes if gauge `index` is held, and else the multipliers'.
    fn find_slopes(&mut self, program: Program, index: usize) {
        let Program { set, gives } = program;
        let Self { basis, gauges, .. } = self;
        let (sensors, leaving) = (gives.len(), gauges[index].held);
        let (lower, rest) = gauges.split_at_mut(sensors);
        let (rows, upper) = rest.split_at_mut(set.thresholds.len());
        let (slopes, sign) = if leaving {
            basis.follow(program, constraint(set, index));
            for (service, rows) in set.services.iter().zip(rows.chunks_mut(sensors)) {
                for (item, gauge) in rows.iter_mut().enumerate() {
                    let served = service.dot(item, |link| basis.edge[link]);
                    let slope = served + gives[item] * basis.edge[sensors];
                    gauge.slope = if gauge.held { gauge.slope } else { slope };
                }
            }
            (&basis.edge, 1.0)
        } else {
            basis.express(program, Some(constraint(set, index)));
            for (equation, rate) in basis.equations.iter().zip(&basis.rates) {
                if let Constraint::Row { matrix, item } = equation {
                    rows[matrix * sensors + item].slope = -rate;
                }
            }
            (&basis.remainder, -1.0)
        };
        for (gauges, sign) in [(lower, sign), (upper, -sign)] {
            for (gauge, slope) in gauges.iter_mut().zip(slopes) {
                gauge.slope = if gauge.held == leaving { gauge.slope } else { sign * slope };
            }
        }
    }

    /// Moves until the slack of `entering` and the multiplier of `leaving` are zero, and swaps them.
    fn step(&mut self, entering: usize, leaving: usize) {
        let steps = [entering, leaving].map(|index| {
            let Gauge { value, padding, slope, held } = self.gauges[index];
            Gauge { value: -value / slope, padding: -padding / slope, slope: 0.0, held }
        });
        for gauge in &mut self.gauges {
            let step = &steps[usize::from(gauge.held)];
            gauge.value += step.value * gauge.slope;
            gauge.padding += step.padding * gauge.slope;
        }
        [self.gauges[leaving], self.gauges[entering]] = steps;
    }

    /// Leaves the vertex where the active-set method and the next slot will look for it.
    fn store(&self, held: &mut WorkingSet) {
        held.links.iter_mut().zip(&self.basis.sides).for_each(|(link, side)| link.hold(*side));
        held.excess = self.point[held.links.len()];
        held.rows.clear();
        for (equation, &multiplier) in self.basis.equations.iter().zip(&self.basis.rates) {
            if let Constraint::Row { matrix, item } = *equation {
                held.rows.push(Row { multiplier, ..Row::new(matrix, item) });
            }
        }
    }

    /// Holds the answer to the problem's own numbers, so that no error in the inverse can pass.
    fn check(&self, set: &SafeSet, held: &mut WorkingSet, action: &mut [f64]) -> bool {
        let mut sound = held.rows.iter().all(|row| row.multiplier > TIE);
        for (link, share) in action.iter_mut().enumerate() {
            let ((lower, upper), side) = (set.limits_of(link), self.basis.sides[link]);
            *share = self.point[link].max(lower);
            sound &= *share <= upper + FEASIBILITY_TOLERANCE;
            sound &= (side == 0.0) | (side * self.basis.remainder[link] > TIE) | (lower == upper);
        }
        let excess = held.excess;
        sound &= (action.iter().sum::<f64>() - 1.0).abs() <= FEASIBILITY_TOLERANCE;
        for (service, thresholds) in set.services.iter().zip(set.thresholds.chunks(action.len())) {
            for (item, (least, give)) in thresholds.iter().zip(&held.gives).enumerate() {
                let served = service.dot(item, |link| action[link]);
                sound &= least - give * excess - served <= FEASIBILITY_TOLERANCE;
            }
        }
        let weighted = held.rows.iter().map(|row| (*row, row.multiplier));
        let give = weighted.clone().map(|(row, weight)| weight * held.gives[row.item]).sum::<f64>()
            / weighted.clone().map(|(_, weight)| weight).sum::<f64>();
        let short = proven_shortfall(set, weighted, Some(-self.basis.level()), &mut held.links);
        sound && excess >= 0.0 && excess - short / give <= MOST_GAP
    }
}

/// Far more free shares than rows mean wide ties, as when one dead link decides the excess.
fn is_near_a_vertex(held: &WorkingSet) -> bool {
    let free = held.links.iter().filter(|link| link.side == 0.0).count();
    2 * free <= 3 * held.rows.len()
}

/// Holds the row that is furthest over its deadline if left alone, and frees only its own link.
fn start_cold(set: &SafeSet, held: &mut WorkingSet) {
    let sensors = set.sensors();
    let excess = |index: &usize| set.thresholds[*index] / held.gives[index % sensors];
    let worst =
        (0..set.thresholds.len()).max_by(|a, b| excess(a).total_cmp(&excess(b))).unwrap_or(0);
    held.rows.push(Row::new(worst / sensors, worst % sensors));
    held.links.iter_mut().for_each(|link| link.side = 1.0);
    held.links[worst % sensors].side = 0.0;
}

/// The constraint that a gauge belongs to.
fn constraint(set: &SafeSet, gauge: usize) -> Constraint {
    let (block, index) = (gauge / set.sensors(), gauge % set.sensors());
    match block.checked_sub(1) {
        None => Constraint::Limit { link: index, side: 1.0 },
        Some(matrix) if matrix < set.services.len() => Constraint::Row { matrix, item: index },
        Some(_) => Constraint::Limit { link: index, side: -1.0 },
    }
}
