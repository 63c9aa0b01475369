//! Rectangles that equal their own mirror image.
//!
//! A symmetric square stays symmetric when its border is peeled off. So the squares around one
//! centre are symmetric up to some radius, and the searches here look for those radii.

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use super::table::{Flip, PrefixSums};
use super::view::same_cell;
use super::{Grid, GridIndex, Rect};
use crate::Symbol;

/// The side of the corner that is compared before fingerprints are. Nine cells stop all but 1 in 512
/// squares of two-colour noise.
const SIFTED_SIDE: usize = 3;

/// A way in which a rectangle can equal its own image.
///
/// It prints and parses as `both`, `left-right`, `top-bottom` or `half-turn`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Symmetry {
    /// In both mirrors, as the letter H.
    #[default]
    Both,
    /// The left half mirrors the right, as in the letter A.
    LeftRight,
    /// The top half mirrors the bottom, as in the letter E.
    TopBottom,
    /// Turned by 180°, as the letter S.
    HalfTurn,
}

impl Symmetry {
    /// Every symmetry.
    pub const ALL: &[Self] = &[Self::Both, Self::LeftRight, Self::TopBottom, Self::HalfTurn];

    /// Returns `"both"`, `"left-right"`, `"top-bottom"` or `"half-turn"`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Both => "both",
            Self::LeftRight => "left-right",
            Self::TopBottom => "top-bottom",
            Self::HalfTurn => "half-turn",
        }
    }

    /// The flips that must each leave a rectangle as it is.
    fn flips(self) -> &'static [Flip] {
        const COLS: Flip = Flip { rows: false, cols: true };
        const ROWS: Flip = Flip { rows: true, cols: false };
        match self {
            Self::Both => &[COLS, ROWS],
            Self::LeftRight => &[COLS],
            Self::TopBottom => &[ROWS],
            Self::HalfTurn => &[Flip { rows: true, cols: true }],
        }
    }

    /// Compares a corner of every square of `size` that starts in row `top` with its image, and
    /// sets `alive` to whether they agree, for each square and channel.
    ///
    /// Whole rows are compared at once, in a small part of the time that fingerprints would take.
    fn sift<S: Symbol>(self, grid: Grid<'_, S>, top: usize, size: usize, alive: &mut Vec<bool>) {
        alive.clear();
        alive.resize((grid.cols() - size + 1) * grid.channels(), true);
        let corner = SIFTED_SIDE.min(size.div_ceil(2));
        let along = |row, col| &grid.row(top + row)[col * grid.channels()..];
        let image = |at, flipped| if flipped { size - 1 - at } else { at };
        for flip in self.flips() {
            for (row, col) in (0..corner * corner).map(|at| (at / corner, at % corner)) {
                let images = along(image(row, flip.rows), image(col, flip.cols));
                for (alive, (a, b)) in alive.iter_mut().zip(along(row, col).iter().zip(images)) {
                    *alive &= a == b;
                }
            }
        }
    }

    /// Looks at every cell.
    fn holds<S: Symbol>(self, grid: Grid<'_, S>) -> bool {
        let cells = |row| grid.row(row).chunks_exact(grid.channels());
        self.flips().iter().all(|flip| {
            (0..grid.rows()).all(|row| {
                let image = if flip.rows { grid.rows() - 1 - row } else { row };
                if flip.cols {
                    cells(row).zip(cells(image).rev()).all(|(a, b)| same_cell(a, b))
                } else {
                    grid.row(row) == grid.row(image)
                }
            })
        })
    }
}

impl fmt::Display for Symmetry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A name that is not a [`Symmetry`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown symmetry {0:?}: use both, left-right, top-bottom or half-turn")]
pub struct ParseSymmetryError(String);

impl FromStr for Symmetry {
    type Err = ParseSymmetryError;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let known = Self::ALL.iter().copied().find(|symmetry| symmetry.name() == name);
        known.ok_or_else(|| ParseSymmetryError(name.to_string()))
    }
}

/// The tables that test one symmetry at one pair of bases.
struct SymmetrySums<'a> {
    plain: &'a PrefixSums,
    first: &'a PrefixSums,
    second: Option<&'a PrefixSums>,
}

impl SymmetrySums<'_> {
    #[inline(always)]
    fn accepts(&self, rect: Rect) -> bool {
        let value = self.plain.value(rect);
        value == self.first.value(rect) && self.second.is_none_or(|it| value == it.value(rect))
    }
}

/// The square of `radius` rings around a core at (`row`, `col`), which is one cell or, for even
/// sizes, none.
#[inline(always)]
fn around(row: usize, col: usize, core: usize, radius: usize) -> Rect {
    Rect::square(row - radius, col - radius, core + 2 * radius)
}

/// How many rings fit around a core at `at`, along an axis of `len` cells.
#[inline(always)]
fn room(at: usize, core: usize, len: usize) -> usize {
    at.min(len - core - at)
}

