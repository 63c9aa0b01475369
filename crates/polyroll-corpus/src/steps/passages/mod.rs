//! The step that finds repeated passages, and cuts, drops or marks them.
//!
//! [`search`] feeds a dataset's documents to the [`engine`], which knows nothing of files, and turns
//! the engine's spans back into places in records.

mod cluster;
mod earlier;
pub(crate) mod engine;
pub(crate) mod search;

use std::slice;

use polyroll::Scheme;
use polyroll::repeats::Copies;
use polyroll_dataset::decisions::{
    Annotation, Change, Decision, Decisions, Fitting, Matched, Recorder, Shape, Stretch, Terms,
    TextUnit,
};
use polyroll_dataset::io::fold::Fold;
use polyroll_dataset::runtime::{Error, Flag, Side, budget, message};
use polyroll_dataset::{Label, Scanned, Scope, Settings, Unit};

use super::{Action, Records, Step};
use crate::cluster::{Driver, Task};
use crate::flags;
pub(crate) use earlier::EarlierSpans;
use engine::{Plan, Rule};
use search::Searched;

/// The field that annotation sets.
const ANNOTATION: &str = "repeats";

/// What `dedup` does about the spans.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cleaning {
    /// What happens to a record that has spans.
    pub action: Action,
    /// Whether a cut shrinks so that it neither splits a word nor joins two.
    pub words: bool,
    /// A cut takes only runs of whole units that have [`min_len`](crate::Options::min_len) bytes, with
    /// the white space that goes with them. It does not go with `words`, or with another action.
    pub whole: Option<TextUnit>,
    /// Spans of one document that are at most so many bytes apart are first merged.
    pub join: u64,
    /// Records with fewer bytes left in all their strings, white space at the ends of each aside,
    /// are left out.
    pub min_remaining: u64,
}

#[derive(Clone)]
pub(crate) struct PassageStep {
    pub(crate) scheme: Scheme,
    pub(crate) min_len: usize,
    pub(crate) copies: Option<Copies>,
    pub(crate) fold: Fold,
    /// `None` if the spans are only to be listed.
    pub(crate) cleaning: Option<Cleaning>,
    /// Whether a record takes part only if it has one string, which is not in a list.
    pub(crate) takes_single_strings: bool,
}

impl PassageStep {
    fn plan(&self, has_other_side: bool) -> Result<Plan, Error> {
        let usual = if self.cleaning.is_some() { Copies::Later } else { Copies::All };
        let rule = match self.copies.unwrap_or(usual) {
            _ if has_other_side && self.copies.is_some() => {
                let cause = message![Flag::Against, " does not go with ", flags::COPIES];
                return Err(Error::usage(cause));
            }
            _ if has_other_side => Rule::Against,
            Copies::Later => Rule::Later,
            _ => Rule::All,
        };
        engine::plan(&self.scheme, self.min_len, rule)
    }

    /// Within a corpus, a file that must stay whole must not take text from the others either.
    fn scope(&self, has_other_side: bool) -> Scope {
        if self.takes_single_strings {
            Scope::SingleStrings
        } else if self.cleaning.is_none() || has_other_side {
            Scope::Strings
        } else {
            Scope::CuttableStrings
        }
    }

    pub(crate) fn decisions(&self, searched: &Searched) -> Result<Decisions, Error> {
        self.decisions_with(searched, &EarlierSpans::default())
    }

    /// The same, if text from before the corpus covers more.
    pub(crate) fn decisions_with(
        &self,
        searched: &Searched,
        earlier: &EarlierSpans,
    ) -> Result<Decisions, Error> {
        let Cleaning { action, words, whole, join, min_remaining } =
            self.cleaning.unwrap_or_default();
        let shape = match whole {
            Some(unit) => Shape::Units { unit, least: self.min_len },
            // A mark takes no text out, so it has no word to keep whole.
            None if words && action == Action::Cut => Shape::Words,
            None => Shape::Bytes,
        };
        let terms = Terms {
            reason: "passage".into(),
            fitting: Fitting { fold: self.fold, join, shape },
            min_remaining,
            annotation: (action == Action::Annotate).then(|| Annotation::Marks(ANNOTATION.into())),
        };
        let (Scanned { dataset, numbering, .. }, scanned) = (&searched.scanned, &searched.scanned);
        let store = dataset.context.store(budget::DECISIONS);
        let of_unit = |unit: &Unit| {
            let (mut recorder, mut dropped) = (Recorder::new(terms.clone(), &store), None);
            let mut label = Label::default();
            dataset.context.meter.check()?;
            for span in
                earlier.unite(*unit, Box::new(searched.folded_spans(slice::from_ref(unit))))?
            {
                let span = span?;
                let stretch = Stretch { string: span.string, range: span.range };
                let change = match action {
                    Action::Cut => Change::Cut(stretch),
                    Action::Annotate => Change::Mark(stretch),
                    Action::Drop if dropped.replace(span.record) == Some(span.record) => continue,
                    Action::Drop => Change::Drop,
                };
                let source = span.source.filter(|_| action == Action::Drop).map(|source| {
                    scanned.label(source, &mut label)?;
                    scanned.locate(source).map(|(record, _)| Matched::new(record, &label.id))
                });
                let matched = source.transpose()?;
                recorder.push(&Decision { record: span.record, change, matched })?;
            }
            recorder.finish()
        };
        let units = dataset.context.lanes.map(numbering.units(&dataset.of(Side::Ours)), of_unit)?;
        // A table without rows has no unit, and gets the annotation's column all the same.
        let mut all = Recorder::new(terms, &store).finish()?;
        all.overview.may_drop |= action == Action::Drop;
        all.merge(units.into_iter().collect());
        Ok(all)
    }
}

impl Step for PassageStep {
    fn prepare(&self, settings: &mut Settings, has_other_side: bool) -> Result<(), Error> {
        self.plan(has_other_side)?;
        if let Some(Cleaning { whole: Some(unit), action, words, .. }) = self.cleaning
            && (words || action != Action::Cut)
        {
            let other = if words {
                message![flags::WORDS]
            } else {
                message![Flag::Action, " other than cut"]
            };
            return Err(Error::usage(message![
                flags::WHOLE,
                format!(" {unit} does not go with "),
                other
            ]));
        }
        if self.cleaning.is_some_and(|it| it.action == Action::Annotate) {
            settings.annotate(ANNOTATION, message!["`polyroll repeats --json` gives its spans"])?;
        }
        Ok(())
    }

    fn decide<'a>(&self, records: Records<'_, 'a>) -> Result<(Scanned<'a>, Decisions), Error> {
        let searched = self.search(records)?;
        self.decisions(&searched).map(|decisions| (searched.scanned, decisions))
    }

    fn drive(&self, driver: &mut Driver) -> Result<(), Error> {
        cluster::decide(self, driver)
    }

    fn perform(&self, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
        cluster::perform(self, task)
    }
}
