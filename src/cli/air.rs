//! `freshair air`.

use std::path::PathBuf;

use clap::Args;
use freshair_radio::mock::Air;

use super::args::{ClockArg, Overrides, seed_parser};
use super::output::{Exit, Outcome};
use super::signals::stop_flag;
use crate::runtime::air;
use crate::{Clock, RunError};

const EXAMPLES: &str = "\
Example, each line in its own terminal:
  freshair air nodes.toml --socket air.sock
  freshair run nodes.toml --set radio.device=air=air.sock
  freshair node nodes.toml --set radio.device=air=air.sock --sensor arm";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct AirArgs {
    /// The config: its [mock], and each remote sensor's channel, make the air
    config: PathBuf,
    /// The Unix socket to listen on
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    /// What paces the air, and so everything on it
    #[arg(long, value_enum, default_value_t)]
    clock: ClockArg,
    /// The seed of the noise and the fading [default: the config's, else 1]
    #[arg(long, value_name = "S", value_parser = seed_parser())]
    seed: Option<u64>,
    #[command(flatten)]
    overrides: Overrides,
}

pub(super) fn air(args: &AirArgs) -> Outcome {
    let mut config = args.overrides.load(&args.config)?;
    config.seed = args.seed.unwrap_or(config.seed);
    let (stop, socket) = (stop_flag()?, args.socket.display());
    tracing::info!(
        "hosting the air; attach with --set radio.device=air={socket}, and stop it with Ctrl-C"
    );
    let air = Air::new(air::spec(&config, Clock::from(args.clock).kind()));
    let hosted = air.host(&args.socket, &stop);
    hosted
        .map(|()| Exit::Done)
        .map_err(|error| RunError::Failed(format!("--socket {socket}: {error}")))
}
