//! The kernels for AVX2.

mod dot;
mod lanes;
mod text;
mod words;

pub(super) use dot::Weights;
use lanes::Avx2;
pub(super) use words::least;

use super::{Minimizer, Roller};
use crate::Symbol;

#[target_feature(enable = "avx2")]
pub(super) fn roll<S: Symbol>(roller: &Roller, values: &mut [u64; 8], text: &[S], out: &mut [u64]) {
    super::lanes::tile::<S, _, 4, 2>(Avx2::new(), roller, values, text, out);
}

#[target_feature(enable = "avx2,bmi1,popcnt")]
pub(super) fn minimize(minimizer: &mut Minimizer, text: &[u8]) -> usize {
    minimizer.minimize(Avx2::new(), text)
}

#[target_feature(enable = "avx2,bmi1,popcnt")]
pub(super) fn spell(text: &[u8], in_word: &mut bool, out: &mut [u8]) -> (usize, usize) {
    super::text::spell(Avx2::new(), text, in_word, out)
}

#[target_feature(enable = "avx2,bmi1,popcnt")]
pub(super) fn word_ends(text: &[u8], offset: u32, out: &mut [u32]) -> usize {
    super::text::word_ends(Avx2::new(), text, offset, out)
}

#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
pub(super) fn run<T>(work: impl FnOnce() -> T) -> T {
    work()
}
