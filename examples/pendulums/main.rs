//! Six inverted pendulums, closed over the mock radio through the UDP ports: once under freshair and
//! once under static TDMA, on the same channel and in the same gusts. `docs/pendulums.md` has results.
//!
//! ```text
//! cargo run --release --example pendulums -- [SEED] [SECONDS] [CELLS]
//! ```

mod pendulum;
mod plot;
mod testbed;

use testbed::{Outcome, Scheme, Trial};

const PLOT: &str = "pendulums.svg";

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn main() -> Result<()> {
    let usage = |_| "the arguments are [SEED] [SECONDS] [CELLS], such as 1 30 1";
    let mut arguments = std::env::args().skip(1);
    let seed = arguments.next().map_or(Ok(1), |text| text.parse()).map_err(usage)?;
    let seconds = arguments.next().map_or(Ok(30), |text| text.parse()).map_err(usage)?;
    let cells = arguments.next().map_or(Ok(1), |text| text.parse()).map_err(usage)?;
    let trial = Trial { seed, seconds, cells };

    eprintln!("Balancing for {seconds} s on the real clock, with seed {seed}");
    // Both at once, so that a busy host troubles them alike.
    let outcomes = std::thread::scope(|scope| {
        let threads = [Scheme::Freshair, Scheme::StaticTdma]
            .map(|scheme| scope.spawn(move || testbed::run(scheme, trial)));
        let joined = threads.into_iter().map(|thread| thread.join().expect("a testbed panicked"));
        joined.collect::<Result<Vec<Outcome>>>()
    })?;

    println!("scheme       falls  RMS angle  deadline misses  weighted mean age  late slots");
    for outcome in &outcomes {
        println!(
            "{:<11}  {:>5}  {:>8.2}°  {:>15}  {:>14.1} ms  {:>10}",
            outcome.scheme.name(),
            outcome.falls(),
            outcome.rms_degrees(),
            outcome.summary.measured.misses,
            outcome.summary.measured.weighted_mean_age_ms,
            outcome.summary.timing.late_slots
        );
    }
    let is_delayed = |one: &Outcome| one.summary.timing.late_slots * 100 > one.summary.slots;
    if outcomes.iter().any(is_delayed) {
        println!(
            "Over 1% of the slots were late, so the host shaped these figures. Try an idle one."
        );
    }
    std::fs::write(PLOT, plot::svg(&outcomes))?;
    println!("Plot: {PLOT}");
    Ok(())
}
