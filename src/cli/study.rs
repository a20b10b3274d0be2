//! `freshair study`: the paper's experiments.

use std::path::PathBuf;

use clap::Args;

use super::output::{Outcome, print};
use crate::RunError;
use crate::study::{self, Study};

#[derive(Args)]
#[command(after_help = "Example:\n  freshair study safety --out studies")]
pub(super) struct StudyArgs {
    /// The experiment
    study: Study,
    /// How many seeds to average over
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// The folder for the CSV table and the SVG figure; earlier ones are replaced
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub(super) fn study(args: &StudyArgs) -> Outcome {
    let text = study::run(args.study, args.seeds, &args.out);
    print(&text.map_err(|error| RunError::Failed(error.to_string()))?)
}
