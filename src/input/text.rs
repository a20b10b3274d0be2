//! Text files as people save them: any common encoding, and any line ending.

use std::io;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Reads a text file of at most `most_bytes`. Its lines end in `\n`.
pub(crate) fn read(path: &Path, most_bytes: u64) -> io::Result<String> {
    let size = std::fs::metadata(path)?.len();
    if size > most_bytes {
        let limit = most_bytes >> 20;
        return Err(io::Error::other(format!("it has {size} bytes, and the limit is {limit} MiB")));
    }
    let mut bytes = Vec::with_capacity(size as usize);
    io::Read::read_to_end(&mut io::Read::take(std::fs::File::open(path)?, most_bytes), &mut bytes)?;
    let mut text = decode(bytes, path);
    if text.contains('\0') {
        return Err(io::Error::other("it is not a text file; save it as plain text or CSV"));
    }
    if text.contains('\r') {
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    // Tools that join or save files again leave a second byte-order mark, or a DOS end mark.
    text.truncate(text.trim_end_matches(['\u{1a}', '\n']).len());
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    Ok(text)
}

fn decode(bytes: Vec<u8>, path: &Path) -> String {
    let encoding = match (Encoding::for_bom(&bytes), bytes.as_slice()) {
        (Some((encoding, _)), _) => encoding,
        // Configs and traces start with an ASCII character, which UTF-16 pads with a zero.
        (None, [1..=255, 0, ..]) => UTF_16LE,
        (None, [0, 1..=255, ..]) => UTF_16BE,
        (None, _) => UTF_8,
    };
    if encoding != UTF_8 {
        return encoding.decode(&bytes).0.into_owned();
    }
    String::from_utf8(bytes).unwrap_or_else(|error| {
        tracing::warn!(
            "{} is not UTF-8, so it was read as Windows-1252; if a name looks wrong, save it as UTF-8",
            path.display()
        );
        let bytes = error.as_bytes();
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned()
    })
}
