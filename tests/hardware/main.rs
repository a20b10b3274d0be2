//! What a user with a radio meets, with the mock in the radio's place. With the feature `soapy` the
//! mock is reached through libSoapySDR. No test names a real driver, so none can open a real radio.

#[path = "../common/mod.rs"]
mod common;

mod antennas;
mod calibrate;
mod ending;
mod faults;
mod manners;
mod nodes;
mod opening;
mod profiles;
mod witness;

/// The arguments that open the mock.
const DEVICE: &str = if cfg!(feature = "soapy") { "driver=freshair_mock" } else { "mock" };

/// Each profile, and its loopback delay at 2.5 MS/s as `docs/mock.md` gives it.
const PROFILES: [(&str, f64); 8] = [
    ("ideal", 0.0),
    ("b200", 58.0),
    ("x300", 45.0),
    ("lime", 35.0),
    ("remote", 58.0),
    ("n210", 21.0),
    ("bladerf", 27.0),
    ("limesuiteng", 35.0),
];

/// Four links at 20 dB, on a mock with `profile` and the inline tables `faults`.
fn cell(profile: &str, faults: &str) -> String {
    format!(
        "radio.device = {DEVICE:?}\nmock.profile = {profile:?}\nmock.fault = [{faults}]\n{}",
        common::STEADY
    )
}

fn total(folder: &common::Folder, key: &str) -> u64 {
    (0..4).map(|sensor| folder.count(&format!("sensors.{sensor}.{key}"))).sum()
}
