//! The mock as a driver: a device with a profile's habits and scheduled faults, on a port of an air.

mod device;
mod device_clock;
mod receive;
mod schedule;
#[cfg(test)]
mod tests;
mod transmit;
mod tuner;

use super::client::SocketPort;
use super::port::Port;
use super::profile::Gateware;
use super::{Air, AirSpec, FaultKind, MockSpec};
use crate::Complex32;
use crate::device::driver::{
    Description, Direction, Driver, DriverError, DriverResult, Knob, Packet, Streams, Switch,
};
use crate::device::{ClockKind, DeviceError, Settings, argument, lock};
use device::Device;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;
use tuner::Tuner;

pub(crate) struct MockDriver {
    spec: MockSpec,
    clock: ClockKind,
    antennas: usize,
    /// The channels of the receive stream.
    receiving: AtomicUsize,
    stop: Arc<AtomicBool>,
    tuner: Mutex<Tuner>,
    /// On a private air, this waits for the first activation, when the rate is final.
    device: OnceLock<Device>,
}

impl MockDriver {
    pub fn open(settings: &Settings) -> Result<Self, DeviceError> {
        let port: Option<Box<dyn Port>> = match (
            argument(&settings.device, "air"),
            &settings.air,
            &settings.node,
        ) {
            (Some(path), ..) => Some(Box::new(SocketPort::connect(path, settings)?)),
            (None, Some(air), node) => {
                Some(Box::new(air.attach(node.as_deref(), settings.sample_rate, Duration::ZERO)?))
            }
            (None, None, None) => None,
            (None, None, Some(name)) => {
                return Err(DeviceError::Setting(format!(
                    "node {name:?} would be alone on a mock of its own. Start `freshair air`, and \
                     set the device to \"air=PATH\" here and on the controller"
                )));
            }
        };
        let (mut spec, mut clock) = (settings.mock.clone(), settings.clock);
        if let Some(terms) = port.as_ref().map(|port| port.terms()) {
            clock = terms.clock;
            if spec.profile == Default::default() {
                spec.profile = terms.profile;
            }
            if settings.node.is_some() {
                spec.faults.clear();
            } else if spec.faults.is_empty() {
                spec.faults.clone_from(&terms.faults);
            }
            if !spec.jammers.is_empty() && !terms.jammed {
                tracing::warn!(
                    "jammers belong to the air, and this one has none; put them in the air's config"
                );
            }
        }

        let from_start =
            |kind| spec.faults.iter().any(|fault| fault.kind == kind && fault.at_ms.is_none());
        if from_start(FaultKind::Unplugged) {
            return Err(DeviceError::no_device(&settings.device, "the mock is unplugged"));
        }
        let mut description = spec.profile.describe();
        description.hardware_time = !from_start(FaultKind::NoHardwareTime);
        if from_start(FaultKind::ReceiveOnly) {
            (description.transmit, description.full_duplex) = (None, false);
        }
        let tuner = Mutex::new(Tuner::new(spec.profile, description, settings.sample_rate));
        let device = port.map_or_else(OnceLock::new, |port| {
            Device::new(port, &spec, settings.antennas, settings.stop.clone()).into()
        });
        let (antennas, receiving) = (settings.antennas, AtomicUsize::new(1));
        Ok(Self { spec, clock, antennas, receiving, stop: settings.stop.clone(), tuner, device })
    }

    pub fn clock(&self) -> ClockKind {
        self.clock
    }

    pub fn mtu(&self) -> usize {
        self.spec.profile.mtu() / self.spec.profile.channels_in_packet(self.antennas)
    }

    /// The true time in this radio's samples, which stands in for the host's on the virtual clock.
    pub fn now(&self) -> i64 {
        self.device.get().map_or(0, Device::now)
    }

    /// Learns that the host's timeline has `sample` where the device's clock has `time_ns`.
    pub fn note_timeline(&self, sample: i64, time_ns: i64) {
        if let Some(device) = self.device.get() {
            device.note_timeline(sample, time_ns);
        }
    }

    /// Learns that the host will read this many samples before it does anything else, and whether it
    /// wants them. On the virtual clock they then take one turn. Not so with faults, which act in mid-read.
    pub fn expect_reads(&self, samples: usize, wanted: bool) {
        if let Some(device) = self.device.get().filter(|_| self.spec.faults.is_empty()) {
            device.expect_reads(samples, wanted);
        }
    }

    /// Learns where slot 0 starts on the host's timeline.
    pub fn mark_origin(&self, sample: i64) {
        if let Some(device) = self.device.get() {
            device.mark_origin(sample);
        }
    }

    pub fn open_stream(&self, direction: Direction, channels: usize) -> DriverResult<()> {
        lock(&self.tuner).chain(direction, channels.saturating_sub(1))?;
        if direction == Direction::Receive {
            self.receiving.store(channels, Relaxed);
        }
        // A timed start needs a clock that runs.
        if channels > 1 { self.power_up() } else { Ok(()) }
    }

    /// Activates one stream, now or at a time of the device's.
    #[cfg(feature = "soapy")]
    pub fn activate(&self, direction: Direction, time_ns: Option<i64>) -> DriverResult<()> {
        let receives = direction == Direction::Receive;
        let usrp = matches!(
            self.spec.profile,
            super::Profile::B200 | super::Profile::X300 | super::Profile::Remote
        );
        if usrp && receives && time_ns.is_none() && self.receiving.load(Relaxed) > 1 {
            return Err(DriverError::Failed(
                "two channels that start at once would not be in step".to_owned(),
            ));
        }
        self.set_active(direction, true)?;
        match time_ns {
            Some(time_ns) if receives => self.device()?.start_receiving_at(time_ns),
            Some(_) => Err(DriverError::NotSupported),
            None => Ok(()),
        }
    }

