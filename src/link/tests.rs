use freshair_radio::phy::Rate;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Evidence, Forecast, JitterBound, Ladder, Link, LossCurve, Outlook, PilotPower};

const DELAY: usize = 3;
const CELLS: usize = 4;

/// What was said of a slot, and what came of it.
struct Slot {
    forecast: Forecast,
    outlook: Outlook,
    snr_db: Option<f64>,
    delivered: usize,
}

/// Plays `slots` slots at `rate`. `truth` gives a slot's amplitude, if its burst comes, and the share
/// of the cells that the modem would deliver which are let through.
fn play(
    slots: usize,
    rate: Rate,
    mut truth: impl FnMut(usize, &mut Xoshiro256PlusPlus) -> Option<(f64, f64)>,
) -> (Link, Vec<Slot>) {
    let (ladder, mut link) = (Ladder::of_modem(25), Link::new(DELAY, 0.01, Rate::BASE));
    let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
    let mut said = vec![(Forecast::NONE, Outlook::default()); DELAY];
    let mut played = Vec::new();
    for slot in 0..slots {
        let (forecast, outlook) = said[slot];
        let burst = truth(slot, &mut random);
        let success = burst
            .map_or(0.0, |(level, spared)| spared * ladder[rate].success(20.0 * level.log10()));
        let delivered = (0..CELLS).filter(|_| random.random_bool(success)).count();
        let pilot = burst.map(|(level, _)| PilotPower {
            signal: (level + 0.035 * random.sample::<f64, _>(StandardNormal)).powi(2),
            noise: 1.0,
            usable: [1.0; Rate::ALL.len()],
        });
        let snr_db =
            link.observe(Evidence { pilot, rate, sent: CELLS, delivered }, &forecast, &ladder);
        played.push(Slot { forecast, outlook, snr_db, delivered });
        let next = link.forecast(&ladder);
        said.push((next, link.outlook(&next, rate, &ladder)));
    }
    (link, played)
}

fn mean(slots: &[Slot], of: impl Fn(&Slot) -> f64) -> f64 {
    slots.iter().map(of).sum::<f64>() / slots.len() as f64
}

fn delivered_share(slots: &[Slot]) -> f64 {
    mean(slots, |slot| slot.delivered as f64 / CELLS as f64)
}

fn failed_share(slots: &[Slot]) -> f64 {
    mean(slots, |slot| {
        f64::from(slot.snr_db.is_some_and(|snr_db| snr_db < slot.forecast.snr_lower_db))
    })
}

#[test]
fn a_steady_link_is_bounded_just_under_its_snr() {
    let (_, slots) = play(3000, Rate::BASE, |_, _| Some((10.0, 1.0)));
    assert!(slots[100..].iter().all(|slot| slot.outlook.service_lower == 1.0));
    assert!((19.8..20.0).contains(&mean(&slots[100..], |slot| slot.forecast.snr_lower_db)));
    assert!(failed_share(&slots) < 0.012);
}

#[test]
fn lost_beacons_lower_the_service_and_leave_the_snr_alone() {
    let (_, slots) =
        play(4000, Rate::BASE, |_, random| random.random_bool(0.7).then_some((1.16, 1.0)));
    let slots = &slots[1000..];
    let delivered = delivered_share(slots);
    assert!((mean(slots, |slot| slot.forecast.erasure) - 0.3).abs() < 0.03);
    assert!((mean(slots, |slot| slot.outlook.service) - delivered).abs() < 0.04);
    assert!(
        (0.65 * delivered..delivered).contains(&mean(slots, |slot| slot.outlook.service_lower))
    );
    assert!(mean(slots, |slot| f64::from(slot.outlook.service < 0.2)) < 0.005);
    assert!(mean(slots, |slot| f64::from(slot.forecast.snr_lower_db > 0.0)) > 0.95);
}

#[test]
fn a_blocked_link_is_soon_out_and_is_back_with_its_first_pilot() {
    let (_, slots) =
        play(400, Rate::BASE, |slot, _| (!(200..300).contains(&slot)).then_some((10.0, 1.0)));
    assert!(
        slots[210..303]
            .iter()
            .all(|slot| slot.outlook.service < 0.2 && slot.outlook.service_lower == 0.0)
    );
    assert!(
        slots[303..]
            .iter()
            .all(|slot| slot.outlook.service > 0.95 && slot.forecast.snr_lower_db > 19.0)
    );
}

