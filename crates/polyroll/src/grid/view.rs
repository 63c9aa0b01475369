//! Borrowed cells, and rectangles of them.

use core::fmt;

use crate::Symbol;

/// The most rows in a grid, and the most symbols in a row.
pub(super) const MAX_SIDE: usize = (1 << 31) - 1;

/// A rectangle of cells, placed by its top left corner.
///
/// Rectangles are ordered by that corner, in reading order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Rect {
    /// The top row, counted from 0.
    pub row: usize,
    /// The leftmost column, counted from 0.
    pub col: usize,
    /// The height.
    pub rows: usize,
    /// The width.
    pub cols: usize,
}

impl Rect {
    /// Returns the rectangle of `rows` × `cols` cells whose top left cell is (`row`, `col`).
    #[inline]
    pub const fn new(row: usize, col: usize, rows: usize, cols: usize) -> Self {
        Self { row, col, rows, cols }
    }

    /// Returns the square of `size` × `size` cells whose top left cell is (`row`, `col`).
    #[inline]
    pub const fn square(row: usize, col: usize, size: usize) -> Self {
        Self::new(row, col, size, size)
    }
}

/// Symbols that do not make a [`Grid`], or grids that cannot be compared.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GridError {
    /// The number of symbols does not fit the shape.
    #[error("a grid of this shape takes {needed} symbols, but there are {len}")]
    Length {
        /// The symbols that the shape takes.
        needed: usize,
        /// The symbols that were given.
        len: usize,
    },
    /// Rows would overlap.
    #[error("a stride of {stride} symbols is shorter than a row of {row_len}")]
    Stride {
        /// The symbols from the start of one row to the start of the next.
        stride: usize,
        /// The symbols in a row.
        row_len: usize,
    },
    /// A cell would have no symbols.
    #[error("a cell must have at least one channel")]
    NoChannels,
    /// There are 2^31 or more rows, or symbols in a row, or more symbols than a `usize` counts.
    #[error("a grid must have fewer than 2^31 rows, and fewer than 2^31 symbols in a row")]
    TooLarge,
    /// The cells of a needle and a haystack have different numbers of symbols.
    #[error("the needle has {needle} channels but the haystack has {haystack}")]
    Channels {
        /// The needle's symbols in a cell.
        needle: usize,
        /// The haystack's symbols in a cell.
        haystack: usize,
    },
    /// A mask has not one value for each cell of the needle.
    #[error("the needle has {cells} cells but its mask has {len}")]
    Mask {
        /// The cells of the needle.
        cells: usize,
        /// The values of the mask.
        len: usize,
    },
    /// A mask leaves no cell to compare.
    #[error("every cell of the needle is masked out, so it would match everywhere")]
    AllMasked,
}

/// Borrowed rows of cells. A cell is one symbol, or several, such as the channels of a pixel.
///
/// Grids are equal if their shapes and cells are, whatever lies between their rows.
///
/// ```
/// use polyroll::grid::{Grid, Rect};
///
/// let grid = Grid::new(b"abcdef", 2, 3)?;
/// assert_eq!(grid.row(1), b"def");
/// assert_eq!(grid.get(Rect::square(0, 1, 2)), Some(Grid::new(b"bcef", 2, 2)?));
/// # Ok::<(), polyroll::grid::GridError>(())
/// ```
#[derive(Clone, Copy)]
pub struct Grid<'a, S = u8> {
    /// From the first cell to the last, and empty if there is none.
    pub(super) symbols: &'a [S],
    rows: usize,
    cols: usize,
    channels: usize,
    /// Zero if there are no cells, so that every row starts within `symbols`.
    pub(super) stride: usize,
}

impl<'a, S: Symbol> Grid<'a, S> {
    /// Views `symbols` as `rows` rows of `cols` cells, a symbol to a cell.
    ///
    /// # Errors
    ///
    /// Unless there are exactly `rows` × `cols` symbols, and each side is below 2^31.
    pub fn new(symbols: &'a [S], rows: usize, cols: usize) -> Result<Self, GridError> {
        Self::with_channels(symbols, rows, cols, 1)
    }

    /// Views `symbols` as `rows` rows of `cols` cells, `channels` symbols to a cell.
    ///
    /// # Errors
    ///
    /// As [`with_stride`](Self::with_stride), and if symbols are left over.
    pub fn with_channels(
        symbols: &'a [S],
        rows: usize,
        cols: usize,
        channels: usize,
    ) -> Result<Self, GridError> {
        let grid = Self::with_stride(symbols, rows, cols, channels, cols.saturating_mul(channels))?;
        let (needed, len) = (grid.symbols.len(), symbols.len());
        if needed == len { Ok(grid) } else { Err(GridError::Length { needed, len }) }
    }

