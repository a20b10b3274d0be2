//! Earliest deadline first, cell by cell, on the measured ages.

use super::{OUT_BELOW, Policy};
use crate::scheduler::Situation;

pub(super) struct Edf {
    places: Vec<usize>,
    /// The slots until each link's next cell is due; infinite if it has none, or is out.
    slack: Vec<f64>,
}

impl Edf {
    pub(super) fn new(sensors: usize) -> Self {
        Self { places: vec![0; sensors], slack: vec![0.0; sensors] }
    }
}

impl Policy for Edf {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let slack_after = |link: usize, places: usize| {
            let sent = (places as f64 * situation.rates[link]) as usize;
            let age =
                situation.cell_age(link, sent).filter(|_| situation.delivery[link] >= OUT_BELOW);
            age.map_or(f64::INFINITY, |age| situation.measured_deadlines[link] - age)
        };
        let Self { places, slack } = self;
        places.fill(0);
        slack.iter_mut().enumerate().for_each(|(link, slack)| *slack = slack_after(link, 0));
        for _ in 0..situation.places {
            // Once every cell is on its way, the places that are left go round.
            let sooner = |a: &usize, b: &usize| {
                slack[*a].total_cmp(&slack[*b]).then_with(|| match slack[*a].is_finite() {
                    true => a.cmp(b),
                    false => places[*a].cmp(&places[*b]),
                })
            };
            let link = (0..places.len()).min_by(sooner).unwrap_or(0);
            places[link] += 1;
            slack[link] = slack_after(link, places[link]);
        }
        for (share, &places) in proposal.iter_mut().zip(places.iter()) {
            *share = places as f64 / situation.places as f64;
        }
    }
}
