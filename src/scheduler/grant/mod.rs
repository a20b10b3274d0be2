//! Grants: the shield's answer in whole places, which must themselves lie in the safe set.

pub(crate) mod cover;
mod isolate;
mod rounding;

use freshair_radio::phy::Rate;
use serde::{Deserialize, Serialize};

use super::planner::Planner;
use super::{Projection, SafeSet, Situation, Status, simplex};
use cover::CellSet;
use rounding::Rounding;

/// What to do when no grant is safe.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Fallback {
    /// Keep the deadlines that can be kept.
    #[default]
    Isolate,
    /// The paper's: the least largest excess.
    Minimax,
}

/// A wish that `link` get at least `places`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Floor {
    pub(crate) link: usize,
    pub(crate) places: usize,
}

/// What the caller wants of a grant beyond its safety.
#[derive(Clone, Copy)]
pub(crate) struct Wishes<'a> {
    /// Each link's rate.
    pub(crate) rates: &'a [Rate],
    /// The places that each link is owed, at most K in all. They are granted whatever else happens.
    pub(crate) owed: &'a [usize],
    /// Met in this order, each as far as a safe grant remains.
    pub(crate) floors: &'a [Floor],
    /// Met before any model deadline by the isolating fallback.
    pub(crate) essential: &'a [Floor],
    /// Links that get no more than their floors.
    pub(crate) held: &'a [bool],
    /// Breaks ties; higher goes first.
    pub(crate) urgency: &'a [f64],
}

/// Turns proposals into grants.
pub(crate) struct Granter {
    cells: usize,
    update_cells: Vec<usize>,
    fallback: Fallback,
    /// The grant that admission found safe in every state, if there is one.
    certified: Option<Vec<usize>>,
    /// n.
    pub(crate) grant: Vec<usize>,
    /// At most K places that meet the floors, and the safe set if any do.
    witness: Vec<usize>,
    lower: Vec<usize>,
    upper: Vec<usize>,
    lower_shares: Vec<f64>,
    upper_shares: Vec<f64>,
    rounding: Rounding,
    scores: Vec<f64>,
    costs: Vec<(usize, usize)>,
    corners: Vec<f64>,
}

impl Granter {
    pub(crate) fn new(
        cells: usize,
        update_cells: &[usize],
        fallback: Fallback,
        certified: Option<Vec<usize>>,
    ) -> Self {
        let sensors = update_cells.len();
        Self {
            cells,
            update_cells: update_cells.to_vec(),
            fallback,
            certified,
            grant: vec![0; sensors],
            witness: vec![0; sensors],
            lower: vec![0; sensors],
            upper: vec![0; sensors],
            lower_shares: vec![0.0; sensors],
            upper_shares: vec![0.0; sensors],
            rounding: Rounding::new(sensors),
            scores: vec![0.0; sensors],
            costs: Vec::with_capacity(sensors),
            corners: Vec::with_capacity(2 * sensors),
        }
    }

    /// Turns the planner's proposal into its action, and that into [`grant`](Self::grant).
    pub(crate) fn decide(
        &mut self,
        planner: &mut Planner,
        situation: &Situation,
        wishes: &Wishes,
    ) -> Status {
        let update_cells = std::mem::take(&mut self.update_cells);
        let set = CellSet {
            service: situation.service,
            thresholds: situation.safe_set.thresholds,
            update_cells: &update_cells,
            rates: wishes.rates,
            cells: self.cells,
        };
        self.lower.copy_from_slice(wishes.owed);
        let status = if !planner.shielded {
            self.unshielded(planner, &set, wishes)
        } else if self.find_witness(planner, &set, &situation.safe_set, wishes) {
            self.shielded(planner, &set, &situation.safe_set, wishes)
        } else {
            self.fall_back(planner, &set, situation, wishes)
        };
        self.update_cells = update_cells;
        status
    }

    fn unshielded(&mut self, planner: &mut Planner, set: &CellSet, wishes: &Wishes) -> Status {
        raise(&mut self.lower, wishes.floors, set.cells);
        self.upper.fill(set.cells);
        self.project_within_limits(planner);
        self.round(planner, wishes);
        Status::Unshielded
    }

    /// Looks for a safe grant of at most K places.
    fn find_witness(
        &mut self,
        planner: &mut Planner,
        set: &CellSet,
        fluid: &SafeSet,
        wishes: &Wishes,
    ) -> bool {
        let coupled = fluid.as_diagonal().is_none();
        self.witness.copy_from_slice(wishes.owed);
        if coupled && !wishes.floors.is_empty() {
            // The floors' cells may cover most items already, which leaves room for all of them.
            raise(&mut self.witness, wishes.floors, set.cells);
            if set.cover(&mut self.witness, &mut self.scores) {
                return true;
            }
            self.witness.copy_from_slice(wishes.owed);
        }
        if set.cover(&mut self.witness, &mut self.scores) {
            return true;
        }
        if !coupled {
            return false;
        }
        self.set_limits(set, None);
        let limited = fluid.within(&self.lower_shares, &self.upper_shares);
        let Planner { shield, proposal, action, .. } = planner;
        if shield.project(&limited, proposal, action) == Projection::Solved {
            for ((places, share), owed) in self.witness.iter_mut().zip(&*action).zip(wishes.owed) {
                *places = ((share * set.cells as f64 + 1e-9) as usize).max(*owed);
            }
            if set.cover(&mut self.witness, &mut self.scores) {
                return true;
            }
        }
        let certified = self.certified.as_ref().filter(|grant| {
            set.first_unsafe(grant).is_none()
                && grant.iter().zip(wishes.owed).all(|(n, owed)| n >= owed)
        });
        certified.map(|grant| self.witness.copy_from_slice(grant)).is_some()
    }

