//! `clean` on documents, tables and files, for `_clean.py`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use polyroll_corpus::clean::{self, Cleaned, CutLine, Totals};
use polyroll_corpus::log::Reason;
use polyroll_corpus::tables::{self, Strings};
use polyroll_corpus::{Amount, Error, Output, Summary};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::documents::{self, Documents};
use crate::files::{Left, left, to_file};
use crate::options::{Keywords, Messages};
use crate::records::{Named, Paths};
use crate::table::Input;
use crate::utf8::Slices;

/// Records, documents and bytes.
#[derive(IntoPyObject)]
struct Count(u64, u64, u64);

impl From<Amount> for Count {
    fn from(amount: Amount) -> Self {
        Self(amount.records, amount.documents, amount.bytes)
    }
}

/// A `CleanSummary` of `_clean.py`.
#[derive(IntoPyObject)]
pub(crate) struct Taken {
    files: u64,
    input: Count,
    cut: Count,
    dropped: Count,
    output: Count,
    steps: Vec<(String, Count)>,
    cut_lines: Vec<(String, u64)>,
}

impl Taken {
    pub(crate) fn new(
        written: Option<Summary>,
        totals: Totals,
        cut_lines: impl IntoIterator<Item = CutLine>,
    ) -> Self {
        let (input, cut, output) = (totals.input(), totals.cut(), totals.output());
        Self {
            files: written.map_or(0, |summary| summary.files),
            input: input.into(),
            cut: cut.into(),
            dropped: Count(
                input.records - output.records,
                input.documents - output.documents,
                input.bytes - output.bytes - cut.bytes,
            ),
            output: output.into(),
            steps: Reason::STEPS.map(|step| (step.to_string(), totals.taken(step).into())).into(),
            cut_lines: cut_lines.into_iter().map(|line| (line.text, line.records)).collect(),
        }
    }
}

/// A reason, or for `None` "cut". All entries with one reason share a string.
struct ReasonName(Option<Reason>);

impl<'py> IntoPyObject<'py> for ReasonName {
    type Target = PyString;
    type Output = Bound<'py, PyString>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(PyString::intern(py, &self.0.map_or_else(|| "cut".into(), |it| it.to_string())))
    }
}

/// The record, the reason, the match, each cut's start, end and reason, the record's bytes, and whether
/// the match is in a catalog.
#[derive(IntoPyObject)]
struct Entry(Named, ReasonName, Option<Named>, Vec<(usize, usize, ReasonName)>, u64, bool);

impl Entry {
    fn record(&self) -> u64 {
        let Self(((_, record), _), ..) = self;
        *record
    }

    /// Has its cuts count the elements of the Python object, in place of bytes.
    fn slice(&mut self, slices: &Slices) {
        let Self(.., cuts, _, _) = self;
        for (start, end, _) in cuts {
            let range = slices.within(*start..*end);
            (*start, *end) = (range.start, range.end);
        }
    }
}

/// The paths, and the entries that name them.
#[derive(Default, IntoPyObject)]
pub(crate) struct Log(Vec<OsString>, Vec<Entry>);

impl Log {
    /// Offsets count bytes. It is empty unless it is wanted.
    fn of(cleaned: &Cleaned, is_wanted: bool) -> Result<Self, Error> {
        let (mut paths, mut entries) = (Paths::default(), Vec::new());
        if is_wanted {
            cleaned.for_each(|entry| {
                let record = (paths.place(entry.record), entry.id.map(Into::into));
                let matched =
                    entry.matched.map(|it| (paths.place(it), entry.matched_id.map(Into::into)));
                let cuts = entry.cuts().map(|cut| {
                    (cut.start as usize, cut.end as usize, ReasonName(Some(cut.reason)))
                });
                let reason = ReasonName(entry.dropped);
                entries.try_reserve(1)?;
                entries.push(Entry(
                    record,
                    reason,
                    matched,
                    cuts.collect(),
                    entry.bytes,
                    entry.is_match_in_catalog,
                ));
                Ok(())
            })?;
        }
        Ok(Self(paths.all, entries))
    }

