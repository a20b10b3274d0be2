//! Lays readings that have their own times on the even grid that the mock plays.

/// An uneven trace gets this many steps at most, or four for each reading if that is more.
const MOST_STEPS: usize = 1 << 21;
/// It needs no step finer than this many seconds, unless its readings are closer.
const FINE_STEP: f64 = 1e-3;
/// The share of a step by which a time may be off, and still count as on the grid.
const SLACK: f64 = 0.01;
/// A pause of this many usual steps is worth a warning.
const LONG_PAUSE: f64 = 1000.0;

/// The levels on a grid, and its step in seconds. Each reading holds until the next, and the last
/// for the usual step. `times` must not be all the same.
pub(super) fn lay(
    mut levels: Vec<f32>,
    mut times: Vec<f64>,
    joins: &[usize],
    warnings: &mut Vec<String>,
) -> (Vec<f32>, f64) {
    if joins.is_empty() && times.is_sorted_by(|a, b| a >= b) {
        levels.reverse();
        times.reverse();
    }
    let tick = usual_step(&times);
    join_logs(&mut times, joins, tick, warnings);
    if !times.is_sorted() {
        warnings.push("some rows are out of order, so they were sorted by time".into());
        let mut rows: Vec<(f64, f32)> = times.into_iter().zip(levels).collect();
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        (times, levels) = rows.into_iter().unzip();
    }
    let (first, count) = (times[0], times.len());
    times.iter_mut().for_each(|time| *time -= first);
    let duration = times[count - 1] + tick;
    spread_equal_times(&mut times, tick);

    let is_on = |time: f64, steps: f64, step: f64| (time / step - steps).abs() < SLACK;
    let even = duration / count as f64;
    if times.iter().enumerate().all(|(index, time)| is_on(*time, index as f64, even)) {
        return (levels, even);
    }
    let longest = times.windows(2).map(|two| two[1] - two[0]).fold(0.0, f64::max);
    if longest > LONG_PAUSE * tick {
        warnings.push(format!("one reading holds for {longest:.1} s, as the log pauses"));
    }
    let usual = usual_step(&times);
    let fits = times.iter().all(|time| is_on(*time, (time / usual).round(), usual));
    let step = if fits { usual } else { FINE_STEP.min(usual / 2.0) };
    let step = step.max(duration / MOST_STEPS.max(4 * count) as f64);
    if step > usual {
        warnings.push(format!(
            "it spans so long that it plays in steps of {step:.3} s, and skips readings; cut it"
        ));
    }
    let mut grid = Vec::with_capacity((duration / step) as usize + 1);
    for (level, end) in levels.into_iter().zip(times[1..].iter().chain([&duration])) {
        grid.resize(((end / step).round() as usize).max(1), level);
    }
    (grid, step)
}

/// The median of the steps in time, of at most some thousands that are spread over the trace.
fn usual_step(times: &[f64]) -> f64 {
    let steps = times.windows(2).map(|two| (two[1] - two[0]).abs()).filter(|step| *step > 0.0);
    let stride = steps.clone().count() / 10_000 + 1;
    let mut steps: Vec<f64> = steps.step_by(stride).collect();
    steps.sort_by(f64::total_cmp);
    steps.get(steps.len().saturating_sub(1) / 2).map_or(FINE_STEP, |step| step.max(1e-9))
}

/// Puts each log right after the one before. One begins under a header, or where time starts again.
fn join_logs(times: &mut [f64], joins: &[usize], tick: f64, warnings: &mut Vec<String>) {
    let (mut start, mut last, mut shift, mut restarts) = (times[0], times[0], 0.0, 0);
    for (row, time) in times.iter_mut().enumerate() {
        let headed = joins.binary_search(&row).is_ok();
        // A logger may repeat its header on every page, while its time runs on.
        let breaks = *time < last || *time > last + LONG_PAUSE * tick;
        if headed && breaks || *time <= start && last > start + tick {
            restarts += usize::from(!headed);
            (start, shift) = (*time, last + shift + tick - *time);
        }
        last = *time;
        *time += shift;
    }
    if restarts > 0 {
        warnings.push(format!(
            "its time starts again {restarts} times, so the parts play in turn; if they are \
             different links, choose one with `where`"
        ));
    }
}

/// Rows with the same stamp, from a clock that is coarser than the log, share its tick.
fn spread_equal_times(times: &mut [f64], tick: f64) {
    let mut start = 0;
    while let Some(&time) = times.get(start) {
        let count = times[start..].iter().take_while(|other| **other == time).count().max(1);
        let span = times.get(start + count).map_or(tick, |next| tick.min(next - time));
        for index in 1..count {
            times[start + index] += span * index as f64 / count as f64;
        }
        start += count;
    }
}
