//! Applies the settings and reads each back, because a driver may ignore one without a word.

use super::driver::Direction::{Receive, Transmit};
use super::driver::{Description, Direction, Driver, DriverError, Knob, Switch};
use super::{Chain, ClockKind, DeviceError, Info, Settings, argument};

/// A synthesiser's rounding is far smaller than this, and a rate coerced to a divisor far larger.
const RATE_TOLERANCE: f64 = 1e-6;
const FREQUENCY_TOLERANCE_HZ: f64 = 1e3;
/// Gains come in steps of up to this.
const GAIN_TOLERANCE_DB: f64 = 1.0;

/// Samples in a Lime's packet, on the 16-bit and the 12-bit link.
pub(super) const LIME_PACKETS: [usize; 2] = [1020, 1360];

pub(super) fn failed(action: &str) -> impl Fn(DriverError) -> DeviceError {
    move |cause| {
        DeviceError::Failed(format!(
            "the radio failed to {action}: {cause}. Check its cable or network link, and power-cycle it"
        ))
    }
}

/// Sets everything, in an order in which nothing undoes an earlier step, and starts the streams.
pub(super) fn configure(
    driver: &dyn Driver,
    description: &Description,
    settings: &Settings,
    clock: ClockKind,
) -> Result<Info, DeviceError> {
    let (receive, transmit) = chains(description)?;
    let setup = Setup { driver, settings, hardware: &description.hardware };
    setup.select(
        Switch::ClockSource,
        "clock_source",
        &settings.clock_source,
        &description.clock_sources,
    )?;
    setup.select(
        Switch::TimeSource,
        "time_source",
        &settings.time_source,
        &description.time_sources,
    )?;
    for (direction, chain) in [(Receive, receive), (Transmit, transmit)] {
        let asked = driver.set(direction, Knob::SampleRate, settings.sample_rate);
        asked.map_err(|cause| setup.refused_rate(chain, &cause.to_string()))?;
    }
    setup.select(
        Switch::Antenna(Receive),
        "rx_antenna",
        &settings.rx_antenna,
        &receive.antennas,
    )?;
    setup.select(
        Switch::Antenna(Transmit),
        "tx_antenna",
        &settings.tx_antenna,
        &transmit.antennas,
    )?;
    setup.tune(Receive, receive, "rx_gain_db", settings.rx_gain_db)?;
    setup.tune(Transmit, transmit, "tx_gain_db", settings.tx_gain_db)?;
    setup.check_rates(receive)?;
    let mtu = driver.start(&settings.rx_stream_args, &settings.tx_stream_args);
    let mtu = mtu.map_err(failed("start its streams"))?;
    // A B2xx may pick another master clock when a stream is created.
    setup.check_rates(receive)?;
    for sensor in driver.unlocked() {
        tracing::warn!(
            "the radio's sensor {sensor} reads false; check the reference and the frequency"
        );
    }
    Ok(Info {
        driver: description.driver.clone(),
        hardware: description.hardware.clone(),
        clock,
        sample_rate: setup.get(Receive, Knob::SampleRate)?,
        frequency: setup.get(Transmit, Knob::Frequency)?,
        tx_gain_db: setup.get(Transmit, Knob::Gain)?,
        rx_gain_db: setup.get(Receive, Knob::Gain)?,
        bandwidth: setup.get(Receive, Knob::Bandwidth)?,
        tx_antenna: setup.selected(Switch::Antenna(Transmit))?,
        rx_antenna: setup.selected(Switch::Antenna(Receive))?,
        clock_source: driver.selected(Switch::ClockSource).unwrap_or_default(),
        time_source: driver.selected(Switch::TimeSource).unwrap_or_default(),
        packet_samples: packet_samples(description, settings, mtu),
    })
}

fn chains(description: &Description) -> Result<(&Chain, &Chain), DeviceError> {
    let lack = match (&description.receive, &description.transmit) {
        (_, None) => "can only receive",
        (None, _) => "can only transmit",
        _ if !description.hardware_time => {
            "has no hardware time, so it cannot send a burst at a set moment"
        }
        _ if !description.full_duplex => "is half duplex, so it cannot hear its own beacon",
        (Some(receive), Some(transmit)) => return Ok((receive, transmit)),
    };
    Err(DeviceError::Unsuitable(format!(
        "{} {lack}. Use a full-duplex radio with timed transmit, such as a USRP or a LimeSDR; \
         `freshair devices` shows what each attached radio can do",
        description.hardware
    )))
}

/// Lime's MTU is several packets, and a read of more than one can hide a gap.
fn packet_samples(description: &Description, settings: &Settings, mtu: usize) -> usize {
    let remote = argument(&settings.device, "driver") == Some("remote");
    match argument(&settings.rx_stream_args, "linkFormat") {
        _ if remote || !description.is_lime() => mtu.clamp(64, 1 << 16),
        Some("CS12") => LIME_PACKETS[1],
        _ => LIME_PACKETS[0],
    }
}

