//! A catalog, for `_catalog.py`.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use polyroll_corpus::catalog::{self, Batch, Info, Locating};
use pyo3::prelude::*;

use crate::arguments::Natural;
use crate::documents::Documents;
use crate::errors::{corpus_error, value_error};
use crate::long_call;
use crate::options::{Keywords, Messages};
use crate::table::Input;
use crate::utf8::{Encoded, Slices};

#[pyclass(module = "polyroll._polyroll", frozen)]
pub(crate) struct Catalog(Arc<catalog::Catalog>);

/// The path, the record, the start, the field, and the id as JSON.
type Source = (Option<OsString>, u64, u64, Option<String>, Option<String>);
/// The start, the end, the sources, and whether there are more.
type Match = (usize, usize, Vec<Source>, bool);
/// The path, the record, the field, the id as JSON, and the matches.
type Query = (OsString, u64, Option<String>, Option<String>, Vec<Match>);
/// Files, records and bytes.
type Counts = (u64, u64, u64);

/// A `CatalogInfo` of `_catalog.py`.
#[derive(IntoPyObject)]
struct Described {
    version: u64,
    batches: u64,
    records: u64,
    bytes: u64,
    stored_bytes: u64,
    min_len: usize,
    similar: f64,
    ngram: usize,
    punctuation: bool,
    identical: bool,
}

impl From<Info> for Described {
    fn from(
        Info { version, batches, records, bytes, stored_bytes, min_len, rule, .. }: Info,
    ) -> Self {
        let (ngram, similar) =
            (rule.ngram.get(), rule.threshold.to_string().parse().unwrap_or(1.0));
        let (punctuation, identical) = (rule.punctuation, rule.identical);
        Self {
            version,
            batches,
            records,
            bytes,
            stored_bytes,
            min_len,
            similar,
            ngram,
            punctuation,
            identical,
        }
    }
}

fn counts(batch: Batch) -> Counts {
    (batch.files, batch.records, batch.bytes)
}

fn convert(own: &catalog::Match) -> Match {
    let sources = own.sources().iter().cloned();
    let sources = sources.map(|it| (it.path.map(Into::into), it.record, it.start, it.field, it.id));
    (own.start, own.end, sources.collect(), own.more)
}

fn min_len(given: Option<usize>) -> PyResult<Option<NonZeroUsize>> {
    let check =
        |len| NonZeroUsize::new(len).ok_or_else(|| value_error("`min_len` must be at least 1"));
    given.map(check).transpose()
}

fn locating(len: Option<Natural>, top: Option<Natural>) -> PyResult<Locating> {
    let mut locating = Locating::default();
    locating.min_len = min_len(len.map(Natural::size))?;
    locating.top = top.and_then(|top| NonZeroUsize::new(top.size()));
    Ok(locating)
}

impl Keywords {
    fn to_indexing(&self) -> PyResult<catalog::Indexing> {
        let mut indexing = self.words.indexing()?;
        indexing.min_len = min_len(self.recipe.min_len)?;
        Ok(indexing)
    }
}

#[pymethods]
impl Catalog {
    #[new]
    fn new(path: PathBuf) -> Self {
        Self(Arc::new(catalog::Catalog::new(path)))
    }

    fn info(&self, py: Python<'_>) -> PyResult<Described> {
        py.detach(|| self.0.info()).map(Into::into).map_err(corpus_error)
    }

    fn add(
        &self,
        py: Python<'_>,
        source: Input,
        mut keywords: Keywords,
    ) -> PyResult<(Counts, Messages)> {
        let (catalog, paths, indexing) =
            (Arc::clone(&self.0), keywords.ours(source), keywords.to_indexing()?);
        keywords
            .call(usize::MAX)?
            .run(py, move |options| catalog.add(&paths, options, indexing).map(counts))
    }

    fn add_documents(
        &self,
        py: Python<'_>,
        documents: &Documents,
        keywords: Keywords,
    ) -> PyResult<(Counts, Messages)> {
        let (catalog, documents, indexing) =
            (Arc::clone(&self.0), Arc::clone(&documents.0), keywords.to_indexing()?);
        // However short the list is, the job may have to wait for another writer.
        let call = keywords.call(usize::MAX)?;
        call.run(py, move |options| {
            catalog.add_documents(&documents, options, indexing).map(counts)
        })
    }

    fn locate(
        &self,
        py: Python<'_>,
        query: Encoded,
        min_len: Option<Natural>,
        top: Option<Natural>,
    ) -> PyResult<Vec<Match>> {
        let (catalog, locating, size) =
            (Arc::clone(&self.0), locating(min_len, top)?, query.bytes.len());
        let work = move || {
            let (matches, slices) = (catalog.locate(&query.bytes, locating)?, Slices::new(&query));
            let sliced = matches.iter().map(convert).map(|(start, end, sources, more)| {
                let range = slices.within(start..end);
                (range.start, range.end, sources, more)
            });
            Ok(sliced.collect())
        };
        // Even a short query reads the disk, so other threads go on meanwhile.
        let found = if size < long_call::SHORT {
            py.detach(work)
        } else {
            long_call::run(py, size, move |_| work())?
        };
        found.map_err(corpus_error)
    }

    fn locate_files(
        &self,
        py: Python<'_>,
        paths: Vec<PathBuf>,
        min_len: Option<Natural>,
        top: Option<Natural>,
        keywords: Keywords,
    ) -> PyResult<(Vec<Query>, Messages)> {
        let (catalog, locating) = (Arc::clone(&self.0), locating(min_len, top)?);
        keywords.call(usize::MAX)?.run(py, move |options| {
            let mut all = Vec::new();
            catalog.locate_files(&paths, options, locating)?.for_each(|query| {
                let (path, matches) =
                    (query.record.path.into(), query.matches.iter().map(convert).collect());
                all.try_reserve(1)?;
                all.push((
                    path,
                    query.record.record,
                    query.field.map(Into::into),
                    query.id.map(Into::into),
                    matches,
                ));
                Ok(())
            })?;
            Ok(all)
        })
    }

    fn check(&self, py: Python<'_>, keywords: Keywords) -> PyResult<(Described, Messages)> {
        let catalog = Arc::clone(&self.0);
        keywords.call(usize::MAX)?.run(py, move |options| catalog.check(options).map(Into::into))
    }

    fn undo(&self, py: Python<'_>, keywords: Keywords) -> PyResult<(Counts, Messages)> {
        let catalog = Arc::clone(&self.0);
        keywords.call(usize::MAX)?.run(py, move |options| catalog.undo(options).map(counts))
    }

    fn rebuild(&self, py: Python<'_>, keywords: Keywords) -> PyResult<Messages> {
        let catalog = Arc::clone(&self.0);
        Ok(keywords.call(usize::MAX)?.run(py, move |options| catalog.rebuild(options))?.1)
    }
}
