//! The paper's table and its safety figure: every policy on the trap channel.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Serialize;

use super::channels::{Lure, SENSORS, TRAP_DEADLINES, WEIGHTS, draw_trap, excesses};
use super::{FORMAT, Findings, Ledger, Ratios, for_seeds, mean, spread};
use crate::plot::{Axis, Figure, Mark, Panel, number};
use crate::scheduler::PolicyKind::{self, *};
use crate::scheduler::age::VIOLATION_TOLERANCE;
use crate::scheduler::{Options, Round, Scheduler, SchedulerError, Service, Uncertainty};

const SLOTS: usize = 1000;
const SLOTS_DRAWN: usize = 200;
/// A log axis has no zero, so smaller excesses are drawn here.
const FLOOR: f64 = 1e-3;

/// A policy, and whether it is shielded.
type Case = (PolicyKind, bool);

const POLICIES: [PolicyKind; 8] =
    [Oco, VirtualQueue, MaxDeficit, RoundRobin, MaxWeight, Whittle, BestSafe, Static];

/// The paper's table: miss rate, excess, cumulative violation and cost.
const PAPER: [(Case, [f64; 4]); 5] = [
    ((Oco, false), [0.413, 4.70, 469.1, 20_703.0]),
    ((Oco, true), [0.0, 1.3e-15, 2.3e-14, 20_075.0]),
    ((VirtualQueue, false), [0.0165, 1.26, 12.2, 7950.0]),
    ((MaxDeficit, false), [0.640, 11.8, 2358.0, 20_563.0]),
    ((RoundRobin, false), [0.636, 12.96, 2469.0, 20_674.0]),
];

/// Means over the seeds, except that `max_excess` is the greatest of any seed.
#[derive(Debug, Serialize)]
pub(super) struct Row {
    pub(super) policy: PolicyKind,
    pub(super) shield: bool,
    pub(super) miss_rate: f64,
    pub(super) max_excess: f64,
    cumulative_violation: f64,
    pub(super) cost: f64,
    mean_max_excess: f64,
    pub(super) ratio: f64,
    pub(super) deadline_ratio_bound: f64,
    paper_miss_rate: Option<f64>,
    paper_max_excess: Option<f64>,
    paper_cumulative_violation: Option<f64>,
    pub(super) paper_cost: Option<f64>,
    seeds: u64,
    format: u32,
}

/// One run. Each list has an entry for each slot's end.
struct Trial {
    first_ages: Vec<f64>,
    max_excess: Vec<f64>,
    violation: Vec<f64>,
    miss_rate: f64,
    ratios: Ratios,
}

fn trial(&(policy, shield): &Case, seed: u64) -> Result<Trial, SchedulerError> {
    let options = Options { policy, shield, horizon: Some(SLOTS as u64), ..Options::default() };
    let mut ledger = Ledger::new(Scheduler::new(&TRAP_DEADLINES, &WEIGHTS, options)?);
    let (mut random, mut service) =
        (Xoshiro256PlusPlus::seed_from_u64(seed), Service::dense(SENSORS));
    let (mut first_ages, mut max_excess, mut violation) = (Vec::new(), Vec::new(), Vec::new());
    let mut misses = 0;
    for _ in 0..SLOTS {
        let lure = Lure(draw_trap(&mut service, &mut random));
        let ages = ledger.step(Round::new(Uncertainty::Nominal(&service), &lure))?.ages;
        let excesses = excesses(ages, &TRAP_DEADLINES);
        let worst = excesses.into_iter().fold(0.0, f64::max);
        misses += u32::from(worst > VIOLATION_TOLERANCE);
        first_ages.push(ages[0]);
        max_excess.push(worst.max(max_excess.last().copied().unwrap_or(0.0)));
        violation.push(excesses.iter().sum::<f64>() + violation.last().unwrap_or(&0.0));
    }
    let miss_rate = f64::from(misses) / SLOTS as f64;
    Ok(Trial { first_ages, max_excess, violation, miss_rate, ratios: ledger.ratios() })
}

pub(super) fn run(seeds: u64) -> Result<Findings<Row>, SchedulerError> {
    let cases: Vec<Case> =
        POLICIES.iter().flat_map(|&kind| [(kind, false), (kind, true)]).collect();
    let trials = for_seeds(&cases, seeds, trial)?;
    let row = |(&case, trials): (&Case, &Vec<Trial>)| {
        let paper = PAPER.iter().find(|row| row.0 == case).map(|row| row.1);
        let excess = spread(0.0, trials, |trial| trial.max_excess[SLOTS - 1]);
        Row {
            policy: case.0,
            shield: case.1,
            miss_rate: mean(trials, |trial| trial.miss_rate),
            max_excess: excess.high,
            cumulative_violation: mean(trials, |trial| trial.violation[SLOTS - 1]),
            cost: mean(trials, |trial| trial.ratios.cost),
            mean_max_excess: excess.y,
            ratio: mean(trials, |trial| trial.ratios.value),
            deadline_ratio_bound: trials[0].ratios.deadline_bound,
            paper_miss_rate: paper.map(|paper| paper[0]),
            paper_max_excess: paper.map(|paper| paper[1]),
            paper_cumulative_violation: paper.map(|paper| paper[2]),
            paper_cost: paper.map(|paper| paper[3]),
            seeds,
            format: FORMAT,
        }
    };
    let rows: Vec<Row> = cases.iter().zip(&trials).map(row).collect();
    Ok(Findings { text: text(&rows, seeds), figure: figure(&cases, &trials, seeds), rows })
}

