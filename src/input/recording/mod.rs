//! Reads IQ recordings: SigMF and raw files, in any complex sample type and at any rate.

mod datatype;
mod resample;
mod samples;
mod sigmf;

use std::fs::File;
use std::path::{Path, PathBuf};

use freshair_radio::Complex32;
use serde_json::Value;

use super::ConfigError;
pub(crate) use datatype::Datatype;
pub(super) use datatype::Number;
use resample::Resampler;
use samples::Samples;
use sigmf::Dataset;

/// The global key that marks one of our own recordings, and gives its format.
pub(crate) const FORMAT_KEY: &str = "freshair:format";

/// What the user says of a recording. A raw file needs it, and it overrides metadata.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Told {
    pub(crate) sample_rate: Option<f64>,
    pub(crate) datatype: Option<Datatype>,
    /// The flags or keys that give the two, for messages.
    pub(crate) names: [&'static str; 2],
}

/// An open recording, read from its start to its end.
pub(crate) struct Recording {
    /// Null for a raw file.
    pub(crate) metadata: Value,
    pub(crate) sample_rate: Option<f64>,
    /// The number of samples that it spans at its own rate, and how many of those are missing.
    pub(crate) length: u64,
    pub(crate) missing: u64,
    path: PathBuf,
    channels: Vec<(Samples, Option<Resampler>)>,
}

impl Recording {
    pub(crate) fn open(path: &Path, told: Told) -> Result<Self, ConfigError> {
        let (dataset, told) = match Dataset::find(path)? {
            Some(dataset) => (dataset, told),
            None => raw(path, told).map_err(|cause| ConfigError::new(path.display(), cause))?,
        };
        let fail = |cause: String| ConfigError::new(dataset.described_in.display(), cause);
        let global = &dataset.metadata["global"];
        let named = || Datatype::parse(global["core:datatype"].as_str().unwrap_or(""));
        let datatype = (told.datatype.map_or_else(named, Ok))
            .map_err(|cause| fail(format!("core:datatype {cause}")))?;
        let channels = global["core:num_channels"].as_f64().unwrap_or(1.0);
        if channels != 1.0 && channels != 2.0 {
            return Err(fail(
                "core:num_channels must be 1 or 2; save one or two channels by themselves".into(),
            ));
        }
        let stride = datatype.bytes() * channels as usize;
        let pieces = dataset.pieces(stride as u64).map_err(fail)?;
        let missing = pieces.iter().fold(0, |sum: u64, piece| sum.saturating_add(piece.gap));
        let open = |channel| {
            let file = File::open(&dataset.path).map_err(|error| {
                ConfigError::new(dataset.path.display(), format!("cannot read it: {error}"))
            })?;
            let (pieces, bytes) = (pieces.clone().into(), Vec::new());
            Ok((Samples { file, datatype, stride, channel, pieces, bytes }, None))
        };
        let channels: Vec<_> =
            (0..channels as usize).map(open).collect::<Result<_, ConfigError>>()?;
        Ok(Self {
            sample_rate: told.sample_rate.or(global["core:sample_rate"].as_f64()),
            length: channels[0].0.left(),
            missing,
            metadata: dataset.metadata,
            path: dataset.path,
            channels,
        })
    }

    /// Its own samples for each one at `sample_rate`.
    pub(crate) fn step_for(&self, sample_rate: f64) -> f64 {
        self.sample_rate.unwrap_or(sample_rate) / sample_rate
    }

    /// From here on it is read at `sample_rate`, with no gap longer than `longest_gap` samples.
    pub(crate) fn play_at(&mut self, sample_rate: f64, longest_gap: f64) {
        let step = self.step_for(sample_rate);
        for (samples, resampler) in &mut self.channels {
            for piece in &mut samples.pieces {
                piece.gap = piece.gap.min((longest_gap * step) as u64);
            }
            *resampler = (step != 1.0).then(|| Resampler::new(step, samples.left()));
        }
    }

    pub(crate) fn channels(&self) -> usize {
        self.channels.len()
    }

    /// Fills `out` as far as this channel goes, and returns how far that is.
    pub(crate) fn read(
        &mut self,
        channel: usize,
        out: &mut [Complex32],
    ) -> Result<usize, ConfigError> {
        let read = match &mut self.channels[channel] {
            (samples, Some(resampler)) => resampler.read(samples, out),
            (samples, None) => samples.read(out),
        };
        read.map_err(|error| ConfigError::new(self.path.display(), error))
    }

    /// All of its first channel at `sample_rate`, so that it keeps its own timing and bandwidth.
    pub(crate) fn read_all_at(
        mut self,
        sample_rate: f64,
        most_samples: f64,
    ) -> Result<Vec<Complex32>, ConfigError> {
        let count = self.length as f64 / self.step_for(sample_rate);
        if !(1.0..=most_samples).contains(&count) || self.length as f64 > most_samples {
            let cause = format!(
                "it makes {count:.3e} samples at the radio's rate; use 1 to {most_samples}"
            );
            return Err(ConfigError::new(self.path.display(), cause));
        }
        self.play_at(sample_rate, f64::INFINITY);
        let mut all = vec![Complex32::ZERO; count as usize];
        self.read(0, &mut all)?;
        Ok(all)
    }
}

/// A file of nothing but samples.
fn raw(path: &Path, mut told: Told) -> Result<(Dataset, Told), String> {
    let [rate_name, type_name] = told.names;
    let ending = path.extension().unwrap_or_default().to_string_lossy();
    told.datatype = told.datatype.or_else(|| Datatype::of_ending(&ending));
    let needed = [
        told.sample_rate.is_none().then(|| format!("{rate_name}, such as 2.5e6")),
        told.datatype.is_none().then(|| format!("{type_name}, such as cf32_le or ci16_le")),
    ];
    let needed: Vec<String> = needed.into_iter().flatten().collect();
    if !needed.is_empty() {
        return Err(format!(
            "it has no SigMF metadata; for raw IQ, give {}",
            needed.join(", and ")
        ));
    }
    let size = std::fs::metadata(path).map_err(|error| format!("cannot read it: {error}"))?.len();
    let (described_in, path) = (path.into(), path.into());
    Ok((Dataset { metadata: Value::Null, described_in, path, bytes: 0..size }, told))
}