    /// As [`with_channels`](Self::with_channels), for rows that start `stride` symbols apart.
    ///
    /// What lies between the rows and after the last one has no bearing on any result.
    ///
    /// ```
    /// let padded = b"RGBrgb..RGBxyz";
    /// let image = polyroll::grid::Grid::with_stride(padded, 2, 2, 3, 8)?;
    /// assert_eq!(image.cell(1, 1), b"xyz");
    /// # Ok::<(), polyroll::grid::GridError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If there are too few symbols, no channels, rows that overlap, or 2^31 or more rows or
    /// symbols in a row.
    pub fn with_stride(
        symbols: &'a [S],
        rows: usize,
        cols: usize,
        channels: usize,
        stride: usize,
    ) -> Result<Self, GridError> {
        let row_len = cols.saturating_mul(channels);
        if channels == 0 {
            return Err(GridError::NoChannels);
        }
        if rows.max(row_len).max(channels) > MAX_SIDE {
            return Err(GridError::TooLarge);
        }
        if rows == 0 || cols == 0 {
            return Ok(Self { symbols: &[], rows, cols, channels, stride: 0 });
        }
        // A single row has no stride, and NumPy reports any number for it.
        let stride = if rows == 1 { row_len } else { stride };
        if stride < row_len {
            return Err(GridError::Stride { stride, row_len });
        }
        let needed = (rows - 1).checked_mul(stride).and_then(|last| last.checked_add(row_len));
        let needed = needed.ok_or(GridError::TooLarge)?;
        let len = symbols.len();
        let symbols = symbols.get(..needed).ok_or(GridError::Length { needed, len })?;
        Ok(Self { symbols, rows, cols, channels, stride })
    }

    /// Returns the height.
    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Returns the width, in cells.
    #[inline]
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// Returns the number of symbols in a cell.
    #[inline]
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// Returns whether there are no cells.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.symbols.is_empty()
    }

    /// Returns the symbols of a row.
    ///
    /// # Panics
    ///
    /// If the row is out of bounds.
    #[inline]
    #[track_caller]
    pub fn row(&self, row: usize) -> &'a [S] {
        assert!(row < self.rows, "row {row} is out of bounds for {} rows", self.rows);
        &self.symbols[row * self.stride..][..self.cols * self.channels]
    }

    /// Returns the symbols of a cell.
    ///
    /// # Panics
    ///
    /// If the cell is out of bounds.
    #[inline]
    #[track_caller]
    pub fn cell(&self, row: usize, col: usize) -> &'a [S] {
        self.check(Rect::square(row, col, 1));
        &self.symbols[row * self.stride + col * self.channels..][..self.channels]
    }

    /// Returns a rectangle as a grid, without copying, or `None` if it is out of bounds.
    pub fn get(&self, rect: Rect) -> Option<Self> {
        self.contains(rect).then(|| self.crop(rect))
    }

    /// As `get`, but panics.
    #[track_caller]
    pub(super) fn crop(&self, rect: Rect) -> Self {
        self.check(rect);
        let start = rect.row * self.stride + rect.col * self.channels;
        let symbols = self.symbols.get(start..).unwrap_or_default();
        Self::with_stride(symbols, rect.rows, rect.cols, self.channels, self.stride)
            .expect("a part of a grid is a grid")
    }

    #[inline]
    pub(super) fn contains(&self, rect: Rect) -> bool {
        rect.row.saturating_add(rect.rows) <= self.rows
            && rect.col.saturating_add(rect.cols) <= self.cols
    }

    #[inline]
    #[track_caller]
    pub(super) fn check(&self, rect: Rect) {
        let Self { rows, cols, .. } = *self;
        assert!(self.contains(rect), "{rect:?} is out of bounds for {rows} rows of {cols} cells");
    }
}

impl<S: Symbol> PartialEq for Grid<'_, S> {
    fn eq(&self, other: &Self) -> bool {
        (self.rows, self.cols, self.channels) == (other.rows, other.cols, other.channels)
            && (0..self.rows).all(|row| self.row(row) == other.row(row))
    }
}

impl<S: Symbol> Eq for Grid<'_, S> {}

impl<S> fmt::Debug for Grid<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grid")
            .field("rows", &self.rows)
            .field("cols", &self.cols)
            .field("channels", &self.channels)
            .finish_non_exhaustive()
    }
}

/// Compares two cells in line: they are too short to repay a call to `memcmp`.
#[inline(always)]
pub(super) fn same_cell<S: Symbol>(a: &[S], b: &[S]) -> bool {
    a.iter().zip(b).all(|(a, b)| a == b)
}
