//! The air that mock radios share.

use super::lockstep::{Lockstep, Presence};
use super::medium::{CONTROLLER, Medium};
use super::port::{Order, Port, Terms};
use super::{ChannelSpec, DEFAULT_FREQUENCY, MockSpec, derive_seed};
use crate::device::{ClockKind, DeviceError, lock};
use crate::{Complex32, SampleTime};
use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A waiting radio gets control back this often, to look at its stop flag.
const POLL: Duration = Duration::from_millis(50);
/// The air forgets what is older than this. No device buffers more.
const MEMORY_S: f64 = 2.0;

/// What an air is made of.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AirSpec {
    /// The controller's samples per second. Every radio must ask for this rate.
    pub sample_rate: f64,
    /// The carrier in hertz. The default is 2.45e9.
    pub frequency: f64,
    /// The clock of every radio on it.
    pub clock: ClockKind,
    /// The seed, every radio's profile, and the controller's faults and jammers.
    pub mock: MockSpec,
    /// Each node's name, and its link with the controller.
    pub links: Vec<(String, ChannelSpec)>,
    /// How long a radio may go without reading before another may take its place. The virtual clock
    /// then goes on without a node, but never without the controller. The default is 2 s.
    pub patience: Duration,
}

impl AirSpec {
    /// An air on the real clock, with ideal radios and no nodes.
    pub fn new(sample_rate: f64) -> Self {
        Self {
            sample_rate,
            frequency: DEFAULT_FREQUENCY,
            clock: ClockKind::Real,
            mock: MockSpec::default(),
            links: Vec::new(),
            patience: Duration::from_secs(2),
        }
    }
}

impl Default for AirSpec {
    fn default() -> Self {
        Self::new(2.5e6)
    }
}

/// One controller and its nodes, each with a radio of its own. Clones are the same air.
///
/// The controller hears itself, the nodes and the jammers; a node hears the controller. On the
/// virtual clock each radio must be read from its own thread, since a read waits for the others.
#[derive(Clone)]
pub struct Air(Arc<Inner>);

struct Inner {
    spec: AirSpec,
    started: Instant,
    state: Mutex<State>,
    /// One for each radio, so that a turn wakes one thread.
    turns: Vec<Condvar>,
}

struct State {
    medium: Medium,
    lockstep: Lockstep,
}

impl Air {
    /// An air with no radio on it yet.
    pub fn new(spec: AirSpec) -> Self {
        let radios = spec.links.len() + 1;
        let state =
            State { medium: Medium::new(&spec), lockstep: Lockstep::new(radios, spec.patience) };
        let turns = (0..radios).map(|_| Condvar::new()).collect();
        Self(Arc::new(Inner { spec, started: Instant::now(), state: Mutex::new(state), turns }))
    }

    /// For tests: a time on a radio's timeline, in the air's samples. `None` until that radio has
    /// received. If its device's clock has jumped, this holds for times since the last jump.
    pub fn true_time(&self, node: Option<&str>, at: SampleTime) -> Option<f64> {
        let (radio, state) = (self.radio(node)?, lock(&self.0.state));
        Some(
            (state.lockstep.seats[radio].timeline_start? + at.0) as f64 / state.medium.speed(radio),
        )
    }

    /// For tests: how many node bursts have overlapped another radio's signal at the controller.
    pub fn collisions(&self) -> u64 {
        lock(&self.0.state).medium.collisions()
    }

    fn radio(&self, node: Option<&str>) -> Option<usize> {
        let Some(name) = node else { return Some(CONTROLLER) };
        self.0.spec.links.iter().position(|link| link.0 == name).map(|index| index + 1)
    }

    fn now(&self, state: &State) -> f64 {
        match self.0.spec.clock {
            ClockKind::Real => self.0.started.elapsed().as_secs_f64() * self.0.spec.sample_rate,
            ClockKind::Virtual => state.lockstep.now,
        }
    }

