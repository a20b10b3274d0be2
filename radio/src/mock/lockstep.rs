//! Who is on the air, and whose turn it is on the virtual clock.
//!
//! Only one radio runs at a time: when all are waiting, the one with the earliest read goes on.
//! The order of events is then the same in every run.

use super::medium::CONTROLLER;
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Presence {
    #[default]
    Absent,
    /// Attached, and yet to read.
    Joining,
    Running,
    /// Waiting for this time of the air.
    Waiting(f64),
    /// Silent for too long, so another radio may take its seat. Time waits for a controller that is,
    /// and not for a node.
    Hung,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Seat {
    pub presence: Presence,
    /// How many radios have attached here. It tells the present one from its predecessors.
    pub generation: u64,
    /// How far it has listened, in the air's samples.
    pub heard_until: f64,
    /// Where its timeline starts, in its own samples.
    pub timeline_start: Option<i64>,
}

pub(super) struct Lockstep {
    pub seats: Vec<Seat>,
    pub now: f64,
    /// Until then, time does not start unless every node is there.
    pub gathering_until: Option<Instant>,
    last_progress: Instant,
    patience: Duration,
}

impl Lockstep {
    pub fn new(radios: usize, patience: Duration) -> Self {
        let seats = vec![Seat::default(); radios];
        Self { seats, now: 0.0, gathering_until: None, last_progress: Instant::now(), patience }
    }

    pub fn join(&mut self, radio: usize, now: f64) -> u64 {
        let generation = self.seats[radio].generation + 1;
        self.seats[radio] = Seat {
            presence: Presence::Joining,
            generation,
            heard_until: now,
            timeline_start: None,
        };
        self.last_progress = Instant::now();
        generation
    }

    /// Moves time on if everybody is waiting, and returns the radio that may run.
    pub fn next_turn(&mut self) -> Option<usize> {
        let wall = Instant::now();
        let incomplete = self.seats.iter().any(|seat| seat.presence == Presence::Absent);
        let gathering = incomplete && self.gathering_until.is_some_and(|until| wall < until);
        let overdue = wall.duration_since(self.last_progress) > self.patience;
        let controller = &mut self.seats[CONTROLLER].presence;
        if overdue && *controller == Presence::Running {
            *controller = Presence::Hung;
        }
        if gathering || !matches!(controller, Presence::Running | Presence::Waiting(_)) {
            self.last_progress = wall;
            return None;
        }
        self.gathering_until = None;
        let mut earliest: Option<(usize, f64)> = None;
        for (radio, seat) in self.seats.iter_mut().enumerate() {
            match seat.presence {
                Presence::Joining | Presence::Running if overdue => seat.presence = Presence::Hung,
                Presence::Joining | Presence::Running => return None,
                Presence::Waiting(until) if earliest.is_none_or(|first| until < first.1) => {
                    earliest = Some((radio, until))
                }
                _ => {}
            }
        }
        let (radio, until) = earliest?;
        self.seats[radio].presence = Presence::Running;
        (self.now, self.last_progress) = (self.now.max(until), wall);
        Some(radio)
    }

    /// The earliest time that an attached radio has yet to hear.
    pub fn least_heard(&self) -> f64 {
        let attached = self.seats.iter().filter(|seat| seat.presence != Presence::Absent);
        attached.map(|seat| seat.heard_until).fold(f64::INFINITY, f64::min)
    }
}
