//! The noise that a link's pilots are judged against.

/// The weight of one pilot in the floor.
const GAIN: f64 = 0.01;
/// A pilot whose noise is this many times over or under the floor met or lost interference.
const STEP: f64 = 2.0;
/// After this many such pilots in a row, their noise is the new floor.
const MOST_DISSENT: u32 = 8;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Noise {
    floor: f64,
    /// Pilots in the floor's average, and pilots in a row that disagreed with it.
    pilots: u32,
    dissent: u32,
}

impl Noise {
    /// Takes a pilot's own `noise`. Returns the averaged floor, or its own under interference.
    pub(super) fn judge(&mut self, noise: f64) -> f64 {
        let noise = noise.max(f64::MIN_POSITIVE);
        let agrees = noise < STEP * self.floor && noise * STEP > self.floor;
        self.dissent = if agrees { 0 } else { self.dissent + 1 };
        if self.dissent > self.pilots.min(MOST_DISSENT) {
            (self.pilots, self.dissent) = (0, 0);
        } else if !agrees {
            return noise.max(self.floor);
        }
        self.pilots = self.pilots.saturating_add(1);
        self.floor += GAIN.max(1.0 / f64::from(self.pilots)) * (noise - self.floor);
        self.floor
    }
}
