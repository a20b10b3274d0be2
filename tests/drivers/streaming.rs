//! Whole runs, and the troubles that a run rides out.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::common::{Ended, Folder, mean};
use crate::rig::{ROOMY, Rig};
use crate::stand_in::{Fault, lime};

crate::on! {
    devices_calibrate_and_run_work_with_the_shipped_config: uhd, lime, mini, remote;
    lost_swapped_and_repeated_packets_are_counted_and_move_no_clock: uhd, lime, remote;
    an_overflow_is_counted_and_told: uhd, lime, remote;
    late_bursts_count_as_unsent: uhd, lime, remote;
    clock_steps_are_followed_and_told_at_their_size: uhd, lime, remote;
    a_wedged_transmitter_is_made_anew: uhd, lime, remote;
    no_burst_ends_in_a_packet_that_wedges_the_gateware: lime;
    threads_that_a_restart_starts_are_not_pinned: lime;
    two_antennas_are_calibrated: lime;
    two_antennas_are_combined_and_kept_through_faults: lime;
    a_radio_with_one_channel_says_so: uhd, mini;
}

/// 99.9% of the cells must arrive, but for those of frames that the host's own stalls cut short.
#[track_caller]
pub fn assert_clean(rig: &Rig, run: &Folder) {
    let (mut sent, mut lost) = (0, BTreeMap::new());
    for row in run.rows.iter().filter(|row| row.late == 0 && row.snr_db.is_some()) {
        sent += row.sent_cells;
        *lost.entry(row.slot).or_insert(0) += row.sent_cells - row.delivered;
    }
    let mut lost: Vec<u64> = lost.into_values().collect();
    lost.sort_by(|a, b| b.cmp(a));
    // SoapyRemote can put one stamp on samples from both sides of a gap.
    let hidden = rig.server.as_ref().map_or(0, |_| run.count("radio.receive.gaps"));
    let lost: u64 = lost.iter().skip((rig.truth().cut_bursts + hidden) as usize).sum();
    println!("{lost} of {sent} cells were lost.");
    assert!(sent > 0 && 1000 * lost <= sent);
    assert!((run.number("radio.loopback_delay_samples") - rig.delay_samples as f64).abs() <= 1.0);
}

fn devices_calibrate_and_run_work_with_the_shipped_config(rig: &Rig) {
    let listing = rig.freshair(&["devices", &rig.device]).wait().expect(0).stdout;
    assert!(
        listing.lines().any(|line| line.contains("usable") && line.ends_with("yes")),
        "{listing}"
    );

    let (ended, run) = rig.start_run(Some(200), &[]).ends(0);
    assert_eq!((run.count("slots"), run.count("model.unexplained_violations")), (200, 0));
    assert!(!ended.stderr.contains("lo_locked") && !ended.stderr.contains("LPF min bandwidth"));

    rig.on_config("calibrate", &["--out", "radio.toml"], &[]).wait().expect(0);
    let profile: toml::Table = rig.bench.read("radio.toml").parse().unwrap();
    let delay = profile["timing"]["loopback_delay_samples"].as_float().unwrap();
    assert!((delay - rig.delay_samples as f64).abs() <= 1.0, "{delay}");

    rig.forget_cuts();
    let sets = [&ROOMY[..], &["radio.calibration=radio.toml"]].concat();
    assert_clean(rig, &rig.start_run(Some(400), &sets).ends(0).1);
}

/// Inflicts each fault in turn, and waits for cells after it.
fn ride_out(rig: &Rig, faults: &[Fault]) -> (Ended, Folder) {
    let mut running = rig.flowing(&[]);
    for &fault in faults {
        rig.inflict(fault);
        running.await_cells();
    }
    running.interrupt()
}

fn lost_swapped_and_repeated_packets_are_counted_and_move_no_clock(rig: &Rig) {
    // UHD's own count of packets does not show a loss of 16.
    let (_, run) = ride_out(rig, &[Fault::Lose(16), Fault::Swap, Fault::Repeat]);
    let (truth, lost) = (rig.truth(), run.count("radio.receive.lost_samples"));
    assert_eq!((run.count("radio.receive.time_jumps"), truth.clock_sets), (0, 0));
    // SoapyRemote cuts the packets up anew, and each cut can cost a datagram and count as a gap.
    let (gaps, recut) = if rig.server.is_some() { (4, 4 * 357) } else { (2, 0) };
    let host_lost_more = run.count("radio.receive.gaps") > gaps;
    println!("The host lost more in its own sockets: {host_lost_more}.");
    assert!(lost >= truth.lost_samples && (host_lost_more || lost <= truth.lost_samples + recut));
}

