//! The Python package on the real drivers. FRESHAIR_PYTHON names an interpreter that has it, built
//! with the feature `soapy`.

use std::process::Command;

use crate::common::in_repository;
use crate::rig::{Rig, Running};
use crate::stand_in::Fault;
use crate::streaming::assert_clean;

crate::on! {
    a_slow_policy_loses_no_cell: uhd, lime;
    a_vanished_radio_raises: uhd;
    a_driver_that_crashes_raises: lime;
}

const SCRIPT: &str = r#"
import sys, time, freshair
config, device, slots = sys.argv[1:]
roomy = {"sensor.*.channel": {"snr_db": 35}, "sensor.*.deadline_ms": 2000, "frame.compute_ms": 40}
policy = lambda situation: time.sleep(0.1) or situation.measured_ages
freshair.run(config, policy, slots=int(slots), out="run", set={"radio.device": device, **roomy})
"#;

fn start(rig: &Rig, slots: u64) -> Running<'_> {
    let python = std::env::var_os("FRESHAIR_PYTHON").expect("FRESHAIR_PYTHON names an interpreter");
    let config = in_repository(&format!("configs/{}.toml", rig.config));
    let words = ["-c", SCRIPT, &config, &rig.device, &slots.to_string()];
    rig.running(rig.start(Command::new(python).args(words)), "run")
}

fn a_slow_policy_loses_no_cell(rig: &Rig) {
    let (_, run) = start(rig, 300).ends(0);
    assert!(run.count("timing.stale_proposals") > 0);
    assert_clean(rig, &run);
}

#[track_caller]
fn raises_when_it_vanishes(rig: &Rig, cause: &str) {
    let mut running = start(rig, 1 << 20);
    running.await_cells();
    rig.inflict(Fault::Vanish);
    let (ended, run) = running.ends(1);
    ended.says(&["freshair.RunFailed", cause]);
    assert_eq!(run.summary["stopped"], "fault");
}

fn a_vanished_radio_raises(rig: &Rig) {
    raises_when_it_vanishes(rig, "cable or network link");
}

fn a_driver_that_crashes_raises(rig: &Rig) {
    // Our libusb then faults, on LimeSuite's own thread, when the board goes.
    std::fs::write("/run/lime/crash", "").unwrap();
    raises_when_it_vanishes(rig, "segmentation fault");
}
