//! Applies the settings and reads each back, because a driver may ignore one without a word.

use super::driver::Direction::{Receive, Transmit};
use super::driver::{Description, Direction, Driver, DriverError, Knob, Streams, Switch};
use super::family::Family;
use super::{Chain, ChannelSettings, ClockKind, DeviceError, Info, Settings, argument};

/// A synthesiser's rounding is far smaller than this, and a rate coerced to a divisor far larger.
const RATE_TOLERANCE: f64 = 1e-6;
const FREQUENCY_TOLERANCE_HZ: f64 = 1e3;
/// Gains come in steps of up to this.
const GAIN_TOLERANCE_DB: f64 = 1.0;
/// By this share a value may lie outside a range. A Lime's narrowest filter is 1.4001 MHz.
const RANGE_TOLERANCE: f64 = 1e-3;
/// The LMS7002M cannot be calibrated for less.
const LEAST_CALIBRATED_HZ: f64 = 2.5e6;

type Hull = Option<(f64, f64)>;

/// Sets everything, in an order in which nothing undoes an earlier step, and starts the streams.
pub(super) fn configure(
    driver: &dyn Driver,
    settings: &Settings,
    clock: ClockKind,
) -> Result<(Info, Family), DeviceError> {
    let description = &driver.describe().map_err(DeviceError::from_driver("describe itself"))?;
    let family = Family::of(description, settings);
    let (receive, transmit) = chains(description, settings.antennas)?;
    let streams = Streams {
        channels: settings.antennas,
        rx_args: family.stream_arguments(settings, Receive)?,
        tx_args: family.stream_arguments(settings, Transmit)?,
        timed_start: family.timed_start,
        longest_pause: family.longest_pause,
    };
    let setup = |channel| Setup { driver, settings, description, family: &family, channel };
    let setups: Vec<_> = (0..settings.antennas).map(setup).collect();
    let (setup, both) = (&setups[0], [(Receive, receive), (Transmit, transmit)]);

    let Description { clock_sources, time_sources, .. } = description;
    setup.select(Switch::ClockSource, "clock_source", &settings.clock_source, clock_sources)?;
    setup.select(Switch::TimeSource, "time_source", &settings.time_source, time_sources)?;
    for setup in &setups {
        let fixed = driver.fix_gain(setup.channel);
        fixed.map_err(DeviceError::from_driver("turn its gain control off"))?;
        // A Lime tunes its receive filter for the gain of the moment, and with the rate if it is unset.
        setup.set_gain(Receive, receive)?;
        if settings.bandwidth.is_some() {
            setup.set_filter(Receive)?;
        }
    }
    let each = || both.iter().flat_map(|&(way, chain)| setups.iter().map(move |s| (s, way, chain)));
    for (setup, direction, chain) in each() {
        let asked = setup.set(direction, Knob::SampleRate, settings.sample_rate);
        asked.map_err(|cause| match holds(hull(&chain.sample_rates), settings.sample_rate) {
            true => DeviceError::from_driver("set its sample rate")(cause),
            false => setup.refused_rate(chain, &cause.to_string()),
        })?;
    }
    for (setup, direction, chain) in each() {
        let (key, port) = (setup.key(direction, "antenna"), setup.wanted(direction).1);
        setup.select(Switch::Antenna(direction, setup.channel), &key, &port, &chain.antennas)?;
    }
    for (setup, direction, chain) in each() {
        setup.tune(direction, chain)?;
        // What a gain means can depend on the band.
        setup.set_gain(direction, chain)?;
        let (actual, gain_db) = (setup.get(direction, Knob::Gain)?, setup.wanted(direction).0);
        if let Some(wanted) = gain_db.filter(|wanted| (actual - wanted).abs() > GAIN_TOLERANCE_DB) {
            let key = setup.key(direction, "gain_db");
            tracing::warn!("{key} is {wanted}, but the radio reads back {actual}");
        }
        setup.set_filter(direction)?;
    }
    setups.iter().try_for_each(Setup::shift_oscillators)?;
    setups.iter().try_for_each(|setup| setup.check_rates(receive))?;
    for key in family.calibrations {
        let width = setup.needed_bandwidth().max(LEAST_CALIBRATED_HZ);
        if let Err(cause) = driver.write_setting(key, &width.to_string()) {
            tracing::warn!("the radio's {key} failed: {cause}");
        }
    }
    let mtu = driver.start(&streams);
    let mtu = mtu.map_err(DeviceError::from_driver("start its streams"))?;
    // A B2xx may pick another master clock when a stream is created.
    setups.iter().try_for_each(|setup| setup.check_rates(receive))?;
    for sensor in driver.unlocked().iter().filter(|name| !family.false_alarms.contains(&&***name)) {
        tracing::warn!(
            "the radio's sensor {sensor} reads false; check the reference and the frequency"
        );
    }
    // SoapyRemote cuts the samples into datagrams of its own.
    let remote = argument(&settings.device, "driver") == Some("remote");
    let info = Info {
        driver: description.driver.clone(),
        hardware: description.hardware.clone(),
        clock,
        sample_rate: setup.get(Receive, Knob::SampleRate)?,
        frequency: setup.carrier(Transmit)?,
        tx_gain_db: setup.get(Transmit, Knob::Gain)?,
        rx_gain_db: setup.get(Receive, Knob::Gain)?,
        bandwidth: setup.get(Receive, Knob::Bandwidth)?,
        tx_antenna: setup.selected(Switch::Antenna(Transmit, 0))?,
        rx_antenna: setup.selected(Switch::Antenna(Receive, 0))?,
        second: setups.get(1).map(Setup::read_back).transpose()?,
        clock_source: driver.selected(Switch::ClockSource).unwrap_or_default(),
        time_source: driver.selected(Switch::TimeSource).unwrap_or_default(),
        packet_samples: family.packet.filter(|_| !remote).unwrap_or(mtu.clamp(64, 1 << 16)),
    };
    Ok((info, family))
}