    fn power_up(&self) -> DriverResult<()> {
        if self.device.get().is_none() {
            let sample_rate = lock(&self.tuner).requested_rate;
            let air = Air::new(AirSpec {
                clock: self.clock,
                mock: self.spec.clone(),
                ..AirSpec::new(sample_rate)
            });
            let port = air
                .attach(None, sample_rate, Duration::ZERO)
                .map_err(|error| DriverError::Failed(error.to_string()))?;
            self.device.get_or_init(|| {
                Device::new(Box::new(port), &self.spec, self.antennas, self.stop.clone())
            });
        }
        Ok(())
    }

    /// Activates or deactivates one stream.
    pub fn set_active(&self, direction: Direction, active: bool) -> DriverResult<()> {
        self.power_up()?;
        let (device, tuner) = (self.device()?, lock(&self.tuner));
        let automatic_gain = tuner.automatic_gain[..self.receiving.load(Relaxed)].contains(&true);
        device.state().receive.neglect(automatic_gain, !tuner.uncalibrated.is_empty());
        drop(tuner);
        device.set_active(direction, active)
    }

    pub fn close_stream(&self, direction: Direction) {
        if let Some(device) = self.device.get().filter(|_| direction == Direction::Transmit) {
            device.close_transmitter();
        }
    }

    /// The device's clock.
    #[cfg(feature = "soapy")]
    pub fn time_ns(&self) -> DriverResult<i64> {
        self.device.get().map_or(Ok(0), Device::time_ns)
    }

    fn device(&self) -> DriverResult<&Device> {
        self.device
            .get()
            .ok_or_else(|| DriverError::Failed("no stream has been activated".to_owned()))
    }

    /// A stream that has never been activated times out. SoapySDRServer reads one.
    fn streaming(&self, timeout: Duration) -> DriverResult<&Device> {
        self.device.get().ok_or_else(|| {
            std::thread::sleep(timeout);
            DriverError::Timeout
        })
    }

    fn set_both_active(&self, active: bool) -> DriverResult<()> {
        self.set_active(Direction::Receive, active)?;
        self.set_active(Direction::Transmit, active)
    }
}

impl Driver for MockDriver {
    fn describe(&self) -> DriverResult<Description> {
        Ok(lock(&self.tuner).description.clone())
    }

    fn set(
        &self,
        direction: Direction,
        channel: usize,
        knob: Knob,
        value: f64,
    ) -> DriverResult<()> {
        if knob == Knob::SampleRate
            && self.device.get().is_some_and(|device| device.sample_rate() != value)
        {
            return Err(DriverError::Failed(
                "the air is already running at another rate".to_owned(),
            ));
        }
        lock(&self.tuner).set(direction, channel, knob, value)
    }

    fn get(&self, direction: Direction, channel: usize, knob: Knob) -> DriverResult<f64> {
        lock(&self.tuner).get(direction, channel, knob)
    }

    fn tune_off_centre(
        &self,
        direction: Direction,
        channel: usize,
        frequency: f64,
        offset: f64,
    ) -> DriverResult<()> {
        lock(&self.tuner).tune_off_centre(direction, channel, frequency, offset)
    }

    fn fix_gain(&self, channel: usize) -> DriverResult<()> {
        *lock(&self.tuner).automatic_gain.get_mut(channel).ok_or(DriverError::NotSupported)? =
            false;
        Ok(())
    }

    fn write_setting(&self, key: &str, _: &str) -> DriverResult<()> {
        lock(&self.tuner).uncalibrated.retain(|pending| *pending != key);
        Ok(())
    }

    fn select(&self, switch: Switch, name: &str) -> DriverResult<()> {
        lock(&self.tuner).select(switch, name)
    }

    fn selected(&self, switch: Switch) -> DriverResult<String> {
        Ok(lock(&self.tuner).selected(switch))
    }

    fn unlocked(&self) -> Vec<String> {
        let shares_oscillator = self.spec.profile.gateware() == Gateware::Lime;
        shares_oscillator.then(|| "lo_locked (Rx)".to_owned()).into_iter().collect()
    }

    fn start(&self, streams: &Streams) -> DriverResult<usize> {
        self.open_stream(Direction::Receive, streams.channels)?;
        self.set_both_active(true).map(|()| self.mtu())
    }

    fn restart(&self, renew_transmitter: bool) -> DriverResult<()> {
        self.set_both_active(false)?;
        if renew_transmitter {
            self.close_stream(Direction::Transmit);
        }
        self.set_both_active(true)
    }

    fn set_time(&self, time_ns: i64) -> DriverResult<()> {
        self.device()?.set_time(time_ns)
    }

    fn read(&self, buffers: &mut [&mut [Complex32]], timeout: Duration) -> DriverResult<Packet> {
        self.streaming(timeout)?.read(buffers, timeout)
    }

    fn write(
        &self,
        samples: &[&[Complex32]],
        time_ns: Option<i64>,
        end_burst: bool,
        timeout: Duration,
    ) -> DriverResult<usize> {
        self.streaming(timeout)?.write(samples, time_ns, end_burst, timeout)
    }

    fn status(&self) -> DriverResult<()> {
        self.streaming(Duration::ZERO)?.status()
    }
}
