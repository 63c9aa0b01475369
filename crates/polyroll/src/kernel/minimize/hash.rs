//! A 16-bit hash of the gram at every position.
//!
//! Neighbouring positions sit in neighbouring lanes, so nothing is transposed. The first pass hashes
//! 8 bytes, and each further one joins up to four hashes into one.
//!
//! A gram that repeats one or two bytes has the greatest hash under every seed. Indentation and
//! padding would otherwise, under some seeds, be the anchor at every byte.
//!
//! Catalogs store the anchors that this hash chooses, so its values must not change.

use super::{LANES, MIN_GRAM_LEN, Words};
use crate::kernel::prefetch;

/// Hashes each gram of `text`. The `factors` are odd: four that sum to zero for the first pass, and
/// one for each further pass.
#[inline(always)]
pub(super) fn hash_grams<V: Words>(
    v: V,
    text: &[u8],
    gram: usize,
    [a, b, c, d, factors @ ..]: [u16; 9],
    hashes: &mut [u16],
) {
    // The last pass moves zero to the top.
    let bias = |span| if span == gram { i16::MAX as u16 } else { 0 };
    hash_bytes(v, text, [a, b, c, d], bias(MIN_GRAM_LEN), hashes);
    let mut span = MIN_GRAM_LEN;
    for factor in factors {
        let wider = gram.min(4 * span);
        let (count, last, terms) = (text.len() + 1 - wider, wider - span, [factor, bias(wider)]);
        match wider.div_ceil(span) {
            1 => break,
            2 => widen(v, hashes, count, [last], terms),
            3 => widen(v, hashes, count, [span, last], terms),
            _ => widen(v, hashes, count, [span, 2 * span, last], terms),
        }
        span = wider;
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

/// Joins each of `count` hashes with those at `taps` after it. It works in place, which it can since
/// it reads only at and after the hash that it writes.
#[inline(always)]
fn widen<V: Words, const TAPS: usize>(
    v: V,
    hashes: &mut [u16],
    count: usize,
    taps: [usize; TAPS],
    [factor, bias]: [u16; 2],
) {
    assert!(taps.iter().all(|tap| count + tap + LANES <= hashes.len()));
    let (hashes, factor) = (hashes.as_mut_ptr(), v.splat(factor));
    for at in (0..count).step_by(LANES) {
        // SAFETY: the assertion above covers every load and store, and no two references coexist.
        unsafe {
            let mut joined = v.load(&*hashes.add(at).cast());
            for tap in taps {
                joined = v.add(v.mul(joined, factor), v.load(&*hashes.add(at + tap).cast()));
            }
            *hashes.add(at).cast() = v.words(finish(v, joined, bias));
        }
    }
}
