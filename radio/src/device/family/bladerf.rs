//! The bladeRF, on SoapyBladeRF.

use super::Family;
use crate::device::{Settings, argument};

pub(super) fn recognise(name: &str, settings: &Settings) -> Option<Family> {
    let buffer = argument(&settings.tx_stream_args, "buflen").and_then(|text| text.parse().ok());
    name.contains("bladerf").then(|| Family {
        // Short buffers, for a short lead and little padding, and enough of them for 0.2 s.
        stream_defaults: &[("buflen", "2048"), ("buffers", "256"), ("transfers", "32")],
        own_padding: buffer.unwrap_or(2048),
        // Setting the time zeroes the counter that queued bursts are waiting for.
        flushes_by_time: false,
        ..Family::PLAIN
    })
}
