//! The frequency responses that paths within the prefix can have.

use super::channel::delayed;
use super::kernels::Kernel;
use super::ofdm::{Block, EMPTY, PREFIX, USED, USED_CARRIERS};
use crate::Complex32;

/// The share of a path's energy that may lie outside the basis: -45 dB.
const LEFT_OUT: f32 = 3e-5;

/// An orthonormal basis for the paths from a sample before the prefix to a sample after it.
pub(super) struct Delays {
    kernel: Kernel,
    basis: Vec<Block>,
}

impl Delays {
    /// Gram-Schmidt over paths half a sample apart, always taking the one that is least explained.
    pub fn new() -> Self {
        let kernel = Kernel::best();
        let flat = USED.map(|used| Complex32::from(used / (USED_CARRIERS as f32).sqrt()));
        let path = |halves: usize| delayed(kernel, &flat, halves as f32 / 2.0 - 1.0);
        let mut paths: Vec<Block> = (0..=2 * (PREFIX + 2)).map(path).collect();
        let mut basis = Vec::new();
        loop {
            let energies = paths.iter().map(|path| (kernel.dot(path, path).re, path));
            let Some((energy, path)) = energies
                .max_by(|left, right| left.0.total_cmp(&right.0))
                .filter(|(energy, _)| *energy > LEFT_OUT)
            else {
                return Self { kernel, basis };
            };
            let unit = path.map(|value| value / energy.sqrt());
            for path in &mut paths {
                let overlap = kernel.dot(path, &unit);
                kernel.add_scaled(path, &unit, Complex32::ZERO, -overlap);
            }
            basis.push(unit);
        }
    }

    pub fn dimensions(&self) -> usize {
        self.basis.len()
    }

    /// The part of `response` that such paths explain.
    pub fn project(&self, response: &Block) -> Block {
        let mut part = EMPTY;
        for unit in &self.basis {
            self.kernel.add_scaled(
                &mut part,
                unit,
                Complex32::ZERO,
                self.kernel.dot(response, unit),
            );
        }
        part
    }
}
