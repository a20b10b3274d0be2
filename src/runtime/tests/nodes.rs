use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use freshair_radio::SampleTime;
use freshair_radio::device::{self, ClockKind};
use freshair_radio::mock::Air;
use serde_json::Value;

use crate::runtime::air;
use crate::runtime::node::{NodeCounts, NodeRun};
use crate::scheduler::{Policy, Situation};
use crate::{Clock, Config, Run, Summary};

/// Crystals at both ends of ±20 ppm, at different distances.
const NODES: &str = r#"sensor = [
  { name = "a", deadline_ms = 90, remote = true, channel = { clock_ppm = 20, delay_samples = 3.3 } },
  { name = "b", deadline_ms = 110, remote = true, channel = { clock_ppm = -20, delay_samples = 41 } },
  { name = "c", deadline_ms = 130, remote = true, channel = { clock_ppm = 7, delay_samples = 120.5 } },
  { name = "d", deadline_ms = 170, remote = true, channel = { clock_ppm = -13 } },
]"#;

/// Plays every node on a thread for `node_slots`, beside the run that `make_run` makes from the
/// air and the nodes' clocks.
fn with_nodes(
    config: &Config,
    node_slots: Option<u64>,
    make_run: impl FnOnce(&Air, Vec<device::Clock>) -> Run,
) -> (Summary, Vec<NodeCounts>, Air) {
    let (shared, stop) = (air::build(config, ClockKind::Virtual), Arc::new(AtomicBool::new(false)));
    let remote =
        (0..config.network.sensors.len()).filter(|&sensor| config.network.sensors[sensor].remote);
    let open = |sensor| {
        (
            sensor,
            air::open_radio(config, ClockKind::Virtual, Some(sensor), Some(&shared), &stop)
                .unwrap(),
        )
    };
    let radios: Vec<_> = remote.map(open).collect();
    let mut run = make_run(&shared, radios.iter().map(|(_, radio)| radio.clock.clone()).collect());
    run.air = Some(shared.clone());
    thread::scope(|scope| {
        let nodes = radios.into_iter().map(|(sensor, radio)| {
            let (mut node, stop) = (NodeRun::new(config, sensor, radio).unwrap(), &stop);
            scope.spawn(move || node.follow(node_slots, stop).map(|()| node.counts))
        });
        let nodes: Vec<_> = nodes.collect();
        let summary = run.clock(Clock::Virtual).execute();
        stop.store(true, Relaxed);
        let counts = nodes.into_iter().map(|node| node.join().unwrap().unwrap()).collect();
        (summary.unwrap(), counts, shared.clone())
    })
}

#[test]
fn four_nodes_lock_within_50_slots() {
    let config = Config::from_toml(NODES).unwrap().set("frame.join_wait_ms=0").unwrap();
    let (_, counts, _) = with_nodes(&config, Some(50), |_, _| Run::new(config.clone()).slots(1));
    // One burst would be the ranging pilot alone.
    assert!(counts.iter().all(|node| node.bursts_sent >= 2), "{counts:?}");
}

fn nodes_keep_their_places(config: &Config, slots: u64) {
    let folder = tempfile::tempdir().unwrap();
    let (summary, counts, air) =
        with_nodes(config, None, |_, _| Run::new(config.clone()).slots(slots).out(folder.path()));
    assert_eq!((summary.slots, summary.measured.misses, summary.model.violations), (slots, 0, 0));
    assert_eq!(air.collisions(), 0);
    let mut log = csv::Reader::from_path(folder.path().join("slots.csv")).unwrap();
    let column =
        log.headers().unwrap().iter().position(|name| name == "arrival_error_samples").unwrap();
    let worst =
        log.records().map(|row| row.unwrap()[column].parse::<i64>().unwrap().abs()).max().unwrap();
    assert!(worst <= 2, "a burst was {worst} samples off");
    for (node, ppm) in counts.iter().zip([20.0, -20.0, 7.0, -13.0]) {
        let (measured_ppm, hertz) = node.offsets.unwrap();
        assert!(
            (measured_ppm - ppm).abs() < 0.5 && (hertz + 2450.0 * ppm).abs() < 100.0,
            "{node:?}"
        );
    }
}

