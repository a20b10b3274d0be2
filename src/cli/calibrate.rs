//! `freshair calibrate`.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use freshair_radio::phy::Rate;

use super::args::{ClockArg, Overrides};
use super::output::{Outcome, print};
use super::signals::{exit_if_driver_is_lost, stop_flag};
use super::table::{Table, printable};
use crate::RunError;
use crate::config::calibration::{Calibration, Levels};
use crate::config::{Config, ConfigError};
use crate::controller::MOST_SKEW_SAMPLES;
use crate::runtime::calibrate;

/// Under this a cable leaves little room for the emulated channels.
const WEAK_LOOPBACK_DB: f64 = 25.0;

const EXAMPLES: &str = "\
This transmits. Join the radio's ports through an attenuator first.

Example:
  freshair calibrate cell.toml --out radio.toml
  freshair run cell.toml --set radio.calibration=radio.toml";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct CalibrateArgs {
    /// The config. Its radio.calibration is ignored
    config: PathBuf,
    /// The profile to write. It must not exist
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// What paces the measurement. The virtual clock leaves the host unmeasured
    #[arg(long, value_enum, default_value_t)]
    clock: ClockArg,
    #[command(flatten)]
    overrides: Overrides,
}

pub(super) fn calibrate(args: &CalibrateArgs, words: &[OsString]) -> Outcome {
    let config = Config::load_uncalibrated(&args.config, &args.overrides.assignments)?;
    let (stop, file) = (stop_flag()?, args.out.display());
    // A path that will not do is refused before anything is transmitted.
    write_new(&args.out, "").and_then(|()| fs::remove_file(&args.out)).map_err(|error| {
        ConfigError::new(
            &file,
            match error.kind() {
                ErrorKind::AlreadyExists if args.out.exists() => {
                    "it exists, and was left as it is; remove it, or give --out another name".into()
                }
                _ => format!("cannot write it: {error}; give --out another file"),
            },
        )
    })?;

    exit_if_driver_is_lost();
    let profile = calibrate::calibrate(&config, args.clock.into(), command_line(words), &stop)?;
    let text = toml::to_string(&profile).map_err(io::Error::other);
    text.and_then(|text| write_new(&args.out, &text))
        .map_err(|error| RunError::Failed(format!("could not write {file}: {error}")))?;
    warn_of_levels(&profile.levels, "radio");
    if let Some(second) = &profile.second {
        warn_of_levels(&second.levels, "radio.second");
        if second.delay_after_first_samples.abs() > MOST_SKEW_SAMPLES {
            tracing::warn!(
                "the channels' delays differ by too much for nodes; use cables of one length"
            );
        }
    }
    let next = printable(&format!("Wrote {file}. To use it, set radio.calibration to this file."));
    print(&format!("{}\n{}\n{next}\n", figures(&profile), advice(&profile, &config)))
}

/// Leaves a whole file, or none.
fn write_new(path: &Path, text: &str) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let written = File::create_new(path)?.write_all(text.as_bytes());
    written.inspect_err(|_| drop(fs::remove_file(path)))
}

/// This command, as a shell would take it again.
fn command_line(words: &[OsString]) -> String {
    let words = words.iter().skip(1).map(|word| {
        let word = word.to_string_lossy();
        let plain = word.chars().all(|c| c.is_alphanumeric() || "-_./=,:+".contains(c));
        if plain { format!(" {word}") } else { format!(" '{}'", word.replace('\'', "'\\''")) }
    });
    format!("freshair{}", words.collect::<String>())
}

fn warn_of_levels(levels: &Levels, table: &str) {
    if levels.clipped_share > 0.0 {
        tracing::warn!(
            "the receiver clips; lower {table}.rx_gain_db by 6 dB or add attenuation, and calibrate again"
        );
    } else if levels.loopback_snr_db < WEAK_LOOPBACK_DB {
        tracing::warn!(
            "the loopback gives only {:.1} dB, and no emulated channel can give more; raise \
             {table}.tx_gain_db, or check that the cable joins {table}.tx_antenna and {table}.rx_antenna",
            levels.loopback_snr_db
        );
    }
}

fn figures(profile: &Calibration) -> Table {
    let Calibration { timing, host, levels, .. } = profile;
    let of_host = |ms: Option<f64>| ms.map_or("not measured".into(), |ms| format!("{ms:.3} ms"));
    let curve = profile.curve.fit();
    let snr_for =
        |success| curve.snr_db_for(success).map_or("never".into(), |db| format!("{db:.1} dB"));
    let mut table = Table::new(&[&printable(&profile.radio.hardware)]);
    for (what, figure) in [
        ("loopback delay", format!("{:.2} samples", timing.loopback_delay_samples)),
        ("arrival jitter, worst", format!("{} samples", timing.jitter_samples)),
        ("arrival jitter, rms", format!("{:.2} samples", timing.jitter_rms_samples)),
        ("shortest lead that arrives", format!("{:.3} ms", timing.shortest_lead_ms)),
        ("host's latency, p99.9", of_host(host.map(|host| host.wake_ms.p999))),
        ("lead needed", of_host(host.map(|host| host.lead_ms))),
        ("receive latency", of_host(host.map(|host| host.receive_latency_ms))),
        ("noise floor", format!("{:.1} dBFS", levels.noise_floor_dbfs)),
        ("loopback SNR", format!("{:.1} dB", levels.loopback_snr_db)),
        ("  as the modem sees it", format!("{:.1} dB", levels.modem_snr_db)),
        ("peak", format!("{:.1} dBFS", levels.peak_dbfs)),
        ("samples clipped", format!("{:.4}%", 100.0 * levels.clipped_share)),
        ("50% of cells arrive at", snr_for(0.5)),
        ("99% of cells arrive at", snr_for(0.99)),
    ] {
        table.row([format!("  {what}"), figure]);
    }
    for rate in Rate::ALL.into_iter().filter(|&rate| rate != Rate::BASE) {
        let Some(curve) = profile.curve_at(rate) else { continue };
        let figure =
            curve.fit().snr_db_for(0.99).map_or("never".into(), |db| format!("{db:.1} dB"));
        table.row([format!("    at rate {rate}"), figure]);
    }
    table.row(["  highest rate carried".into(), profile.highest_rate().to_string()]);
    if let Some(second) = &profile.second {
        for (what, figure) in [
            ("delay after the first", format!("{:.2} samples", second.delay_after_first_samples)),
            ("noise floor", format!("{:.1} dBFS", second.levels.noise_floor_dbfs)),
            ("loopback SNR", format!("{:.1} dB", second.levels.loopback_snr_db)),
            ("peak", format!("{:.1} dBFS", second.levels.peak_dbfs)),
        ] {
            table.row([format!("  channel 2: {what}"), figure]);
        }
    }
    table
}

fn advice(profile: &Calibration, config: &Config) -> String {
    let (layout, advised_ms) = (&config.network.layout, profile.timing.advised_slot_ms);
    let slot_ms = layout.milliseconds(layout.slot_samples as i64);
    let reason = match profile.host {
        Some(_) => {
            "It holds the frame, and lets this host answer a slot in the slot after next.\n\
            A shorter one that holds the frame works too, with a longer feedback delay"
        }
        None => "It holds the frame. The host was not measured, since the clock was virtual",
    };
    format!(
        "Advised slot: frame.slot_ms = {advised_ms} or more; the config has {slot_ms}.\n\
         {reason}.\nCalibrate again after changing the frame."
    )
}
