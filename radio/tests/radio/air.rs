//! Several radios on one air.

use crate::bench::{RATE, ROUTES, SLOT, air, cable, on_air, receive};
use crate::opening::assert_refused;
use freshair_radio::device::{self, ClockKind, DeviceError, Radio};
use freshair_radio::mock::{Air, ChannelSpec, Profile};
use freshair_radio::{Complex32, SampleTime};
use std::f64::consts::TAU;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

fn open(air: &Air, node: Option<&str>) -> Radio {
    device::open(&on_air("mock", air, node)).unwrap()
}

/// Reads `slots` slots, and sends `burst` at `at` shortly before that time.
fn exchange(mut radio: Radio, slots: i64, at: i64, burst: &[Complex32]) -> Vec<Complex32> {
    let slot = |slot| {
        if slot == at / SLOT - 1 {
            radio.transmitter.transmit(SampleTime(at), burst).unwrap();
        }
        receive(&mut radio, SLOT)
    };
    (0..slots).flat_map(slot).collect()
}

/// The centre of a pulse near `near`, its energy, and its carrier in hertz.
fn measure(samples: &[Complex32], near: i64) -> (f64, f64, f64) {
    let first = near as usize - 300;
    let window = &samples[first..first + 1000];
    let powers = || window.iter().map(|x| f64::from(x.norm_sqr()) - 1e-6);
    let energy: f64 = powers().sum();
    let centre =
        powers().enumerate().map(|(index, power)| index as f64 * power).sum::<f64>() / energy;
    let turn: Complex32 = window.windows(2).map(|pair| pair[1] * pair[0].conj()).sum();
    (first as f64 + centre, energy, f64::from(turn.arg()) / TAU * RATE)
}

#[test]
fn a_link_has_the_same_delay_and_gain_both_ways_and_each_crystal_shows() {
    let pulse: Vec<_> = (0..=400)
        .map(|n| Complex32::from(0.8 * (-((n as f32 - 200.0) / 50.0).powi(2)).exp()))
        .collect();
    let energy: f64 = pulse.iter().map(|x| f64::from(x.norm_sqr())).sum();
    for (route, ppm) in ROUTES.iter().flat_map(|route| [(route, 20.0), (route, -13.0)]) {
        let mut link = cable();
        (link.clock_ppm, link.delay_samples, link.snr_db) = (ppm, 7.3, link.snr_db - 3.0);
        let air = Air::new(air(ClockKind::Virtual, &[("arm", link)]));
        let [controller, node] =
            [None, Some("arm")].map(|name| device::open(&on_air(route, &air, name)).unwrap());
        let (down, up) = (40 * SLOT, 45 * SLOT);
        let (at_controller, at_node) = std::thread::scope(|scope| {
            let node = scope.spawn(|| exchange(node, 47, up, &pulse));
            (exchange(controller, 49, down, &pulse), node.join().unwrap())
        });
        let truth =
            |node, time: f64| air.true_time(node, SampleTime(time as i64)).unwrap() + time.fract();
        assert!((truth(Some("arm"), 1e6) - truth(Some("arm"), 0.0) - (1e6 - ppm)).abs() < 0.01);
        for (heard, listener, sender, sent, sign) in [
            (&at_node, Some("arm"), None, down, -1.0),
            (&at_controller, None, Some("arm"), up, 1.0),
        ] {
            let (centre, heard_energy, carrier_hz) = measure(heard, sent);
            let delay = truth(listener, centre) - truth(sender, sent as f64 + 200.0);
            assert!((delay - 7.3).abs() < 0.1, "{delay}");
            assert!((heard_energy / energy - 0.501).abs() < 0.005);
            assert!((carrier_hz - sign * ppm * 2450.0).abs() < 100.0, "{carrier_hz}");
        }
        assert_eq!(air.collisions(), 0);
    }
}

