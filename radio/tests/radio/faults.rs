//! Every profile and fault, by every route: the timeline stays true or an error names the cause,
//! and nothing is radiated off its stamp.

use crate::bench::{BURST, Outcome, PROFILES, ROUTES, is_lime, run, settings};
use freshair_radio::device::Submitted;
use freshair_radio::mock::FaultKind::{self, *};
use freshair_radio::mock::{Fault, Profile};

/// A fault that begins in the middle of the burst of slot 2.
fn fault(kind: FaultKind, duration_ms: Option<f64>) -> Fault {
    Fault::new(kind, Some(22.5), duration_ms)
}

fn with(mut fault: Fault, change: impl Fn(&mut Fault)) -> Fault {
    change(&mut fault);
    fault
}

/// Runs the faults on every profile and route, and shows each outcome to `check`.
fn everywhere(
    faults: &[Fault],
    extra_delay: i64,
    slots: i64,
    check: impl Fn(Profile, &Outcome) -> bool,
) {
    // A run spends most of its time waiting for its witness to stop.
    std::thread::scope(|scope| {
        let cases = ROUTES.iter().flat_map(|route| PROFILES.map(|profile| (route, profile)));
        let start = |(route, (profile, delay)): (&'static &str, (Profile, i64))| {
            (
                route,
                profile,
                scope.spawn(move || {
                    run(settings(route, profile, faults), delay + extra_delay, slots)
                }),
            )
        };
        for (route, profile, thread) in cases.map(start).collect::<Vec<_>>() {
            let outcome = thread.join().unwrap();
            let summary = Outcome {
                whole: Vec::new(),
                submitted: Vec::new(),
                error: outcome.error.clone(),
                ..outcome
            };
            let case = format!(
                "{route} {profile:?} {:?}: spoiled {:?}, {summary:?}",
                faults.first().map(|f| f.kind),
                outcome.spoiled()
            );
            // No host can keep a bladeRF from sending what was held up on the bus.
            let sends_late =
                profile == Profile::BladeRf && faults.iter().any(|f| f.kind == LatencySpike);
            assert!((outcome.radiated.1 == 0 || sends_late) && outcome.drift == 0.0, "{case}");
            assert!(outcome.misheard == 0 || faults[0].kind == HiddenGap || sends_late, "{case}");
            assert!(check(profile, &outcome), "{case}");
        }
    });
}

/// The faults must show in `sign`, and whole bursts must flow again from slot `back_by` on.
fn recovers(faults: &[Fault], back_by: i64, sign: impl Fn(Profile, &Outcome) -> bool) {
    everywhere(faults, 0, back_by + 6, |profile, outcome| {
        outcome.error.is_none()
            && outcome.spoiled().iter().all(|&slot| slot < back_by)
            && sign(profile, outcome)
    });
}

fn fails(faults: &[Fault], cause: &str) {
    everywhere(faults, 0, 400, |_, outcome| {
        outcome
            .error
            .as_ref()
            .is_some_and(|error| !error.is_bad_input() && error.to_string().contains(cause))
    });
}

#[test]
fn every_profile_returns_every_burst_after_its_delay() {
    everywhere(&[], 0, 20, |profile, outcome| {
        let sent = outcome.transmitted;
        outcome.spoiled().is_empty()
            && outcome.radiated.0 >= 22 * BURST.count()
            && outcome.received == Default::default()
            && (sent.late, sent.underflows, sent.errors, sent.dropped) == (0, 0, 0, 0)
            && if is_lime(profile) { sent.acks == 0 } else { sent.acks >= 22 }
    });
}

#[test]
fn lost_samples_become_exactly_as_many_zeros() {
    for gap in
        [fault(Gap, Some(3.0)), fault(HiddenGap, Some(3.0)), Fault::new(Gap, None, Some(3.0))]
    {
        recovers(&[gap], 4, |_, outcome| {
            (outcome.received.gaps, outcome.received.lost_samples) == (1, 3000)
        });
    }
    recovers(&[fault(Overflow, Some(3.0))], 30, |profile, outcome| {
        let back_by = |slot| outcome.spoiled().iter().all(|&spoiled| spoiled < slot);
        match profile {
            Profile::X300 => outcome.received.lost_samples == 53_000 && back_by(10),
            Profile::N210 => outcome.received.restarts == 1,
            _ => outcome.received.lost_samples == 3000 && back_by(10),
        }
    });
    let loss = with(fault(PacketLoss, Some(100.0)), |fault| fault.share = Some(0.2));
    recovers(&[loss], 15, |_, outcome| outcome.received.gaps > 2 && outcome.transmitted.errors > 0);
}

#[test]
fn swapped_and_repeated_packets_cost_at_most_one_and_move_no_clock() {
    for (kind, gaps) in [(SwappedPackets, 1), (RepeatedPacket, 0)] {
        recovers(&[fault(kind, None)], 4, |_, outcome| {
            let counted = outcome.received;
            (counted.gaps, counted.time_jumps, counted.restarts) == (gaps, 0, 0)
                && counted.lost_samples <= 2048 * gaps
        });
    }
}

#[test]
fn a_transmitter_that_takes_nothing_is_made_anew() {
    recovers(&[fault(StalledWrites, Some(60_000.0))], 32, |_, outcome| {
        outcome.received.restarts == 1
    });
}

