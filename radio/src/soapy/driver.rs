//! A SoapySDR device, call for call. Nothing is made safe here; that is done above the trait.

use super::claim::Claim;
use super::{process, shim};
use crate::Complex32;
use crate::device::driver::{
    Description, Direction, Driver, DriverError, DriverResult, Knob, Packet, Streams, Switch,
};
use crate::device::{Chain, DeviceError, lock};
use crate::mock::DRIVER_NAME;
use crate::mock::driver::MockDriver;
use soapysdr::{Device, ErrorCode, RxStream, TxStream};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

/// The channel that describes the radio.
const CHANNEL: usize = 0;
/// How far ahead a timed start lies. The command has to reach the radio by then.
const START_DELAY_NS: i64 = 50_000_000;

impl From<soapysdr::Error> for DriverError {
    fn from(error: soapysdr::Error) -> Self {
        match error.code {
            ErrorCode::Timeout => Self::Timeout,
            ErrorCode::Overflow => Self::Overflow,
            ErrorCode::Underflow => Self::Underflow,
            ErrorCode::TimeError => Self::Late,
            ErrorCode::Corruption => Self::Corruption,
            ErrorCode::NotSupported => Self::NotSupported,
            _ if error.message.is_empty() => {
                Self::Failed("the driver reported a stream error".to_owned())
            }
            _ => Self::Failed(error.message),
        }
    }
}

impl From<Direction> for soapysdr::Direction {
    fn from(direction: Direction) -> Self {
        match direction {
            Direction::Transmit => Self::Tx,
            Direction::Receive => Self::Rx,
        }
    }
}

/// Each matching radio's label, and the arguments that open it.
pub(crate) fn enumerate(arguments: &str) -> Result<Vec<(String, String)>, DeviceError> {
    find(arguments).map_err(|error| DeviceError::no_device(arguments, &error.to_string()))
}

fn find(arguments: &str) -> DriverResult<Vec<(String, String)>> {
    process::route_logs();
    let found = soapysdr::enumerate(arguments)?;
    let entry = |found: soapysdr::Args| {
        let usable = found
            .iter()
            .filter(|(key, value)| *key != "label" && !value.is_empty() && !value.contains(','));
        let arguments =
            usable.map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(",");
        (found.get("label").unwrap_or(&arguments).to_owned(), arguments)
    };
    Ok(found.into_iter().map(entry).collect())
}

/// A read's stamp, and its first samples, which noise makes unlike any other's.
type LastRead = (i64, [Complex32; 8]);

pub(crate) struct SoapyDriver {
    // Transmit is declared first so that it is closed first.
    transmit: Mutex<Option<TxStream<Complex32>>>,
    /// The stream, and its last good read.
    receive: Mutex<Option<(RxStream<Complex32>, Option<LastRead>)>>,
    device: Device,
    streams: OnceLock<Streams>,
    last_write: Mutex<Option<Instant>>,
    // These outlast the device.
    _claim: Option<Claim>,
    _guard: process::Guard,
}

impl SoapyDriver {
    /// With `mock`, libSoapySDR's `freshair_mock` driver is that very mock.
    pub fn open(arguments: &str, mock: Option<&Arc<MockDriver>>) -> DriverResult<Self> {
        process::route_logs();
        let (guard, mut claim) = (process::Guard::new(), None);
        let device = match mock {
            Some(mock) => shim::lend(mock, |loan| {
                Device::new(format!("driver={DRIVER_NAME},loan={loan}").as_str())
            }),
            None => {
                // SoapySDR opens the first that it finds.
                claim = find(arguments)?.first().map_or(Ok(None), |found| Claim::on(&found.1))?;
                Device::new(arguments)
            }
        }?;
        let (transmit, receive, streams, last_write) = Default::default();
        Ok(Self { transmit, receive, device, streams, last_write, _claim: claim, _guard: guard })
    }

    fn bandwidths(&self, direction: Direction, chain: &Option<Chain>) -> Vec<(f64, f64)> {
        let ranges = chain.as_ref().map(|_| self.device.bandwidth_range(direction.into(), CHANNEL));
        ranges.into_iter().flatten().flatten().map(|range| (range.minimum, range.maximum)).collect()
    }

