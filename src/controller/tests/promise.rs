//! The theorem for the measured age, through the whole controller.

use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::cell_air::{self, Link};
use crate::Config;
use crate::controller::admission::Admission;
use crate::controller::promise::outage_slots;
use crate::frame::Network;
use crate::scheduler::{Policy, Situation};

/// Gives the slot to the sensor with the most time left, or now and then to any.
struct Hostile(Xoshiro256PlusPlus);

impl Policy for Hostile {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let room =
            |item: &usize| situation.measured_deadlines[*item] - situation.measured_ages[*item];
        let idlest = (0..proposal.len()).max_by(|a, b| room(a).total_cmp(&room(b))).unwrap();
        let any = self.0.random_range(0..proposal.len());
        proposal[if self.0.random_bool(0.1) { any } else { idlest }] = 1.0;
    }
}

fn hostile(seed: u64) -> Option<Box<dyn Policy>> {
    Some(Box::new(Hostile(Xoshiro256PlusPlus::seed_from_u64(seed))))
}

/// A network of random pipeline, sizes, outages, nodes, sampling, coupling and rules.
fn random_network(random: &mut Xoshiro256PlusPlus) -> Option<Network> {
    let (sensors, cells) = (random.random_range(1..6), [2, 8, 16, 32][random.random_range(0..4)]);
    let (coupled, shared_size) = (random.random_bool(0.3), random.random_range(1..=2 * cells));
    let mut text = format!(
        "[frame]\ncells = {cells}\nlead_ms = {}\ncompute_ms = {}\nrates = '{}'\n[scheduler]\nshield = {}\nfallback = '{}'\n",
        [1, 5, 15][random.random_range(0..3)],
        [1, 2, 20][random.random_range(0..3)],
        ["fixed", "adaptive"][random.random_range(0..2)],
        random.random_bool(0.7),
        ["isolate", "minimax"][random.random_range(0..2)],
    );
    for sensor in 0..sensors {
        let others: Vec<String> = (0..sensors)
            .filter(|_| coupled && random.random_bool(0.5))
            .map(|other| format!("s{other}"))
            .collect();
        let _ = writeln!(
            text,
            "[[sensor]]\nname = 's{sensor}'\ndeadline_ms = {}\nupdate_cells = {}\nrefreshes = {others:?}\n\
             remote = {}\nsample_period_ms = {}\noutage_ms = {}\nmin_snr_db = {}",
            random.random_range(60..350),
            if coupled { shared_size } else { random.random_range(1..=2 * cells) },
            random.random_bool(0.5),
            [0, 0, 0, 7, 45][random.random_range(0..5)],
            [0, 5, 20, 50][random.random_range(0..4)],
            random.random_range(6..24),
        );
    }
    Some(Config::from_toml(&text).ok()?.network)
}

/// Each link jumps about above its certified SNR, and has the longest outages that it is certified
/// for, whole or partial, as often as it is certified for.
#[test]
fn no_policy_makes_a_link_miss_that_keeps_its_terms() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(11);
    let (mut judged, mut outages) = (0, 0);
    for seed in 0..700 {
        let Some(network) = random_network(&mut random) else { continue };
        let admission = Admission::for_run(&network);
        if (0..network.sensors.len()).any(|item| admission.keeper(item).is_none()) {
            continue;
        }
        judged += 1;
        // Each link's next outage, and its level.
        let mut next: Vec<(i64, f64)> = (network.sensors.iter())
            .map(|sensor| (random.random_range(0..30), sensor.min_snr_db))
            .collect();
        let link = |link: usize, slot: i64| {
            let (sensor, (start, level)) = (&network.sensors[link], &mut next[link]);
            if random.random_bool(0.05) {
                *level = sensor.min_snr_db
                    + [0.0, random.random_range(0.0..15.0)][random.random_range(0..2)];
            }
            let Some(terms) = admission.terms[link].as_ref().filter(|one| one.outage_slots > 0)
            else {
                return Link::at(*level);
            };
            let unheard = outage_slots(&network, link, 1e-6) - 2;
            let end = *start + (terms.outage_slots - unheard) as i64;
            if slot == end {
                let round = sensor.update_cells.div_ceil(terms.cells);
                let clear = unheard + network.pipeline.feedback_delay() - 1 + round;
                (*start, outages) = (end + clear as i64 + random.random_range(0..3), outages + 1);
            }
            match (*start..end).contains(&slot) {
                true if seed % 2 == 0 => Link::at(-50.0),
                true => Link { spoiled: random.random(), ..Link::at(*level) },
                false => Link::at(*level),
            }
        };
        cell_air::run_with(&network, hostile(seed), 250, seed, link, |outcome| {
            let kept = outcome.sensors.iter().all(|row| row.covered && !row.missed);
            assert!(kept, "seed {seed}: {:?}\n{:?}\n{outcome:?}", network.sensors, admission.terms);
        });
    }
    assert!(judged > 200 && outages > 3000, "{judged} networks and {outages} outages");
}