/// Three nodes and the controller each send 500 samples, at these offsets into slot 3.
fn crowd(offsets: [i64; 4], dawdler: usize) -> (Vec<Vec<Complex32>>, u64) {
    let mut link = ChannelSpec::default();
    (link.rician_k, link.clock_ppm, link.multipath) = (Some(2.0), 5.0, vec![(2, -3.0)]);
    let mut spec = air(ClockKind::Virtual, &["a", "b", "c"].map(|name| (name, link.clone())));
    spec.mock.profile = Profile::Lime;
    let air = Air::new(spec);
    let radios = [None, Some("a"), Some("b"), Some("c")].map(|name| open(&air, name));
    let heard = std::thread::scope(|scope| {
        let start = |(index, radio): (usize, Radio)| {
            scope.spawn(move || {
                std::thread::sleep(Duration::from_millis(if index == dawdler { 120 } else { 0 }));
                exchange(
                    radio,
                    if index == 0 { 6 } else { 5 },
                    3 * SLOT + offsets[index],
                    &[Complex32::new(0.2, 0.0); 500],
                )
            })
        };
        let threads: Vec<_> = radios.into_iter().enumerate().map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    (heard, air.collisions())
}

#[test]
fn lockstep_gives_the_same_samples_whichever_thread_is_slow() {
    assert!(crowd([0, 600, 1200, 1800], 0) == crowd([0, 600, 1200, 1800], 2));
}

#[test]
fn every_node_burst_that_overlaps_another_signal_is_a_collision() {
    let counts = [[0, 505, 1010, 1515], [0, 495, 1200, 1800], [0, 600, 1000, 1800]]
        .map(|offsets| crowd(offsets, 9).1);
    assert_eq!(counts, [0, 1, 2]);
}

#[test]
fn a_radio_that_hangs_or_leaves_stalls_nobody_and_can_be_replaced() {
    let mut spec = air(ClockKind::Virtual, &[("arm", cable())]);
    spec.patience = Duration::from_millis(100);
    let air = Air::new(spec);
    let (mut controller, mut hung) = (open(&air, None), open(&air, Some("arm")));
    assert_refused(&on_air("mock", &air, Some("arm")), true, "already has");
    assert_refused(&on_air("mock", &air, Some("leg")), true, "only for [\"arm\"]");
    receive(&mut controller, 5 * SLOT);
    let successor = open(&air, Some("arm"));
    let error = hung.receiver.receive(&mut [Complex32::ZERO; 10]).unwrap_err();
    assert!(error.to_string().contains("taken its place"), "{error}");
    drop((hung, successor));
    receive(&mut controller, 5 * SLOT);
    assert_eq!(controller.receiver.counters(), Default::default());
}

#[test]
fn time_waits_for_a_controller_that_pauses_and_its_seat_may_be_taken() {
    let mut spec = air(ClockKind::Virtual, &[("arm", cable())]);
    spec.patience = Duration::from_millis(50);
    let air = Air::new(spec);
    let mut controller = open(&air, None);
    receive(&mut controller, SLOT);
    let settings = on_air("mock", &air, Some("arm"));
    let mut node = device::open(&settings).unwrap();
    let paused_at = controller.clock.now();
    std::thread::scope(|scope| {
        scope.spawn(|| while node.receiver.receive(&mut [Complex32::ZERO; 1000]).is_ok() {});
        std::thread::sleep(Duration::from_millis(400));
        let resumed_at = controller.clock.now();
        let take_over = |_| {
            std::thread::sleep(Duration::from_millis(10));
            device::open(&on_air("mock", &air, None)).ok()
        };
        let successor = (0..3000).find_map(take_over);
        settings.stop.store(true, Relaxed);
        assert_eq!((resumed_at, successor.is_some()), (paused_at, true));
    });
}

#[test]
fn time_stands_still_without_a_controller_until_the_node_is_stopped() {
    let air = Air::new(air(ClockKind::Virtual, &[("arm", cable())]));
    let settings = on_air("mock", &air, Some("arm"));
    let mut node = device::open(&settings).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            std::thread::sleep(Duration::from_millis(200));
            settings.stop.store(true, Relaxed);
        });
        assert!(matches!(
            node.receiver.receive(&mut [Complex32::ZERO; 10]),
            Err(DeviceError::Stopped)
        ));
    });
    assert_eq!((node.clock.now().0, node.receiver.counters().restarts), (0, 0));
}
