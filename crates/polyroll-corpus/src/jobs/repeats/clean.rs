//! From a record's spans to its edit.

use std::ops::Range;
use std::str::FromStr;

use polyroll_dataset::format::{Column, Edit, Record, Type, Value};
use polyroll_dataset::io::text::{Document, Ranges};
use polyroll_dataset::runtime::{Error, Flag, choose, message};
use polyroll_dataset::{Amount, Cleaner, Scanned, Target, Targets};

use super::cut::{self, Remaining};
use super::fold::Fold;
use super::search::Searched;

/// The field that annotation sets.
pub(super) const ANNOTATION: &str = "repeats";

/// What `dedup` does about the spans.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cleaning {
    /// What happens to a record that has spans.
    pub action: Action,
    /// Whether a cut shrinks so that it neither splits a word nor joins two.
    pub words: bool,
    /// Spans of one document that are at most so many bytes apart are first merged.
    pub join: u64,
    /// Records with fewer bytes left in all their strings, white space at the ends of each aside,
    /// are left out.
    pub min_remaining: u64,
}

/// What `dedup` does to a record that has spans. `FromStr` takes the names in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Removes the spans, each shrunk to whole characters.
    #[default]
    Cut,
    /// Leaves the record out.
    Drop,
    /// Keeps the text, and lists the spans in each record's field `repeats`.
    Annotate,
}

impl Action {
    /// For a job that decides on whole records: returns whether it annotates them, or drops them.
    pub(crate) fn annotates_records(self) -> Result<bool, Error> {
        let cause = message!["only `dedup` cuts: use ", Flag::Action, " drop or annotate"];
        if self == Self::Cut { Err(Error::usage(cause)) } else { Ok(self == Self::Annotate) }
    }
}

impl FromStr for Action {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let choices = [("cut", Self::Cut), ("drop", Self::Drop), ("annotate", Self::Annotate)];
        choose("action", name, &choices)
    }
}

/// Decides on records, given their spans in the engine's offsets.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub(super) fold: Fold,
    pub(super) cleaning: Cleaning,
    /// Whether an annotation says which field each span is in.
    pub(super) names_fields: bool,
}

impl Rules {
    /// Returns a document's spans in its original text, joined.
    fn spans<'a, 'b: 'a>(
        self,
        document: Document<'b>,
        spans: Ranges<'a>,
    ) -> Result<Ranges<'a>, Error> {
        Ok(cut::join(cut::unfold(document, self.fold, spans)?, self.cleaning.join))
    }

    /// Hands `keep` what is left of a document with its offset, and adds that to `remaining`.
    fn cut(
        self,
        document: Document,
        spans: Ranges,
        remaining: &mut u64,
        mut keep: impl FnMut(u64, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let spans = self.spans(document, spans)?;
        let cuts =
            if self.cleaning.words { cut::whole_words(document.text()?, spans) } else { spans };
        let mut measure = Remaining::default();
        cut::remove(document.text()?, cuts, |offset, piece| {
            if *remaining + measure.bytes < self.cleaning.min_remaining {
                measure.add(piece);
            }
            keep(offset, piece)
        })?;
        *remaining += measure.bytes;
        Ok(())
    }

    /// Fills `edit`, and returns how much is annotated.
    pub(super) fn edit<T>(
        self,
        record: Record,
        mut targets: &[Target<T>],
        edit: &mut Edit,
    ) -> Result<Amount, Error> {
        let Cleaning { action, min_remaining, .. } = self.cleaning;
        let (mut annotated, mut listed, mut remaining) = (Amount::default(), Vec::new(), 0);
        if action == Action::Drop && !targets.is_empty() {
            edit.dropped = true;
            return Ok(annotated);
        }
        for (string, text) in record.strings().enumerate() {
            let count = targets.iter().take_while(|target| target.string == string).count();
            let mut own = targets.split_off(..count).unwrap_or_default();
            let ranges = |own: &'_ [Target<T>]| {
                own.iter().map(|target| Ok(target.range.clone())).collect::<Vec<_>>()
            };
            let document = Document::InMemory(text);
            if action == Action::Annotate && !own.is_empty() {
                annotated.documents += 1;
                for span in
                    self.spans(document, Box::new(ranges(std::mem::take(&mut own)).into_iter()))?
                {
                    let span = span?;
                    annotated.bytes += span.end - span.start;
                    listed.try_reserve(1)?;
                    listed.push(self.entry(record, string, span));
                }
            }
            if !own.is_empty() || remaining < min_remaining {
                let mut done = 0;
                let mut keep = |offset: u64, piece: &[u8]| {
                    if done < offset as usize {
                        edit.cuts.try_reserve(1)?;
                        edit.cuts.push((string, done..offset as usize));
                    }
                    done = offset as usize + piece.len();
                    Ok(())
                };
                self.cut(document, Box::new(ranges(own).into_iter()), &mut remaining, &mut keep)?;
                keep(text.len() as u64, &[])?;
            }
        }
        edit.dropped = remaining < min_remaining;
        edit.annotation = (action == Action::Annotate).then_some(Value::List(listed));
        Ok(annotated)
    }

    fn entry(self, record: Record, string: usize, span: Range<u64>) -> Value {
        let bounds = [span.start, span.end].map(|offset| Value::Int(offset as i64));
        if !self.names_fields {
            return Value::List(bounds.into());
        }
        let mut field = Vec::new();
        record.write_field(string, &mut field);
        Value::Struct(
            [Value::Text(String::from_utf8_lossy(&field).into_owned())]
                .into_iter()
                .chain(bounds)
                .collect(),
        )
    }

    fn annotation(self) -> Option<Column> {
        let members = [("field", Type::Text), ("start", Type::Int), ("end", Type::Int)];
        let entry = match self.names_fields {
            true => Type::of(members),
            false => Type::List(Box::new(Type::Int)),
        };
        (self.cleaning.action == Action::Annotate)
            .then(|| Column::new(ANNOTATION, Type::List(Box::new(entry))))
    }
}

