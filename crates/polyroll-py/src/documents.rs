//! `repeats` and `dedup` on documents in memory, for `_corpus.py`.

use std::borrow::Cow;
use std::sync::Arc;

use polyroll_corpus::documents;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::arrays;
use crate::options::Keywords;
use crate::strings::{Present, each};
use crate::text::Bytes;
use crate::utf8::{self, Encoded, Slices};

#[pyclass(module = "polyroll._polyroll", frozen)]
pub(crate) struct Documents(pub(crate) Arc<Vec<Encoded>>);

/// What a job leaves of a document.
pub(crate) enum Left {
    All,
    Part(Vec<u8>),
    Nothing,
}

impl Left {
    pub(crate) fn of_each(left: Vec<Option<Cow<'_, [u8]>>>, documents: &[Encoded]) -> Vec<Self> {
        let classify = |(left, whole): (Option<Cow<'_, [u8]>>, &Encoded)| match left {
            Some(left) if left.len() == whole.bytes.len() => Self::All,
            Some(left) => Self::Part(left.into_owned()),
            None => Self::Nothing,
        };
        left.into_iter().zip(documents).map(classify).collect()
    }
}

impl Documents {
    pub(crate) fn size(&self, against: Option<&Self>) -> usize {
        let all = self.0.iter().chain(against.into_iter().flat_map(|against| &*against.0));
        all.map(|document| document.bytes.len() + 1).sum()
    }

    /// Returns for each document what is left of it: `True` for all, and `False` if it is left out.
    pub(crate) fn convert<'py>(
        &self,
        py: Python<'py>,
        left: Vec<Left>,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let convert = |(left, whole): (Left, &Encoded)| {
            py.check_signals()?;
            let Left::Part(bytes) = left else {
                return Ok(matches!(left, Left::All).into_pyobject(py)?.to_owned().into_any());
            };
            utf8::decode(py, &bytes, whole.is_str)
        };
        left.into_iter().zip(&*self.0).map(convert).collect()
    }
}

#[pymethods]
impl Documents {
    #[new]
    fn new(texts: &Bound<'_, PyAny>) -> PyResult<Self> {
        let empty = || Encoded { bytes: Bytes::Copied(Vec::new()), is_str: false };
        let all = each::<Present<Encoded>>(texts)?.into_iter();
        Ok(Self(Arc::new(all.map(|text| text.0.unwrap_or_else(empty)).collect())))
    }

    fn repeats<'py>(
        &self,
        py: Python<'py>,
        against: Option<&Self>,
        keywords: Keywords,
    ) -> PyResult<Bound<'py, PyList>> {
        let (ours, theirs) = (Arc::clone(&self.0), against.map(|it| Arc::clone(&it.0)));
        let (spans, _) = keywords.call(self.size(against))?.run(py, move |options| {
            let spans = documents::repeats(&ours, theirs.as_deref().map(|it| &it[..]), options)?;
            let mut sliced = Vec::with_capacity(spans.len());
            for spans in spans.chunk_by(|a, b| a.document == b.document) {
                let (document, slices) = (spans[0].document, Slices::new(&ours[spans[0].document]));
                let all = spans.iter().map(|span| slices.within(span.start..span.end));
                sliced
                    .extend(all.filter(|it| !it.is_empty()).map(|it| (document, it.start, it.end)));
            }
            Ok(sliced)
        })?;
        arrays::list(py, spans)
    }

    fn dedup<'py>(
        &self,
        py: Python<'py>,
        against: Option<&Self>,
        keywords: Keywords,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let (ours, theirs) = (Arc::clone(&self.0), against.map(|it| Arc::clone(&it.0)));
        let cleaning = keywords.cleaning;
        let (left, _) = keywords.call(self.size(against))?.run(py, move |options| {
            let theirs = theirs.as_deref().map(|it| &it[..]);
            Ok(Left::of_each(documents::dedup(&ours, theirs, options, cleaning)?, &ours))
        })?;
        self.convert(py, left)
    }
}
