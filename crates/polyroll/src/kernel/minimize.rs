//! The anchor of every window: the leftmost of its k-grams with the least hash.
//!
//! Neighbouring positions sit in neighbouring lanes, so nothing is transposed. A pass over a tile
//! joins up to four entries into one, which quadruples the stretch of text that each entry stands
//! for: first by hashing, from 4 bytes up to a k-gram, then by minimum, up to a window. An entry's
//! low bits are its position, so the minimum says where it is.

use alloc::vec::Vec;

use super::{Isa, Kernel, portable, prefetch};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::seed::SplitMix;

/// The most windows in a tile. Its entries stay in the first cache.
const TILE: usize = 4096;

/// The longest window that a [`Minimizer`] takes.
pub(crate) const MAX_MINIMIZED_LEN: usize = 4096;

const POSITION_MASK: u32 = (1 << 13) - 1;
const _: () = assert!(TILE + MAX_MINIMIZED_LEN - 1 <= POSITION_MASK as usize + 1);

/// Entries past the text's end that whole vectors may touch.
const SLACK: usize = 128;

/// A vector of 32-bit words. Holding a `Words` proves that its instructions exist.
pub(super) trait Words: Copy {
    const LANES: usize;
    type Vector: Copy;

    fn splat(self, word: u32) -> Self::Vector;
    /// # Safety
    ///
    /// `LANES` words at `from` must be readable.
    unsafe fn load(self, from: *const u32) -> Self::Vector;
    /// # Safety
    ///
    /// `LANES` words at `to` must be writable.
    unsafe fn store(self, to: *mut u32, words: Self::Vector);
    /// Lane i gets bytes i to i + 3, the first lowest.
    fn quads(self, bytes: &[u8; 32]) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn and(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// `a ^ a >> 16`.
    fn xor_high_half(self, a: Self::Vector) -> Self::Vector;
    /// The minimum as signed numbers, which every instruction set does best.
    fn min(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// A bit for each lane in which the two differ.
    fn differ(self, a: Self::Vector, b: Self::Vector) -> u64;
}

/// Finds the anchors of a tile of windows at a time.
pub(crate) struct Minimizer {
    kernel: Kernel,
    window: usize,
    gram: usize,
    /// Odd numbers from the seed: one to add, and one to multiply by in each hashing pass.
    factors: [u32; 8],
    /// The tile starts at `entries[origin]`, on a cache line.
    entries: Vec<u32>,
    origin: usize,
    /// Bit i is set if window i is the last of its anchor's, or of the tile.
    lasts: [u64; TILE / 64],
}

impl Minimizer {
    pub(crate) fn new(kernel: Kernel, seed: u64, window: usize, gram: usize) -> Self {
        assert!(0 < gram && gram <= window && window <= MAX_MINIMIZED_LEN);
        let mut generator = SplitMix(seed);
        let entries = alloc::vec![0u32; 16 + TILE + window + SLACK];
        Self {
            kernel,
            window,
            gram,
            factors: [(); 8].map(|()| generator.draw() as u32 | 1),
            origin: entries.as_ptr().addr().wrapping_neg() % 64 / 4,
            entries,
            lasts: [0; TILE / 64],
        }
    }

    /// Takes the first windows of `text`, which has at least one, and returns how many it took.
    pub(crate) fn load(&mut self, text: &[u8]) -> usize {
        let count = (text.len() + 1 - self.window).min(TILE);
        let text = &text[..count + self.window - 1];
        match self.kernel.0 {
            Isa::Portable => self.minimize(portable::Portable, text),
            // SAFETY: the kernel's existence shows that the processor has these instructions.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => unsafe { avx2::minimize(self, text) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => unsafe { avx512::minimize(self, text) },
        }
        self.lasts[(count - 1) / 64] |= 1 << ((count - 1) % 64);
        count
    }

    /// The position of a loaded window's anchor, and the first later window that has another.
    #[inline(always)]
    pub(crate) fn anchor(&self, window: usize) -> (usize, usize) {
        let (mut from, mut bits) = (window, self.lasts[window / 64] >> (window % 64));
        while bits == 0 {
            from = (from | 63) + 1;
            bits = self.lasts[from / 64];
        }
        let position = self.entries[self.origin + window] & POSITION_MASK;
        (position as usize, from + bits.trailing_zeros() as usize + 1)
    }

    #[inline(always)]
    pub(super) fn minimize<V: Words>(&mut self, v: V, text: &[u8]) {
        let entries = &mut self.entries[self.origin..];
        let mut tile = Tile { v, entries, count: text.len() };
        let mut span = self.gram.min(4);
        tile.hash_quads(text, span, self.factors[0], self.factors[1]);
        for &factor in &self.factors[2..] {
            let wider = self.gram.min(4 * span);
            if wider == self.gram {
                tile.widen::<LAST_HASH>(span, wider, factor);
                break;
            }
            tile.widen::<HASH>(span, wider, factor);
            span = wider;
        }
        let grams = self.window - self.gram + 1;
        span = 1;
        while span < grams {
            let wider = grams.min(4 * span);
            tile.widen::<MIN>(span, wider, 0);
            span = wider;
        }
        tile.mark_changes(&mut self.lasts);
    }
}

/// What a pass does with the entries that it joins.
const HASH: u8 = 0;
/// As `HASH`, and the position replaces the low bits.
const LAST_HASH: u8 = 1;
const MIN: u8 = 2;

/// The passes work in place: each reads only at and after the entry that it writes.
struct Tile<'a, V> {
    v: V,
    entries: &'a mut [u32],
    /// How many entries stand for text that is all there.
    count: usize,
}

impl<V: Words> Tile<'_, V> {
    #[inline(always)]
    fn hash_quads(&mut self, text: &[u8], span: usize, offset: u32, factor: u32) {
        let v = self.v;
        let mask = v.splat(u32::MAX >> (32 - 8 * span));
        let (offset, factor) = (v.splat(offset), v.splat(factor));
        assert!(text.len() + V::LANES <= self.entries.len());
        let mut padded = [0; 64];
        let whole = text.len().saturating_sub(32) / V::LANES * V::LANES;
        padded[..text.len() - whole].copy_from_slice(&text[whole..]);
        for (first, bytes, len) in [(0, text, whole), (whole, &padded, text.len() - whole)] {
            for at in (0..len).step_by(V::LANES) {
                prefetch(text, text.len() + at);
                // SAFETY: `bytes` has 32 more at every `at`, by the choice of `whole` and the size of
                // `padded`; the assertion above covers the store.
                unsafe {
                    let quads = v.and(v.quads(&*bytes.as_ptr().add(at).cast()), mask);
                    let mixed = v.xor_high_half(v.mul(v.add(quads, offset), factor));
                    v.store(self.entries.as_mut_ptr().add(first + at), mixed);
                }
            }
        }
        self.count -= span - 1;
    }

