//! The anchor of every window: the leftmost of its k-grams with the least hash.
//!
//! Neighbouring positions sit in neighbouring 16-bit lanes, so nothing is transposed. A pass over a
//! tile joins a few entries into one, which multiplies the stretch of text that each entry stands
//! for: first by hashing, from 8 bytes up to a k-gram, then by minimum, up to a window. Only where
//! the minimum changes is it looked for among the hashes.
//!
//! A gram that repeats one or two bytes has the greatest hash under every seed. Indentation and
//! padding would otherwise, under some seeds, be the anchor at every byte.

use alloc::vec::Vec;
use core::hint::select_unpredictable;
use core::mem;

use super::{Isa, Kernel, portable, prefetch};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};
use crate::seed::SplitMix;

/// The most windows in a tile. Its hashes and minima stay in the first cache.
const TILE: usize = 4096;

/// The longest window that a [`Minimizer`] takes.
pub(crate) const MAX_MINIMIZED_LEN: usize = 4096;
const _: () = assert!(TILE + MAX_MINIMIZED_LEN <= u16::MAX as usize);

/// The shortest gram that a [`Minimizer`] takes.
pub(crate) const MIN_GRAM_LEN: usize = 8;

/// The lanes of a vector, in every instruction set.
pub(super) const LANES: usize = 32;

/// Entries past the text's end that whole vectors may touch.
const SLACK: usize = 4 * LANES;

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
    /// The minimum as signed numbers, which every instruction set does best.
    fn min(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// A bit for each lane in which the two are equal.
    fn equal(self, a: Self::Vector, b: Self::Vector) -> u32;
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
    /// Odd numbers from the seed: four that sum to zero for the first pass, and one for each
    /// further hashing pass.
    factors: [u16; 9],
    /// The grams that an entry stands for after each pass by minimum.
    spans: Vec<usize>,
    /// The hashes and then the minima, each starting on a cache line.
    entries: Vec<u16>,
    /// The windows after which the minimum changes, plus one.
    changes: Vec<u16>,
    segments: Vec<Anchored>,
    count: usize,
}

