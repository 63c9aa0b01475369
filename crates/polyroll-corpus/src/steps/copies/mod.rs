//! The step that finds the records which are near-duplicates of others, and drops or annotates them.
//!
//! [`spellings`] has the scan, [`search`] the counting and sifting, and [`visit`] the comparing.

mod cluster;
mod keep;
mod large;
mod pace;
mod scalars;
pub(crate) mod search;
mod sieving;
mod spellings;
mod visit;

use std::collections::BTreeMap;

use polyroll::similar::Rule;
use polyroll::similar::stages::Plan;
use polyroll_dataset::decisions::{
    Annotation, Change, Datum, Decision, Decisions, RecordId, Recorder, Terms,
};
use polyroll_dataset::format::Field;
use polyroll_dataset::runtime::{Context, Error, Flag, Side, budget, message};
use polyroll_dataset::{Dataset, Pass, Scanned, Scope, Settings};
use serde::{Deserialize, Serialize};

pub(crate) use cluster::CandidateLimits;
pub use keep::Keep;

use super::{Action, Records, Step};
use crate::cluster::{Driver, Task};
use search::Found;
use spellings::Speller;

/// The field that annotation sets.
const ANNOTATION: &str = "similar";

/// Which records are similar, and which of them is kept.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Matching {
    /// When two records are similar.
    pub rule: Rule,
    /// The order in which records are visited.
    pub keep: Keep,
}

#[derive(Clone)]
pub(crate) struct CopyStep {
    pub(crate) matching: Matching,
    /// `None` if the copies are only to be listed.
    pub(crate) action: Option<Action>,
    /// Whether a file that cannot be read is refused, and not taken as its bytes.
    pub(crate) refuses_unread: bool,
    pub(crate) limits: CandidateLimits,
}

/// A copy, with the record that is kept in its place.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct CopyOf {
    copy: RecordId,
    kept: RecordId,
    similarity: f64,
}

impl CopyStep {
    fn plan(&self, context: &Context) -> Plan {
        Plan::new(&context.scheme, self.matching.rule)
    }

    /// It decides on whole records, so a file that cannot be cut can still be a copy.
    fn pass(&self, dataset: &Dataset) -> Pass {
        let key = self.matching.keep.field().map(Field::new);
        Pass::new(dataset.settings(), Scope::Records).with_value(key)
    }

    pub(crate) fn search<'a>(
        &self,
        records: Records<'_, 'a>,
    ) -> Result<(Scanned<'a>, Found), Error> {
        let (dataset, keep) = (records.dataset, &self.matching.keep);
        let (pass, speller) = (self.pass(dataset), Speller::new(&dataset.context, self));
        dataset.start_reading();
        let mut manifests = records.scan(Side::Theirs, &pass, &speller)?;
        records.check_other_side(&manifests)?;
        check_other_words(dataset, speller.shingles())?;
        manifests.extend(records.scan(Side::Ours, &pass, &speller)?);
        let spellings = speller.finish();
        spellings.keys.check(keep, dataset)?;
        let found = Found::new(&dataset.context, spellings, keep, dataset.compares_sides())?;
        Ok((records.conclude(pass, manifests)?, found))
    }

    pub(crate) fn decisions(&self, context: &Context, found: &Found) -> Result<Decisions, Error> {
        let copies = || {
            found.copies().map(|(copy, kept, original)| CopyOf {
                copy: copy.record_id(),
                kept: kept.record_id(),
                similarity: original.similarity(),
            })
        };
        self.record(context, copies(), copies().map(|it| it.kept))
    }

    /// Takes the copies in order, and each kept record as often as a copy names it.
    fn record(
        &self,
        context: &Context,
        copies: impl Iterator<Item = CopyOf>,
        kept: impl Iterator<Item = RecordId>,
    ) -> Result<Decisions, Error> {
        let annotates = self.action == Some(Action::Annotate);
        let original = |copies| {
            [
                Datum::Bool(false),
                Datum::OwnPath,
                Datum::OwnNumber,
                Datum::Float(1.0),
                Datum::Int(copies),
            ]
        };
        let names = ["copy", "path", "record", "similarity", "copies"];
        let annotation = annotates.then(|| Annotation::members(ANNOTATION, names, original(0)));
        let terms = Terms { reason: "similar".into(), annotation, ..Terms::default() };
        let (store, mut counts) = (context.store(budget::DECISIONS), BTreeMap::new());
        kept.take_while(|_| annotates).for_each(|kept| *counts.entry(kept).or_default() += 1);

        let of_copy = |CopyOf { copy, kept, similarity }| {
            let (path, number) = (Datum::Path(kept.file), Datum::Int(kept.record as i64));
            let data =
                || vec![Datum::Bool(true), path, number, Datum::Float(similarity), Datum::Int(0)];
            let change = if annotates { Change::Annotate(data()) } else { Change::Drop };
            Decision { record: copy, change, matched: Some(kept) }
        };
        let of_kept = |(record, count)| Decision {
            record,
            change: Change::Annotate(original(count).into()),
            matched: None,
        };
        // Both are in corpus order, and no record is among both.
        let (mut recorder, mut kept) =
            (Recorder::new(terms, &store), counts.into_iter().map(of_kept).peekable());
        for copy in copies.map(of_copy) {
            while let Some(earlier) = kept.next_if(|it| it.record < copy.record) {
                recorder.push(&earlier)?;
            }
            recorder.push(&copy)?;
        }
        kept.try_for_each(|later| recorder.push(&later))?;
        recorder.finish()
    }
}

impl Step for CopyStep {
    fn prepare(&self, settings: &mut Settings, _: bool) -> Result<(), Error> {
        for selection in [&mut settings.ours, &mut settings.theirs] {
            (selection.named, selection.refuses_unread) = (true, self.refuses_unread);
        }
        // Later steps must take the same records for sound, though they see only the strings.
        let is_identical = self.matching.rule.identical;
        (settings.ours.takes_scalars, settings.theirs.takes_scalars) = (is_identical, is_identical);
        if self.action.map_or(Ok(false), Action::annotates_records)? {
            settings
                .annotate(ANNOTATION, message!["`polyroll similar --json` gives its copies"])?;
        }
        Ok(())
    }

    fn decide<'a>(&self, records: Records<'_, 'a>) -> Result<(Scanned<'a>, Decisions), Error> {
        let (scanned, found) = self.search(records)?;
        self.decisions(scanned.context(), &found).map(|decisions| (scanned, decisions))
    }

    fn drive(&self, driver: &mut Driver) -> Result<(), Error> {
        self.find_on_cluster(driver, false).map(drop)
    }

    fn perform(&self, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
        cluster::perform(self, task)
    }
}

/// Fails if the other side, which has so many shingles, has files but nothing that could match.
fn check_other_words(dataset: &Dataset, shingles: u64) -> Result<(), Error> {
    if shingles == 0
        && dataset.compares_sides()
        && !dataset.of(Side::Theirs).is_empty()
        && !dataset.is_against_documents()
    {
        let cause = message!["there is no word under ", Flag::Against, ", so nothing could match"];
        return Err(Error::data(cause).on_side(Side::Theirs));
    }
    Ok(())
}
