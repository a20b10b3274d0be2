//! The 22 reported faults of `docs/mock.md`, end to end, with a witness on the air; and others.

use std::ops::Range;

use crate::common::{Bench, Ended, Folder};
use crate::{DEVICE, cell, witness};

/// Cells must flow again this many slots after a fault's end, and go on for this many more.
const RECOVERY_SLOTS: u64 = 50;
const FLOWING_SLOTS: u64 = 20;

/// Runs with `faults`, which are over by the slot `end`.
#[track_caller]
fn recovers(profile: &str, faults: &str, end: u64) -> Folder {
    let flowing = end + RECOVERY_SLOTS..end + RECOVERY_SLOTS + FLOWING_SLOTS;
    let bench = Bench::new();
    let (ended, run, heard) = witness::run(&bench, &cell(profile, faults), flowing.end);
    ended.expect(0);
    witness::confirm(&run, &heard);
    assert_eq!(run.count("model.unexplained_violations"), 0);
    assert_flow(&run, flowing);
    run
}

#[track_caller]
fn assert_flow(run: &Folder, slots: Range<u64>) {
    for sensor in ["a", "b", "c", "d"] {
        let rows = run.rows_of(sensor).filter(|row| slots.contains(&row.slot));
        assert!(rows.clone().all(|row| row.delivered == row.cells), "`{sensor}` still loses cells");
        assert!(rows.map(|row| row.delivered).sum::<u64>() >= 32, "`{sensor}` is not served");
    }
}

#[track_caller]
fn stops(profile: &str, faults: &str, cause: &[&str]) -> Folder {
    let bench = Bench::new();
    let (ended, run, heard) = witness::run(&bench, &cell(profile, faults), 2000);
    ended.expect(1).says(cause);
    assert_eq!(run.summary["stopped"], "fault");
    assert!(run.summary["errors"][0].as_str().unwrap().contains(cause[0]));
    witness::confirm(&run, &heard);
    run
}

#[test]
fn report_01_a_punctual_burst_that_is_called_late_is_not_counted_late() {
    let run = recovers("lime", "{ kind = 'spurious-late' }", 0);
    assert_eq!((run.count("radio.transmit.late"), run.count("timing.late_slots")), (1, 0));
}

#[test]
fn report_02_frames_that_are_dropped_without_a_word_count_as_late_and_unsent() {
    let faults =
        "{ kind = 'silent-late' }, { kind = 'latency-spike', at_ms = 200, duration_ms = 60 }";
    let run = recovers("lime", faults, 26);
    assert!(run.count("timing.late_slots") >= 3);
    assert!(run.rows.iter().all(|row| row.sent == 0 || row.delivered == row.cells));
}

#[test]
fn report_03_no_carrier_stays_on_after_a_burst() {
    let run = recovers("lime", "{ kind = 'stuck-carrier' }", 0);
    assert_flow(&run, 0..RECOVERY_SLOTS);
}

#[test]
fn report_04_stamps_that_leap_after_the_start_are_followed() {
    let run = recovers("lime", "{ kind = 'gap' }", 0);
    assert_eq!(run.count("radio.receive.gaps"), 1);
}

#[test]
fn report_05_the_slot_grid_outlives_a_clock_that_is_reset() {
    let run = recovers("lime", "{ kind = 'time-reset', at_ms = 203 }", 21);
    assert!(run.count("radio.receive.time_jumps") >= 1);
}

#[test]
fn report_06_a_transmitter_that_radiates_nothing_is_restarted() {
    assert_eq!(
        recovers("lime", "{ kind = 'dead-transmitter' }", 0).count("radio.receive.restarts"),
        1
    );
}

#[test]
fn report_07_a_failed_transmit_calibration_is_lived_with() {
    recovers("lime", "{ kind = 'bad-calibration' }", 0);
}

#[test]
fn report_08_samples_that_vanish_between_reads_or_inside_one_are_found_out() {
    let run =
        recovers("lime", "{ kind = 'gap', at_ms = 102 }, { kind = 'hidden-gap', at_ms = 203 }", 21);
    assert_eq!(run.count("radio.receive.gaps"), 2);
}

#[test]
fn report_09_a_late_activation_is_made_again() {
    assert_eq!(
        recovers("lime", "{ kind = 'late-activation' }", 0).count("radio.receive.restarts"),
        1
    );
}

#[test]
fn report_10_a_loopback_that_is_later_than_its_stamps_is_measured() {
    let run = recovers("b200", "{ kind = 'delay', samples = 700 }", 0);
    assert_eq!(run.count("radio.loopback_delay_samples"), 58 + 700);
}

