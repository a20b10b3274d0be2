//! A sensor's `channel` table.

use std::sync::Arc;

use freshair_radio::mock::ChannelSpec;

use super::section::{Result, Section};
use super::trace;

pub(super) const KEYS: &[&str] = &[
    "snr_db",
    "rician_k",
    "doppler_hz",
    "antenna_correlation",
    "cfo_hz",
    "clock_ppm",
    "delay_samples",
    "multipath",
    "blocked_ms",
    "trace",
    "column",
    "row",
    "where",
    "time_column",
    "time_unit",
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
    spec.antenna_correlation =
        section.optional_number("antenna_correlation", 0.0..=1.0, 0.7)?.unwrap_or(0.0);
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

    match trace::read(section, 10.0)? {
        Some(mut trace) => {
            trace.add_offset(section.number("offset_db", -1000.0..=1000.0, 0.0)?);
            spec.trace_db = Some(Arc::from(trace.levels));
            spec.trace_period_ms = trace.period_ms;
            section.traces.push(trace.note);
        }
        None => {
            if let Some(key) = trace::KEYS
                .iter()
                .chain(&["period_ms", "offset_db"])
                .find(|key| section.raw(key).is_some())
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
