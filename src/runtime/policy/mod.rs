//! A policy of the caller's own: the thread that it runs on, and how it ends a run.

pub(crate) mod episode;
pub(crate) mod mailbox;

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};
use std::thread;

use super::error::{Halt, panic_text};
use crate::config::Config;
use crate::scheduler::{Feedback, Policy, Situation};
use mailbox::{Bell, Mailbox};

/// Starts the thread that answers a mailbox for a policy.
pub type Host = Box<dyn FnOnce(Box<dyn Policy>, Mailbox) -> io::Result<()> + Send>;

/// Where a policy says that it cannot go on. The run then ends as a fault.
#[derive(Debug, Clone, Default)]
pub struct Failure(Arc<OnceLock<String>>);

impl Failure {
    /// Only the first cause is kept.
    pub fn report(&self, cause: &str) {
        let _ = self.0.set(format!("the policy failed: {cause}"));
    }

    pub(super) fn check(&self) -> Result<(), Halt> {
        self.0.get().map_or(Ok(()), |cause| Err(Halt::Fault(cause.clone())))
    }
}

pub(crate) struct OwnPolicy {
    pub(crate) policy: Box<dyn Policy>,
    /// `None` for a policy that is quick enough for the control thread.
    pub(crate) host: Option<Host>,
}

impl OwnPolicy {
    /// One that has a thread of its own on the real clock.
    pub(super) fn slow(policy: Box<dyn Policy>, failure: Failure) -> Self {
        let host = move |policy, mut mailbox| {
            let serve = move || {
                if let Err(panic) = catch_unwind(AssertUnwindSafe(|| answer(policy, &mut mailbox)))
                {
                    failure.report(panic_text(&*panic));
                }
            };
            thread::Builder::new().name("policy".into()).spawn(serve).map(drop)
        };
        Self { policy, host: Some(Box::new(host)) }
    }

    /// The policy that the controller is to call, and the bell of the thread behind it, if any. On the
    /// virtual clock the air waits for every policy, so that runs repeat.
    pub(super) fn start(
        self,
        config: &Config,
        is_virtual: bool,
    ) -> io::Result<(Box<dyn Policy>, Option<Bell>)> {
        let (mut policy, mut bell) = (self.policy, None);
        if let Some(host) = self.host.filter(|_| !is_virtual) {
            let (stand_in, its_bell, mailbox) = mailbox::open(&config.network);
            host(policy, mailbox)?;
            (policy, bell) = (Box::new(stand_in), Some(its_bell));
        }
        Ok((Box::new(WithinRun { policy, slots: config.slots.unwrap_or(u64::MAX) }), bell))
    }
}

/// The last beacons grant slots past the run's end. The policy is not asked about those.
struct WithinRun {
    policy: Box<dyn Policy>,
    slots: u64,
}

impl Policy for WithinRun {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        if situation.slot < self.slots {
            self.policy.propose(situation, proposal);
        }
    }

    fn learn(&mut self, situation: &Situation, feedback: &Feedback) {
        if situation.slot < self.slots {
            self.policy.learn(situation, feedback);
        }
    }
}

fn answer(mut policy: Box<dyn Policy>, mailbox: &mut Mailbox) {
    let mut proposal = Vec::new();
    while mailbox.wait() {
        let situation = mailbox.snapshot().situation();
        proposal.clear();
        proposal.resize(situation.ages.len(), 0.0);
        policy.propose(&situation, &mut proposal);
        mailbox.answer(&proposal);
        policy.learn(&situation, &mailbox.feedback());
    }
}