#[test]
fn a_gap_longer_than_the_watchdog_keeps_time_true() {
    recovers(&[fault(Gap, Some(500.0))], 30, |_, outcome| outcome.received.restarts == 1);
}

#[test]
fn a_dead_receiver_is_restarted() {
    for dead in [fault(DeadReceiver, None), fault(LateActivation, None)] {
        recovers(&[dead], 30, |_, outcome| outcome.received.restarts == 1);
    }
    recovers(&[fault(DeadReceiver, Some(400.0))], 56, |_, outcome| outcome.received.restarts == 2);
    recovers(&[Fault::new(LateActivation, None, None)], 0, |_, outcome| {
        outcome.received.restarts == 1
    });
}

#[test]
fn clock_jumps_are_hidden_and_queued_bursts_never_come_back_later() {
    let step = |ms| with(fault(TimeStep, None), |fault| fault.step_ms = Some(ms));
    for jump in
        [step(1000.0), step(30.0), step(-30.0), fault(TimeReset, None), fault(TimeRescale, None)]
    {
        recovers(&[jump], 8, |_, outcome| outcome.received.time_jumps == 1);
    }
    recovers(&[Fault::new(TimeReset, None, None)], 2, |_, outcome| {
        outcome.received.time_jumps == 1
    });
    recovers(&[step(1000.0), fault(DeadReceiver, None)], 30, |_, outcome| {
        outcome.received.time_jumps == 1
    });
}

#[test]
fn samples_without_stamps_follow_on() {
    recovers(&[fault(MissingStamps, Some(200.0))], -4, |_, outcome| outcome.received.gaps == 0);
    let overflow = Fault::new(Overflow, Some(40.0), None);
    recovers(&[fault(MissingStamps, Some(100.0)), overflow], 32, |profile, outcome| {
        let prompt = profile == Profile::N210 || outcome.spoiled().iter().all(|&slot| slot < 16);
        outcome.received.gaps == 1 && prompt
    });
}

#[test]
fn late_bursts_are_dropped_and_reported_unless_the_device_is_silent() {
    let spike = Fault::new(LatencySpike, Some(20.0), Some(35.0));
    // A bladeRF sends them all the same, and needs some slots more to catch up.
    let spoils_few = |profile, outcome: &Outcome| {
        outcome.spoiled().last().is_some_and(|&last| last < 8 || profile == Profile::BladeRf)
    };
    recovers(std::slice::from_ref(&spike), 16, |profile, outcome| {
        let tells = !matches!(profile, Profile::BladeRf | Profile::LimeSuiteNg);
        (outcome.transmitted.late > 0) == tells && spoils_few(profile, outcome)
    });
    recovers(&[spike, Fault::new(SilentLate, None, None)], 16, |profile, outcome| {
        outcome.transmitted.late == 1 && spoils_few(profile, outcome)
    });
    recovers(&[Fault::new(SpuriousLate, None, None)], -4, |_, outcome| {
        (outcome.transmitted.late, outcome.transmitted.acks) == (1, 0)
    });
}

#[test]
fn split_and_stalled_writes_keep_their_stamps() {
    recovers(&[fault(PartialWrites, Some(100.0))], -4, |_, _| true);
    recovers(&[fault(StalledWrites, Some(50.0))], 9, |_, outcome| {
        outcome.submitted.contains(&Submitted::Failed)
    });
    for kind in [OddWriteUnderflow, SlowRemainder] {
        recovers(&[fault(kind, Some(50.0))], 9, |profile, outcome| match profile {
            // It repeats its first report for ever.
            Profile::LimeSuiteNg => outcome.transmitted.underflows == 1,
            _ => outcome.transmitted.underflows >= 4,
        });
    }
}

#[test]
fn traps_for_careless_bursts_catch_nothing() {
    for kind in [OpenBurst, StuckCarrier, BadCalibration] {
        recovers(&[Fault::new(kind, None, None)], -4, |_, outcome| outcome.transmitted.late == 0);
    }
}

#[test]
fn a_silent_transmit_path_loses_only_its_own_slots() {
    for kind in [DeadTransmitter, WrongAntenna] {
        recovers(&[fault(kind, Some(40.0))], 7, |_, outcome| outcome.spoiled() == [2, 3, 4, 5, 6]);
    }
}

#[test]
fn a_longer_path_delays_every_burst_alike() {
    everywhere(&[Fault::new(Delay, None, None)], 100, 5, |_, outcome| outcome.spoiled().is_empty());
}

#[test]
fn a_radio_that_stays_broken_ends_in_an_error_with_the_cause() {
    fails(&[fault(DeadReceiver, Some(60_000.0))], "timed out");
    fails(&[fault(DeadReceiver, None), fault(ControlError, None)], "restarts");
    fails(&[fault(Unplugged, None)], "unplugged");
    fails(&[fault(MissingStamps, None)], "timestamps");
    fails(&[Fault::new(MissingStamps, None, None)], "timestamps");
    fails(&[fault(StalledWrites, Some(60_000.0)), fault(ControlError, None)], "no whole burst");
}

#[test]
fn a_fault_counts_from_the_origin() {
    let outcome =
        run(settings("mock", Profile::Ideal, &[Fault::new(Gap, Some(70.0), Some(10.0))]), 0, 12);
    assert_eq!(outcome.spoiled(), [7]);
}
