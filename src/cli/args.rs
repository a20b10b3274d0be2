//! The flags that several commands share.

use std::path::Path;

use clap::{Args, ValueEnum};

use crate::config::{Config, ConfigError};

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
