//! The spans of files.

pub mod report;

use std::path::{Path, PathBuf};
use std::{fmt, io};

use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::{Error, Side, pipeline};
use polyroll_dataset::{DocumentId, Label, Scanned};

use super::Record;
use super::row::Row;
use crate::options::Options;
use crate::steps::Records;
use crate::steps::passages::search::{LocatedSpan, Searched};
use report::{Detail, Report};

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
    // Folded offsets are mapped back by reading the text again.
    let rereading = if options.fold.any() { Rereading::ToQuote } else { options.rereading() };
    let step = options.passages(None);
    let dataset = Row::of(options, step.clone(), rereading).open(paths, against, None)?;
    let searched = step.search(Records::all(&dataset))?;
    Ok(Repeats { searched, spans_only: options.spans_only })
}

/// What [`repeats`] found. It holds the search's memory and temporary files until it is dropped.
pub struct Repeats {
    pub(super) searched: Searched<'static>,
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
    /// With [`Options::against_id_field`], the `id` of the span's source.
    pub source_id: Option<&'a str>,
}

/// The spans that one thread formats at a time, and about the bytes that they then take.
const PAGE_SPANS: usize = 1024;
const PAGE_BYTES: u64 = 256 * PAGE_SPANS as u64;

/// Some spans on their way to the output.
#[derive(Default)]
struct Page {
    spans: Vec<LocatedSpan>,
    text: Vec<u8>,
}

/// Looks up what spans go by, and remembers that for the latest document.
#[derive(Default)]
struct Labeller {
    document: Option<DocumentId>,
    ours: Label,
    theirs: Label,
}

impl Labeller {
    #[inline]
    fn label<'a>(
        &mut self,
        scanned: &'a Scanned,
        span: &LocatedSpan,
    ) -> Result<(Span<'a>, Labels<'_>), Error> {
        let Self { document, ours, theirs } = self;
        if document.replace(span.document) != Some(span.document) {
            scanned.label(span.document, ours)?;
        }
        let mut source = None;
        if let Some(document) = span.source {
            scanned.label(document, theirs)?;
            source = Some(Record::new(scanned, scanned.locate(document)?.0));
        }
        let labels = Labels {
            field: ours.field(),
            id: ours.id(),
            source_field: theirs.field(),
            source_id: theirs.id(),
        };
        let (Record { path, record }, string) = (Record::new(scanned, span.record), span.string);
        let (start, end) = (span.range.start, span.range.end);
        Ok((Span { path, record, string, start, end, source }, labels))
    }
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
        let (mut labeller, mut refusal) = (Labeller::default(), None);
        let result = scanned.batches.iter().try_for_each(|batch| {
            searched.for_each_span(batch, &mut |span| {
                let (span, labels) = labeller.label(scanned, &span)?;
                // The caller's error is kept apart, so that no input gets the blame for it.
                each(span, labels).map_err(|error| {
                    refusal = Some(error);
                    Error::usage("stopped")
                })
            })
        });
        refusal.map_or(result, |error| Err(error.into()))
    }

    /// Writes every span in corpus order, as `format` appends it, which runs on the current rayon
    /// pool with a fresh state for each stretch of spans. It serves the command, and is no part of the public
    /// interface.
    #[doc(hidden)]
    pub fn write_spans<'a, S: Default>(
        &'a self,
        format: impl Fn(&mut S, Span<'a>, Labels<'_>, &mut Vec<u8>) -> io::Result<()> + Sync,
        out: &mut (dyn io::Write + Send),
    ) -> Result<(), Error> {
        let (searched, scanned) = (&self.searched, &self.searched.scanned);
        // Folded offsets come only as the files are read again.
        if searched.fold.any() {
            let (mut state, mut text) = (S::default(), Vec::new());
            return self.for_each_labelled_span(|span, labels| {
                text.clear();
                format(&mut state, span, labels, &mut text).and_then(|()| out.write_all(&text))
            });
        }
        let mut spans =
            searched.folded_spans(scanned.numbering.units(&scanned.dataset.of(Side::Ours)));
        pipeline::run(
            || scanned.context().lanes.allowance(),
            &mut |page: &mut Page| {
                scanned.context().meter.check()?;
                page.spans.clear();
                spans
                    .by_ref()
                    .take(PAGE_SPANS)
                    .try_for_each(|it| it.map(|it| page.spans.push(it)))?;
                Ok((!page.spans.is_empty()).then_some(PAGE_BYTES))
            },
            |Page { spans, text }| {
                let (mut state, mut labeller) = (S::default(), Labeller::default());
                text.clear();
                spans.iter().try_for_each(|span| {
                    let (span, labels) = labeller.label(scanned, span)?;
                    Ok(format(&mut state, span, labels, text)?)
                })
            },
            [&mut |page: &mut Page| Ok(out.write_all(&page.text)?)],
        )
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
