//! The kernels for AVX-512 with VNNI.

mod dot;
mod lanes;
mod words;

pub(super) use dot::Weights;
use lanes::Avx512;

use super::{Minimizer, Roller};
use crate::Symbol;

#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
pub(super) fn roll<S: Symbol>(
    roller: &Roller,
    values: &mut [u64; 16],
    text: &[S],
    out: &mut [u64],
) {
    super::lanes::tile::<S, _, 8, 2>(Avx512::new(), roller, values, text, out);
}

#[target_feature(enable = "avx512f,avx512bw,avx512vnni,bmi1,popcnt")]
pub(super) fn minimize(minimizer: &mut Minimizer, text: &[u8]) -> usize {
    minimizer.minimize(Avx512::new(), text)
}
