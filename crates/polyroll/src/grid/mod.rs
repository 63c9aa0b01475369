//! Fingerprints in two dimensions: text grids, tile maps and images.
//!
//! A [`Grid`] borrows its cells. A [`GridScheme`] has an independent base for each axis, and gives
//! the symbols `a[r][c]` the value
//!
//! ```text
//! Σ a[r][c]·x^(rows−1−r)·y^(cols−1−c)   (mod 2^61 − 1)
//! ```
//!
//! The scheme [finds](GridScheme::find) one grid in another, and builds a [`GridIndex`], which
//! compares rectangles and tests their symmetry in O(1) time.
//!
//! ```
//! use polyroll::grid::{Grid, GridScheme, Rect, Symmetry};
//!
//! let cells = [*b"abba.", *b"cddc.", *b"cddc.", *b"abbab"];
//! let grid = Grid::new(cells.as_flattened(), 4, 5)?;
//! let scheme = GridScheme::random();
//!
//! let found: Vec<Rect> = scheme.find(Grid::new(b"dd", 1, 2)?, grid)?.collect();
//! assert_eq!(found, [Rect::new(1, 1, 1, 2), Rect::new(2, 1, 1, 2)]);
//!
//! let index = scheme.index(grid);
//! assert!(index.equal(Rect::new(0, 0, 1, 4), Rect::new(3, 0, 1, 4)));
//! assert_eq!(index.largest_symmetric(Symmetry::Both), Some(Rect::square(0, 0, 4)));
//! # Ok::<(), polyroll::grid::GridError>(())
//! ```

mod find;
mod index;
mod repeated;
mod scheme;
mod symmetry;
mod table;
mod view;

pub use find::Matches;
pub use index::GridIndex;
pub use scheme::{GridFingerprint, GridScheme};
pub use symmetry::{ParseSymmetryError, Symmetry};
pub use view::{Grid, GridError, Rect};