fn chains(description: &Description, antennas: usize) -> Result<(&Chain, &Chain), DeviceError> {
    let lack = match (&description.receive, &description.transmit) {
        (_, None) => "can only receive",
        (None, _) => "can only transmit",
        _ if !description.hardware_time => {
            "has no hardware time, so it cannot send a burst at a set moment"
        }
        _ if !description.full_duplex => "is half duplex, so it cannot hear its own beacon",
        (Some(receive), Some(transmit)) if receive.channels.min(transmit.channels) < antennas => {
            return Err(DeviceError::Setting(format!(
                "antennas {antennas}: {} has only one channel that both receives and transmits. Use \
                 antennas = 1, or a radio with two, such as a B210 or a LimeSDR-USB",
                description.hardware
            )));
        }
        (Some(receive), Some(transmit)) => return Ok((receive, transmit)),
    };
    Err(DeviceError::Unsuitable(format!(
        "{} {lack}. Use a full-duplex radio with timed transmit, such as a USRP or a LimeSDR; \
         `freshair devices` shows what each attached radio can do",
        description.hardware
    )))
}

/// A setting is blamed only for what the radio does not offer. If it fails at something that it
/// offers, or reads back what it cannot have, the radio is at fault.
struct Setup<'a> {
    driver: &'a dyn Driver,
    settings: &'a Settings,
    description: &'a Description,
    family: &'a Family,
    channel: usize,
}

