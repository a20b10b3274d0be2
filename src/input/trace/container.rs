//! Opens a trace's file as text: plain, compressed with gzip, or a NumPy array.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::MOST_ROWS;
use super::npy::Array;
use crate::input::text;

pub(super) const MOST_BYTES: u64 = 2 << 30;
const GZIP: &[u8] = b"\x1f\x8b";
/// Deflate makes at most this many bytes of one.
const MOST_SWELLING: u64 = 1032;
/// A log of measurements seldom shrinks by more.
const USUAL_SWELLING: u64 = 30;
/// Formats that are not read: their first bytes, their name, and the way to a table.
const OTHERS: [(&[u8], &str, &str); 9] = [
    (b"MATLAB 5", "a MATLAB file", "export a table with writematrix(levels, \"levels.csv\")"),
    (b"MATLAB 7", "a MATLAB file", "export a table with writematrix(levels, \"levels.csv\")"),
    (b"\x89HDF", "an HDF5 file", "export a table with numpy.savetxt"),
    (b"PAR1\x15", "a Parquet file", "export a table with pandas' to_csv"),
    (b"SQLite format", "an SQLite database", "export a table with sqlite3 -csv -header"),
    (b"PK\x03\x04", "a zip, .xlsx or .npz file", "unpack it, or export a table as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel file", "export a table as CSV"),
    (b"\xfd7zXZ", "compressed with xz", "unpack it, or use gzip"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it, or use gzip"),
];

pub(super) fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    let mut file = text::open(path, MOST_BYTES)?;
    let mut start = peek(&mut file)?;
    let mut rest: Box<dyn Read> = if start.starts_with(GZIP) {
        refuse_swelling(&file)?;
        file.rewind()?;
        let mut unpacked = MultiGzDecoder::new(file);
        start = peek(&mut unpacked)?;
        Box::new(unpacked)
    } else {
        Box::new(file)
    };
    if let Some((_, name, cure)) = OTHERS.iter().find(|other| start.starts_with(other.0)) {
        return Err(io::Error::other(format!("it is {name}; {cure}")));
    }
    let is_array = start.starts_with(b"\x93NUMPY");
    rest = Box::new(Cursor::new(start).chain(rest));
    Ok(if is_array { Box::new(Array::read(rest)?) } else { rest })
}

/// Refuses a gzip file that swells past the limits, far sooner than reading its rows would.
fn refuse_swelling(mut file: &File) -> io::Result<()> {
    // The last four bytes tell the size, less any multiple of 4 GiB.
    let (mut size, packed) = ([0; 4], file.seek(SeekFrom::End(-4))?);
    file.read_exact(&mut size)?;
    if (MOST_BYTES + 1..packed * MOST_SWELLING).contains(&u32::from_le_bytes(size).into()) {
        return Err(text::too_large(MOST_BYTES));
    }
    file.rewind()?;
    let (mut unpacked, mut chunk) = (MultiGzDecoder::new(file), Vec::new());
    let (mut bytes, mut lines) = (0, 0);
    while unpacked.by_ref().take(1 << 22).read_to_end(&mut chunk)? > 0 {
        bytes += chunk.len() as u64;
        lines += memchr::memchr_iter(b'\n', &chunk).count();
        if bytes > MOST_BYTES {
            return Err(text::too_large(MOST_BYTES));
        } else if lines > MOST_ROWS + 1 {
            return Err(io::Error::other(format!(
                "it has more than {MOST_ROWS} rows; cut it to that"
            )));
        } else if bytes < USUAL_SWELLING * file.stream_position()? {
            break;
        }
        chunk.clear();
    }
    Ok(())
}

fn peek(source: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    source.take(16).read_to_end(&mut start)?;
    Ok(start)
}
