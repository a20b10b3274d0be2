//! Timing, and percentiles up to the worst case.

use std::fmt;
use std::time::Instant;

/// Runs `work`, and returns its result and the microseconds it took.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    (result, start.elapsed().as_secs_f64() * 1e6)
}

/// Nearest-rank percentiles. They print as four columns under [`Percentiles::HEADER`].
#[derive(Clone, Copy)]
pub struct Percentiles {
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

impl Percentiles {
    pub const HEADER: &str = "      p50       p99     p99.9       max";

    /// All NaN if there are no values.
    pub fn of(mut values: Vec<f64>) -> Self {
        values.sort_by(f64::total_cmp);
        let at = |permille: usize| {
            values
                .get((values.len() * permille).div_ceil(1000).saturating_sub(1))
                .copied()
                .unwrap_or(f64::NAN)
        };
        Self { p50: at(500), p99: at(990), p999: at(999), max: at(1000) }
    }
}

impl fmt::Display for Percentiles {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{:9.2} {:9.2} {:9.2} {:9.2}", self.p50, self.p99, self.p999, self.max)
    }
}
