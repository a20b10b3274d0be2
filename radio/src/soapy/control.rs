//! The safe half of the shim: what the C++ class's control calls mean for the mock.

use crate::device::driver::{Direction, Driver, DriverError, DriverResult, Knob, Switch};
use crate::device::{ClockKind, Settings, argument};
use crate::mock::Profile;
use crate::mock::driver::MockDriver;

/// The mock that another program asks for with SoapySDR arguments.
pub(super) fn open(arguments: &str) -> Result<MockDriver, String> {
    fn number<T: std::str::FromStr>(arguments: &str, key: &str, default: T) -> Result<T, String> {
        argument(arguments, key).map_or(Ok(default), |text| {
            text.parse().map_err(|_| format!("{key}={text} is not a valid number"))
        })
    }
    let mut settings = Settings::new(arguments, number(arguments, "rate", 2.5e6)?);
    settings.node = argument(arguments, "node").map(str::to_owned);
    settings.antennas = number(arguments, "antennas", 1)?;
    settings.mock.seed = number(arguments, "seed", 0)?;
    settings.mock.profile =
        argument(arguments, "profile").map_or(Ok(Profile::Ideal), Profile::from_name)?;
    settings.clock = match argument(arguments, "clock") {
        None | Some("real") => ClockKind::Real,
        Some("virtual") => ClockKind::Virtual,
        Some(other) => return Err(format!("clock={other} is neither real nor virtual")),
    };
    settings
        .validate()
        .and_then(|()| MockDriver::open(&settings))
        .map_err(|error| error.to_string())
}

/// What a control call carries, both ways.
pub(super) struct Exchange {
    pub text: String,
    pub numbers: [f64; 2],
    pub time_ns: i64,
}

pub(super) fn answer(
    mock: &MockDriver,
    request: &str,
    (direction, channel): (Direction, usize),
    exchange: &mut Exchange,
) -> DriverResult<()> {
    let Exchange { text, numbers, time_ns } = exchange;
    let (sets, name) = request.strip_prefix("set ").map_or((false, request), |name| (true, name));
    let knob = match name {
        "rate" => Some(Knob::SampleRate),
        "frequency" => Some(Knob::Frequency),
        "mixer" => Some(Knob::Mixer),
        "gain" => Some(Knob::Gain),
        "bandwidth" => Some(Knob::Bandwidth),
        _ => None,
    };
    let switch = match name {
        "antenna" => Some(Switch::Antenna(direction, channel)),
        "clock source" => Some(Switch::ClockSource),
        "time source" => Some(Switch::TimeSource),
        _ => None,
    };
    match (knob, switch, name) {
        (Some(knob), ..) if sets => mock.set(direction, channel, knob, numbers[0])?,
        (Some(knob), ..) => numbers[0] = mock.get(direction, channel, knob)?,
        (_, Some(switch), _) if sets => mock.select(switch, text)?,
        (_, Some(switch), _) => *text = mock.selected(switch)?,
        (.., "time") if sets => mock.set_time(*time_ns)?,
        (.., "time") => *time_ns = mock.time_ns()?,
        (.., "stream") => mock.open_stream(direction, numbers[0] as usize)?,
        (.., "activate") => mock.activate(direction, None)?,
        (.., "activate at") => mock.activate(direction, Some(*time_ns))?,
        (.., "deactivate") => mock.set_active(direction, false)?,
        (.., "tune") => mock.tune_off_centre(direction, channel, numbers[0], numbers[1])?,
        (.., "close") => mock.close_stream(direction),
        (.., "fix gain") => mock.fix_gain(channel)?,
        (.., "setting") => mock.write_setting(text, "")?,
        (.., "mtu") => numbers[0] = mock.mtu() as f64,
        _ => describe(mock, name, direction, exchange)?,
    }
    Ok(())
}

fn describe(
    mock: &MockDriver,
    request: &str,
    direction: Direction,
    exchange: &mut Exchange,
) -> DriverResult<()> {
    let Exchange { text, numbers, .. } = exchange;
    let description = mock.describe()?;
    let chain =
        if direction == Direction::Receive { description.receive } else { description.transmit };
    let first = |ranges: &[(f64, f64)]| ranges.first().copied().unwrap_or_default().into();
    match (request, chain) {
        ("hardware", _) => *text = description.hardware,
        ("has time", _) => numbers[0] = description.hardware_time.into(),
        ("full duplex", _) => numbers[0] = description.full_duplex.into(),
        ("bandwidths", _) => *numbers = first(&description.bandwidths[direction as usize]),
        ("clock sources", _) => *text = description.clock_sources.join("\n"),
        ("time sources", _) => *text = description.time_sources.join("\n"),
        ("channels", chain) => numbers[0] = chain.map_or(0.0, |chain| chain.channels as f64),
        ("antennas", Some(chain)) => *text = chain.antennas.join("\n"),
        ("gains", Some(chain)) => *numbers = chain.gain_db.into(),
        ("rates", Some(chain)) => *numbers = first(&chain.sample_rates),
        ("frequencies", Some(chain)) => *numbers = first(&chain.frequencies),
        _ => return Err(DriverError::NotSupported),
    }
    Ok(())
}