type Spans<'a> = dyn Fn(&Range<usize>) -> Targets<'a> + Sync + 'a;

/// Takes the spans out of a dataset.
pub(super) struct Cutter<'a> {
    spans: Box<Spans<'a>>,
    rules: Rules,
    annotation: Option<Column>,
}

impl<'a> Cutter<'a> {
    pub(super) fn new(searched: &'a Searched, cleaning: Cleaning) -> Self {
        Self::with_spans(&searched.scanned, (searched.fold, cleaning), |batch| {
            Targets::new(searched.folded_spans(batch).map(|span| span.map(Target::untagged)))
        })
    }

    /// `spans` gives those of a batch of files, in the engine's offsets.
    pub(super) fn with_spans(
        scanned: &Scanned,
        (fold, cleaning): (Fold, Cleaning),
        spans: impl Fn(&Range<usize>) -> Targets<'a> + Sync + 'a,
    ) -> Self {
        let names_fields = scanned.manifests.last().is_some_and(|ours| ours.verdict.names_fields);
        let rules = Rules { fold, cleaning, names_fields };
        Self { spans: Box::new(spans), rules, annotation: rules.annotation() }
    }
}

impl Cleaner for Cutter<'_> {
    fn annotation(&self) -> Option<&Column> {
        self.annotation.as_ref()
    }

    fn may_drop(&self) -> bool {
        self.drops_targets() || self.rules.cleaning.min_remaining > 0
    }

    fn drops_targets(&self) -> bool {
        self.rules.cleaning.action == Action::Drop
    }

    fn edits_all(&self) -> bool {
        self.annotation.is_some() || self.rules.cleaning.min_remaining > 0
    }

    fn targets(&self, batch: &Range<usize>) -> Targets<'_> {
        (self.spans)(batch)
    }

    fn edit(
        &self,
        _: usize,
        record: Record,
        targets: &[Target],
        edit: &mut Edit,
    ) -> Result<Amount, Error> {
        self.rules.edit(record, targets, edit)
    }

    fn stream(
        &self,
        document: Document,
        spans: Ranges,
        keep: &mut dyn FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        let mut remaining = 0;
        self.rules.cut(document, spans, &mut remaining, |_, piece| keep(piece))?;
        Ok(remaining >= self.rules.cleaning.min_remaining)
    }
}
