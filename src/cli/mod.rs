//! The command line. Results go to standard output; logs and progress to standard error.

mod air;
mod args;
mod audit;
mod calibrate;
mod check;
mod devices;
mod init;
mod keygen;
mod live;
mod logging;
mod metrics;
mod node;
mod output;
mod progress;
mod replay;
mod report;
mod run;
mod signals;
mod study;
mod sweep;
mod table;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;

use clap::{CommandFactory, Parser, Subcommand};

use crate::RunError;
use output::print;

const EXAMPLES: &str = "\
Examples:
  freshair run                          five seconds of a built-in mock network
  freshair init cell.toml               write a commented config
  freshair check cell.toml              can it keep its deadlines?
  freshair run cell.toml --clock virtual --slots 20000 --out runs/first
  freshair report runs/first --out first.html

Exit status: 0 done (missed deadlines are results), 1 failed while running, 2 bad input,
3 a negative verdict of check or audit, or a run that is worse than its [expect].";

/// Keeps deadlines on the age of sensor data over one shared radio uplink
#[derive(Parser)]
#[command(name = "freshair", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log more, the drivers' debug messages too
    #[arg(short, long, global = true)]
    verbose: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run the controller, and write a run folder
    Run(run::RunArgs),
    /// Validate a config; print its frame layout, timing budget and admission verdict
    Check(check::CheckArgs),
    /// Write a commented config to start from
    Init(init::InitArgs),
    /// Write a key that keeps strangers off the air
    Keygen(keygen::KeygenArgs),
    /// List radios, and what each can do of what freshair needs
    Devices(devices::DevicesArgs),
    /// Measure a radio: loopback delay, jitter, lead, levels and cell-loss curve
    Calibrate(calibrate::CalibrateArgs),
    /// Run one remote sensor on its own radio
    Node(node::NodeArgs),
    /// Host the mock air for a controller and nodes in separate processes
    Air(air::AirArgs),
    /// Run one of the paper's experiments, and write its table and figure
    Study(study::StudyArgs),
    /// Run a grid of settings on the virtual clock, and write tables and figures
    Sweep(sweep::SweepArgs),
    /// Write one HTML page on a run, or comparing several
    Report(report::ReportArgs),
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

/// The `freshair` program.
pub fn main() -> ExitCode {
    ExitCode::from(main_with(&std::env::args_os().collect::<Vec<_>>()))
}

/// The program, for these words of a command line. Returns its exit status, or ends the process.
pub fn main_with(words: &[OsString]) -> u8 {
    let cli = Cli::parse_from(words);
    freshair_radio::device::prepare_process(cli.verbose);
    // A limit on the size of files must fail a write, as a full disk does, and not kill the process.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
    let log = logging::start(cli.verbose);
    let outcome = match cli.command {
        Command::Run(args) => run::run(&args),
        Command::Check(args) => check::check(&args),
        Command::Audit(args) => audit::audit(&args),
        Command::Report(args) => report::report(&args),
        Command::Sweep(args) => sweep::sweep(&args),
        Command::Replay(args) => replay::replay(&args),
        Command::Init(args) => init::init(&args),
        Command::Keygen(args) => keygen::keygen(&args),
        Command::Devices(args) => devices::devices(&args),
        Command::Calibrate(args) => calibrate::calibrate(&args, words),
        Command::Node(args) => node::node(&args),
        Command::Air(args) => air::air(&args),
        Command::Study(args) => study::study(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "freshair", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
    };
    drop(log);
    signals::exit(outcome.map_or_else(report, |exit| exit as u8))
}

fn report(error: RunError) -> u8 {
    let _ = writeln!(std::io::stderr(), "error: {}", table::printable(&error.to_string()));
    if matches!(error, RunError::BadInput(_)) { 2 } else { 1 }
}
