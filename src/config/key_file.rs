//! A key file: one line, with the format's name, its version and the key in hexadecimal.
//!
//! No message here repeats what the file holds.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::frame::{KEY_BYTES, Key};
use crate::input::text;

const NAME: &str = "freshair-key";
const FORMAT: u32 = 1;
const MOST_BYTES: u64 = 4096;

pub(crate) fn to_text(key: &Key) -> String {
    format!("{NAME} {FORMAT} {:032x}\n", u128::from_be_bytes(key.0))
}

pub(super) fn read(path: &Path) -> Result<Key, String> {
    let name = path.display();
    let text = text::read(path, MOST_BYTES).map_err(|error| {
        format!(
            "cannot read {name}: {error}. Copy the controller's, or make one with `freshair keygen`"
        )
    })?;
    let damaged = || {
        format!(
            "{name} is damaged, or no key file. Copy it again, or make one with `freshair keygen`"
        )
    };
    let [NAME, format, digits] = text.split_whitespace().collect::<Vec<_>>()[..] else {
        return Err(damaged());
    };
    if let Some(newer) = format.parse::<u32>().ok().filter(|format| *format > FORMAT) {
        return Err(format!(
            "{name} has format {newer}, and this release reads {FORMAT}; upgrade freshair"
        ));
    }
    let whole = format == "1"
        && digits.len() == 2 * KEY_BYTES
        && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    let key = u128::from_str_radix(digits, 16).ok().filter(|_| whole).ok_or_else(damaged)?;
    Ok(Key(key.to_be_bytes()))
}

/// Whether anyone but its owner may read or change the file.
pub(super) fn is_exposed(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.permissions().mode() & 0o077 != 0)
}
