//! However a driver dies or hangs, the command ends with its cause, and a run's folder is whole.

use std::time::Duration;

use crate::common::eventually;
use crate::rig::{Rig, Running, await_end};
use crate::stand_in::Fault;

crate::on! {
    a_mute_radio_stops_the_run: uhd, lime, mini, remote;
    a_vanished_radio_stops_the_run: uhd, lime, remote;
    a_frozen_server_stops_the_run: remote;
    a_driver_that_crashes_stops_the_run: lime;
    a_vanished_radio_stops_a_calibration: uhd;
}

#[track_caller]
fn stops(running: Running, cause: &str) {
    let (ended, run) = running.ends(1);
    assert_eq!(run.summary["stopped"], "fault");
    let recorded = run.summary["errors"][0].as_str().unwrap();
    assert!(recorded.contains(cause) && !ended.says(&[cause]).stderr.contains("came too fast"));
}

fn a_mute_radio_stops_the_run(rig: &Rig) {
    let running = rig.flowing(&[]);
    rig.inflict(Fault::Mute);
    stops(running, "cable or network link");
}

fn a_vanished_radio_stops_the_run(rig: &Rig) {
    let running = rig.flowing(&[]);
    rig.inflict(Fault::Vanish);
    stops(running, "cable or network link");
}

fn a_frozen_server_stops_the_run(rig: &Rig) {
    let running = rig.flowing(&[]);
    rig.server.as_ref().unwrap().signal("STOP");
    stops(running, "driver hung");
}

fn a_driver_that_crashes_stops_the_run(rig: &Rig) {
    let running = rig.flowing(&[]);
    // Our libusb then faults, on LimeSuite's own thread, when the board goes.
    std::fs::write("/run/lime/crash", "").unwrap();
    rig.inflict(Fault::Vanish);
    stops(running, "segmentation fault");
}

fn a_vanished_radio_stops_a_calibration(rig: &Rig) {
    let process = rig.on_config("calibrate", &["--out", "radio.toml"], &[]);
    eventually("a burst", || (rig.truth().played_packets > 0).then_some(()));
    std::thread::sleep(Duration::from_millis(300));
    rig.inflict(Fault::Vanish);
    await_end(process).expect(1).says(&["cable or network link"]);
    assert!(!rig.bench.path("radio.toml").exists());
}
