//! The method's inner step: taking one broken constraint into the working set.

use super::{ActiveSet, Constraint, DEPENDENT, SHALLOW};
use crate::scheduler::shield::working_set::Row;
use crate::scheduler::{Projection, Service};

/// A multiplier's rate of change under this part of the largest is rounding error.
const NOISE: f64 = 1e-11;

/// The held constraint whose multiplier reaches zero first.
enum Blocker {
    Row(usize),
    Link(usize),
}

pub(super) enum Entry {
    Held,
    /// Held, but the factorisation must be made again.
    Shallow,
    /// It contradicts the held constraints, in the proportions left in `rates`.
    Contradiction,
}

impl ActiveSet {
    /// Raises the multiplier of a constraint that is `short`, until the constraint is met.
    pub(super) fn enter(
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
                && self.held.rows.len() < self.held.most_rows();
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
            held.excess += step * held.excess_slope;
            self.drift += NOISE * step * square;
            multiplier += step;
            short -= step * curvature;
            match (blocker, constraint) {
                (Some(Blocker::Row(position)), _) => held.release_row(services, position),
                (Some(Blocker::Link(link)), _) => _ = held.switch_link(services, link, 0.0),
                (None, Constraint::Row { matrix, item }) => {
                    held.factor.push(&held.column.as_slice()[..=held.rows.len()], curvature);
                    let give = held.gives[item];
                    held.rows.push(Row { multiplier, size, give, ..Row::new(matrix, item) });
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
        held.excess_slope = match constraint {
            Constraint::Row { item, .. } => held.gives[item],
            Constraint::Limit { .. } => 0.0,
        };
        let (mut square, mut size) = (held.excess_slope.powi(2), held.excess_slope);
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
}
