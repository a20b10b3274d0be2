//! Under an adversary the bound must follow what is really delivered.

use crate::common::{Bench, Folder, STEADY, mean, shared};

/// The mean bound and the share of cells delivered, over `slots`.
fn bound_and_delivery(run: &Folder, slots: std::ops::Range<u64>) -> (f64, f64) {
    let rows = run.rows.iter().filter(|row| slots.contains(&row.slot));
    let (delivered, sent) =
        rows.clone().fold((0, 0), |sums, row| (sums.0 + row.delivered, sums.1 + row.cells));
    assert_eq!(run.count("model.unexplained_violations"), 0);
    (mean(rows.map(|row| row.service_lower)), delivered as f64 / sent as f64)
}

fn jammed(jammer: &str, slots: u64) -> Folder {
    Bench::new().run(&format!("{STEADY}\n[[mock.jammer]]\n{jammer}"), slots, &[])
}

#[test]
fn a_jammer_that_spares_pilots_is_seen_in_the_cells() {
    let run = jammed("kind = 'spares-pilots'\npower_db = 30\nstart_ms = 1000\nstop_ms = 4000", 600);
    let during = run.rows.iter().filter(|row| (120..400).contains(&row.slot));
    assert!(mean(during.filter_map(|row| row.snr_db)) > 18.0, "the pilots should look fine");
    let (bound, delivered) = bound_and_delivery(&run, 120..400);
    assert!(bound < 0.05 && delivered < 0.01, "{bound} against {delivered}");
    assert!(bound_and_delivery(&run, 430..600).0 > 0.95);
    assert!(run.rows.iter().filter(|row| row.slot >= 440).all(|row| row.measured_age_ms <= 170.0));
}

#[test]
fn the_bound_stays_under_what_a_pulsed_jammer_lets_through() {
    for kind in ["pulsed", "spares-pilots"] {
        let run =
            jammed(&format!("kind = '{kind}'\npower_db = 30\nperiod_ms = 3.7\nduty = 0.15"), 1000);
        let (bound, delivered) = bound_and_delivery(&run, 100..1000);
        assert!(
            (0.4..0.9).contains(&delivered) && bound < delivered,
            "{kind}: {bound} against {delivered}"
        );
    }
}

#[test]
fn a_noise_trace_raises_the_floor_when_it_says() {
    let bench = Bench::new();
    bench.write("noise.txt", "-98\n-88\n");
    let run = bench.run(
        &format!("{STEADY}\n[[mock.jammer]]\ntrace = 'noise.txt'\nperiod_ms = 1000"),
        200,
        &[],
    );
    let snr_db = |from: u64| {
        mean(
            run.rows
                .iter()
                .filter(|row| (from..from + 60).contains(&row.slot))
                .filter_map(|row| row.snr_db),
        )
    };
    // The trace adds noise of once, then ten times, the floor.
    assert!(
        (snr_db(30) - 17.0).abs() < 1.5 && (snr_db(130) - 9.6).abs() < 1.0,
        "{} {}",
        snr_db(30),
        snr_db(130)
    );
}

#[test]
#[ignore = "needs measured interference from the folder that FRESHAIR_SHARED names"]
fn the_bound_follows_delivery_under_measured_interference() {
    let trace = format!("trace = '{}'", shared("data/meyer-heavy.txt"));
    let recording = format!(
        "recording = '{}'\npower_db = 25",
        shared("data/V16-beacon-NB-IoT-uplink.sigmf-meta")
    );
    for jammer in [trace, recording] {
        let (bound, delivered) = bound_and_delivery(&jammed(&jammer, 3000), 0..3000);
        println!("{jammer}: bound {bound:.3}, delivered {delivered:.3}");
        assert!(
            (0.2..0.98).contains(&delivered) && bound < delivered + 0.02,
            "{jammer}: {bound} against {delivered}"
        );
    }
}
