//! Opens a config's radios, and the mock air that joins a controller to its nodes.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use freshair_radio::device::{self, ClockKind, DeviceError, Radio};
use freshair_radio::mock::{Air, AirSpec, MockSpec};

use crate::config::Config;

fn seeded_mock(config: &Config) -> MockSpec {
    let mut mock = config.radio.mock.clone();
    mock.seed = config.seed;
    mock
}

/// An air for radios in this process. It waits for them however long the host holds them up.
pub(crate) fn build(config: &Config, clock: ClockKind) -> Air {
    let mut spec = spec(config, clock);
    spec.patience = Duration::MAX;
    Air::new(spec)
}

/// Of an air with a link for each remote sensor.
pub(crate) fn spec(config: &Config, clock: ClockKind) -> AirSpec {
    let mut spec = AirSpec::new(config.radio.sample_rate);
    (spec.frequency, spec.clock, spec.mock) = (config.frequency(), clock, seeded_mock(config));
    let remote =
        config.network.sensors.iter().zip(&config.wiring).filter(|(sensor, _)| sensor.remote);
    spec.links = remote
        .map(|(sensor, wiring)| (sensor.name.clone(), wiring.channel.clone().unwrap_or_default()))
        .collect();
    spec
}

/// Whether the config's device is a mock that no other process can reach.
pub(crate) fn is_private(config: &Config) -> bool {
    let name = &config.radio.device;
    device::is_mock(name) && !name.split(',').any(|part| part.trim().starts_with("air="))
}

/// Refuses what the config's own mock would refuse at opening. No other radio is touched.
pub(crate) fn check_mock(config: &Config) -> Result<(), DeviceError> {
    let open = || open_radio(config, ClockKind::Virtual, None, None, &Arc::default());
    match is_private(config).then(open) {
        Some(Err(error @ DeviceError::Setting(_))) => Err(error),
        _ => Ok(()),
    }
}

/// Opens the controller's radio, or that of the remote sensor `node`.
pub(crate) fn open_radio(
    config: &Config,
    clock: ClockKind,
    node: Option<usize>,
    air: Option<&Air>,
    stop: &Arc<AtomicBool>,
) -> Result<Radio, DeviceError> {
    let mut settings = config.radio.clone();
    settings.mock = seeded_mock(config);
    if node.is_some() {
        settings.antennas = 1;
    }
    settings.node = node.map(|sensor| config.network.sensors[sensor].name.clone());
    (settings.clock, settings.air, settings.stop) = (clock, air.cloned(), Arc::clone(stop));
    device::open(&settings).map_err(|error| match error {
        DeviceError::Setting(cause) => DeviceError::Setting(format!("{}: {cause}", config.name())),
        error => error,
    })
}