    fn chain(&self, direction: Direction) -> DriverResult<Option<Chain>> {
        let (device, direction) = (&self.device, direction.into());
        let channels = device.num_channels(direction)?;
        if channels == 0 {
            return Ok(None);
        }
        let mut antennas = device.antennas(direction, CHANNEL)?;
        // A USRP without a known daughterboard has one antenna with no name.
        antennas.retain(|name| !name.is_empty());
        let span = |range: soapysdr::Range| (range.minimum, range.maximum);
        Ok(Some(Chain {
            channels,
            sample_rates: device
                .get_sample_rate_range(direction, CHANNEL)?
                .into_iter()
                .map(span)
                .collect(),
            frequencies: device
                .frequency_range(direction, CHANNEL)?
                .into_iter()
                .map(span)
                .collect(),
            gain_db: span(device.gain_range(direction, CHANNEL)?),
            antennas,
        }))
    }
}

fn channels(streams: &Streams) -> Vec<usize> {
    (0..streams.channels).collect()
}

fn not_started() -> DriverError {
    DriverError::Failed("the streams have not been started".to_owned())
}

impl Driver for SoapyDriver {
    fn describe(&self) -> DriverResult<Description> {
        let (receive, transmit) =
            (self.chain(Direction::Receive)?, self.chain(Direction::Transmit)?);
        let both = receive.is_some() && transmit.is_some();
        Ok(Description {
            driver: self.device.driver_key()?,
            hardware: self.device.hardware_key()?,
            hardware_time: self.device.has_hardware_time(None)?,
            full_duplex: both && self.device.full_duplex(soapysdr::Direction::Tx, CHANNEL)?,
            bandwidths: [
                self.bandwidths(Direction::Transmit, &transmit),
                self.bandwidths(Direction::Receive, &receive),
            ],
            receive,
            transmit,
            clock_sources: self.device.list_clock_sources().unwrap_or_default(),
            time_sources: self.device.list_time_sources().unwrap_or_default(),
        })
    }

    fn set(
        &self,
        direction: Direction,
        channel: usize,
        knob: Knob,
        value: f64,
    ) -> DriverResult<()> {
        let (device, direction) = (&self.device, direction.into());
        Ok(match knob {
            Knob::SampleRate => device.set_sample_rate(direction, channel, value),
            Knob::Frequency => device.set_frequency(direction, channel, value, ()),
            Knob::Mixer => device.set_component_frequency(direction, channel, "BB", value, ()),
            Knob::Gain => device.set_gain(direction, channel, value),
            Knob::Bandwidth => device.set_bandwidth(direction, channel, value),
        }?)
    }

    fn get(&self, direction: Direction, channel: usize, knob: Knob) -> DriverResult<f64> {
        let (device, direction) = (&self.device, direction.into());
        Ok(match knob {
            Knob::SampleRate => device.sample_rate(direction, channel),
            Knob::Mixer => device.component_frequency(direction, channel, "BB"),
            Knob::Frequency => device.frequency(direction, channel),
            Knob::Gain => device.gain(direction, channel),
            Knob::Bandwidth => device.bandwidth(direction, channel),
        }?)
    }

    fn tune_off_centre(
        &self,
        direction: Direction,
        channel: usize,
        frequency: f64,
        lo_offset: f64,
    ) -> DriverResult<()> {
        let offset = format!("OFFSET={lo_offset}");
        Ok(self.device.set_frequency(direction.into(), channel, frequency, offset.as_str())?)
    }

    fn fix_gain(&self, channel: usize) -> DriverResult<()> {
        if self.device.has_gain_mode(soapysdr::Direction::Rx, channel)? {
            self.device.set_gain_mode(soapysdr::Direction::Rx, channel, false)?;
        }
        Ok(())
    }

    fn write_setting(&self, key: &str, value: &str) -> DriverResult<()> {
        Ok(self.device.write_setting(key, value)?)
    }

    fn select(&self, switch: Switch, name: &str) -> DriverResult<()> {
        Ok(match switch {
            Switch::Antenna(direction, channel) => {
                self.device.set_antenna(direction.into(), channel, name)
            }
            Switch::ClockSource => self.device.set_clock_source(name),
            Switch::TimeSource => self.device.set_time_source(name),
        }?)
    }

    fn selected(&self, switch: Switch) -> DriverResult<String> {
        Ok(match switch {
            Switch::Antenna(direction, channel) => self.device.antenna(direction.into(), channel),
            Switch::ClockSource => self.device.get_clock_source(),
            Switch::TimeSource => self.device.get_time_source(),
        }?)
    }

