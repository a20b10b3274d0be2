//! SigMF's metadata and archives: where a recording's samples are, and what lies between them.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::FORMAT_KEY;
use super::samples::Piece;
use crate::input::{ConfigError, brief, listed, text};

const MOST_METADATA_BYTES: u64 = 1 << 30;
const META: &str = ".sigmf-meta";
const DATA: &str = ".sigmf-data";
/// Global keys that may be left out, but that would change the result if they were passed over.
const NUMBERS: [&str; 3] = ["core:sample_rate", "core:num_channels", FORMAT_KEY];

/// A recording's metadata, and the bytes of a file that are its dataset.
pub(super) struct Dataset {
    pub(super) metadata: Value,
    /// The file that errors in the metadata are laid to.
    pub(super) described_in: PathBuf,
    pub(super) path: PathBuf,
    pub(super) bytes: Range<u64>,
}

impl Dataset {
    /// `path` is an archive, the metadata, the data, or their name without an ending. `None` for any
    /// other file.
    pub(super) fn find(path: &Path) -> Result<Option<Self>, ConfigError> {
        let name = path.to_string_lossy();
        let stem = name.strip_suffix(META).or(name.strip_suffix(DATA));
        let meta = PathBuf::from(format!("{}{META}", stem.unwrap_or(&name)));
        if stem.is_some() || meta.exists() {
            return Self::beside(meta).map(Some);
        }
        if [".sigmf.gz", ".sigmf.xz", ".sigmf.zip"].iter().any(|ending| name.ends_with(ending)) {
            return Err(ConfigError::new(name, "it is a compressed archive; unpack it first"));
        }
        let archive =
            PathBuf::from(format!("{}.sigmf", name.strip_suffix(".sigmf").unwrap_or(&name)));
        if archive.is_file() {
            let fail = |error| ConfigError::new(archive.display(), error);
            return Self::in_archive(&archive).map(Some).map_err(fail);
        }
        if !path.is_file() {
            return Self::beside(meta).map(Some);
        }
        // A file of another name may be the `core:dataset` of the metadata beside it.
        let described = Self::beside(path.with_extension(&META[1..])).ok();
        Ok(described.filter(|dataset| dataset.path == path))
    }

    fn beside(meta: PathBuf) -> Result<Self, ConfigError> {
        let fail = |cause: String| ConfigError::new(meta.display(), cause);
        let text = text::read(&meta, MOST_METADATA_BYTES).map_err(|error| {
            fail(format!("cannot read it: {error}. A recording is NAME{META} beside NAME{DATA}"))
        })?;
        let metadata = parse(&text).map_err(fail)?;
        let path = data_path(&meta, &metadata).map_err(fail)?;
        let size = std::fs::metadata(&path).map_err(|error| {
            ConfigError::new(path.display(), format!("cannot read it: {error}"))
        })?;
        Ok(Self { metadata, described_in: meta, path, bytes: 0..size.len() })
    }

    fn in_archive(path: &Path) -> Result<Self, String> {
        let damaged = |error: io::Error| {
            format!("it is not a SigMF archive, which is a tar file: {}", brief(&error.to_string()))
        };
        let file = File::open(path).map_err(|error| format!("cannot read it: {error}"))?;
        let size = file.metadata().map_err(damaged)?.len();
        let (mut archive, mut files, mut metas) = (tar::Archive::new(file), vec![], vec![]);
        for entry in archive.entries_with_seek().map_err(damaged)? {
            let entry = entry.map_err(damaged)?;
            let (name, start) =
                (entry.path().map_err(damaged)?.into_owned(), entry.raw_file_position());
            let bytes = start.min(size)..start.saturating_add(entry.size()).min(size);
            // macOS adds a `._NAME` of its own beside each file.
            let base = name.file_name().unwrap_or_default().to_string_lossy();
            if base.ends_with(META) && !base.starts_with("._") {
                let text = text::read_from(entry, path, MOST_METADATA_BYTES).map_err(damaged)?;
                metas.push((name.clone(), text));
            }
            files.push((name, bytes));
        }
        let [(meta, text)] = metas.as_slice() else {
            let names = listed(metas.iter().filter_map(|(name, _)| name.to_str()));
            let count = metas.len();
            return Err(format!("it holds {count} recordings ({names}); unpack it, and name one"));
        };
        let metadata = parse(text)?;
        let data = data_path(meta, &metadata)?;
        let found = files.into_iter().find(|(name, _)| *name == data);
        let (_, bytes) =
            found.ok_or_else(|| format!("it lacks {}", brief(&data.to_string_lossy())))?;
        Ok(Self { metadata, described_in: path.into(), path: path.into(), bytes })
    }

