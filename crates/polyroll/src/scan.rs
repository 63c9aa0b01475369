//! How far two texts agree, by looking at them or by comparing fingerprints.

use core::hint::select_unpredictable;
use core::ops::Range;

use crate::Symbol;
use crate::kernel::{as_bytes, differing};

/// The length of the longest common prefix.
#[inline(always)]
pub(crate) fn common_prefix<S: Symbol>(a: &[S], b: &[S]) -> usize {
    let len = a.len().min(b.len());
    agreement::<false>(as_bytes(&a[..len]), as_bytes(&b[..len])) / size_of::<S>()
}

/// The length of the longest common suffix.
#[inline(always)]
pub(crate) fn common_suffix<S: Symbol>(a: &[S], b: &[S]) -> usize {
    let len = a.len().min(b.len());
    agreement::<true>(as_bytes(&a[a.len() - len..]), as_bytes(&b[b.len() - len..])) / size_of::<S>()
}

/// The part of a range that lies between two distances from its start, or else from its end.
#[inline(always)]
pub(crate) fn part<const FORWARD: bool>(of: &Range<usize>, from: usize, to: usize) -> Range<usize> {
    if FORWARD { of.start + from..of.start + to } else { of.end - to..of.end - from }
}

/// Narrows the distances at which two texts may first differ to at most `short`, in O(log n) calls
/// of `same`. They agree before those, which must not start at 0.
#[inline(always)]
pub(crate) fn bracket(
    Range { start: mut low, end: mut high }: Range<usize>,
    short: usize,
    same: impl Fn(usize, usize) -> bool,
) -> Range<usize> {
    // In periodic text the usual answer is "to the end", which takes one comparison.
    if same(low, high) {
        return high..high;
    }
    // Double the step, then bisect.
    while high - low > short {
        let middle = low + low.min((high - low) / 2);
        if same(low, middle) { low = middle } else { high = middle }
    }
    low..high
}

/// As [`agreement`], for many texts of one length whose differences fall at random. From 64 to 128
/// bytes it compares them all, which is quicker than a branch that cannot be foreseen.
#[inline(always)]
pub(crate) fn window_agreement<const END: bool>(a: &[u8], b: &[u8]) -> usize {
    const BLOCK: usize = 64;
    let Some(last @ ..=BLOCK) = a.len().checked_sub(BLOCK) else { return agreement::<END>(a, b) };
    let half = |at: usize| {
        let [a, b] = [a, b].map(|it| it[at..].first_chunk::<32>().expect("it is within a block"));
        u64::from(differing(a, b))
    };
    let (head, tail) = (half(0) | half(32) << 32, half(last) | half(last + 32) << 32);
    let (nearer, further) = match END {
        true => (tail.leading_zeros() as usize, head.leading_zeros() as usize),
        false => (head.trailing_zeros() as usize, tail.trailing_zeros() as usize),
    };
    select_unpredictable(nearer < BLOCK, nearer, last + further)
}

/// How many bytes of two texts of one length agree, from the start or from the `END`.
#[inline(always)]
fn agreement<const END: bool>(a: &[u8], b: &[u8]) -> usize {
    match a.len() {
        32.. => by_blocks::<END, 32>(a, b, |a, b| differing(a, b).into()),
        16.. => by_blocks::<END, 16>(a, b, |a, b| differing(a, b).into()),
        8.. => by_blocks::<END, 8>(a, b, |a, b| u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b)),
        _ if END => a.iter().rev().zip(b.iter().rev()).take_while(|(a, b)| a == b).count(),
        _ => a.iter().zip(b).take_while(|(a, b)| a == b).count(),
    }
}

/// The last block overlaps the one before, so that there is no tail to branch on.
#[inline(always)]
fn by_blocks<const END: bool, const N: usize>(
    a: &[u8],
    b: &[u8],
    difference: impl Fn(&[u8; N], &[u8; N]) -> u64,
) -> usize {
    let bits_per_byte = if N == 8 { 8 } else { 1 };
    let compare = |a: &[u8; N], b: &[u8; N]| match difference(a, b) {
        bits if END => (bits.leading_zeros() as usize + N * bits_per_byte - 64) / bits_per_byte,
        bits => (bits.trailing_zeros() as usize / bits_per_byte).min(N),
    };
    let ends = |text| {
        if END {
            <[u8]>::split_last_chunk(text).map(|(r, b)| (b, r))
        } else {
            text.split_first_chunk()
        }
    };
    let (mut rest_a, mut rest_b) = (a, b);
    while let (Some((x, more_a)), Some((y, more_b))) = (ends(rest_a), ends(rest_b))
        && !more_a.is_empty()
    {
        if difference(x, y) != 0 {
            return a.len() - rest_a.len() + compare(x, y);
        }
        (rest_a, rest_b) = (more_a, more_b);
    }
    let last = |text| if END { <[u8]>::first_chunk(text) } else { text.last_chunk() };
    last(a).zip(last(b)).map_or(0, |(x, y)| a.len() - N + compare(x, y))
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::vec;

    #[test]
    fn windows_agree_up_to_the_nearer_of_two_differences() {
        for len in [1, 63, 64, 65, 100, 127, 128, 129] {
            let plain = vec![1; len];
            assert_eq!(window_agreement::<false>(&plain, &plain), len);
            assert_eq!(window_agreement::<true>(&plain, &plain), len);
            for (first, last) in (0..len).flat_map(|last| (0..=last).map(move |it| (it, last))) {
                let mut other = plain.clone();
                (other[first], other[last]) = (0, 0);
                assert_eq!(window_agreement::<false>(&plain, &other), first);
                assert_eq!(window_agreement::<true>(&plain, &other), len - 1 - last);
            }
        }
    }

    #[test]
    fn a_difference_is_found_at_every_place_from_both_ends() {
        for len in 0..80 {
            let plain = vec![0x0101u16; len];
            assert_eq!(common_prefix(&plain, &plain[..len / 2]), len / 2);
            assert_eq!(common_suffix(&plain[..len / 2], &plain), len / 2);
            for (place, symbol) in (0..len).flat_map(|place| [(place, 0x0100), (place, 0x0001)]) {
                let mut other = plain.clone();
                other[place] = symbol;
                assert_eq!(common_prefix(&plain, &other), place);
                assert_eq!(common_suffix(&plain, &other), len - 1 - place);
            }
        }
    }
}
