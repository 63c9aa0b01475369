//! Grids, for `_grid.py`, which turns any array into symbols and a shape.

use std::sync::{Arc, LazyLock};

use polyroll::Symbol;
use polyroll::grid::{self, Grid, GridScheme, Rect, Symmetry};
use polyroll::memory::for_grid_table;
use pyo3::exceptions::{PyIndexError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::PyList;
use self_cell::self_cell;

use crate::arguments::{Natural, Position};
use crate::arrays;
use crate::errors::value_error;
use crate::fingerprint::joined;
use crate::long_call::{self, Stop};
use crate::memory;
use crate::text::{Symbols, Text, with_symbols};

static NARROW: LazyLock<GridScheme> = LazyLock::new(GridScheme::random);
static WIDE: LazyLock<GridScheme<2>> = LazyLock::new(GridScheme::wide_random);

/// Rows, columns and channels, as `_grid.py` passes them.
type Shape = (usize, usize, usize);

/// A grid as `_grid.py` passes it.
type Cells = (Text, Shape);

/// The row and column of the top left cell, the height and the width.
type Corners<T> = (T, T, T, T);

fn view<S: Symbol>(symbols: &[S], shape: Shape) -> PyResult<Grid<'_, S>> {
    let (rows, cols, channels) = shape;
    Grid::with_channels(symbols, rows, cols, channels).map_err(value_error)
}

fn numbers(rect: Rect) -> Corners<usize> {
    (rect.row, rect.col, rect.rows, rect.cols)
}

#[pyfunction]
pub(crate) fn grid_find<'py>(
    py: Python<'py>,
    needle: Cells,
    haystack: Cells,
    mask: Option<&[u8]>,
) -> PyResult<Bound<'py, PyList>> {
    fn find<S: Symbol>(
        symbols: [&[S]; 2],
        shapes: [Shape; 2],
        mask: Option<Vec<bool>>,
        stop: &Stop,
    ) -> PyResult<Vec<(usize, usize)>> {
        let (needle, haystack) = (view(symbols[0], shapes[0])?, view(symbols[1], shapes[1])?);
        let found = match mask {
            Some(mask) => NARROW.find_masked(needle, &mask, haystack),
            None => NARROW.find(needle, haystack),
        };
        stop.collect(found.map_err(value_error)?.map(|rect| (rect.row, rect.col)))
    }
    let shapes = [needle.1, haystack.1];
    let mask = mask.map(|mask| mask.iter().map(|&counts| counts != 0).collect());
    let found = long_call::run(py, haystack.0.len(), move |stop| {
        match (&needle.0.symbols, &haystack.0.symbols) {
            (Symbols::U8(a), Symbols::U8(b)) => find([a, b], shapes, mask, stop),
            (Symbols::U16(a), Symbols::U16(b)) => find([a, b], shapes, mask, stop),
            (Symbols::U32(a), Symbols::U32(b)) => find([a, b], shapes, mask, stop),
            _ => Err(PyTypeError::new_err("the needle and the haystack differ in type")),
        }
    })?;
    arrays::list(py, found?)
}

/// An index of any symbol and any width. Rectangles are in bounds.
trait Queries: Send + Sync {
    fn error_bound(&self) -> f64;
    fn hash(&self, rect: Rect) -> u128;
    fn is_symmetric(&self, rect: Rect, symmetry: Symmetry) -> bool;
    fn largest_symmetric(&self, symmetry: Symmetry) -> Option<Rect>;
    fn count_symmetric(&self, symmetry: Symmetry) -> u64;
    fn largest_repeated(&self) -> Option<[Rect; 2]>;
}

impl<S: Symbol, const N: usize> Queries for grid::GridIndex<'_, S, N> {
    fn error_bound(&self) -> f64 {
        self.error_bound()
    }
    fn hash(&self, rect: Rect) -> u128 {
        joined(&self.hash(rect).values())
    }
    fn is_symmetric(&self, rect: Rect, symmetry: Symmetry) -> bool {
        self.is_symmetric(rect, symmetry)
    }
    fn largest_symmetric(&self, symmetry: Symmetry) -> Option<Rect> {
        self.largest_symmetric(symmetry)
    }
    fn count_symmetric(&self, symmetry: Symmetry) -> u64 {
        self.count_symmetric(symmetry)
    }
    fn largest_repeated(&self) -> Option<[Rect; 2]> {
        self.largest_repeated()
    }
}

