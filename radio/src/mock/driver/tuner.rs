//! The mock's settings. They are coerced and read back as on a device, and leave the signal alone.

use crate::device::Chain;
use crate::device::driver::{Description, Direction, DriverError, DriverResult, Knob, Switch};
use crate::mock::profile::Gateware;
use crate::mock::{DEFAULT_FREQUENCY, Profile};
use crate::phy::MAX_ANTENNAS;

pub(super) struct Tuner {
    pub description: Description,
    profile: Profile,
    /// As asked for, which is what a Lime's stamps follow.
    pub requested_rate: f64,
    /// By channel, direction and knob.
    numbers: [[[f64; 5]; 2]; MAX_ANTENNAS],
    chosen: Vec<(Switch, String)>,
    /// What a driver leaves to its user: turning gain control off, and calibrating each direction.
    pub automatic_gain: [bool; MAX_ANTENNAS],
    pub uncalibrated: Vec<&'static str>,
}

impl Tuner {
    pub fn new(profile: Profile, description: Description, sample_rate: f64) -> Self {
        let bandwidth = match profile.gateware() {
            Gateware::Lime => -1.0,
            _ => description.bandwidths[0].first().map_or(sample_rate, |range| range.1),
        };
        let numbers =
            [[profile.coerce_rate(sample_rate), DEFAULT_FREQUENCY, 0.0, 0.0, bandwidth]; 2];
        Self {
            description,
            profile,
            requested_rate: sample_rate,
            numbers: [numbers; _],
            chosen: Vec::new(),
            automatic_gain: [profile == Profile::BladeRf; _],
            uncalibrated: match profile {
                Profile::LimeSuiteNg => vec!["CALIBRATE_TX", "CALIBRATE_RX"],
                _ => Vec::new(),
            },
        }
    }

    pub fn chain(&self, direction: Direction, channel: usize) -> DriverResult<&Chain> {
        let chain = match direction {
            Direction::Receive => &self.description.receive,
            Direction::Transmit => &self.description.transmit,
        };
        chain.as_ref().filter(|chain| channel < chain.channels).ok_or(DriverError::NotSupported)
    }

    pub fn set(
        &mut self,
        direction: Direction,
        channel: usize,
        knob: Knob,
        value: f64,
    ) -> DriverResult<()> {
        let chain = self.chain(direction, channel)?;
        let within = |(low, high): (f64, f64)| value.clamp(low, high);
        self.numbers[channel][direction as usize][knob as usize] = match knob {
            _ if !value.is_finite() => {
                return Err(DriverError::Failed(format!("{value} is no setting")));
            }
            Knob::SampleRate => {
                let coerced = self.profile.coerce_rate(value);
                self.requested_rate =
                    if (coerced / value - 1.0).abs() < 1e-7 { value } else { coerced };
                coerced
            }
            Knob::Frequency => chain.frequencies.first().copied().map_or(value, within),
            Knob::Gain => (within(chain.gain_db) * 4.0).round() / 4.0,
            Knob::Mixer
                if self.profile == Profile::LimeSuiteNg && direction == Direction::Receive =>
            {
                -value
            }
            // A driver reads back a bandwidth as it was asked for, whatever the filter made of it.
            Knob::Mixer | Knob::Bandwidth => value,
        };
        Ok(())
    }

    /// A Lime ignores the offset, and a bladeRF has no mixer to make up for it.
    pub fn tune_off_centre(
        &mut self,
        direction: Direction,
        channel: usize,
        frequency: f64,
        offset: f64,
    ) -> DriverResult<()> {
        let left = if self.profile == Profile::BladeRf { offset } else { 0.0 };
        self.set(direction, channel, Knob::Frequency, frequency + left)
    }

    pub fn get(&self, direction: Direction, channel: usize, knob: Knob) -> DriverResult<f64> {
        self.chain(direction, channel)
            .map(|_| self.numbers[channel][direction as usize][knob as usize])
    }

    fn choices(&self, switch: Switch) -> &[String] {
        match switch {
            Switch::Antenna(direction, channel) => {
                self.chain(direction, channel).map_or(&[], |chain| &chain.antennas)
            }
            Switch::ClockSource => &self.description.clock_sources,
            Switch::TimeSource => &self.description.time_sources,
        }
    }

    pub fn select(&mut self, switch: Switch, name: &str) -> DriverResult<()> {
        if !self.choices(switch).iter().any(|choice| choice == name) {
            return Err(DriverError::Failed(format!(
                "{name:?} is not one of {:?}",
                self.choices(switch)
            )));
        }
        self.chosen.retain(|choice| choice.0 != switch);
        self.chosen.push((switch, name.to_owned()));
        Ok(())
    }

    pub fn selected(&self, switch: Switch) -> String {
        let chosen = self.chosen.iter().find(|choice| choice.0 == switch).map(|choice| &choice.1);
        chosen.or(self.choices(switch).first()).cloned().unwrap_or_default()
    }
}
