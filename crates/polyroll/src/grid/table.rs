//! Sums of weighted cells, from which any rectangle's value follows by inclusion and exclusion.
//!
//! A cell's weight depends only on its place in the whole grid, so no multiplication waits for
//! another while the table is built. A query scales a rectangle's sum to the rectangle's own corner.

use alloc::vec::Vec;
use core::iter;

use super::view::MAX_SIDE;
use super::{Grid, Rect};
use crate::Symbol;
use crate::field::{MODULUS, inverse, mul, mul_add, pow, reduce, reduce_wide, widening_mul};
use crate::symbol::number;

/// A row's products, each below 2^93, are summed without reduction.
const _: () = assert!((MAX_SIDE + 1).ilog2() + 93 <= 124);

/// The axes along which each rectangle is reversed before it is fingerprinted.
#[derive(Clone, Copy, Default)]
pub(super) struct Flip {
    pub(super) rows: bool,
    pub(super) cols: bool,
}

#[derive(Clone)]
pub(super) struct PrefixSums {
    /// For each corner between cells, the sum of all that lies above and to the left of it.
    sums: Vec<u64>,
    down: Axis,
    across: Axis,
}

/// Place i weighs z^−(i+1), and a range is scaled by z^end. Flipped, they are z^i and z^−start.
#[derive(Clone)]
struct Axis {
    scales: Vec<u64>,
    flipped: bool,
}

impl Axis {
    /// An axis of `len` places with base `z`, and the weights of the places.
    fn new(z: u64, len: usize, flipped: bool) -> (Self, impl Iterator<Item = u64>) {
        let (scale, weight) = if flipped { (inverse(z), z) } else { (z, inverse(z)) };
        let axis = Self { scales: powers(scale).take(len + 1).collect(), flipped };
        (axis, powers(weight).skip(usize::from(!flipped)).take(len))
    }

    #[inline(always)]
    fn scale(&self, start: usize, len: usize) -> u64 {
        self.scales[if self.flipped { start } else { start + len }]
    }
}

fn powers(base: u64) -> impl Iterator<Item = u64> {
    iter::successors(Some(1), move |&power| Some(mul(power, base)))
}

impl PrefixSums {
    pub(super) fn new<S: Symbol>(grid: Grid<'_, S>, [x, y]: [u64; 2], flip: Flip) -> Self {
        let (channels, width) = (grid.channels(), grid.cols() + 1);
        let (down, row_weights) = Axis::new(x, grid.rows(), flip.rows);
        let (across, cell_weights) = Axis::new(pow(y, channels as u64), grid.cols(), flip.cols);
        // A flip reverses the cells, but not the channels within each.
        let weights: Vec<u64> = cell_weights
            .flat_map(|cell| (0..channels as u64).rev().map(move |k| mul(cell, pow(y, k))))
            .collect();

        let mut sums = alloc::vec![0; (grid.rows() + 1) * width];
        for (row, row_weight) in row_weights.enumerate() {
            let (above, here) = sums[row * width..][..2 * width].split_at_mut(width);
            let (symbols, above, here) = (grid.row(row), &above[1..], &mut here[1..]);
            // Constant arguments unroll the loop over a cell.
            match channels {
                1 => add_row(symbols, 1, &weights, row_weight, above, here),
                3 => add_row(symbols, 3, &weights, row_weight, above, here),
                4 => add_row(symbols, 4, &weights, row_weight, above, here),
                _ => add_row(symbols, channels, &weights, row_weight, above, here),
            }
        }
        Self { sums, down, across }
    }

    /// The value of a rectangle, which must be in bounds.
    #[inline(always)]
    pub(super) fn value(&self, Rect { row, col, rows, cols }: Rect) -> u64 {
        let width = self.across.scales.len();
        let (top, bottom) = (row * width + col, (row + rows) * width + col);
        let added = self.sums[top] + self.sums[bottom + cols];
        let sum = reduce(added + 2 * MODULUS - self.sums[top + cols] - self.sums[bottom]);
        mul(sum, mul(self.down.scale(row, rows), self.across.scale(col, cols)))
    }

    pub(super) fn memory_usage(&self) -> usize {
        let parts = [&self.sums, &self.down.scales, &self.across.scales];
        parts.iter().map(|part| part.capacity() * size_of::<u64>()).sum()
    }
}

#[inline(always)]
fn add_row<S: Symbol>(
    symbols: &[S],
    channels: usize,
    weights: &[u64],
    row_weight: u64,
    above: &[u64],
    here: &mut [u64],
) {
    let cells = symbols.chunks_exact(channels).zip(weights.chunks_exact(channels));
    let mut sum = 0;
    for ((here, &above), (cell, weights)) in here.iter_mut().zip(above).zip(cells) {
        for (&symbol, &weight) in cell.iter().zip(weights) {
            sum += widening_mul(number(symbol), weight);
        }
        *here = mul_add(reduce_wide(sum), row_weight, above);
    }
}