    /// Offsets slice the table's strings.
    fn of_table(cleaned: &Cleaned<'static>, is_wanted: bool) -> Result<Self, Error> {
        let mut log = Self::of(cleaned, is_wanted)?;
        // A record that is cut has just one string.
        let place = |entry: &&mut Entry| (entry.record(), 0);
        Strings::from(cleaned).for_each_text(&mut log.with_cuts(), place, |entries, text| {
            entries.iter_mut().for_each(|entry| entry.slice(&Slices::of_str(text)));
        })?;
        Ok(log)
    }

    fn with_cuts(&mut self) -> Vec<&mut Entry> {
        self.1.iter_mut().filter(|Entry(.., cuts, _, _)| !cuts.is_empty()).collect()
    }
}

#[pyfunction]
pub(crate) fn clean_documents<'py>(
    py: Python<'py>,
    documents: &Documents,
    items: Option<&Documents>,
    wants_log: bool,
    keywords: Keywords,
) -> PyResult<(Vec<Bound<'py, PyAny>>, Log, Messages)> {
    let (ours, theirs) = (Arc::clone(&documents.0), items.map(|it| Arc::clone(&it.0)));
    // However short the list is, a catalog may be large.
    let size = if keywords.recipe.catalog.is_some() { usize::MAX } else { documents.size(items) };
    let (recipe, call) = (keywords.to_recipe()?, keywords.call(size)?);
    let ((left, log), messages) = call.run(py, move |options| {
        let (theirs, mut log) = (theirs.as_deref().map(|it| &it[..]), Log::default());
        let left = clean::in_memory(&ours, theirs, options, &recipe, |cleaned| {
            Log::of(cleaned, wants_log).map(|it| log = it)
        })?;
        for entry in log.with_cuts() {
            entry.slice(&Slices::new(&ours[entry.record() as usize]));
        }
        Ok((documents::Left::of_each(left, &ours), log))
    })?;
    Ok((documents.convert(py, left)?, log, messages))
}

#[pyfunction]
pub(crate) fn clean_files(
    py: Python<'_>,
    paths: Vec<PathBuf>,
    benchmarks: Option<Input>,
    output: Option<PathBuf>,
    force: bool,
    wants_log: bool,
    mut keywords: Keywords,
) -> PyResult<((Taken, Log), Messages)> {
    let (recipe, benchmarks) = (keywords.to_recipe()?, keywords.theirs(benchmarks));
    keywords.call(usize::MAX)?.run(py, move |options| {
        let benchmarks = benchmarks.as_deref();
        let (cleaned, written) = match output.as_deref() {
            None => (clean::preview(&paths, benchmarks, options, &recipe)?, None),
            Some(path) => {
                let output = Output::Directory { path, force };
                let (cleaned, summary) =
                    clean::write(&paths, benchmarks, options, &recipe, output)?;
                (cleaned, Some(summary))
            }
        };
        let taken = Taken::new(written, cleaned.totals(), cleaned.cut_lines());
        Ok((taken, Log::of(&cleaned, wants_log)?))
    })
}

#[pyfunction]
pub(crate) fn clean_table(
    py: Python<'_>,
    table: Input,
    benchmarks: Option<Input>,
    wants_rows: bool,
    wants_log: bool,
    mut keywords: Keywords,
) -> PyResult<(Left<'_>, Log)> {
    let (recipe, _, benchmarks) =
        (keywords.to_recipe()?, keywords.ours(table), keywords.theirs(benchmarks));
    let ((edited, log), messages) = keywords.call(usize::MAX)?.run(py, move |options| {
        let (cleaned, edited) =
            tables::clean_table(benchmarks.as_deref(), options, &recipe, wants_rows)?;
        Ok((edited, Log::of_table(&cleaned, wants_log)?))
    })?;
    Ok((left(py, edited, messages)?, log))
}

/// Writes what is left of a table as an Arrow stream.
#[pyfunction]
pub(crate) fn clean_table_to_file(
    py: Python<'_>,
    table: Input,
    benchmarks: Option<Input>,
    path: PathBuf,
    wants_log: bool,
    mut keywords: Keywords,
) -> PyResult<(Log, Messages)> {
    let (recipe, _, benchmarks) =
        (keywords.to_recipe()?, keywords.ours(table), keywords.theirs(benchmarks));
    keywords.call(usize::MAX)?.run(py, move |options| {
        let (cleaned, _) =
            to_file(&path, |it| clean::write(&[], benchmarks.as_deref(), options, &recipe, it))?;
        Log::of_table(&cleaned, wants_log)
    })
}
