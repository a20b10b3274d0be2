//! The inverse of a vertex's equations, kept explicitly so that each exchange is one outer product.

use nalgebra::DMatrix;

/// One line for each unknown, with one entry for each equation: how far that unknown moves when
/// that equation's right side rises by 1.
#[derive(Debug)]
pub(super) struct Inverse {
    /// Each line is a column of this.
    lines: DMatrix<f64>,
    size: usize,
}

impl Inverse {
    pub(super) fn new(capacity: usize) -> Self {
        // An odd length keeps one equation's entries in different cache sets.
        let length = capacity | 1;
        // `vec!` asks for zeroed pages, which cost no memory until they are written.
        let lines = DMatrix::from_vec(length, capacity, vec![0.0; length * capacity]);
        Self { lines, size: 0 }
    }

    pub(super) fn set_identity(&mut self, size: usize) {
        self.size = size;
        for (unknown, line) in self.lines_mut().enumerate() {
            line[..size].fill(0.0);
            line[unknown] = 1.0;
        }
    }

    #[inline]
    pub(super) fn line(&self, unknown: usize) -> &[f64] {
        &self.lines.as_slice()[unknown * self.lines.nrows()..][..self.size]
    }

    /// Each unknown's entry for one equation.
    #[inline]
    pub(super) fn across(&self, equation: usize) -> impl Iterator<Item = f64> {
        let (length, lines) = (self.lines.nrows(), self.lines.as_slice());
        (0..self.size).map(move |unknown| lines[unknown * length + equation])
    }

    /// Puts a new equation in the place of `equation`. It is `rates` times the present ones, and
    /// `direction` is [`across`](Self::across) the one that it replaces.
    #[inline]
    pub(super) fn exchange(&mut self, equation: usize, rates: &[f64], direction: &[f64]) {
        let reciprocal = 1.0 / rates[equation];
        for (line, &moved) in self.lines_mut().zip(direction) {
            if moved != 0.0 {
                let scaled = moved * reciprocal;
                add_scaled(line, -scaled, rates);
                line[equation] = scaled;
            }
        }
    }

    /// Adds an unknown that no equation moves, and an equation whose entries are `direction`.
    pub(super) fn grow(&mut self, direction: &[f64]) {
        let last = self.size;
        self.size = last + 1;
        for (unknown, (line, moved)) in self.lines_mut().zip(direction).enumerate() {
            if unknown == last {
                line[..last].fill(0.0);
            }
            line[last] = *moved;
        }
    }

    /// Takes out an unknown and an equation. The last of each takes its place.
    pub(super) fn shrink(&mut self, unknown: usize, equation: usize) {
        let (length, last) = (self.lines.nrows(), self.size - 1);
        self.lines_mut().for_each(|line| line[equation] = line[last]);
        self.lines
            .as_mut_slice()
            .copy_within(last * length..last * length + last, unknown * length);
        self.size = last;
    }

    #[inline]
    fn lines_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let length = self.lines.nrows();
        self.lines.as_mut_slice().chunks_mut(length).take(self.size)
    }
}

#[inline]
pub(super) fn add_scaled(sums: &mut [f64], scale: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += scale * value);
}
