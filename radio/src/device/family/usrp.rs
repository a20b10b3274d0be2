//! USRPs, on UHD. SoapySDR's calls were modelled on them, so they differ only in their clocks.

use super::Family;
use super::MasterClocks::{self, OneOf, UpTo};
use crate::device::Settings;

/// The first whose name is in the driver's or the hardware's key counts.
const MASTER_CLOCKS: [(&str, MasterClocks); 6] = [
    ("b200", UpTo(61.44e6)),
    ("e3xx", UpTo(61.44e6)),
    ("x300", OneOf(&[200e6, 184.32e6])),
    ("n32", OneOf(&[245.76e6, 200e6, 250e6])),
    ("n3xx", OneOf(&[125e6, 122.88e6, 153.6e6])),
    ("x410", OneOf(&[245.76e6, 250e6])),
];

pub(super) fn recognise(name: &str, settings: &Settings) -> Option<Family> {
    let &(_, master_clocks) = MASTER_CLOCKS.iter().find(|model| name.contains(model.0))?;
    let master_clocks = match master_clocks {
        // The channels share the bus to the converters.
        UpTo(most) => UpTo(most / settings.antennas as f64),
        fixed => fixed,
    };
    Some(Family { master_clocks, timed_start: settings.antennas > 1, ..Family::PLAIN })
}

/// Whether the radio that discovery describes with `arguments` lets a second program open it, and
/// take its streams. An N2xx has a lock, which UHD honours only for an obsolete FPGA image.
#[cfg(feature = "soapy")]
pub(crate) fn needs_claim(arguments: &str) -> bool {
    ["type", "remote:type"]
        .iter()
        .any(|key| crate::device::argument(arguments, key) == Some("usrp2"))
}