    fn shielded(
        &mut self,
        planner: &mut Planner,
        set: &CellSet,
        fluid: &SafeSet,
        wishes: &Wishes,
    ) -> Status {
        raise(&mut self.witness, wishes.floors, set.cells);
        if fluid.as_diagonal().is_some() {
            self.lower.copy_from_slice(&self.witness);
        } else {
            self.lower.copy_from_slice(wishes.owed);
            for &Floor { link, places } in wishes.floors {
                self.lower[link] = self.lower[link].max(places.min(self.witness[link]));
            }
        }
        self.set_limits(set, Some(wishes.held));
        let limited = fluid.within(&self.lower_shares, &self.upper_shares);
        let Planner { shield, proposal, action, .. } = planner;
        if shield.project(&limited, proposal, action) != Projection::Solved {
            // Everything above the witness is safe, so a solver's failure costs no safety.
            self.lower.copy_from_slice(&self.witness);
            self.project_within_limits(planner);
        }
        self.round(planner, wishes);
        set.repair(&mut self.grant, &self.witness, &planner.action);
        if set.first_unsafe(&self.grant).is_none() { Status::Safe } else { Status::Infeasible }
    }

    fn fall_back(
        &mut self,
        planner: &mut Planner,
        set: &CellSet,
        situation: &Situation,
        wishes: &Wishes,
    ) -> Status {
        self.witness.fill(0);
        self.lower.copy_from_slice(wishes.owed);
        match self.fallback {
            Fallback::Minimax => {
                self.set_limits(set, None);
                // With no service at all on the worst link, many actions tie. This takes the one
                // that the least service above none would force, so that the rule has no jump.
                let excess = |item: &usize| situation.ages[*item] - situation.deadlines[*item];
                let worst = (0..self.scores.len()).max_by(|a, b| excess(a).total_cmp(&excess(b)));
                self.scores.copy_from_slice(&planner.proposal);
                planner.proposal[worst.unwrap_or(0)] += 2.0;
                planner.minimax(situation, Some((&self.lower_shares, &self.upper_shares)));
                planner.proposal.copy_from_slice(&self.scores);
            }
            Fallback::Isolate => {
                raise(&mut self.lower, wishes.essential, set.cells);
                isolate::keep_cheapest(set, &mut self.lower, &mut self.costs);
                raise(&mut self.lower, wishes.floors, set.cells);
                isolate::catch_up(set, &mut self.lower);
                self.set_limits(set, Some(wishes.held));
                self.project_within_limits(planner);
            }
        }
        self.round(planner, wishes);
        // The search for a witness is greedy, so the fallback may still land on a safe grant.
        if set.first_unsafe(&self.grant).is_none() { Status::Safe } else { Status::Infeasible }
    }

    /// Stops each link at its update's size, so that no cell is a repeat while another could be
    /// news. If the updates cannot fill the slot, all are sent and the rest are repeats.
    fn set_limits(&mut self, set: &CellSet, held: Option<&[bool]>) {
        let is_held = |link: usize| held.is_some_and(|held| held[link]);
        for (link, upper) in self.upper.iter_mut().enumerate() {
            let news = if is_held(link) { 0 } else { set.update_places(link) };
            let needed = if held.is_some() { self.witness[link] } else { 0 };
            *upper = news.max(self.lower[link]).max(needed);
        }
        if self.upper.iter().sum::<usize>() < set.cells {
            self.lower.copy_from_slice(&self.upper);
            let all_held = (0..self.upper.len()).all(is_held);
            for link in (0..self.upper.len()).filter(|&link| all_held || !is_held(link)) {
                self.upper[link] = set.cells;
            }
        }
        self.limits_to_shares();
    }

    fn limits_to_shares(&mut self) {
        for link in 0..self.lower.len() {
            self.lower_shares[link] = self.lower[link] as f64 / self.cells as f64;
            self.upper_shares[link] = self.upper[link] as f64 / self.cells as f64;
        }
    }

    fn project_within_limits(&mut self, planner: &mut Planner) {
        self.limits_to_shares();
        let (lower, upper) = (&self.lower_shares, &self.upper_shares);
        let level = simplex::level_between(&planner.proposal, lower, upper, &mut self.corners);
        for (link, share) in planner.action.iter_mut().enumerate() {
            *share = (planner.proposal[link] - level).min(upper[link]).max(lower[link]);
        }
    }

    fn round(&mut self, planner: &Planner, wishes: &Wishes) {
        let Self { rounding, lower, upper, cells, grant, .. } = self;
        rounding.pin_slow_links(&planner.action, *cells, wishes.rates, lower, upper);
        let limits = |link: usize| (lower[link], upper[link]);
        rounding.round(&planner.action, *cells, limits, wishes.urgency, grant);
    }
}

/// Raises `grant` to each floor in turn, until it holds `cells`.
fn raise(grant: &mut [usize], floors: &[Floor], cells: usize) {
    let mut left = cells.saturating_sub(grant.iter().sum());
    for floor in floors {
        let more = floor.places.saturating_sub(grant[floor.link]).min(left);
        grant[floor.link] += more;
        left -= more;
    }
}
