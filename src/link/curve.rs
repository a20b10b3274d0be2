//! A measured cell-loss curve.

/// The chance that a cell is delivered, against the SNR that the modem estimates from a pilot.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LossCurve {
    /// `(snr_db, success)`, both rising.
    points: Vec<(f64, f64)>,
    /// From this amplitude up, the curve is flat.
    flat_amplitude: f64,
    /// The amplitude at which half the cells arrive, and the waterfall's width as a standard deviation.
    middle: f64,
    width: f64,
}

/// At this many dB over the SNR that loses 1%, the modem loses about one cell in a million.
const CLEAN_MARGIN_DB: f64 = 3.0;
/// A curve that levels out under this has an error floor, and is never clean.
const CLEAN_SUCCESS: f64 = 0.9995;

fn amplitude_of(snr_db: f64) -> f64 {
    10_f64.powf(snr_db / 20.0)
}

impl LossCurve {
    /// Fits a rising curve to `(snr_db, sent, lost)` counts, of which there is at least one.
    pub(crate) fn fit(counts: impl Iterator<Item = (f64, u64, u64)>) -> Self {
        let mut points: Vec<(f64, f64)> = counts
            .map(|(snr_db, sent, lost)| (snr_db, 1.0 - lost as f64 / sent.max(1) as f64))
            .collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        // Where chance made a better SNR look worse, believe the worse figure for both.
        for index in (1..points.len()).rev() {
            points[index - 1].1 = points[index - 1].1.min(points[index].1);
        }
        Self::through(points)
    }

    fn through(points: Vec<(f64, f64)>) -> Self {
        let (top_db, top) = points.last().copied().unwrap_or((f64::INFINITY, 0.0));
        let flat_db = points.iter().find(|point| point.1 == top).map_or(top_db, |point| point.0);
        let mut curve =
            Self { points, flat_amplitude: amplitude_of(flat_db), middle: 0.0, width: 0.0 };
        let [middle, upper] =
            [0.5, 0.84].map(|share| amplitude_of(curve.snr_db_for(share * top).unwrap_or(0.0)));
        (curve.middle, curve.width) = (middle, (upper - middle).max(1e-3 * middle));
        curve
    }

    /// The curve of cells `times` as long, for an SNR that reads `offset_db` higher. Decoding errors
    /// are spread evenly along a cell, so its success is raised to that power.
    pub(crate) fn scaled(&self, times: f64, offset_db: f64) -> Self {
        let moved = |&(snr_db, success): &(f64, f64)| (snr_db + offset_db, success.powf(times));
        Self::through(self.points.iter().map(moved).collect())
    }

    /// Nothing is promised under the lowest SNR that was measured.
    pub(crate) fn success(&self, snr_db: f64) -> f64 {
        let Some(&(top_db, top)) = self.points.last() else { return 0.0 };
        if snr_db >= top_db {
            return top;
        }
        let above = self.points.partition_point(|point| point.0 <= snr_db);
        let Some(below) = above.checked_sub(1) else { return 0.0 };
        let ((low_db, low), (high_db, high)) = (self.points[below], self.points[above]);
        low + (high - low) * (snr_db - low_db) / (high_db - low_db)
    }

    /// As [`success`](Self::success), for the square root of an SNR. A good link costs no logarithm.
    pub(super) fn success_at_amplitude(&self, amplitude: f64) -> f64 {
        match amplitude {
            _ if amplitude >= self.flat_amplitude => self.success(f64::INFINITY),
            ..=0.0 => 0.0,
            _ => self.success(20.0 * amplitude.log10()),
        }
    }

    /// The mean success over amplitudes that scatter normally by `spread`. Scatter only widens the
    /// waterfall, which is exact for a waterfall that is a normal distribution itself.
    pub(super) fn mean_success(&self, amplitude: f64, spread: f64) -> f64 {
        let narrowing = self.width / (self.width.powi(2) + spread.powi(2)).sqrt();
        self.success_at_amplitude(self.middle + (amplitude - self.middle) * narrowing)
    }

    /// The lowest SNR at which no cell is expected to be lost, if there is one.
    pub(crate) fn clean_snr_db(&self) -> Option<f64> {
        Some((self.snr_db_for(0.99)? + CLEAN_MARGIN_DB).max(self.snr_db_for(CLEAN_SUCCESS)?))
    }

    pub(crate) fn is_clean_at(&self, snr_db: f64) -> bool {
        self.clean_snr_db().is_some_and(|clean_db| snr_db >= clean_db)
    }

    /// The lowest SNR at which cells are delivered with `success`, if there is one.
    pub(crate) fn snr_db_for(&self, success: f64) -> Option<f64> {
        let above = self.points.iter().position(|point| point.1 >= success)?;
        let (high_db, high) = self.points[above];
        let Some(&(low_db, low)) = self.points.get(above.wrapping_sub(1)) else {
            return Some(high_db);
        };
        Some(low_db + (high_db - low_db) * (success - low) / (high - low))
    }
}
