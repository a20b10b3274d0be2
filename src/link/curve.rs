//! The modem's measured cell-loss curve.

/// Measured with our own modem; the file names the command.
const MODEM_LOSS: &str = include_str!("../../calibration/modem-loss.csv");

/// The chance that a cell is delivered, against the SNR that the modem estimates from a pilot.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LossCurve {
    /// `(snr_db, success)`, both rising.
    points: Vec<(f64, f64)>,
    /// From this amplitude up, the curve is flat.
    flat_amplitude: f64,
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
        let top_db = points.last().map_or(f64::INFINITY, |top| top.0);
        Self { points, flat_amplitude: 10_f64.powf(top_db / 20.0) }
    }

    /// The built-in curve for coded cells of `bytes`, header included.
    ///
    /// A size that was not measured takes the nearest one that was. Decoding errors are spread
    /// evenly along a cell, so its success is raised to the ratio of the sizes.
    pub(crate) fn of_modem(bytes: usize) -> Self {
        let rows: Vec<Vec<f64>> = (MODEM_LOSS.lines())
            .filter_map(|line| line.split(',').map(|field| field.parse().ok()).collect())
            .filter(|row: &Vec<f64>| row.len() == 5 && row[2].is_finite())
            .collect();
        let distance = |size: f64| (size / bytes as f64).ln().abs();
        let sizes = rows.iter().map(|row| row[0]);
        let nearest = sizes.min_by(|a, b| distance(*a).total_cmp(&distance(*b))).unwrap_or(1.0);
        let rows = rows.iter().filter(|row| row[0] == nearest);
        let mut curve = Self::fit(rows.map(|row| (row[2], row[3] as u64, row[4] as u64)));
        for point in &mut curve.points {
            point.1 = point.1.powf(bytes as f64 / nearest);
        }
        curve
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
