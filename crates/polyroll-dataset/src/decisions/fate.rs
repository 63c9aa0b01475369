//! What all decisions on a record come to once its text is at hand, and for which reasons.

use std::ops::Range;

use polyroll::boilerplate::KeptLines;

use super::{Change, Decided, DecisionReader, Decisions, InRecord, Matched, RecordId, cut_record};
use crate::format::{Edit, Record};
use crate::runtime::Error;

/// The reason of a record that has too little left.
const SHORT: &str = "short";

/// What a row of steps asks of all its cuts together. The default asks nothing.
#[derive(Clone, Default)]
pub struct Sparing {
    /// These lines end a run of whole units.
    pub kept: KeptLines,
    /// A record that loses text is dropped if fewer bytes are left, white space at the ends aside.
    pub min_remaining: u64,
}

/// What becomes of a record that is dropped or cut.
#[derive(Default)]
pub struct Fate<'a> {
    /// The reason, if it is dropped.
    pub dropped: Option<&'a str>,
    pub matched: Option<Matched>,
    /// In order. A record that is dropped has them only if they have left too little.
    pub cuts: Vec<FateCut<'a>>,
    /// If it stays, whether the cuts leave only white space.
    pub(crate) is_blank: bool,
}

pub struct FateCut<'a> {
    pub string: usize,
    /// In bytes of the string as it came.
    pub range: Range<usize>,
    /// That of the first step which wants any of it cut.
    pub reason: &'a str,
}

/// Works out the fates of one record after another, just as a [`Rewriter`](crate::Rewriter) does.
pub struct Fates<'a> {
    decisions: &'a [&'a Decisions],
    /// It starts at the first record that is asked about.
    reader: Option<DecisionReader<'a>>,
    sparing: &'a Sparing,
    /// For every record, cut or not: the greatest of any step's.
    min_remaining: u64,
    edit: Edit,
    fate: Fate<'a>,
}

impl<'a> Fates<'a> {
    /// The `decisions` are in the order of their steps.
    pub fn new(decisions: &'a [&'a Decisions], sparing: &'a Sparing) -> Self {
        let terms = decisions.iter().flat_map(|it| it.terms());
        let min_remaining = terms.map(|terms| terms.min_remaining).max().unwrap_or(0);
        let (reader, edit, fate) = Default::default();
        Self { decisions, reader, sparing, min_remaining, edit, fate }
    }

    /// Returns the fate of the next record, or `None` if it stays as it is.
    pub fn of(&mut self, file: usize, record: Record) -> Result<Option<&Fate<'a>>, Error> {
        let (id, fate) = (RecordId::new(file, record.number), &mut self.fate);
        let reader = self.reader.get_or_insert_with(|| DecisionReader {
            steps: self.decisions.iter().flat_map(|it| it.read_from(id).steps).collect(),
        });
        let mut own = reader.until(RecordId::new(file, record.number + 1))?;
        own.retain(|decided| decided.record() == id);
        if own.is_empty() && self.min_remaining == 0 {
            return Ok(None);
        }
        fate.cuts.clear();
        if let Some(drop) = own.iter().find(|it| it.is_drop()) {
            (fate.dropped, fate.matched) =
                (Some(drop.terms.reason.as_str()), drop.decision.matched.clone());
            return Ok(Some(fate));
        }

        self.edit.clear();
        let wanted = self.min_remaining.max(self.sparing.min_remaining);
        let (kept, measured) = (&self.sparing.kept, wanted.max(1));
        let left = measured - cut_record(record, &own, kept, measured, &mut self.edit)?;
        fate.is_blank = left == 0;
        own.retain(|decided| matches!(decided.decision.change, Change::Cut(_)));
        for (string, range) in self.edit.cuts.iter().cloned() {
            fate.cuts.push(FateCut { string, reason: reason(&own, string, &range), range });
        }
        let is_short = left < if fate.cuts.is_empty() { self.min_remaining } else { wanted };
        (fate.dropped, fate.matched) = (is_short.then_some(SHORT), None);
        Ok((is_short || !fate.cuts.is_empty()).then_some(fate))
    }
}

/// Returns the reason for a cut. `all` are the ranges that the steps have given for its record, by
/// string, step and offset.
fn reason<'a>(all: &[Decided<'a>], string: usize, cut: &Range<usize>) -> &'a str {
    let string_of = |decided: &Decided| decided.stretch().map_or(0, |it| it.string);
    let range_of = |decided: &Decided| decided.stretch().map_or(0..0, |it| it.range.clone());
    let rest = &all[all.partition_point(|it| string_of(it) < string)..];
    let mut rest = &rest[..rest.partition_point(|it| string_of(it) == string)];
    loop {
        let terms = rest[0].terms;
        let (step, later) = rest.split_at(rest.partition_point(|it| std::ptr::eq(it.terms, terms)));
        let next = step.get(step.partition_point(|it| range_of(it).end <= cut.start as u64));
        // The last step need not be asked, so its ranges may count the bytes of folded text.
        if later.is_empty() || next.is_some_and(|it| range_of(it).start < cut.end as u64) {
            return &terms.reason;
        }
        rest = later;
    }
}
