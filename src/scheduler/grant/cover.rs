//! Grants in whole places against the safe set: whether one is safe, and how to make it so.

use freshair_radio::phy::Rate;

use crate::scheduler::Service;

/// A grant this close under a threshold meets it: the threshold's own rounding error.
const ROUNDING: f64 = 1e-13;

/// The safe set of one slot, counted in places.
#[derive(Clone, Copy)]
pub(crate) struct CellSet<'a> {
    pub(crate) service: &'a Service,
    pub(crate) thresholds: &'a [f64],
    /// M and ρ of each link.
    pub(crate) update_cells: &'a [usize],
    pub(crate) rates: &'a [Rate],
    /// K.
    pub(crate) cells: usize,
}

/// The places' worth of news in `places`: whole cells only, and no repeats.
pub(crate) fn useful_places(places: usize, rate: Rate, update_cells: usize) -> f64 {
    rate.cells_in(places).min(update_cells) as f64 / rate.value()
}

impl CellSet<'_> {
    /// The places that hold a whole update of `link`.
    pub(crate) fn update_places(&self, link: usize) -> usize {
        self.rates[link].places_for(self.update_cells[link])
    }

    /// The refresh that `item` still lacks under `grant`; 0 if it is safe.
    pub(crate) fn deficit(&self, item: usize, grant: &[usize]) -> f64 {
        let least = self.thresholds[item];
        if least <= 0.0 {
            return 0.0;
        }
        let useful =
            |link: usize| useful_places(grant[link], self.rates[link], self.update_cells[link]);
        let refresh = (self.service.dot(item, useful) / self.cells as f64).min(1.0);
        if refresh >= least - ROUNDING { 0.0 } else { least - refresh }
    }

    pub(crate) fn first_unsafe(&self, grant: &[usize]) -> Option<usize> {
        (0..grant.len()).find(|&item| self.deficit(item, grant) > 0.0)
    }

    /// The fewest further places on one link that make `item` safe, as `(link, places)`.
    pub(crate) fn cheapest_cure(&self, item: usize, grant: &[usize]) -> Option<(usize, usize)> {
        let deficit = self.deficit(item, grant);
        if self.thresholds[item] > 1.0 + ROUNDING {
            return None;
        }
        let cures = self.service.row(item).filter_map(|(link, service)| {
            let (rate, short) = (self.rates[link], deficit - ROUNDING / 2.0);
            let more = (short * self.cells as f64 * rate.value() / service).ceil().max(0.0);
            let cells = rate.cells_in(grant[link]) as f64 + more;
            (cells <= self.update_cells[link] as f64)
                .then(|| (link, rate.places_for(cells as usize).saturating_sub(grant[link])))
        });
        cures.min_by_key(|&(link, more)| (more, link != item))
    }

    /// Adds places to `grant` until it is safe, and says whether that took no more than K in all.
    ///
    /// For diagonal service, and for K = 1, a failure proves that there is no such grant.
    pub(crate) fn cover(&self, grant: &mut [usize], scores: &mut [f64]) -> bool {
        if self.service.as_diagonal().is_none() {
            return self.cover_greedily(grant, scores);
        }
        for item in 0..grant.len() {
            if self.deficit(item, grant) > 0.0 {
                let Some((link, more)) = self.cheapest_cure(item, grant) else { return false };
                grant[link] += more;
            }
        }
        grant.iter().sum::<usize>() <= self.cells && self.first_unsafe(grant).is_none()
    }

    /// Gives each place to the link that brings the unsafe items furthest.
    fn cover_greedily(&self, grant: &mut [usize], scores: &mut [f64]) -> bool {
        for _ in grant.iter().sum::<usize>()..=self.cells {
            scores.fill(0.0);
            let mut safe = true;
            for item in 0..grant.len() {
                let deficit = self.deficit(item, grant);
                if deficit == 0.0 {
                    continue;
                }
                safe = false;
                let gains = (self.service.row(item))
                    .filter(|&(link, _)| grant[link] < self.update_places(link))
                    .map(|(link, service)| (link, (service / self.cells as f64).min(deficit)));
                let best = gains.clone().map(|gain| gain.1).fold(0.0, f64::max);
                if best == 0.0 {
                    return false;
                }
                gains.for_each(|(link, gain)| scores[link] += gain / best);
            }
            if safe {
                return true;
            }
            let best = (0..grant.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b]));
            grant[best.unwrap_or(0)] += 1;
        }
        false
    }

    /// Makes the full `grant` safe by moving places towards `witness`, a safe grant of at most K.
    /// Each move brings the two closer, so it ends within K moves.
    pub(crate) fn repair(&self, grant: &mut [usize], witness: &[usize], shares: &[f64]) {
        while let Some(item) = self.first_unsafe(grant) {
            let short = self.service.row(item).filter(|&(link, _)| grant[link] < witness[link]);
            let surplus = |link: usize| grant[link] as f64 - shares[link] * self.cells as f64;
            let spare = (0..grant.len()).filter(|&link| grant[link] > witness[link]);
            let taker = short.max_by(|a, b| a.1.total_cmp(&b.1));
            let giver = spare.max_by(|&a, &b| surplus(a).total_cmp(&surplus(b)));
            let (Some((taker, _)), Some(giver)) = (taker, giver) else { return };
            grant[taker] += 1;
            grant[giver] -= 1;
        }
    }
}
