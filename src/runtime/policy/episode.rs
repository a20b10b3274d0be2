//! A run on the virtual clock that its caller steps, a proposal at a time.

use std::process;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::config::ConfigError;
use crate::controller::SlotOutcome;
use crate::runtime::air;
use crate::scheduler::snapshot::Snapshot;
use crate::scheduler::{Policy, Situation};
use crate::{Clock, Run, RunError, Summary};

/// The slots that were heard between two steps, summed. They are those decided d steps before, and
/// after the last step all that are left.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Heard {
    /// How many.
    pub slots: u64,
    /// Their measured misses.
    pub misses: u64,
    /// The sum over them of Σ w·age / Σ w.
    pub weighted_age_ms: f64,
}

/// Where a run has come to.
#[derive(Debug, Clone)]
pub enum Turn {
    /// It waits for a proposal.
    Asks(Snapshot),
    /// It has ended.
    Ended(Box<Summary>),
}

/// The policy of a stepped run.
struct Relay {
    ask: Sender<Snapshot>,
    answers: Receiver<Vec<f64>>,
}

impl Policy for Relay {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let _ = self.ask.send(Snapshot::of(situation));
        let answer = self.answers.recv().unwrap_or_default();
        proposal.iter_mut().zip(answer).for_each(|(share, answer)| *share = answer);
    }
}

/// A run that waits for each proposal. Dropping it ends the run cleanly.
pub struct Episode {
    asked: Receiver<Snapshot>,
    answer: Option<Sender<Vec<f64>>>,
    heard: Arc<Mutex<Heard>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<Result<Summary, RunError>>>,
    /// The process that has the thread. A child that is forked from it has none.
    process: u32,
}

impl Episode {
    /// Starts `run`, which must have a mock of its own.
    pub fn start(mut run: Run) -> Result<Self, RunError> {
        if !air::is_private(&run.config) {
            let cause =
                "only a mock of its own can wait for each step; set radio.device to \"mock\"";
            return Err(ConfigError::new(run.config.name(), cause).into());
        }
        let ((ask, asked), (answer, answers)) = (bounded(1), bounded(1));
        let (heard, stop) = (Arc::<Mutex<Heard>>::default(), Arc::<AtomicBool>::default());
        let weights: Vec<f64> = run.config.network.sensors.iter().map(|one| one.weight).collect();
        let (total, sums) = (weights.iter().sum::<f64>(), heard.clone());
        run.on_slot = Some(Box::new(move |outcome: &SlotOutcome| {
            let mut sums = sums.lock().unwrap_or_else(PoisonError::into_inner);
            sums.slots += 1;
            for (row, weight) in outcome.sensors.iter().zip(&weights) {
                sums.misses += u64::from(row.missed);
                sums.weighted_age_ms += weight / total * row.measured_age_ms;
            }
        }));
        let run = run.clock(Clock::Virtual).policy(Relay { ask, answers }).stop_on(stop.clone());
        let thread = thread::Builder::new().name("episode".into()).spawn(|| run.execute())?;
        Ok(Self {
            asked,
            answer: Some(answer),
            heard,
            stop,
            thread: Some(thread),
            process: process::id(),
        })
    }

    /// Gives the proposal that was asked for, if one was, and waits for what comes next.
    pub fn step(&mut self, proposal: Option<Vec<f64>>) -> Result<(Turn, Heard), RunError> {
        if self.process != process::id() {
            return Err(RunError::Failed("the episode was begun before a fork; call reset".into()));
        }
        if let Some((answer, proposal)) = self.answer.as_ref().zip(proposal) {
            let _ = answer.send(proposal);
        }
        let turn = match self.asked.recv() {
            Ok(snapshot) => Turn::Asks(snapshot),
            Err(_) => match self.thread.take().map(JoinHandle::join) {
                Some(Ok(ended)) => Turn::Ended(ended?.into()),
                _ => return Err(RunError::Failed("the episode is over".into())),
            },
        };
        Ok((turn, std::mem::take(&mut *self.heard.lock().unwrap_or_else(PoisonError::into_inner))))
    }
}

impl Drop for Episode {
    fn drop(&mut self) {
        if self.process != process::id() {
            return std::mem::forget((self.thread.take(), self.answer.take()));
        }
        self.stop.store(true, Relaxed);
        self.answer = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
