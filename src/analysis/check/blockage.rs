//! Whether a link's known blockages are outages that it is certified to ride out.

use crate::config::Config;
use crate::controller::admission::Admission;
use crate::controller::promise::outage_slots;
use crate::frame::Network;

/// The longest blockage of `link`, if the theorem for the measured age does not cover them all.
/// Blockages with too little time between them for the link to recover count as one.
pub(super) fn uncovered_ms(
    config: &Config,
    network: &Network,
    admission: &Admission,
    link: usize,
) -> Option<f64> {
    let mut spans = config.wiring[link].channel.as_ref()?.blocked_ms.clone();
    spans.sort_by(|a, b| a.0.total_cmp(&b.0));
    let longest_ms = (longest(&spans, 0.0)? * 1e3).round() / 1e3;
    let Some(terms) = &admission.terms[link] else {
        // Other links may keep all that this one carries.
        let needed = admission.certificate.as_ref().is_none_or(|one| one.grant[link] > 0);
        return (needed || admission.keeper(link).is_none()).then_some(longest_ms);
    };
    let round = network.sensors[link].update_cells.div_ceil(terms.cells);
    // A brief outage still touches two slots, and costs a node its grants.
    let recovery = outage_slots(network, link, 1e-6) + network.pipeline.feedback_delay() + round;
    let recovery_ms = network.layout.milliseconds((recovery * network.layout.slot_samples) as i64);
    let joined_ms = longest(&spans, recovery_ms)?;
    (outage_slots(network, link, joined_ms) > terms.outage_slots).then_some(longest_ms)
}

/// The longest of the sorted `spans`, when those that are less than `gap_ms` apart are joined.
fn longest(spans: &[(f64, f64)], gap_ms: f64) -> Option<f64> {
    let lengths = spans.iter().scan((0.0, f64::NEG_INFINITY), |joined, &(start, end)| {
        *joined =
            if start <= joined.1 + gap_ms { (joined.0, end.max(joined.1)) } else { (start, end) };
        Some(joined.1 - joined.0)
    });
    lengths.reduce(f64::max)
}
