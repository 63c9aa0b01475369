//! The spans of files.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use polyroll::repeats::Copies;
use polyroll_dataset::Label;
use polyroll_dataset::runtime::{Error, Side};

use super::report::{self, Detail, Report};
use super::search::{self, Searched};
use crate::jobs::options::Options;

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
    let plan = search::plan(options, Copies::All, against.is_some())?;
    let searched = Searched::new(search::list(paths, against, options)?, &plan, options.fold)?;
    Ok(Repeats { searched, spans_only: options.spans_only })
}

/// What [`repeats`] found. It holds the search's memory and temporary files until it is dropped.
pub struct Repeats {
    searched: Searched,
    spans_only: bool,
}

/// A maximal run of bytes that counting windows cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span<'a> {
    /// The file, which is `-` for standard input.
    pub path: &'a Path,
    /// The record within the file, from 0. A plain file has the one record 0.
    pub record: u64,
    /// Which of the record's selected strings is the document, from 0.
    pub string: usize,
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

/// What a span's document goes by, besides its place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Labels<'a> {
    /// Its path in its record, such as `messages[2].content`. It is `None` if the corpus has just
    /// one top-level string selected, and for a document without a field.
    pub field: Option<&'a str>,
    /// With [`Options::id_field`], that field's value in its record as JSON, which may be `null`.
    pub id: Option<&'a str>,
    /// The `field` of the span's source.
    pub source_field: Option<&'a str>,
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
        self.for_each_labelled_span(|span, _| each(span))
    }

    /// As [`for_each_span`](Self::for_each_span), with each span's field and its record's id.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let path = dir.path().join("a.jsonl");
    /// std::fs::write(&path, r#"{"id": 7, "turns": [{"text": "hello"}, {"text": "abcd1abcd"}]}"#)?;
    /// let mut options = polyroll_corpus::Options::default();
    /// options.min_len = 4;
    /// options.fields = vec!["turns[].text".into()];
    /// options.id_field = Some("id".into());
    ///
    /// polyroll_corpus::repeats(&[path], None, &options)?.for_each_labelled_span(|_, labels| {
    ///     assert_eq!((labels.field, labels.id), (Some("turns[1].text"), Some("7")));
    ///     Ok(())
    /// })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn for_each_labelled_span<'a>(
        &'a self,
        mut each: impl FnMut(Span<'a>, Labels<'_>) -> io::Result<()>,
    ) -> Result<(), Error> {
        let (searched, scanned) = (&self.searched, &self.searched.scanned);
        let (mut ours, mut theirs, mut labelled) = (Label::default(), Label::default(), None);
        let mut refusal = None;
        let result = scanned.batches.iter().try_for_each(|batch| {
            searched.for_each_span(batch, &mut |span| {
                let document = Some((span.file, span.tag.document));
                if std::mem::replace(&mut labelled, document) != document {
                    scanned.label(span.file, span.tag.document, &mut ours)?;
                }
                let mut source = None;
                if let Some((file, document)) =
                    span.tag.source.map(|place| searched.document(&place))
                {
                    scanned.label(file, document, &mut theirs)?;
                    source = Some(Record {
                        path: scanned.path(file),
                        record: scanned.locate(file, document)?.0,
                    });
                }
                let labels =
                    Labels { field: ours.field(), id: ours.id(), source_field: theirs.field() };
                let (path, record, string) = (scanned.path(span.file), span.record, span.string);
                let span = Span {
                    path,
                    record,
                    string,
                    start: span.range.start,
                    end: span.range.end,
                    source,
                };
                // The caller's error is kept apart, so that no input gets the blame for it.
                each(span, labels).map_err(|error| {
                    refusal = Some(error);
                    Error::usage("stopped")
                })
            })
        });
        refusal.map_or(result, |error| Err(error.into()))
    }

    #[cfg(feature = "parquet")]
    pub(crate) fn scanned(&self) -> &polyroll_dataset::Scanned {
        &self.searched.scanned
    }

    /// Returns how much repeats and where, and the passages that waste most bytes.
    ///
    /// It reads again the files that it quotes or maps, and one that has changed is an error. So
    /// is a call after [`Options::spans_only`].
    pub fn report(&self, detail: Detail) -> Result<Report, Error> {
        if self.spans_only {
            return Err(Error::usage("a search for spans only has no report"));
        }
        report::build(&self.searched, detail)
    }
}

impl fmt::Debug for Repeats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Repeats")
            .field("files", &self.searched.scanned.dataset.of(Side::Ours).len())
            .finish_non_exhaustive()
    }
}
