//! Integers from Python, where one out of range is an `IndexError` or a `ValueError`.

use std::ops::Range;

use pyo3::exceptions::{PyIndexError, PyOverflowError, PyValueError};
use pyo3::prelude::*;

/// An offset that is yet to be held against a text.
#[derive(Clone, Copy)]
pub(crate) struct Position(pub usize);

/// A range as Python passes it: `(start, end)`.
pub(crate) type Bounds = (Position, Position);

/// A length, a count or a seed.
#[derive(Clone, Copy)]
pub(crate) struct Natural(pub u64);

impl FromPyObject<'_, '_> for Position {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let refusal = || PyIndexError::new_err(format!("position {} is out of bounds", *object));
        object.extract().map(Self).map_err(|error| instead_of_overflow(object.py(), error, refusal))
    }
}

impl FromPyObject<'_, '_> for Natural {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let refusal = || PyValueError::new_err(format!("{} is not from 0 to 2**64 - 1", *object));
        object.extract().map(Self).map_err(|error| instead_of_overflow(object.py(), error, refusal))
    }
}

fn instead_of_overflow(py: Python<'_>, error: PyErr, refusal: impl FnOnce() -> PyErr) -> PyErr {
    if error.is_instance_of::<PyOverflowError>(py) { refusal() } else { error }
}

impl Natural {
    /// A length too great for a `usize` is too great for any text.
    pub(crate) fn size(self) -> usize {
        self.0.try_into().unwrap_or(usize::MAX)
    }
}

impl Position {
    /// The end of the text is a position too.
    pub(crate) fn within(self, len: usize) -> PyResult<usize> {
        let refusal = || format!("position {} is out of bounds for a length of {len}", self.0);
        if self.0 <= len { Ok(self.0) } else { Err(PyIndexError::new_err(refusal())) }
    }
}

pub(crate) fn range(bounds: Bounds, len: usize) -> PyResult<Range<usize>> {
    let (start, end) = bounds;
    if start.0 <= end.0 && end.0 <= len {
        return Ok(start.0..end.0);
    }
    Err(bad_range(start.0, end.0, len))
}

#[cold]
pub(crate) fn bad_range<T: PartialOrd + std::fmt::Display>(start: T, end: T, len: usize) -> PyErr {
    PyIndexError::new_err(if start > end {
        format!("the range {start}:{end} starts after its end")
    } else {
        format!("the range {start}:{end} is out of bounds for a length of {len}")
    })
}