struct Setup<'a> {
    driver: &'a dyn Driver,
    settings: &'a Settings,
    hardware: &'a str,
}

impl Setup<'_> {
    fn get(&self, direction: Direction, knob: Knob) -> Result<f64, DeviceError> {
        self.driver.get(direction, knob).map_err(failed("read a setting back"))
    }

    fn selected(&self, switch: Switch) -> Result<String, DeviceError> {
        self.driver.selected(switch).map_err(failed("read a setting back"))
    }

    fn select(
        &self,
        switch: Switch,
        key: &str,
        wanted: &Option<String>,
        offered: &[String],
    ) -> Result<(), DeviceError> {
        let Some(wanted) = wanted else { return Ok(()) };
        let refuse = |why: String| {
            DeviceError::Setting(format!("{key} {wanted:?}: {} {why}", self.hardware))
        };
        if offered.is_empty() {
            return Err(refuse(format!("offers no choice; leave {key} out")));
        }
        if !offered.contains(wanted) {
            return Err(refuse(format!("has no such choice; use one of {}", offered.join(", "))));
        }
        let asked = self.driver.select(switch, wanted);
        asked
            .map_err(|cause| refuse(format!("refused it ({cause}); check that it is connected")))?;
        match self.selected(switch)? {
            actual if actual == *wanted || wanted == "Auto" => Ok(()),
            actual => Err(refuse(format!("stayed on {actual:?}; use that, or update its driver"))),
        }
    }

    fn tune(
        &self,
        direction: Direction,
        chain: &Chain,
        gain_key: &str,
        gain_db: Option<f64>,
    ) -> Result<(), DeviceError> {
        let refuse = |key: &str, value: f64, why: String| {
            DeviceError::Setting(format!("{key} {value}: {} {why}", self.hardware))
        };
        if let Some(frequency) = self.settings.frequency {
            let refuse = |why: String| {
                refuse(
                    "frequency",
                    frequency,
                    format!("{why}; use one within {} Hz", spans(&chain.frequencies)),
                )
            };
            let asked = match self.settings.lo_offset {
                Some(offset) => self.driver.tune_off_centre(direction, frequency, offset),
                None => self.driver.set(direction, Knob::Frequency, frequency),
            };
            asked.map_err(|cause| refuse(format!("refused it ({cause})")))?;
            let actual = self.get(direction, Knob::Frequency)?;
            if (actual - frequency).abs() > FREQUENCY_TOLERANCE_HZ {
                return Err(refuse(format!("tuned to {actual} instead")));
            }
        }
        if let Some(bandwidth) = self.settings.bandwidth {
            let asked = self.driver.set(direction, Knob::Bandwidth, bandwidth);
            asked.map_err(|cause| {
                refuse("bandwidth", bandwidth, format!("refused it ({cause}); leave it out"))
            })?;
        }
        if let Some(gain_db) = gain_db {
            let (low, high) = chain.gain_db;
            if !(low..=high).contains(&gain_db) {
                return Err(refuse(
                    gain_key,
                    gain_db,
                    format!("takes {low} to {high} dB; use a gain in that range"),
                ));
            }
            self.driver.set(direction, Knob::Gain, gain_db).map_err(failed("set a gain"))?;
            let actual = self.get(direction, Knob::Gain)?;
            if (actual - gain_db).abs() > GAIN_TOLERANCE_DB {
                tracing::warn!("{gain_key} is {gain_db}, but the radio reads back {actual}");
            }
        }
        Ok(())
    }

    fn check_rates(&self, chain: &Chain) -> Result<(), DeviceError> {
        for direction in [Receive, Transmit] {
            let actual = self.get(direction, Knob::SampleRate)?;
            let close = (actual / self.settings.sample_rate - 1.0).abs() <= RATE_TOLERANCE;
            if !close {
                return Err(self.refused_rate(chain, &format!("it chose {actual}")));
            }
        }
        Ok(())
    }

    fn refused_rate(&self, chain: &Chain, cause: &str) -> DeviceError {
        DeviceError::Setting(format!(
            "sample_rate {}: {} cannot run at this rate ({cause}). Use one within {} that divides \
             its master clock; 1e6, 2e6, 2.5e6 and 5e6 suit most radios",
            self.settings.sample_rate,
            self.hardware,
            spans(&chain.sample_rates)
        ))
    }
}

/// The hull of some ranges, in words. UHD lists hundreds of single rates.
fn spans(ranges: &[(f64, f64)]) -> String {
    let hull = ranges.iter().copied().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    hull.map_or_else(|| "its range".to_owned(), |(low, high)| format!("{low:e} to {high:e}"))
}
