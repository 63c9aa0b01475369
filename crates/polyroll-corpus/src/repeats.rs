//! The spans of files.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use crate::corpus::{Corpus, Inputs};
use crate::job::{Job, Purpose};
use crate::jobs::repeats::engine;
use crate::report::{self, Detail, Report};
use crate::{Error, Options};

/// Finds every span of the files under `paths`, among which `-` is standard input.
///
/// With `against`, a window counts only if it occurs in the files under those paths.
/// The result is exact. The work takes linear time on the current rayon pool, and what does not
/// fit [`Options::memory`] goes to files without names in [`Options::temp_dir`].
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("a.txt");
/// std::fs::write(&path, "abcd1abcd")?;
/// let mut options = polyroll_corpus::Options::default();
/// options.min_len = 4;
///
/// let mut spans = Vec::new();
/// polyroll_corpus::repeats(&[path], None, &options)?.for_each_span(|span| {
///     spans.push(span.start..span.end);
///     Ok(())
/// })?;
/// assert_eq!(spans, [0..4, 5..9]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn repeats(
    paths: &[PathBuf],
    against: Option<&[PathBuf]>,
    options: &Options,
) -> Result<Repeats, Error> {
    let job = Job::new(options, Purpose::Repeats, against.is_some())?;
    Inputs::list(&job, paths, against, options.ignore.as_deref())?.search(job).map(Repeats)
}

/// What [`repeats`] found. It holds the search's memory and temporary files until it is dropped.
pub struct Repeats(Corpus);

/// A maximal run of bytes that counting windows cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span<'a> {
    /// The file, which is `-` for standard input.
    pub path: &'a Path,
    /// The record within the file, from 0. A plain file has the one record 0.
    pub record: u64,
    /// The offset of the first byte in the document's decoded text.
    pub start: u64,
    /// The offset after the last byte.
    pub end: u64,
    /// In a search against other files, the first of their records that holds the first window.
    pub source: Option<Record<'a>>,
}

/// Where a document is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// The file, which is `-` for standard input.
    pub path: &'a Path,
    /// The record within the file, from 0.
    pub record: u64,
}

impl Repeats {
    /// Calls `each` for every span in corpus order, and stops at its first error.
    ///
    /// Spans are made as they are needed. After a search with folding, that takes a second reading
    /// of the files that have any, and one that has changed is an error.
    pub fn for_each_span<'a>(
        &'a self,
        mut each: impl FnMut(Span<'a>) -> io::Result<()>,
    ) -> Result<(), Error> {
        let corpus = &self.0;
        let path = |file: usize| corpus.inputs.sources[file].path();
        let mut refusal = None;
        let result = corpus.batches.iter().try_for_each(|batch| {
            corpus.each_file(batch, |file, marks| {
                corpus.spans(file, marks, |span| {
                    let source = span.source.map(|place| corpus.locate(&place));
                    let source = source.map(|(file, record)| Record { path: path(file), record });
                    let engine::Span { document: record, start, end, .. } = span;
                    // The caller's error is kept apart, so that no input gets the blame for it.
                    each(Span { path: path(file), record, start, end, source }).map_err(|error| {
                        refusal = Some(error);
                        Error::usage("stopped")
                    })
                })
            })
        });
        refusal.map_or(result, |error| Err(error.into()))
    }

    /// Returns how much repeats and where, and the passages that waste most bytes.
    ///
    /// It reads again the files that it quotes or maps, and one that has changed is an error. So
    /// is a call after [`Options::spans_only`].
    pub fn report(&self, detail: Detail) -> Result<Report, Error> {
        if self.0.job.options.spans_only {
            return Err(Error::usage("a search for spans only has no report"));
        }
        report::build(&self.0, detail)
    }
}

impl fmt::Debug for Repeats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Repeats").field("files", &self.0.ours().len()).finish_non_exhaustive()
    }
}
