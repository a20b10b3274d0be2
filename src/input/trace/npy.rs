//! A NumPy array of one or two dimensions, as the lines of a table.

use std::collections::VecDeque;
use std::io::{self, Read, Write};

use super::MOST_ROWS;
use super::container::MOST_BYTES;
use crate::input::recording::Number;
use crate::input::text::too_large;

pub(super) struct Array {
    number: Number,
    data: Vec<u8>,
    rows: usize,
    columns: usize,
    by_columns: bool,
    /// The next value to write, counted along the rows.
    next: usize,
    text: VecDeque<u8>,
}

impl Array {
    pub(super) fn read(mut source: impl Read) -> io::Result<Self> {
        let (mut start, mut length) = ([0; 8], [0; 4]);
        source.read_exact(&mut start)?;
        source.read_exact(&mut length[..if start[6] == 1 { 2 } else { 4 }])?;
        let mut header = String::new();
        let length = u32::from_le_bytes(length).min(1 << 16);
        source.by_ref().take(length.into()).read_to_string(&mut header)?;
        let mut array = Self::described_by(&header.replace(' ', "")).ok_or_else(|| {
            io::Error::other("a NumPy array must hold plain real numbers, in one or two dimensions")
        })?;
        let bytes = array.rows.saturating_mul(array.columns).saturating_mul(array.number.bytes);
        if bytes as u64 > MOST_BYTES || array.rows > MOST_ROWS {
            return Err(too_large(MOST_BYTES));
        }
        if source.take(bytes as u64).read_to_end(&mut array.data)? < bytes {
            return Err(io::Error::other("the NumPy array is cut short"));
        }
        Ok(array)
    }

    fn described_by(header: &str) -> Option<Self> {
        let between = |from, to| Some(header.split_once(from)?.1.split_once(to)?.0);
        let mut kind = between("'descr':'", "'")?.chars();
        let (big_endian, letter) = (kind.next()? == '>', kind.next()?);
        let number = Number::new(letter, kind.as_str().parse().ok()?, big_endian)?;
        let sizes = between("'shape':(", ")")?.split_terminator(',');
        let sizes: Vec<usize> = sizes.map(|size| size.parse().ok()).collect::<Option<_>>()?;
        let (rows, columns) = match sizes[..] {
            [rows] => (rows, 1),
            [rows, columns] => (rows, columns),
            _ => return None,
        };
        let by_columns = header.contains("'fortran_order':True");
        let (data, text) = Default::default();
        Some(Self { number, data, rows, columns, by_columns, next: 0, text })
    }
}

impl Read for Array {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.text.len() < out.len() && self.next < self.rows * self.columns {
            let (row, column) = (self.next / self.columns, self.next % self.columns);
            let index = if self.by_columns { column * self.rows + row } else { self.next };
            let bytes = &self.data[index * self.number.bytes..][..self.number.bytes];
            let ending = if column + 1 == self.columns { '\n' } else { '\t' };
            write!(self.text, "{:?}{ending}", self.number.value(bytes))?;
            self.next += 1;
        }
        self.text.read(out)
    }
}
