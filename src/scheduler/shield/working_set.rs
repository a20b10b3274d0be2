//! The constraints that the active-set method holds as equalities, and their factorisation.
//!
//! A share held at a limit simply leaves the problem. What is factorised is the Gram matrix, over
//! the free shares, of the simplex's sum (position 0) and the held rows (positions from 1).
//! In an emergency there is one more variable, the excess, which is in every row but not in the sum.

use nalgebra::DVector;

use super::factor::Factor;
use crate::scheduler::{SafeSet, Service};

/// The rounding error that the pulls may carry, as a part of their terms.
const IMBALANCE: f64 = 1e-9;

/// One share.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Link {
    pub(super) share: f64,
    /// z + Cᵀ·multipliers: where the share would be without its limits.
    pub(super) pull: f64,
    pub(super) lower: f64,
    pub(super) upper: f64,
    /// 1 when held at the lower limit, −1 at the upper, 0 when free.
    pub(super) side: f64,
    /// 1 when free, else 0.
    pub(super) free: f64,
    /// The change in `pull` for a unit step.
    pub(super) slope: f64,
}

impl Link {
    pub(super) fn hold(&mut self, side: f64) {
        (self.side, self.free) = (side, if side == 0.0 { 1.0 } else { 0.0 });
        self.share = match side {
            0.0 => self.pull,
            1.0 => self.lower,
            _ => self.upper,
        };
    }

    /// The multiplier of the limit that holds this share.
    pub(super) fn multiplier(&self) -> f64 {
        self.side * (self.share - self.pull)
    }

    /// A share whose limits meet is an equality: its multiplier may have either sign.
    pub(super) fn can_move(&self) -> bool {
        self.lower < self.upper
    }

    pub(super) fn shift(&mut self, change: f64) {
        self.pull += change;
        self.share += change * self.free;
    }
}

/// One row of C x ≥ θ.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Row {
    pub(super) matrix: usize,
    pub(super) item: usize,
    pub(super) multiplier: f64,
    /// The sum of its entries, which scales the tolerances.
    pub(super) size: f64,
    /// Its entry for the excess.
    pub(super) give: f64,
    /// While factorising, a bit for each of its free shares, modulo 64. Most pairs of rows share none.
    pub(super) footprint: u64,
}

impl Row {
    pub(super) fn new(matrix: usize, item: usize) -> Self {
        Self { matrix, item, ..Self::default() }
    }

    #[inline]
    pub(super) fn entries<'a>(
        &self,
        services: &'a [Service],
    ) -> impl Iterator<Item = (usize, f64)> + 'a {
        services[self.matrix].entries(self.item)
    }

    #[inline]
    pub(super) fn times(&self, services: &[Service], value: impl Fn(usize) -> f64) -> f64 {
        services[self.matrix].dot(self.item, value)
    }

    /// Its place among the thresholds.
    pub(super) fn index(&self, sensors: usize) -> usize {
        self.matrix * sensors + self.item
    }
}

#[derive(Debug)]
pub(super) struct WorkingSet {
    pub(super) links: Vec<Link>,
    pub(super) rows: Vec<Row>,
    pub(super) free_links: usize,
    /// Each item's entry for the excess. They are 0 except in an emergency.
    pub(super) gives: Vec<f64>,
    pub(super) excess: f64,
    pub(super) excess_slope: f64,
    pub(super) factor: Factor,
    /// One entry for each position of the factorisation.
    pub(super) column: DVector<f64>,
}

impl WorkingSet {
    pub(super) fn new(sensors: usize) -> Self {
        Self {
            links: vec![Link::default(); sensors],
            rows: Vec::with_capacity(sensors),
            free_links: sensors,
            gives: vec![0.0; sensors],
            excess: 0.0,
            excess_slope: 0.0,
            factor: Factor::new(sensors + 1),
            column: DVector::zeros(sensors + 1),
        }
    }

    /// The most rows that can be independent of each other and of the sum.
    pub(super) fn most_rows(&self) -> usize {
        self.free_links - usize::from(self.gives[0] == 0.0)
    }

    pub(super) fn forget(&mut self) {
        self.rows.clear();
        self.links.iter_mut().for_each(|link| link.side = 0.0);
    }

    /// Holds what `shares` nearly touches.
    pub(super) fn guess(&mut self, set: &SafeSet, shares: &[f64], near: f64) {
        self.forget();
        for (index, link) in self.links.iter_mut().enumerate() {
            let (lower, upper) = set.limits_of(index);
            if shares[index] < lower + near {
                link.side = 1.0;
            } else if shares[index] > upper - near {
                link.side = -1.0;
            }
        }
        let sensors = self.links.len();
        let touched = set.constraints().enumerate().filter(|(_, (service, item, least))| {
            service.dot(*item, |link| shares[link]) < least + near
        });
        let rows = touched.map(|(index, (_, item, _))| Row::new(index / sensors, item));
        self.rows.extend(rows.take(sensors));
    }

    /// Takes a new problem's limits, and keeps held whatever still makes sense in it.
    #[inline]
    pub(super) fn adopt(&mut self, set: &SafeSet) {
        self.free_links = 0;
        for (index, link) in self.links.iter_mut().enumerate() {
            (link.lower, link.upper) = set.limits_of(index);
            link.hold(if link.side < 0.0 && link.upper >= 1.0 { 0.0 } else { link.side });
            self.free_links += usize::from(link.side == 0.0);
        }
        self.keep_one_free();
        let sensors = self.links.len();
        self.rows
            .retain(|row| set.thresholds.get(row.index(sensors)).is_some_and(|least| *least > 0.0));
    }

