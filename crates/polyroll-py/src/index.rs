//! Texts that are prepared for queries on their ranges.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use polyroll::Symbol;
use polyroll::memory::for_index;
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use self_cell::self_cell;

use crate::arguments::{Bounds, Natural, Position, range};
use crate::arrays::{self, Array};
use crate::batch::Batch;
use crate::fingerprint::{Fingerprint, either};
use crate::long_call;
use crate::memory;
use crate::scheme::Scheme;
use crate::text::{Text, with_symbols};

type Offsets = Range<usize>;

/// An index of any symbol and any width. Arguments are in bounds.
trait Queries: Send + Sync {
    fn memory_usage(&self) -> usize;
    fn error_bound(&self) -> f64;
    fn hash(&self, range: Offsets) -> Fingerprint;
    fn equal(&self, a: Offsets, b: Offsets) -> bool;
    fn compare(&self, a: Offsets, b: Offsets) -> Ordering;
    fn lce(&self, a: usize, b: usize) -> usize;
    fn lce_back(&self, a: usize, b: usize) -> usize;
    fn has_period(&self, range: Offsets, period: usize) -> bool;
    fn hash_many(&self, ranges: &[Offsets], out: &mut [u64]);
    fn lce_many(&self, pairs: &[(usize, usize)], out: &mut [i64]);
    fn sort_suffixes(&self, starts: &mut [usize]);
}