#[test]
fn report_11_a_cable_on_the_wrong_port_stops_the_run() {
    let run =
        stops("lime", "{ kind = 'wrong-antenna' }", &["loopback is silent", "radio.rx_antenna"]);
    assert_eq!(run.count("slots"), 0);
}

#[test]
fn report_12_a_receiver_that_dies_after_an_overflow_is_restarted() {
    let run = recovers("b200", "{ kind = 'dead-receiver', at_ms = 200 }", 20);
    assert_eq!(run.count("radio.receive.restarts"), 1);
}

#[test]
fn report_13_a_bad_network_link_is_ridden_out() {
    let faults = "{ kind = 'latency-spike', at_ms = 100, duration_ms = 260 }, \
        { kind = 'packet-loss', at_ms = 300, duration_ms = 200 }, \
        { kind = 'control-error', at_ms = 100, duration_ms = 400 }";
    let run = recovers("x300", faults, 50);
    assert!(run.count("timing.late_slots") > 0 && run.count("radio.receive.gaps") > 0);
    assert!(run.count("radio.receive.restarts") > 0, "no control call was made, so none failed");
}

#[test]
fn report_14_underflows_on_odd_writes_cost_no_cells() {
    let run = recovers("x300", "{ kind = 'odd-write-underflow' }", 0);
    assert!(run.count("radio.transmit.underflows") > 0);
}

#[test]
fn report_15_a_clock_that_is_zeroed_on_opening_is_followed() {
    assert!(recovers("b200", "{ kind = 'time-reset' }", 0).count("radio.receive.time_jumps") >= 1);
}

#[test]
fn report_16_the_slot_grid_outlives_halved_stamps() {
    let run = recovers("b200", "{ kind = 'time-rescale', at_ms = 203 }", 21);
    assert!(run.count("radio.receive.time_jumps") >= 1);
}

#[test]
fn report_17_a_receiver_that_dies_when_the_time_is_set_is_restarted() {
    let faults = "{ kind = 'time-step', at_ms = 203 }, { kind = 'dead-receiver', at_ms = 203 }";
    let run = recovers("x300", faults, 21);
    assert!(run.count("radio.receive.restarts") >= 1 && run.count("radio.receive.time_jumps") >= 1);
}

#[test]
fn report_18_a_delay_that_differs_at_each_opening_is_measured_anew() {
    let run = recovers("b200", "{ kind = 'random-delay', samples = 1000 }", 0);
    assert!((59..=1058).contains(&run.count("radio.loopback_delay_samples")));
}

#[test]
fn report_19_stalled_and_partial_writes_keep_their_time() {
    let faults = "{ kind = 'stalled-writes', at_ms = 100 }, \
        { kind = 'partial-writes', at_ms = 200, duration_ms = 200 }";
    assert!(recovers("remote", faults, 40).count("radio.transmit.failed") > 0);
}

#[test]
fn report_20_split_bursts_lose_only_the_packet_at_the_split() {
    let run = recovers("x300", "{ kind = 'slow-remainder', at_ms = 100, duration_ms = 200 }", 30);
    assert!(run.count("radio.transmit.underflows") > 0);
}

#[test]
fn report_21_a_burst_that_start_up_left_open_is_closed_first() {
    let run = recovers("b200", "{ kind = 'open-burst' }", 0);
    assert_flow(&run, 0..RECOVERY_SLOTS);
}

#[test]
fn report_22_reads_without_stamps_are_followed_for_a_while_and_no_longer() {
    recovers("b200", "{ kind = 'missing-stamps', at_ms = 100, duration_ms = 300 }", 40);
    stops("b200", "{ kind = 'missing-stamps', at_ms = 100 }", &["timestamps are missing"]);
}

#[test]
fn a_transmitter_that_dies_in_mid_run_is_restarted_and_its_frames_count_as_unsent() {
    let run = recovers("lime", "{ kind = 'dead-transmitter', at_ms = 200 }", 20);
    assert_eq!(run.count("radio.receive.restarts"), 1);
    let silent = run.rows.iter().filter(|row| (21..40).contains(&row.slot));
    assert!(silent.into_iter().all(|row| (row.late, row.sent, row.executed_share) == (1, 0, 0.0)));
}

#[test]
fn the_warm_up_outlasts_a_transmitter_that_one_restart_does_not_cure() {
    let run = recovers("lime", "{ kind = 'dead-transmitter', duration_ms = 700 }", 0);
    assert_flow(&run, 0..RECOVERY_SLOTS);
}

#[test]
fn a_cable_that_comes_off_stops_the_run() {
    let run = stops("b200", "{ kind = 'wrong-antenna', at_ms = 100 }", &["loopback is silent"]);
    assert_eq!(run.count("radio.receive.restarts"), 3);
}

