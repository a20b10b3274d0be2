//! The transmitter against a scripted driver, for ends that the mock cannot stage.

use super::driver::{
    Description, Direction, Driver, DriverError, DriverResult, Knob, Packet, Streams, Switch,
};
use super::family::Family;
use super::keeper::Keeper;
use super::shared::{Mapping, Shared};
use super::{Clock, ClockKind, SampleTime, Settings, Submitted, Transmitter, lock};
use crate::Complex32;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// Takes 100 samples a write, and notes each one's stamp, length and whether it ended a burst.
struct Scripted {
    writes: Mutex<Vec<(i64, usize, bool)>>,
    calls: Mutex<usize>,
    trouble: fn(usize) -> DriverResult<()>,
}

impl Driver for Scripted {
    fn write(
        &self,
        samples: &[&[Complex32]],
        time_ns: Option<i64>,
        end_burst: bool,
        _: Duration,
    ) -> DriverResult<usize> {
        *lock(&self.calls) += 1;
        (self.trouble)(*lock(&self.calls))?;
        let count = samples[0].len().min(100);
        lock(&self.writes).push((
            time_ns.unwrap() / 1000,
            count,
            end_burst && count == samples[0].len(),
        ));
        Ok(count)
    }
    fn status(&self) -> DriverResult<()> {
        Err(DriverError::NotSupported)
    }
    fn describe(&self) -> DriverResult<Description> {
        Err(DriverError::NotSupported)
    }
    fn set(&self, _: Direction, _: usize, _: Knob, _: f64) -> DriverResult<()> {
        Err(DriverError::NotSupported)
    }
    fn get(&self, _: Direction, _: usize, _: Knob) -> DriverResult<f64> {
        Err(DriverError::NotSupported)
    }
    fn tune_off_centre(&self, _: Direction, _: usize, _: f64, _: f64) -> DriverResult<()> {
        Err(DriverError::NotSupported)
    }
    fn fix_gain(&self, _: usize) -> DriverResult<()> {
        Err(DriverError::NotSupported)
    }
    fn write_setting(&self, _: &str, _: &str) -> DriverResult<()> {
        Err(DriverError::NotSupported)
    }
    fn select(&self, _: Switch, _: &str) -> DriverResult<()> {
        Err(DriverError::NotSupported)
    }
    fn selected(&self, _: Switch) -> DriverResult<String> {
        Err(DriverError::NotSupported)
    }
    fn unlocked(&self) -> Vec<String> {
        Vec::new()
    }
    fn start(&self, _: &Streams) -> DriverResult<usize> {
        Err(DriverError::NotSupported)
    }
    fn restart(&self, _: bool) -> DriverResult<()> {
        Err(DriverError::NotSupported)
    }
    fn set_time(&self, _: i64) -> DriverResult<()> {
        Err(DriverError::NotSupported)
    }
    fn read(&self, _: &mut [&mut [Complex32]], _: Duration) -> DriverResult<Packet> {
        Err(DriverError::NotSupported)
    }
}

fn scripted(trouble: fn(usize) -> DriverResult<()>) -> (Transmitter, Arc<Scripted>) {
    let driver = Arc::new(Scripted { writes: Mutex::default(), calls: Mutex::default(), trouble });
    let clock = Clock::new(ClockKind::Virtual, 1e6);
    let shared = Shared::new(
        Keeper::trusting(driver.clone()),
        None,
        clock,
        &Settings::new("", 1e6),
        Family::PLAIN,
    );
    *lock(&shared.mapping) = Some(Mapping { sample: 0, time_ns: 0, sample_ns: 1000.0 });
    lock(&shared.queue).fresh = false;
    (Transmitter::new(Arc::new(shared)), driver)
}

const BURST: [Complex32; 128] = [Complex32::new(0.5, 0.0); 128];

#[test]
fn a_panic_in_mid_burst_still_closes_it() {
    let (mut transmitter, driver) =
        scripted(|call| if call == 2 { panic!("staged") } else { Ok(()) });
    assert!(
        catch_unwind(AssertUnwindSafe(move || transmitter.transmit(SampleTime(1016), &BURST)))
            .is_err()
    );
    assert_eq!(*lock(&driver.writes), [(1000, 100, false), (1100, 1, true)]);
}

#[test]
fn no_burst_is_sent_until_the_one_before_is_closed() {
    let (mut transmitter, driver) =
        scripted(
            |call| if (2..=4).contains(&call) { Err(DriverError::Corruption) } else { Ok(()) },
        );
    let outcomes =
        [1016, 2016, 3016].map(|at| transmitter.transmit(SampleTime(at), &BURST).unwrap());
    assert_eq!(outcomes, [Submitted::Failed, Submitted::Failed, Submitted::Sent]);
    drop(transmitter);
    assert_eq!(
        *lock(&driver.writes),
        [(1000, 100, false), (1100, 1, true), (3000, 100, false), (3100, 60, true)]
    );
}

#[test]
fn a_driver_that_refuses_every_stamp_is_restarted_and_then_given_up() {
    let (mut transmitter, _) = scripted(|_| Err(DriverError::Late));
    let shared = transmitter.shared.clone();
    let mut send = |at| {
        shared.clock.reach(at - 1000);
        transmitter.transmit(SampleTime(at), &BURST)
    };
    assert_eq!([2000, 300_000].map(|at| send(at).unwrap()), [Submitted::Late; 2]);
    assert!(shared.wants_restart.load(std::sync::atomic::Ordering::Relaxed));
    assert!(send(3_000_000).unwrap_err().to_string().contains("no whole burst"));
}
