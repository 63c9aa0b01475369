//! Hashing as dot products: symbols against a fixed table of powers, joined by Horner's rule.
//!
//! The vector kernels see only bytes. Byte j of a wider symbol weighs 256^j times that symbol's
//! power, so one loop serves every symbol type, with a table for each width.

use alloc::vec::Vec;

use super::{Base, prefetch};
use crate::Symbol;
use crate::field::{fold, mul_add, reduce, widening_mul};

/// Bytes in a row: what one short dot product takes, and the spacing of an index's prefixes.
pub(super) const ROW: usize = 64;

/// How far ahead of a pass over memory to prefetch, in bytes.
pub(super) const PREFETCH_DISTANCE: usize = 4096;

/// Symbols in a row.
#[inline(always)]
pub(crate) const fn row_len<S>() -> usize {
    ROW / size_of::<S>()
}

/// The weight of each of `len` bytes that hold symbols of `width` bytes, last byte first.
#[cfg(target_arch = "x86_64")]
pub(super) fn byte_weights(base: u64, width: usize, len: usize) -> impl Iterator<Item = u64> {
    use crate::field::mul;
    core::iter::successors(Some(1), move |&power| Some(mul(power, base)))
        .flat_map(move |power| (0..width).rev().map(move |byte| mul(power, 1 << (8 * byte))))
        .take(len)
}

/// Hashes a text a row at a time. `dot` gives a number congruent to the hash of up to one row.
#[inline(always)]
pub(super) fn by_rows<S: Symbol>(base: &Base, text: &[S], dot: impl Fn(&[S]) -> u64) -> u64 {
    let (head, rows) = text.split_at(text.len() % row_len::<S>());
    let shift = base.pow(row_len::<S>() as u64);
    let mut value = reduce(dot(head));
    for row in rows.chunks_exact(row_len::<S>()) {
        value = step(value, shift, dot(row));
    }
    reduce(value)
}

/// The hash of every prefix that is a whole number of rows, the empty one included.
#[inline(always)]
pub(super) fn row_prefixes<S: Symbol>(
    base: &Base,
    text: &[S],
    dot: impl Fn(&[S]) -> u64,
) -> Vec<u64> {
    let shift = base.pow(row_len::<S>() as u64);
    let mut prefixes = alloc::vec![0; text.len() / row_len::<S>() + 1];
    let mut value = 0;
    for (prefix, row) in prefixes[1..].iter_mut().zip(text.chunks_exact(row_len::<S>())) {
        prefetch(row, PREFETCH_DISTANCE / size_of::<S>());
        value = mul_add(value, shift, dot(row));
        *prefix = value;
    }
    prefixes
}

/// One step of Horner's rule that stays below 2^61 + 8 without reducing fully.
#[inline(always)]
fn step(value: u64, shift: u64, term: u64) -> u64 {
    let sum = fold(widening_mul(value, shift) + u128::from(term));
    fold(u128::from(sum))
}
