//! The fingerprint of any rectangle of a grid.

use alloc::boxed::Box;
use core::{array, fmt};

use once_cell::race::OnceBox;

use super::table::{Flip, PrefixSums};
use super::{Grid, GridFingerprint, GridScheme, Rect};
use crate::Symbol;

/// A grid, prepared to give the fingerprint of any rectangle in O(1) time. Made by
/// [`GridScheme::index`].
///
/// ```
/// use polyroll::grid::{Grid, GridScheme, Rect};
///
/// let scheme = GridScheme::random();
/// let index = scheme.index(Grid::new(b"ab.abcd.cd", 2, 5)?);
/// assert!(index.equal(Rect::square(0, 0, 2), Rect::square(0, 3, 2)));
/// assert_eq!(index.hash(Rect::square(0, 3, 2)), scheme.hash(Grid::new(b"abcd", 2, 2)?));
/// assert_eq!(index.get(Rect::square(0, 4, 2)), None);
/// # Ok::<(), polyroll::grid::GridError>(())
/// ```
///
/// # Panics
///
/// A rectangle out of bounds panics, as in slicing, except in [`get`](Self::get).
#[derive(Clone)]
pub struct GridIndex<'a, S = u8, const N: usize = 1> {
    scheme: GridScheme<N>,
    grid: Grid<'a, S>,
    /// A table for each pair of bases.
    pub(super) tables: [PrefixSums; N],
    /// The same with the columns, the rows and both flipped, each built on first use.
    flipped: [[OnceBox<PrefixSums>; 3]; N],
}

impl<const N: usize> GridScheme<N> {
    /// Prepares a grid for queries on rectangles, in one pass.
    ///
    /// The index takes 8·`N` bytes a cell, whatever the number of channels.
    pub fn index<'a, S: Symbol>(&self, grid: Grid<'a, S>) -> GridIndex<'a, S, N> {
        GridIndex {
            scheme: self.clone(),
            grid,
            tables: array::from_fn(|i| self.table(i, grid, Flip::default())),
            flipped: array::from_fn(|_| Default::default()),
        }
    }

    fn table<S: Symbol>(&self, i: usize, grid: Grid<'_, S>, flip: Flip) -> PrefixSums {
        PrefixSums::new(grid, [self.down.bases[i].value(), self.across.bases[i].value()], flip)
    }
}

impl<'a, S: Symbol, const N: usize> GridIndex<'a, S, N> {
    /// Returns the grid.
    pub fn grid(&self) -> Grid<'a, S> {
        self.grid
    }

    /// Returns the scheme that made this index.
    pub fn scheme(&self) -> &GridScheme<N> {
        &self.scheme
    }

    /// Returns the bytes of heap that the index takes now, besides the grid and the scheme.
    pub fn memory_usage(&self) -> usize {
        let flipped = self.flipped.iter().flatten().filter_map(OnceBox::get);
        self.tables.iter().chain(flipped).map(PrefixSums::memory_usage).sum()
    }

    /// Returns a bound on the chance that one comparison of fingerprints is wrong: the
    /// [collision bound](GridScheme::collision_bound) for the whole grid.
    pub fn error_bound(&self) -> f64 {
        self.scheme.collision_bound(self.grid.rows(), self.grid.cols() * self.grid.channels())
    }

    /// Returns the fingerprint of a rectangle, in O(1) time.
    #[inline]
    #[track_caller]
    pub fn hash(&self, rect: Rect) -> GridFingerprint<N> {
        self.grid.check(rect);
        let values = array::from_fn(|i| self.tables[i].value(rect));
        GridFingerprint { rows: rect.rows, cols: rect.cols, channels: self.grid.channels(), values }
    }

    /// Returns the fingerprint of a rectangle, or `None` if it is out of bounds.
    #[inline]
    pub fn get(&self, rect: Rect) -> Option<GridFingerprint<N>> {
        self.grid.contains(rect).then(|| self.hash(rect))
    }

    /// Returns whether two rectangles have the same shape and cells, in O(1) time.
    ///
    /// `false` is certain. `true` is wrong with probability at most [`error_bound`](Self::error_bound).
    #[inline]
    #[track_caller]
    pub fn equal(&self, a: Rect, b: Rect) -> bool {
        self.hash(a) == self.hash(b)
    }

    /// As [`equal`](Self::equal), with `b` a rectangle of another grid.
    ///
    /// Indexes of different schemes have no fingerprints in common, so their cells are compared,
    /// in linear time.
    #[track_caller]
    pub fn equal_with(&self, a: Rect, other: &GridIndex<'_, S, N>, b: Rect) -> bool {
        if self.scheme == other.scheme {
            self.hash(a) == other.hash(b)
        } else {
            self.grid.crop(a) == other.grid.crop(b)
        }
    }

    /// The table at the `i`th pair of bases in which at least one axis is flipped.
    #[inline]
    pub(super) fn flipped(&self, i: usize, flip: Flip) -> &PrefixSums {
        let slot = &self.flipped[i][2 * usize::from(flip.rows) + usize::from(flip.cols) - 1];
        slot.get_or_init(|| Box::new(self.scheme.table(i, self.grid, flip)))
    }
}

impl<S, const N: usize> fmt::Debug for GridIndex<'_, S, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GridIndex").field("grid", &self.grid).finish_non_exhaustive()
    }
}
