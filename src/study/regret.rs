//! The paper's regret figure, with dynamic regret and the competitive ratios of the same runs.

use std::f64::consts::SQRT_2;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Serialize;

use super::channels::{SENSORS, TRAP_DEADLINES, WEIGHTS, draw_trap};
use super::{FORMAT, Findings, Ledger, Ratios, Regret, for_seeds, mean, spread};
use crate::plot::{Axis, Figure, Interval, Mark, Panel};
use crate::scheduler::{
    Canonical, Linear, Options, Round, Scheduler, SchedulerError, Service, Uncertainty,
};

const HORIZONS: [u64; 7] = [200, 500, 1000, 2000, 5000, 10_000, 20_000];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Regime {
    /// Deadlines too far off to bind, and linear losses of random signs.
    Inactive,
    /// The trap channel, with the canonical loss and its true gradient.
    Active,
}

impl Regime {
    fn name(self) -> &'static str {
        match self {
            Self::Inactive => "inactive",
            Self::Active => "active",
        }
    }

    /// G: the length of a vector of signs, or the paper's √N·Σ w·D.
    fn gradient_bound(self) -> f64 {
        let entry = if self == Self::Active { TRAP_DEADLINES.iter().sum() } else { 1.0 };
        (SENSORS as f64).sqrt() * entry
    }

    fn paper_slope(self) -> f64 {
        if self == Self::Active { 0.324 } else { 0.484 }
    }

    /// Regret over R·G·√T, where the paper's text gives it.
    fn paper_normalised(self, horizon: u64) -> Option<f64> {
        match (self, horizon) {
            (Self::Inactive, _) => Some(0.40),
            (Self::Active, 200) => Some(0.36),
            (Self::Active, 20_000) => Some(0.15),
            (Self::Active, _) => None,
        }
    }
}

/// Means over the seeds. A figure is empty if some seed had no safe comparator for it.
#[derive(Debug, Serialize)]
pub(super) struct Row {
    pub(super) regime: Regime,
    horizon: u64,
    pub(super) regret: Option<f64>,
    /// R·G·√T, which the paper draws. Its runs use the anytime step, for which it proves `anytime_bound`.
    pub(super) bound: f64,
    regret_min: Option<f64>,
    pub(super) regret_max: Option<f64>,
    anytime_bound: Option<f64>,
    normalised: Option<f64>,
    pub(super) slope: Option<f64>,
    pub(super) dynamic_regret: Option<f64>,
    path_length: Option<f64>,
    pub(super) dynamic_bound: Option<f64>,
    pub(super) ratio: Option<f64>,
    pub(super) deadline_ratio_bound: Option<f64>,
    pub(super) trace_ratio_bound: Option<f64>,
    paper_normalised: Option<f64>,
    paper_slope: f64,
    seeds: u64,
    format: u32,
}

struct Trial {
    fixed: Option<Regret>,
    dynamic: Option<Regret>,
    /// Only the canonical loss has them.
    ratios: Option<Ratios>,
}

fn trial(&(regime, horizon): &(Regime, u64), seed: u64) -> Result<Trial, SchedulerError> {
    let active = regime == Regime::Active;
    let deadlines = if active { TRAP_DEADLINES } else { [horizon as f64 + 10.0; SENSORS] };
    let options = Options { gradient_bound: Some(regime.gradient_bound()), ..Options::default() };
    let mut ledger = Ledger::new(Scheduler::new(&deadlines, &WEIGHTS, options)?);
    // Each horizon has its own draws, so that the points of the fitted slope are independent.
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed ^ (horizon << 32));
    let mut service =
        if active { Service::dense(SENSORS) } else { Service::diagonal(&[1.0; SENSORS]) };
    for _ in 0..horizon {
        if active {
            draw_trap(&mut service, &mut random);
            ledger.step(Round::new(Uncertainty::Nominal(&service), &Canonical))?;
        } else {
            let signs = [(); SENSORS].map(|()| if random.random() { 1.0 } else { -1.0 });
            ledger.step(Round::new(Uncertainty::Nominal(&service), &Linear(&signs)))?;
        }
    }
    let ratios = active.then(|| ledger.ratios());
    Ok(Trial { fixed: ledger.static_regret(), dynamic: ledger.dynamic_regret(), ratios })
}

