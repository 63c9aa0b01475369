//! Gives a format the edit of each record of one file, and counts what those come to.

use std::sync::{Arc, Mutex};

use polyroll::boilerplate::KeptLines;

use super::rewrite::{Outcome, Rewriter};
use crate::Amount;
use crate::decisions::{Decided, DecisionReader, InRecord, RecordId, cut_record};
use crate::format::{Column, Edit, Editor, Edits, Record, Relabelling, json};
use crate::runtime::{Error, lock};

pub(super) struct FileEdits<'e> {
    pub(super) rewriter: &'e Rewriter<'e>,
    pub(super) file: usize,
    pub(super) decisions: DecisionReader<'e>,
    pub(super) relabelling: Relabelling,
    /// `None` if nothing is to be counted.
    pub(super) tally: Option<Arc<Mutex<Outcome>>>,
}

impl<'e> FileEdits<'e> {
    /// Returns the edits from `start` to the end of its file, which count nothing.
    pub(super) fn new(rewriter: &'e Rewriter<'e>, start: RecordId) -> Self {
        let decisions = rewriter.decisions.read_from(start);
        Self { rewriter, file: start.file, decisions, relabelling: Relabelling::Keep, tally: None }
    }
}

impl<'e> Edits<'e> for FileEdits<'e> {
    fn annotation(&self) -> Option<&'e Column> {
        self.rewriter.annotation.as_ref().map(|(_, column)| column)
    }

    fn relabelling(&self) -> Relabelling {
        self.relabelling
    }

    fn until(&mut self, end: u64) -> Result<Box<dyn Editor + 'e>, Error> {
        let (rewriter, file, tally) = (self.rewriter, self.file, self.tally.clone());
        let decided = self.decisions.until(RecordId::new(file, end))?;
        // A broken record is known only by parsing it.
        let wants_all = rewriter.edits_all() || rewriter.scanned.manifests[file].broken > 0;
        let (next, edit, outcome) = Default::default();
        Ok(Box::new(PartEditor { rewriter, file, wants_all, decided, next, edit, outcome, tally }))
    }

    fn dry_run(&self) -> Box<dyn Edits<'e> + 'e> {
        Box::new(Self::new(self.rewriter, RecordId::new(self.file, 0)))
    }
}

struct PartEditor<'e> {
    rewriter: &'e Rewriter<'e>,
    file: usize,
    wants_all: bool,
    decided: Vec<Decided<'e>>,
    /// The first decision on a record that has not been edited.
    next: usize,
    edit: Edit,
    outcome: Outcome,
    tally: Option<Arc<Mutex<Outcome>>>,
}

impl Editor for PartEditor<'_> {
    fn wants(&mut self, number: u64) -> bool {
        self.wants_all || self.decided.get(self.next).is_some_and(|it| it.record().record <= number)
    }

    fn edit(&mut self, record: Record) -> Result<&Edit, Error> {
        let (rewriter, file, rest) = (self.rewriter, self.file, &self.decided[self.next..]);
        let own = &rest[..rest.iter().take_while(|it| it.record().record <= record.number).count()];
        let (edit, Outcome { summary, emptied_records, cut_json, .. }) =
            (&mut self.edit, &mut self.outcome);
        self.next += own.len();
        edit.clear();
        edit.dropped = own.iter().any(Decided::is_drop);
        // One byte is measured in any case, to tell whether the cuts leave anything.
        let wanted = rewriter.min_remaining.max(own.len().min(1) as u64);
        let left = if edit.dropped {
            0
        } else {
            wanted - cut_record(record, own, &KeptLines::default(), wanted, edit)?
        };
        let is_blank = left == 0;
        edit.dropped |= left < rewriter.min_remaining;
        if edit.dropped {
            summary.dropped += Amount::of(record);
            return Ok(edit);
        }
        summary.cut.records += u64::from(!edit.cuts.is_empty());
        *emptied_records += u64::from(is_blank && !edit.cuts.is_empty());
        for (string, cuts) in edit.cut_strings() {
            summary.cut += Amount::new(0, 1, cuts.iter().map(|cut| cut.1.len() as u64).sum());
            *cut_json += u64::from(json::is_json(record.string(string)));
        }
        if let Some((value, found)) = rewriter.annotate(file, record, own)? {
            edit.annotation = Some(value);
            summary.annotated += found;
        }
        Ok(edit)
    }
}

impl Drop for PartEditor<'_> {
    fn drop(&mut self) {
        if let Some(mut total) = self.tally.as_deref().map(lock) {
            total.add_counts(&self.outcome);
        }
    }
}
