//! The physics of the air: who hears what. Radio 0 is the controller's, whose samples are the air's.

use super::jammer::ActiveJammer;
use super::noise::{Noise, PooledNoise};
use super::tape::{Burst, Tape};
use super::{AirSpec, Channel, NOISE_POWER, derive_seed};
use crate::dsp::{REACH, Resampler};
use crate::phy::{MAX_ANTENNAS, NOMINAL_POWER};
use crate::{Complex32, SampleTime};
use std::cell::LazyCell;
use std::ops::Range;

pub(super) const CONTROLLER: usize = 0;

/// One radio's place on the air.
struct Station {
    tape: Tape,
    /// What its second antenna sends. Only the controller's is heard.
    second_tape: Tape,
    /// Its samples per sample of the air.
    speed: f64,
    /// To and from the controller, in the air's samples.
    delay: f64,
}

impl Station {
    fn tape_of(&self, antenna: usize) -> &Tape {
        if antenna == 0 { &self.tape } else { &self.second_tape }
    }

    /// When a burst of this station is at the controller's antenna.
    fn arrival(&self, burst: &Burst) -> Range<i64> {
        let at = |time: i64| (time as f64 / self.speed + self.delay).round() as i64;
        at(burst.start)..at(burst.end())
    }

    /// The positions of the bursts that are at the controller's antenna during `window`.
    fn arriving(&self, window: &Range<i64>) -> Range<usize> {
        let sent = |time: i64| ((time as f64 - self.delay) * self.speed).round() as i64;
        self.tape.within(&(sent(window.start)..sent(window.end)))
    }
}

pub(super) struct Medium {
    stations: Vec<Station>,
    /// For each node and each of the controller's antennas, the link to it and the link from it.
    links: Vec<[[Channel; 2]; MAX_ANTENNAS]>,
    noise: [Noise; MAX_ANTENNAS],
    node_noise: Vec<PooledNoise>,
    jammers: Vec<ActiveJammer>,
    resampler: Option<Resampler>,
    scratch: [Vec<Complex32>; 3],
    /// How long after it was sent a sample can still be heard.
    memory: i64,
    origin: Option<i64>,
    collisions: u64,
}

impl Medium {
    pub fn new(spec: &AirSpec) -> Self {
        let seed = |purpose, index: usize| derive_seed(spec.mock.seed, purpose, index as u64);
        let nodes =
            spec.links.iter().map(|(_, link)| (1.0 + link.clock_ppm * 1e-6, link.delay_samples));
        let station = |(speed, delay)| Station {
            tape: Tape::default(),
            second_tape: Tape::default(),
            speed,
            delay,
        };
        let stations: Vec<_> = [(1.0, 0.0)].into_iter().chain(nodes).map(station).collect();
        let links = spec.links.iter().enumerate().map(|(index, (_, link))| {
            [Channel::new, Channel::at_second_antenna].map(|make| {
                let uplink = make(link, spec.sample_rate, spec.frequency, seed("link", index));
                let downlink = uplink.reversed();
                [uplink, downlink]
            })
        });
        let links: Vec<_> = links.collect();
        let spread = links
            .iter()
            .zip(&stations[1..])
            .map(|(link, node)| link[0][0].longest_echo() as i64 + node.delay as i64);
        let jammers = spec.mock.jammers.iter().enumerate();
        let pool = LazyCell::new(|| PooledNoise::pool(NOISE_POWER, seed("pool", 0)));
        Self {
            noise: ["noise", "second noise"].map(|purpose| Noise::new(seed(purpose, CONTROLLER))),
            node_noise: (1..stations.len())
                .map(|node| PooledNoise::new((*pool).clone(), seed("noise", node)))
                .collect(),
            jammers: jammers
                .map(|(index, jammer)| {
                    ActiveJammer::new(jammer, spec.sample_rate, seed("jammer", index))
                })
                .collect(),
            resampler: (!links.is_empty()).then(Resampler::new),
            memory: spread.max().unwrap_or(0) + 4 * REACH as i64,
            stations,
            links,
            scratch: Default::default(),
            origin: None,
            collisions: 0,
        }
    }

    pub fn speed(&self, radio: usize) -> f64 {
        self.stations[radio].speed
    }

    pub fn tapes(&mut self, radio: usize) -> impl Iterator<Item = &mut Tape> {
        let Station { tape, second_tape, .. } = &mut self.stations[radio];
        [tape, second_tape].into_iter()
    }

    pub fn collisions(&self) -> u64 {
        self.collisions
    }

    pub fn set_origin(&mut self, origin: Option<i64>) {
        self.origin = origin;
        for channel in self.links.iter_mut().flatten().flatten() {
            match origin {
                Some(origin) => channel.set_origin(SampleTime(origin)),
                None => channel.clear_origin(),
            }
        }
    }

