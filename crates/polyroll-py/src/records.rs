//! `similar` and `contamination`, for `_records.py`.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use polyroll_corpus::contamination::Findings;
use polyroll_corpus::tables::{self, Strings};
use polyroll_corpus::{Action, Output, Record, contamination, similar};
use pyo3::prelude::*;

use crate::documents::Documents;
use crate::files::{Left, left};
use crate::options::{Keywords, Messages};
use crate::table::Input;
use crate::utf8::Slices;

/// A record's path as an index of the job's paths, and its number.
pub(crate) type RecordNumber = (Option<usize>, u64);
/// With its id as JSON.
pub(crate) type Named = (RecordNumber, Option<String>);
/// The record, the words that it covers, and the field and the offsets of the match.
type Best = (Named, u64, Option<String>, u64, u64);
/// The keys of `polyroll contamination --json`, in their order.
pub(crate) type Item = (Named, Option<String>, u64, u64, Option<Best>, u64, String);
type OfFiles<T> = PyResult<((Vec<OsString>, Vec<T>), Messages)>;

/// Numbers the paths, so that the results of a file share one string.
#[derive(Default)]
pub(crate) struct Paths {
    pub all: Vec<OsString>,
    numbers: HashMap<OsString, usize>,
}

impl Paths {
    pub(crate) fn place(&mut self, Record { path, record, .. }: Record) -> RecordNumber {
        let number = self.numbers.get(path.as_os_str()).copied().unwrap_or_else(|| {
            self.all.push(path.into());
            *self.numbers.entry(path.into()).or_insert(self.all.len() - 1)
        });
        (Some(number), record)
    }
}

#[pyfunction]
pub(crate) fn similar_documents(
    py: Python<'_>,
    documents: &Documents,
    against: Option<&Documents>,
    keywords: Keywords,
) -> PyResult<Vec<(usize, usize, f64)>> {
    let (ours, theirs) = (Arc::clone(&documents.0), against.map(|it| Arc::clone(&it.0)));
    let matching = keywords.words.matching()?;
    let (pairs, _) = keywords.call(documents.size(against))?.run(py, move |options| {
        similar::in_memory(&ours, theirs.as_deref().map(|it| &it[..]), options, &matching)
    })?;
    Ok(pairs.iter().map(|pair| (pair.copy, pair.kept, pair.similarity())).collect())
}

#[pyfunction]
pub(crate) fn similar_files(
    py: Python<'_>,
    source: Input,
    against: Option<Input>,
    output: Option<PathBuf>,
    force: bool,
    mut keywords: Keywords,
) -> OfFiles<(Named, Named, f64)> {
    let (paths, against) = (keywords.ours(source), keywords.theirs(against));
    let (matching, action) = (keywords.words.matching()?, keywords.action.unwrap_or(Action::Drop));
    keywords.call(usize::MAX)?.run(py, move |options| {
        let against = against.as_deref();
        let copies = match output.as_deref().map(|path| Output::Directory { path, force }) {
            None => similar::find(&paths, against, options, &matching)?,
            Some(output) => similar::write(&paths, against, options, &matching, action, output)?.0,
        };
        let (mut paths, mut rows) = (Paths::default(), Vec::new());
        copies.for_each(|copy| {
            let mut named = |record, id: Option<&str>| (paths.place(record), id.map(Into::into));
            rows.try_reserve(1)?;
            rows.push((
                named(copy.record, copy.id),
                named(copy.kept, copy.kept_id),
                copy.similarity,
            ));
            Ok(())
        })?;
        Ok((paths.all, rows))
    })
}

#[pyfunction]
pub(crate) fn contamination_documents(
    py: Python<'_>,
    documents: &Documents,
    against: &Documents,
    keywords: Keywords,
) -> PyResult<(Vec<Item>, Messages)> {
    let (ours, theirs) = (Arc::clone(&documents.0), Arc::clone(&against.0));
    let rule = keywords.words.checking()?.rule;
    keywords.call(documents.size(Some(against)))?.run(py, move |options| {
        let (mut numbers, mut slices) = (0.., HashMap::new());
        contamination::in_memory(&ours, &theirs, options, rule, |item| {
            let best = item.best.map(|best| {
                let slices =
                    slices.entry(best.record).or_insert_with(|| Slices::new(&ours[best.record]));
                let range = slices.within(best.bytes.start as usize..best.bytes.end as usize);
                (
                    ((None, best.record as u64), None),
                    best.covered,
                    None,
                    range.start as u64,
                    range.end as u64,
                )
            });
            let place = ((None, numbers.next().unwrap_or_default()), None);
            (place, None, item.words, item.covered, best, item.leaks, item.status().to_string())
        })
    })
}

#[pyfunction]
pub(crate) fn contamination_files(
    py: Python<'_>,
    source: Input,
    against: Input,
    output: Option<PathBuf>,
    force: bool,
    mut keywords: Keywords,
) -> OfFiles<Item> {
    let (paths, against) =
        (keywords.ours(source), keywords.theirs(Some(against)).unwrap_or_default());
    let (checking, action) = (keywords.words.checking()?, keywords.action.unwrap_or(Action::Drop));
    keywords.call(usize::MAX)?.run(py, move |options| {
        let findings = match output.as_deref().map(|path| Output::Directory { path, force }) {
            None => contamination::find(&paths, &against, options, checking)?,
            Some(output) => {
                contamination::write(&paths, &against, options, checking, action, output)?.0
            }
        };
        let (paths, mut rows) = items(&findings);
        if options.tables[0].is_some() {
            let strings = findings.items().map(|item| item.best.map_or(0, |best| best.string));
            let all = rows.iter_mut().zip(strings);
            let mut matches =
                Vec::from_iter(all.filter_map(|(row, it)| Some((row.4.as_mut()?, it))));
            let place = |(best, string): &(&mut Best, usize)| (best.0.0.1, *string);
            matches.sort_unstable_by_key(place);
            Strings::from(&findings).for_each_text(&mut matches, place, |matches, text| {
                let slices = Slices::of_str(text);
                for ((.., start, end), _) in matches {
                    let range = slices.within(*start as usize..*end as usize);
                    (*start, *end) = (range.start as u64, range.end as u64);
                }
            })?;
        }
        Ok((paths, rows))
    })
}

/// Returns the paths, and the items that name them.
pub(crate) fn items(findings: &Findings) -> (Vec<OsString>, Vec<Item>) {
    let mut paths = Paths::default();
    let rows = findings.items().map(|item| {
        let best = item.best.map(|it| {
            let record = (paths.place(it.record), it.id.map(Into::into));
            (record, it.covered, it.field.map(Into::into), it.start, it.end)
        });
        let place = (paths.place(item.record), item.id.map(Into::into));
        let field = item.field.map(Into::into);
        (place, field, item.words, item.covered, best, item.leaks, item.status.to_string())
    });
    let rows = rows.collect();
    (paths.all, rows)
}

#[pyfunction]
pub(crate) fn decontaminate_table(
    py: Python<'_>,
    table: Input,
    against: Option<Input>,
    wants_rows: bool,
    mut keywords: Keywords,
) -> PyResult<Left<'_>> {
    let (_, against) = (keywords.ours(table), keywords.theirs(against).unwrap_or_default());
    let (checking, call) = (keywords.words.checking()?, keywords.call(usize::MAX)?);
    let (edited, messages) =
        call.run(py, move |it| tables::decontaminate_table(&against, it, checking, wants_rows))?;
    left(py, edited, messages)
}
