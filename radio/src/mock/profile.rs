//! The kinds of device that the mock imitates.

use super::distortion::Flaws;
use super::{DRIVER_NAME, amplitude};
use crate::Complex32;
use crate::device::Chain;
use crate::device::driver::Description;
use serde::{Deserialize, Serialize};

/// Whose habits the mock has. They follow the drivers' sources; none is measured on hardware.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Profile {
    /// No delay and no distortion.
    #[default]
    Ideal,
    /// A USRP B2xx on USB 3.
    B200,
    /// A USRP X3xx on 10 Gb Ethernet.
    X300,
    /// A LimeSDR.
    Lime,
    /// A B2xx behind SoapyRemote.
    Remote,
    /// A USRP N210 with an SBX.
    N210,
    /// A bladeRF 2.0 micro.
    BladeRf,
    /// A LimeSDR-USB on LimeSuiteNG.
    LimeSuiteNg,
}

/// The gateware behind a profile, which decides how bursts and the clock behave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gateware {
    Usrp,
    Lime,
    BladeRf,
}

/// A profile's numbers at one sample rate.
#[derive(Clone, Debug)]
pub(super) struct Habits {
    pub packet: usize,
    /// From a transmit stamp to the receive stamp of the same sample.
    pub delay: i64,
    /// How far the reader may fall behind before samples are lost.
    pub buffer: i64,
    /// How long the receiver pauses after an overflow.
    pub overflow_pause: i64,
    /// How long a write takes to reach the device, and a report to come back.
    pub transport: i64,
    pub dc_offset: Complex32,
    /// The share of the conjugate that IQ imbalance adds, in each direction.
    pub image: Complex32,
    pub flaws: Flaws,
}

impl Profile {
    pub(crate) fn from_name(name: &str) -> Result<Self, String> {
        serde_json::from_value(name.into()).map_err(|error| format!("profile: {error}"))
    }

    pub(super) fn gateware(self) -> Gateware {
        match self {
            Self::Lime | Self::LimeSuiteNg => Gateware::Lime,
            Self::BladeRf => Gateware::BladeRf,
            _ => Gateware::Usrp,
        }
    }

    pub(crate) fn packet(self) -> usize {
        match self {
            Self::Ideal => 1000,
            Self::B200 => 2040,
            Self::X300 => 1996,
            Self::Lime | Self::LimeSuiteNg => 1020,
            Self::N210 => 363,
            Self::BladeRf => 2048,
            Self::Remote => 357,
        }
    }

    /// The channels of a Lime share its packets.
    pub(super) fn channels_in_packet(self, antennas: usize) -> usize {
        if self.gateware() == Gateware::Lime { antennas } else { 1 }
    }

    /// What the driver reports, which on Lime is not one packet.
    pub(crate) fn mtu(self) -> usize {
        match self {
            Self::Lime => 2 * self.packet(),
            Self::LimeSuiteNg => 8 * self.packet(),
            _ => self.packet(),
        }
    }

    pub(super) fn habits(self, sample_rate: f64) -> Habits {
        let samples = |seconds: f64| (seconds * sample_rate).round() as i64;
        let none = f64::NEG_INFINITY;
        let (delay, buffer_s, dc_dbfs, image_db) = match self {
            Self::Ideal => (0, 1.0, none, none),
            Self::B200 | Self::Remote => (50 + samples(3.2e-6), 0.1, -70.0, -50.0),
            Self::X300 => (45, 0.25, -63.0, -42.0),
            Self::N210 => (samples(8.4e-6), 0.25, -63.0, -42.0),
            Self::BladeRf => (27, 0.2, -70.0, -50.0),
            Self::Lime | Self::LimeSuiteNg => {
                (20 + samples(5.8e-6), (f64::from(4 << 20) / sample_rate).min(1.7), -57.0, -38.0)
            }
        };
        let (phase_noise_deg, compression_db) = match self {
            Self::Ideal => (0.0, 0.0),
            Self::B200 | Self::Remote | Self::BladeRf => (0.5, 1.3),
            Self::X300 | Self::N210 => (0.9, 1.5),
            Self::Lime | Self::LimeSuiteNg => (1.8, 3.0),
        };
        Habits {
            packet: self.packet(),
            delay,
            buffer: samples(buffer_s).max(8 * self.packet() as i64),
            overflow_pause: if self == Self::X300 { samples(0.05) } else { 0 },
            transport: if self == Self::Remote { samples(300e-6) } else { 0 },
            dc_offset: Complex32::from_polar(amplitude(dc_dbfs), 0.7),
            image: Complex32::from_polar(amplitude(image_db), 2.1),
            flaws: Flaws { phase_noise_deg, compression_db },
        }
    }