impl Minimizer {
    pub(crate) fn new(kernel: Kernel, seed: u64, window: usize, gram: usize) -> Self {
        assert!(MIN_GRAM_LEN <= gram && gram < window && window <= MAX_MINIMIZED_LEN);
        let mut generator = SplitMix(seed);
        let mut factors = [(); 9].map(|()| generator.draw() as u16 | 1);
        factors[3] = factors[0].wrapping_add(factors[1]).wrapping_add(factors[2]).wrapping_neg();
        let offsets = window + 1 - gram;
        let wider = |&span: &usize| {
            // Five taps, where that saves a pass.
            let passes = |taps: usize| (offsets.div_ceil(span) - 1).ilog(taps);
            (span < offsets).then(|| offsets.min(if passes(5) < passes(4) { 5 } else { 4 } * span))
        };
        Self {
            spans: core::iter::successors(Some(1), wider).skip(1).collect(),
            kernel,
            window,
            gram,
            factors,
            entries: alloc::vec![0; 2 * (TILE + window + SLACK).next_multiple_of(LANES) + LANES],
            changes: alloc::vec![0; TILE + SLACK],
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
        let origin = self.entries.as_ptr().addr().wrapping_neg() % 64 / 2;
        let half = (self.entries.len() - LANES) / 2;
        let (hashes, minima) = self.entries[origin..].split_at_mut(half);
        let [a, b, c, d, factors @ ..] = self.factors;
        // The last hashing pass moves zero to the top.
        let bias = |span| if span == self.gram { i16::MAX as u16 } else { 0 };
        hash_bytes(v, text, [a, b, c, d], bias(MIN_GRAM_LEN), hashes);
        let mut span = MIN_GRAM_LEN;
        for factor in factors {
            let wider = self.gram.min(4 * span);
            if wider > span {
                widen::<V, true>(
                    v,
                    None,
                    hashes,
                    text.len() + 1 - wider,
                    (span, wider),
                    [factor, bias(wider)],
                );
            }
            span = wider;
        }
        let (grams, offsets) = (text.len() + 1 - self.gram, self.window + 1 - self.gram);
        span = 1;
        for &wider in &self.spans {
            let from = (span == 1).then_some(&*hashes);
            widen::<V, false>(v, from, minima, grams + 1 - wider, (span, wider), [0; 2]);
            span = wider;
        }
        let changes = list_changes(v, minima, grams + 1 - offsets, &mut self.changes);
        locate(v, hashes, minima, offsets, changes, &mut self.segments)
    }
}

/// Hashes the 8 bytes at each position.
#[inline(always)]
fn hash_bytes<V: Words>(v: V, text: &[u8], factors: [u16; 4], bias: u16, hashes: &mut [u16]) {
    const STEP: usize = 2 * LANES;
    let factors =
        [v.splat(factors[0]), v.splat(factors[1]), v.splat(factors[2]), v.splat(factors[3])];
    let mut padded = [0; STEP + 7];
    let outputs = hashes.as_chunks_mut().0.as_chunks_mut::<2>().0;
    for (at, [first, second]) in (0..text.len() - 7).step_by(STEP).zip(outputs) {
        prefetch(text, text.len() + at);
        let bytes = match text[at..].first_chunk::<{ STEP + 7 }>() {
            Some(bytes) => bytes,
            None => {
                padded[..text.len() - at].copy_from_slice(&text[at..]);
                &padded
            }
        };
        // A load gives the pairs at every other position.
        let mut sums = [v.splat(0); 2];
        for tap in 0..8 {
            let pairs = v.pairs(bytes[tap..].first_chunk().expect("seven bytes to spare"));
            sums[tap % 2] = v.add(sums[tap % 2], v.mul(pairs, factors[tap / 2]));
        }
        let [low, high] = v.interleave(finish(v, sums[0], bias), finish(v, sums[1], bias));
        (*first, *second) = (v.words(low), v.words(high));
    }
}

#[inline(always)]
fn finish<V: Words>(v: V, sum: V::Vector, bias: u16) -> V::Vector {
    v.add(v.xor_shift(sum), v.splat(bias))
}

/// Makes `count` entries stand for `wider` positions instead of `span`, by hash or by minimum.
#[inline(always)]
fn widen<V: Words, const HASH: bool>(
    v: V,
    from: Option<&[u16]>,
    to: &mut [u16],
    count: usize,
    (span, wider): (usize, usize),
    terms: [u16; 2],
) {
    let last = wider - span;
    match wider.div_ceil(span) {
        2 => pass::<V, HASH, 1>(v, from, to, count, [last], terms),
        3 => pass::<V, HASH, 2>(v, from, to, count, [span, last], terms),
        4 => pass::<V, HASH, 3>(v, from, to, count, [span, 2 * span, last], terms),
        _ => pass::<V, HASH, 4>(v, from, to, count, [span, 2 * span, 3 * span, last], terms),
    }
}

/// Joins each entry with those at `taps` after it. Without `from` it works in place, which it can
/// since it reads only at and after the entry that it writes.
#[inline(always)]
fn pass<V: Words, const HASH: bool, const TAPS: usize>(
    v: V,
    from: Option<&[u16]>,
    to: &mut [u16],
    count: usize,
    taps: [usize; TAPS],
    [factor, bias]: [u16; 2],
) {
    let len = to.len().min(from.map_or(usize::MAX, <[u16]>::len));
    assert!(taps.iter().all(|tap| count + tap + LANES <= len));
    let (to, factor) = (to.as_mut_ptr(), v.splat(factor));
    let from = from.map_or(to.cast_const(), <[u16]>::as_ptr);
    for at in (0..count).step_by(LANES) {
        // SAFETY: the assertion above covers every load and store, and no two references coexist.
        unsafe {
            let mut joined = v.load(&*from.add(at).cast());
            for tap in taps {
                let next = v.load(&*from.add(at + tap).cast());
                joined =
                    if HASH { v.add(v.mul(joined, factor), next) } else { v.min(joined, next) };
            }
            *to.add(at).cast() = v.words(if HASH { finish(v, joined, bias) } else { joined });
        }
    }
}

/// Lists the end of each run of windows with one minimum.
#[inline(always)]
fn list_changes<'a, V: Words>(
    v: V,
    minima: &mut [u16],
    windows: usize,
    ends: &'a mut [u16],
) -> &'a [u16] {
    // The last run ends, and none follows.
    let last = minima[windows - 1];
    minima[windows..windows + 2 * LANES].fill(!last);
    let mut count = 0;
    for at in (0..windows).step_by(2 * LANES) {
        let (entries, mut equal) = (&minima[at..at + 2 * LANES + 1], 0);
        for lane in [0, LANES] {
            let here = v.load(entries[lane..].first_chunk().expect("a vector"));
            let next = v.load(entries[lane + 1..].first_chunk().expect("a vector"));
            equal |= u64::from(v.equal(here, next)) << lane;
        }
        // Four at a time whether they are there or not, as a branch for each would be mispredicted.
        let (mut bits, mut next) = (!equal, count);
        count += bits.count_ones() as usize;
        loop {
            for end in &mut ends[next..next + 4] {
                *end = (at + 1) as u16 + bits.trailing_zeros() as u16;
                bits &= bits.wrapping_sub(1);
            }
            next += 4;
            if bits == 0 {
                break;
            }
        }
    }
    &ends[..count]
}

/// Finds each run's minimum among the hashes, and returns the number of segments.
#[inline(always)]
fn locate<V: Words>(
    v: V,
    hashes: &[u16],
    minima: &[u16],
    offsets: usize,
    ends: &[u16],
    segments: &mut [Anchored],
) -> usize {
    let (mut start, mut count, mut previous) = (0, 0, i16::MIN);
    for &end in ends {
        let minimum = minima[usize::from(start)];
        // Half the time the minimum has fallen, which only the window's last gram can bring about.
        let fell = (minimum as i16) < mem::replace(&mut previous, minimum as i16);
        let mut at = usize::from(start) + select_unpredictable(fell, offsets - 1, 0);
        let least = v.splat(minimum);
        // A run has several anchors only if grams tie.
        loop {
            let mut equal = 0;
            for (lane, hashes) in hashes[at..at + 2 * LANES].as_chunks().0.iter().enumerate() {
                equal |= u64::from(v.equal(v.load(hashes), least)) << (lane * LANES);
            }
            if equal == 0 {
                at += 2 * LANES;
                continue;
            }
            let anchor = at as u16 + equal.trailing_zeros() as u16;
            (segments[count], count) = (Anchored { anchor, end }, count + 1);
            if anchor + 1 >= end {
                break;
            }
            segments[count - 1].end = anchor + 1;
            at = usize::from(anchor) + 1;
        }
        start = end;
    }
    count
}

#[cfg(test)]
mod tests;
