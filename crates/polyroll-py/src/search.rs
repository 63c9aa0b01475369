//! The search for many patterns.

use std::cell::LazyCell;
use std::sync::Arc;

use polyroll::search::{self, PatternError, SearcherBuilder};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::arrays;
use crate::errors::value_error;
use crate::long_call::{self, Stop};
use crate::memory;
use crate::scheme::DEFAULT;
use crate::strings::{Present, each};
use crate::text::same_kind;
use crate::utf8::{Encoded, Slices};

/// Any number of patterns, ready to be looked for. Threads can share it.
///
/// The patterns are all `str` or all `bytes`, as the texts must then be, and none is empty. With
/// `cyclic`, a pattern matches in any rotation of its characters, once a position; `bytes` are then
/// taken for UTF-8, as on the command line. Results are exact.
///
/// >>> Searcher(["foo", "oo"]).find_all("äfoo")
/// [(0, 1, 4), (1, 2, 4)]
#[pyclass(module = "polyroll", frozen)]
pub(crate) struct Searcher {
    searcher: Arc<search::Searcher>,
    /// `None` if there are no patterns.
    is_str: Option<bool>,
}

impl Searcher {
    fn search<T: Send + 'static>(
        &self,
        py: Python<'_>,
        text: Encoded,
        work: impl FnOnce(search::Matches<'_>, &Encoded, &Stop) -> T + Send + 'static,
    ) -> PyResult<T> {
        same_kind(self.is_str.into_iter().chain([text.is_str]))?;
        let (searcher, len) = (Arc::clone(&self.searcher), text.bytes.len());
        // Every pattern may match at every position, if it is no longer than the text.
        let size = len.saturating_mul(len.min(searcher.pattern_count()).div_ceil(16));
        long_call::run(py, size, move |stop| work(searcher.find_iter(&text.bytes), &text, stop))
    }
}

#[pymethods]
impl Searcher {
    #[new]
    #[pyo3(signature = (patterns, *, cyclic=false))]
    fn new(patterns: &Bound<'_, PyAny>, cyclic: bool) -> PyResult<Self> {
        let (py, patterns) = (patterns.py(), each::<Encoded>(patterns)?);
        same_kind(patterns.iter().map(|pattern| pattern.is_str))?;
        let is_str = patterns.first().map(|pattern| pattern.is_str);
        let size = patterns.iter().map(|pattern| pattern.bytes.len()).sum();
        long_call::run(py, size, move |_| {
            let mut builder =
                if cyclic { SearcherBuilder::cyclic() } else { SearcherBuilder::new() };
            let refusal = |error| match error {
                PatternError::OutOfMemory => PyMemoryError::new_err(error.to_string()),
                _ => value_error(error),
            };
            patterns.iter().try_for_each(|it| builder.push(&it.bytes)).map_err(refusal)?;
            memory::probe(builder.memory_needed(false))?;
            Ok(Self { searcher: Arc::new(builder.build(&DEFAULT)), is_str })
        })?
    }

    /// Returns `(pattern, start, end)` for every occurrence, overlapping ones too, ordered by start
    /// and then by end. A pattern that was given twice has its first number.
    fn find_all<'py>(&self, py: Python<'py>, text: Encoded) -> PyResult<Bound<'py, PyList>> {
        let found = self.search(py, text, |matches, text, stop| {
            let slices = LazyCell::new(|| Slices::new(text));
            stop.collect(matches.map(|found| {
                let slice = slices.within(found.range());
                (found.pattern, slice.start, slice.end)
            }))
        })?;
        arrays::list(py, found?)
    }

    /// Returns whether any pattern occurs. It stops at the first.
    fn is_match(&self, py: Python<'_>, text: Encoded) -> PyResult<bool> {
        self.search(py, text, |mut matches, _, _| matches.next().is_some())
    }

    /// The bytes that the searcher takes.
    #[getter]
    fn memory_usage(&self) -> usize {
        self.searcher.memory_usage()
    }

    fn __len__(&self) -> usize {
        self.searcher.pattern_count()
    }

    fn __repr__(&self) -> String {
        format!("<polyroll.Searcher of {} patterns>", self.__len__())
    }
}

/// Returns `(row, pattern, start, end)` for every occurrence in a column of texts.
#[pyfunction]
pub(crate) fn find_in_each<'py>(
    searcher: &Searcher,
    texts: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyList>> {
    let (py, texts) = (texts.py(), each::<Present<Encoded>>(texts)?);
    let kinds = texts.iter().filter_map(|text| Some(text.0.as_ref()?.is_str));
    same_kind(searcher.is_str.into_iter().chain(kinds))?;
    let searcher = Arc::clone(&searcher.searcher);
    let found = long_call::run(py, usize::MAX, move |stop| {
        let rows = texts.iter().enumerate().take_while(|_| !stop.is_set());
        let present = rows.filter_map(|(row, text)| Some((row, text.0.as_ref()?)));
        stop.collect(present.flat_map(|(row, text)| {
            let slices = LazyCell::new(|| Slices::new(text));
            searcher.find_iter(&text.bytes).map(move |found| {
                let slice = slices.within(found.range());
                (row, found.pattern, slice.start, slice.end)
            })
        }))
    })?;
    arrays::list(py, found?)
}
