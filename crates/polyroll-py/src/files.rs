//! `repeats` and `dedup` on files, for `_corpus.py`.

use std::ffi::OsString;
use std::path::PathBuf;

use polyroll_corpus::{Output, Summary};
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::arrays;
use crate::options::Keywords;

/// The files, then the documents and bytes that were read, cut, dropped and annotated.
pub(crate) type Counts = (u64, [(u64, u64); 4]);

pub(crate) fn counts(summary: Summary) -> Counts {
    let amounts = [summary.input, summary.cut, summary.dropped, summary.annotated];
    (summary.files, amounts.map(|amount| (amount.documents, amount.bytes)))
}

#[pyfunction]
pub(crate) fn repeats_in_files(
    py: Python<'_>,
    paths: Vec<PathBuf>,
    against: Option<Vec<PathBuf>>,
    keywords: Keywords,
) -> PyResult<(Bound<'_, PyList>, Vec<String>)> {
    let ((names, spans), warnings) = keywords.job(usize::MAX)?.run(py, move |options| {
        let (mut names, mut spans) = (Vec::<OsString>::new(), Vec::new());
        polyroll_corpus::repeats(&paths, against.as_deref(), options)?.for_each_span(|span| {
            if names.last().is_none_or(|last| last != span.path.as_os_str()) {
                names.push(span.path.into());
            }
            spans.try_reserve(1)?;
            spans.push((names.len() - 1, span.record, span.start, span.end));
            Ok(())
        })?;
        Ok((names, spans))
    })?;
    // The spans of a file share one string.
    let names = names.into_iter().map(|name| name.into_pyobject(py));
    let names = names.collect::<Result<Vec<_>, _>>()?;
    let spans =
        spans.into_iter().map(|(file, record, start, end)| (&names[file], record, start, end));
    Ok((arrays::list(py, spans)?, warnings))
}

#[pyfunction]
pub(crate) fn dedup_files(
    py: Python<'_>,
    paths: Vec<PathBuf>,
    against: Option<Vec<PathBuf>>,
    output: PathBuf,
    force: bool,
    keywords: Keywords,
) -> PyResult<(Counts, Vec<String>)> {
    let cleaning = keywords.cleaning;
    keywords.job(usize::MAX)?.run(py, move |options| {
        let output = Output::Directory { path: &output, force };
        polyroll_corpus::dedup(&paths, against.as_deref(), options, cleaning, output).map(counts)
    })
}
