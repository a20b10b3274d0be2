//! The traps must catch careless code, or it would prove nothing that the device layer escapes them.

use super::MockDriver;
use crate::Complex32;
use crate::device::driver::{Driver, DriverError, Streams};
use crate::device::{ClockKind, Settings};
use crate::mock::{Fault, FaultKind, Profile};
use std::ops::Range;
use std::time::Duration;

const WAIT: Duration = Duration::from_secs(1);

/// A started driver at 1 MS/s, so that a sample is a microsecond.
struct Raw {
    driver: MockDriver,
    zero_ns: i64,
    delay: usize,
}

impl Raw {
    fn new(profile: Profile, faults: &[FaultKind]) -> Self {
        let mut settings = Settings::new("mock", 1e6);
        (settings.clock, settings.mock.profile) = (ClockKind::Virtual, profile);
        settings.mock.faults = faults.iter().map(|&kind| Fault::new(kind, None, None)).collect();
        let driver = MockDriver::open(&settings).unwrap();
        driver.start(&Streams { channels: 1, ..Streams::default() }).unwrap();
        let zero_ns = driver.device().unwrap().state().clock.stamp(0);
        Self { driver, zero_ns, delay: profile.habits(1e6).delay as usize }
    }

    fn write(&self, count: usize, at: Option<i64>, end_burst: bool) -> usize {
        let stamp = at.map(|at| self.zero_ns + 1000 * at);
        self.driver
            .write(&[&vec![Complex32::new(0.5, 0.0); count]], stamp, end_burst, WAIT)
            .unwrap()
    }

    /// The runs of signal in the next 20 ms, without the loop's delay, as start and length.
    fn heard(&self) -> Vec<(usize, usize)> {
        let mut samples = vec![Complex32::ZERO; 20_000];
        assert_eq!(self.driver.read(&mut [&mut samples], WAIT).unwrap().length, 20_000);
        let mut runs: Vec<Range<usize>> = Vec::new();
        for (index, _) in samples[self.delay..].iter().enumerate().filter(|(_, x)| x.re > 0.25) {
            match runs.last_mut() {
                Some(run) if run.end == index => run.end += 1,
                _ => runs.push(index..index + 1),
            }
        }
        runs.into_iter().map(|run| (run.start, run.len())).collect()
    }
}

#[test]
fn a_usrp_drops_a_late_head_sends_the_tail_and_sends_unstamped_samples_at_once() {
    let raw = Raw::new(Profile::B200, &[]);
    raw.write(100, Some(-5000), false);
    raw.write(100, None, true);
    raw.write(3000, Some(-10), true);
    assert_eq!(raw.heard(), [(0, 100), (2030, 960)]);
    let reports: Vec<_> = (0..5).map(|_| raw.driver.status()).collect();
    assert_eq!(
        reports,
        [Err(DriverError::Late), Ok(()), Err(DriverError::Late), Ok(()), Err(DriverError::Timeout)]
    );
}

#[test]
fn a_usrp_ignores_stamps_in_an_open_burst_and_a_far_burst_blocks_the_rest() {
    let raw = Raw::new(Profile::B200, &[]);
    raw.write(100, Some(1000), false);
    raw.write(100, Some(5000), true);
    raw.write(100, Some(900_000), true);
    raw.write(100, Some(9000), true);
    assert_eq!(raw.heard(), [(1000, 200)]);
}

#[test]
fn a_lime_glues_an_unfinished_packet_to_the_next_burst_and_underflows_when_idle() {
    let raw = Raw::new(Profile::Lime, &[]);
    raw.write(1520, Some(1000), false);
    raw.write(100, Some(9000), true);
    assert_eq!(raw.heard(), [(1000, 1020), (8500, 600)]);
    assert_eq!(raw.driver.status(), Err(DriverError::Timeout));
    assert!((0..5).all(|_| raw.heard().is_empty()));
    assert_eq!(raw.driver.status(), Err(DriverError::Underflow));
}

