//! Six inverted pendulums, each on a node of its own, closed over the mock radio in both directions.
//! They run under three schemes in turn, on the same channels and in the same gusts.
//! `docs/pendulums.md` has results.
//!
//! ```text
//! cargo run --release --example pendulums -- [SEED] [SECONDS] [PLACES]
//! ```

mod pendulum;
mod plot;
mod testbed;

use testbed::{Outcome, Scheme, Trial};

const PLOT: &str = "pendulums.svg";

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn main() -> Result<()> {
    let usage = |_| "the arguments are [SEED] [SECONDS] [PLACES], such as 1 20 8";
    let mut arguments = std::env::args().skip(1);
    let seed = arguments.next().map_or(Ok(1), |text| text.parse()).map_err(usage)?;
    let seconds = arguments.next().map_or(Ok(20), |text| text.parse()).map_err(usage)?;
    let places = arguments.next().map_or(Ok(8), |text| text.parse()).map_err(usage)?;
    let trial = Trial { seed, seconds, places };

    eprintln!("Balancing for {seconds} s under each scheme, on the real clock, with seed {seed}");
    let outcomes = Scheme::ALL.into_iter().map(|scheme| testbed::run(scheme, trial));
    let outcomes = outcomes.collect::<Result<Vec<Outcome>>>()?;

    println!("scheme            falls  RMS angle  deadline misses  weighted mean age  late slots");
    for outcome in &outcomes {
        println!(
            "{:<16}  {:>5}  {:>8.2}°  {:>15}  {:>14.1} ms  {:>10}",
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