    fn unlocked(&self) -> Vec<String> {
        let device = &self.device;
        let is_false = |reading: Result<String, _>| reading.is_ok_and(|value| value == "false");
        // A USRP on its internal reference has nothing to lock to.
        let external = device.get_clock_source().is_ok_and(|source| source != "internal");
        let mut names = device.list_sensors().unwrap_or_default();
        names.retain(|name| {
            (name == "clock_locked" || (name == "ref_locked" && external))
                && is_false(device.read_sensor(name))
        });
        for direction in [soapysdr::Direction::Rx, soapysdr::Direction::Tx] {
            let listed = device
                .list_channel_sensors(direction, CHANNEL)
                .is_ok_and(|list| list.iter().any(|name| name == "lo_locked"));
            if listed && is_false(device.read_channel_sensor(direction, CHANNEL, "lo_locked")) {
                names.push(format!("lo_locked ({direction:?})"));
            }
        }
        names
    }

    fn start(&self, streams: &Streams) -> DriverResult<usize> {
        let receive = self.device.rx_stream_args(&channels(streams), streams.rx_args.as_str())?;
        let mtu = receive.mtu()?;
        *lock(&self.receive) = Some((receive, None));
        self.streams.get_or_init(|| streams.clone());
        self.restart(true).map(|()| mtu)
    }

    fn restart(&self, renew_transmitter: bool) -> DriverResult<()> {
        let (mut receive, mut transmit) = (lock(&self.receive), lock(&self.transmit));
        let ((receive, _), streams) =
            receive.as_mut().zip(self.streams.get()).ok_or_else(not_started)?;
        if let Some(stream) = transmit.as_mut().filter(|stream| stream.active()) {
            stream.deactivate(None)?;
        }
        if receive.active() {
            receive.deactivate(None)?;
        }
        // The old stream must be closed first: a channel takes only one.
        let stream = match transmit.take().filter(|_| !renew_transmitter) {
            Some(stream) => stream,
            None => self.device.tx_stream_args(&channels(streams), streams.tx_args.as_str())?,
        };
        let transmit = transmit.insert(stream);
        let now_ns =
            streams.timed_start.then(|| self.device.get_hardware_time(None)).transpose()?;
        receive.activate(now_ns.map(|now_ns| now_ns.saturating_add(START_DELAY_NS)))?;
        *lock(&self.last_write) = Some(Instant::now());
        Ok(transmit.activate(None)?)
    }

    fn set_time(&self, time_ns: i64) -> DriverResult<()> {
        Ok(self.device.set_hardware_time(None, time_ns)?)
    }

    fn read(&self, buffers: &mut [&mut [Complex32]], timeout: Duration) -> DriverResult<Packet> {
        let mut receive = lock(&self.receive);
        let (stream, last) = receive.as_mut().ok_or_else(not_started)?;
        let length = stream.read(buffers, timeout.as_micros() as i64)?;
        let time_ns = stream.time_ns();
        let head = std::array::from_fn(|i| {
            buffers.iter().filter_map(|buffer| buffer.get(i).filter(|_| i < length)).sum()
        });
        // The binding hides the flags. A read without a stamp leaves the one before in place, and
        // only its samples tell it from a packet that has come twice.
        let stamped =
            last.replace((time_ns, head)).is_none_or(|last| last.0 != time_ns || last.1 == head);
        Ok(Packet { length, time_ns: stamped.then_some(time_ns) })
    }

    fn write(
        &self,
        samples: &[&[Complex32]],
        time_ns: Option<i64>,
        end_burst: bool,
        timeout: Duration,
    ) -> DriverResult<usize> {
        let mut transmit = lock(&self.transmit);
        let stream = transmit.as_mut().ok_or_else(not_started)?;
        let (mut last_write, began) = (lock(&self.last_write), Instant::now());
        let longest = self.streams.get().and_then(|streams| streams.longest_pause);
        if last_write.zip(longest).is_some_and(|(last, longest)| began - last > longest) {
            if stream.active() {
                stream.deactivate(None)?;
            }
            stream.activate(None)?;
        }
        *last_write = Some(Instant::now());
        Ok(stream.write(samples, time_ns, end_burst, timeout.as_micros() as i64)?)
    }

    fn status(&self) -> DriverResult<()> {
        let mut transmit = lock(&self.transmit);
        transmit.as_mut().ok_or_else(not_started)?.read_status(&mut 0, &mut 0, &mut 0, 0)?;
        Ok(())
    }
}