type AnyIndex<'a> = Box<dyn Queries + 'a>;

self_cell! {
    struct Indexed {
        owner: Text,
        #[covariant]
        dependent: AnyIndex,
    }
}

#[pyclass(module = "polyroll._polyroll", frozen)]
pub(crate) struct GridIndex {
    indexed: Arc<Indexed>,
    shape: Shape,
}

impl GridIndex {
    fn rect(&self, corners: Corners<Position>) -> PyResult<Rect> {
        let (row, col, rows, cols) = corners;
        let (rect, (height, width, _)) = (Rect::new(row.0, col.0, rows.0, cols.0), self.shape);
        if rect.row.saturating_add(rect.rows) <= height
            && rect.col.saturating_add(rect.cols) <= width
        {
            return Ok(rect);
        }
        let message = format!("{:?} is out of bounds for {height} by {width} cells", numbers(rect));
        Err(PyIndexError::new_err(message))
    }

    fn ask<T: Send + 'static>(
        &self,
        py: Python<'_>,
        query: impl FnOnce(&dyn Queries) -> T + Send + 'static,
    ) -> PyResult<T> {
        let indexed = Arc::clone(&self.indexed);
        let size = indexed.borrow_owner().len();
        memory::probe(2 * for_grid_table(self.shape.0, self.shape.1, self.shape.2))?;
        long_call::run(py, size, move |_| query(&**indexed.borrow_dependent()))
    }
}

#[pymethods]
impl GridIndex {
    #[new]
    fn new(py: Python<'_>, cells: Cells, seed: Option<Natural>, wide: bool) -> PyResult<Self> {
        let ((text, shape), seed) = (cells, seed.map(|seed| seed.0));
        memory::probe(for_grid_table(shape.0, shape.1, shape.2) << u8::from(wide))?;
        let indexed = long_call::run(py, text.len(), move |_| {
            Indexed::try_new(text, |text| -> PyResult<AnyIndex<'_>> {
                let both = || seed.map_or_else(|| WIDE.clone(), GridScheme::wide_from_seed);
                let one = || seed.map_or_else(|| NARROW.clone(), GridScheme::from_seed);
                Ok(with_symbols!(text, symbols => match wide {
                    true => Box::new(both().index(view(symbols, shape)?)),
                    false => Box::new(one().index(view(symbols, shape)?)),
                }))
            })
        })?;
        Ok(Self { indexed: Arc::new(indexed?), shape })
    }

    fn error_bound(&self) -> f64 {
        self.indexed.borrow_dependent().error_bound()
    }

    fn hash(&self, rect: Corners<Position>) -> PyResult<(usize, usize, u128)> {
        let rect = self.rect(rect)?;
        Ok((rect.rows, rect.cols, self.indexed.borrow_dependent().hash(rect)))
    }

    fn is_symmetric(&self, py: Python<'_>, rect: Corners<Position>, name: &str) -> PyResult<bool> {
        let (rect, symmetry) = (self.rect(rect)?, name.parse().map_err(value_error)?);
        // The first question builds a table.
        Ok(py.detach(|| self.indexed.borrow_dependent().is_symmetric(rect, symmetry)))
    }

    fn largest_symmetric(&self, py: Python<'_>, name: &str) -> PyResult<Option<Corners<usize>>> {
        let symmetry = name.parse().map_err(value_error)?;
        self.ask(py, move |index| index.largest_symmetric(symmetry).map(numbers))
    }

    fn count_symmetric(&self, py: Python<'_>, name: &str) -> PyResult<u64> {
        let symmetry = name.parse().map_err(value_error)?;
        self.ask(py, move |index| index.count_symmetric(symmetry))
    }

    fn largest_repeated(&self, py: Python<'_>) -> PyResult<Option<[Corners<usize>; 2]>> {
        self.ask(py, |index| index.largest_repeated().map(|places| places.map(numbers)))
    }
}
