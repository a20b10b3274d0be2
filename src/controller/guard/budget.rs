//! How early each item is refreshed: the reserve that its link calls for, as far as the air can pay.
//!
//! A reserve shortens an item's cycle, so it costs airtime. Reserves that the slot cannot pay for
//! would make a busy network miss deadlines that it could have kept with none.

/// Retries are planned until a cell's chance of failing them all is under this.
const TARGET_FAILURE: f64 = 1e-6;
/// No reserve is more than this share of its item's period.
const MOST_RESERVE: f64 = 0.6;
/// A link that delivers less than this is given up before any that is healthy.
const HEALTHY: f64 = 0.8;
/// The admitted claims and their reserves take at most this share of the air. The rest is for
/// retries and for the policy.
const MOST_ADMITTED: f64 = 0.95;
const BISECTIONS: usize = 6;

/// One item's call on the air.
#[derive(Debug, Clone, Copy)]
pub(super) struct Claim {
    pub(super) item: usize,
    /// The link that serves it, and the share of cells that this delivers.
    pub(super) link: usize,
    pub(super) service: f64,
    /// ρ.
    pub(super) rate: f64,
    /// M.
    pub(super) cells: f64,
    pub(super) weight: f64,
    /// Slots from sending a cell until it is due again.
    pub(super) period: f64,
    /// Slots before it is due that a cell should be sent.
    pub(super) reserve: f64,
    /// False if keeping this deadline would cost others theirs. It then gets what they leave.
    pub(super) admitted: bool,
}

impl Claim {
    /// The places a slot that keep its reserve for ever, were that at most `share` of its period.
    fn places_within(&self, share: f64) -> f64 {
        let cycle = self.period - self.reserve.min(share * self.period);
        self.cells / (self.rate * self.service * cycle)
    }

    /// How pressing a cell is that is due in `slack` slots, after `sent` others; the lowest goes first.
    pub(super) fn rank(&self, slack: i64, sent: usize) -> f64 {
        // A cell that can still be in time goes before one that cannot.
        let left = if slack < 0 { 0.5 } else { slack as f64 };
        let rank = (left + 1.0) / (self.reserve + 1.0);
        // A claim that is not admitted misses, but never starves.
        let starving = sent == 0 && -slack as f64 >= self.period;
        if self.admitted || starving { rank } else { 1e9 * rank }
    }

    /// The same in cells a slot, for the reserve that it has.
    pub(super) fn steady_pace(&self) -> f64 {
        self.rate * self.places_within(MOST_RESERVE)
    }
}

/// A feedback delay for each retry that the link's loss calls for, and for at least one.
pub(super) fn wanted_reserve(feedback_delay: usize, loss: f64) -> f64 {
    let retries = match loss {
        loss if loss < 1e-3 => 1.0,
        loss => (TARGET_FAILURE.ln() / loss.min(0.9).ln()).ceil() - 1.0,
    };
    feedback_delay as f64 * retries
}

/// Admits the claims that fit in `places` a slot, and cuts their reserves until those fit too.
pub(super) fn share_out(claims: &mut [Claim], places: f64) {
    let bare: f64 = claims.iter().map(|claim| claim.places_within(0.0)).sum();
    let budget = if bare > places { admit(claims, places) } else { MOST_ADMITTED * places };
    let fits = |share: f64| {
        let admitted = claims.iter().filter(|claim| claim.admitted);
        admitted.map(|claim| claim.places_within(share)).sum::<f64>() <= budget
    };
    let (mut low, mut high) = (0.0, MOST_RESERVE);
    if fits(high) {
        low = high;
    } else {
        for _ in 0..BISECTIONS {
            let middle = (low + high) / 2.0;
            *(if fits(middle) { &mut low } else { &mut high }) = middle;
        }
    }
    for claim in claims {
        claim.reserve = claim.reserve.min(low * claim.period);
    }
}

/// Admits the healthy links first, the cheapest for their weight first. Returns the admitted ones'
/// budget, which leaves the others half of what is spare, so that none starves.
fn admit(claims: &mut [Claim], places: f64) -> f64 {
    let rank =
        |claim: &Claim| (-claim.service.min(HEALTHY), claim.places_within(0.0) / claim.weight);
    claims.sort_unstable_by(|a, b| {
        let (first, second) = (rank(a), rank(b));
        first.0.total_cmp(&second.0).then(first.1.total_cmp(&second.1)).then(a.item.cmp(&b.item))
    });
    let mut taken = 0.0;
    for claim in claims {
        claim.admitted = taken + claim.places_within(0.0) <= MOST_ADMITTED * places;
        taken += if claim.admitted { claim.places_within(0.0) } else { 0.0 };
    }
    (taken + MOST_ADMITTED * places) / 2.0
}
