//! What is refused at opening, and what is read back.

use crate::bench::{ROUTES, settings};
use freshair_radio::device::{self, ClockKind, Settings};
use freshair_radio::mock::{Fault, FaultKind, Profile};

#[track_caller]
pub fn assert_refused(settings: &Settings, bad_input: bool, words: &str) {
    let error = device::open(settings).unwrap_err();
    assert!(error.to_string().contains(words) && error.is_bad_input() == bad_input, "{error}");
}

#[test]
fn an_unfit_radio_is_refused_with_what_it_lacks() {
    use FaultKind::*;
    let cases = [
        (Unplugged, "cable"),
        (ReceiveOnly, "can only receive"),
        (NoHardwareTime, "no hardware time"),
        (ControlError, "unanswered"),
    ];
    for route in ROUTES {
        for (kind, words) in cases {
            assert_refused(
                &settings(route, Profile::B200, &[Fault::new(kind, None, None)]),
                false,
                words,
            );
        }
    }
}

#[test]
fn a_setting_that_the_radio_cannot_honour_is_bad_input_with_a_way_out() {
    type Case = (Profile, fn(&mut Settings), &'static str);
    let cases: [Case; 12] = [
        (Profile::X300, |s| s.sample_rate = 3.84e6, "master_clock_rate=184.32e6"),
        (Profile::N210, |s| s.bandwidth = Some(5e6), "takes only 4e7 Hz"),
        (
            Profile::B200,
            |s| (s.frequency, s.bandwidth, s.lo_offset) = (Some(1e9), Some(2e6), Some(3e6)),
            "outside its filter",
        ),
        (
            Profile::BladeRf,
            |s| (s.frequency, s.lo_offset) = (Some(1e9), Some(1e6)),
            "lo_offset 1000000",
        ),
        (Profile::X300, |s| s.sample_rate = 1.92e6, "it chose 1923076.9"),
        (Profile::Lime, |s| s.rx_antenna = Some("RX2".into()), "LNAH, LNAL"),
        (Profile::Lime, |s| s.clock_source = Some("external".into()), "leave clock_source out"),
        (Profile::Lime, |s| s.frequency = Some(5.8e9), "to 3.8e9"),
        (Profile::X300, |s| s.tx_gain_db = Some(60.0), "0 to 31.5"),
        (Profile::B200, |s| s.sample_rate = f64::NAN, "try 2.5e6"),
        (Profile::B200, |s| s.tx_stream_args = "a=\0".into(), "key=value"),
        (Profile::B200, |s| s.node = Some("arm".into()), "freshair air"),
    ];
    for route in ROUTES {
        for (profile, change, words) in cases {
            let mut settings = settings(route, profile, &[]);
            change(&mut settings);
            assert_refused(&settings, true, words);
        }
    }
}

#[test]
fn hardware_needs_a_frequency_gains_and_the_real_clock() {
    let mut settings = Settings::new("driver=no_such_radio", 1e6);
    settings.rx_gain_db = Some(0.0);
    assert_refused(&settings, true, "set frequency, tx_gain_db.");
    (settings.frequency, settings.tx_gain_db) = (Some(2.45e9), Some(0.0));
    if cfg!(feature = "soapy") {
        assert_refused(&settings, false, "freshair devices");
    } else {
        assert_refused(&settings, true, "--features soapy");
    }
    settings.clock = ClockKind::Virtual;
    assert_refused(&settings, true, "virtual clock");
    assert_refused(&Settings::new("uhd", 1e6), true, "key=value");
}

#[test]
fn settings_are_reported_as_the_radio_has_them() {
    let limes = [Profile::Lime, Profile::LimeSuiteNg];
    for (route, profile) in ROUTES.iter().flat_map(|route| limes.map(|profile| (route, profile))) {
        let mut settings = settings(route, profile, &[]);
        (settings.frequency, settings.lo_offset, settings.tx_gain_db) =
            (Some(868e6), Some(1e6), Some(10.1));
        settings.rx_antenna = Some("LNAW".into());
        let info = device::open(&settings).unwrap().info;
        assert_eq!(
            (info.frequency, info.tx_gain_db, info.rx_antenna.as_str()),
            (868e6, 10.0, "LNAW")
        );
        assert_eq!((info.packet_samples, info.clock), (1020, ClockKind::Virtual));
        assert_eq!(info.bandwidth, 3e6, "the filter must hold the offset");
        assert!((999_999.9..1e6).contains(&info.sample_rate));
    }
}

#[test]
fn the_mock_is_listed_when_named() {
    assert!(device::is_mock("air=/run/air") && device::is_mock("air=x, driver=freshair_mock"));
    assert!(!device::is_mock("driver=uhd,air=x") && !device::is_mock(""));
    assert_eq!(device::list("mock").unwrap().len(), 1);
    if cfg!(feature = "soapy") {
        let found = &device::list("driver=freshair_mock,profile=b200").unwrap()[0];
        assert!(found.hardware_time && found.timed_transmit && found.full_duplex);
        let receive = found.receive.as_ref().unwrap();
        assert_eq!(
            (receive.gain_db, receive.antennas.join(" ")),
            ((0.0, 76.0), "RX2 TX/RX".into())
        );
        assert!(device::list("driver=no_such_radio").unwrap().is_empty());
        // SoapySDR's built-in device, which has no channels.
        let null = device::list("driver=null,type=null").unwrap();
        assert!(
            null.len() == 1 && !null[0].timed_transmit && null[0].problem.is_none(),
            "{null:?}"
        );
    }
}

#[test]
fn a_fault_takes_only_the_numbers_of_its_kind() {
    let parse = |json| {
        serde_json::from_str::<Fault>(json)
            .map_err(|e| e.to_string())
            .and_then(|fault| fault.validate())
    };
    assert_eq!(parse(r#"{"kind": "time-step", "at_ms": 5, "step_ms": -3}"#), Ok(()));
    for (json, words) in [
        (r#"{"kind": "gap", "step_ms": 1}"#, "step_ms means nothing"),
        (r#"{"kind": "gap", "at_ms": -1}"#, "from 0 to"),
        (r#"{"kind": "gap", "when": 1}"#, "unknown field"),
        (r#"{"at_ms": 1}"#, "missing field"),
    ] {
        assert!(parse(json).unwrap_err().contains(words), "{json}");
    }
}
