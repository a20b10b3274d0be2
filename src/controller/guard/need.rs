//! The cells that one item needs in one slot, in tiers.

use super::budget::Claim;
use crate::controller::freshness::Queued;
use crate::frame::Slot;

/// The tiers, in the order in which they are served.
pub(super) const TIERS: usize = 7;
/// The tiers that stay within the steady rate. They come before any model deadline when the safe
/// set is empty.
pub(super) const ESSENTIAL_TIERS: usize = 5;
/// A rate this close to a whole number is that number.
const ROUNDING: f64 = 1e-9;

/// A floor for each tier:
///
/// 0. the rate that serves every cell just in time, capped at the steady rate and rounded down;
/// 1. the cells in their last slot;
/// 2. the first rate, rounded up;
/// 3. the rate that serves every cell a reserve early, capped and rounded down;
/// 4. the same, rounded up;
/// 5. the same, without the cap;
/// 6. repeats of the cells in their last slot.
///
/// The cap matters because overdue cells ask for the whole slot, and would make others overdue in
/// turn. The roundings are tiers because in a busy slot not everyone can be rounded up.
pub(super) type Need = [usize; TIERS];

/// `queue` holds the item's cells, oldest first.
pub(super) fn of(claim: &Claim, slot: Slot, queue: &[Queued], lossy: bool) -> Need {
    // Most items have more slots left than cells, and all that follows would only say so.
    if (queue[0].due - slot.0) as f64 - claim.reserve >= queue.len() as f64 {
        return Need::default();
    }
    let (just_in_time, early) = (rate(slot, queue, 0.0), rate(slot, queue, claim.reserve));
    let down = |rate: f64| (rate + ROUNDING) as usize;
    let up = |rate: f64| (rate - ROUNDING).ceil() as usize;
    let uncapped = up(early);
    if !claim.admitted {
        // It misses, but never starves.
        let starving = (slot.0 - queue[0].due) as f64 >= claim.period;
        return [0, usize::from(starving), 0, 0, 0, uncapped, 0];
    }
    let steady = claim.steady_rate();
    let (just_in_time, early) = (just_in_time.min(steady), early.min(steady));
    // A backlog is no last chance: its item is late already.
    let last = queue.partition_point(|cell| cell.due <= slot.0);
    let last = if last <= 2 * up(steady) { last } else { 0 };
    let repeats = if lossy && uncapped == queue.len() { uncapped + last } else { 0 };
    [down(just_in_time), last, up(just_in_time), down(early), up(early), uncapped, repeats]
}

/// The cells a slot that serve each one `reserve` slots before it is due: the most, over h, of the
/// cells due within h slots, divided by h.
fn rate(slot: Slot, queue: &[Queued], reserve: f64) -> f64 {
    let (mut cells, mut slots) = (0.0, 1.0);
    for (before, Queued { due, .. }) in queue.iter().enumerate() {
        let (count, within) = ((before + 1) as f64, ((due - slot.0 + 1) as f64 - reserve).max(1.0));
        if count * slots > cells * within {
            (cells, slots) = (count, within);
        }
    }
    // While one cell a slot would still be early, wait. That leaves room for the others.
    if slots - cells >= 0.5 { 0.0 } else { cells / slots }
}
