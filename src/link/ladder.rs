//! A loss curve for each rate.

use std::ops::Index;
use std::sync::LazyLock;

use freshair_radio::phy::Rate;

use super::LossCurve;

/// Measured with our own modem; the file names the command. Its columns are the rate, the cell's
/// bytes, the true and the estimated SNR, and the cells sent and lost.
static MODEM_LOSS: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| {
    (include_str!("../../calibration/modem-loss-rates.csv").lines())
        .filter_map(|line| line.split(',').map(|field| field.parse().ok()).collect())
        .filter(|row: &Vec<f64>| row.len() == 6 && row[3].is_finite())
        .collect()
});

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Ladder([LossCurve; Rate::ALL.len()]);

impl Ladder {
    /// The built-in curves for coded cells of `bytes`, header included. A size that was not measured
    /// is scaled from the nearest one that was.
    pub(crate) fn of_modem(bytes: usize) -> Self {
        let distance = |size: f64| (size / bytes as f64).ln().abs();
        let sizes = MODEM_LOSS.iter().map(|row| row[1]);
        let nearest = sizes.min_by(|a, b| distance(*a).total_cmp(&distance(*b))).unwrap_or(1.0);
        Self(Rate::ALL.map(|rate| {
            let rows = MODEM_LOSS.iter().filter(|row| row[..2] == [rate.value(), nearest]);
            LossCurve::fit(rows.map(|row| (row[3], row[4] as u64, row[5] as u64)))
                .scaled(bytes as f64 / nearest, 0.0)
        }))
    }

    /// A radio's own curves. A rate that it did not measure gets the built-in curve, moved as far as
    /// the base rate's was found to be.
    pub(crate) fn of_radio(bytes: usize, measured: impl Fn(Rate) -> Option<LossCurve>) -> Self {
        let modem = Self::of_modem(bytes);
        let offset =
            |own: LossCurve| Some(own.snr_db_for(0.5)? - modem[Rate::BASE].snr_db_for(0.5)?);
        let offset_db = measured(Rate::BASE).and_then(offset).unwrap_or(0.0);
        Self(
            Rate::ALL
                .map(|rate| measured(rate).unwrap_or_else(|| modem[rate].scaled(1.0, offset_db))),
        )
    }
}

impl Index<Rate> for Ladder {
    type Output = LossCurve;

    fn index(&self, rate: Rate) -> &LossCurve {
        &self.0[rate.index()]
    }
}
