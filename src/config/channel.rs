//! A sensor's `channel` table.

use std::sync::Arc;

use freshair_radio::mock::ChannelSpec;

use super::section::{Result, Section};
use crate::input::trace;

pub(super) const KEYS: &[&str] = &[
    "snr_db",
    "rician_k",
    "doppler_hz",
    "cfo_hz",
    "clock_ppm",
    "delay_samples",
    "multipath",
    "blocked_ms",
    "trace",
    "column",
    "period_ms",
    "offset_db",
];
/// An echo later than this would reach the next burst.
const MOST_ECHO_SAMPLES: usize = 32;

pub(super) fn read(section: &mut Section) -> Result<ChannelSpec> {
    let mut spec = ChannelSpec::default();
    spec.snr_db = section.number("snr_db", -100.0..=100.0, 20.0)?;
    spec.rician_k = section.optional_number("rician_k", 0.0..=1e6, 6.0)?;
    let doppler_hz = section.optional_number("doppler_hz", 0.0..=1e4, 3.0)?;
    // Either key turns fading on. A Doppler spread with no line of sight is Rayleigh fading.
    if spec.rician_k.is_some() || doppler_hz.is_some_and(|hertz| hertz > 0.0) {
        spec.rician_k.get_or_insert(0.0);
        spec.doppler_hz = doppler_hz.unwrap_or(3.0);
    }
    spec.cfo_hz = section.optional_number("cfo_hz", -1e7..=1e7, 1000.0)?.unwrap_or(0.0);
    spec.clock_ppm = section.optional_number("clock_ppm", -200.0..=200.0, 10.0)?.unwrap_or(0.0);
    spec.delay_samples =
        section.optional_number("delay_samples", 0.0..=4000.0, 10.0)?.unwrap_or(0.0);

    let echoes = "a list of [delay, power]: 1 to 32 samples, and -100 to 30 dB";
    let is_echo = |&(delay, power): &(usize, f64)| {
        (1..=MOST_ECHO_SAMPLES).contains(&delay) && (-100.0..=30.0).contains(&power)
    };
    spec.multipath = section
        .optional("multipath", (echoes, "[[3, -6]]"), |all: &Vec<_>| all.iter().all(is_echo))?
        .unwrap_or_default();

    let spans = "a list of [start, end] with 0 ≤ start < end";
    let is_span = |&[start, end]: &[f64; 2]| 0.0 <= start && start < end;
    let blocked = section.optional("blocked_ms", (spans, "[[2000, 4000]]"), |all: &Vec<_>| {
        all.iter().all(is_span)
    })?;
    spec.blocked_ms = blocked.unwrap_or_default().into_iter().map(<(f64, f64)>::from).collect();

    match read_trace(section)? {
        Some(mut levels) => {
            let offset_db = section.number("offset_db", -1000.0..=1000.0, 0.0)? as f32;
            levels.iter_mut().for_each(|level| *level += offset_db);
            spec.trace_db = Some(Arc::from(levels));
            spec.trace_period_ms = section.number("period_ms", 1e-3..=3.6e6, 10.0)?;
        }
        None => {
            if let Some(key) =
                ["column", "period_ms", "offset_db"].iter().find(|key| section.raw(key).is_some())
            {
                return Err(section.error(
                    key,
                    "it belongs to a trace; add trace = \"FILE.csv\", or take it out",
                ));
            }
        }
    }
    Ok(spec)
}

/// The readings that the keys `trace` and `column` name.
pub(super) fn read_trace(section: &mut Section) -> Result<Option<Vec<f32>>> {
    let Some(file) = section.file("trace", "levels.csv")? else { return Ok(None) };
    let column = section.text("column", "snr")?;
    trace::read(&file, column.as_deref()).map(Some).map_err(|cause| section.error("trace", cause))
}
