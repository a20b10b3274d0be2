//! Exact Euclidean projections onto the simplex, with limits on each share.
//!
//! Every answer is `clamp(point − level, lower, upper)` for the one level at which it sums to 1.

/// Projects `point` onto the simplex, in place.
pub(crate) fn project(point: &mut [f64]) {
    // Measured from the highest, the shares that stay positive keep all their digits.
    let highest = point.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    point.iter_mut().for_each(|share| *share -= highest);
    let level = level_above(point, |_| 0.0, 1.0);
    for share in point {
        *share = (*share - level).max(0.0);
    }
}

/// The level for lower limits alone, when `room` is 1 less their sum.
///
/// Each pass levels the shares that are still free. The level only rises, so it ends within N
/// passes, and in practice within five.
#[inline]
pub(crate) fn level_above(point: &[f64], lower: impl Fn(usize) -> f64, room: f64) -> f64 {
    let (mut level, mut free_before) = (f64::NEG_INFINITY, usize::MAX);
    loop {
        let (mut sum, mut free) = (0.0, 0_usize);
        for (link, share) in point.iter().enumerate() {
            let height = share - lower(link);
            let is_free = height > level;
            sum += if is_free { height } else { 0.0 };
            free += usize::from(is_free);
        }
        if free == 0 || free >= free_before {
            return level;
        }
        (level, free_before) = ((sum - room) / free as f64, free);
    }
}

/// The level for limits on both sides, which must leave room for a sum of 1.
///
/// The sum is piecewise linear in the level, so this sorts its corners and bisects among them.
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
    corners.sort_unstable_by(f64::total_cmp);
    let past = corners.partition_point(|&level| sum_at(level) > 1.0);
    if past == 0 || past == corners.len() {
        return corners[past.min(corners.len() - 1)];
    }
    let (left, right) = (corners[past - 1], corners[past]);
    let (high, low) = (sum_at(left), sum_at(right));
    left + (right - left) * (high - 1.0) / (high - low)
}
