//! The largest square that occurs twice.

use alloc::vec::Vec;

use super::{Grid, GridIndex, Rect};
use crate::Symbol;
use crate::kernel::prefetch;
use crate::scan::common_prefix;
use crate::seed::mix;

impl<S: Symbol, const N: usize> GridIndex<'_, S, N> {
    /// Returns two places of a largest square that occurs twice, overlapping or not, or `None` if
    /// all cells differ.
    ///
    /// The second place is the first in reading order that repeats an earlier square of that size.
    /// Takes O(log size) passes over the cells, and 12 bytes a cell. The answer is checked against
    /// the cells, and is exact under any bases.
    ///
    /// ```
    /// use polyroll::grid::{Grid, GridScheme, Rect};
    ///
    /// let index = GridScheme::random().index(Grid::new(b"ab.abcd,cd", 2, 5)?);
    /// assert_eq!(index.largest_repeated(), Some([Rect::square(0, 0, 2), Rect::square(0, 3, 2)]));
    /// # Ok::<(), polyroll::grid::GridError>(())
    /// ```
    pub fn largest_repeated(&self) -> Option<[Rect; 2]> {
        let grid = self.grid();
        let mut seen = Seen::default();
        let mut best = None;
        // Some square of size `low` repeats, and none above `high`.
        let (mut low, mut high) = (0, grid.rows().min(grid.cols()));
        let mut size = 1;
        while low < high {
            let mut likely_done = false;
            if let Some([a, b]) = self.first_repeat(size, &mut seen) {
                // The first pair of one size is also the first of every size to which it extends.
                let common = common_square(grid, a, b);
                if common < size {
                    drop(seen);
                    return self.scheme().redrawn().index(grid).largest_repeated();
                }
                // A pair that extends is often the answer, which one pass can show. That pass is
                // never tried twice running, so every other one still doubles or bisects.
                likely_done = common > size && size > low + 1;
                best = Some([a, b].map(|at| Rect::square(at.row, at.col, common)));
                low = common;
            } else {
                high = size - 1;
            }
            // Failure costs a whole pass while success stops early, so sizes rise from below.
            size = if likely_done { low + 1 } else { (2 * low).min((low + high).div_ceil(2)) };
        }
        best
    }

    /// The first square of this size with the fingerprint of an earlier one, and that one before it.
    fn first_repeat(&self, size: usize, seen: &mut Seen) -> Option<[Rect; 2]> {
        let (rows, cols) = (self.grid().rows() - size + 1, self.grid().cols() - size + 1);
        let squares = |row| (0..cols).map(move |col| Rect::square(row, col, size));
        let value = |square| self.tables[0].value(square);
        let mut values = Vec::with_capacity(cols);
        seen.reset(rows * cols);
        let second = (0..rows).find_map(|row| {
            values.clear();
            values.extend(squares(row).map(value));
            seen.insert_until_repeat(&values).map(|col| Rect::square(row, col, size))
        })?;
        let wanted = value(second);
        let first = (0..rows).flat_map(squares).find(|&square| value(square) == wanted)?;
        Some([first, second])
    }
}

/// The size of the largest equal squares with the corners of `a` and `b`, by looking at the cells.
fn common_square<S: Symbol>(grid: Grid<'_, S>, a: Rect, b: Rect) -> usize {
    let channels = grid.channels();
    let mut limit = (grid.rows() - a.row.max(b.row)).min(grid.cols() - a.col.max(b.col));
    let mut size = 0;
    while size < limit {
        let row = |at: Rect| &grid.row(at.row + size)[at.col * channels..][..limit * channels];
        limit = common_prefix(row(a), row(b)) / channels;
        size += usize::from(size < limit);
    }
    size
}

/// A set of values, by linear probing. It far outgrows the caches, and unlike a general hash table
/// it can ask for a value's slot ahead of time.
#[derive(Default)]
struct Seen {
    slots: Vec<u64>,
}

impl Seen {
    /// No value is this large.
    const VACANT: u64 = u64::MAX;
    /// How many values ahead to prefetch.
    const AHEAD: usize = 24;

    /// Empties the set, and makes room for `len` values.
    fn reset(&mut self, len: usize) {
        self.slots.clear();
        self.slots.resize(len + len / 2 + 1, Self::VACANT);
    }

    #[inline(always)]
    fn home(&self, value: u64) -> usize {
        ((u128::from(mix(value)) * self.slots.len() as u128) >> 64) as usize
    }

    /// Inserts values in order, and returns the place of the first that was there already.
    fn insert_until_repeat(&mut self, values: &[u64]) -> Option<usize> {
        for (at, &value) in values.iter().enumerate() {
            if let Some(&later) = values.get(at + Self::AHEAD) {
                prefetch(&self.slots, self.home(later));
            }
            let mut slot = self.home(value);
            while self.slots[slot] != Self::VACANT {
                if self.slots[slot] == value {
                    return Some(at);
                }
                slot = if slot + 1 == self.slots.len() { 0 } else { slot + 1 };
            }
            self.slots[slot] = value;
        }
        None
    }
}
