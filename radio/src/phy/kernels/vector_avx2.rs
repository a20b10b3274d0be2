//! Complex products in AVX2. Left to itself, the compiler parts I from Q and joins them again, at twice the cost.

use std::arch::x86_64::*;
use std::mem::transmute;

use crate::Complex32;
use crate::phy::ofdm::Block;

type Group = [Complex32; 4];

fn load(values: &Group) -> __m256 {
    // SAFETY: a complex number is two floats side by side, so both types are eight floats.
    unsafe { transmute(*values) }
}

fn store(vector: __m256) -> Group {
    // SAFETY: as for `load`.
    unsafe { transmute(vector) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn multiply(left: __m256, right: __m256) -> __m256 {
    let swapped = _mm256_permute_ps::<0b10_11_00_01>(left);
    _mm256_addsub_ps(
        _mm256_mul_ps(left, _mm256_moveldup_ps(right)),
        _mm256_mul_ps(swapped, _mm256_movehdup_ps(right)),
    )
}

#[target_feature(enable = "avx2")]
pub fn add_scaled(total: &mut Block, values: &Block, offset: Complex32, scale: Complex32) {
    let (offset, scale) = (load(&[offset; 4]), load(&[scale; 4]));
    for (total, values) in total.as_chunks_mut().0.iter_mut().zip(values.as_chunks().0) {
        *total =
            store(_mm256_add_ps(load(total), multiply(_mm256_sub_ps(load(values), offset), scale)));
    }
}

#[target_feature(enable = "avx2")]
pub fn mix(values: &Block, offset: Complex32, scale: Complex32, mixer: &Block, out: &mut Block) {
    let (offset, scale) = (load(&[offset; 4]), load(&[scale; 4]));
    let inputs = values.as_chunks().0.iter().zip(mixer.as_chunks().0);
    for (out, (values, mixer)) in out.as_chunks_mut().0.iter_mut().zip(inputs) {
        *out = store(multiply(multiply(_mm256_sub_ps(load(values), offset), scale), load(mixer)));
    }
}

#[target_feature(enable = "avx2")]
pub fn modulate(values: &mut [Complex32], factors: &[Complex32], scale: Complex32) {
    let ((groups, rest), (factor_groups, _)) = (values.as_chunks_mut(), factors.as_chunks());
    let wide_scale = load(&[scale; 4]);
    for (values, factors) in groups.iter_mut().zip(factor_groups) {
        *values = store(multiply(load(values), multiply(load(factors), wide_scale)));
    }
    super::vector::modulate(rest, &factors[4 * groups.len()..], scale);
}