    /// Makes each entry stand for `wider` positions instead of `span`.
    #[inline(always)]
    fn widen<const JOIN: u8>(&mut self, span: usize, wider: usize, factor: u32) {
        self.count -= wider - span;
        match wider.div_ceil(span) {
            1 => self.pass::<JOIN, 1>([0], factor),
            2 => self.pass::<JOIN, 2>([0, wider - span], factor),
            3 => self.pass::<JOIN, 3>([0, span, wider - span], factor),
            _ => self.pass::<JOIN, 4>([0, span, 2 * span, wider - span], factor),
        }
    }

    #[inline(always)]
    fn pass<const JOIN: u8, const TAPS: usize>(&mut self, taps: [usize; TAPS], factor: u32) {
        const POSITIONS: [u32; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        let v = self.v;
        assert!(self.count + taps[TAPS - 1] + V::LANES <= self.entries.len() && V::LANES <= 16);
        let (factor, hash_mask) = (v.splat(factor), v.splat(!POSITION_MASK));
        let entries = self.entries.as_mut_ptr();
        // SAFETY: the taps ascend, so the assertion above covers every load and store.
        unsafe {
            let mut positions = v.load(POSITIONS.as_ptr());
            for at in (0..self.count).step_by(V::LANES) {
                let mut joined = v.load(entries.add(at));
                for &tap in &taps[1..] {
                    let next = v.load(entries.add(at + tap));
                    joined = if JOIN == MIN {
                        v.min(joined, next)
                    } else {
                        v.add(v.mul(joined, factor), next)
                    };
                }
                if JOIN == LAST_HASH {
                    joined = v.add(v.and(v.mul(joined, factor), hash_mask), positions);
                    positions = v.add(positions, v.splat(V::LANES as u32));
                }
                v.store(entries.add(at), joined);
            }
        }
    }

    #[inline(always)]
    fn mark_changes(&self, lasts: &mut [u64]) {
        let v = self.v;
        assert!(self.count + 65 <= self.entries.len());
        for (word, bits) in lasts[..self.count.div_ceil(64)].iter_mut().enumerate() {
            *bits = 0;
            for lane in (0..64).step_by(V::LANES) {
                // SAFETY: the assertion above covers a word of entries, and one more.
                let (here, next) = unsafe {
                    let from = self.entries.as_ptr().add(64 * word + lane);
                    (v.load(from), v.load(from.add(1)))
                };
                *bits |= v.differ(here, next) << lane;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A k-gram's hash from its definition, as a tree over the gram alone.
    fn gram_hash(gram: &[u8], factors: &[u32; 8]) -> i32 {
        fn hash(bytes: &[u8], level: usize, factors: &[u32; 8]) -> u32 {
            if level == 0 {
                let quad = bytes.iter().rev().fold(0u32, |quad, &byte| quad << 8 | u32::from(byte));
                let product = quad.wrapping_add(factors[0]).wrapping_mul(factors[1]);
                return product ^ product >> 16;
            }
            let part = bytes.len().min(1 << (2 * level));
            (0..bytes.len()).step_by(part).fold(0u32, |joined, at| {
                let next = hash(&bytes[at.min(bytes.len() - part)..][..part], level - 1, factors);
                joined.wrapping_mul(factors[level + 1]).wrapping_add(next)
            })
        }
        let level = (1..).find(|level| gram.len() <= 4 << (2 * level)).unwrap();
        (hash(gram, level, factors).wrapping_mul(factors[level + 1]) & !POSITION_MASK) as i32
    }

    fn check(text: &[u8], window: usize, gram: usize) {
        let factors = Minimizer::new(Kernel::PORTABLE, 7, window, gram).factors;
        let hashes: Vec<i32> = text.windows(gram).map(|gram| gram_hash(gram, &factors)).collect();
        let anchors: Vec<usize> = (0..(text.len() + 1 - window).min(TILE))
            .map(|at| (at..=at + window - gram).min_by_key(|&i| hashes[i]).unwrap())
            .collect();
        for kernel in Kernel::available() {
            let mut minimizer = Minimizer::new(kernel, 7, window, gram);
            assert_eq!(minimizer.load(text), anchors.len());
            for (at, &anchor) in anchors.iter().enumerate() {
                let end = anchors.partition_point(|&other| other <= anchor);
                assert_eq!(minimizer.anchor(at), (anchor, end), "{kernel} {window} {gram} at {at}");
            }
        }
    }

    #[test]
    fn anchors_are_the_leftmost_least_grams_at_every_length_and_alignment() {
        let mut rng = fastrand::Rng::with_seed(1);
        let text: Vec<u8> = (0..400).map(|_| rng.u8(..)).collect();
        for (window, gram) in [(1, 1), (3, 2), (9, 4), (20, 12), (21, 5), (70, 70), (100, 32)] {
            for extra in 0..140 {
                check(&text[extra % 64..][..window + extra], window, gram);
            }
        }
    }

    #[test]
    fn full_tiles_and_long_windows_have_the_right_anchors() {
        let mut rng = fastrand::Rng::with_seed(2);
        let binary: Vec<u8> = (0..9000).map(|_| rng.u8(254..)).collect();
        for (window, gram) in [(100, 3), (100, 32), (1000, 257), (4096, 64), (4096, 4096)] {
            for text in [&binary[..], &binary[..window + TILE - 2], &[0xff; 9000]] {
                check(text, window, gram);
            }
        }
    }
}