    /// The runs of samples, without the headers and the trailer, and the gap before each.
    pub(super) fn pieces(&self, sample_bytes: u64) -> Result<Vec<Piece>, String> {
        let global = &self.metadata["global"];
        let trailer = count(global, "core:trailing_bytes")?.unwrap_or(0);
        let end = self.bytes.end.saturating_sub(trailer);
        let captures = self.metadata["captures"].as_array().map_or(&[][..], Vec::as_slice);
        let start_of = |capture| Ok::<_, String>(count(capture, "core:sample_start")?.unwrap_or(0));
        // In one of a series of files, the indices go on from the file before.
        let first = captures.first().map_or(Ok(0), start_of)?;
        let offset = count(global, "core:offset")?.filter(|offset| *offset <= first).unwrap_or(0);

        let mut pieces = vec![Piece { gap: 0, byte: self.bytes.start, samples: 0 }];
        let (mut start, mut missed) = (offset, None);
        for capture in captures {
            let next = start_of(capture)?;
            let samples = next.checked_sub(start).ok_or("the captures are not in order")?;
            let before = pieces.len() - 1;
            pieces[before].samples = samples;
            let byte = (pieces[before].byte.saturating_add(samples.saturating_mul(sample_bytes)))
                .saturating_add(count(capture, "core:header_bytes")?.unwrap_or(0));
            let lead = count(capture, "core:global_index")?.map(|index| index.saturating_sub(next));
            let lead = lead.or(missed).unwrap_or(0);
            pieces.push(Piece {
                gap: lead.saturating_sub(missed.unwrap_or(lead)),
                byte,
                samples: 0,
            });
            (start, missed) = (next, Some(lead));
        }
        let last = pieces.len() - 1;
        pieces[last].samples = u64::MAX;
        for piece in &mut pieces {
            piece.samples = piece.samples.min(end.saturating_sub(piece.byte) / sample_bytes);
        }
        pieces.truncate(pieces.iter().rposition(|piece| piece.samples > 0).map_or(0, |at| at + 1));
        Ok(pieces)
    }
}

fn count(object: &Value, key: &str) -> Result<Option<u64>, String> {
    let value = &object[key];
    let wrong = || format!("{key} is {}, but must be a whole number", brief(&value.to_string()));
    (!value.is_null()).then(|| value.as_u64().ok_or_else(wrong)).transpose()
}

fn data_path(meta: &Path, metadata: &Value) -> Result<PathBuf, String> {
    let value = &metadata["global"]["core:dataset"];
    match value.as_str() {
        None if value.is_null() => Ok(meta.with_extension(&DATA[1..])),
        Some(name) if Path::new(name).file_name().is_some_and(|base| base == name) => {
            Ok(meta.with_file_name(name))
        }
        _ => Err("core:dataset must be the name of a file in the same folder".into()),
    }
}

fn parse(text: &str) -> Result<Value, String> {
    let mut metadata: Value =
        serde_json::from_str(text).map_err(|error| format!("not valid JSON: {error}"))?;
    make_whole(&mut metadata);
    for key in NUMBERS {
        let found = &metadata["global"][key];
        if !found.is_null() && !found.as_f64().is_some_and(|number| number > 0.0) {
            let found = brief(&found.to_string());
            return Err(format!("{key} is {found}, but must be a number above 0, without quotes"));
        }
    }
    Ok(metadata)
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
