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
/// Sensors, networks, and the problems from each. One small network alone may have no binding deadline.
const SIZES: [(usize, usize, usize); 4] =
    [(4, 20, 1000), (16, 10, 1000), (64, 3, 900), (256, 1, 600)];

struct Answer {
    micros: f64,
    shares: Option<Vec<f64>>,
}

/// One solver's results over the networks of one size.
#[derive(Default)]
struct Tally {
    micros: Vec<f64>,
    /// Ours, on the same problems.
    our_micros: Vec<f64>,
    failed: usize,
    gap: f64,
    binding: usize,
    rescues: u64,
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
        (false, Load::Restless, "Diagonal service, full steps"),
        (true, Load::Restless, "Coupled service, full steps"),
        (false, Load::Binding, "Diagonal service, gentle steps, deadlines binding"),
        (true, Load::Binding, "Coupled service, gentle steps, deadlines binding"),
        (false, Load::Light, "Diagonal service, gentle steps, light load"),
        (true, Load::Light, "Coupled service, gentle steps, light load"),
        (
            false,
            Load::Emergency,
            "Diagonal emergency: find the set empty, then minimise the excess",
        ),
        (true, Load::Emergency, "Coupled emergency: every link weak"),
        (true, Load::DeadItem, "Coupled emergency: one item out of reach"),
    ];
    for (coupled, load, title) in parts {
        let emergency = load.is_emergency();
        let difference = if emergency { "excess gap" } else { "share gap" };
        println!(
            "\n{title}\n  N solver   {}  p50 ratio p99 ratio failed {difference}",
            Percentiles::HEADER
        );
        for (sensors, networks, slots) in SIZES {
            let slots = if emergency { slots / 3 } else { slots };
            let mut tallies: [Tally; 3] = Default::default();
            for network in 0..networks {
                let sequence = Sequence::record(sensors, coupled, load, slots, network)?;
                compare(&sequence, daqp.as_ref(), &mut tallies)?;
            }
            print(sensors, tallies);
        }
    }
    Ok(())
}

/// Adds one network to the tallies of the shield, DAQP and Clarabel.
fn compare(sequence: &Sequence, daqp: Option<&CPeer>, tallies: &mut [Tally; 3]) -> Outcome {
    let (mut our_passes, mut daqp_passes, mut rescues) = (Vec::new(), Vec::new(), 0);
    for _ in 0..PASSES {
        let mut shield = Shield::new(sequence.pattern.sensors(), Solver::Fast);
        our_passes.push(ours(sequence, &mut shield));
        rescues = shield.rescues();
        daqp_passes.extend(daqp.map(|driver| peers::daqp(driver, sequence)).transpose()?);
    }
    let ours = middle(our_passes);
    tallies[0].rescues += rescues;
    tallies[0].binding += binding(sequence, &ours);
    let clarabel = peers::clarabel(sequence, sequence.instances.len() / 10)?;
    for (tally, answers) in tallies.iter_mut().zip([&ours, &middle(daqp_passes), &clarabel]) {
        tally.micros.extend(answers.iter().map(|answer| answer.micros));
        tally.our_micros.extend(ours[..answers.len()].iter().map(|answer| answer.micros));
        tally.failed += answers.iter().filter(|answer| answer.shares.is_none()).count();
        tally.gap = tally.gap.max(largest_gap(sequence, &ours, answers));
    }
    Ok(())
}

fn print(sensors: usize, [ours, daqp, clarabel]: [Tally; 3]) {
    let Tally { micros, failed, binding, rescues, .. } = ours;
    let (binding, times) = (binding as f64 / micros.len() as f64, Percentiles::of(micros));
    println!(
        "{sensors:3} freshair {times} {:20} {failed:6}  ({binding:.1} deadlines bind, {rescues} rescues)",
        ""
    );
    for (name, Tally { micros, our_micros, failed, gap, .. }) in
        [("DAQP", daqp), ("Clarabel", clarabel)]
    {
        if !micros.is_empty() {
            let (times, our_times) = (Percentiles::of(micros), Percentiles::of(our_micros));
            let (p50, p99) = (times.p50 / our_times.p50, times.p99 / our_times.p99);
            println!("    {name:<8} {times}  {p50:9.1} {p99:9.1} {failed:6} {gap:9.0e}");
        }
    }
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

/// How many sensors end a slot at their deadline, or in an emergency at the largest excess, over
/// all the slots.
fn binding(sequence: &Sequence, answers: &[Answer]) -> usize {
    let count = |(instance, answer): (&Instance, &Answer)| {
        let excesses =
            || sequence.excesses(instance, answer.shares.as_deref().unwrap_or(&instance.proposal));
        let largest = excesses().fold(0.0, f64::max);
        excesses().filter(|excess| *excess > largest - 1e-7).count()
    };
    sequence.instances.iter().zip(answers).map(count).sum()
}
