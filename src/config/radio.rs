//! The `[radio]` and `[realtime]` tables.

use freshair_radio::device::{ChannelSettings, Settings, is_mock};
use freshair_radio::phy::MAX_ANTENNAS;

use super::calibration::Calibration;
use super::section::{Result, Section};

pub(super) const KEYS: &[&str] = &[
    "device",
    "sample_rate",
    "frequency",
    "tx_gain_db",
    "rx_gain_db",
    "bandwidth",
    "lo_offset",
    "tx_antenna",
    "rx_antenna",
    "antennas",
    "second",
    "clock_source",
    "time_source",
    "tx_stream_args",
    "rx_stream_args",
    "calibration",
];
const SECOND_KEYS: &[&str] = &["tx_gain_db", "rx_gain_db", "tx_antenna", "rx_antenna"];
pub(super) const REALTIME_KEYS: &[&str] = &["priority", "cpus", "lock_memory"];

pub(super) fn read(section: &mut Section) -> Result<(Settings, Option<Calibration>)> {
    let device = section.text("device", "driver=uhd")?.unwrap_or_else(|| "mock".into());
    if device != "mock" && !device.contains('=') {
        let wanted = "\"mock\", \"air=PATH\" or SoapySDR arguments";
        return Err(section.wants("device", wanted, "\"driver=uhd\""));
    }
    section.resolve("device", &device);
    let mut settings = Settings::new(&device, section.number("sample_rate", 1e4..=2e8, 2.5e6)?);
    settings.frequency = section.optional_number("frequency", 1e5..=1e11, 2.45e9)?;
    let first = read_channel(section)?;
    (settings.tx_gain_db, settings.rx_gain_db) = (first.tx_gain_db, first.rx_gain_db);
    (settings.tx_antenna, settings.rx_antenna) = (first.tx_antenna, first.rx_antenna);
    settings.antennas = section.count("antennas", 1..=MAX_ANTENNAS, 1)?;
    settings.second = section.table("second", SECOND_KEYS, read_channel)?;
    settings.bandwidth = section.optional_number("bandwidth", 1e4..=1e9, 5e6)?;
    settings.lo_offset = section.optional_number("lo_offset", -1e9..=1e9, 3e6)?;
    settings.clock_source = section.text("clock_source", "external")?;
    settings.time_source = section.text("time_source", "external")?;
    settings.tx_stream_args = section.text("tx_stream_args", "latency=0")?.unwrap_or_default();
    settings.rx_stream_args = section.text("rx_stream_args", "latency=0")?.unwrap_or_default();
    require_rf_settings(section, &settings)?;
    let file = section.file("calibration", "radio.toml")?;
    let calibration = file.map(|file| Calibration::load(&file, &settings)).transpose();
    Ok((settings, calibration.map_err(|cause| section.error("calibration", cause))?))
}

fn read_channel(section: &mut Section) -> Result<ChannelSettings> {
    let mut channel = ChannelSettings::default();
    channel.tx_gain_db = section.optional_number("tx_gain_db", -100.0..=200.0, 30.0)?;
    channel.rx_gain_db = section.optional_number("rx_gain_db", -100.0..=200.0, 30.0)?;
    channel.tx_antenna = section.text("tx_antenna", "TX/RX")?;
    channel.rx_antenna = section.text("rx_antenna", "RX2")?;
    Ok(channel)
}

fn require_rf_settings(section: &Section, settings: &Settings) -> Result<()> {
    let keys = ["frequency", "tx_gain_db", "rx_gain_db"];
    let missing: Vec<&str> = keys.into_iter().filter(|key| section.raw(key).is_none()).collect();
    if missing.is_empty() || is_mock(&settings.device) {
        return Ok(());
    }
    let cause = format!(
        "it is missing. {:?} is hardware, and nothing is transmitted on a guess: set radio.{}. Use \
         a frequency that you may transmit on, and start with low gains",
        settings.device,
        missing.join(", radio.")
    );
    Err(section.error(missing[0], cause))
}

/// What the radio threads ask of the operating system.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Realtime {
    /// A SCHED_FIFO priority.
    pub(crate) priority: Option<u8>,
    /// The CPUs of the receive, control and transmit threads, taken in turn.
    pub(crate) cpus: Vec<usize>,
    pub(crate) lock_memory: bool,
}

pub(super) fn read_realtime(section: &mut Section) -> Result<Realtime> {
    let cpus = ("a list of CPU numbers under 1024", "[1, 2, 3]");
    Ok(Realtime {
        priority: section.optional_count("priority", 1..=99, 50)?.map(|priority| priority as u8),
        cpus: (section
            .optional("cpus", cpus, |cpus: &Vec<usize>| cpus.iter().all(|cpu| *cpu < 1024))?)
        .unwrap_or_default(),
        lock_memory: section.flag("lock_memory", false)?,
    })
}
