//! One radio network with the pendulums on it. Each sends its state into its node's `listen` port. The
//! control law answers what comes out of the controller with a command, and the pendulum is pushed
//! by what comes out of its node.

use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use freshair::{Config, Run, Summary};
use serde::Deserialize;

use crate::Result;
use crate::pendulum::{Pendulum, STEP_S, State};

const LENGTHS_M: [f64; 6] = [0.2, 0.2, 0.4, 0.4, 0.8, 0.8];
const POLL_EVERY: Duration = Duration::from_millis(2);
const SLOT_MS: f64 = 10.0;
/// Slow fading with no line of sight.
const CHANNEL: &str = "{ snr_db = 4, rician_k = 0, doppler_hz = 3 }";

/// What the schemes share.
#[derive(Debug, Clone, Copy)]
pub struct Trial {
    pub seed: u32,
    pub seconds: u32,
    /// In a slot. At the base rate, each carries one pendulum's state.
    pub places: u32,
}

#[derive(Debug, Clone, Copy)]
pub enum Scheme {
    /// Static TDMA with one rate and one antenna.
    OneRate,
    /// Static TDMA, and freshair, with the ladder of rates and two antennas.
    Static,
    Freshair,
}

impl Scheme {
    pub const ALL: [Self; 3] = [Self::OneRate, Self::Static, Self::Freshair];

    pub fn name(self) -> &'static str {
        match self {
            Self::OneRate => "static, one rate",
            Self::Static => "static, rates",
            Self::Freshair => "freshair",
        }
    }

    fn keys(self) -> String {
        let fixed = "scheduler = { policy = 'static', shield = false, guard = false }\n";
        let radio = "radio.antennas = 2\nframe.rates = 'adaptive'\n";
        match self {
            Self::OneRate => fixed.into(),
            Self::Static => [fixed, radio].concat(),
            Self::Freshair => radio.into(),
        }
    }
}

pub struct Outcome {
    pub scheme: Scheme,
    pub pendulums: Vec<Pendulum>,
    pub summary: Summary,
}

impl Outcome {
    pub fn falls(&self) -> usize {
        self.pendulums.iter().map(|pendulum| pendulum.falls().len()).sum()
    }

    pub fn rms_degrees(&self) -> f64 {
        let angles = self.pendulums.iter().flat_map(|pendulum| &pendulum.degrees);
        (angles.clone().map(|angle| angle * angle).sum::<f64>() / angles.count() as f64).sqrt()
    }
}

/// The keys that we need of the JSON line in front of a forwarded datagram.
#[derive(Deserialize)]
struct Header {
    sensor: String,
    slot: u32,
}

pub fn run(scheme: Scheme, Trial { seed, seconds, places }: Trial) -> Result<Outcome> {
    let gusts = |index: usize| u64::from(seed) << 8 | index as u64;
    let mut pendulums: Vec<Pendulum> = (LENGTHS_M.iter().enumerate())
        .map(|(index, &length_m)| Pendulum::new(length_m, gusts(index)))
        .collect();
    let ports = Ports::open(pendulums.len())?;
    let config = config(scheme, places, &pendulums, &ports)?;

    let stop = Arc::new(AtomicBool::new(false));
    let slots = (f64::from(seconds) * 1e3 / SLOT_MS) as u64;
    let run = Run::new(config).seed(seed.into()).slots(slots).stop_on(stop.clone());
    let radio = thread::spawn(|| run.execute());
    let steps = (f64::from(seconds) / STEP_S).round() as usize;
    let balanced = balance(&mut pendulums, steps, &ports, || radio.is_finished());
    stop.store(true, Ordering::Relaxed);
    let summary = radio.join().expect("the radio's thread panicked")?;
    balanced?;
    match summary.errors.first() {
        Some(error) => Err(error.clone().into()),
        None => Ok(Outcome { scheme, pendulums, summary }),
    }
}

struct Ports {
    /// What the controller hears of the states, and what the nodes hear of the commands.
    states: UdpSocket,
    commands: UdpSocket,
    /// Where each pendulum's states and commands go in.
    listen: Vec<[u16; 2]>,
}

