//! Exact Euclidean projections onto the simplex, with limits on each share.
//!
//! Every answer is `clamp(point − level, lower, upper)` for the one level at which it sums to 1.

/// Projects `point` onto the simplex, in place.
pub(crate) fn project(point: &mut [f64]) {
    // Measured from the highest, the shares that stay positive keep all their digits.
    let highest = point.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    point.iter_mut().for_each(|share| *share -= highest);
    let level = level_above(point, 1.0, -1.0);
    for share in point {
        *share = (*share - level).max(0.0);
    }
}

/// The level at which the parts of `heights` above it sum to `room`.
///
/// That sum is convex and piecewise linear in the level, so Newton's method lands under the answer
/// from any `guess`, and then rises to it: within N passes, and from a good guess in two.
#[inline]
pub(crate) fn level_above(heights: &[f64], room: f64, guess: f64) -> f64 {
    let (mut sum, mut free) = part_above(heights, guess);
    if free == 0.0 {
        (sum, free) = part_above(heights, f64::NEG_INFINITY);
    }
    let mut first = true;
    loop {
        let level = (sum - room) / free;
        let free_before = free;
        (sum, free) = part_above(heights, level);
        if free == 0.0 || free == free_before || (free > free_before && !first) {
            return level;
        }
        first = false;
    }
}

/// The sum and the number of the heights above `level`.
#[inline]
fn part_above(heights: &[f64], level: f64) -> (f64, f64) {
    let (mut sums, mut counts) = ([0.0; 4], [0.0; 4]);
    let mut add = |lane: usize, height: f64| {
        sums[lane] += if height > level { height } else { 0.0 };
        counts[lane] += if height > level { 1.0 } else { 0.0 };
    };
    let (blocks, rest) = heights.as_chunks::<4>();
    blocks.iter().for_each(|block| (0..4).for_each(|lane| add(lane, block[lane])));
    rest.iter().for_each(|height| add(0, *height));
    (sum(&sums), sum(&counts))
}

/// A sum in four lanes, so that the compiler may use vector instructions.
#[inline]
pub(crate) fn sum(values: &[f64]) -> f64 {
    let (blocks, rest) = values.as_chunks::<4>();
    let add =
        |sums: [f64; 4], block: &[f64; 4]| std::array::from_fn(|lane| sums[lane] + block[lane]);
    let sums = blocks.iter().fold([-0.0; 4], add);
    rest.iter().fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |sum, value| sum + value)
}

/// The level for limits on both sides, which must leave room for a sum of 1.
///
/// The sum is piecewise linear in the level, so this narrows its corners down to the two around
/// the answer. That is quicker than sorting them.
pub(crate) fn level_between(
    point: &[f64],
    lower: &[f64],
    upper: &[f64],
    corners: &mut Vec<f64>,
) -> f64 {
    let links = || point.iter().zip(lower).zip(upper).map(|((z, lo), hi)| (*z, *lo, hi.min(1.0)));
    let sum_at = |level: f64| links().map(|(z, lo, hi)| (z - level).min(hi).max(lo)).sum::<f64>();
    corners.clear();
    corners.extend(links().flat_map(|(z, lo, hi)| [z - lo, z - hi]));
    let (mut left, mut right, mut open) = (None, None, &mut corners[..]);
    while let Some(&level) = open.get(open.len() / 2) {
        let sum = sum_at(level);
        *(if sum > 1.0 { &mut left } else { &mut right }) = Some((level, sum));
        let (side, mut kept) = (if sum > 1.0 { 1.0 } else { -1.0 }, 0);
        for place in 0..open.len() {
            let corner = open[place];
            open[kept] = corner;
            kept += usize::from(side * corner > side * level);
        }
        open = &mut open[..kept];
    }
    match (left, right) {
        (Some((left, high)), Some((right, low))) => {
            left + (right - left) * (high - 1.0) / (high - low)
        }
        _ => left.or(right).map_or(0.0, |(level, _)| level),
    }
}
