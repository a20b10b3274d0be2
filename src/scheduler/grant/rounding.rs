//! Shares to whole places, with the remainders carried from slot to slot.

use freshair_radio::phy::Rate;

/// A link's debt or credit never passes this many places, so one that was held at a limit does not
/// take the slot when it is let go.
const MOST_CARRIED: f64 = 2.0;
/// Claims closer than this are a tie.
const TIE: f64 = 1e-9;

pub(super) struct Rounding {
    carried: Vec<f64>,
    /// The places that each slow link has saved towards its next cell.
    saved: Vec<f64>,
    claims: Vec<(i64, f64, usize)>,
}

impl Rounding {
    pub(super) fn new(sensors: usize) -> Self {
        Self {
            carried: vec![0.0; sensors],
            saved: vec![0.0; sensors],
            claims: Vec::with_capacity(sensors),
        }
    }

    /// Narrows the limits of each link whose cells take several places to a whole number of cells,
    /// where the limits still allow a full slot. Such a link saves its share until it buys a cell.
    pub(super) fn pin_slow_links(
        &mut self,
        shares: &[f64],
        cells: usize,
        rates: &[Rate],
        lower: &mut [usize],
        upper: &mut [usize],
    ) {
        for (link, rate) in rates.iter().enumerate().filter(|(_, rate)| **rate < Rate::BASE) {
            let others = |limits: &[usize]| limits.iter().sum::<usize>() - limits[link];
            let most = upper[link].min(cells.saturating_sub(others(lower)));
            let least = lower[link].max(cells.saturating_sub(others(upper)));
            let wanted = self.saved[link] + shares[link] * cells as f64;
            let places =
                rate.places_for(rate.cells_in(((wanted + TIE) as usize).min(most))).max(least);
            self.saved[link] = (wanted - places as f64).clamp(0.0, rate.places_for(1) as f64);
            (lower[link], upper[link]) = (places, places);
        }
    }

    /// Writes a grant of exactly `cells` within `limits(link)`, which must allow one.
    ///
    /// Ties go to the more urgent link: by index, the last sensors would starve when N > K.
    pub(super) fn round(
        &mut self,
        shares: &[f64],
        cells: usize,
        limits: impl Fn(usize) -> (usize, usize),
        urgency: &[f64],
        grant: &mut [usize],
    ) {
        for (link, granted) in grant.iter_mut().enumerate() {
            let (lower, upper) = limits(link);
            let exact = shares[link] * cells as f64;
            *granted = ((exact + TIE) as usize).min(upper).max(lower);
            self.carried[link] += exact - *granted as f64;
        }
        let mut total: usize = grant.iter().sum();
        while total != cells {
            let adding = total < cells;
            let sign = if adding { -1.0 } else { 1.0 };
            self.claims.clear();
            for (link, &granted) in grant.iter().enumerate() {
                let (lower, upper) = limits(link);
                if if adding { granted < upper } else { granted > lower } {
                    let claim = (sign * self.carried[link] / TIE).round() as i64;
                    self.claims.push((claim, sign * urgency[link], link));
                }
            }
            let moved = total.abs_diff(cells).min(self.claims.len());
            if moved == 0 {
                break;
            }
            self.claims.select_nth_unstable_by(moved - 1, |a, b| {
                a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)).then(a.2.cmp(&b.2))
            });
            for &(_, _, link) in &self.claims[..moved] {
                grant[link] = if adding { grant[link] + 1 } else { grant[link] - 1 };
                self.carried[link] += sign;
            }
            total = if adding { total + moved } else { total - moved };
        }
        for carried in &mut self.carried {
            *carried = carried.clamp(-MOST_CARRIED, MOST_CARRIED);
        }
    }
}
