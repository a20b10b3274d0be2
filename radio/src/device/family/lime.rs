//! LimeSDRs, on LimeSuite and on LimeSuiteNG.

use super::Family;
use crate::device::{Settings, argument};
use std::time::Duration;

/// LimeSuite's driver key names the USB chip, so only the hardware key says "lime".
pub(super) fn recognise(name: &str, settings: &Settings) -> Option<Family> {
    let packed = [&settings.rx_stream_args, &settings.tx_stream_args]
        .iter()
        .any(|arguments| argument(arguments, "linkFormat") == Some("CS12"));
    let limesuite = Family {
        // Tuning the component "RF" instead would skip the choice of ports and of one oscillator.
        mixer_signs: Some([1.0, 1.0]),
        // On one frequency, the receiver runs on the transmit oscillator and its own is off.
        false_alarms: &["lo_locked (Rx)"],
        // By default several packets are gathered for each USB transfer, which costs lead time.
        stream_defaults: &[("latency", "0")],
        // Given for one stream, it scales that stream's samples and leaves the link as it was.
        shared_arguments: &["linkFormat"],
        packet: Some(if packed { 1360 } else { 1020 } / settings.antennas),
        // The gateware learns a packet's length too late to end it after 4 samples.
        least_last_packet: 8,
        // Stopping both streams resets the gateware, its queue and its clock, which cannot be set.
        renews_transmitter: false,
        flushes_by_time: false,
        // The driver waits 100 ms on each channel's queue in turn. A burst that comes while it waits on
        // the second is sent with that channel a packet ahead, and so are all that follow.
        longest_pause: (settings.antennas > 1).then_some(Duration::from_millis(90)),
        ..Family::PLAIN
    };
    if !name.contains("limesuiteng") {
        return name.contains("lime").then_some(limesuite);
    }
    Some(Family {
        mixer_signs: Some([1.0, -1.0]),
        calibrations: &["CALIBRATE_TX", "CALIBRATE_RX"],
        stream_defaults: &[],
        packet: if name.contains("xtrx") {
            Some(256 / settings.antennas)
        } else {
            limesuite.packet
        },
        repeats_reports: true,
        longest_pause: None,
        ..limesuite
    })
}