pub(super) fn run(seeds: u64) -> Result<Findings<Row>, SchedulerError> {
    let cases =
        [Regime::Inactive, Regime::Active].map(|regime| HORIZONS.map(|slots| (regime, slots)));
    let trials = for_seeds(cases.as_flattened(), seeds, trial)?;
    let row = |(&(regime, horizon), trials): (&(Regime, u64), &Vec<Trial>)| {
        let over_seeds = |value: fn(&Trial) -> Option<f64>| {
            let values: Vec<f64> = trials.iter().map(value).collect::<Option<_>>()?;
            Some(spread(0.0, &values, |value| *value))
        };
        let average = |value| over_seeds(value).map(|values| values.y);
        let regret = over_seeds(|trial| Some(trial.fixed?.value));
        let bound = SQRT_2 * regime.gradient_bound() * (horizon as f64).sqrt();
        Row {
            regime,
            horizon,
            regret: regret.map(|regret| regret.y),
            bound,
            regret_min: regret.map(|regret| regret.low),
            regret_max: regret.map(|regret| regret.high),
            anytime_bound: average(|trial| Some(trial.fixed?.bound)),
            normalised: regret.map(|regret| regret.y / bound),
            slope: None,
            dynamic_regret: average(|trial| Some(trial.dynamic?.value)),
            path_length: average(|trial| Some(trial.dynamic?.path_length)),
            dynamic_bound: average(|trial| Some(trial.dynamic?.bound)),
            ratio: average(|trial| Some(trial.ratios?.value)),
            deadline_ratio_bound: average(|trial| Some(trial.ratios?.deadline_bound)),
            trace_ratio_bound: average(|trial| trial.ratios?.trace_bound),
            paper_normalised: regime.paper_normalised(horizon),
            paper_slope: regime.paper_slope(),
            seeds,
            format: FORMAT,
        }
    };
    let mut rows: Vec<Row> = cases.as_flattened().iter().zip(&trials).map(row).collect();
    for regime in rows.chunks_mut(HORIZONS.len()) {
        let slope =
            log_log_slope(regime.iter().filter_map(|row| Some((row.horizon as f64, row.regret?))));
        regime.iter_mut().for_each(|row| row.slope = slope);
    }
    Ok(Findings { text: text(&rows, seeds), figure: figure(&rows, seeds), rows })
}

/// The least-squares slope through the points that are positive.
pub(super) fn log_log_slope(points: impl Iterator<Item = (f64, f64)>) -> Option<f64> {
    let logs: Vec<_> =
        points.filter(|point| point.1 > 0.0).map(|(x, y)| (x.ln(), y.ln())).collect();
    let (x, y) = (mean(&logs, |log| log.0), mean(&logs, |log| log.1));
    (logs.len() > 1).then(|| {
        mean(&logs, |log| (log.0 - x) * (log.1 - y)) / mean(&logs, |log| (log.0 - x).powi(2))
    })
}

fn show(value: Option<f64>, decimals: usize) -> String {
    value.map_or("-".into(), |value| format!("{value:.decimals$}"))
}

fn text(rows: &[Row], seeds: u64) -> String {
    let mut text =
        format!("The paper's algorithm with the anytime step, means of {seeds} seeds.\n");
    for rows in rows.chunks(HORIZONS.len()) {
        let Row { regime, slope, paper_slope, .. } = rows[0];
        text += &format!(
            "\n{} safe set: log-log slope {} (paper: {paper_slope})\n\
             \x20     |        static regret         |        dynamic regret       |    competitive ratio\n\
             \x20   T | regret   RG√T  share (paper) |  regret    path       bound | ratio  by deadline  by trace\n",
            regime.name(),
            show(slope, 3)
        );
        for row in rows {
            text += &format!(
                "{:5} | {:>6} {:6.0} {:>6} {:>7} | {:>7} {:>7} {:>11} | {:>5} {:>12} {:>9}{}\n",
                row.horizon,
                show(row.regret, 1),
                row.bound,
                show(row.normalised, 3),
                show(row.paper_normalised, 2),
                show(row.dynamic_regret, 0),
                show(row.path_length, 0),
                show(row.dynamic_bound, 0),
                show(row.ratio, 2),
                show(row.deadline_ratio_bound, 2),
                show(row.trace_ratio_bound, 2),
                if row.regret.is_none() { "  no static safe action" } else { "" },
            );
        }
    }
    text + "\nStatic regret is against the best action that is safe in every slot, and is proven to be at most\n\
            1.5 RG√T. Dynamic regret is against each slot's best safe action. The ratio is the cost over a\n\
            lower bound on the offline optimum, and is followed by its two bounds.\n"
}

fn figure(rows: &[Row], seeds: u64) -> Figure {
    let horizon = || Axis::log("horizon T, slots");
    let mut regret = Panel::new(
        "(a) Static regret (mean, range) and its RG√T (dashed)",
        horizon(),
        Axis::log("regret"),
    );
    let share = Axis::linear("regret / RG√T").including(0.0).including(1.1);
    let mut normalised = Panel::new("(b) As a share of RG√T", horizon(), share);
    for rows in rows.chunks(HORIZONS.len()) {
        let Row { regime, slope, paper_slope, .. } = rows[0];
        let name = format!("{}: slope {} (paper: {paper_slope})", regime.name(), show(slope, 3));
        let intervals = |unit: fn(&Row) -> f64| -> Vec<Interval> {
            let interval = |row: &Row| {
                let (y, low, high) = (row.regret?, row.regret_min?, row.regret_max?);
                let (x, unit) = (row.horizon as f64, unit(row));
                Some(Interval { x, y: y / unit, low: low / unit, high: high / unit })
            };
            rows.iter().filter_map(interval).collect()
        };
        let line = |points: &[Interval]| Mark::Line(points.iter().map(|at| (at.x, at.y)).collect());
        let (values, shares) = (intervals(|_| 1.0), intervals(|row| row.bound));
        regret.add(&name, line(&values)).add(&name, Mark::Points(values));
        let band = Mark::Band(shares.iter().map(|at| (at.x, at.low, at.high)).collect());
        normalised.add(&name, band).add(&name, line(&shares));
        let bounds = rows.iter().map(|row| (row.horizon as f64, row.bound)).collect();
        regret.add(&name, Mark::Guide(bounds));
    }
    normalised.add("RG√T", Mark::Rule(1.0));
    Figure {
        title: format!("Regret against the horizon, {seeds} seeds"),
        columns: 2,
        panels: vec![regret, normalised],
    }
}