    /// A controller that attaches holds the virtual clock for up to `gather`, until all nodes have.
    pub(super) fn attach(
        &self,
        node: Option<&str>,
        sample_rate: f64,
        gather: Duration,
    ) -> Result<LocalPort, DeviceError> {
        let spec = &self.0.spec;
        let refuse = |message: String| DeviceError::Setting(message);
        if sample_rate != spec.sample_rate {
            return Err(refuse(format!(
                "the air runs at sample_rate {}, not {sample_rate}; give the air and every radio the same config",
                spec.sample_rate
            )));
        }
        let who = node.map_or("a controller".to_owned(), |name| format!("a node {name:?}"));
        let radio = self.radio(node).ok_or_else(|| {
            let names: Vec<_> = spec.links.iter().map(|link| link.0.as_str()).collect();
            refuse(format!("the air has no link for {who}, only for {names:?}; make that sensor remote in the air's config"))
        })?;
        let mut state = lock(&self.0.state);
        let now = self.now(&state);
        let seat = &state.lockstep.seats[radio];
        let silent_s = (now - seat.heard_until) / spec.sample_rate;
        let hung = spec.clock == ClockKind::Real && silent_s > spec.patience.as_secs_f64();
        if !hung && !matches!(seat.presence, Presence::Absent | Presence::Hung) {
            return Err(refuse(format!("the air already has {who}; stop that one first")));
        }
        let generation = state.lockstep.join(radio, now);
        let speed = state.medium.speed(radio);
        let joined_at = (now * speed).ceil() as i64;
        state.medium.tapes(radio).for_each(|tape| tape.cut(joined_at));
        if radio == CONTROLLER {
            state.medium.set_origin(None);
            state.lockstep.gathering_until = Some(Instant::now() + gather);
        }
        let terms = Terms {
            clock: spec.clock,
            sample_rate,
            speed,
            joined_at,
            seed: derive_seed(
                derive_seed(spec.mock.seed, "radio", radio as u64),
                "open",
                generation,
            ),
            profile: spec.mock.profile,
            faults: spec.mock.faults.clone(),
            jammed: !spec.mock.jammers.is_empty(),
        };
        Ok(LocalPort { air: self.clone(), radio, generation, terms })
    }

    /// Wakes the radio whose turn it is, unless that is the `caller`.
    fn pass_turn(&self, state: &mut State, caller: usize) {
        if let Some(radio) = state.lockstep.next_turn().filter(|&radio| radio != caller) {
            self.0.turns[radio].notify_all();
        }
    }
}

impl std::fmt::Debug for Air {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let nodes: Vec<_> = self.0.spec.links.iter().map(|link| &link.0).collect();
        formatter.debug_struct("Air").field("nodes", &nodes).finish_non_exhaustive()
    }
}

pub(super) struct LocalPort {
    air: Air,
    radio: usize,
    generation: u64,
    terms: Terms,
}

impl LocalPort {
    fn state(&self) -> io::Result<MutexGuard<'_, State>> {
        let state = lock(&self.air.0.state);
        if state.lockstep.seats[self.radio].generation != self.generation {
            return Err(io::Error::other(
                "this radio was silent for too long, and another has taken its place on the air",
            ));
        }
        Ok(state)
    }
}

impl Port for LocalPort {
    fn terms(&self) -> &Terms {
        &self.terms
    }

    fn started(&self) -> Instant {
        self.air.0.started
    }

    fn order(&self, order: Order) -> io::Result<()> {
        let mut state = self.state()?;
        match order {
            Order::Send(antenna, at, samples) => {
                state.medium.send(self.radio, antenna, at, samples)
            }
            Order::Cut(from) => state.medium.tapes(self.radio).for_each(|tape| tape.cut(from)),
            Order::Shift(from, by) => {
                state.medium.tapes(self.radio).for_each(|tape| tape.shift(from, by))
            }
            Order::Origin(at) if self.radio == CONTROLLER => state.medium.set_origin(Some(at)),
            Order::Origin(_) => {}
            Order::Timeline(start) => state.lockstep.seats[self.radio].timeline_start = Some(start),
        }
        let oldest = self.air.now(&state) - MEMORY_S * self.terms.sample_rate;
        let unheard = state.lockstep.least_heard();
        state.medium.forget_before(unheard.max(oldest));
        Ok(())
    }

    fn listen(
        &self,
        until: i64,
        from: i64,
        out: &mut [&mut [Complex32]],
    ) -> io::Result<Option<i64>> {
        let (radio, speed) = (self.radio, self.terms.speed);
        let mut state = self.state()?;
        let due = until as f64 / speed;
        if self.terms.clock == ClockKind::Virtual && due > state.lockstep.now {
            state.lockstep.seats[radio].presence = Presence::Waiting(due);
            self.air.pass_turn(&mut state, self.radio);
            let waiting = |state: &mut State| {
                matches!(state.lockstep.seats[radio].presence, Presence::Waiting(_))
            };
            let woken = self.air.0.turns[radio].wait_timeout_while(state, POLL, waiting);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
        // Another radio's turn may bring time to `due`, but this one runs only in its own.
        if matches!(state.lockstep.seats[radio].presence, Presence::Waiting(_)) {
            self.air.pass_turn(&mut state, self.radio);
            return Ok(None);
        }
        state.medium.hear(radio, from, out);
        state.lockstep.seats[radio].heard_until = (from + out[0].len() as i64) as f64 / speed;
        Ok(Some(until.max((state.lockstep.now * speed) as i64)))
    }
}

impl Drop for LocalPort {
    fn drop(&mut self) {
        if let Ok(mut state) = self.state() {
            state.lockstep.seats[self.radio].presence = Presence::Absent;
            self.air.pass_turn(&mut state, self.radio);
        }
    }
}