fn text(rows: &[Row], seeds: u64) -> String {
    let mut text = format!(
        "Trap channel, {SLOTS} slots, means of {seeds} seeds. The paper's figures are in brackets.\n\n\
         policy         shield  {:<14} {:<19} {:<21} {:<14} ratio\n",
        "miss %", "peak excess", "total violation", "cost"
    );
    for row in rows {
        let beside = |ours: f64, paper: Option<f64>, show: fn(f64) -> String| {
            show(ours) + &paper.map_or(String::new(), |paper| format!(" ({})", show(paper)))
        };
        text += &format!(
            "{:<14} {:<7} {:<14} {:<19} {:<21} {:<14} {:.2}\n",
            row.policy.name(),
            if row.shield { "on" } else { "off" },
            beside(row.miss_rate, row.paper_miss_rate, |rate| number(100.0 * rate)),
            beside(row.mean_max_excess, row.paper_max_excess, number),
            beside(row.cumulative_violation, row.paper_cumulative_violation, number),
            beside(row.cost, row.paper_cost, |cost| format!("{cost:.0}")),
            row.ratio,
        );
    }
    text + &format!(
        "\nThe ratio is the cost over a lower bound on the offline optimum. Without a miss it is at most {}.\n",
        rows[0].deadline_ratio_bound
    )
}

fn figure(cases: &[Case], trials: &[Vec<Trial>], seeds: u64) -> Figure {
    let drawn = [
        ((Oco, false), "OGD, no shield"),
        ((Oco, true), "the paper's"),
        ((VirtualQueue, false), "virtual queue"),
        ((MaxDeficit, false), "max-deficit"),
        ((RoundRobin, false), "round robin"),
        ((BestSafe, true), "best-safe"),
    ];
    let panel = |title, y| Panel::new(title, Axis::linear("slot"), y);
    let mut age =
        panel("(a) Age of the first sensor, seed 0", Axis::linear("slots").including(0.0));
    let mut excess = panel(
        "(b) Largest excess so far; both shielded policies lie at 0",
        Axis::log("slots (0 is drawn at 0.001)"),
    );
    let mut violation = panel("(c) Cumulative violation", Axis::log("slots (0 is drawn at 0.001)"));
    let names = drawn.iter().map(|case| case.1.to_owned()).collect();
    let mut misses =
        Panel::new("(d) Miss rate", Axis::categories("", names), Axis::linear("% of slots"));
    let (mut rates, mut paper) = (Vec::new(), Vec::new());
    for (index, (case, name)) in drawn.into_iter().enumerate() {
        let Some((_, trials)) = cases.iter().zip(trials).find(|pair| *pair.0 == case) else {
            continue;
        };
        let over = |slots: usize, value: &dyn Fn(usize) -> f64| {
            (0..slots).map(|slot| ((slot + 1) as f64, value(slot).max(FLOOR))).collect()
        };
        age.add(name, Mark::Line(over(SLOTS_DRAWN, &|slot| trials[0].first_ages[slot])));
        excess.add(name, Mark::Steps(over(SLOTS, &|slot| mean(trials, |t| t.max_excess[slot]))));
        violation.add(name, Mark::Line(over(SLOTS, &|slot| mean(trials, |t| t.violation[slot]))));
        rates.push(spread(index as f64, trials, |t| 100.0 * t.miss_rate));
        if let Some((_, [rate, ..])) = PAPER.iter().find(|row| row.0 == case) {
            paper.extend([-0.35, 0.35, f64::NAN].map(|side| (index as f64 + side, 100.0 * rate)));
        }
    }
    age.add("deadline", Mark::Rule(TRAP_DEADLINES[0]));

    misses.add("mean", Mark::Bars(rates.iter().map(|rate| (rate.x, rate.y)).collect()));
    misses.add("range of the seeds", Mark::Points(rates));
    misses.add("as published", Mark::Guide(paper));
    Figure {
        title: format!("Safety on the trap channel, {seeds} seeds"),
        columns: 2,
        panels: vec![age, excess, violation, misses],
    }
}
