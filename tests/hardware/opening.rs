//! `freshair devices`, and what is said of a radio that cannot be used.

use crate::common::{Bench, Ended, STEADY};
use crate::{DEVICE, cell};

/// Hardware as far as freshair can tell, for which no module exists.
const ABSENT: &str = "radio.device=driver=freshair_absent";
const RF: [&str; 3] = ["radio.frequency=2.45e9", "radio.tx_gain_db=0", "radio.rx_gain_db=0"];

/// A run that must not start.
fn refused(config: &str, sets: &[&str]) -> Ended {
    let bench = Bench::new();
    bench.write("cell.toml", config);
    let mut args = vec!["run", "cell.toml", "--slots", "10", "--out", "run"];
    args.extend(sets.iter().flat_map(|set| ["--set", set]));
    let ended = bench.freshair(&args);
    assert!(!bench.path("run").exists());
    ended
}

#[test]
fn hardware_is_not_opened_without_a_frequency_and_both_gains() {
    for missing in RF {
        let sets: Vec<&str> =
            RF.into_iter().filter(|set| *set != missing).chain([ABSENT]).collect();
        refused(STEADY, &sets).expect(2).says(&["cell.toml", missing.split('=').next().unwrap()]);
    }
    let bench = Bench::new();
    bench.write("cell.toml", STEADY);
    let ended = bench.freshair(&["calibrate", "cell.toml", "--out", "radio.toml", "--set", ABSENT]);
    ended.expect(2).says(&["cell.toml", "radio.frequency, radio.tx_gain_db, radio.rx_gain_db"]);
}

#[test]
fn a_radio_that_is_not_there_or_a_build_without_soapy_says_what_to_do() {
    let run = refused(STEADY, &[&RF[..], &[ABSENT]].concat());
    let listing = Bench::new().freshair(&["devices", "driver=freshair_absent"]);
    for ended in [run, listing] {
        match cfg!(feature = "soapy") {
            true => ended.expect(1).says(&["no radio", "cable", "SoapySDR module"]),
            false => ended.expect(2).says(&["--features soapy", "libsoapysdr-dev"]),
        };
    }
}

#[test]
fn a_radio_that_lacks_something_is_told_apart() {
    refused(&cell("b200", "{ kind = 'receive-only' }"), &[]).expect(1).says(&["can only receive"]);
    refused(&cell("b200", "{ kind = 'no-hardware-time' }"), &[])
        .expect(1)
        .says(&["no hardware time"]);
}

#[test]
fn a_refused_setting_is_named_with_what_would_work() {
    let x300 = |set: &str| refused(&cell("x300", ""), &[set]).expect(2).says(&["cell.toml"]);
    x300("radio.sample_rate=3.84e6").says(&["sample_rate", "master clock"]);
    x300("radio.rx_antenna=LNAH").says(&["rx_antenna", "RX2"]);
    x300("radio.tx_gain_db=60").says(&["tx_gain_db", "31.5"]);
    x300("radio.frequency=9e9").says(&["frequency", "6e9"]);
}

#[test]
fn check_refuses_what_the_configs_own_mock_would() {
    let bench = Bench::new();
    bench.write("cell.toml", cell("x300", ""));
    let check = ["check", "cell.toml", "--set", "radio.sample_rate=3.84e6"];
    bench.freshair(&check).expect(2).says(&["cell.toml", "sample_rate", "master clock"]);
    // The mock's profile says nothing of a real radio.
    let real = RF.into_iter().chain([ABSENT]).flat_map(|set| ["--set", set]);
    bench.freshair(&check.into_iter().chain(real).collect::<Vec<_>>()).expect(0);
}

#[test]
fn devices_says_what_a_radio_can_do() {
    let args = if DEVICE == "mock" { DEVICE.into() } else { format!("{DEVICE},profile=lime") };
    let listing = Bench::new().freshair(&["devices", &args]).expect(0).stdout;
    for need in ["hardware time", "timed transmit", "full duplex", "usable"] {
        assert!(
            listing.lines().any(|line| line.contains(need) && line.ends_with("yes")),
            "{listing}"
        );
    }
    assert_eq!(listing.contains("LNAH"), DEVICE != "mock", "{listing}");
    Bench::new().freshair(&["devices", "uhd"]).expect(2).says(&["key=value"]);
}
