use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::cell_air::{self, Link};
use crate::Config;
use crate::controller::SlotOutcome;
use crate::controller::admission::Admission;
use crate::frame::Network;
use crate::scheduler::Status;

include!("../../../tests/common/policies.rs");

/// A network of random size, updates, coupling and rules.
fn random_network(random: &mut Xoshiro256PlusPlus) -> Network {
    let (sensors, cells) = (random.random_range(1..9), [1, 4, 16, 32][random.random_range(0..4)]);
    let (coupled, shared_size) = (random.random_bool(0.4), random.random_range(1..=2 * cells));
    let mut text = format!(
        "[frame]\ncells = {cells}\nlead_ms = {}\nrates = '{}'\n[scheduler]\npolicy = '{}'\nguard = {}\nfallback = '{}'\nepsilon = 0.004\n",
        [5, 15][random.random_range(0..2)],
        ["fixed", "adaptive"][random.random_range(0..2)],
        POLICIES[random.random_range(0..POLICIES.len())],
        random.random_bool(0.6),
        ["isolate", "minimax"][random.random_range(0..2)],
    );
    for sensor in 0..sensors {
        let size = if coupled { shared_size } else { random.random_range(1..=2 * cells) };
        let others: Vec<String> = (0..sensors)
            .filter(|_| coupled && random.random_bool(0.3))
            .map(|other| format!("s{other}"))
            .collect();
        let (deadline, weight) = (random.random_range(50..400), random.random_range(1..10));
        let _ = writeln!(
            text,
            "[[sensor]]\nname = 's{sensor}'\ndeadline_ms = {deadline}\nweight = {weight}\nupdate_cells = {size}\n\
             refreshes = {others:?}\nmin_snr_db = 0.5"
        );
    }
    Config::from_toml(&text).unwrap().network
}

/// The grant fills the slot, and if it is called safe it meets the paper's own inequality.
fn check_grant(network: &Network, outcome: &SlotOutcome) {
    let cells = network.layout.cells;
    assert_eq!(outcome.sensors.iter().map(|row| row.cells).sum::<usize>(), cells);
    for (item, row) in outcome.sensors.iter().enumerate().filter(|_| outcome.status == Status::Safe)
    {
        let carriers = network
            .sensors
            .iter()
            .zip(&outcome.sensors)
            .filter(|(one, _)| one.carries.contains(&item));
        let refresh: f64 = carriers
            .map(|(one, link)| {
                link.service_lower * link.sent_cells.min(one.update_cells) as f64
                    / one.update_cells as f64
            })
            .sum();
        let next = 1.0 + (1.0 - refresh.min(1.0)) * row.planned_age;
        assert!(next + row.margin <= network.deadline_slots(item) as f64 + 1e-9, "{outcome:?}");
    }
}

/// An arrival error that keeps the slot's execution error within ε.
fn error_within_epsilon(network: &Network, random: &mut Xoshiro256PlusPlus) -> f64 {
    let most = (0.004 / network.layout.epsilon(1.0)).floor();
    [-most, 0.0, most][random.random_range(0..3)]
}

#[test]
fn a_certified_network_never_meets_an_empty_safe_set() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(4);
    let (mut certified, mut judged) = (0, 0);
    for seed in 0..300 {
        let network = random_network(&mut random);
        let Some(certificate) = Admission::for_run(&network).certificate else { continue };
        certified += 1;
        // From the waterfall's shoulder up, so that the bounds move over all that was certified.
        let levels: Vec<f64> =
            network.sensors.iter().map(|_| random.random_range(1.2..5.0)).collect();
        let link = |sensor: usize, slot: i64| Link {
            snr_db: levels[sensor] + 0.2 * (slot as f64 / 30.0).sin(),
            error_samples: error_within_epsilon(&network, &mut random),
            spoiled: 0,
        };
        let mut within_conditions = true;
        cell_air::run(&network, 300, seed, link, |outcome| {
            // Near a waterfall, the log shows the bound at the certified rate only if that was chosen.
            let mut bounds =
                outcome.sensors.iter().zip(&certificate.success).zip(&certificate.rates);
            within_conditions &= !outcome.perturbed
                && bounds
                    .all(|((row, least), rate)| row.service_lower >= *least && row.rate >= *rate);
            if within_conditions {
                judged += 1;
                assert_eq!(outcome.status, Status::Safe, "{network:?}\n{outcome:?}");
            }
        });
    }
    assert!(
        certified > 60 && judged > 10_000,
        "only {certified} networks and {judged} slots were judged"
    );
}

#[test]
fn safe_grants_are_safe_and_keep_the_theorem_on_any_channel() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(5);
    let mut seen = [0; 2];
    for seed in 0..200 {
        let network = random_network(&mut random);
        let mut levels = vec![12.0_f64; network.sensors.len()];
        let link = |sensor: usize, _| {
            let step = if random.random_bool(0.01) { 12.0 } else { 0.4 };
            levels[sensor] = (levels[sensor] + random.random_range(-step..step)).clamp(-8.0, 20.0);
            let stray = if random.random_bool(0.003) { 150.0 } else { 0.0 };
            Link {
                snr_db: levels[sensor],
                error_samples: error_within_epsilon(&network, &mut random) + stray,
                spoiled: 0,
            }
        };
        cell_air::run(&network, 200, seed, link, |outcome| {
            check_grant(&network, outcome);
            seen[usize::from(outcome.promised)] += 1;
            for (item, row) in outcome.sensors.iter().enumerate().filter(|_| outcome.promised) {
                assert!(row.model_age <= row.planned_age + 1e-9, "{outcome:?}");
                assert!(
                    row.model_age_after <= network.deadline_slots(item) as f64 + 1e-9,
                    "{outcome:?}"
                );
            }
        });
    }
    assert!(seen.iter().all(|slots| *slots > 5000), "{seen:?}");
}