#[test]
fn a_lime_read_spans_a_gap_where_a_usrp_stops_and_reports_it() {
    let mut buffer = vec![Complex32::ZERO; 30_600];
    let lime = Raw::new(Profile::Lime, &[FaultKind::Gap]);
    assert_eq!(lime.driver.read(&mut [&mut buffer], WAIT).unwrap().length, 30_600);
    assert_eq!(lime.driver.read(&mut [&mut buffer], WAIT).unwrap().time_ns, Some(32_600_000));
    let usrp = Raw::new(Profile::B200, &[FaultKind::Overflow]);
    assert_eq!(usrp.driver.read(&mut [&mut buffer], WAIT).unwrap().length, 12 * 2040);
    assert_eq!(usrp.driver.read(&mut [&mut buffer], WAIT), Err(DriverError::Overflow));
}

#[test]
fn remote_takes_one_datagram_and_gives_remainders_no_stamp() {
    let raw = Raw::new(Profile::Remote, &[]);
    assert_eq!(raw.write(1000, Some(5000), true), 357);
    let reads = [300, 300, 500]
        .map(|count| raw.driver.read(&mut [&mut vec![Complex32::ZERO; count]], WAIT).unwrap());
    assert_eq!(
        reads.map(|read| (read.length, read.time_ns.is_some())),
        [(300, true), (57, false), (357, true)]
    );
}

#[test]
fn faults_punish_the_habits_that_the_reports_describe() {
    let open = Raw::new(Profile::B200, &[FaultKind::OpenBurst]);
    open.write(100, Some(5000), true);
    open.write(100, Some(9000), true);
    assert_eq!(open.heard(), [(0, 100), (9000, 100)]);

    let stuck = Raw::new(Profile::Ideal, &[FaultKind::StuckCarrier]);
    stuck.write(100, Some(5000), true);
    assert_eq!(stuck.heard(), [(5000, 15_000)]);

    let odd = Raw::new(Profile::X300, &[FaultKind::OddWriteUnderflow]);
    odd.write(100, Some(5000), false);
    odd.write(2096, Some(5100), true);
    assert_eq!(odd.heard(), [(5000, 100), (7096, 100)]);
}

#[test]
fn a_lime_chokes_on_a_last_packet_of_four_samples() {
    let raw = Raw::new(Profile::Lime, &[]);
    raw.write(1028, Some(1000), true);
    raw.write(1024, Some(3000), true);
    raw.write(100, Some(9000), true);
    assert_eq!(raw.heard(), [(1000, 1028), (3000, 1024)]);
}

#[test]
fn a_usrps_dead_transmitter_needs_a_new_stream() {
    for (renew, heard) in [(false, 0), (true, 1)] {
        let raw = Raw::new(Profile::B200, &[FaultKind::DeadTransmitter]);
        raw.driver.restart(renew).unwrap();
        raw.write(100, Some(1000), true);
        assert_eq!(raw.heard().len(), heard);
    }
}

#[test]
fn a_bladerf_pads_its_bursts_and_never_polls() {
    let raw = Raw::new(Profile::BladeRf, &[]);
    raw.write(100, Some(1000), true);
    let mut samples = [Complex32::ZERO; 2048];
    let in_padding = raw.driver.write(&[&samples], Some(raw.zero_ns + 2_000_000), true, WAIT);
    assert_eq!(in_padding, Err(DriverError::Late));
    assert_eq!(raw.driver.read(&mut [&mut samples], Duration::ZERO).unwrap().length, 2048);
    assert_eq!(samples[1050].re, 1.0, "its gain control is on, and the burst clips");
}

#[test]
fn a_stream_that_was_never_activated_times_out() {
    let driver = MockDriver::open(&Settings::new("mock", 1e6)).unwrap();
    assert_eq!(
        driver.read(&mut [&mut [Complex32::ZERO]], Duration::ZERO),
        Err(DriverError::Timeout)
    );
    assert_eq!(driver.status(), Err(DriverError::Timeout));
}
