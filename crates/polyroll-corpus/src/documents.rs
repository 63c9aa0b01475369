//! The same searches over documents that are in memory.
//!
//! They heed the [`Options`] that are not about files. The engine takes a copy of the text, within
//! the same budget.

use std::borrow::Cow;
use std::ops::Range;

use crate::dataset::Unit;
use crate::dedup::Editor;
use crate::io::text::Document;
use crate::job::{Job, Purpose};
use crate::jobs::repeats::engine::Engine;
use crate::marks::Findings;
use crate::runtime::Side;
use crate::source::{UNIT_BYTES, push};
use crate::{Action, Cleaning, Error, Options, Stage};

/// A maximal run of bytes that counting windows cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span {
    /// The index of the document.
    pub document: usize,
    /// The offset of the first byte, which may lie within a character.
    pub start: usize,
    /// The offset after the last byte.
    pub end: usize,
    /// In a search against other documents, the first of them that holds the first window.
    pub source: Option<usize>,
}

/// Returns every span in order, exactly, in linear time on the current rayon pool.
///
/// With `against`, a window counts only if it occurs in one of those documents.
///
/// ```
/// let mut options = polyroll_corpus::Options::default();
/// options.min_len = 4;
/// let spans = polyroll_corpus::documents::repeats(&["1abcd"], Some(&["x", "abcd"]), &options)?;
/// assert_eq!((spans[0].start, spans[0].end, spans[0].source), (1, 5, Some(1)));
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
pub fn repeats<D: AsRef<[u8]> + Sync>(
    documents: &[D],
    against: Option<&[D]>,
    options: &Options,
) -> Result<Vec<Span>, Error> {
    let search = Search::new(documents, against, options, Purpose::Repeats)?;
    let spans = search.job.lanes.map(&search.batches, |batch| {
        let mut spans = Vec::new();
        let mut marks = search.marks(batch)?;
        while let Some(record) = marks.record()? {
            let document = batch.documents.start + record as usize;
            let text = Document::InMemory(documents[document].as_ref());
            marks.original(text, record, options.fold, |span| {
                let source = span.source.map(|place| search.findings.document(&place) as usize);
                let (start, end) = (span.start as usize, span.end as usize);
                spans.push(Span { document, start, end, source });
                Ok(())
            })?;
        }
        Ok(spans)
    })?;
    Ok(spans.concat())
}

/// Returns what is left of each document, or `None` for one that is left out.
///
/// UTF-8 stays UTF-8. [`Action::Annotate`] is an error here: [`repeats`] gives the spans.
///
/// ```
/// use polyroll_corpus::{Cleaning, Options, documents};
///
/// let mut options = Options::default();
/// options.min_len = 4;
/// let left = documents::dedup(&["abcd1abcd"], None, &options, Cleaning::default())?;
/// assert_eq!(left[0].as_deref(), Some(&b"abcd1"[..]));
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
pub fn dedup<'a, D: AsRef<[u8]> + Sync>(
    documents: &'a [D],
    against: Option<&[D]>,
    options: &Options,
    cleaning: Cleaning,
) -> Result<Vec<Option<Cow<'a, [u8]>>>, Error> {
    if cleaning.action == Action::Annotate {
        return Err(Error::usage("only records can be annotated: use `repeats` for the spans"));
    }
    let search = Search::new(documents, against, options, Purpose::Dedup)?;
    let left = search.job.lanes.map(&search.batches, |batch| {
        let mut editor = Editor::new(options.fold, cleaning);
        let mut marks = search.marks(batch)?;
        let clean = |(document, record): (&'a D, u64)| {
            let text = document.as_ref();
            let spans = (marks.record()? == Some(record)).then(|| marks.ranges(record));
            Ok(editor.edit(text, spans)?.apply(text))
        };
        documents[batch.documents.clone()].iter().zip(0..).map(clean).collect::<Result<Vec<_>, _>>()
    })?;
    Ok(left.into_iter().flatten().collect())
}

/// Consecutive documents of one side.
struct Batch {
    unit: Unit,
    documents: Range<usize>,
}

struct Search {
    job: Job,
    /// Ours only.
    batches: Vec<Batch>,
    /// Each side's documents are numbered from 0.
    findings: Findings,
}

impl Search {
    fn new<D: AsRef<[u8]> + Sync>(
        documents: &[D],
        against: Option<&[D]>,
        options: &Options,
        purpose: Purpose,
    ) -> Result<Self, Error> {
        let job = Job::new(options, purpose, against.is_some())?;
        let mut engine = job.engine()?;
        let all = documents.iter().chain(against.unwrap_or_default());
        job.meter.start(all.map(|document| document.as_ref().len() as u64).sum());
        let mut theirs = Vec::new();
        if let Some(against) = against {
            theirs = feed(&job, &engine, against, Side::Theirs, 0)?;
            engine.start_ours()?;
        }
        let batches = feed(&job, &engine, documents, Side::Ours, theirs.len())?;
        let found = engine.finish()?;
        let units = theirs.iter().chain(&batches).map(|it| (it.unit, it.documents.start as u64));
        Ok(Self { job, findings: Findings { found, units: units.collect() }, batches })
    }

    /// Returns a batch's spans, with its documents as records from 0.
    fn marks(&self, batch: &Batch) -> Result<crate::marks::Marks<'_>, Error> {
        self.job.meter.check()?;
        let file = batch.unit.file as usize;
        let mut marks = self.findings.marks(file..file + 1);
        marks.select(batch.documents.start as u64..batch.documents.end as u64).map(|()| marks)
    }
}

/// Feeds one side, in units numbered from `first`.
fn feed<D: AsRef<[u8]> + Sync>(
    job: &Job,
    engine: &Engine,
    documents: &[D],
    side: Side,
    first: usize,
) -> Result<Vec<Batch>, Error> {
    let (mut batches, mut start, mut bytes) = (Vec::new(), 0, 0);
    for (document, end) in documents.iter().zip(1..) {
        bytes += document.as_ref().len() + 1;
        if bytes >= UNIT_BYTES || end == documents.len() {
            let unit = Unit { side, file: (first + batches.len()) as u32, part: 0 };
            batches.push(Batch { unit, documents: start..end });
            (start, bytes) = (end, 0);
        }
    }
    job.lanes.map(&batches, |batch| {
        job.meter.check()?;
        let (mut feed, mut folded, mut bytes) = (engine.feed(batch.unit), Vec::new(), 0);
        for document in &documents[batch.documents.clone()] {
            push(job, &mut feed, document.as_ref(), &mut folded)?;
            bytes += document.as_ref().len() as u64;
        }
        job.meter.advance(Stage::Reading, bytes);
        feed.finish()
    })?;
    Ok(batches)
}