impl<S: Symbol, const N: usize> GridIndex<'_, S, N> {
    /// Returns whether a rectangle has a symmetry, in O(1) time.
    ///
    /// `false` is certain. `true` is wrong with probability at most [`error_bound`](Self::error_bound).
    /// The first question about each mirror, or the half turn, builds a table for it, with the time
    /// and memory that the index took.
    ///
    /// ```
    /// use polyroll::grid::{Grid, GridScheme, Rect, Symmetry};
    ///
    /// let index = GridScheme::random().index(Grid::new(b"abccba", 2, 3)?);
    /// assert!(index.is_symmetric(Rect::new(0, 0, 2, 3), Symmetry::HalfTurn));
    /// assert!(!index.is_symmetric(Rect::new(0, 0, 2, 3), Symmetry::LeftRight));
    /// # Ok::<(), polyroll::grid::GridError>(())
    /// ```
    #[inline]
    #[track_caller]
    pub fn is_symmetric(&self, rect: Rect, symmetry: Symmetry) -> bool {
        self.grid().check(rect);
        (0..N).all(|i| self.mirror(i, symmetry).accepts(rect))
    }

    /// Returns the largest square with a symmetry, the first in reading order, or `None` if the
    /// grid is empty.
    ///
    /// Takes time linear in the cells, and the tables of [`is_symmetric`](Self::is_symmetric). The
    /// answer is checked against the cells, and is exact under any bases.
    ///
    /// ```
    /// use polyroll::grid::{Grid, GridScheme, Rect, Symmetry};
    ///
    /// let index = GridScheme::random().index(Grid::new(b"abbcdd", 2, 3)?);
    /// assert_eq!(index.largest_symmetric(Symmetry::LeftRight), Some(Rect::square(0, 1, 2)));
    /// # Ok::<(), polyroll::grid::GridError>(())
    /// ```
    pub fn largest_symmetric(&self, symmetry: Symmetry) -> Option<Rect> {
        let grid = self.grid();
        if grid.is_empty() {
            return None;
        }
        let mirror = self.mirror(0, symmetry);
        let mut best = Rect::square(0, 0, 1);
        let mut alive = Vec::new();
        for core in [1, 0] {
            // Each centre is asked only to beat the best, so all but one of its tests raise that.
            let mut radius = (best.rows + 2 - core) / 2;
            for row in 0..grid.rows() {
                let row_room = room(row, core, grid.rows());
                if radius > row_room || core + 2 * radius > grid.cols() {
                    continue;
                }
                symmetry.sift(grid, row - radius, core + 2 * radius, &mut alive);
                let centres = (radius..).zip(alive.chunks_exact(grid.channels()));
                for (col, _) in centres.filter(|(_, cell)| !cell.contains(&false)) {
                    let limit = row_room.min(room(col, core, grid.cols()));
                    while radius <= limit && mirror.accepts(around(row, col, core, radius)) {
                        best = around(row, col, core, radius);
                        radius += 1;
                    }
                }
            }
        }
        // Fingerprints miss no symmetric square, so a true winner is the right one.
        if symmetry.holds(grid.crop(best)) {
            return Some(best);
        }
        self.scheme().redrawn().index(grid).largest_symmetric(symmetry)
    }

    /// Returns the number of squares with a symmetry, at every place and of every size from 1 up.
    ///
    /// Takes time linear in the cells, and the tables of [`is_symmetric`](Self::is_symmetric). The
    /// count rests on fingerprints: it is wrong with probability at most twice the number of cells
    /// times [`error_bound`](Self::error_bound). For a large grid, use a wide [scheme](super::GridScheme).
    ///
    /// ```
    /// use polyroll::grid::{Grid, GridScheme, Symmetry};
    ///
    /// let index = GridScheme::random().index(Grid::new(&[0u8; 9], 3, 3)?);
    /// assert_eq!(index.count_symmetric(Symmetry::Both), 9 + 4 + 1);
    /// # Ok::<(), polyroll::grid::GridError>(())
    /// ```
    pub fn count_symmetric(&self, symmetry: Symmetry) -> u64 {
        let (rows, cols) = (self.grid().rows(), self.grid().cols());
        let mirrors: [_; N] = core::array::from_fn(|i| self.mirror(i, symmetry));
        let mut radii = Vec::with_capacity(cols);
        let mut count = 0;
        for (core, row) in (0..2).flat_map(|core| (0..rows).map(move |row| (core, row))) {
            // Manacher's algorithm along the row: a square that lies within a symmetric one is as
            // symmetric as its image there. `centre` is that of the square which reaches furthest.
            let (mut centre, mut reach) = (0, 0);
            radii.clear();
            for col in 0..cols {
                let mut radius = 0;
                if col < reach {
                    let image =
                        if symmetry == Symmetry::TopBottom { centre } else { 2 * centre - col };
                    radius = (reach - col).min(radii[image]);
                }
                if col + radius >= reach {
                    let limit = room(row, core, rows).min(room(col, core, cols));
                    let accepts = |square| mirrors.iter().all(|mirror| mirror.accepts(square));
                    while radius < limit && accepts(around(row, col, core, radius + 1)) {
                        radius += 1;
                    }
                    (centre, reach) = (col, col + radius);
                }
                radii.push(radius);
                count += (core + radius) as u64;
            }
        }
        count
    }

    #[inline]
    fn mirror(&self, i: usize, symmetry: Symmetry) -> SymmetrySums<'_> {
        let flips = symmetry.flips();
        SymmetrySums {
            plain: &self.tables[i],
            first: self.flipped(i, flips[0]),
            second: flips.get(1).map(|&flip| self.flipped(i, flip)),
        }
    }
}
