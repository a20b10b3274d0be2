//! The isolating fallback: when the safe set is empty, a dead link must not take the others down.

use super::cover::CellSet;

/// A link catches up only once a whole update over it would refresh this much of its item.
const WORTH_CATCHING_UP: f64 = 0.5;

/// Adds to `grant` as many model deadlines as still fit, cheapest first.
pub(super) fn keep_cheapest(set: &CellSet, grant: &mut [usize], costs: &mut Vec<(usize, usize)>) {
    costs.clear();
    for item in (0..grant.len()).filter(|&item| set.deficit(item, grant) > 0.0) {
        costs.extend(set.cheapest_cure(item, grant).map(|(_, more)| (more, item)));
    }
    costs.sort_unstable();
    let mut left = set.cells - grant.iter().sum::<usize>();
    for &(_, item) in costs.iter() {
        // Places given for an earlier item may have made this one cheaper.
        if let Some((link, more)) = set.cheapest_cure(item, grant).filter(|cure| cure.1 <= left) {
            grant[link] += more;
            left -= more;
        }
    }
}

/// Deals the places that are left, in turn, to the working links whose items are still unsafe.
pub(super) fn catch_up(set: &CellSet, grant: &mut [usize]) {
    let mut left = set.cells - grant.iter().sum::<usize>();
    loop {
        let before = left;
        for link in 0..grant.len() {
            let size = set.update_places(link);
            let behind = left > 0 && grant[link] < size && set.deficit(link, grant) > 0.0;
            if behind
                && set.service.get(link, link) * size as f64 / set.cells as f64 >= WORTH_CATCHING_UP
            {
                grant[link] += 1;
                left -= 1;
            }
        }
        if left == before {
            return;
        }
    }
}
