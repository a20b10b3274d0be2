//! The commands, and the flags that several of them share.

use std::path::Path;

use clap::{Args, Parser, Subcommand, ValueEnum};

use super::{air, audit, calibrate, check, devices, init, node, replay, run};
use crate::config::{Config, ConfigError};

const EXAMPLES: &str = "\
Examples:
  freshair run                          five seconds of a built-in mock cell
  freshair init cell.toml               write a commented config
  freshair check cell.toml              can it keep its deadlines?
  freshair run cell.toml --clock virtual --slots 20000 --out runs/first
  freshair report runs/first --out first.html

Exit status: 0 done (missed deadlines are results), 1 failed while running, 2 bad input,
3 a negative verdict of check or audit.";

/// Keeps deadlines on the age of sensor data over one shared radio uplink
#[derive(Parser)]
#[command(name = "freshair", version, after_help = EXAMPLES)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub(super) command: Command,
    /// Log more, the drivers' debug messages too
    #[arg(short, long, global = true)]
    pub(super) verbose: bool,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Run the controller, and write a run folder
    Run(run::RunArgs),
    /// Validate a config; print its frame layout, timing budget and admission verdict
    Check(check::CheckArgs),
    /// Write a commented config to start from
    Init(init::InitArgs),
    /// List radios, and what each can do of what freshair needs
    Devices(devices::DevicesArgs),
    /// Measure a radio: loopback delay, jitter, lead, levels and cell-loss curve
    Calibrate(calibrate::CalibrateArgs),
    /// Run one remote sensor on its own radio
    Node(node::NodeArgs),
    /// Host the mock air for a controller and nodes in separate processes
    Air(air::AirArgs),
    /// Run one of the paper's experiments, and write its table and figure
    Study(super::study::StudyArgs),
    /// Run a grid of settings on the virtual clock, and write tables and figures
    Sweep(super::sweep::SweepArgs),
    /// Write one HTML page on a run, or comparing several
    Report(super::report::ReportArgs),
    /// Recompute a run's safe sets, ages and counts from its folder
    Audit(audit::AuditArgs),
    /// Run the receiver over a SigMF recording
    Replay(replay::ReplayArgs),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(freshair completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Changes to a config.
#[derive(Args)]
pub(super) struct Overrides {
    /// Change a config key, such as scheduler.guard=false or sensor.arm.channel.snr_db=4
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub(super) assignments: Vec<String>,
}

impl Overrides {
    pub(super) fn load(&self, path: &Path) -> Result<Config, ConfigError> {
        Config::load_with(Some(path), &self.assignments)
    }
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub(super) enum ClockArg {
    /// The radio's own time
    #[default]
    Real,
    /// The mock's time, as fast as the host can go
    Virtual,
}

impl From<ClockArg> for crate::Clock {
    fn from(clock: ClockArg) -> Self {
        match clock {
            ClockArg::Real => Self::Real,
            ClockArg::Virtual => Self::Virtual,
        }
    }
}

pub(super) fn seed_parser() -> impl clap::builder::TypedValueParser<Value = u64> {
    clap::value_parser!(u64).range(..=i64::MAX as u64)
}

pub(super) fn slots_parser() -> impl clap::builder::TypedValueParser<Value = u64> {
    clap::value_parser!(u64).range(1..=crate::config::MOST_SLOTS)
}