#[test]
fn a_link_that_cannot_be_forecast_is_bounded_by_its_distribution() {
    // Rayleigh fading at 10 dB, new in every slot.
    let (_, slots) = play(6000, Rate::BASE, |_, random| {
        Some(((-10.0 * random.random::<f64>().ln()).sqrt(), 1.0)).filter(|burst| burst.0 > 0.45)
    });
    let slots = &slots[500..];
    let delivered = delivered_share(slots);
    assert!((0.7 * delivered..delivered).contains(&mean(slots, |slot| slot.outlook.service_lower)));
    assert!(mean(slots, |slot| f64::from(slot.outlook.service_lower == 0.0)) < 0.02);
    assert!(failed_share(slots) < 0.012);
}

#[test]
fn a_slow_fade_is_seen_coming() {
    let level = |slot: usize| 3.0 + 2.7 * (slot as f64 / 15.0).sin();
    let (_, slots) = play(4000, Rate::BASE, |slot, _| Some((level(slot), 1.0)));
    let bounds = |range: std::ops::Range<f64>| {
        let chosen = slots
            .iter()
            .enumerate()
            .skip(500)
            .filter(move |(slot, _)| range.contains(&level(*slot)));
        chosen.map(|(_, slot)| slot.outlook.service_lower)
    };
    assert!(
        bounds(0.0..0.6).all(|bound| bound < 0.05) && bounds(3.5..9.0).all(|bound| bound > 0.99)
    );
    assert!(failed_share(&slots) < 0.012);
}

#[test]
fn cells_that_fail_behind_good_pilots_count_against_their_rate_and_faster_ones() {
    let ladder = Ladder::of_modem(25);
    let (link, slots) = play(300, Rate::ALL[6], |_, _| Some((30.0, 0.5)));
    assert!((0.15..0.5).contains(&mean(&slots[100..], |slot| slot.outlook.service_lower)));
    let success = |rate: Rate| link.success(&link.forecast(&ladder), rate, &ladder);
    assert!(success(Rate::ALL[5]) == 1.0 && success(Rate::HIGHEST) < 0.7);
}

#[test]
fn the_mean_over_a_spread_is_near_the_integral() {
    let curve = &Ladder::of_modem(25)[Rate::BASE];
    for (amplitude, spread) in [(1.0, 0.0), (1.2, 0.05), (1.5, 0.3), (3.0, 1.5), (0.5, 0.4)] {
        let steps = (-400..=400).map(|step| f64::from(step) / 100.0);
        let weighted =
            |z: f64| (-z * z / 2.0).exp() * curve.success_at_amplitude(amplitude + z * spread);
        let integral = steps.map(weighted).sum::<f64>() / 100.0 / std::f64::consts::TAU.sqrt();
        assert!(
            (curve.mean_success(amplitude, spread) - integral).abs() < 0.06,
            "{amplitude} {spread}"
        );
    }
}

#[test]
fn a_curve_never_rises_by_chance_and_an_error_floor_is_never_clean() {
    let counts = [(0.0, 100, 100), (1.0, 100, 10), (2.0, 100, 20), (3.0, 1000, 2), (9.0, 1000, 2)];
    let curve = LossCurve::fit(counts.into_iter());
    assert_eq!([-1.0, 1.0, 2.0, 50.0].map(|snr_db| curve.success(snr_db)), [0.0, 0.8, 0.8, 0.998]);
    assert!(!curve.is_clean_at(50.0));
}

#[test]
fn the_jitter_bound_rises_at_once_and_halves_in_700_slots() {
    let mut bound = JitterBound::starting_at(0.0);
    assert_eq!(bound.samples(), 1.0);
    bound.observe(40.0);
    assert_eq!(bound.samples(), 40.0);
    (0..700).for_each(|_| bound.observe(0.0));
    assert_eq!(bound.samples(), 20.0);
}
