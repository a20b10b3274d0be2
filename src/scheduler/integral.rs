//! The paper's integral interface, for a slot that only one transmitter can have.

use super::SafeSet;
use super::safe_set::FEASIBILITY_TOLERANCE;

/// The transmitters that keep every deadline when given the whole slot: the paper's J.
///
/// Build `set` from a finite list of outcome matrices for the outcome-wise J. It can be empty
/// when the safe set is not, and then every way of rounding misses a deadline.
pub fn safe_alone<'a>(set: &SafeSet<'a>) -> impl Iterator<Item = usize> + 'a {
    let set = *set;
    (0..set.sensors()).filter(move |&link| {
        set.constraints()
            .all(|(service, item, least)| service.get(item, link) >= least - FEASIBILITY_TOLERANCE)
    })
}
