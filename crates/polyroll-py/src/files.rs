//! `repeats` and `dedup` on files, for `_corpus.py`.

use std::ffi::OsString;
use std::path::PathBuf;

use polyroll_corpus::{Output, Summary};
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::arrays;
use crate::options::{Keywords, Messages};

/// The files, then the documents and bytes that were read, cut, dropped and annotated.
pub(crate) type Counts = (u64, [(u64, u64); 4]);

pub(crate) fn counts(summary: Summary) -> Counts {
    let amounts = [summary.input, summary.cut, summary.dropped, summary.annotated];
    (summary.files, amounts.map(|amount| (amount.documents, amount.bytes)))
}

/// The number, the field and the id of each span that has either.
#[derive(Default, IntoPyObject)]
pub(crate) struct Labels(pub Vec<(usize, Option<String>, Option<String>)>);

impl Labels {
    fn push(&mut self, span: usize, field: Option<&str>, id: Option<&str>) {
        self.0.extend(field.or(id).map(|_| (span, field.map(Into::into), id.map(Into::into))));
    }
}

#[pyfunction]
pub(crate) fn repeats_in_files(
    py: Python<'_>,
    paths: Vec<PathBuf>,
    against: Option<Vec<PathBuf>>,
    keywords: Keywords,
) -> PyResult<(Bound<'_, PyList>, Labels, Messages)> {
    let ((names, spans, labels), messages) =
        keywords.call(usize::MAX)?.run(py, move |options| {
            let (mut names, mut spans, mut labels) =
                (Vec::<OsString>::new(), Vec::new(), Labels::default());
            polyroll_corpus::repeats(&paths, against.as_deref(), options)?.for_each_labelled_span(
                |span, label| {
                    labels.push(spans.len(), label.field, label.id);
                    if names.last().is_none_or(|last| last != span.path.as_os_str()) {
                        names.push(span.path.into());
                    }
                    spans.try_reserve(1)?;
                    spans.push((names.len() - 1, span.record, span.start, span.end));
                    Ok(())
                },
            )?;
            Ok((names, spans, labels))
        })?;
    // The spans of a file share one string.
    let names = names.into_iter().map(|name| name.into_pyobject(py));
    let names = names.collect::<Result<Vec<_>, _>>()?;
    let spans =
        spans.into_iter().map(|(file, record, start, end)| (&names[file], record, start, end));
    Ok((arrays::list(py, spans)?, labels, messages))
}

#[pyfunction]
pub(crate) fn dedup_files(
    py: Python<'_>,
    paths: Vec<PathBuf>,
    against: Option<Vec<PathBuf>>,
    output: PathBuf,
    force: bool,
    keywords: Keywords,
) -> PyResult<(Counts, Messages)> {
    let cleaning = keywords.cleaning;
    keywords.call(usize::MAX)?.run(py, move |options| {
        let output = Output::Directory { path: &output, force };
        polyroll_corpus::dedup(&paths, against.as_deref(), options, cleaning, output).map(counts)
    })
}
