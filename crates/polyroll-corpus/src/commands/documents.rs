//! The same searches over documents that are in memory.
//!
//! They heed the [`Options`] that are not about files. The engine takes a copy of the text, within
//! the same budget.

use std::borrow::Cow;
use std::slice;

use polyroll_dataset::Rewriter;
use polyroll_dataset::decisions::Cursor;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::io::text::Document;
use polyroll_dataset::runtime::{Error, Side};

use super::row::Row;
use super::{as_bytes, dedup, similar};
use crate::options::Options;
use crate::steps::passages::Cleaning;
use crate::steps::passages::search::LocatedSpan;
use crate::steps::{Action, Records};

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
    let (ours, theirs, step) = (as_bytes(documents), against.map(as_bytes), options.passages(None));
    let dataset =
        Row::of(options, step.clone(), Rereading::Never).open_lists(&ours, theirs.as_deref())?;
    let (searched, files) = (step.search(Records::all(&dataset))?, dataset.of(Side::Ours));
    let units = dataset.context.lanes.map(searched.scanned.numbering.units(&files), |unit| {
        dataset.context.meter.check()?;
        let (mut spans, mut all) =
            (Cursor::new(searched.folded_spans(slice::from_ref(unit))), vec![]);
        while let Some(&LocatedSpan { record, .. }) = spans.peek(files.start)? {
            let document = record.record as usize;
            searched.unfold(
                &mut spans,
                record,
                0,
                Document::InMemory(ours[document]),
                &mut |span| {
                    let (start, end) = (span.range.start as usize, span.range.end as usize);
                    let source = span.source.map(|source| source.document as usize);
                    all.push(Span { document, start, end, source });
                    Ok(())
                },
            )?;
        }
        Ok(all)
    })?;
    Ok(units.concat())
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
    options.similar.iter().try_for_each(similar::check_fits_documents)?;
    let (ours, theirs, row) =
        (as_bytes(documents), against.map(as_bytes), dedup::row(options, cleaning)?);
    let (scanned, decisions) = row.decide(&row.open_lists(&ours, theirs.as_deref())?)?;
    Rewriter::new(&scanned, &decisions)?.edit_list(&ours)
}
