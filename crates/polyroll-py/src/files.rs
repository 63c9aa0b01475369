//! `repeats` and `dedup` on files and tables, for `_corpus.py`.

use std::ffi::OsString;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use polyroll_corpus::tables::{self, Edited, Strings};
use polyroll_corpus::{Error, Output, Summary};
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::arrays::{self, Array};
use crate::options::{Keywords, Messages};
use crate::table::{Input, Table};
use crate::utf8::Slices;

/// The files, then the documents and bytes that were read, cut, dropped and annotated.
pub(crate) type Counts = (u64, [(u64, u64, u64); 4]);

pub(crate) fn counts(summary: Summary) -> Counts {
    let amounts = [summary.input, summary.cut, summary.dropped, summary.annotated];
    (summary.files, amounts.map(|amount| (amount.records, amount.documents, amount.bytes)))
}

/// The number, the field and the id of each span that has either.
#[derive(Default, IntoPyObject)]
pub(crate) struct Labels(pub Vec<(usize, Option<String>, Option<String>)>);

impl Labels {
    fn push(&mut self, span: usize, field: Option<&str>, id: Option<&str>) {
        self.0.extend(field.or(id).map(|_| (span, field.map(Into::into), id.map(Into::into))));
    }

    /// Keeps the spans that pass a test, with their labels.
    fn retain<T>(self, spans: Vec<T>, test: impl Fn(&T) -> bool) -> (Vec<T>, Self) {
        let (mut old, mut kept, mut labels) =
            (self.0.into_iter().peekable(), Vec::new(), Vec::new());
        for (number, span) in spans.into_iter().enumerate() {
            let label = old.next_if(|label| label.0 == number);
            if test(&span) {
                labels.extend(label.map(|(_, field, id)| (kept.len(), field, id)));
                kept.push(span);
            }
        }
        (kept, Self(labels))
    }
}

#[pyfunction]
pub(crate) fn repeats_in_files(
    py: Python<'_>,
    paths: Vec<PathBuf>,
    against: Option<Input>,
    mut keywords: Keywords,
) -> PyResult<(Bound<'_, PyList>, Labels, Messages)> {
    let against = keywords.theirs(against);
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
    against: Option<Input>,
    output: PathBuf,
    force: bool,
    mut keywords: Keywords,
) -> PyResult<(Counts, Messages)> {
    let (cleaning, against) = (keywords.cleaning, keywords.theirs(against));
    keywords.call(usize::MAX)?.run(py, move |options| {
        let output = Output::Directory { path: &output, force };
        polyroll_corpus::dedup(&paths, against.as_deref(), options, cleaning, output).map(counts)
    })
}

/// Returns the spans, each shrunk to whole characters and counted in those.
#[pyfunction]
pub(crate) fn repeats_in_table(
    py: Python<'_>,
    table: Input,
    against: Option<Input>,
    mut keywords: Keywords,
) -> PyResult<(Bound<'_, PyList>, Labels, Messages)> {
    let (paths, against) = (keywords.ours(table), keywords.theirs(against));
    let ((spans, labels), messages) = keywords.call(usize::MAX)?.run(py, move |options| {
        let (mut spans, mut labels) = (Vec::new(), Labels::default());
        let found = polyroll_corpus::repeats(&paths, against.as_deref(), options)?;
        found.for_each_labelled_span(|span, label| {
            labels.push(spans.len(), label.field, label.id);
            spans.try_reserve(1)?;
            spans.push(((span.record, span.string), span.start as usize..span.end as usize));
            Ok(())
        })?;
        let in_characters = |spans: &mut [(_, std::ops::Range<usize>)], text: &[u8]| {
            let slices = Slices::of_str(text);
            spans.iter_mut().for_each(|(_, range)| *range = slices.within(range.clone()));
        };
        Strings::from(&found).for_each_text(&mut spans, |span| span.0, in_characters)?;
        Ok(labels.retain(spans, |span| !span.1.is_empty()))
    })?;
    let spans = spans.into_iter().map(|((row, _), range)| (row, range.start, range.end));
    Ok((arrays::list(py, spans)?, labels, messages))
}

/// The numbers of the rows that are left out, the rows that are left, and the messages.
pub(crate) type Left<'py> = (Array<'py, u64>, Table, Messages);

pub(crate) fn left(py: Python<'_>, edited: Edited, messages: Messages) -> PyResult<Left<'_>> {
    Ok((arrays::from_vec(py, edited.dropped)?, Table(Arc::new(edited.rows)), messages))
}

#[pyfunction]
pub(crate) fn dedup_table(
    py: Python<'_>,
    table: Input,
    against: Option<Input>,
    wants_rows: bool,
    mut keywords: Keywords,
) -> PyResult<Left<'_>> {
    let (cleaning, _, against) =
        (keywords.cleaning, keywords.ours(table), keywords.theirs(against));
    let call = keywords.call(usize::MAX)?;
    let (edited, messages) =
        call.run(py, move |it| tables::dedup_table(against.as_deref(), it, cleaning, wants_rows))?;
    left(py, edited, messages)
}

/// Writes what is left of a table as an Arrow stream.
#[pyfunction]
pub(crate) fn dedup_table_to_file(
    py: Python<'_>,
    table: Input,
    against: Option<Input>,
    path: PathBuf,
    mut keywords: Keywords,
) -> PyResult<Messages> {
    let (cleaning, _, against) =
        (keywords.cleaning, keywords.ours(table), keywords.theirs(against));
    let write = move |options: &_| {
        to_file(&path, |it| polyroll_corpus::dedup(&[], against.as_deref(), options, cleaning, it))
    };
    Ok(keywords.call(usize::MAX)?.run(py, write)?.1)
}

/// Runs a job whose output is a stream into this file.
pub(crate) fn to_file<T>(
    path: &Path,
    job: impl FnOnce(Output) -> Result<T, Error>,
) -> Result<T, Error> {
    let named = |error| Error::io(path, error);
    let mut file = BufWriter::new(File::create(path).map_err(named)?);
    let result = job(Output::Stream(&mut file))?;
    file.flush().map_err(named).map(|()| result)
}
