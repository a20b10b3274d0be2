//! How early each item is refreshed: the reserve that its link calls for, as far as the air can pay.
//!
//! A reserve shortens an item's cycle, so it costs airtime. Reserves that the slot cannot pay for
//! would make a busy cell miss deadlines that it could have kept with none.

use crate::link::Outlook;

/// Retries are planned until a cell's chance of failing them all is under this.
const TARGET_FAILURE: f64 = 1e-6;
/// A link about to fade is refreshed this many feedback delays early, to ride the fade out.
const FADE_RESERVE_DELAYS: f64 = 6.0;
/// No reserve is more than this share of its item's period.
const MOST_RESERVE: f64 = 0.6;
/// A link that delivers less than this is given up before any that is healthy.
const HEALTHY: f64 = 0.8;
/// In an overload, the admitted claims take at most this share of the air.
const MOST_ADMITTED: f64 = 0.95;
const BISECTIONS: usize = 6;

/// One item's call on the air.
#[derive(Debug, Clone, Copy)]
pub(super) struct Claim {
    pub(super) item: usize,
    /// The link that serves it, and the share of cells that this delivers.
    pub(super) link: usize,
    pub(super) service: f64,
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
    /// The cells a slot that keep its reserve for ever, were that at most `share` of its period.
    fn rate_within(&self, share: f64) -> f64 {
        self.cells / (self.service * (self.period - self.reserve.min(share * self.period)))
    }

    pub(super) fn steady_rate(&self) -> f64 {
        self.rate_within(MOST_RESERVE)
    }
}

/// A feedback delay for each retry that the link's loss calls for, and for at least one.
pub(super) fn wanted_reserve(feedback_delay: usize, outlook: &Outlook) -> f64 {
    let retries = match outlook.loss {
        loss if loss < 1e-3 => 1.0,
        loss => (TARGET_FAILURE.ln() / loss.min(0.9).ln()).ceil() - 1.0,
    };
    feedback_delay as f64 * if outlook.fragile { retries.max(FADE_RESERVE_DELAYS) } else { retries }
}

/// Admits the claims that fit in `cells` a slot, and cuts their reserves until those fit too.
pub(super) fn share_out(claims: &mut [Claim], cells: f64) {
    let bare: f64 = claims.iter().map(|claim| claim.rate_within(0.0)).sum();
    let budget = if bare > cells { admit(claims, cells) } else { cells };
    let fits = |share: f64| {
        let admitted = claims.iter().filter(|claim| claim.admitted);
        admitted.map(|claim| claim.rate_within(share)).sum::<f64>() <= budget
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
fn admit(claims: &mut [Claim], cells: f64) -> f64 {
    let rank = |claim: &Claim| (-claim.service.min(HEALTHY), claim.rate_within(0.0) / claim.weight);
    claims.sort_unstable_by(|a, b| {
        let (first, second) = (rank(a), rank(b));
        first.0.total_cmp(&second.0).then(first.1.total_cmp(&second.1)).then(a.item.cmp(&b.item))
    });
    let mut taken = 0.0;
    for claim in claims {
        claim.admitted = taken + claim.rate_within(0.0) <= MOST_ADMITTED * cells;
        taken += if claim.admitted { claim.rate_within(0.0) } else { 0.0 };
    }
    (taken + MOST_ADMITTED * cells) / 2.0
}