impl<S: Symbol, const N: usize> Queries for polyroll::Index<'_, S, N> {
    fn memory_usage(&self) -> usize {
        self.memory_usage()
    }
    fn error_bound(&self) -> f64 {
        self.error_bound()
    }
    fn hash(&self, range: Offsets) -> Fingerprint {
        self.hash(range).into()
    }
    fn equal(&self, a: Offsets, b: Offsets) -> bool {
        self.equal(a, b)
    }
    fn compare(&self, a: Offsets, b: Offsets) -> Ordering {
        self.compare(a, b)
    }
    fn lce(&self, a: usize, b: usize) -> usize {
        self.lce(a, b)
    }
    fn lce_back(&self, a: usize, b: usize) -> usize {
        self.lce_back(a, b)
    }
    fn has_period(&self, range: Offsets, period: usize) -> bool {
        self.has_period(range, period)
    }
    fn hash_many(&self, ranges: &[Offsets], out: &mut [u64]) {
        let rows = out.as_chunks_mut().0.iter_mut();
        rows.zip(self.hash_many(ranges)).for_each(|(row, found)| *row = found.values());
    }
    fn lce_many(&self, pairs: &[(usize, usize)], out: &mut [i64]) {
        out.iter_mut().zip(self.lce_many(pairs)).for_each(|(out, len)| *out = len as i64);
    }
    fn sort_suffixes(&self, starts: &mut [usize]) {
        self.sort_suffixes(starts);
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

/// A text, prepared in one pass to give the fingerprint of any range in O(1) time.
///
/// Positions count the characters of a `str`, and the elements of `bytes` or of an array. Ranges
/// are half-open, and one that is negative, reversed or out of bounds raises `IndexError`. Indexes
/// made without a scheme share a random one, so their fingerprints agree within a process.
///
/// >>> index = Index("шалаш шалаш")
/// >>> index.hash(0, 5) == index.hash(6, 11), index.lce(0, 6)
/// (True, 5)
#[pyclass(module = "polyroll", frozen)]
pub(crate) struct Index {
    indexed: Arc<Indexed>,
    len: usize,
    scheme: Scheme,
}

impl Index {
    fn queries(&self) -> &dyn Queries {
        &**self.indexed.borrow_dependent()
    }
}

#[pymethods]
impl Index {
    #[new]
    #[pyo3(signature = (text, scheme=None))]
    fn new(py: Python<'_>, text: Text, scheme: Option<&Scheme>) -> PyResult<Self> {
        let (len, scheme) = (text.len(), Scheme::or_default(scheme));
        memory::probe(for_index(len, text.symbol_size(), scheme.all_bases().len()))?;
        long_call::run(py, len, move |_| {
            let indexed = Indexed::new(
                text,
                |text| either!(&scheme.0, s => with_symbols!(text, symbols => Box::new(s.index(symbols)))),
            );
            Self { indexed: Arc::new(indexed), len, scheme }
        })
    }

    /// The scheme of the fingerprints.
    #[getter]
    fn scheme(&self) -> Scheme {
        self.scheme.clone()
    }

    /// A bound on the chance that one query is answered wrongly.
    #[getter]
    fn error_bound(&self) -> f64 {
        self.queries().error_bound()
    }

    /// The bytes that the index takes, besides the text.
    #[getter]
    fn memory_usage(&self) -> usize {
        self.queries().memory_usage()
    }

    /// Returns the fingerprint of `text[start:end]`, in O(1) time.
    fn hash(&self, start: Position, end: Position) -> PyResult<Fingerprint> {
        Ok(self.queries().hash(range((start, end), self.len)?))
    }

    /// Returns whether two `(start, end)` ranges hold the same symbols, in O(1) time. `False` is
    /// certain, and `True` is wrong with probability at most `error_bound`.
    fn equal(&self, a: Bounds, b: Bounds) -> PyResult<bool> {
        Ok(self.queries().equal(range(a, self.len)?, range(b, self.len)?))
    }

    /// Returns -1, 0 or 1 as the first `(start, end)` range sorts before, with or after the second,
    /// with the cost and the error of `lce`.
    fn compare(&self, a: Bounds, b: Bounds) -> PyResult<i8> {
        Ok(self.queries().compare(range(a, self.len)?, range(b, self.len)?) as i8)
    }

    /// Returns the length of the longest common prefix of `text[a:]` and `text[b:]`, in O(log n)
    /// time. It is too large with probability at most `error_bound`.
    fn lce(&self, a: Position, b: Position) -> PyResult<usize> {
        Ok(self.queries().lce(a.within(self.len)?, b.within(self.len)?))
    }

    /// Returns the length of the longest common suffix of `text[:a]` and `text[:b]`, with the cost
    /// and the error of `lce`.
    fn lce_back(&self, a: Position, b: Position) -> PyResult<usize> {
        Ok(self.queries().lce_back(a.within(self.len)?, b.within(self.len)?))
    }

    /// Returns whether each symbol of `text[start:end]` equals the one `period` places on, with the
    /// cost and the error of `equal`.
    fn has_period(&self, start: Position, end: Position, period: Natural) -> PyResult<bool> {
        Ok(self.queries().has_period(range((start, end), self.len)?, period.size()))
    }

    /// Returns h(s) of each range, as an array of `uint64` with two columns for a wide scheme.
    ///
    /// Leading zero symbols do not change h(s), so compare the values of equally long ranges only.
    fn hash_many<'py>(
        &self,
        starts: &Bound<'py, PyAny>,
        ends: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (queries, width) = (self.queries(), self.scheme.all_bases().len());
        let batch = Batch::new([starts, ends], self.len)?;
        let ask = |ranges: &[Offsets], out: &mut [u64]| queries.hash_many(ranges, out);
        arrays::columns(batch.answer(width, |[start, end]| start..end, ask)?, width)
    }

    /// Returns `equal` for each pair of ranges, as an array of `bool`.
    fn equal_many<'py>(
        &self,
        a_starts: &Bound<'py, PyAny>,
        a_ends: &Bound<'py, PyAny>,
        b_starts: &Bound<'py, PyAny>,
        b_ends: &Bound<'py, PyAny>,
    ) -> PyResult<Array<'py, bool>> {
        let batch = Batch::new([a_starts, a_ends, b_starts, b_ends], self.len)?;
        batch.answer_each(|[a, b, c, d]| self.queries().equal(a..b, c..d))
    }

    /// Returns `compare` for each pair of ranges, as an array of `int8`.
    fn compare_many<'py>(
        &self,
        a_starts: &Bound<'py, PyAny>,
        a_ends: &Bound<'py, PyAny>,
        b_starts: &Bound<'py, PyAny>,
        b_ends: &Bound<'py, PyAny>,
    ) -> PyResult<Array<'py, i8>> {
        let batch = Batch::new([a_starts, a_ends, b_starts, b_ends], self.len)?;
        batch.answer_each(|[a, b, c, d]| self.queries().compare(a..b, c..d) as i8)
    }

    /// Returns `lce` for each pair of positions, as an array of `int64`.
    fn lce_many<'py>(
        &self,
        a: &Bound<'py, PyAny>,
        b: &Bound<'py, PyAny>,
    ) -> PyResult<Array<'py, i64>> {
        let batch = Batch::new([a, b], self.len)?.unordered();
        batch.answer(1, |[a, b]| (a, b), |pairs, out| self.queries().lce_many(pairs, out))
    }

    /// Returns the positions in the order of the suffixes that start there. For m of them it takes
    /// O(m log m) calls of `lce` at most.
    fn sort_suffixes<'py>(&self, starts: &Bound<'py, PyAny>) -> PyResult<Array<'py, i64>> {
        let (py, indexed) = (starts.py(), Arc::clone(&self.indexed));
        let mut starts = Batch::new([starts], self.len)?.to_vec(|[start]| start)?;
        let sorted = long_call::run(py, starts.len().saturating_mul(64), move |_| {
            indexed.borrow_dependent().sort_suffixes(&mut starts);
            starts
        })?;
        arrays::offsets(py, sorted)
    }

    fn __len__(&self) -> usize {
        self.len
    }

    fn __repr__(&self) -> String {
        format!("<polyroll.Index of {} symbols>", self.len)
    }
}

