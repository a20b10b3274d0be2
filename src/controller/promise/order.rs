//! The order in which a link sends its cells, and how far behind that leaves it.
//!
//! Let the k-th cell of an order, counted from 1, have `slack` slots until it must be sent. At n
//! cells a slot from the next slot on, k − n·slack cells must go in this one. The most of that over
//! all cells is the order's *debt*.

/// A cell: the slots until it must be sent, and its index.
pub(in crate::controller) type Waiting = (i64, u16);

/// Puts `cells`, which are in the order of their indices, in the order with the least debt at `pace`
/// cells a slot. Returns that debt. With `runs`, the order may only be turned round.
pub(in crate::controller) fn arrange(cells: &mut [Waiting], pace: usize, runs: bool) -> i64 {
    if runs {
        // A start moves every cell up by as many places, but those that it passes over fall to the
        // end. Passing over the worst cell never pays, so the best start is at it or before it.
        let size = cells.len() as i64;
        let debts = || debts(cells, pace).zip(0..);
        let (worst, last_start) =
            debts().max_by_key(|&(debt, place)| (debt, -place)).unwrap_or_default();
        // Of equal starts it takes the most urgent. Another could be a cell that was just sent, for ever.
        let (mut best, mut passed_over) = ((i64::MAX, 0, 0), i64::MIN / 2);
        for (debt, start) in debts().take(last_start as usize + 1) {
            let slack = cells[start as usize].0;
            best = best.min((worst.max(passed_over + size) - start, slack, start));
            passed_over = passed_over.max(debt);
        }
        cells.rotate_left(best.2 as usize);
    } else {
        cells.sort_unstable();
    }
    debt(cells, pace)
}

/// The debt of `cells` in the order that they are in.
pub(super) fn debt(cells: &[Waiting], pace: usize) -> i64 {
    debts(cells, pace).max().unwrap_or(0)
}

fn debts(cells: &[Waiting], pace: usize) -> impl Iterator<Item = i64> {
    cells.iter().zip(1..).map(move |(cell, k)| k - pace as i64 * cell.0)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::arrange;

    #[test]
    fn a_run_starts_where_trying_every_start_would() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..5000 {
            let (size, pace) = (random.random_range(1..12), random.random_range(1..5));
            let mut cells: Vec<_> =
                (0..size).map(|index| (random.random_range(-3..6), index)).collect();
            let debt_from = |start: u16| {
                let debt =
                    |k: u16| i64::from(k) + 1 - pace * cells[usize::from((start + k) % size)].0;
                (0..size).map(debt).max().unwrap()
            };
            let least = (0..size).map(debt_from).min().unwrap();
            assert_eq!(arrange(&mut cells, pace as usize, true), least);
            assert!(cells.windows(2).all(|pair| pair[1].1 == (pair[0].1 + 1) % size));
        }
    }

    #[test]
    fn a_run_that_is_oldest_first_goes_on_from_its_oldest_cell_at_any_pace() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
        for _ in 0..5000 {
            let (size, pace) = (random.random_range(2..40), random.random_range(1..10));
            let mut slacks: Vec<i64> = (0..size).map(|_| random.random_range(0..8)).collect();
            slacks[0] = -1;
            slacks.sort_unstable();
            let oldest = random.random_range(0..size);
            slacks.rotate_right(oldest);
            let mut cells: Vec<_> = slacks.into_iter().zip(0..).collect();
            arrange(&mut cells, pace, true);
            assert_eq!(usize::from(cells[0].1), oldest, "{cells:?} at {pace}");
        }
    }
}
