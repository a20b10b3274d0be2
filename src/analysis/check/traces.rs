//! What was read from each trace, in words.

use crate::config::{Config, TraceNote};

/// A line for each trace.
pub(crate) fn lines(config: &Config) -> impl Iterator<Item = String> {
    config.traces.iter().map(line)
}

/// What looks wrong in the traces, once for each file and cause.
pub(super) fn warnings(config: &Config) -> Vec<String> {
    let mut all = Vec::new();
    for note in &config.traces {
        for warning in note.warnings.iter().map(|warning| format!("{}: {warning}", note.file)) {
            if !all.contains(&warning) {
                all.push(warning);
            }
        }
    }
    all
}

fn line(note: &TraceNote) -> String {
    let TraceNote { key, file, readings, .. } = note;
    let span = |[low, high]: [f64; 2]| format!("{low:.1} to {high:.1}");
    let duration = match note.duration_ms {
        ..1e3 => format!("{:.1} ms", note.duration_ms),
        ..120e3 => format!("{:.1} s", note.duration_ms / 1e3),
        ..7.2e6 => format!("{:.1} min", note.duration_ms / 60e3),
        _ => format!("{:.1} h", note.duration_ms / 3.6e6),
    };
    let clock = note.time_column.as_deref().unwrap_or("period_ms");
    let parts = [
        Some(format!("{readings} readings over {duration} (by {clock})")),
        (note.missing > 0).then(|| format!("{} of them missing", note.missing)),
        note.range.map(|range| format!("from {}", span(range))),
        note.snr_db.map(|range| format!("SNR {} dB", span(range))),
        (note.no_signal_share > 0.0)
            .then(|| format!("no signal for {:.1}% of the time", 100.0 * note.no_signal_share)),
    ];
    let parts: Vec<String> = parts.into_iter().flatten().collect();
    format!("Trace {file} for {key}: {}.", parts.join(", "))
}
