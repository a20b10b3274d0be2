//! Files and flags to validated types.

pub(crate) mod calibration;
mod channel;
mod expect;
mod frame;
pub(crate) mod key_file;
mod mock;
mod radio;
mod rules;
mod section;
mod sensor;
mod source;
mod trace;
mod trial;

use std::path::{Path, PathBuf};

use freshair_radio::device::{self, Settings};
use freshair_radio::phy::Rate;

use crate::frame::Network;
pub use crate::input::ConfigError;
use crate::input::{suggest, text};
use crate::link::Ladder;
use calibration::Calibration;
pub(crate) use expect::Expect;
pub(crate) use radio::Realtime;
use section::Section;
pub(crate) use sensor::Wiring;
use source::Source;
pub(crate) use trace::TraceNote;

/// The version of the config format.
const FORMAT: u64 = 1;
const MOST_BYTES: u64 = 16 << 20;
/// A beacon numbers its slot in 40 bits.
pub(crate) const MOST_SLOTS: u64 = 1 << 39;
const KEYS: &[&str] = &[
    "format",
    "seed",
    "slots",
    "radio",
    "frame",
    "scheduler",
    "estimator",
    "mock",
    "realtime",
    "expect",
    "sensor",
];
/// The four-sensor mock network that runs when no config is given, and that `init` writes.
pub(crate) const BUILT_IN: &str = include_str!("../../configs/mock.toml");
/// The SNR that a hardware link is certified for, when nothing says what it is.
const ASSUMED_SNR_DB: f64 = 20.0;

/// The carrier that a mock's crystal error is a fraction of, unless the config names one.
const MOCK_FREQUENCY: f64 = 2.45e9;

/// How far from its plan a node's burst is taken to arrive.
const NODE_JITTER_SAMPLES: f64 = 3.0;

/// A validated config. `docs/config.md` lists its keys.
#[derive(Debug, Clone)]
pub struct Config {
    source: Source,
    /// Every key with the value that is in force.
    resolved: toml::Table,
    pub(crate) seed: u64,
    pub(crate) slots: Option<u64>,
    pub(crate) radio: Settings,
    pub(crate) realtime: Realtime,
    pub(crate) network: Network,
    pub(crate) wiring: Vec<Wiring>,
    /// The most by which the mock shifts a local burst. The controller is never told.
    pub(crate) mock_jitter_samples: usize,
    pub(crate) join_wait_ms: f64,
    pub(crate) expect: Expect,
    pub(crate) traces: Vec<TraceNote>,
    /// Why the key could not be read. Only what goes on the air needs it.
    key_error: Option<ConfigError>,
    key_file: Option<PathBuf>,
}