#[test]
fn nodes_arrive_on_plan_and_never_collide() {
    nodes_keep_their_places(&Config::from_toml(NODES).unwrap(), 1000);
}

#[test]
#[ignore = "takes two minutes"]
fn nodes_arrive_on_plan_for_20000_slots() {
    nodes_keep_their_places(&Config::from_toml(NODES).unwrap(), 20_000);
}

#[test]
#[cfg(feature = "soapy")]
fn nodes_work_through_libsoapysdr() {
    for profile in ["mock.profile=b200", "mock.profile=lime"] {
        let config =
            Config::from_toml(NODES).unwrap().set("radio.device=driver=freshair_mock").unwrap();
        nodes_keep_their_places(&config.set(profile).unwrap(), 400);
    }
}

/// Calls back once a slot, while the virtual air stands still.
struct EachSlot<F>(F);

impl<F: FnMut(u64) + Send> Policy for EachSlot<F> {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        self.0(situation.slot);
        proposal.fill(0.25);
    }
}

#[test]
fn a_datagram_comes_out_unchanged_with_its_true_age() {
    let (application, consumer) =
        (UdpSocket::bind("127.0.0.1:0").unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let changes = [
        format!("sensor.c.listen={}", port.port()),
        format!("sensor.c.forward={}", consumer.local_addr().unwrap()),
        "sensor.c.update_cells=4".into(),
        "mock.profile=b200".into(),
    ];
    let config = changes
        .iter()
        .fold(Config::from_toml(NODES).unwrap(), |config, change| config.set(change).unwrap());
    let payload = |slot: u64| (0..50).map(|byte| (byte * 5 + slot) as u8).collect::<Vec<u8>>();
    let (truths, sent) = std::sync::mpsc::channel();
    let (summary, counts, air) = with_nodes(&config, None, |air, clocks| {
        let air = air.clone();
        let each_slot = move |slot: u64| {
            if slot % 100 == 20 {
                application.send_to(&[0; 65], port).unwrap();
                application.send_to(&payload(slot), port).unwrap();
                truths.send((slot, air.true_time(Some("c"), clocks[2].now()).unwrap())).unwrap();
                thread::sleep(Duration::from_millis(300));
            }
        };
        Run::new(config.clone()).slots(300).policy(EachSlot(each_slot))
    });

    let layout = config.network.layout;
    let origin = summary.radio["slot_0_sample"].as_i64().unwrap();
    consumer.set_nonblocking(true).unwrap();
    let mut buffer = [0; 1000];
    let received = std::iter::from_fn(|| {
        let length = consumer.recv(&mut buffer).ok()?;
        let (header, bytes) =
            buffer[..length].split_at(buffer.iter().position(|byte| *byte == b'\n')? + 1);
        Some((serde_json::from_slice::<Value>(header).unwrap(), bytes.to_vec()))
    });
    let whole: Vec<_> = received.filter(|(header, _)| header["consistent"] == true).collect();
    assert_eq!(whole.len(), 3);
    for ((header, bytes), (slot, true_arrival)) in whole.iter().zip(sent) {
        assert_eq!((bytes, &header["sensor"]), (&payload(slot), &Value::from("c")));
        let slot_end = origin + (header["slot"].as_i64().unwrap() + 1) * layout.slot_samples as i64;
        let true_age = air.true_time(None, SampleTime(slot_end)).unwrap() - true_arrival;
        let reported = header["age_ms"].as_f64().unwrap() * layout.sample_rate / 1e3;
        assert!(
            (reported - true_age).abs() < layout.format.samples() as f64,
            "{reported} against {true_age}"
        );
    }
    assert_eq!(counts[2].oversized_datagrams, Some(3));
    // Between datagrams the link is as good as ever, and the age grows all the same.
    assert!(summary.sensors[2].measured_peak_ms > 950.0, "{summary:?}");
    assert_eq!(summary.measured.misses, summary.sensors[2].measured_misses);
    assert_eq!(summary.model.unexplained_violations, 0);
}
