//! One radio cell with the pendulums on it. Each sends its state into its sensor's `listen` port,
//! and is pushed according to what comes out of the controller's `forward` port.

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
const CHANNEL: &str = "{ snr_db = 7, rician_k = 0, doppler_hz = 3 }";

/// What both schemes share.
#[derive(Debug, Clone, Copy)]
pub struct Trial {
    pub seed: u32,
    pub seconds: u32,
    /// In a slot. Each carries one pendulum's state.
    pub cells: u32,
}

#[derive(Debug, Clone, Copy)]
pub enum Scheme {
    Freshair,
    StaticTdma,
}

impl Scheme {
    pub fn name(self) -> &'static str {
        match self {
            Self::Freshair => "freshair",
            Self::StaticTdma => "static TDMA",
        }
    }

    fn scheduler(self) -> &'static str {
        match self {
            Self::Freshair => "{}",
            Self::StaticTdma => "{ policy = 'static', shield = false, guard = false }",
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

pub fn run(scheme: Scheme, Trial { seed, seconds, cells }: Trial) -> Result<Outcome> {
    let gusts = |index: usize| u64::from(seed) << 8 | index as u64;
    let mut pendulums: Vec<Pendulum> = (LENGTHS_M.iter().enumerate())
        .map(|(index, &length_m)| Pendulum::new(length_m, gusts(index)))
        .collect();
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.set_nonblocking(true)?;
    let ports = free_ports(pendulums.len())?;
    let config = config(scheme, cells, &pendulums, &ports, socket.local_addr()?.port())?;

    let stop = Arc::new(AtomicBool::new(false));
    let slots = (f64::from(seconds) * 1e3 / SLOT_MS) as u64;
    let run = Run::new(config).seed(seed.into()).slots(slots).stop_on(stop.clone());
    let radio = thread::spawn(|| run.execute());
    let steps = (f64::from(seconds) / STEP_S).round() as usize;
    let balanced = balance(&mut pendulums, steps, &socket, &ports, || radio.is_finished());
    stop.store(true, Ordering::Relaxed);
    let summary = radio.join().expect("the radio's thread panicked")?;
    balanced?;
    match summary.errors.first() {
        Some(error) => Err(error.clone().into()),
        None => Ok(Outcome { scheme, pendulums, summary }),
    }
}

fn free_ports(count: usize) -> std::io::Result<Vec<u16>> {
    let held: Vec<_> = (0..count).map(|_| UdpSocket::bind("127.0.0.1:0")).collect();
    held.into_iter().map(|socket| Ok(socket?.local_addr()?.port())).collect()
}

/// Both schemes get the same deadlines, from which static TDMA takes its shares.
fn config(
    scheme: Scheme,
    cells: u32,
    pendulums: &[Pendulum],
    ports: &[u16],
    forward: u16,
) -> Result<Config> {
    let scheduler = scheme.scheduler();
    // So small a cell needs few samples, and the mock next to no lead. Both spare a busy host.
    let frame = format!("{{ slot_ms = {SLOT_MS}, cells = {cells}, lead_ms = 0.5 }}");
    let mut text = format!("radio.sample_rate = 1e6\nscheduler = {scheduler}\nframe = {frame}\n");
    for (index, (pendulum, listen)) in pendulums.iter().zip(ports).enumerate() {
        let (deadline_ms, weight) = (pendulum.deadline_ms(), 1.0 / pendulum.length_m);
        text += &format!(
            "[[sensor]]
            name = '{index}'
            deadline_ms = {deadline_ms}
            weight = {weight}
            update_cells = 1
            listen = {listen}
            forward = {forward}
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
    socket: &UdpSocket,
    ports: &[u16],
    ended: impl Fn() -> bool,
) -> Result<()> {
    let (mut origin, mut buffer) = (None, [0; 1024]);
    while !ended() {
        // Time that has passed is stepped with what had been heard by then.
        let elapsed_s = origin.map_or(0.0, |origin: Instant| origin.elapsed().as_secs_f64());
        for (pendulum, &port) in pendulums.iter_mut().zip(ports) {
            while pendulum.degrees.len() < steps.min((elapsed_s / STEP_S) as usize) {
                pendulum.step();
            }
            // This fails only while the radio has yet to open the port, or has closed it.
            let _ = socket.send_to(&pendulum.state.to_bytes(), ("127.0.0.1", port));
        }
        while let Ok(length) = socket.recv(&mut buffer) {
            let mut parts = buffer[..length].splitn(2, |byte| *byte == b'\n');
            let header: Header = serde_json::from_slice(parts.next().unwrap_or_default())?;
            let state =
                parts.next().and_then(State::from_bytes).ok_or("a datagram has no state")?;
            pendulums[header.sensor.parse::<usize>()?].heard = state;
            let since_origin_s = f64::from(header.slot + 1) * SLOT_MS / 1e3;
            origin.get_or_insert(Instant::now() - Duration::from_secs_f64(since_origin_s));
        }
        thread::sleep(POLL_EVERY);
    }
    Ok(())
}