    /// Drops what nobody who listens from `time` on can hear.
    pub fn forget_before(&mut self, time: f64) {
        for station in &mut self.stations {
            let oldest = (time * station.speed) as i64 - self.memory;
            station.tape.forget_before(oldest);
            station.second_tape.forget_before(oldest);
        }
    }

    /// Puts a radio's samples on the air, and counts the node bursts that this makes collide.
    pub fn send(&mut self, radio: usize, antenna: usize, at: i64, samples: &[Complex32]) {
        if antenna > 0 {
            return self.stations[radio].second_tape.record(at, samples);
        }
        self.stations[radio].tape.record(at, samples);
        for mine in self.stations[radio].tape.within(&(at..at + samples.len() as i64)) {
            let span = self.stations[radio].arrival(&self.stations[radio].tape.bursts[mine]);
            for other in (0..self.stations.len()).filter(|&other| other != radio) {
                for theirs in self.stations[other].arriving(&span) {
                    for (sender, burst) in [(radio, mine), (other, theirs)] {
                        let known = std::mem::replace(
                            &mut self.stations[sender].tape.bursts[burst].collided,
                            true,
                        );
                        self.collisions += u64::from(sender != CONTROLLER && !known);
                    }
                }
            }
        }
    }

    /// Sets `out` to what each of a radio's antennas hears from its own sample `from` on.
    ///
    /// Each of the controller's hears only its own transmitter, as through a cable.
    pub fn hear(&mut self, radio: usize, from: i64, out: &mut [&mut [Complex32]]) {
        if radio != CONTROLLER {
            self.node_noise[radio - 1].fill(out[0]);
            return (0..MAX_ANTENNAS)
                .for_each(|antenna| self.carry(CONTROLLER, radio, antenna, from, out[0]));
        }
        for (antenna, out) in out.iter_mut().enumerate() {
            out.fill(Complex32::ZERO);
            self.noise[antenna].add(NOISE_POWER, out);
            self.stations[CONTROLLER].tape_of(antenna).play(from, out);
            for node in 1..self.stations.len() {
                self.carry(node, CONTROLLER, antenna, from, out);
            }
        }
        let Some(origin) = self.origin else { return };
        let (window, jamming) = (from..from + out[0].len() as i64, &mut self.scratch[0]);
        for jammer in &mut self.jammers {
            let bursts = self.stations.iter().flat_map(|station| {
                station
                    .tape
                    .bursts
                    .range(station.arriving(&window))
                    .map(|burst| station.arrival(burst))
            });
            jamming.clear();
            jamming.resize(out[0].len(), Complex32::ZERO);
            jammer.add(
                from - origin,
                bursts.map(|span| span.start - origin..span.end - origin),
                jamming,
            );
            for (out, gain) in out.iter_mut().zip(jammer.gains) {
                out.iter_mut().zip(&*jamming).for_each(|(sum, sample)| *sum += sample * gain);
            }
        }
    }

    /// Adds what `listener` hears of `sender`: resampled to its crystal, then through the link
    /// with this antenna of the controller.
    fn carry(
        &mut self,
        sender: usize,
        listener: usize,
        antenna: usize,
        from: i64,
        out: &mut [Complex32],
    ) {
        let node = sender.max(listener);
        let channel = &mut self.links[node - 1][antenna][usize::from(sender == CONTROLLER)];
        let (source, speed) = (&self.stations[sender], self.stations[listener].speed);
        let tape = source.tape_of(if sender == CONTROLLER { antenna } else { 0 });
        let history = channel.longest_echo();
        let (first, length) = (from - history as i64, history + out.len());
        let step = source.speed / speed;
        let position = (first as f64 / speed - self.stations[node].delay) * source.speed;
        let reach = REACH as i64 + 1;
        let needed = position as i64 - reach..(position + length as f64 * step) as i64 + reach;
        let Some(resampler) = self.resampler.as_ref().filter(|_| !tape.within(&needed).is_empty())
        else {
            return;
        };

        let lengths = [(needed.end - needed.start) as usize, length, length];
        for (buffer, length) in self.scratch.iter_mut().zip(lengths) {
            buffer.clear();
            buffer.resize(length, Complex32::ZERO);
        }
        let [sent, resampled, faded] = &mut self.scratch;
        tape.play(needed.start, sent);
        resampler.interpolate(sent, position - needed.start as f64, step, resampled);
        let unit_gain = (NOISE_POWER / NOMINAL_POWER).sqrt();
        channel.add_at_speed(first, speed, unit_gain, resampled, faded);
        for (sum, sample) in out.iter_mut().zip(&faded[history..]) {
            *sum += sample;
        }
    }
}
