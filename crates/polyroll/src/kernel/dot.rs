//! Hashing as dot products: symbols against a fixed table of powers, joined by Horner's rule.
//!
//! The kernels see only bytes. Byte j of a wider symbol weighs 256^j times that symbol's power, so
//! one loop serves every symbol type, with a table for each width.

use alloc::vec::Vec;
use core::iter;

use super::{Base, as_bytes, prefetch, zeroed_table};
use crate::Symbol;
use crate::field::{SHRUNK_LIMIT, mul, mul_lazy, shrink};

/// Bytes in a row: what one short dot product takes, and the spacing of an index's prefixes.
pub(super) const ROW: usize = 64;

/// Bytes that a vector kernel sums before a reduction. Their weights take 16 KiB of the first cache.
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little", target_feature = "neon")
))]
pub(super) const BLOCK: usize = 2048;

/// Every kernel's dot products are below this, which leaves room to add a lazy product.
pub(super) const DOT_LIMIT: u64 = 5 << 61;
const _: () = assert!(DOT_LIMIT.checked_add(SHRUNK_LIMIT + (1 << 61)).is_some());

/// How far ahead of a pass over memory to prefetch, in bytes. A multiple of 4 KiB would bring
/// lines into the very cache set that is being read.
pub(super) const PREFETCH_DISTANCE: usize = 2560;

/// Symbols in a row.
#[inline(always)]
pub(crate) const fn row_len<S>() -> usize {
    ROW / size_of::<S>()
}

/// The weights of the bytes in memory that hold symbols of `width` bytes, last byte first.
pub(super) fn byte_weights(base: u64, width: usize) -> impl Iterator<Item = u64> {
    let rank = move |i| if cfg!(target_endian = "little") { width - 1 - i } else { i };
    iter::successors(Some(1), move |&power| Some(mul(power, base)))
        .flat_map(move |power| (0..width).map(move |i| mul(power, 1 << (8 * rank(i)))))
}

/// Hashes a text, given the dot product of up to one block and those of two whole blocks.
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little", target_feature = "neon")
))]
#[inline(always)]
pub(super) fn by_blocks<S: Symbol>(
    base: &Base,
    text: &[S],
    dot: impl Fn(&[S]) -> u64,
    dot_pair: impl Fn([&[u8; BLOCK]; 2]) -> [u64; 2],
) -> u64 {
    use crate::field::{mul_add, reduce};
    let block_len = BLOCK / size_of::<S>();
    if text.len() <= block_len {
        return reduce(dot(text));
    }
    let shift = base.pow(block_len as u64);
    let (head, pairs) = text.split_at(text.len() % (2 * block_len));
    let head = head.rchunks(block_len).rev().fold(0, |value, part| step(value, shift, dot(part)));
    // The two halves go side by side: a core fetches two streams from memory faster than one.
    let (left, right) = pairs.split_at(pairs.len() / 2);
    let (mut first, mut second) = (head, 0);
    for (a, b) in as_bytes(left).as_chunks().0.iter().zip(as_bytes(right).as_chunks().0) {
        let [a, b] = dot_pair([a, b]);
        (first, second) = (step(first, shift, a), step(second, shift, b));
    }
    mul_add(reduce(first), base.pow(right.len() as u64), second)
}

/// As [`Base::row_prefixes`], given the dot product of a whole row.
#[inline(always)]
pub(super) fn row_prefixes<S: Symbol>(
    base: &Base,
    text: &[S],
    start: usize,
    dot: impl Fn(&[u8; ROW]) -> u64,
) -> Vec<u64> {
    let shift = base.pow(row_len::<S>() as u64);
    let rows = as_bytes(&text[start..]).as_chunks().0;
    let mut value = base.hash(&text[..start]);
    let mut prefixes = zeroed_table(rows.len() + 1);
    prefixes[0] = value;
    for (prefix, row) in prefixes[1..].iter_mut().zip(rows) {
        prefetch(row, PREFETCH_DISTANCE);
        value = step(value, shift, dot(row));
        *prefix = value;
    }
    prefixes
}

/// One step of Horner's rule. `value` and the result are below [`SHRUNK_LIMIT`].
#[inline(always)]
pub(super) fn step(value: u64, shift: u64, term: u64) -> u64 {
    debug_assert!(value < SHRUNK_LIMIT && term < DOT_LIMIT);
    shrink(mul_lazy(value, shift) + term)
}
