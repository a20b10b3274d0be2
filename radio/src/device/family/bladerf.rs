//! The bladeRF, on SoapyBladeRF.

use super::Family;
use crate::device::{Settings, argument};

/// Short buffers, for a short lead and little padding, and enough of them for 0.2 s. Without the last,
/// two channels have no timestamps.
const STREAM_DEFAULTS: &[(&str, &str)] =
    &[("buflen", "2048"), ("buffers", "256"), ("transfers", "32"), ("meta", "meta")];

pub(super) fn recognise(name: &str, settings: &Settings) -> Option<Family> {
    let buffer = argument(&settings.tx_stream_args, "buflen").and_then(|text| text.parse().ok());
    name.contains("bladerf").then(|| Family {
        stream_defaults: &STREAM_DEFAULTS[..if settings.antennas > 1 { 4 } else { 3 }],
        own_padding: buffer.unwrap_or(2048),
        // Its padding to the end of a buffer, and a little more.
        idle_samples: 2100,
        // Setting the time zeroes the counter that queued bursts are waiting for.
        flushes_by_time: false,
        ..Family::PLAIN
    })
}
