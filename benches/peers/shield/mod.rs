//! The shield beside warm DAQP and Clarabel, on the same closed-loop problems.
//!
//! A time covers updating the solver's data and solving, less the timer's own median cost. The
//! shield and DAQP take turns over the whole sequence, and each problem counts with its middle time,
//! so that the tail shows hard problems and not the host's stalls. Clarabel runs once, on fewer.

mod instances;
mod peers;

use freshair::scheduler::{Projection, SafeSet, Shield, Solver, Uncertainty};

use crate::Outcome;
use crate::c_peer::CPeer;
use crate::timing::{Percentiles, timed};
use instances::{Instance, Load, Sequence};

const PASSES: usize = 3;
/// Sensors, and the problems in a sequence.
const SIZES: [(usize, usize); 4] = [(4, 20_000), (16, 10_000), (64, 2000), (256, 300)];

struct Answer {
    micros: f64,
    shares: Option<Vec<f64>>,
}

pub fn run() -> Outcome {
    let daqp = peers::build_daqp()
        .inspect_err(|error| println!("Skipping DAQP, which needs cc, tar and pip. {error}"))
        .ok();
    println!(
        "Times in µs, less {:.3} for the timer. Ratios are the peer's time over ours.",
        timer()
    );
    println!("Targets against DAQP: diagonal, 3 at p50; coupled, 1.5 at p50 and at p99.");
    let parts = [
        (false, Load::Binding, "Diagonal service, deadlines binding"),
        (true, Load::Binding, "Coupled service, deadlines binding"),
        (false, Load::Light, "Diagonal service, light load"),
        (true, Load::Light, "Coupled service, light load"),
        (
            false,
            Load::Emergency,
            "Diagonal emergency: find the set empty, then minimise the excess",
        ),
        (true, Load::Emergency, "Coupled emergency"),
    ];
    for (coupled, load, title) in parts {
        let emergency = load == Load::Emergency;
        let difference = if emergency { "excess gap" } else { "share gap" };
        println!(
            "\n{title}\n  N solver   {}  p50 ratio p99 ratio failed {difference}",
            Percentiles::HEADER
        );
        for (sensors, slots) in SIZES {
            let slots = if emergency { slots / 3 } else { slots };
            compare(&Sequence::record(sensors, coupled, load, slots)?, daqp.as_ref())?;
        }
    }
    Ok(())
}

fn compare(sequence: &Sequence, daqp: Option<&CPeer>) -> Outcome {
    let (mut our_passes, mut daqp_passes, mut rescues) = (Vec::new(), Vec::new(), 0);
    for _ in 0..PASSES {
        let mut shield = Shield::new(sequence.pattern.sensors(), Solver::Fast);
        our_passes.push(ours(sequence, &mut shield));
        rescues = shield.rescues();
        daqp_passes.extend(daqp.map(|driver| peers::daqp(driver, sequence)).transpose()?);
    }
    let (sensors, ours) = (sequence.pattern.sensors(), middle(our_passes));
    let (our_times, binding) = (times(&ours), mean_binding(sequence, &ours));
    println!(
        "{sensors:3} freshair {our_times} {:20} {:6}  ({binding:.1} deadlines bind, {rescues} rescues)",
        "",
        failed(&ours)
    );
    let clarabel = peers::clarabel(sequence, sequence.instances.len() / 5)?;
    for (name, theirs) in [("DAQP", middle(daqp_passes)), ("Clarabel", clarabel)] {
        if !theirs.is_empty() {
            let (times, our_times) = (times(&theirs), times(&ours[..theirs.len()]));
            let (p50, p99) = (times.p50 / our_times.p50, times.p99 / our_times.p99);
            let (failed, gap) = (failed(&theirs), largest_gap(sequence, &ours, &theirs));
            println!("    {name:<8} {times}  {p50:9.1} {p99:9.1} {failed:6} {gap:9.0e}");
        }
    }
    Ok(())
}

fn ours(sequence: &Sequence, shield: &mut Shield) -> Vec<Answer> {
    let mut service = sequence.pattern.clone();
    replay(&sequence.instances, |Instance { success, thresholds, proposal, ages }, shares| {
        service.fill(|_, link| success[link]);
        let Ok(set) = SafeSet::new(Uncertainty::Nominal(&service), thresholds) else {
            return false;
        };
        shield.project(&set, proposal, shares) == Projection::Solved
            || (sequence.emergency
                && shield.minimax(&set, ages, proposal, shares) == Projection::Solved)
    })
}

/// Times `solve` on each instance in turn.
fn replay(
    instances: &[Instance],
    mut solve: impl FnMut(&Instance, &mut [f64]) -> bool,
) -> Vec<Answer> {
    let (timer, mut shares) = (timer(), vec![0.0; instances[0].ages.len()]);
    let answer = |instance| {
        let (solved, micros) = timed(|| solve(instance, &mut shares));
        Answer { micros: micros - timer, shares: solved.then(|| shares.clone()) }
    };
    instances.iter().map(answer).collect()
}

fn timer() -> f64 {
    Percentiles::of((0..1001).map(|_| timed(|| ()).1).collect()).p50
}

fn middle(mut passes: Vec<Vec<Answer>>) -> Vec<Answer> {
    let mut answers = passes.pop().unwrap_or_default();
    for (index, answer) in answers.iter_mut().enumerate() {
        let times = passes.iter().map(|pass| pass[index].micros).chain([answer.micros]);
        answer.micros = Percentiles::of(times.collect()).p50;
    }
    answers
}

fn times(answers: &[Answer]) -> Percentiles {
    Percentiles::of(answers.iter().map(|answer| answer.micros).collect())
}

fn failed(answers: &[Answer]) -> usize {
    answers.iter().filter(|answer| answer.shares.is_none()).count()
}

/// How far a peer's answers are from ours: in any share, or in an emergency's largest excess.
fn largest_gap(sequence: &Sequence, ours: &[Answer], theirs: &[Answer]) -> f64 {
    let gap = |((instance, ours), theirs): ((&Instance, &Answer), &Answer)| {
        let (ours, theirs) = (ours.shares.as_ref()?, theirs.shares.as_ref()?);
        let excess = |shares| sequence.excesses(instance, shares).fold(0.0, f64::max);
        Some(match sequence.emergency {
            true => (excess(ours) - excess(theirs)).abs(),
            false => ours.iter().zip(theirs).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max),
        })
    };
    sequence.instances.iter().zip(ours).zip(theirs).filter_map(gap).fold(0.0, f64::max)
}

/// How many sensors end a slot at their deadline, or in an emergency at the largest excess.
fn mean_binding(sequence: &Sequence, answers: &[Answer]) -> f64 {
    let count = |(instance, answer): (&Instance, &Answer)| {
        let excesses =
            || sequence.excesses(instance, answer.shares.as_deref().unwrap_or(&instance.proposal));
        let largest = excesses().fold(0.0, f64::max);
        excesses().filter(|excess| *excess > largest - 1e-7).count()
    };
    sequence.instances.iter().zip(answers).map(count).sum::<usize>() as f64 / answers.len() as f64
}
