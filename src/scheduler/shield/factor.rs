//! An L·D·Lᵀ factorisation that follows a symmetric matrix through small changes.

use nalgebra::{DMatrix, DVector};

#[derive(Debug)]
pub(super) struct Factor {
    /// L, below its unit diagonal.
    lower: DMatrix<f64>,
    pivots: DVector<f64>,
    reciprocals: DVector<f64>,
    size: usize,
}

impl Factor {
    pub(super) fn new(capacity: usize) -> Self {
        // An odd column length keeps the entries of one row in different cache sets.
        let height = capacity | 1;
        Self {
            // `vec!` asks for zeroed pages, which cost no memory until they are written.
            lower: DMatrix::from_vec(height, capacity, vec![0.0; height * capacity]),
            pivots: DVector::zeros(capacity),
            reciprocals: DVector::zeros(capacity),
            size: 0,
        }
    }

    pub(super) fn clear(&mut self) {
        self.size = 0;
    }

    /// Replaces `vector` by L⁻¹·`vector`.
    #[inline]
    pub(super) fn forward(&self, vector: &mut [f64]) {
        let (height, lower) = (self.lower.nrows(), self.lower.as_slice());
        let (mut rest, mut start) = (vector, 1);
        while let [head, tail @ ..] = rest
            && !tail.is_empty()
        {
            let column = &lower[start..start + tail.len()];
            for (entry, below) in tail.iter_mut().zip(column) {
                *entry -= *head * below;
            }
            (rest, start) = (tail, start + height + 1);
        }
    }

    /// Replaces `vector` by L⁻ᵀ·D⁻¹·`vector`. After [`forward`](Self::forward), that solves the system.
    #[inline]
    pub(super) fn backward(&self, vector: &mut [f64]) {
        let (height, lower) = (self.lower.nrows(), self.lower.as_slice());
        let reciprocals = &self.reciprocals.as_slice()[..vector.len()];
        for index in (0..vector.len()).rev() {
            let solved = &vector[index + 1..];
            let column = &lower[index * (height + 1) + 1..][..solved.len()];
            vector[index] = vector[index] * reciprocals[index] - dot(column, solved);
        }
    }

    /// The part of a new diagonal entry that the present rows explain. `forwarded` is L⁻¹ times
    /// the new column.
    pub(super) fn explained(&self, forwarded: &[f64]) -> f64 {
        forwarded.iter().zip(self.reciprocals.as_slice()).map(|(v, scale)| v * v * scale).sum()
    }

    /// Adds a last row and column.
    #[inline]
    pub(super) fn push(&mut self, forwarded: &[f64], pivot: f64) {
        let (height, lower) = (self.lower.nrows(), self.lower.as_mut_slice());
        for (index, (value, scale)) in forwarded.iter().zip(self.reciprocals.as_slice()).enumerate()
        {
            lower[index * height + self.size] = value * scale;
        }
        self.pivots[self.size] = pivot;
        self.reciprocals[self.size] = 1.0 / pivot;
        self.size += 1;
    }

    /// Takes out one row and column.
    pub(super) fn remove(&mut self, index: usize, scratch: &mut [f64]) {
        let (height, lower) = (self.lower.nrows(), self.lower.as_mut_slice());
        let (pivot, size) = (self.pivots[index], self.size - 1);
        self.size = size;
        if index == size {
            return;
        }
        let tail = &mut scratch[..size - index];
        tail.copy_from_slice(&lower[index * (height + 1) + 1..][..size - index]);
        for start in (0..index).map(|column| column * height) {
            lower.copy_within(start + index + 1..=start + size, start + index);
        }
        for column in index..size {
            let from = (column + 1) * height;
            lower.copy_within(from + column + 2..from + size + 1, column * (height + 1) + 1);
            self.pivots[column] = self.pivots[column + 1];
            self.reciprocals[column] = self.reciprocals[column + 1];
        }
        self.add_outer(pivot, tail);
    }

    /// Adds `weight`·v·vᵀ, where v ends in `tail` and is zero before it. Returns whether the
    /// matrix is still positive definite, which only a negative weight can undo.
    pub(super) fn add_outer(&mut self, mut weight: f64, tail: &mut [f64]) -> bool {
        let (height, lower) = (self.lower.nrows(), self.lower.as_mut_slice());
        let (mut index, mut rest) = (self.size - tail.len(), tail);
        while let [head, tail @ ..] = rest {
            if *head != 0.0 {
                let before = self.pivots[index];
                let pivot = before + weight * *head * *head;
                if pivot <= 0.0 {
                    return false;
                }
                let reciprocal = 1.0 / pivot;
                let gain = weight * *head * reciprocal;
                weight *= before * reciprocal;
                (self.pivots[index], self.reciprocals[index]) = (pivot, reciprocal);
                let column = &mut lower[index * (height + 1) + 1..][..tail.len()];
                for (entry, below) in tail.iter_mut().zip(column) {
                    *entry -= *head * *below;
                    *below += gain * *entry;
                }
            }
            (rest, index) = (tail, index + 1);
        }
        true
    }
}

/// Four running sums, so that the compiler may use vector instructions.
#[inline]
pub(super) fn dot(left: &[f64], right: &[f64]) -> f64 {
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<4>(), right.as_chunks::<4>());
    let rest: f64 = left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum();
    if left.is_empty() {
        return rest;
    }
    let mut sums = [0.0; 4];
    for (a, b) in left.iter().zip(right) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}