    /// The sum needs a share that it can move.
    pub(super) fn keep_one_free(&mut self) {
        if self.free_links == 0 {
            self.links[0].hold(0.0);
            self.free_links = 1;
        }
    }

    /// Factorises afresh, and lets go of each row whose squared sine to those before it is under
    /// `independence`.
    pub(super) fn refactor(&mut self, services: &[Service], independence: f64) {
        let most_rows = self.most_rows();
        let Self { links, rows, factor, column, free_links, gives, .. } = self;
        factor.clear();
        factor.push(&[], *free_links as f64);
        if rows.is_empty() {
            return;
        }
        links.iter_mut().for_each(|link| link.slope = 0.0);
        let mut kept = 0;
        for index in 0..rows.len() {
            if kept == most_rows {
                break;
            }
            let give = gives[rows[index].item];
            let mut row = Row { size: give, give, footprint: 0, ..rows[index] };
            let (mut sum, mut square) = (0.0, give * give);
            for (link, value) in row.entries(services) {
                row.footprint |= u64::from(links[link].side == 0.0) << (link % 64);
                let link = &mut links[link];
                link.slope = value * link.free;
                sum += link.slope;
                square += link.slope * value;
                row.size += value;
            }
            let column = &mut column.as_mut_slice()[..=kept];
            column[0] = sum;
            for (entry, other) in column[1..].iter_mut().zip(rows.iter()) {
                *entry = give * other.give;
                if row.footprint & other.footprint != 0 {
                    *entry += other.times(services, |at| links[at].slope);
                }
            }
            row.entries(services).for_each(|(link, _)| links[link].slope = 0.0);
            factor.forward(column);
            let pivot = square - factor.explained(column);
            if pivot > independence * square + f64::MIN_POSITIVE {
                factor.push(column, pivot);
                rows[kept] = row;
                kept += 1;
            }
        }
        rows.truncate(kept);
    }

    /// Sets `column` to L⁻¹ times the held constraints' products with the free shares' slopes.
    #[inline]
    pub(super) fn forward_slopes(&mut self, services: &[Service]) {
        let Self { links, rows, factor, column, excess_slope, .. } = self;
        let column = &mut column.as_mut_slice()[..=rows.len()];
        let slope = |link: &Link| link.slope * link.free;
        column[0] = links.iter().map(slope).sum();
        for (entry, row) in column[1..].iter_mut().zip(rows.iter()) {
            *entry = row.give * *excess_slope + row.times(services, |at| slope(&links[at]));
        }
        factor.forward(column);
    }

    /// Takes `rates` of the held constraints off the slopes. Returns the free slopes' squared length.
    #[inline]
    pub(super) fn deflect(&mut self, services: &[Service], rates: &[f64]) -> f64 {
        for (row, rate) in self.rows.iter().zip(&rates[1..]) {
            row.entries(services).for_each(|(at, value)| self.links[at].slope -= rate * value);
            self.excess_slope -= rate * row.give;
        }
        let square = |link: &mut Link| {
            link.slope -= rates[0];
            link.slope * link.slope * link.free
        };
        self.links.iter_mut().map(square).sum::<f64>() + self.excess_slope.powi(2)
    }

    /// Deflects what rounding left of the held constraints in the slopes, and corrects `rates` and
    /// `column` to match.
    #[cold]
    pub(super) fn deflect_again(
        &mut self,
        services: &[Service],
        rates: &mut [f64],
        change: &mut [f64],
    ) -> f64 {
        let change = &mut change[..rates.len()];
        change.copy_from_slice(&self.column.as_slice()[..rates.len()]);
        self.forward_slopes(services);
        for (entry, change) in self.column.iter_mut().zip(change.iter_mut()) {
            (*entry, *change) = (*entry + *change, *entry);
        }
        self.factor.backward(change);
        rates.iter_mut().zip(&*change).for_each(|(rate, change)| *rate += change);
        self.deflect(services, change)
    }

    /// Whether the pulls are still z + Cᵀ·multipliers, but for a common level. Multipliers that
    /// were huge on the way leave their rounding error in the pulls, and the shares are then safe
    /// but not the nearest.
    pub(super) fn is_balanced(&mut self, services: &[Service], proposal: &[f64]) -> bool {
        let links = &mut self.links[..];
        links.iter_mut().zip(proposal).for_each(|(link, share)| link.slope = *share);
        for row in &self.rows {
            row.entries(services).for_each(|(at, value)| links[at].slope += row.multiplier * value);
        }
        let level = links[0].pull - links[0].slope;
        let scale = 1.0 + level.abs() + links[0].slope.abs();
        links.iter().all(|link| {
            (link.pull - link.slope - level).abs() <= IMBALANCE * (scale + link.slope.abs())
        })
    }

    pub(super) fn release_row(&mut self, services: &[Service], position: usize) {
        let row = self.rows.remove(position);
        row.entries(services).for_each(|(at, value)| self.links[at].shift(-row.multiplier * value));
        self.excess -= row.multiplier * row.give;
        self.factor.remove(position + 1, self.column.as_mut_slice());
    }

    /// Holds a free share at a limit, or frees a held one. Returns whether the factorisation survived.
    pub(super) fn switch_link(&mut self, services: &[Service], link: usize, side: f64) -> bool {
        self.links[link].hold(side);
        let column = &mut self.column.as_mut_slice()[..=self.rows.len()];
        column[0] = 1.0;
        for (entry, row) in column[1..].iter_mut().zip(&self.rows) {
            *entry = row.times(services, |at| f64::from(at == link));
        }
        self.free_links = if side == 0.0 { self.free_links + 1 } else { self.free_links - 1 };
        self.factor.add_outer(if side == 0.0 { 1.0 } else { -1.0 }, column)
    }
}