/// Each sensor's measured misses, and its longest wait for a cell.
fn misses_and_waits(
    config: &str,
    slots: usize,
    snr_db: impl Fn(usize, i64) -> f64,
) -> (Vec<u64>, Vec<u64>) {
    let network = Config::from_toml(config).unwrap().network;
    let [mut misses, mut waits, mut last] = [(); 3].map(|()| vec![0; network.sensors.len()]);
    let link = |sensor, slot| Link::at(snr_db(sensor, slot));
    cell_air::run(&network, slots, 1, link, |outcome| {
        for (sensor, row) in outcome.sensors.iter().enumerate() {
            misses[sensor] += u64::from(row.missed);
            waits[sensor] = waits[sensor].max(outcome.slot - last[sensor]);
            last[sensor] = if row.cells > 0 { outcome.slot } else { last[sensor] };
        }
    });
    (misses, waits)
}

fn sensors_with(deadlines_ms: &[usize], keys: &str) -> String {
    let table = |(index, deadline)| {
        format!("[[sensor]]\nname = 's{index}'\ndeadline_ms = {deadline}\n{keys}\n")
    };
    deadlines_ms.iter().enumerate().map(table).collect()
}

#[test]
fn a_network_at_nine_tenths_of_its_capacity_misses_nothing() {
    let (misses, _) =
        misses_and_waits(&sensors_with(&[50, 60, 70, 90, 130, 170], ""), 3000, |_, _| 20.0);
    assert_eq!(misses, [0; 6]);
}

#[test]
fn an_overloaded_network_keeps_most_deadlines_and_starves_no_one() {
    let (misses, waits) =
        misses_and_waits(&sensors_with(&[40, 40, 50, 60, 90, 130], ""), 2000, |_, _| 20.0);
    assert!(misses.iter().filter(|misses| **misses < 20).count() >= 4, "{misses:?}");
    assert!(waits.iter().all(|wait| *wait < 30), "{waits:?}");
}

#[test]
fn a_link_too_weak_for_its_deadline_does_not_take_the_others_down() {
    let config = sensors_with(&[60, 90, 110, 130], "");
    let (misses, _) =
        misses_and_waits(&config, 3000, |sensor, _| if sensor == 0 { -0.2 } else { 20.0 });
    assert!(misses[0] > 1000 && misses[1..] == [0; 3], "{misses:?}");
}

#[test]
fn more_sensors_than_cells_take_turns() {
    for rules in ["", "[scheduler]\npolicy = 'static'\nshield = false\nguard = false\n"] {
        let config = format!(
            "[radio]\nsample_rate = 1e7\n{rules}{}",
            sensors_with(&[90; 80], "update_cells = 1")
        );
        let (misses, waits) = misses_and_waits(&config, 500, |_, _| 20.0);
        assert!(
            misses.iter().all(|misses| *misses == 0) && waits.iter().all(|wait| *wait <= 8),
            "{waits:?}"
        );
    }
}

#[test]
fn static_tdma_carries_its_remainders() {
    let deadlines = [90, 110, 130, 470];
    let config = format!(
        "[scheduler]\npolicy = 'static'\nshield = false\nguard = false\n{}",
        sensors_with(&deadlines, "")
    );
    let mut cells = [0.0; 4];
    let link = |_, _| Link::at(20.0);
    cell_air::run(&Config::from_toml(&config).unwrap().network, 1000, 1, link, |outcome| {
        cells.iter_mut().zip(&outcome.sensors).for_each(|(sum, row)| *sum += row.cells as f64);
    });
    let total: f64 = deadlines.iter().map(|deadline| 1.0 / *deadline as f64).sum();
    for (cells, deadline) in cells.iter().zip(deadlines) {
        assert!(
            (cells - 32_000.0 / deadline as f64 / total).abs() <= 1.0,
            "{cells} for {deadline}"
        );
    }
}

#[test]
fn the_guard_s_floors_do_not_throw_the_learner() {
    let mean_age_ms = |rules: &str| {
        let config = format!("[frame]\ncells = 1\n{rules}{}", sensors_with(&[50, 70, 90, 130], ""));
        let (mut sum_ms, link) = (0.0, |_, _| Link::at(20.0));
        cell_air::run(&Config::from_toml(&config).unwrap().network, 4000, 1, link, |outcome| {
            sum_ms += outcome.sensors.iter().map(|row| row.measured_age_ms).sum::<f64>();
        });
        sum_ms / 16_000.0
    };
    let fixed = mean_age_ms("[scheduler]\npolicy = 'static'\nshield = false\nguard = false\n");
    assert!(mean_age_ms("") < 1.03 * fixed, "{} against {fixed}", mean_age_ms(""));
}
