//! One run of samples for each antenna, without allocating.

use crate::Complex32;
use crate::phy::MAX_ANTENNAS;
use std::ops::Range;

pub(crate) type PerAntenna<T> = tinyvec::ArrayVec<[T; MAX_ANTENNAS]>;

pub(crate) fn parts(
    buffers: &[impl AsRef<[Complex32]>],
    range: Range<usize>,
) -> PerAntenna<&[Complex32]> {
    buffers.iter().map(|buffer| &buffer.as_ref()[range.clone()]).collect()
}

pub(crate) fn parts_mut(
    buffers: &mut [impl AsMut<[Complex32]>],
    range: Range<usize>,
) -> PerAntenna<&mut [Complex32]> {
    buffers.iter_mut().map(|buffer| &mut buffer.as_mut()[range.clone()]).collect()
}
