//! The anchor of every window: the leftmost of its k-grams with the least hash.
//!
//! A tile's grams are hashed, and then a walk goes from each anchor to the next.

mod hash;
mod walk;

use alloc::vec::Vec;

use super::{Isa, Kernel, portable};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::seed::SplitMix;

/// The most windows in a tile. Its hashes stay in the first cache.
const TILE: usize = 8192;

/// The longest window that a [`Minimizer`] takes.
pub(crate) const MAX_MINIMIZED_LEN: usize = 4096;
const _: () = assert!(TILE + MAX_MINIMIZED_LEN <= u16::MAX as usize);

/// The shortest gram that a [`Minimizer`] takes.
pub(crate) const MIN_GRAM_LEN: usize = 8;

/// The lanes of a vector, in every instruction set.
pub(super) const LANES: usize = 32;

/// Entries past the text's end that whole vectors may touch.
const SLACK: usize = 6 * LANES;

/// A vector of 16-bit words. Holding a `Words` proves that its instructions exist.
pub(super) trait Words: Copy {
    type Vector: Copy;

    fn splat(self, word: u16) -> Self::Vector;
    /// Lane i gets bytes 2i and 2i + 1, the first lowest.
    fn pairs(self, bytes: &[u8; 2 * LANES]) -> Self::Vector;
    fn load(self, words: &[u16; LANES]) -> Self::Vector;
    fn words(self, vector: Self::Vector) -> [u16; LANES];
    /// `even[0]`, `odd[0]`, `even[1]` and so on.
    fn interleave(self, even: Self::Vector, odd: Self::Vector) -> [Self::Vector; 2];
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// `a ^ a >> 7`.
    fn xor_shift(self, a: Self::Vector) -> Self::Vector;
    /// Lanes are compared as signed numbers, which every instruction set does best.
    fn min(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn max(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The least lane, in every lane.
    fn least(self, a: Self::Vector) -> Self::Vector;
    /// A bit for each lane in which `a` is greater.
    fn greater(self, a: Self::Vector, b: Self::Vector) -> u32;
}

/// Neighbouring windows with one anchor. They start where the previous ones end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Anchored {
    pub(crate) anchor: u16,
    pub(crate) end: u16,
}

/// Finds the anchors of a tile of windows at a time.
pub(crate) struct Minimizer {
    kernel: Kernel,
    window: usize,
    gram: usize,
    factors: [u16; 9],
    /// From the first cache line in it on.
    hashes: Vec<u16>,
    segments: Vec<Anchored>,
    count: usize,
}

impl Minimizer {
    pub(crate) fn new(kernel: Kernel, seed: u64, window: usize, gram: usize) -> Self {
        assert!(MIN_GRAM_LEN <= gram && gram < window && window <= MAX_MINIMIZED_LEN);
        let mut generator = SplitMix(seed);
        let mut factors = [(); 9].map(|()| generator.draw() as u16 | 1);
        factors[3] = factors[0].wrapping_add(factors[1]).wrapping_add(factors[2]).wrapping_neg();
        Self {
            kernel,
            window,
            gram,
            factors,
            hashes: alloc::vec![0; TILE + 2 * window + SLACK],
            segments: alloc::vec![Anchored::default(); TILE],
            count: 0,
        }
    }

    /// Finds the segments of the first windows of `text`, which has at least one.
    pub(crate) fn load(&mut self, text: &[u8]) -> &[Anchored] {
        let text = &text[..text.len().min(TILE + self.window - 1)];
        self.count = match self.kernel.0 {
            Isa::Portable => self.minimize(portable::Portable, text),
            // SAFETY: the kernel's existence shows that the processor has these instructions.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => unsafe { avx2::minimize(self, text) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => unsafe { avx512::minimize(self, text) },
            #[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
            Isa::Neon(_) => self.minimize(super::neon::Neon, text),
        };
        self.segments()
    }

    /// What was last loaded.
    #[inline(always)]
    pub(crate) fn segments(&self) -> &[Anchored] {
        &self.segments[..self.count]
    }

    #[inline(always)]
    pub(super) fn minimize<V: Words>(&mut self, v: V, text: &[u8]) -> usize {
        let origin = self.hashes.as_ptr().addr().wrapping_neg() % 64 / 2;
        let hashes = &mut self.hashes[origin..];
        hash::hash_grams(v, text, self.gram, self.factors, hashes);
        let (offsets, windows) = (self.window + 1 - self.gram, text.len() + 1 - self.window);
        walk::walk(v, hashes, offsets, windows, &mut self.segments)
    }
}

#[cfg(test)]
mod tests;
