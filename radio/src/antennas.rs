//! One run of samples for each antenna, without allocating.

use crate::Complex32;
use crate::phy::MAX_ANTENNAS;
use std::ops::Range;

pub type PerAntenna<T> = tinyvec::ArrayVec<[T; MAX_ANTENNAS]>;

pub fn parts(buffers: &[impl AsRef<[Complex32]>], range: Range<usize>) -> PerAntenna<&[Complex32]> {
    buffers.iter().map(|buffer| &buffer.as_ref()[range.clone()]).collect()
}

pub fn parts_mut(
    buffers: &mut [impl AsMut<[Complex32]>],
    range: Range<usize>,
) -> PerAntenna<&mut [Complex32]> {
    buffers.iter_mut().map(|buffer| &mut buffer.as_mut()[range.clone()]).collect()
}

pub fn whole(buffers: &[impl AsRef<[Complex32]>]) -> PerAntenna<&[Complex32]> {
    buffers.iter().map(AsRef::as_ref).collect()
}

pub fn silence(antennas: usize, samples: usize) -> Vec<Vec<Complex32>> {
    vec![vec![Complex32::ZERO; samples]; antennas]
}
