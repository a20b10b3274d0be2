//! Between the control thread and a slow policy's: the newest situation goes one way, and the newest
//! proposal the other. The control thread never waits here, and never allocates.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, Once, PoisonError};
use std::time::Duration;

use crate::controller::admission::pattern;
use crate::frame::Network;
use crate::scheduler::snapshot::Snapshot;
use crate::scheduler::{Feedback, Policy, Situation};

/// How long a run that has ended waits for the policy's last call.
const LAST_CALL: Duration = Duration::from_secs(2);

/// A situation, and how its slot was decided.
struct Letter {
    snapshot: Snapshot,
    action: Vec<f64>,
    loss: f64,
    subgradient: Vec<f64>,
}

struct Shelf {
    letter: Letter,
    is_unread: bool,
    proposal: Vec<f64>,
    /// The first decision after the one whose situation `proposal` answers.
    meant_for: u64,
    run_has_ended: bool,
    policy_has_left: bool,
}

struct Shared {
    shelf: Mutex<Shelf>,
    changed: Condvar,
    lag: AtomicU64,
}

impl Shared {
    fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.shelf.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Until the first answer comes the proposal is zeros, which mean equal shares.
pub(super) fn open(network: &Network) -> (StandIn, Bell, Mailbox) {
    let (pattern, zeros) = (pattern(network), || vec![0.0; network.sensors.len()]);
    let cells = network.sensors.iter().map(|sensor| sensor.update_cells).sum();
    let letter = || Letter {
        snapshot: Snapshot::with_room(&pattern, cells),
        action: zeros(),
        loss: 0.0,
        subgradient: zeros(),
    };
    let shelf = Shelf {
        letter: letter(),
        is_unread: false,
        proposal: zeros(),
        meant_for: 0,
        run_has_ended: false,
        policy_has_left: false,
    };
    let shared = Arc::new(Shared { shelf: shelf.into(), changed: Condvar::new(), lag: 0.into() });
    (
        StandIn { shared: shared.clone(), letter: letter(), proposal: zeros(), meant_for: 0 },
        Bell(shared.clone()),
        Mailbox { shared, letter: letter(), gives_way: Once::new() },
    )
}

/// What the controller calls in the slow policy's place.
pub(super) struct StandIn {
    shared: Arc<Shared>,
    letter: Letter,
    proposal: Vec<f64>,
    meant_for: u64,
}

impl Policy for StandIn {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        if let Ok(shelf) = self.shared.shelf.try_lock() {
            self.proposal.copy_from_slice(&shelf.proposal);
            self.meant_for = shelf.meant_for;
        }
        proposal.copy_from_slice(&self.proposal);
        self.shared.lag.store(situation.slot + 1 - self.meant_for, Relaxed);
    }

    fn learn(&mut self, situation: &Situation, feedback: &Feedback) {
        self.letter.snapshot.copy_from(situation);
        self.letter.action.copy_from_slice(feedback.action);
        self.letter.loss = feedback.loss;
        self.letter.subgradient.copy_from_slice(feedback.subgradient);
        if let Ok(mut shelf) = self.shared.shelf.try_lock() {
            std::mem::swap(&mut shelf.letter, &mut self.letter);
            shelf.is_unread = true;
        }
    }
}

/// The run's hold on the policy's thread. Dropping it ends that thread.
pub(in crate::runtime) struct Bell(Arc<Shared>);

impl Bell {
    /// Wakes the policy. It is a system call, so it comes after the frame is on its way.
    pub(in crate::runtime) fn ring(&self) {
        self.0.changed.notify_one();
    }

    /// How many decisions before the latest one its proposal's situation was.
    pub(in crate::runtime) fn lag(&self) -> u64 {
        self.0.lag.load(Relaxed)
    }
}

impl Drop for Bell {
    fn drop(&mut self) {
        let mut shelf = self.0.shelf();
        shelf.run_has_ended = true;
        self.0.changed.notify_all();
        let waited =
            self.0.changed.wait_timeout_while(shelf, LAST_CALL, |shelf| !shelf.policy_has_left);
        if waited.is_ok_and(|(_, wait)| wait.timed_out()) {
            tracing::warn!("the policy's last call has not returned, and is left to run on");
        }
    }
}

/// The policy's end. It belongs to one thread, which it puts behind the radio's in priority.
pub struct Mailbox {
    shared: Arc<Shared>,
    letter: Letter,
    gives_way: Once,
}

impl Mailbox {
    /// Waits for a new situation, and passes over any older ones. False once the run has ended.
    pub fn wait(&mut self) -> bool {
        self.gives_way.call_once(crate::runtime::realtime::give_way);
        let is_idle = |shelf: &mut Shelf| !shelf.is_unread && !shelf.run_has_ended;
        let waited = self.shared.changed.wait_while(self.shared.shelf(), is_idle);
        let mut shelf = waited.unwrap_or_else(PoisonError::into_inner);
        std::mem::swap(&mut shelf.letter, &mut self.letter);
        shelf.is_unread = false;
        !shelf.run_has_ended
    }

    /// The situation that was waited for.
    pub fn snapshot(&self) -> &Snapshot {
        &self.letter.snapshot
    }

    /// How its slot was decided, which was with an earlier proposal.
    pub fn feedback(&self) -> Feedback<'_> {
        let Letter { action, loss, subgradient, .. } = &self.letter;
        Feedback { action, loss: *loss, subgradient }
    }

    /// Answers it with one share for each sensor.
    pub fn answer(&self, proposal: &[f64]) {
        let meant_for = self.letter.snapshot.situation().slot + 1;
        let mut shelf = self.shared.shelf();
        shelf.proposal.iter_mut().zip(proposal).for_each(|(kept, share)| *kept = *share);
        shelf.meant_for = meant_for;
    }
}

impl Drop for Mailbox {
    fn drop(&mut self) {
        self.shared.shelf().policy_has_left = true;
        self.shared.changed.notify_all();
    }
}
