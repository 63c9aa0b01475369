//! Many queries, given as arrays of positions.
//!
//! The arrays can change whenever the GIL is released. So each step first copies and checks its
//! own queries, which also leaves them in the cache.

use std::ops::Range;

use numpy::prelude::*;
use numpy::{Element, PyReadonlyArray1};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;

use crate::arguments::bad_range;
use crate::arrays::{self, Array};
use crate::errors::value_error;
use crate::long_call;

const STEP: usize = 1 << 14;

/// A query costs about as much as this many symbols of other work.
const QUERY_COST: usize = 16;

/// A query is one position from each of `K` arrays.
pub(crate) struct Batch<'py, const K: usize> {
    columns: Vec<PyReadonlyArray1<'py, i64>>,
    count: usize,
    text_len: usize,
    /// Whether each pair of columns is the starts and the ends of ranges.
    ranges: bool,
}

impl<'py, const K: usize> Batch<'py, K> {
    pub(crate) fn new(columns: [&Bound<'py, PyAny>; K], text_len: usize) -> PyResult<Self> {
        let columns = columns.into_iter().map(arrays::positions).collect::<PyResult<Vec<_>>>()?;
        Ok(Self { count: columns[0].len(), columns, text_len, ranges: K > 1 })
    }

    /// Lets the second position of a pair be less than the first.
    pub(crate) fn unordered(self) -> Self {
        Self { ranges: false, ..self }
    }

    /// Returns `width` answers for each query, which `ask` gives for many at a time.
    pub(crate) fn answer<Q: Sync, T: Element>(
        &self,
        width: usize,
        query: impl Fn([usize; K]) -> Q,
        ask: impl Fn(&[Q], &mut [T]) + Sync,
    ) -> PyResult<Array<'py, T>> {
        let (py, mut queries) = (self.columns[0].py(), Vec::new());
        self.slices()?;
        let answers = arrays::zeros(py, self.count * width)?;
        let mut writer = answers.try_readwrite()?;
        for (step, out) in writer.as_slice_mut()?.chunks_mut(STEP * width).enumerate() {
            self.load(step * STEP..step * STEP + out.len() / width, &query, &mut queries)?;
            long_call::step(py, queries.len() * QUERY_COST, || ask(&queries, out))?;
        }
        drop(writer);
        Ok(answers)
    }

    pub(crate) fn answer_each<T: Element>(
        &self,
        ask: impl Fn([usize; K]) -> T + Sync,
    ) -> PyResult<Array<'py, T>> {
        let ask = |queries: &[[usize; K]], out: &mut [T]| {
            out.iter_mut().zip(queries).for_each(|(out, &query)| *out = ask(query));
        };
        self.answer(1, |query| query, ask)
    }

    pub(crate) fn to_vec<Q>(&self, query: impl Fn([usize; K]) -> Q) -> PyResult<Vec<Q>> {
        let mut queries = Vec::new();
        self.load(0..self.count, query, &mut queries).map(|()| queries)
    }

    fn slices(&self) -> PyResult<[&[i64]; K]> {
        let mut slices = [&[][..]; K];
        for (slice, column) in slices.iter_mut().zip(&self.columns) {
            *slice = column.as_slice()?;
            if slice.len() != self.count {
                let (first, other) = (self.count, slice.len());
                return Err(value_error(format!("the arrays have lengths {first} and {other}")));
            }
        }
        Ok(slices)
    }

    fn load<Q>(
        &self,
        rows: Range<usize>,
        query: impl Fn([usize; K]) -> Q,
        queries: &mut Vec<Q>,
    ) -> PyResult<()> {
        let slices = self.slices()?.map(|slice| &slice[rows.clone()]);
        let mut bad = None;
        queries.clear();
        queries.extend((0..rows.len()).map(|row| {
            let row = slices.map(|slice| slice[row]);
            if !self.is_valid(&row) {
                bad.get_or_insert(row);
            }
            query(row.map(|position| position as usize))
        }));
        bad.map_or(Ok(()), |row| Err(self.refusal(&row)))
    }

    #[inline(always)]
    fn is_valid(&self, positions: &[i64]) -> bool {
        positions.iter().all(|&position| position as u64 <= self.text_len as u64)
            && (!self.ranges || positions.as_chunks().0.iter().all(|[start, end]| start <= end))
    }

    fn refusal(&self, row: &[i64]) -> PyErr {
        let mut parts = row.chunks(if self.ranges { 2 } else { 1 });
        match parts.find(|part| !self.is_valid(part)).unwrap_or(row) {
            &[start, end] => bad_range(start, end, self.text_len),
            part => PyIndexError::new_err(format!(
                "position {} is out of bounds for a length of {}",
                part[0], self.text_len
            )),
        }
    }
}
