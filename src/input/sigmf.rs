//! Reads SigMF recordings, in any complex sample type.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use freshair_radio::Complex32;
use serde_json::Value;

use super::{ConfigError, text};

const MOST_METADATA_BYTES: u64 = 1 << 30;
/// The global key that marks one of our own recordings, and gives its format.
pub(crate) const FORMAT_KEY: &str = "freshair:format";
/// Global keys that may be left out, but that would change the result if they were passed over.
const NUMBERS: [&str; 3] = ["core:sample_rate", "core:num_channels", FORMAT_KEY];
/// Input samples on each side of an output sample, when the rate is changed.
const LOBES: f64 = 6.0;

/// How one number is stored.
#[derive(Debug, Clone, Copy)]
struct Datatype {
    kind: char,
    bytes: usize,
    big_endian: bool,
}

impl Datatype {
    fn parse(name: &str) -> Option<Self> {
        let (number, order) = name.strip_prefix('c')?.split_once('_').unwrap_or((&name[1..], ""));
        let (kind, bits) = (number.chars().next()?, number.get(1..)?.parse::<usize>().ok()?);
        let known = matches!((kind, bits), ('f', 32 | 64) | ('i' | 'u', 8 | 16 | 32));
        let ordered = matches!(order, "le" | "be") || (bits == 8 && order.is_empty());
        (known && ordered).then_some(Self { kind, bytes: bits / 8, big_endian: order == "be" })
    }

    /// Whole numbers are scaled so that full scale is 1.
    fn value(self, bytes: &[u8]) -> f32 {
        let push = |word: u64, byte: &u8| word << 8 | u64::from(*byte);
        let word =
            if self.big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rfold(0, push) };
        let half = 1_u64 << (8 * self.bytes - 1);
        match (self.kind, self.bytes) {
            ('f', 4) => f32::from_bits(word as u32),
            ('f', _) => f64::from_bits(word) as f32,
            ('i', _) => ((word ^ half) as f64 / half as f64 - 1.0) as f32,
            _ => (word as f64 / half as f64 - 1.0) as f32,
        }
    }
}

/// An open recording, read from its start to its end.
pub(crate) struct Recording {
    pub(crate) metadata: Value,
    pub(crate) sample_rate: Option<f64>,
    /// The number of samples in it.
    pub(crate) length: u64,
    datatype: Datatype,
    data_path: PathBuf,
    data: BufReader<File>,
    bytes: Vec<u8>,
}

impl Recording {
    /// `path` is the metadata file, the data file, or their name without an ending.
    pub(crate) fn open(path: &Path) -> Result<Self, ConfigError> {
        let name = path.to_string_lossy();
        let stem =
            name.strip_suffix(".sigmf-meta").or(name.strip_suffix(".sigmf-data")).unwrap_or(&name);
        let (meta_path, data_path) = (format!("{stem}.sigmf-meta"), format!("{stem}.sigmf-data"));
        let fail = |cause: String| ConfigError::new(&meta_path, cause);
        let text = text::read(Path::new(&meta_path), MOST_METADATA_BYTES).map_err(|error| {
            fail(format!(
                "cannot read it: {error}. A recording is NAME.sigmf-meta beside NAME.sigmf-data"
            ))
        })?;
        let mut metadata: Value = serde_json::from_str(&text)
            .map_err(|error| fail(format!("not valid JSON: {error}")))?;
        make_whole(&mut metadata);
        let global = &metadata["global"];
        for key in NUMBERS {
            if !global[key].is_null() && !global[key].as_f64().is_some_and(|number| number > 0.0) {
                let found = &global[key];
                return Err(fail(format!(
                    "{key} is {found}, but must be a number above 0, without quotes"
                )));
            }
        }
        let datatype = global["core:datatype"].as_str().and_then(Datatype::parse).ok_or_else(|| {
            let found = &global["core:datatype"];
            fail(format!("core:datatype is {found}, but must be complex, such as \"cf32_le\" or \"ci16_le\""))
        })?;
        if global["core:num_channels"].as_f64().is_some_and(|channels| channels != 1.0) {
            return Err(fail("core:num_channels must be 1; save one channel by itself".into()));
        }
        let unreadable = |error| ConfigError::new(&data_path, format!("cannot read it: {error}"));
        let data = File::open(&data_path).map_err(unreadable)?;
        Ok(Self {
            sample_rate: global["core:sample_rate"].as_f64(),
            length: data.metadata().map_err(unreadable)?.len() / (2 * datatype.bytes) as u64,
            metadata,
            datatype,
            data: BufReader::new(data),
            data_path: data_path.into(),
            bytes: Vec::new(),
        })
    }

    /// Fills `samples` as far as the recording goes, and returns how far that is.
    pub(crate) fn read(&mut self, samples: &mut [Complex32]) -> Result<usize, ConfigError> {
        let width = self.datatype.bytes;
        self.bytes.clear();
        (self.data.by_ref().take((2 * width * samples.len()) as u64).read_to_end(&mut self.bytes))
            .map_err(|error| ConfigError::new(self.data_path.display(), error))?;
        for (sample, pair) in samples.iter_mut().zip(self.bytes.chunks_exact(2 * width)) {
            let value = Complex32::new(
                self.datatype.value(&pair[..width]),
                self.datatype.value(&pair[width..]),
            );
            *sample = if value.is_finite() { value } else { Complex32::ZERO };
        }
        Ok(self.bytes.len() / (2 * width))
    }

    /// All of it at `sample_rate`, so that it keeps its own timing and bandwidth.
    pub(crate) fn read_all_at(
        mut self,
        sample_rate: f64,
        most_samples: f64,
    ) -> Result<Vec<Complex32>, ConfigError> {
        let step = self.sample_rate.unwrap_or(sample_rate) / sample_rate;
        let count = self.length as f64 / step;
        if count < 1.0 || count.max(self.length as f64) > most_samples {
            let cause =
                format!("it makes {count:.0} samples at the radio's rate; use 1 to {most_samples}");
            return Err(ConfigError::new(self.data_path.display(), cause));
        }
        let mut input = vec![Complex32::ZERO; self.length as usize];
        self.read(&mut input)?;
        if step == 1.0 {
            return Ok(input);
        }
        Ok((0..count as usize)
            .map(|index| lanczos(&input, index as f64 * step, step.max(1.0)))
            .collect())
    }
}

/// Turns every 2.0 into 2. JSON does not tell them apart, and some tools write all numbers with a point.
fn make_whole(value: &mut Value) {
    match value {
        Value::Array(values) => values.iter_mut().for_each(make_whole),
        Value::Object(values) => values.values_mut().for_each(make_whole),
        Value::Number(number) if number.is_f64() => {
            if let Some(whole) = number.as_f64().filter(|real| *real == *real as i64 as f64) {
                *number = (whole as i64).into();
            }
        }
        _ => {}
    }
}

/// `input` at the fractional `position`, through a low-pass filter that is `stretch` samples wide.
fn lanczos(input: &[Complex32], position: f64, stretch: f64) -> Complex32 {
    let sinc = |x: f32| if x == 0.0 { 1.0 } else { x.sin() / x };
    let first = (position - LOBES * stretch).ceil().max(0.0) as usize;
    let last = ((position + LOBES * stretch) as usize).min(input.len() - 1);
    let weighted = (first..=last).map(|index| {
        let angle = (std::f64::consts::PI * (index as f64 - position) / stretch) as f32;
        input[index] * (sinc(angle) * sinc(angle / LOBES as f32))
    });
    weighted.sum::<Complex32>() / stretch as f32
}
