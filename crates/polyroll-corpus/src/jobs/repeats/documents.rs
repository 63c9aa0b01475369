//! The same searches over documents that are in memory.
//!
//! They heed the [`Options`] that are not about files. The engine takes a copy of the text, within
//! the same budget.

use std::borrow::Cow;

use polyroll::repeats::Copies;
use polyroll_dataset::format::{Edit, Record, left};
use polyroll_dataset::io::text::Document;
use polyroll_dataset::memory::{Documents, OURS};
use polyroll_dataset::runtime::{Context, Error, Side};
use polyroll_dataset::{Targets, Unit};

use super::clean::{Action, Cleaning, Rules};
use super::search::{self, Feeder, Origin};
use crate::jobs::options::Options;
use crate::jobs::similar;
use crate::steps::passages::engine::{Engine, Found};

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
    let search = Search::new(documents, against, options, Copies::All)?;
    search.map(|record, spans, all| {
        let document = (Document::InMemory(record.string(0)), options.fold);
        if spans.peek(OURS)?.is_none_or(|next| next.record > record.number) {
            return Ok(());
        }
        search::unfold(spans, (OURS, record.number, 0), document, &mut |span| {
            let numbering = &search.documents.numbering;
            let source = span
                .tag
                .source
                .map(|place| (numbering.first(place.unit) + place.document) as usize);
            let (start, end) = (span.range.start as usize, span.range.end as usize);
            all.push(Span { document: record.number as usize, start, end, source });
            Ok(())
        })
    })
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
    let rules = Rules { fold: options.fold, cleaning, names_fields: false };
    let mut texts: Vec<_> = documents.iter().map(D::as_ref).collect();
    let mut is_copy = vec![false; texts.len()];
    if let Some(matching) = &options.similar {
        for pair in similar::in_memory(documents, against, options, matching)? {
            (texts[pair.copy], is_copy[pair.copy]) = (&[], true);
        }
    }
    let against: Option<Vec<_>> = against.map(|all| all.iter().map(D::as_ref).collect());
    Search::new(&texts, against.as_deref(), options, Copies::Later)?.map(|record, spans, all| {
        let own: Vec<_> = spans
            .take_while(OURS, |span| span.record == record.number)
            .collect::<Result<_, _>>()?;
        let mut edit = Edit::default();
        rules.edit(record, &own, &mut edit)?;
        let number = record.number as usize;
        let stays = !edit.dropped && !is_copy[number];
        all.push(stays.then(|| left(&edit.cuts, texts[number])));
        Ok(())
    })
}

struct Search<'a, D> {
    context: Context,
    documents: Documents<'a, D>,
    found: Found,
}

impl<'a, D: AsRef<[u8]> + Sync> Search<'a, D> {
    fn new(
        ours: &'a [D],
        theirs: Option<&'a [D]>,
        options: &Options,
        usual: Copies,
    ) -> Result<Self, Error> {
        let plan = search::plan(options, usual, theirs.is_some())?;
        let (context, documents) = (options.context()?, Documents::new(ours, theirs));
        let engine = Engine::new(&context, &plan);
        let feeder = Feeder::new(&engine, &plan, options.fold);
        documents.start_reading(&context);
        if theirs.is_some() {
            documents.scan(&context, Side::Theirs, &feeder)?;
            engine.start_ours()?;
        }
        documents.scan(&context, Side::Ours, &feeder)?;
        Ok(Self { found: engine.finish()?, context, documents })
    }

    /// Gives `each` every record of ours, with the spans from its own on, to add to the results.
    fn map<T: Send>(
        &self,
        each: impl Fn(Record, &mut Targets<Origin>, &mut Vec<T>) -> Result<(), Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let of_unit = |unit: &(Unit, u64), records: &mut dyn Iterator<Item = Record<'a>>| {
            let (numbering, units) = (&self.documents.numbering, std::slice::from_ref(unit));
            let mut spans =
                Targets::new(search::spans(&self.found, numbering, units, |_, it| Ok((it, 0))));
            let mut results = Vec::new();
            for record in records {
                each(record, &mut spans, &mut results)?;
            }
            Ok(results)
        };
        Ok(self
            .documents
            .map_units(&self.context, Side::Ours, of_unit)?
            .into_iter()
            .flatten()
            .collect())
    }
}