impl Config {
    /// Reads a config file. The paths in it are relative to it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        Self::load_with(Some(path.as_ref()), &[])
    }

    /// Reads a config from TOML text. The paths in it are relative to the working folder.
    pub fn from_toml(text: &str) -> Result<Self, ConfigError> {
        Self::validate(Source::parse("config", Path::new(""), text)?)
    }

    /// This config with one `KEY=VALUE` changed, as `--set` takes it.
    pub fn set(&self, assignment: &str) -> Result<Self, ConfigError> {
        let mut source = self.source.clone();
        source.set(assignment)?;
        Self::validate(source)
    }

    /// Reads a file, or the built-in config, with every assignment made before any is checked.
    pub(crate) fn load_with(
        path: Option<&Path>,
        assignments: &[String],
    ) -> Result<Self, ConfigError> {
        Self::validate(Self::read(path, assignments)?)
    }

    /// Reads a file as if it named no calibration profile, which may be stale or yet to be made.
    pub(crate) fn load_uncalibrated(
        path: &Path,
        assignments: &[String],
    ) -> Result<Self, ConfigError> {
        let mut source = Self::read(Some(path), assignments)?;
        if let Some(toml::Value::Table(radio)) = source.table.get_mut("radio") {
            radio.remove("calibration");
        }
        Self::validate(source)
    }

    fn read(path: Option<&Path>, assignments: &[String]) -> Result<Source, ConfigError> {
        let mut source = match path {
            None => Source::parse("the built-in config", Path::new(""), BUILT_IN)?,
            Some(path) => {
                let text = text::read(path, MOST_BYTES).map_err(|error| {
                    let cause = format!("cannot read it: {error}. `freshair init` writes a config");
                    ConfigError::new(path.display(), cause)
                })?;
                Source::parse(
                    &path.to_string_lossy(),
                    path.parent().unwrap_or(Path::new("")),
                    &text,
                )?
            }
        };
        assignments.iter().try_for_each(|assignment| source.set(assignment))?;
        Ok(source)
    }

    fn validate(source: Source) -> Result<Self, ConfigError> {
        if let Some(newer) = source
            .table
            .get("format")
            .and_then(toml::Value::as_integer)
            .filter(|found| *found > FORMAT as i64)
        {
            let cause =
                format!("it is {newer}, and this release reads format {FORMAT}; upgrade freshair");
            return Err(source.error(&[source::Step::Key("format".into())], cause));
        }
        let mut root = Section::root(&source, KEYS)?;
        root.count("format", 1..=FORMAT as usize, FORMAT as usize)?;
        let seed = root.count("seed", 0..=i64::MAX as usize, 1)? as u64;
        let slots = root.optional_count("slots", 1..=MOST_SLOTS, 500)?;
        let (mut radio, calibration) = root.table("radio", radio::KEYS, radio::read)?;
        let sample_rate = radio.sample_rate;
        let measured = calibration.as_ref().map(Calibration::delays).unwrap_or_default();
        let frame = root
            .table("frame", frame::KEYS, |section| frame::read(section, sample_rate, measured))?;
        let rules = rules::read(&mut root)?;
        let (mock, mock_jitter_samples) =
            root.table("mock", mock::KEYS, |section| mock::read(section, sample_rate))?;
        radio.mock = mock;
        let realtime = root.table("realtime", radio::REALTIME_KEYS, radio::read_realtime)?;
        let expect = root.table("expect", expect::KEYS, expect::read)?;
        let context = sensor::Context {
            sample_rate,
            frequency: radio.frequency.unwrap_or(MOCK_FREQUENCY),
            cells: frame.update_cells(),
            rates: frame
                .rates(calibration.as_ref().map_or(Rate::HIGHEST, Calibration::highest_rate)),
            antennas: radio.antennas,
            on_mock: device::is_mock(&radio.device),
            risk: rules.risk,
            cable_snr_db: calibration.as_ref().map_or(ASSUMED_SNR_DB, Calibration::cable_snr_db),
        };
        let (mut sensors, wiring) = sensor::read_all(&mut root, &context)?;
        let (layout, pipeline) = frame.lay_out(&source, &mut sensors)?;
        if let Some(Err(cause)) =
            calibration.as_ref().map(|profile| profile.check_frame(&layout, frame.fills()))
        {
            let key = ["radio", "calibration"].map(|key| source::Step::Key(key.into()));
            return Err(source.error(&key, cause));
        }
        let key_place = ["frame", "key_file"].map(|key| source::Step::Key(key.into()));
        let key = frame.key_file.as_deref().map(key_file::read).transpose();
        let key_error = key.as_ref().err().map(|cause| source.error(&key_place, cause));
        let network = Network {
            key: key.unwrap_or(None),
            run_id: 0,
            identity: frame.identity,
            antennas: radio.antennas,
            shape: frame.shape,
            ladder: match &calibration {
                Some(profile) => profile.ladder(layout.format.bytes()),
                None => Ladder::of_modem(layout.format.bytes()),
            },
            known_jitter_samples: calibration.map(|profile| profile.timing.jitter_samples),
            layout,
            pipeline,
            sensors,
            rules,
        };
        frame::check_deadlines(&source, &network)?;
        frame::check_reach(&source, &network)?;
        let traces = std::mem::take(&mut root.traces);
        let resolved = root.into_resolved();
        let join_wait_ms = frame.join_wait_ms;
        Ok(Self {
            source,
            resolved,
            seed,
            slots,
            radio,
            realtime,
            network,
            wiring,
            mock_jitter_samples,
            join_wait_ms,
            expect,
            traces,
            key_error,
            key_file: frame.key_file,
        })
    }

    /// Fails if the config names a key that cannot be read, and warns if others can read it.
    pub(crate) fn require_key(&self) -> Result<(), ConfigError> {
        self.key_error.clone().map_or(Ok(()), Err)?;
        if let Some(file) = self.key_file.as_deref().filter(|file| key_file::is_exposed(file)) {
            tracing::warn!(
                "others on this host can read the key; try chmod 600 {}",
                file.display()
            );
        }
        Ok(())
    }

    /// The file that it came from, for messages.
    pub(crate) fn name(&self) -> &str {
        &self.source.name
    }

    /// Makes the saved config say that a policy of the caller's own ran. Refuses a config that says
    /// so when there is none.
    pub(crate) fn settle_policy(&mut self, is_own: bool) -> Result<(), ConfigError> {
        let policy = &mut self.resolved["scheduler"]["policy"];
        if is_own {
            *policy = rules::OWN_POLICY.into();
        } else if policy.as_str() == Some(rules::OWN_POLICY) {
            let cause = "it stands for a policy of the user's own, which a config cannot hold; pass \
                         it to `Run::policy` or `freshair.run` again, or try --set scheduler.policy=oco";
            let key = ["scheduler", "policy"].map(|key| source::Step::Key(key.into()));
            return Err(self.source.error(&key, cause));
        }
        Ok(())
    }

    /// The config with every default, its seed and its length filled in. It runs as it is.
    pub(crate) fn resolved_toml(&self) -> String {
        let mut table = self.resolved.clone();
        table.insert("seed".into(), (self.seed as i64).into());
        if let Some(slots) = self.slots {
            table.insert("slots".into(), (slots as i64).into());
        }
        table.to_string()
    }

    /// A config of only what a receiver needs to decode the frame. It names no other file.
    pub(crate) fn frame_toml(&self) -> String {
        let keep = |table: &toml::Value, keys: &[&str]| {
            let mut table = table.as_table().cloned().unwrap_or_default();
            table.retain(|key, _| keys.contains(&key));
            toml::Value::Table(table)
        };
        let mut table = self.resolved.clone();
        table.retain(|key, _| ["format", "radio", "frame", "sensor"].contains(&key));
        if let Some(file) = table["frame"].get_mut("key_file") {
            *file = "".into();
        }
        table["radio"] = keep(&table["radio"], &["sample_rate"]);
        for sensor in table["sensor"].as_array_mut().into_iter().flatten() {
            *sensor =
                keep(sensor, &["name", "deadline_ms", "update_cells", "remote", "rate", "command"]);
        }
        table.to_string()
    }

    pub(crate) fn frequency(&self) -> f64 {
        self.radio.frequency.unwrap_or(MOCK_FREQUENCY)
    }

    /// The arrival error that `check` plans for. A run measures its own.
    pub(crate) fn expected_jitter_samples(&self) -> f64 {
        let any_remote = self.network.sensors.iter().any(|sensor| sensor.remote);
        let least = if any_remote { NODE_JITTER_SAMPLES } else { 1.0 };
        let mock = if device::is_mock(&self.radio.device) { self.mock_jitter_samples } else { 0 };
        self.network.known_jitter_samples.unwrap_or(0.0).max(least + mock as f64)
    }

    /// The index of the sensor called `name`.
    pub(crate) fn sensor_named(&self, name: &str) -> Result<usize, ConfigError> {
        let names = self.network.sensors.iter().map(|sensor| sensor.name.as_str());
        names.clone().position(|known| known == name).ok_or_else(|| {
            let cause = format!("there is no sensor `{name}`; {}", suggest(name, names));
            self.source.error(&[source::Step::Key("sensor".into())], cause)
        })
    }
}
