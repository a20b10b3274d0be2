//! The clock that a mock device stamps with, which is not the truth.

/// From the radio's sample `from` on, the clock runs from `time_ns`.
#[derive(Clone, Copy)]
struct Epoch {
    from: i64,
    time_ns: i64,
}

pub(super) struct DeviceClock {
    /// Oldest first. Buffered samples keep the stamps of the epoch they were taken in.
    earlier: Vec<Epoch>,
    current: Epoch,
    sample_ns: f64,
}

impl DeviceClock {
    pub fn new(sample_rate: f64, from: i64, time_ns: i64) -> Self {
        Self { earlier: Vec::new(), current: Epoch { from, time_ns }, sample_ns: 1e9 / sample_rate }
    }

    pub fn set(&mut self, from: i64, time_ns: i64) {
        self.earlier.push(std::mem::replace(&mut self.current, Epoch { from, time_ns }));
    }

    fn newest_first(&self) -> impl Iterator<Item = &Epoch> {
        [&self.current].into_iter().chain(self.earlier.iter().rev())
    }

    pub fn stamp(&self, sample: i64) -> i64 {
        let epoch = self.newest_first().find(|epoch| epoch.from <= sample).unwrap_or(&self.current);
        epoch.time_ns.saturating_add(((sample - epoch.from) as f64 * self.sample_ns).round() as i64)
    }

    /// When the clock will show `time_ns`, if nobody sets it.
    pub fn sample_at(&self, time_ns: i64) -> i64 {
        let samples = time_ns.saturating_sub(self.current.time_ns) as f64 / self.sample_ns;
        self.current.from + samples.round().clamp(-1e17, 1e17) as i64
    }
}
