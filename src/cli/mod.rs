//! The command line. Results go to standard output; logs and progress to standard error.

mod air;
mod args;
mod audit;
mod calibrate;
mod check;
mod devices;
mod init;
mod live;
mod logging;
mod node;
mod progress;
mod replay;
mod report;
mod run;
mod study;
mod sweep;
mod table;

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use clap::{CommandFactory, Parser};

use crate::RunError;
use args::{Cli, Command};

/// How a command that did its work ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Exit {
    Done = 0,
    /// `check` or `audit` says no.
    NegativeVerdict = 3,
}

type Outcome = Result<Exit, RunError>;

/// The `freshair` program.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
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
        Command::Devices(args) => devices::devices(&args),
        Command::Calibrate(args) => calibrate::calibrate(&args),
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
    ExitCode::from(outcome.map_or_else(report, |exit| exit as u8))
}

fn report(error: RunError) -> u8 {
    let _ = writeln!(std::io::stderr(), "error: {}", table::printable(&error.to_string()));
    if matches!(error, RunError::BadInput(_)) { 2 } else { 1 }
}

/// Writes a result. A reader that has gone, as `head` does, is no failure.
fn print(text: &str) -> Outcome {
    match std::io::stdout().lock().write_all(text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(RunError::Failed(format!("could not write to standard output: {error}")))
        }
        _ => Ok(Exit::Done),
    }
}

/// A flag that Ctrl-C, SIGTERM and SIGHUP raise.
fn stop_flag() -> Result<Arc<AtomicBool>, RunError> {
    let flag = Arc::new(AtomicBool::new(false));
    let raised = Arc::clone(&flag);
    ctrlc::set_handler(move || raised.store(true, Relaxed))
        .map_err(|error| RunError::Failed(format!("cannot catch Ctrl-C: {error}")))?;
    Ok(flag)
}
