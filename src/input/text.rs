//! Text files as people save them: any common encoding, and any line ending.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

const CHUNK_BYTES: u64 = 1 << 18;
const MOST_LINE_BYTES: usize = 1 << 28;

/// Reads a text file of at most `most_bytes`. Its lines end in `\n`.
pub(crate) fn read(path: &Path, most_bytes: u64) -> io::Result<String> {
    read_from(open(path, most_bytes)?, path, most_bytes)
}

/// As [`read`], for a part of the file at `path`.
pub(super) fn read_from(source: impl Read, path: &Path, most_bytes: u64) -> io::Result<String> {
    let (mut lines, mut text) = (Lines::new(source, path, most_bytes), String::new());
    while let Some(line) = lines.next()? {
        text.extend([line, "\n"]);
    }
    text.truncate(text.trim_end_matches('\n').len());
    Ok(text)
}

pub(super) fn open(path: &Path, most_bytes: u64) -> io::Result<File> {
    let size = std::fs::metadata(path)?.len();
    if size > most_bytes {
        let limit = most_bytes >> 20;
        return Err(io::Error::other(format!("it has {size} bytes, and the limit is {limit} MiB")));
    }
    File::open(path)
}

pub(super) fn too_large(most_bytes: u64) -> io::Error {
    io::Error::other(format!("it holds more than the limit of {} MiB", most_bytes >> 20))
}

/// The lines of a text, in memory that follows the longest of them.
pub(super) struct Lines<R> {
    source: R,
    path: PathBuf,
    most_bytes: u64,
    bytes_read: u64,
    utf16: Option<Decoder>,
    is_utf8: bool,
    /// Whole lines from `start` on, and the bytes that follow the last of them.
    text: String,
    start: usize,
    rest: Vec<u8>,
    ended: bool,
}

impl<R: Read> Lines<R> {
    pub(super) fn new(source: R, path: &Path, most_bytes: u64) -> Self {
        Self {
            source,
            path: path.into(),
            most_bytes,
            bytes_read: 0,
            utf16: None,
            is_utf8: true,
            text: String::new(),
            start: 0,
            rest: Vec::new(),
            ended: false,
        }
    }

    /// The next line, without its ending.
    pub(super) fn next(&mut self) -> io::Result<Option<&str>> {
        while self.start >= self.text.len() {
            if self.ended {
                return Ok(None);
            }
            self.refill()?;
        }
        let rest = &self.text[self.start..];
        let line = &rest[..memchr::memchr(b'\n', rest.as_bytes()).unwrap_or(rest.len())];
        self.start += line.len() + 1;
        // Tools that join or save files again leave more byte-order marks, or a DOS end mark.
        Ok(Some(line.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}')))
    }

    fn refill(&mut self) -> io::Result<()> {
        let known = self.rest.len();
        self.read_chunk()?;
        let fresh = &self.rest[known..];
        if memchr::memchr(0, fresh).is_some() {
            return Err(io::Error::other("it is not a text file; save it as plain text or CSV"));
        }
        if self.rest.len() > MOST_LINE_BYTES {
            return Err(io::Error::other("it has a line of more than 256 MiB"));
        }
        // A last CR may be the first part of a line's ending, so its line waits.
        let settled = fresh.len() - fresh.iter().rev().take(2).take_while(|b| **b == b'\r').count();
        let ending = memchr::memrchr(b'\n', fresh)
            .or_else(|| memchr::memrchr(b'\r', &fresh[..settled]))
            .map_or(0, |at| known + at + 1);
        (self.start, self.text) = (0, String::new());
        if ending == 0 && !self.ended {
            return Ok(());
        }
        let rest = self.rest.split_off(if self.ended { self.rest.len() } else { ending });
        let whole = std::mem::replace(&mut self.rest, rest);
        self.text = String::from_utf8(whole).unwrap_or_else(|error| {
            if std::mem::take(&mut self.is_utf8) {
                tracing::warn!(
                    "{} is not UTF-8, so it was read as Windows-1252; if a name looks wrong, save it as UTF-8",
                    self.path.display()
                );
            }
            let bytes = error.as_bytes();
            let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
            WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned()
        });
        if self.text.contains('\r') {
            self.text = self.text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        }
        Ok(())
    }

    fn read_chunk(&mut self) -> io::Result<()> {
        let mut chunk = Vec::with_capacity(CHUNK_BYTES as usize);
        self.source.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk)?;
        if self.bytes_read == 0 {
            let encoding = match (Encoding::for_bom(&chunk), chunk.as_slice()) {
                (Some((encoding, _)), _) => encoding,
                // Configs and traces start with an ASCII character, which UTF-16 pads with a zero.
                (None, [1..=255, 0, ..]) => UTF_16LE,
                (None, [0, 1..=255, ..]) => UTF_16BE,
                (None, _) => UTF_8,
            };
            self.utf16 = (encoding != UTF_8).then(|| encoding.new_decoder());
        }
        self.bytes_read += chunk.len() as u64;
        if self.bytes_read > self.most_bytes {
            return Err(too_large(self.most_bytes));
        }
        self.ended = chunk.is_empty();
        if let Some(decoder) = &mut self.utf16 {
            let mut text = String::with_capacity(2 * chunk.len() + 16);
            let _ = decoder.decode_to_string(&chunk, &mut text, self.ended);
            chunk = text.into_bytes();
        }
        self.rest.extend(chunk);
        Ok(())
    }
}