trait PalindromeQueries: Send + Sync {
    fn index(&self) -> &dyn Queries;
    fn is_palindrome(&self, range: Offsets) -> bool;
    fn longest_around(&self, centre: usize) -> Offsets;
}

impl<S: Symbol, const N: usize> PalindromeQueries for polyroll::strings::PalindromeIndex<'_, S, N> {
    fn index(&self) -> &dyn Queries {
        self.index()
    }
    fn is_palindrome(&self, range: Offsets) -> bool {
        self.is_palindrome(range)
    }
    fn longest_around(&self, centre: usize) -> Offsets {
        self.longest_around(centre)
    }
}

type AnyPalindromeIndex<'a> = Box<dyn PalindromeQueries + 'a>;

self_cell! {
    struct Mirrored {
        owner: Text,
        #[covariant]
        dependent: AnyPalindromeIndex,
    }
}

/// A text, prepared to tell whether any range is a palindrome, at twice the cost of an `Index`.
///
/// >>> PalindromeIndex("banana").longest_around(6)
/// (1, 6)
#[pyclass(module = "polyroll", frozen)]
pub(crate) struct PalindromeIndex(Mirrored);

#[pymethods]
impl PalindromeIndex {
    #[new]
    #[pyo3(signature = (text, scheme=None))]
    fn new(py: Python<'_>, text: Text, scheme: Option<&Scheme>) -> PyResult<Self> {
        let scheme = Scheme::or_default(scheme);
        // It has a mirrored copy of the text, and an index of each.
        let (len, size) = (text.len(), text.symbol_size());
        memory::probe((len * size) as u64 + 2 * for_index(len, size, scheme.all_bases().len()))?;
        long_call::run(py, text.len(), move |_| {
            Self(Mirrored::new(text, |text| {
                either!(&scheme.0, scheme => with_symbols!(text, symbols => {
                    Box::new(scheme.palindrome_index(symbols))
                }))
            }))
        })
    }

    /// A bound on the chance that one query is answered wrongly.
    #[getter]
    fn error_bound(&self) -> f64 {
        self.0.borrow_dependent().index().error_bound()
    }

    /// Returns whether `text[start:end]` reads the same backwards, in O(1) time. `False` is certain.
    fn is_palindrome(&self, start: Position, end: Position) -> PyResult<bool> {
        Ok(self.0.borrow_dependent().is_palindrome(range((start, end), self.__len__())?))
    }

    /// Returns the start and end of the longest palindrome around a centre, in O(log n) time.
    /// Centre 2i is symbol i, and centre 2i + 1 is the gap between it and the next.
    fn longest_around(&self, centre: Position) -> PyResult<(usize, usize)> {
        let centres = (2 * self.__len__()).saturating_sub(1);
        if centre.0 >= centres {
            return Err(PyIndexError::new_err(format!("no centre {} among {centres}", centre.0)));
        }
        let Offsets { start, end } = self.0.borrow_dependent().longest_around(centre.0);
        Ok((start, end))
    }

    fn __len__(&self) -> usize {
        self.0.borrow_owner().len()
    }
}