impl Ports {
    fn open(pendulums: usize) -> std::io::Result<Self> {
        let bind = || {
            let socket = UdpSocket::bind("127.0.0.1:0")?;
            socket.set_nonblocking(true).map(|()| socket)
        };
        let (states, commands) = (bind()?, bind()?);
        let held = (0..2 * pendulums).map(|_| bind()).collect::<std::io::Result<Vec<_>>>()?;
        let free = held.iter().map(port_of).collect::<std::io::Result<Vec<_>>>()?;
        Ok(Self { states, commands, listen: free.as_chunks().0.to_vec() })
    }
}

fn port_of(socket: &UdpSocket) -> std::io::Result<u16> {
    Ok(socket.local_addr()?.port())
}

/// Every scheme gets the same deadlines, from which static TDMA takes its shares.
fn config(scheme: Scheme, places: u32, pendulums: &[Pendulum], ports: &Ports) -> Result<Config> {
    let (states, commands) = (port_of(&ports.states)?, port_of(&ports.commands)?);
    // The mock needs next to no lead, which spares a busy host.
    let mut text = format!(
        "{}frame.slot_ms = {SLOT_MS}\nframe.cells = {places}\nframe.lead_ms = 0.5\n",
        scheme.keys()
    );
    for (index, (pendulum, [state, command])) in pendulums.iter().zip(&ports.listen).enumerate() {
        let (deadline_ms, weight) = (pendulum.deadline_ms(), 1.0 / pendulum.length_m);
        text += &format!(
            "[[sensor]]
            name = '{index}'
            deadline_ms = {deadline_ms}
            weight = {weight}
            update_cells = 1
            remote = true
            listen = {state}
            forward = {states}
            command = {{ listen = {command}, forward = {commands}, bytes = 4 }}
            channel = {CHANNEL}
            "
        );
    }
    Ok(Config::from_toml(&text)?)
}

/// Steps the pendulums in real time from the radio's slot 0, until the radio has `ended`.
fn balance(
    pendulums: &mut [Pendulum],
    steps: usize,
    ports: &Ports,
    ended: impl Fn() -> bool,
) -> Result<()> {
    let (mut origin, mut buffer) = (None, [0; 1024]);
    while !ended() {
        // Time that has passed is stepped with what had been heard by then.
        let elapsed_s = origin.map_or(0.0, |origin: Instant| origin.elapsed().as_secs_f64());
        for (pendulum, &[port, _]) in pendulums.iter_mut().zip(&ports.listen) {
            while pendulum.degrees.len() < steps.min((elapsed_s / STEP_S) as usize) {
                pendulum.step();
            }
            // This fails only while the radio has yet to open the port, or has closed it.
            let _ = ports.states.send_to(&pendulum.state.to_bytes(), ("127.0.0.1", port));
        }
        while let Ok(length) = ports.commands.recv(&mut buffer) {
            let (header, push) = split(&buffer[..length])?;
            pendulums[header.sensor.parse::<usize>()?].push = f32::from_le_bytes(push.try_into()?);
        }
        while let Ok(length) = ports.states.recv(&mut buffer) {
            let (header, state) = split(&buffer[..length])?;
            let (index, state) = (header.sensor.parse::<usize>()?, State::from_bytes(state));
            let command = pendulums[index].command_for(state.ok_or("a datagram has no state")?);
            let _ =
                ports.states.send_to(&command.to_le_bytes(), ("127.0.0.1", ports.listen[index][1]));
            let since_origin_s = f64::from(header.slot + 1) * SLOT_MS / 1e3;
            origin.get_or_insert(Instant::now() - Duration::from_secs_f64(since_origin_s));
        }
        thread::sleep(POLL_EVERY);
    }
    Ok(())
}

fn split(datagram: &[u8]) -> Result<(Header, &[u8])> {
    let mut parts = datagram.splitn(2, |byte| *byte == b'\n');
    Ok((
        serde_json::from_slice(parts.next().unwrap_or_default())?,
        parts.next().unwrap_or_default(),
    ))
}
