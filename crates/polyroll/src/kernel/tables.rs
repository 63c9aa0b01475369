//! Dot products without vectors. Looking up a byte's product is quicker than computing it, and
//! leaves one multiplication for eight bytes.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::dot::{self, DOT_LIMIT, PREFETCH_DISTANCE, ROW, byte_weights, row_len, step};
use super::{Base, as_bytes, prefetch};
use crate::Symbol;
use crate::field::{MODULUS, SHRUNK_LIMIT, mul_lazy, reduce, settle, shrink, widening_mul};

/// Bytes in a word: as many as have products that add up within a `u64`.
const WORD: usize = 8;
const _: () = assert!(MODULUS.checked_mul(WORD as u64).is_some());

/// For each place in a word, every byte times its weight.
pub(super) struct Weights([[u64; 256]; WORD]);

impl Weights {
    pub(super) fn new(base: u64, width: usize) -> Box<Self> {
        let mut tables = Box::new(Self([[0; 256]; WORD]));
        for (table, weight) in tables.0.iter_mut().rev().zip(byte_weights(base, width)) {
            for (byte, product) in (0..).zip(table) {
                *product = settle(mul_lazy(byte, weight));
            }
        }
        tables
    }

    pub(super) fn dot<S: Symbol>(&self, base: &Base, row: &[S]) -> u64 {
        self.dot_bytes::<S>(base, as_bytes(row))
    }

    pub(super) fn dot_start<S: Symbol>(&self, base: &Base, text: &[S], len: usize) -> u64 {
        self.dot(base, &text[..len])
    }

    pub(super) fn hash<S: Symbol>(&self, base: &Base, text: &[S]) -> u64 {
        let shift = base.pow(row_len::<S>() as u64);
        let (head, rows) = text.split_at(text.len() % row_len::<S>());
        let mut value = shrink(self.dot(base, head));
        for row in as_bytes(rows).as_chunks::<ROW>().0 {
            prefetch(row, PREFETCH_DISTANCE);
            value = step(value, shift, self.dot_bytes::<S>(base, row));
        }
        reduce(value)
    }

    pub(super) fn row_prefixes<S: Symbol>(
        &self,
        base: &Base,
        text: &[S],
        start: usize,
    ) -> Vec<u64> {
        dot::row_prefixes(base, text, start, |row| self.dot_bytes::<S>(base, row))
    }

    /// A number congruent to the hash of the symbols in at most a row of bytes.
    #[inline(always)]
    fn dot_bytes<S>(&self, base: &Base, bytes: &[u8]) -> u64 {
        const _: () = assert!((ROW as u128).checked_mul((MODULUS as u128).pow(2)).is_some());
        const _: () = assert!(SHRUNK_LIMIT + MODULUS + (u64::MAX >> 58) < DOT_LIMIT);
        assert!(bytes.len() <= ROW);
        let term = |word: &[u8], place: usize| {
            let products = word.iter().rev().zip(self.0.iter().rev());
            let sum = products.map(|(&byte, table)| table[usize::from(byte)]).sum();
            widening_mul(sum, base.powers()[place * WORD / size_of::<S>()])
        };
        let (head, words) = bytes.as_rchunks::<WORD>();
        let mut sum = term(head, words.len());
        for (place, word) in words.iter().rev().enumerate() {
            sum += term(word, place);
        }
        // The high word weighs 2^64, which is congruent to 8.
        let high = (sum >> 64) as u64;
        shrink(sum as u64) + (high << 3 & MODULUS) + (high >> 58)
    }
}
