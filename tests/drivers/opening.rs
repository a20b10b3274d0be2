//! Tuning, what is refused at opening, and what is blamed for it.

use crate::common::Ended;
use crate::rig::{Rig, await_end};
use crate::streaming::assert_clean;

crate::on! {
    an_offset_oscillator_still_brings_the_signal_back: uhd, lime, mini;
    the_receive_filter_is_tuned_for_its_gain_and_recorded: lime;
    a_link_format_for_one_stream_serves_both: lime;
    a_setting_that_the_radio_lacks_is_named: uhd, lime;
    a_packet_size_beyond_the_link_is_blamed: uhd;
    a_board_without_antennas_offers_none: uhd;
    no_setting_is_blamed_for_a_radio_that_goes_while_it_opens: lime;
    a_radio_in_use_is_left_alone: uhd, lime, remote;
    verbose_shows_the_drivers_lines_once: uhd, lime;
}

fn try_run(rig: &Rig, sets: &[&str]) -> Ended {
    await_end(rig.start_run(Some(10), sets).process)
}

fn an_offset_oscillator_still_brings_the_signal_back(rig: &Rig) {
    // A Mini picks its own ports for the band.
    let ports = ["radio.tx_antenna=Auto", "radio.rx_antenna=Auto"];
    let ports = if rig.config == "limesdr-mini" { &ports[..] } else { &[] };
    let (_, run) = rig.flowing(&[ports, &["radio.lo_offset=1.2e6"]].concat()).interrupt();
    assert!((run.number("radio.device.frequency") - 2.45e9).abs() < 1e3);
    assert_clean(rig, &run);
}

fn the_receive_filter_is_tuned_for_its_gain_and_recorded(rig: &Rig) {
    let running = rig.flowing(&["radio.rx_gain_db=5"]);
    assert!(rig.lime.as_ref().unwrap().lock().unwrap().chip.filter_suits_gain());
    assert_eq!(running.interrupt().1.number("radio.device.bandwidth"), 5e6);

    let bare = "radio = { device = 'driver=lime', frequency = 2.45e9, tx_gain_db = 40, \
        rx_gain_db = 5, tx_antenna = 'BAND2', rx_antenna = 'LNAH' }\nframe.compute_ms = 40\n\
        sensor = [{ name = 'a', deadline_ms = 500 }]";
    rig.bench.write("bare.toml", bare);
    let process = rig.freshair(&["run", "bare.toml", "--slots", "10", "--out", "bare"]);
    await_end(process).expect(0);
    assert!(rig.lime.as_ref().unwrap().lock().unwrap().chip.filter_suits_gain());
    let run = crate::common::Folder::open(&rig.bench.path("bare"));
    assert_eq!(run.number("radio.device.bandwidth"), 2.5e6);
}

fn a_link_format_for_one_stream_serves_both(rig: &Rig) {
    for set in ["radio.rx_stream_args=linkFormat=CS12", "radio.tx_stream_args=linkFormat=CS12"] {
        let (_, run) = rig.flowing(&[set]).interrupt();
        // The cable's noise is at -60 dBFS, and it halves the modem's -14 dBFS.
        assert!((run.number("radio.noise_floor_dbfs") + 60.0).abs() < 1.0);
        assert!((run.number("radio.loopback_snr_db") - 40.0).abs() < 1.0);
    }
}

fn a_setting_that_the_radio_lacks_is_named(rig: &Rig) {
    for (set, words) in [
        ("radio.lo_offset=30e6", ["lo_offset", "outside its filter"]),
        ("radio.bandwidth=1e6", ["bandwidth", "takes"]),
        ("radio.frequency=9e9", ["frequency", "within"]),
    ] {
        try_run(rig, &[set]).expect(2).says(&words);
    }
}

fn a_packet_size_beyond_the_link_is_blamed(rig: &Rig) {
    let (ended, _) = rig.start_run(Some(10), &["radio.rx_stream_args=spp=1000"]).ends(1);
    assert!(!ended.says(&["spp=1000", "smaller"]).stderr.contains("cable"));
}

fn a_board_without_antennas_offers_none(rig: &Rig) {
    rig.n210.as_ref().unwrap().lock().unwrap().has_daughterboard = false;
    try_run(rig, &["radio.rx_gain_db=0"]).expect(2).says(&["leave rx_antenna out"]);
}

fn no_setting_is_blamed_for_a_radio_that_goes_while_it_opens(rig: &Rig) {
    let board = rig.lime.as_ref().unwrap();
    // Opening takes about 1,800 control packets, and setting the rate comes next.
    board.lock().unwrap().vanishes_after = Some(1900);
    try_run(rig, &[]).expect(1).says(&["cable"]);
}

fn a_radio_in_use_is_left_alone(rig: &Rig) {
    let mut running = rig.flowing(&[]);
    let listing = await_end(rig.freshair(&["devices", &rig.device])).expect(0).stdout;
    assert!(listing.contains("not examined"), "{listing}");
    try_run(rig, &[]).expect(1).says(&["no radio opens"]);
    running.await_cells();
    running.interrupt();
}

fn verbose_shows_the_drivers_lines_once(rig: &Rig) {
    let log = |flags: &[&str]| {
        rig.freshair(&[&["devices", &rig.device], flags].concat()).wait().expect(0).stderr
    };
    let (plain, verbose) = (log(&[]), log(&["-v"]));
    println!("{plain}{verbose}");
    let opening = if rig.lime.is_some() { "Make connection" } else { "Opening a USRP2" };
    assert_eq!((plain.matches(opening).count(), verbose.matches(opening).count()), (1, 1));
    assert!(!plain.contains("DEBUG") && (rig.lime.is_none() || verbose.contains("DEBUG")));
}
