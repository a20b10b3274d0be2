//! The paper's margin figure: misses over a grid of margins ξ and execution errors ε.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Serialize;

use super::channels::{Lure, SENSORS, WEIGHTS, excesses};
use super::{FORMAT, Findings, for_seeds, mean};
use crate::plot::{Axis, Figure, Mark, Panel, number};
use crate::scheduler::age::VIOLATION_TOLERANCE;
use crate::scheduler::{
    Margin, Options, Round, Scheduler, SchedulerError, Service, Uncertainty, simplex,
};

const SLOTS: u32 = 400;
const DEADLINE: f64 = 10.0;
/// The last link's service. The others have none.
const SERVICE: f64 = 0.15;
/// L = A·‖C row‖ at its greatest, so a margin of this times ε is proven enough.
const SENSITIVITY: f64 = DEADLINE * SERVICE;
const MARGINS: [f64; 8] = [0.0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3];
const EPSILONS: [f64; 8] = [0.0, 0.005, 0.01, 0.02, 0.05, 0.08, 0.1, 0.2];
const PAPER_SENSITIVITY: f64 = 1.49;
/// The one miss rate above 0 that the paper's text gives, with its ξ and ε.
const PAPER_CELL: ((f64, f64), f64) = ((0.0, 0.005), 0.47);

/// Means over the seeds.
#[derive(Debug, Serialize)]
pub(super) struct Row {
    pub(super) margin: f64,
    pub(super) epsilon: f64,
    pub(super) miss_rate: f64,
    /// L, averaged over the slots and the sensors.
    pub(super) mean_sensitivity: f64,
    paper_miss_rate: Option<f64>,
    paper_mean_sensitivity: f64,
    seeds: u64,
    format: u32,
}

fn covered(margin: f64, epsilon: f64) -> bool {
    margin >= SENSITIVITY * epsilon - 1e-12
}

/// Returns the miss rate and the mean L.
fn trial(&(margin, epsilon): &(f64, f64), seed: u64) -> Result<(f64, f64), SchedulerError> {
    let deadlines = [DEADLINE; SENSORS];
    let mut scheduler = Scheduler::new(&deadlines, &WEIGHTS, Options::default())?;
    let mut service = Service::dense(SENSORS);
    service.fill(|_, link| if link == SENSORS - 1 { SERVICE } else { 0.0 });
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut execute = |shares: &mut [f64]| {
        let noise = [(); SENSORS].map(|()| random.sample::<f64, _>(StandardNormal));
        let length = noise.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
        shares.iter_mut().zip(noise).for_each(|(share, noise)| *share += epsilon * noise / length);
        simplex::project(shares);
    };
    let (mut misses, mut sensitivity) = (0, 0.0);
    for _ in 0..SLOTS {
        sensitivity += SERVICE * mean(scheduler.ages(), |age| *age);
        let round = Round::new(Uncertainty::Nominal(&service), &Lure(0));
        let step = scheduler.step(round.margin(Margin::Fixed(margin)).execution(&mut execute))?;
        let excesses = excesses(step.ages, &deadlines);
        misses += u32::from(excesses.iter().any(|excess| *excess > VIOLATION_TOLERANCE));
    }
    Ok((f64::from(misses) / f64::from(SLOTS), sensitivity / f64::from(SLOTS)))
}

pub(super) fn run(seeds: u64) -> Result<Findings<Row>, SchedulerError> {
    let cases = MARGINS.map(|margin| EPSILONS.map(|epsilon| (margin, epsilon)));
    let trials = for_seeds(cases.as_flattened(), seeds, trial)?;
    let row = |(&(margin, epsilon), trials): (&(f64, f64), &Vec<(f64, f64)>)| Row {
        margin,
        epsilon,
        miss_rate: mean(trials, |trial| trial.0),
        mean_sensitivity: mean(trials, |trial| trial.1),
        paper_miss_rate: match (margin, epsilon) == PAPER_CELL.0 {
            true => Some(PAPER_CELL.1),
            false => covered(margin, epsilon).then_some(0.0),
        },
        paper_mean_sensitivity: PAPER_SENSITIVITY,
        seeds,
        format: FORMAT,
    };
    let rows: Vec<Row> = cases.as_flattened().iter().zip(&trials).map(row).collect();
    Ok(Findings { text: text(&rows, seeds), figure: figure(&rows, seeds), rows })
}

fn text(rows: &[Row], seeds: u64) -> String {
    let mut text = format!(
        "Percent of {SLOTS} slots with a miss, means of {seeds} seeds. * marks ξ ≥ {SENSITIVITY} ε, where none may occur.\n\nξ \\ ε"
    );
    text.extend(EPSILONS.map(|epsilon| format!("{epsilon:>7} ")));
    for rows in rows.chunks(EPSILONS.len()) {
        text += &format!("\n{:<5}", rows[0].margin);
        for row in rows {
            let mark = if covered(row.margin, row.epsilon) { '*' } else { ' ' };
            text += &format!("{:>7}{mark}", number(100.0 * row.miss_rate));
        }
    }
    let ((margin, epsilon), rate) = PAPER_CELL;
    text + &format!(
        "\n\nThe paper has {}% at ξ = {margin}, ε = {epsilon}. The mean L is {:.2} (paper: {PAPER_SENSITIVITY}).\n",
        number(100.0 * rate),
        mean(rows, |row| row.mean_sensitivity),
    )
}

fn figure(rows: &[Row], seeds: u64) -> Figure {
    let percent =
        |margin: usize, epsilon: usize| 100.0 * rows[margin * EPSILONS.len() + epsilon].miss_rate;
    let (margins, epsilons) = (0..MARGINS.len(), 0..EPSILONS.len());
    let mut map = Panel::new(
        "(a) Misses, % of slots, rounded up",
        Axis::categories("margin ξ", MARGINS.map(number).to_vec()),
        Axis::categories("execution error ε", EPSILONS.map(number).to_vec()),
    );
    let cells = epsilons.clone().map(|y| margins.clone().map(|x| percent(x, y).ceil()).collect());
    let edge = MARGINS.iter().enumerate().flat_map(|(x, &margin)| {
        let y = EPSILONS.iter().filter(|&&epsilon| covered(margin, epsilon)).count() as f64 - 0.5;
        [(x as f64 - 0.5, y), (x as f64 + 0.5, y)]
    });
    map.add("%", Mark::Heat(cells.collect()));
    map.add(format!("below: ξ ≥ {SENSITIVITY} ε"), Mark::Line(edge.collect()));

    let slices = |title, x| Panel::new(title, Axis::linear(x), Axis::linear("% of slots"));
    let mut by_margin = slices("(b) Against the margin", "margin ξ");
    for y in [1, 3, 4, 6, 7] {
        let line = margins.clone().map(|x| (MARGINS[x], percent(x, y))).collect();
        by_margin.add(format!("ε = {}", EPSILONS[y]), Mark::Line(line));
    }
    let mut by_error = slices("(c) Against the error", "execution error ε");
    for x in [0, 2, 3, 4, 7] {
        let line = epsilons.clone().map(|y| (EPSILONS[y], percent(x, y))).collect();
        by_error.add(format!("ξ = {}", MARGINS[x]), Mark::Line(line));
    }
    Figure {
        title: format!("The margin against execution error, {seeds} seeds"),
        columns: 3,
        panels: vec![map, by_margin, by_error],
    }
}
