//! The `[expect]` table: the worst that a run may do and still pass.

use super::section::{Result, Section};
use crate::record::{Stage, Summary};

pub(super) const KEYS: &[&str] = &["miss_rate", "late_rate", "total_p99_ms"];

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Expect {
    miss_rate: Option<f64>,
    late_rate: Option<f64>,
    pub(crate) total_p99_ms: Option<f64>,
}

pub(super) fn read(section: &mut Section) -> Result<Expect> {
    Ok(Expect {
        miss_rate: section.optional_number("miss_rate", 0.0..=1.0, 0.001)?,
        late_rate: section.optional_number("late_rate", 0.0..=1.0, 0.001)?,
        total_p99_ms: section.optional_number("total_p99_ms", 0.0..=3.6e6, 2.0)?,
    })
}

impl Expect {
    /// A sentence for each limit that the run passed. What was not measured does not meet one.
    pub(crate) fn unmet(&self, summary: &Summary) -> Vec<String> {
        let Summary { slots, measured, timing, .. } = summary;
        let rate = |part: u64, whole: u64, unit: &str| {
            (whole > 0).then(|| {
                let rate = part as f64 / whole as f64;
                (rate, format!("{} ({part} of {whole} {unit})", crate::plot::number(rate)))
            })
        };
        let total = timing.stages.get(Stage::Total.name()).filter(|total| total.max_us > 0.0);
        let figures = [
            rate(measured.misses, slots * summary.sensors.len() as u64, "sensor-slots"),
            rate(timing.late_slots, *slots, "slots"),
            total.map(|total| (total.p99_us / 1e3, format!("{:.3}", total.p99_us / 1e3))),
        ];
        let limits = [self.miss_rate, self.late_rate, self.total_p99_ms];
        let judged = KEYS.iter().zip(limits).zip(figures).filter_map(|((key, limit), figure)| {
            let limit = limit?;
            match figure {
                Some((value, _)) if value <= limit => None,
                Some((_, text)) => Some(format!("expect.{key} is {limit}, but the run had {text}")),
                None => Some(format!("expect.{key} is {limit}, but no slot measured it")),
            }
        });
        judged.collect()
    }
}
