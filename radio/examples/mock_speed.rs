//! Measures what the mock costs, in slots of 25,000 samples at 2.5 MS/s.

use freshair_radio::device::{self, ClockKind, DeviceError, Radio, Settings};
use freshair_radio::mock::{Air, AirSpec, Channel, ChannelSpec, Profile};
use freshair_radio::{Complex32, SampleTime};
use std::time::Instant;

const RATE: f64 = 2.5e6;
const SLOT: usize = 25_000;
const SLOTS: usize = 300;
const SIGNAL: Complex32 = Complex32::new(0.1, 0.1);

/// Prints the median, which other load on the machine disturbs least.
fn time(
    name: &str,
    mut slot: impl FnMut(usize) -> Result<(), DeviceError>,
) -> Result<(), DeviceError> {
    let mut times = Vec::new();
    for number in 0..SLOTS {
        let started = Instant::now();
        slot(number)?;
        times.push(started.elapsed());
    }
    times.sort();
    println!("{name}: {} us a slot", times[SLOTS / 2].as_micros());
    Ok(())
}

/// Receives each slot, and sends `length` samples from `offset` into the slot after next.
fn player(
    mut radio: Radio,
    offset: usize,
    length: usize,
) -> impl FnMut(usize) -> Result<(), DeviceError> {
    let (mut heard, burst) = (vec![Complex32::ZERO; SLOT], vec![SIGNAL; length]);
    move |slot| {
        radio.receiver.receive(&mut heard)?;
        radio
            .transmitter
            .transmit(SampleTime(((slot + 2) * SLOT + offset) as i64), &burst)
            .map(drop)
    }
}

fn main() -> Result<(), DeviceError> {
    let mut settings = Settings::new("mock", RATE);
    settings.clock = ClockKind::Virtual;
    time("receive noise", player(device::open(&settings)?, 0, 0))?;
    time("send and receive a full slot", player(device::open(&settings)?, 0, SLOT - 64))?;

    let mut link = ChannelSpec::default();
    (link.rician_k, link.clock_ppm, link.delay_samples) = (Some(6.0), 20.0, 3.5);
    let mut channel = Channel::new(&link, RATE, 2.45e9, 0);
    let (burst, mut out) = (vec![SIGNAL; SLOT], vec![Complex32::ZERO; SLOT]);
    time("fade a full slot", |slot| {
        channel.add_burst(SampleTime((slot * SLOT) as i64), 0.005, &burst, &mut out);
        Ok(())
    })?;

    for profile in [Profile::Ideal, Profile::B200, Profile::Remote] {
        let mut spec = AirSpec::new(RATE);
        (spec.clock, spec.mock.profile) = (ClockKind::Virtual, profile);
        spec.links = (0..4).map(|node| (node.to_string(), link.clone())).collect();
        settings.air = Some(Air::new(spec));
        let controller = device::open(&settings)?;
        let node = |node: usize| {
            let mut settings = settings.clone();
            settings.node = Some(node.to_string());
            device::open(&settings).map(|radio| player(radio, 3000 + 5500 * node, 5000))
        };
        let nodes = (0..4).map(node).collect::<Result<Vec<_>, _>>()?;
        std::thread::scope(|scope| {
            for node in nodes {
                scope.spawn(move || (0..SLOTS - 2).try_for_each(node));
            }
            time(&format!("a controller and four nodes, {profile:?}"), player(controller, 0, 2500))
        })?;
    }
    Ok(())
}