#[test]
fn a_radio_that_is_unplugged_stops_the_run() {
    stops("b200", "{ kind = 'unplugged', at_ms = 100 }", &["unplugged", "cable"]);
}

#[test]
fn the_witness_notices_bursts_that_leave_their_windows() {
    let bench = Bench::new();
    let faults = "{ kind = 'delay', at_ms = 100, samples = 300 }";
    let (ended, run, heard) = witness::run(&bench, &cell("b200", faults), 70);
    ended.expect(0);
    // No host can know of a longer cable before it hears it; it then finds the delay again.
    assert!(std::panic::catch_unwind(|| witness::confirm(&run, &heard)).is_err());
    assert_eq!(run.count("radio.loopback_delay_samples"), 58 + 300);
}

/// A sensor with a tight deadline and one on a weak link, on an X300 with `fault` after a second.
fn two_sensors(fault: &str, deadline_ms: u32) -> (Ended, Folder) {
    let bench = Bench::new();
    let sensors = format!(
        "sensor = [{{ name = 'a', deadline_ms = {deadline_ms}, update_cells = 8, channel.snr_db = 20 }}, \
         {{ name = 'b', deadline_ms = 200, channel.snr_db = 6 }}]"
    );
    let mock = format!("mock = {{ profile = 'x300', fault = [{fault}] }}");
    bench.write("cell.toml", format!("radio.device = {DEVICE:?}\n{mock}\n{sensors}"));
    let (ended, out) = bench.try_run("cell.toml", 300, &[]);
    bench.freshair(&["audit".as_ref(), out.as_os_str()]).expect(0);
    (ended.expect(0), Folder::open(&out))
}

#[test]
fn a_step_in_the_loopbacks_delay_is_told_and_costs_no_deadline() {
    for (fault, from, to) in [
        ("{ kind = 'delay', at_ms = 1000, samples = 250 }", 45, 295),
        ("{ kind = 'delay', at_ms = 1000, samples = 20 }", 45, 65),
        ("{ kind = 'delay', at_ms = 1000, samples = 3000 }", 45, 3045),
        ("{ kind = 'delay', duration_ms = 2000, samples = 250 }", 295, 45),
        ("{ kind = 'delay', duration_ms = 2000, samples = 3000 }", 3045, 45),
    ] {
        let (ended, run) = two_sensors(fault, 90);
        ended.says(&[&format!("from {from} to {to} samples")]);
        assert_eq!(run.count("radio.loopback_delay_samples"), to, "{fault}");
        assert!(run.count("measured.misses") == 0 || from + to > 3000, "{fault}");
        assert!(run.rows_of("a").skip(250).any(|row| row.delivered > 0), "{fault}");
    }
}

#[test]
fn sends_that_time_out_for_good_get_a_new_stream() {
    let (ended, run) =
        two_sensors("{ kind = 'stalled-writes', at_ms = 1000, duration_ms = 100000 }", 120);
    assert!(ended.says(&["takes no bursts"]).stdout.contains("restarts: 1"));
    assert!(run.rows.iter().filter(|row| row.slot >= 130).all(|row| row.late == 0));
    assert!(run.rows_of("a").skip(150).all(|row| row.measured_age_ms <= 120.0));
}

#[test]
fn a_step_back_is_told_at_its_own_size() {
    let (ended, _) = two_sensors("{ kind = 'time-step', at_ms = 1003, step_ms = -500 }", 120);
    assert_eq!(ended.says(&["jumped by -0.500000 s"]).stderr.matches("jumped").count(), 1);
}

#[test]
fn lost_samples_are_told_on_the_terminal() {
    let (ended, _) = two_sensors("{ kind = 'gap', at_ms = 1000, duration_ms = 4 }", 120);
    assert!(ended.says(&["lost 10000 received samples"]).stdout.contains("samples lost: 10000"));
}

#[test]
fn a_signal_with_i_and_q_swapped_is_not_called_silence() {
    let bench = Bench::new();
    bench.write("cell.toml", cell("lime", "{ kind = 'swapped-iq' }"));
    let ended = bench.try_run("cell.toml", 10, &[]).0.expect(1).says(&["I and Q swapped"]);
    assert!(!ended.stderr.contains("silent"));
}

#[test]
fn frames_that_a_bladerf_sends_late_do_not_lead_its_delay_astray() {
    for duration_ms in [10.2, 11.0, 14.0, 18.0, 35.0] {
        let spike =
            format!("{{ kind = 'latency-spike', at_ms = 200, duration_ms = {duration_ms} }}");
        let run = Bench::new().run(&cell("bladerf", &spike), 60, &[]);
        assert_eq!(run.count("radio.loopback_delay_samples"), 27, "{duration_ms}");
        assert_flow(&run, 35..60);
    }
}