/// The first sensor's misses and uncovered slots when the cells in `spoiled(slot)` are lost.
fn first_sensor(network: &Network, slots: usize, spoiled: impl Fn(i64) -> u64) -> (usize, usize) {
    let link =
        |link, slot| Link { spoiled: if link == 0 { spoiled(slot) } else { 0 }, ..Link::at(20.0) };
    let (mut misses, mut uncovered) = (0, 0);
    cell_air::run_with(network, hostile(0), slots, 0, link, |outcome| {
        let row = &outcome.sensors[0];
        assert!(!(row.missed && row.covered));
        (misses, uncovered) =
            (misses + usize::from(row.missed), uncovered + usize::from(!row.covered));
    });
    (misses, uncovered)
}

/// Two links fill the slot with their terms, so nothing but the theorem can save the first.
#[test]
fn every_loss_within_an_outage_is_ridden_out_on_every_small_network() {
    let (mut networks, mut longer_misses) = (0, 0);
    for (size, pace) in [(1, 1), (2, 1), (3, 1), (2, 2), (3, 2), (4, 2)] {
        for (remote, rate) in [(false, 1.0), (true, 1.0), (true, 1.5)] {
            let (delay, spoilt) = if remote { (3, 3) } else { (2, 2) };
            let (round, places) =
                (usize::div_ceil(size, pace), (pace as f64 / rate).ceil() as usize);
            let text = format!(
                "[frame]\ncells = {}\n[[sensor]]\nname = 'a'\ndeadline_ms = {}\nupdate_cells = {size}\n\
                 outage_ms = 10\nremote = {remote}\nrate = {rate}\n\
                 [[sensor]]\nname = 'b'\ndeadline_ms = 20\nupdate_cells = 1",
                places + 1,
                10 * (1 + round + spoilt + delay - 1),
            );
            let network = Config::from_toml(&text).unwrap().network;
            let terms = Admission::for_run(&network).terms[0].clone().unwrap();
            assert_eq!((terms.places, terms.outage_slots), (places, spoilt));
            networks += 1;
            let width = terms.cells;
            for start in 0..=round as i64 + 1 {
                for losses in 0..1_u64 << (width * spoilt) {
                    let spoiled = |slot: i64| match usize::try_from(slot - start) {
                        Ok(into) if into < spoilt => losses >> (into * width) & ((1 << width) - 1),
                        _ => 0,
                    };
                    assert_eq!(
                        first_sensor(&network, 25, spoiled),
                        (0, 0),
                        "{text}\n{start} {losses:b}"
                    );
                }
                let longer = |slot: i64| {
                    if (start..=start + spoilt as i64 + 1).contains(&slot) { !0 } else { 0 }
                };
                longer_misses += usize::from(first_sensor(&network, 25, longer).0 > 0);
            }
        }
    }
    assert!(longer_misses >= networks, "longer outages cost only {longer_misses} misses");
}

#[test]
fn a_link_that_was_out_for_too_long_is_given_up_and_then_covered_again() {
    let text = "sensor = [{ name = 'a', deadline_ms = 200, outage_ms = 50 }, { name = 'b', deadline_ms = 50 }]";
    let network = Config::from_toml(text).unwrap().network;
    let link =
        |link, slot| Link::at(if link == 0 && (50..150).contains(&slot) { -50.0 } else { 20.0 });
    cell_air::run(&network, 200, 0, link, |outcome| {
        let (a, b) = (&outcome.sensors[0], &outcome.sensors[1]);
        assert!(b.covered && !b.missed);
        match outcome.slot {
            ..55 | 170.. => assert!(a.covered, "{outcome:?}"),
            80..150 => assert!(!a.covered && a.cells <= 1, "{outcome:?}"),
            _ => {}
        }
    });
}