fn an_overflow_is_counted_and_told(rig: &Rig) {
    let (ended, run) = ride_out(rig, &[Fault::Overflow]);
    let lost = run.count("radio.receive.lost_samples");
    assert!(lost >= rig.truth().lost_samples && rig.truth().lost_samples > 0);
    assert!(run.count("radio.receive.gaps") > 1 || lost.abs_diff(rig.truth().lost_samples) <= 2000);
    assert_eq!(run.count("radio.receive.time_jumps"), 0);
    assert!(ended.says(&["has lost"]).stdout.contains(&format!("samples lost: {lost}")));
}

fn late_bursts_count_as_unsent(rig: &Rig) {
    let (ended, run) = ride_out(rig, &[Fault::HoldBursts(Duration::from_millis(150))]);
    // LimeSuite merges its reports.
    let reports = run.count("radio.transmit.late");
    assert!((1..=rig.truth().late_packets).contains(&reports));
    assert!(!ended.stderr.contains("LL"), "UHD's letters are in the log");
    assert_clean(rig, &run);
}

fn clock_steps_are_followed_and_told_at_their_size(rig: &Rig) {
    let (ended, run) = ride_out(rig, &[Fault::StepClock(-500), Fault::StepClock(2000)]);
    let told = ended.stderr.lines().filter_map(|line| line.split_once("clock jumped by "));
    let told: Vec<f64> = told.map(|line| line.1.trim_end_matches(" s").parse().unwrap()).collect();
    assert_eq!((told.len(), run.count("radio.receive.time_jumps")), (2, 2));
    assert!((told[0] + 0.5).abs() < 0.05 && (told[1] - 2.0).abs() < 0.05);
}

fn a_wedged_transmitter_is_made_anew(rig: &Rig) {
    let (_, run) = ride_out(rig, &[Fault::WedgeTransmitter]);
    assert!(run.count("radio.receive.restarts") >= 1);
}

fn no_burst_ends_in_a_packet_that_wedges_the_gateware(rig: &Rig) {
    let (_, run) = rig.flowing(&["frame.cells=11", "frame.rates=fixed"]).interrupt();
    assert_eq!(rig.truth().wedges, 0);
    assert_clean(rig, &run);
}

fn threads_that_a_restart_starts_are_not_pinned(rig: &Rig) {
    let allowed = rustix::thread::sched_getaffinity(None).unwrap();
    let cpu = (0..1024).find(|&cpu| allowed.is_set(cpu)).unwrap();
    let mut running = rig.flowing(&[&format!("realtime.cpus=[{cpu}]")]);
    rig.inflict(Fault::WedgeTransmitter);
    running.await_cells();
    let tasks = std::fs::read_dir(format!("/proc/{}/task", running.process.id())).unwrap();
    let statuses =
        tasks.flatten().filter_map(|task| std::fs::read_to_string(task.path().join("status")).ok());
    let pinned = statuses.filter(|status| status.contains(&format!("Cpus_allowed_list:\t{cpu}\n")));
    assert!(pinned.count() == 3 || allowed.count() == 1);
    assert!(running.interrupt().1.count("radio.receive.restarts") >= 1);
}

fn two_antennas_are_calibrated(rig: &Rig) {
    let sets = ["radio.antennas=2", "frame.rates=fixed"];
    rig.on_config("calibrate", &["--out", "radio.toml"], &sets).wait().expect(0);
    let profile: toml::Table = rig.bench.read("radio.toml").parse().unwrap();
    let skew = profile["second"]["delay_after_first_samples"].as_float().unwrap();
    assert!(
        (skew - (lime::DELAY_SAMPLES[1] - lime::DELAY_SAMPLES[0]) as f64).abs() < 0.5,
        "{skew}"
    );
}

fn two_antennas_are_combined_and_kept_through_faults(rig: &Rig) {
    let two = "radio.antennas=2";
    let sets = [&ROOMY[..], &[two, "sensor.*.channel.snr_db=25"]].concat();
    let (_, run) = rig.start_run(Some(200), &sets).ends(0);
    assert_clean(rig, &run);
    let snr_db = mean(run.rows.iter().filter_map(|row| row.snr_db));
    assert!((snr_db - 28.0).abs() < 0.5, "{snr_db}");

    let mut running = rig.flowing(&[two]);
    for fault in [Fault::Lose(16), Fault::Overflow, Fault::StepClock(-500), Fault::WedgeTransmitter]
    {
        rig.inflict(fault);
        running.await_cells();
    }
    let (_, run) = running.interrupt();
    for (antenna, delay) in lime::DELAY_SAMPLES.into_iter().enumerate() {
        let key = format!("radio.antennas.{antenna}.loopback_delay_samples");
        assert_eq!(run.number(&key), delay as f64);
        assert!(run.summary["radio"]["antennas"][antenna]["trouble"].is_null());
    }
}

fn a_radio_with_one_channel_says_so(rig: &Rig) {
    let ended = rig.on_config("run", &["--out", "run"], &["radio.antennas=2"]).wait();
    ended.expect(2).says(&["only one channel"]);
}
