//! `repeats` and `dedup` on documents in memory, for `_corpus.py`.

use std::borrow::Cow;
use std::sync::Arc;

use polyroll_corpus::documents;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBytes, PyList, PyString};

use crate::arrays::{self, Array};
use crate::errors::value_error;
use crate::options::Keywords;
use crate::strings::each;
use crate::text::Bytes;
use crate::utf8::{Encoded, Slices};

#[pyclass(module = "polyroll._polyroll", frozen)]
pub(crate) struct Documents(pub(crate) Arc<Vec<Encoded>>);

/// What `dedup` leaves of a document.
enum Left {
    All,
    Part(Vec<u8>),
    Nothing,
}

impl Documents {
    pub(crate) fn size(&self, against: Option<&Self>) -> usize {
        let all = self.0.iter().chain(against.into_iter().flat_map(|against| &*against.0));
        all.map(|document| document.bytes.len() + 1).sum()
    }

    fn left(&self, py: Python<'_>, against: Option<&Self>, with: Keywords) -> PyResult<Vec<Left>> {
        let (ours, theirs) = (Arc::clone(&self.0), against.map(|it| Arc::clone(&it.0)));
        let cleaning = with.cleaning;
        let left = with.call(self.size(against))?.run(py, move |options| {
            let left =
                documents::dedup(&ours, theirs.as_deref().map(|it| &it[..]), options, cleaning);
            let classify = |(left, whole): (Option<Cow<'_, [u8]>>, &Encoded)| match left {
                Some(left) if left.len() == whole.bytes.len() => Left::All,
                Some(left) => Left::Part(left.into_owned()),
                None => Left::Nothing,
            };
            Ok(left?.into_iter().zip(&*ours).map(classify).collect())
        });
        Ok(left?.0)
    }
}

#[pymethods]
impl Documents {
    #[new]
    fn new(texts: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self(Arc::new(each(texts)?)))
    }

    /// Takes the data and the offsets of each chunk of an Arrow array.
    #[staticmethod]
    fn from_buffers(
        chunks: Vec<(PyBackedBytes, Bound<'_, PyAny>)>,
        is_str: bool,
    ) -> PyResult<Self> {
        let mut all = Vec::new();
        for (data, offsets) in chunks {
            let data = Arc::new(data);
            for pair in arrays::positions(&offsets)?.as_slice()?.windows(2) {
                let range = pair[0] as usize..pair[1] as usize;
                data.get(range.clone()).ok_or_else(|| value_error("the Arrow array is corrupt"))?;
                all.push(Encoded { bytes: Bytes::Part(Arc::clone(&data), range), is_str });
            }
        }
        Ok(Self(Arc::new(all)))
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

    /// Returns for each document what is left of it: `True` for all, and `False` if it is left out.
    fn dedup<'py>(
        &self,
        py: Python<'py>,
        against: Option<&Self>,
        keywords: Keywords,
    ) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let convert = |(left, whole): (Left, &Encoded)| {
            py.check_signals()?;
            let Left::Part(bytes) = left else {
                return Ok(matches!(left, Left::All).into_pyobject(py)?.to_owned().into_any());
            };
            let bytes = PyBytes::new(py, &bytes).into_any();
            if !whole.is_str {
                return Ok(bytes);
            }
            PyString::from_encoded_object(&bytes, Some(c"utf-8"), Some(c"surrogatepass"))
                .map(Bound::into_any)
        };
        self.left(py, against, keywords)?.into_iter().zip(&*self.0).map(convert).collect()
    }

    /// Returns the data and the offsets of an Arrow array, and which documents are kept.
    fn dedup_to_buffers<'py>(
        &self,
        py: Python<'py>,
        against: Option<&Self>,
        keywords: Keywords,
    ) -> PyResult<(Array<'py, u8>, Array<'py, i64>, Array<'py, bool>)> {
        let left = self.left(py, against, keywords)?;
        let kept = left.iter().map(|left| !matches!(left, Left::Nothing)).collect();
        let (mut data, mut offsets) = (Vec::new(), vec![0]);
        py.detach(|| {
            for (left, whole) in left.into_iter().zip(&*self.0) {
                match left {
                    Left::All => data.extend_from_slice(&whole.bytes),
                    Left::Part(bytes) => data.extend(bytes),
                    Left::Nothing => {}
                }
                offsets.push(data.len());
            }
        });
        Ok((
            arrays::from_vec(py, data)?,
            arrays::offsets(py, offsets)?,
            arrays::from_vec(py, kept)?,
        ))
    }
}
