//! What `certified` promises, through the modem, the mock and the audit.

use std::fmt::Write;

use freshair::scheduler::{Policy, Situation};
use freshair::{Clock, Config, Run};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use crate::common::policies::POLICIES;
use crate::common::{Bench, Folder};

/// Always wants the last sensor.
struct Greedy;

impl Policy for Greedy {
    fn propose(&mut self, _: &Situation, proposal: &mut [f64]) {
        proposal[proposal.len() - 1] = 1.0;
    }
}

#[test]
fn outages_of_50_ms_cost_nothing_at_any_phase() {
    // They start every 40.13 slots, and so at every phase of the slot and of the sensor's cycle.
    let spans: Vec<_> =
        (0..24).map(|k| [100.0, 150.0].map(|ms| ms + 401.3 * f64::from(k))).collect();
    for (remote, rates) in [(false, "fixed"), (true, "fixed"), (true, "adaptive")] {
        let misses = |outage_ms: u32| {
            let text = format!(
                "frame.rates = '{rates}'\nscheduler.shield = false\n[[sensor]]\nname = 'a'\ndeadline_ms = 150\n\
                 outage_ms = {outage_ms}\nremote = {remote}\nchannel.blocked_ms = {spans:?}\n\
                 [[sensor]]\nname = 'b'\ndeadline_ms = 100\nupdate_cells = 150"
            );
            let (bench, config) = (Bench::new(), Config::from_toml(&text).unwrap());
            let run = Run::new(config).clock(Clock::Virtual).slots(960).policy(Greedy);
            run.out(bench.path("out")).execute().unwrap();
            bench.freshair(&["audit", "out"]).expect(0);
            let run = Folder::open(&bench.path("out"));
            (run.count("sensors.0.measured_misses"), run.count("sensors.0.measured_covered_slots"))
        };
        assert_eq!(misses(50), (0, 960), "remote = {remote}, {rates}");
        assert!(remote || misses(0).1 < 960);
    }
}

/// A config of random pipeline, update sizes, policy, nodes, slow sensors and coupling, on clean links.
fn random_config(random: &mut Xoshiro256PlusPlus) -> String {
    let mut pick = |choices: &[&'static str]| choices[random.random_range(0..choices.len())];
    let mut text = format!(
        "[frame]\ncells = {}\nlead_ms = {}\ncompute_ms = {}\nrates = '{}'\n\
         [scheduler]\npolicy = '{}'\nshield = {}\nfallback = '{}'\n",
        pick(&["4", "16", "32", "'fill'"]),
        pick(&["1", "5", "15"]),
        pick(&["1", "2", "20"]),
        pick(&["fixed", "adaptive"]),
        pick(&POLICIES),
        pick(&["true", "true", "false"]),
        pick(&["isolate", "minimax"]),
    );
    let (sensors, coupled) = (random.random_range(1..5), random.random_bool(0.3));
    let shared_size = random.random_range(1..48);
    for sensor in 0..sensors {
        let others: Vec<String> = (0..sensors)
            .filter(|_| coupled && random.random_bool(0.5))
            .map(|other| format!("s{other}"))
            .collect();
        let _ = writeln!(
            text,
            "[[sensor]]\nname = 's{sensor}'\ndeadline_ms = {}\nweight = {}\nupdate_cells = {}\n\
             refreshes = {others:?}\nremote = {}\nsample_period_ms = {}\nchannel.snr_db = {}",
            random.random_range(50..200),
            random.random_range(1..10),
            if coupled { shared_size } else { random.random_range(1..48) },
            random.random_bool(0.3),
            [0, 0, 0, 0, 0, 7, 35][random.random_range(0..7)],
            random.random_range(6..25),
        );
    }
    text
}

/// FRESHAIR_CONFIGS asks for more than the 24 that are tried by default.
#[test]
fn no_certified_config_misses_and_the_audit_passes_all() {
    let count: u64 = std::env::var("FRESHAIR_CONFIGS").map_or(24, |count| count.parse().unwrap());
    let is_certified = |seed: u64| {
        let (bench, text) =
            (Bench::new(), random_config(&mut Xoshiro256PlusPlus::seed_from_u64(seed)));
        Config::from_toml(&text).ok()?;
        let run = bench.run(&text, 80, &[&format!("seed={seed}")]);
        let certified = bench.check("cell.toml", &[])["verdict"] == "certified";
        let kept = (run.count("measured.misses"), run.count("measured.covered_slots")) == (0, 80);
        assert!(kept || !certified, "seed {seed}:\n{text}\n{}", run.summary["measured"]);
        Some(u64::from(certified))
    };
    let ran: Vec<u64> = (0..count).into_par_iter().filter_map(is_certified).collect();
    let certified: u64 = ran.iter().sum();
    println!("{} of {count} configs ran, and {certified} were certified", ran.len());
    assert!(4 * certified > count);
}
