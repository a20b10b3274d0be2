//! Holds a driver at arm's length, because any call into it may never return.
//!
//! Control calls are made on a thread of the radio's own, and waited for with a limit. That thread
//! is started before any other is pinned, so the threads that a driver starts are not pinned either.
//! Reads and writes are made directly, and counted, so that another thread can see one hang.

use super::driver::{Direction, Driver, DriverError, DriverResult};
use super::lock;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

/// Loading an FPGA image, or locking to another reference, can take a minute.
pub(super) const OPENING: Duration = Duration::from_secs(120);
pub(super) const CONFIGURING: Duration = Duration::from_secs(20);
/// A LimeSDR Mini takes 2.4 s to stop a silent stream.
pub(super) const RESTARTING: Duration = Duration::from_secs(4);
/// An N210 takes 1.5 s.
const CLOSING: Duration = Duration::from_secs(3);
/// A write may have to wait for a restart.
const STREAMING: Duration = Duration::from_secs(5);
/// How long a call is still waited for once the stop flag is up.
const STOPPING: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(20);
/// No more than this counts between two looks, so that a suspended host is not a hung driver.
const LONGEST_TICK: Duration = Duration::from_millis(250);

/// The radios that have not been closed.
pub(super) static UNCLOSED: Mutex<Vec<Arc<Vitals>>> = Mutex::new(Vec::new());

/// Whether a driver is still alive.
#[derive(Debug, Default)]
pub(super) struct Vitals {
    /// Whether it runs through libSoapySDR, where it can crash.
    foreign: bool,
    lost: OnceLock<DriverError>,
    /// By direction: the stream calls begun plus those ended, which is odd during one.
    calls: [AtomicU64; 2],
    /// By direction: `calls` at the last look, the time of that look, and how long it has stood.
    seen: Mutex<[Option<(u64, Instant, Duration)>; 2]>,
}

impl Vitals {
    fn lose(&self, cause: DriverError) -> DriverError {
        self.lost.get_or_init(|| cause).clone()
    }

    fn alive(&self) -> DriverResult<()> {
        if let Some(death) = self.foreign.then(death).flatten() {
            self.lose(DriverError::Lost(format!("its driver crashed ({death})")));
        }
        self.lost.get().cloned().map_or(Ok(()), Err)
    }

    /// Must be called several times a second to notice a stream call that hangs.
    pub fn check(&self) -> DriverResult<()> {
        let now = Instant::now();
        for (calls, seen) in self.calls.iter().zip(lock(&self.seen).iter_mut()) {
            let calls = calls.load(Relaxed);
            let stood = seen
                .filter(|seen| seen.0 == calls && calls % 2 == 1)
                .map_or(Duration::ZERO, |(_, then, stood)| stood + (now - then).min(LONGEST_TICK));
            *seen = Some((calls, now, stood));
            if stood >= STREAMING {
                self.lose(hung("moving samples", STREAMING));
            }
        }
        self.alive()
    }
}

fn death() -> Option<String> {
    #[cfg(feature = "soapy")]
    return crate::soapy::death();
    #[cfg(not(feature = "soapy"))]
    None
}

fn hung(doing: &str, limit: Duration) -> DriverError {
    DriverError::Lost(format!("its driver hung for {} s while {doing}", limit.as_secs()))
}

type Job = Box<dyn FnOnce() + Send>;

pub(super) struct Keeper {
    driver: Option<Arc<dyn Driver>>,
    /// `None` on the virtual clock, where a wait says nothing of the driver.
    jobs: Option<Sender<Job>>,
    pub vitals: Arc<Vitals>,
    stop: Arc<AtomicBool>,
}

impl Keeper {
    /// Makes every call directly.
    pub fn trusting(driver: Arc<dyn Driver>) -> Self {
        Self { driver: Some(driver), jobs: None, vitals: Arc::default(), stop: Arc::default() }
    }

    pub fn open(
        foreign: bool,
        stop: Arc<AtomicBool>,
        open: impl FnOnce() -> DriverResult<Arc<dyn Driver>> + Send + 'static,
    ) -> DriverResult<Self> {
        let (jobs, queue) = mpsc::channel::<Job>();
        let work = move || queue.iter().for_each(|job| drop(catch_unwind(AssertUnwindSafe(job))));
        let thread = std::thread::Builder::new().name("driver".into()).spawn(work);
        thread.map_err(|error| DriverError::Failed(format!("cannot start a thread: {error}")))?;
        let vitals = Arc::new(Vitals { foreign, ..Vitals::default() });
        lock(&UNCLOSED).push(vitals.clone());
        let mut keeper = Self { driver: None, jobs: Some(jobs), vitals, stop };
        keeper.driver = Some(keeper.wait_for("opening it", OPENING, open)??);
        Ok(keeper)
    }

    fn driver(&self) -> DriverResult<&Arc<dyn Driver>> {
        self.vitals.alive()?;
        self.driver.as_ref().ok_or(DriverError::Stopped)
    }

    /// Makes control calls. If they outlast `limit`, the driver is given up for good.
    pub fn control<T: Send + 'static>(
        &self,
        doing: &str,
        limit: Duration,
        calls: impl FnOnce(&dyn Driver) -> T + Send + 'static,
    ) -> DriverResult<T> {
        let driver = self.driver()?.clone();
        self.wait_for(doing, limit, move || calls(&*driver))
    }

    /// Makes one call on a stream. Each direction belongs to one thread.
    pub fn stream<T>(
        &self,
        direction: Direction,
        call: impl FnOnce(&dyn Driver) -> DriverResult<T>,
    ) -> DriverResult<T> {
        let (driver, calls) = (self.driver()?, &self.vitals.calls[direction as usize]);
        let begun = calls.load(Relaxed) | 1;
        calls.store(begun, Relaxed);
        let result = call(&**driver);
        calls.store(begun + 1, Relaxed);
        result
    }

    fn wait_for<T: Send + 'static>(
        &self,
        doing: &str,
        limit: Duration,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> DriverResult<T> {
        let Some(jobs) = &self.jobs else { return Ok(job()) };
        let (reply, answer) = mpsc::channel();
        let _ = jobs.send(Box::new(move || drop(reply.send(job()))));
        let mut waited = Duration::ZERO;
        loop {
            let began = Instant::now();
            match answer.recv_timeout(TICK) {
                Ok(result) => return Ok(result),
                Err(RecvTimeoutError::Timeout) => waited += began.elapsed().min(LONGEST_TICK),
                Err(RecvTimeoutError::Disconnected) => {
                    self.vitals
                        .lose(DriverError::Lost(format!("its driver panicked while {doing}")));
                }
            }
            if waited >= limit {
                self.vitals.lose(hung(doing, limit));
            } else if waited >= STOPPING && self.stop.load(Relaxed) {
                self.vitals.lose(DriverError::Stopped);
            }
            self.vitals.alive()?;
        }
    }
}

impl Drop for Keeper {
    /// A driver that was given up is still told to close, but not waited for.
    fn drop(&mut self) {
        let (driver, vitals) = (self.driver.take(), self.vitals.clone());
        let close = move || {
            drop(driver);
            lock(&UNCLOSED).retain(|other| !Arc::ptr_eq(other, &vitals));
        };
        let was_alive = self.vitals.alive().is_ok();
        self.stop = Arc::default();
        match self.wait_for("closing it", CLOSING, close) {
            Err(cause) if was_alive => tracing::warn!("the radio was left open: {cause}"),
            _ => {}
        }
    }
}
