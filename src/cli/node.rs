//! `freshair node`.

use std::fmt::Write;
use std::path::PathBuf;

use clap::Args;

use super::args::{ClockArg, Overrides, slots_parser};
use super::output::{Outcome, print};
use super::signals::{exit_if_driver_is_lost, stop_flag};
use crate::Clock;
use crate::config::ConfigError;
use crate::runtime::air;
use crate::runtime::node::{NodeCounts, NodeRun, UNREADABLE};

const EXAMPLES: &str = "\
Examples:
  freshair node cell.toml --sensor arm --set radio.device=driver=uhd,serial=31F5A2C
  freshair node cell.toml --sensor arm --set radio.device=air=air.sock";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct NodeArgs {
    /// The controller's config; change the radio with --set
    config: PathBuf,
    /// The remote sensor to play
    #[arg(long, value_name = "NAME")]
    sensor: String,
    /// Stop after this many slots [default: at Ctrl-C]
    #[arg(long, value_name = "N", value_parser = slots_parser())]
    slots: Option<u64>,
    /// What paces the node. On a hosted air, the air's clock rules
    #[arg(long, value_enum, default_value_t)]
    clock: ClockArg,
    #[command(flatten)]
    overrides: Overrides,
}

pub(super) fn node(args: &NodeArgs) -> Outcome {
    let config = args.overrides.load(&args.config)?;
    let (sensor, name) = (config.sensor_named(&args.sensor)?, &args.sensor);
    let place = |key: &str| format!("{}: {key}", args.config.display());
    if !config.network.sensors[sensor].remote {
        let cause = "it is false, so the controller plays this sensor; try remote = true";
        return Err(ConfigError::new(place(&format!("sensor.{name}.remote")), cause).into());
    }
    if air::is_private(&config) {
        let cause = "a mock inside this process has no controller on it. Start `freshair air`, and \
                     try --set radio.device=air=PATH";
        return Err(ConfigError::new(place("radio.device"), cause).into());
    }
    config.require_key()?;
    let stop = stop_flag()?;
    exit_if_driver_is_lost();
    let radio =
        air::open_radio(&config, Clock::from(args.clock).kind(), Some(sensor), None, &stop)?;
    let mut node = NodeRun::new(&config, sensor, radio)?;
    node.request_realtime();
    tracing::info!("`{name}` is searching for the beacon");
    let followed = node.follow(args.slots, &stop);
    let counts = node.counts;
    drop(node);
    let exit = print(&describe(name, &counts))?;
    followed?;
    Ok(exit)
}

fn describe(name: &str, counts: &NodeCounts) -> String {
    let NodeCounts { slots, bursts_sent, cells_sent, late_bursts, refused_beacons, .. } = counts;
    let mut text = format!(
        "{name}: {slots} slots, {bursts_sent} bursts sent with {cells_sent} cells, {late_bursts} dropped as late.\n"
    );
    let _ = match counts.offsets {
        Some((ppm, hertz)) => {
            writeln!(text, "Clock offset {ppm:+.2} ppm, carrier offset {:+.0} Hz.", -hertz)
        }
        None if *refused_beacons > 0 => {
            writeln!(text, "It refused {refused_beacons} beacons, and never locked.")
        }
        None if 2 * counts.damaged_beacons > *slots => {
            writeln!(text, "It found beacons and could decode none: {UNREADABLE}.")
        }
        None => writeln!(
            text,
            "It heard no beacon: check the frequency, the sample rate and the gains."
        ),
    };
    if let Some(count) = counts.commands {
        let _ = writeln!(text, "{count} commands were handed on.");
    }
    if let Some(count) = counts.oversized_datagrams {
        let _ = writeln!(text, "{count} oversized datagrams were refused.");
    }
    text
}