    /// The rate that the device reports when asked for `wanted`.
    pub(super) fn coerce_rate(self, wanted: f64) -> f64 {
        let (lowest, highest) = self.rates();
        let wanted = wanted.clamp(lowest, highest);
        match self {
            Self::X300 | Self::N210 => {
                let divisor = highest / wanted;
                let step = [(128.0, 1.0), (256.0, 2.0)]
                    .iter()
                    .find(|limit| divisor <= limit.0)
                    .map_or(4.0, |limit| limit.1);
                highest / ((divisor / step).round() * step)
            }
            Self::Lime | Self::LimeSuiteNg => wanted * (1.0 - 9.934e-9),
            _ => wanted,
        }
    }

    fn rates(self) -> (f64, f64) {
        match self {
            Self::Ideal => (1e3, 1e9),
            Self::B200 | Self::Remote => (62.5e3, 61.44e6),
            Self::X300 => (200e6 / 512.0, 200e6),
            Self::N210 => (100e6 / 512.0, 100e6),
            Self::BladeRf => (520_834.0, 61.44e6),
            Self::Lime | Self::LimeSuiteNg => (0.1e6, 61.44e6),
        }
    }

    pub(super) fn describe(self) -> Description {
        let names = |list: &[&str]| list.iter().map(|&name| name.to_owned()).collect::<Vec<_>>();
        let (hardware, frequencies, rx_gain_db, tx_gain_db) = match self {
            Self::Ideal => ("ideal radio", (0.0, 1e12), (-100.0, 100.0), (-100.0, 100.0)),
            Self::B200 => ("B200", (70e6, 6e9), (0.0, 76.0), (0.0, 89.75)),
            Self::Remote => ("remote B200", (70e6, 6e9), (0.0, 76.0), (0.0, 89.75)),
            Self::X300 => ("X300", (10e6, 6e9), (0.0, 31.5), (0.0, 31.5)),
            Self::Lime => ("LimeSDR", (0.1e6, 3.8e9), (-12.0, 61.0), (-12.0, 64.0)),
            Self::N210 => ("N210", (400e6, 4.4e9), (0.0, 38.0), (0.0, 31.5)),
            Self::BladeRf => ("bladerf2", (70e6, 6e9), (-15.0, 60.0), (-23.75, 66.0)),
            Self::LimeSuiteNg => ("LimeSuiteNG", (0.1e6, 3.8e9), (-12.0, 61.0), (0.0, 52.0)),
        };
        let (rx_antennas, tx_antennas, sources): (&[&str], &[&str], &[&str]) = match self {
            Self::Lime => {
                (&["LNAH", "LNAL", "LNAW", "LB1", "LB2", "NONE"], &["BAND1", "BAND2", "NONE"], &[])
            }
            Self::LimeSuiteNg => {
                (&["LNAH", "LNAL", "LNAW", "LB1", "LB2", "None"], &["Band1", "Band2", "None"], &[])
            }
            Self::BladeRf => (&["RX"], &["TX"], &["internal", "ref_in"]),
            _ => (&["RX2", "TX/RX"], &["TX/RX"], &["internal", "external", "gpsdo"]),
        };
        let bandwidths = match self {
            Self::Ideal => [(1.0, 1e10); 2],
            Self::B200 | Self::Remote | Self::BladeRf => [(0.2e6, 56e6); 2],
            Self::X300 | Self::N210 => [(40e6, 40e6); 2],
            Self::Lime | Self::LimeSuiteNg => [(5e6, 130e6), (1.4001e6, 130e6)],
        };
        let chain = |gain_db, antennas| Chain {
            channels: if self == Self::N210 { 1 } else { 2 },
            sample_rates: vec![self.rates()],
            frequencies: vec![frequencies],
            gain_db,
            antennas: names(antennas),
        };
        Description {
            driver: DRIVER_NAME.to_owned(),
            hardware: format!("mock {hardware}"),
            hardware_time: true,
            full_duplex: true,
            receive: Some(chain(rx_gain_db, rx_antennas)),
            transmit: Some(chain(tx_gain_db, tx_antennas)),
            bandwidths: bandwidths.map(|range| vec![range]),
            clock_sources: names(sources),
            time_sources: names(sources),
        }
    }
}
