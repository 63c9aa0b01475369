//! Sorting chosen ranges of a text.
//!
//! Most ranges differ early, so they are first sorted by a few symbols at a time, packed into
//! integers. Those that still agree are merged by their longest common extensions.

use alloc::vec::Vec;
use core::cmp::Ordering;
use core::mem;
use core::ops::Range;

use crate::symbol::number;
use crate::{Index, Symbol};

/// How many keys of a range are read before fingerprints take over.
const MAX_KEYS: usize = 6;

/// A range on its way to its place.
#[derive(Clone, Copy)]
struct KeyedRange {
    /// Packed symbols, or while merging, the number of symbols shared with the entry before.
    key: u64,
    start: usize,
    end: usize,
}

impl<S: Symbol, const N: usize> Index<'_, S, N> {
    /// Sorts ranges as their slices would be. Ranges that hold the same symbols go by their start.
    ///
    /// For m ranges it takes O(m) memory and O(m log m) calls of [`lce`](Self::lce) at most, each
    /// with its cost and its error. A wrong one misplaces ranges, and loses none.
    ///
    /// ```
    /// let mut ranges = [0..3, 3..6, 2..4, 1..4];
    /// polyroll::Scheme::random().index(b"banana").sort_ranges(&mut ranges);
    /// assert_eq!(ranges, [1..4, 3..6, 0..3, 2..4]); // ana, ana, ban, na
    /// ```
    #[track_caller]
    pub fn sort_ranges(&self, ranges: &mut [Range<usize>]) {
        let sorted = self.sorted(ranges.iter().cloned());
        ranges.iter_mut().zip(sorted).for_each(|(range, entry)| *range = entry.start..entry.end);
    }

    /// Sorts positions by the suffixes that start there, with the cost and the error of
    /// [`sort_ranges`](Self::sort_ranges).
    ///
    /// ```
    /// let mut starts = [0, 2, 4];
    /// polyroll::Scheme::random().index(b"banana").sort_suffixes(&mut starts);
    /// assert_eq!(starts, [0, 4, 2]); // banana, na, nana
    /// ```
    #[track_caller]
    pub fn sort_suffixes(&self, starts: &mut [usize]) {
        let sorted = self.sorted(starts.iter().map(|&start| start..self.len()));
        starts.iter_mut().zip(sorted).for_each(|(start, entry)| *start = entry.start);
    }

    #[track_caller]
    fn sorted(&self, ranges: impl ExactSizeIterator<Item = Range<usize>>) -> Vec<KeyedRange> {
        let mut entries = Vec::with_capacity(ranges.len());
        for range in ranges {
            let Range { start, end } = self.checked(range);
            entries.push(KeyedRange { key: 0, start, end });
        }
        self.sort_by_keys(&mut entries, 0, &mut Vec::new());
        entries
    }

    /// Sorts entries that agree in their first `depth` symbols.
    fn sort_by_keys(&self, entries: &mut [KeyedRange], depth: usize, spare: &mut Vec<KeyedRange>) {
        if depth == MAX_KEYS * key_len::<S>() {
            return self.merge_sort(entries, depth, spare);
        }
        for entry in entries.iter_mut() {
            entry.key = key(&self.text()[entry.start + depth..entry.end]);
        }
        entries.sort_unstable_by_key(|entry| entry.key);
        for tied in entries.chunk_by_mut(|a, b| a.key == b.key).filter(|tied| tied.len() > 1) {
            if tied[0].end - tied[0].start < depth + key_len::<S>() {
                tied.sort_unstable_by_key(|entry| entry.start);
            } else {
                self.sort_by_keys(tied, depth + key_len::<S>(), spare);
            }
        }
    }

    /// Sorts entries that agree in their first `depth` symbols. Unlike the standard sorts, it does
    /// not panic when a collision makes the order inconsistent.
    fn merge_sort(&self, entries: &mut [KeyedRange], depth: usize, spare: &mut Vec<KeyedRange>) {
        if let [only] = entries {
            only.key = depth as u64;
            return;
        }
        let (left, right) = entries.split_at_mut(entries.len() / 2);
        self.merge_sort(left, depth, spare);
        self.merge_sort(right, depth, spare);
        spare.clear();
        // The key at the head of each run is what it shares with the entry that was put out last.
        // The head that shares more is the lesser, so only a tie needs the text.
        let (mut lesser, mut greater) = (left, right);
        while let ([a, ..], [b, ..]) = (&mut *lesser, &mut *greater) {
            let swap = match a.key.cmp(&b.key) {
                Ordering::Equal => self.settle(a, b).is_gt(),
                unequal => unequal.is_lt(),
            };
            if swap {
                mem::swap(&mut lesser, &mut greater);
            }
            spare.push(lesser[0]);
            lesser = &mut lesser[1..];
        }
        spare.extend_from_slice(greater);
        entries.copy_from_slice(spare);
    }

    /// Orders two entries that agree for as long as their keys say, and sets the key of the greater
    /// to all that they share.
    fn settle(&self, a: &mut KeyedRange, b: &mut KeyedRange) -> Ordering {
        let rest = |entry: &KeyedRange, skipped: usize| entry.start + skipped..entry.end;
        let known = a.key as usize;
        let shared = known + self.common_prefix(rest(a, known), rest(b, known));
        let next = |entry: &KeyedRange| (self.text()[rest(entry, shared)].first(), entry.start);
        let order = next(a).cmp(&next(b));
        if order.is_gt() { a } else { b }.key = shared as u64;
        order
    }
}

/// Symbols in a key, whose low byte is left for their number.
const fn key_len<S>() -> usize {
    7 / size_of::<S>()
}

/// An integer that is ordered as the first [`key_len`] symbols are.
#[inline]
fn key<S: Symbol>(symbols: &[S]) -> u64 {
    let pack = |symbols: &[S]| {
        let bits = 8 * size_of::<S>();
        let placed = symbols.iter().enumerate().map(|(i, &s)| number(s) << (64 - bits * (i + 1)));
        placed.sum::<u64>() + symbols.len() as u64
    };
    // Two calls, so that the usual one is unrolled.
    symbols.get(..key_len::<S>()).map_or_else(|| pack(symbols), pack)
}
