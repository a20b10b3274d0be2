//! The sensors that the controller's own process plays, each through its own emulated channel.

use std::io;
use std::time::{Duration, Instant};

use freshair_radio::device::Clock;
use freshair_radio::mock::Channel;
use freshair_radio::{Complex32, SampleTime};

use super::source::{Jitter, Source, seed_for};
use crate::config::Config;
use crate::controller::Loopbacks;
use crate::frame::{Network, Plan};
use crate::node::Sender;

/// Idle samples after the last burst, for its echoes.
const ECHO_ROOM: usize = 32;

struct LocalSensor {
    source: Source,
    /// One for each antenna, or none.
    channels: Vec<Channel>,
    jitter: Jitter,
}

pub(super) struct LocalSensors {
    /// `None` for a remote sensor.
    sensors: Vec<Option<LocalSensor>>,
    sender: Sender,
    burst: Vec<Complex32>,
}

impl LocalSensors {
    pub(super) fn open(config: &Config, clock: &Clock) -> io::Result<Self> {
        let Network { layout, sensors, .. } = &config.network;
        let open = |index: usize| {
            let seed = seed_for(config, index, 0);
            let views = &[Channel::new, Channel::at_second_antenna][..config.network.antennas];
            let channels = config.wiring[index].channel.iter().flat_map(|spec| {
                views.iter().map(|view| view(spec, layout.sample_rate, config.frequency(), seed))
            });
            Ok(LocalSensor {
                source: Source::open(config, index, clock)?,
                channels: channels.collect(),
                jitter: Jitter::new(config, index),
            })
        };
        let opened = (0..sensors.len())
            .map(|index| (!sensors[index].remote).then(|| open(index)).transpose());
        Ok(Self {
            sensors: opened.collect::<io::Result<_>>()?,
            sender: Sender::new(&config.network),
            burst: vec![Complex32::ZERO; layout.format.burst_samples(layout.cells)],
        })
    }

    pub(super) fn set_origin(&mut self, origin: SampleTime) {
        let channels = self.sensors.iter_mut().flatten().flat_map(|sensor| &mut sensor.channels);
        channels.for_each(|channel| channel.set_origin(origin));
    }

    /// Adds the bursts of `plan` to each antenna's frame, which grows to hold them, and makes
    /// up for its loopback's gain and delay. Returns the time spent in the channels.
    pub(super) fn add_bursts(
        &mut self,
        network: &Network,
        plan: &Plan,
        loopbacks: &Loopbacks,
        frames: &mut [Vec<Complex32>],
    ) -> Duration {
        let layout = &network.layout;
        let slot_start = layout.start_of(plan.slot);
        let mut in_channels = Duration::ZERO;
        for burst in plan.bursts(layout) {
            let Some(sensor) = &mut self.sensors[burst.sensor] else { continue };
            let taken = layout.start_of(plan.slot - network.sampling_lead(burst.sensor));
            let (sample, indices) = (sensor.source.newest(taken, Some), &plan.indices[burst.cells]);
            let length = self.sender.modulate(
                burst.sensor,
                (burst.rate, indices),
                sample,
                plan.slot,
                &mut self.burst,
            );
            let due = burst.start as i64 + sensor.jitter.next_samples();
            for (antenna, frame) in frames.iter_mut().enumerate() {
                let Some(loopback_snr) = loopbacks.each()[antenna].snr() else { continue };
                let start = (due - loopbacks.skew_samples(antenna).unwrap_or(0)).max(0) as usize;
                let end = (start + length + ECHO_ROOM).min(layout.usable_samples());
                frame.resize(end.max(frame.len()), Complex32::ZERO);
                let (burst, out) = (&self.burst[..length], &mut frame[start.min(end)..end]);
                match sensor.channels.get_mut(antenna) {
                    Some(channel) => {
                        let began = Instant::now();
                        let at = SampleTime(slot_start.0 + due.max(0));
                        channel.add_burst(at, loopback_snr.sqrt().recip() as f32, burst, out);
                        in_channels += began.elapsed();
                    }
                    None => out.iter_mut().zip(burst).for_each(|(out, sample)| *out += sample),
                }
            }
        }
        in_channels
    }

    pub(super) fn oversized_datagrams(&self, sensor: usize) -> Option<u64> {
        self.sensors[sensor].as_ref()?.source.oversized_datagrams()
    }
}
