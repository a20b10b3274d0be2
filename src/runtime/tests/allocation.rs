use std::sync::Arc;
use std::time::Duration;

use freshair_radio::antennas::{silence, whole};
use freshair_radio::device::ClockKind;

use crate::Config;
use crate::controller::Controller;
use crate::frame::Slot;
use crate::record::{Manifest, Recorder, Tally, Watch};
use crate::runtime::air;
use crate::runtime::engine::{Arrival, Engine, Ports};
use crate::runtime::frame::{Frame, Submitter};
use crate::runtime::policy::OwnPolicy;
use crate::scheduler::{Policy, Static};

include!("../../../tests/common/policies.rs");

/// Fading, an outage, a lossy link and jitter, so that every path of a turn is taken.
const TROUBLED: &str = r#"
sensor = [
  { name = "a", deadline_ms = 60, channel = { blocked_ms = [[300, 900]] } },
  { name = "b", deadline_ms = 70, channel = { snr_db = 9, rician_k = 1, doppler_hz = 8 } },
  { name = "c", deadline_ms = 90, channel = { snr_db = 1.3 }, weakly_hard = [9, 10] },
  { name = "d", deadline_ms = 130, update_cells = 2, sample_period_ms = 30, channel = { multipath = [[3, -4]] } },
]
mock = { jitter_samples = 10 }
"#;

/// The allocations of every turn, the first included: decode, control and modulate.
fn allocations_in_turns(config: &Config) -> u64 {
    allocations_with(config, None)
}

fn allocations_with(config: &Config, policy: Option<Box<dyn Policy>>) -> u64 {
    let network = &config.network;
    let mut radio =
        air::open_radio(config, ClockKind::Virtual, None, None, &Arc::default()).unwrap();
    let manifest = Manifest::new(network, 1, "virtual", "mock", false);
    let recorder =
        Recorder::start(None, &manifest, &network.layout, Watch::default(), true).unwrap();
    let (controller, ports) =
        (Controller::new(network, policy).unwrap(), Ports::open(config, &radio.clock).unwrap());
    let mut engine = Engine::new(
        config,
        radio.clock.clone(),
        controller,
        ports,
        Tally::new(&manifest),
        recorder,
    );
    let mut submitter =
        Submitter::new(&mut radio.transmitter, radio.clock.clone(), engine.fates.clone());
    let (mut samples, mut frame) =
        (silence(network.antennas, network.layout.slot_samples), Frame::new(network));
    let mut allocations = 0;
    for slot in (0..250).map(Slot) {
        let lost = radio.receiver.receive_on(&mut samples).unwrap().lost;
        let arrival = Arrival { slot, samples: whole(&samples), lost, waited: Duration::ZERO };
        let (mut ready, warming_up) = (false, frame.origin.is_none());
        let counted = allocation_counter::measure(|| {
            ready = engine.turn(&arrival, Some(&mut frame)).unwrap()
        });
        // The turn that ends the warm-up reports what it found, which is no part of a slot's work.
        let ends_warm_up = warming_up && frame.origin.is_some();
        allocations += if ends_warm_up { 0 } else { counted.count_total };
        if ready {
            submitter.submit(&frame).unwrap();
        }
        engine.publish(&arrival);
    }
    let summary = engine.finish();
    assert!(summary.slots > 150 && summary.model.solver_rescues == 0);
    allocations
}

#[test]
fn decode_control_and_modulate_never_allocate() {
    for (index, policy) in POLICIES.iter().enumerate() {
        for coupling in ["[]", "['c']"] {
            let fallback = ["isolate", "minimax"][index / 2 % 2];
            let changes = [
                format!("scheduler.policy={policy}"),
                format!("scheduler.fallback={fallback}"),
                format!("frame.rates={}", ["fixed", "adaptive"][index % 2]),
                format!("sensor.b.refreshes={coupling}"),
            ];
            let config =
                changes.iter().fold(Config::from_toml(TROUBLED).unwrap(), |config, change| {
                    config.set(change).unwrap()
                });
            assert_eq!(allocations_in_turns(&config), 0, "{changes:?}");
        }
    }
}

#[test]
fn nor_do_they_with_two_antennas() {
    let config = Config::from_toml(TROUBLED).unwrap().set("radio.antennas=2").unwrap();
    assert_eq!(allocations_in_turns(&config.set("frame.rates=adaptive").unwrap()), 0);
}

#[test]
fn nor_does_posting_to_a_slow_policy() {
    let config = Config::from_toml(TROUBLED).unwrap().set("sensor.b.refreshes=['c']").unwrap();
    let slow = OwnPolicy::slow(Box::new(Static::new([1.0; 4].into_iter())), Default::default());
    let (stand_in, _bell) = slow.start(&config, false).unwrap();
    assert_eq!(allocations_with(&config, Some(stand_in)), 0);
}

#[test]
fn the_counter_would_notice() {
    let config = Config::from_toml(TROUBLED).unwrap().set("scheduler.solver=clarabel").unwrap();
    assert!(allocations_in_turns(&config) > 0);
}

#[test]
fn nor_do_tags_and_commands() {
    let port = || std::net::UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let key = concat!("frame.key_file=", env!("CARGO_MANIFEST_DIR"), "/tests/formats/2/sample.key");
    let command = format!("sensor.a.command={{ listen = {}, forward = {} }}", port(), port());
    let config = Config::from_toml(TROUBLED).unwrap().set("frame.cells=24").unwrap();
    assert_eq!(allocations_in_turns(&config.set(key).unwrap().set(&command).unwrap()), 0);
}
