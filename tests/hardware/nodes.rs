//! Nodes, each on a radio of its own.

use crate::common::Bench;
use crate::{cell, total};

#[test]
fn nodes_with_other_crystals_and_distances_arrive_on_plan() {
    let sets = [
        "sensor.*.remote=true",
        "sensor.a.channel={ clock_ppm = 20, delay_samples = 3.3 }",
        "sensor.b.channel={ clock_ppm = -20, delay_samples = 41 }",
        "sensor.c.channel={ clock_ppm = 7, delay_samples = 120.5 }",
        "sensor.d.channel={ clock_ppm = -13 }",
    ];
    for profile in ["b200", "lime"] {
        let run = Bench::new().run(&cell(profile, ""), 400, &sets);
        assert_eq!((run.count("measured.misses"), run.count("model.violations")), (0, 0));
        // A collision would cost cells.
        assert_eq!(total(&run, "cells_delivered"), total(&run, "cells_sent"), "{profile}");
        let worst = run.rows.iter().map(|row| row.arrival_error_samples.unwrap().abs()).max();
        assert!(worst.unwrap() <= 2, "on {profile}, a burst was {worst:?} samples off");
    }
}
