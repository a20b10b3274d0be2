//! The clocks, and bursts that cannot be sent in time.

use crate::bench::{BURST, PROFILES, ROUTES, SLOT, burst, is_lime, judge, receive, settings};
use freshair_radio::device::{self, ClockKind, Submitted};
use freshair_radio::mock::{Fault, FaultKind, Profile};
use freshair_radio::{Complex32, SampleTime};
use std::time::Duration;

#[test]
fn a_burst_that_is_past_overlapping_or_far_ahead_is_not_sent() {
    let mut radio = device::open(&settings("mock", Profile::Ideal, &[])).unwrap();
    let send = |radio: &mut device::Radio, slot| {
        radio.transmitter.transmit(burst(slot).0, &burst(slot).1).unwrap()
    };
    assert_eq!(send(&mut radio, 3), Submitted::Late, "the clock is not known yet");
    receive(&mut radio, SLOT + 100);
    let outcomes = [1, 500, 3, 3, 2, 4].map(|slot| send(&mut radio, slot) == Submitted::Sent);
    assert_eq!(outcomes, [false, false, true, false, false, true]);
    for at in [i64::MIN, i64::MAX] {
        assert_eq!(radio.transmitter.transmit(SampleTime(at), &[]).unwrap(), Submitted::Late);
    }
    assert_eq!(judge(SLOT + 100, &receive(&mut radio, 6 * SLOT)), (2 * BURST.count(), 0));
}

#[test]
fn bursts_64_samples_apart_all_go_out_and_none_wraps_round() {
    // A bladeRF needs a buffer's length between bursts.
    for (profile, delay) in PROFILES.into_iter().filter(|one| one.0 != Profile::BladeRf) {
        let mut radio = device::open(&settings("mock", profile, &[])).unwrap();
        receive(&mut radio, SLOT);
        for index in 0..5 {
            let at = SampleTime(2 * SLOT + index * 1065);
            assert_eq!(
                radio.transmitter.transmit(at, &[Complex32::new(1.5, f32::NAN); 1001]).unwrap(),
                Submitted::Sent
            );
        }
        let heard = &receive(&mut radio, 2 * SLOT)[(SLOT + delay) as usize..][..5 * 1065];
        assert!(
            heard.iter().enumerate().all(|(index, x)| (x.re > 0.6) == (index % 1065 < 1001)),
            "{profile:?}"
        );
    }
}

#[test]
fn bursts_of_any_length_leave_the_transmitter_alive() {
    for (profile, delay) in PROFILES {
        let mut radio = device::open(&settings("mock", profile, &[])).unwrap();
        receive(&mut radio, SLOT);
        for length in 980..1000 {
            let at = SampleTime(radio.clock.now().0 + SLOT / 2);
            radio.transmitter.transmit(at, &vec![Complex32::new(0.5, 0.0); length]).unwrap();
            let heard = &receive(&mut radio, SLOT)[(SLOT / 2 + delay) as usize..][..length];
            assert!(heard.iter().all(|x| (0.4..0.55).contains(&x.re)), "{profile:?} {length}");
        }
    }
}

#[test]
fn a_restart_revives_a_dead_transmitter() {
    for (profile, delay) in PROFILES {
        let dead = Fault::new(FaultKind::DeadTransmitter, None, None);
        let mut radio = device::open(&settings("mock", profile, &[dead])).unwrap();
        for (slot, expected) in [(0, 0), (6, BURST.count())] {
            receive(&mut radio, 3 * SLOT);
            radio.transmitter.transmit(burst(slot + 4).0, &burst(slot + 4).1).unwrap();
            assert_eq!(
                judge((slot + 3) * SLOT - delay, &receive(&mut radio, 3 * SLOT)),
                (expected, 0)
            );
            radio.receiver.restart().unwrap();
        }
    }
}

#[test]
fn a_random_delay_differs_between_openings() {
    let delays = [1, 2, 3].map(|seed| {
        let mut settings =
            settings("mock", Profile::Ideal, &[Fault::new(FaultKind::RandomDelay, None, None)]);
        settings.mock.seed = seed;
        let mut radio = device::open(&settings).unwrap();
        receive(&mut radio, SLOT);
        radio.transmitter.transmit(burst(2).0, &burst(2).1).unwrap();
        let heard = receive(&mut radio, 2 * SLOT);
        (0..=100).find(|delay| judge(SLOT - delay, &heard) == (BURST.count(), 0)).unwrap()
    });
    assert!(delays[0] != delays[1] && delays[1] != delays[2], "{delays:?}");
}

#[test]
fn a_running_radio_allocates_nothing() {
    for route in ROUTES {
        let mut radio = device::open(&settings(route, Profile::Lime, &[])).unwrap();
        let (mut samples, burst) = (vec![Complex32::ZERO; SLOT as usize], burst(0).1);
        let mut run = |slots: std::ops::Range<i64>| {
            for slot in slots {
                radio.receiver.receive(&mut samples).unwrap();
                radio.transmitter.transmit(SampleTime((slot + 2) * SLOT), &burst).unwrap();
            }
        };
        run(0..10);
        assert_eq!(allocation_counter::measure(|| run(10..300)).count_total, 0);
    }
}

#[test]
fn the_real_clock_runs_on_while_the_reader_is_behind() {
    for route in ROUTES {
        let mut settings = settings(route, Profile::Lime, &[]);
        settings.clock = ClockKind::Real;
        let mut radio = device::open(&settings).unwrap();
        receive(&mut radio, SLOT);
        std::thread::sleep(Duration::from_millis(150));
        receive(&mut radio, SLOT);
        // A busy host only makes this larger.
        assert!(radio.clock.now().0 >= 15 * SLOT);
        assert_eq!(radio.transmitter.transmit(burst(10).0, &burst(10).1).unwrap(), Submitted::Late);
    }
}

#[test]
fn on_the_real_clock_bursts_keep_their_place_through_overflow_and_a_reset() {
    let run = |route, profile, delay| {
        let mut settings =
            settings(route, profile, &[Fault::new(FaultKind::TimeReset, Some(0.0), None)]);
        settings.clock = ClockKind::Real;
        let mut radio = device::open(&settings).unwrap();
        receive(&mut radio, SLOT);
        std::thread::sleep(Duration::from_millis(300));
        let reset = radio.clock.now().0 / SLOT + 10;
        radio.transmitter.mark_origin(SampleTime(reset * SLOT));
        let mut whole = 0;
        for slot in 1..1000 {
            let heard = judge(slot * SLOT - delay, &receive(&mut radio, SLOT));
            assert_eq!(heard.1, 0, "{route} {profile:?}");
            whole +=
                u32::from(heard.0 == BURST.count() && radio.receiver.counters().time_jumps > 0);
            if whole == 5 {
                return assert!(is_lime(profile) || radio.receiver.counters().gaps > 0);
            }
            radio.transmitter.transmit(burst(slot + 4).0, &burst(slot + 4).1).unwrap();
        }
        panic!("{route} {profile:?}: bursts did not flow again");
    };
    std::thread::scope(|scope| {
        for (profile, delay) in &PROFILES[1..] {
            scope.spawn(move || run(ROUTES[ROUTES.len() - 1], *profile, *delay));
        }
    });
}