impl Setup<'_> {
    fn refuse(&self, key: &str, value: impl std::fmt::Display, why: &str) -> DeviceError {
        DeviceError::Setting(format!("{key} {value}: {} {why}", self.description.hardware))
    }

    fn key(&self, direction: Direction, name: &str) -> String {
        let table = if self.channel == 0 { "" } else { "second." };
        format!("{table}{}_{name}", if direction == Receive { "rx" } else { "tx" })
    }

    /// The gain and the port.
    fn wanted(&self, direction: Direction) -> (Option<f64>, Option<String>) {
        let wanted = self.settings.channel(self.channel);
        match direction {
            Receive => (wanted.rx_gain_db, wanted.rx_antenna),
            Transmit => (wanted.tx_gain_db, wanted.tx_antenna),
        }
    }

    fn read_back(&self) -> Result<ChannelSettings, DeviceError> {
        Ok(ChannelSettings {
            tx_gain_db: Some(self.get(Transmit, Knob::Gain)?),
            rx_gain_db: Some(self.get(Receive, Knob::Gain)?),
            tx_antenna: Some(self.selected(Switch::Antenna(Transmit, self.channel))?),
            rx_antenna: Some(self.selected(Switch::Antenna(Receive, self.channel))?),
        })
    }

    fn set(&self, direction: Direction, knob: Knob, value: f64) -> Result<(), DriverError> {
        self.driver.set(direction, self.channel, knob, value)
    }

    fn get(&self, direction: Direction, knob: Knob) -> Result<f64, DeviceError> {
        self.driver
            .get(direction, self.channel, knob)
            .map_err(DeviceError::from_driver("read a setting back"))
    }

    fn selected(&self, switch: Switch) -> Result<String, DeviceError> {
        self.driver.selected(switch).map_err(DeviceError::from_driver("read a setting back"))
    }

    fn select(
        &self,
        switch: Switch,
        key: &str,
        wanted: &Option<String>,
        offered: &[String],
    ) -> Result<(), DeviceError> {
        let Some(wanted) = wanted else { return Ok(()) };
        let refuse = |why: String| self.refuse(key, format_args!("{wanted:?}"), &why);
        if offered.is_empty() {
            return Err(refuse(format!("offers no choice; leave {key} out")));
        }
        if !offered.contains(wanted) {
            return Err(refuse(format!("has no such choice; use one of {}", offered.join(", "))));
        }
        self.driver.select(switch, wanted).map_err(|cause| match switch {
            Switch::Antenna(..) => DeviceError::from_driver("switch its ports")(cause),
            _ => refuse(format!("refused it ({cause}); check that it is connected")),
        })?;
        match self.selected(switch)? {
            actual if actual == *wanted || wanted == "Auto" => Ok(()),
            actual => Err(DeviceError::from_driver(&format!("set {key} to {wanted:?}"))(
                DriverError::Failed(format!("it reads back {actual:?}")),
            )),
        }
    }

    fn carrier(&self, direction: Direction) -> Result<f64, DeviceError> {
        let mixer = match self.family.mixer_signs.filter(|_| self.settings.lo_offset.is_some()) {
            Some(signs) => signs[direction as usize] * self.get(direction, Knob::Mixer)?,
            None => 0.0,
        };
        Ok(self.get(direction, Knob::Frequency)? + mixer)
    }

    /// Why the radio is not on `frequency` after a tuning that ended in `asked`, if it is not.
    fn mistuning(
        &self,
        asked: Result<(), DriverError>,
        actual: impl FnOnce() -> Result<f64, DeviceError>,
        frequency: f64,
    ) -> Result<Option<String>, DeviceError> {
        if let Err(cause) = asked {
            return Ok(Some(format!("refused it ({cause})")));
        }
        let actual = actual()?;
        let close = (actual - frequency).abs() <= FREQUENCY_TOLERANCE_HZ;
        Ok((!close).then(|| format!("tuned to {actual} instead")))
    }

    fn tune(&self, direction: Direction, chain: &Chain) -> Result<(), DeviceError> {
        let Some(frequency) = self.settings.frequency else { return Ok(()) };
        let asked = self.set(direction, Knob::Frequency, frequency);
        let offered =
            chain.frequencies.iter().any(|range| (range.0..=range.1).contains(&frequency));
        match (asked, offered) {
            (Err(cause), true) => Err(DeviceError::from_driver("tune")(cause)),
            (asked, _) => {
                let why =
                    self.mistuning(asked, || self.get(direction, Knob::Frequency), frequency)?;
                let range = in_words(hull(&chain.frequencies));
                why.map_or(Ok(()), |why| {
                    Err(self.refuse(
                        "frequency",
                        frequency,
                        &format!("{why}; use one within {range} Hz"),
                    ))
                })
            }
        }
    }

    fn set_gain(&self, direction: Direction, chain: &Chain) -> Result<(), DeviceError> {
        let Some(gain_db) = self.wanted(direction).0 else { return Ok(()) };
        let (low, high) = chain.gain_db;
        if !(low..=high).contains(&gain_db) {
            let why = format!("takes {low} to {high} dB; use a gain in that range");
            return Err(self.refuse(&self.key(direction, "gain_db"), gain_db, &why));
        }
        let asked = self.set(direction, Knob::Gain, gain_db);
        asked.map_err(DeviceError::from_driver("set a gain"))
    }

    /// The filters are centred on the oscillator.
    fn needed_bandwidth(&self) -> f64 {
        self.settings.sample_rate + 2.0 * self.settings.lo_offset.unwrap_or(0.0).abs()
    }

    /// Without a `bandwidth`, a filter is left alone unless it is unset or too narrow for the offset.
    fn set_filter(&self, direction: Direction) -> Result<(), DeviceError> {
        let range = hull(&self.description.bandwidths[direction as usize]);
        let nearest = |width: f64| range.map_or(width, |(low, high)| width.max(low).min(high));
        let wanted = match self.settings.bandwidth {
            Some(width) if holds(range, width) => width,
            Some(width) if direction == Receive => {
                let why = format!("takes {} Hz; use that, or leave it out", in_words(range));
                return Err(self.refuse("bandwidth", width, &why));
            }
            Some(width) => {
                let nearest = nearest(width);
                tracing::warn!(
                    "bandwidth is {width}, but the transmit filter's nearest is {nearest}"
                );
                width
            }
            None => {
                let least = self.settings.lo_offset.map_or(1.0, |_| self.needed_bandwidth());
                if self.get(direction, Knob::Bandwidth)? >= least {
                    return Ok(());
                }
                self.needed_bandwidth()
            }
        };
        let asked = self.set(direction, Knob::Bandwidth, nearest(wanted));
        asked.map_err(DeviceError::from_driver("tune a filter"))
    }

    fn shift_oscillators(&self) -> Result<(), DeviceError> {
        let (Some(frequency), Some(offset)) = (self.settings.frequency, self.settings.lo_offset)
        else {
            return Ok(());
        };
        let refuse = |why: String| self.refuse("lo_offset", offset, &why);
        for direction in [Receive, Transmit] {
            let width = self.get(direction, Knob::Bandwidth)?;
            if width > 0.0 && 2.0 * offset.abs() > width {
                return Err(refuse(format!(
                    "would have the signal outside its filter of {width:e} Hz; use a smaller \
                     offset, or a bandwidth of {:e}",
                    self.needed_bandwidth()
                )));
            } else if width > 0.0 && self.needed_bandwidth() > width * (1.0 + RANGE_TOLERANCE) {
                tracing::warn!(
                    "lo_offset puts part of the signal outside a filter of {width:e} Hz"
                );
            }
            let asked = match self.family.mixer_signs {
                Some(_) => (self.set(direction, Knob::Frequency, frequency + offset))
                    .and_then(|()| self.set(direction, Knob::Mixer, -offset)),
                None => self.driver.tune_off_centre(direction, self.channel, frequency, offset),
            };
            if let Some(why) = self.mistuning(asked, || self.carrier(direction), frequency)? {
                return Err(refuse(format!("{why}; use a smaller offset, or leave it out")));
            }
        }
        Ok(())
    }

    fn check_rates(&self, chain: &Chain) -> Result<(), DeviceError> {
        for direction in [Receive, Transmit] {
            let actual = self.get(direction, Knob::SampleRate)?;
            let close = (actual / self.settings.sample_rate - 1.0).abs() <= RATE_TOLERANCE;
            let range = hull(&chain.sample_rates);
            if !close && holds(range, self.settings.sample_rate) && !holds(range, actual) {
                let cause = DriverError::Failed(format!("it reads back {actual}"));
                return Err(DeviceError::from_driver("set its sample rate")(cause));
            } else if !close {
                return Err(self.refused_rate(chain, &format!("it chose {actual}")));
            }
        }
        Ok(())
    }

    fn refused_rate(&self, chain: &Chain, cause: &str) -> DeviceError {
        let rate = self.settings.sample_rate;
        let advice = match self.family.master_clock_for(rate) {
            Some(clock) => format!(
                "It must divide the master clock: add master_clock_rate={}e6 to the device",
                clock / 1e6
            ),
            None => format!(
                "Use one within {} that divides its master clock",
                in_words(hull(&chain.sample_rates))
            ),
        };
        self.refuse("sample_rate", rate, &format!("cannot run at this rate ({cause}). {advice}"))
    }
}

/// UHD lists hundreds of single rates.
fn hull(ranges: &[(f64, f64)]) -> Hull {
    ranges.iter().copied().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).filter(|hull| hull.1 > 0.0)
}

/// A radio that names no range may take anything.
fn holds(hull: Hull, value: f64) -> bool {
    hull.is_none_or(|(low, high)| {
        (low * (1.0 - RANGE_TOLERANCE)..=high * (1.0 + RANGE_TOLERANCE)).contains(&value)
    })
}

fn in_words(hull: Hull) -> String {
    match hull {
        None => "its range".to_owned(),
        Some((low, high)) if low == high => format!("only {low:e}"),
        Some((0.0, high)) => format!("0 to {high:e}"),
        Some((low, high)) => format!("{low:e} to {high:e}"),
    }
}
