//! The step that finds the records which are near-duplicates of others, and drops or annotates them.
//!
//! [`spellings`] has the scan. [`equal`] groups the records that can match only equal ones. For the
//! others, [`sieving`] and [`search`] set most aside, and [`visit`] compares the rest. Both ways end
//! in [`findings`].

mod cluster;
mod equal;
pub(crate) mod findings;
mod journal;
mod keep;
mod large;
mod member;
mod pace;
pub(crate) mod scalars;
mod search;
mod sieving;
mod spellings;
#[cfg(test)]
mod tests;
mod visit;

use std::collections::BTreeMap;

use polyroll::similar::Rule;
use polyroll::similar::stages::Plan;
use polyroll::words::Splitter;
use polyroll_dataset::decisions::{
    Annotation, Change, Datum, Decision, Decisions, Matched, RecordId, Recorder, Terms,
};
use polyroll_dataset::format::Field;
use polyroll_dataset::runtime::exchange::Outboxes;
use polyroll_dataset::runtime::{Context, Error, Flag, Side, budget, message};
use polyroll_dataset::{Dataset, Pass, Scanned, Scope, Settings};
use serde::{Deserialize, Serialize};

pub(crate) use cluster::CandidateLimits;
pub use keep::Keep;

use super::{Action, Records, Step};
use crate::cluster::{Driver, Task};
use equal::Grouping;
use findings::{Collector, Finding, Findings};
use keep::Order;
use spellings::Speller;

/// The field that annotation sets.
const ANNOTATION: &str = "similar";

/// Enough for all threads to have work, and few enough for their buffers to stay in the cache.
const BUCKETS: usize = 256;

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

/// The result of a search.
pub(crate) struct Found {
    pub(crate) findings: Findings,
    /// Our records that have no shingle.
    pub(crate) empty_records: u64,
    pub(crate) splitter: Splitter,
}

/// A copy, with the record that is kept in its place.
#[derive(Serialize, Deserialize)]
struct CopyOf {
    copy: RecordId,
    kept: Matched,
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
        let (context, buckets) =
            (&dataset.context, Outboxes::new(&dataset.context, BUCKETS, budget::RESULTS));
        let (pass, speller) = (self.pass(dataset), Speller::new(context, self, Some(&buckets)));
        dataset.start_reading();
        let mut manifests = records.scan(Side::Theirs, &pass, &speller)?;
        records.check_other_side(&manifests)?;
        check_other_words(dataset, speller.records())?;
        manifests.extend(records.scan(Side::Ours, &pass, &speller)?);
        let mut spellings = speller.finish();
        spellings.totals.keys.check(keep, dataset)?;

        let theirs = dataset.compares_sides().then(|| dataset.of(Side::Theirs));
        let (against, empty_records) = (theirs.is_some(), spellings.totals.empty);
        let collector = Collector::new(context, std::mem::take(&mut spellings.totals.marks));
        let (plan, order) = (&spellings.plan, Order { keep, keys: &spellings.totals.keys });
        Grouping { context, plan, order, theirs }.run(buckets.finish()?, &collector)?;
        let splitter = plan.splitter();
        collector.with(|sender| search::search(context, spellings, keep, against, sender))?;
        let found = Found { findings: collector.finish(context)?, empty_records, splitter };
        Ok((records.conclude(pass, manifests)?, found))
    }

    pub(crate) fn decisions(&self, context: &Context, found: &Found) -> Result<Decisions, Error> {
        let store = context.store(budget::DECISIONS);
        let mut recorder = Recorder::new(self.terms(), &store);
        found.findings.for_each(|finding| match finding {
            Finding::Copy { copy, kept, overlap, .. } => {
                let similarity = overlap.similarity();
                recorder.push(&self.of_copy(CopyOf {
                    copy: copy.record,
                    kept: Matched::new(kept.record, kept.id),
                    similarity,
                }))
            }
            Finding::Kept { kept, copies, .. } if self.annotates() => {
                recorder.push(&of_kept(kept.record, copies))
            }
            Finding::Kept { .. } => Ok(()),
        })?;
        recorder.finish()
    }

    /// Takes the copies in order, and each kept record as often as a copy names it.
    fn record(
        &self,
        context: &Context,
        copies: impl Iterator<Item = CopyOf>,
        kept: impl Iterator<Item = RecordId>,
    ) -> Result<Decisions, Error> {
        let (store, mut counts) = (context.store(budget::DECISIONS), BTreeMap::new());
        kept.take_while(|_| self.annotates())
            .for_each(|kept| *counts.entry(kept).or_default() += 1);
        // Both are in corpus order, and no record is among both.
        let mut recorder = Recorder::new(self.terms(), &store);
        let mut kept = counts.into_iter().map(|(kept, copies)| of_kept(kept, copies)).peekable();
        for copy in copies.map(|copy| self.of_copy(copy)) {
            while let Some(earlier) = kept.next_if(|it| it.record < copy.record) {
                recorder.push(&earlier)?;
            }
            recorder.push(&copy)?;
        }
        kept.try_for_each(|later| recorder.push(&later))?;
        recorder.finish()
    }

    fn annotates(&self) -> bool {
        self.action == Some(Action::Annotate)
    }

    fn terms(&self) -> Terms {
        let names = ["copy", "path", "record", "similarity", "copies"];
        let annotation =
            self.annotates().then(|| Annotation::members(ANNOTATION, names, kept_data(0)));
        Terms { reason: "similar".into(), annotation, ..Terms::default() }
    }

    fn of_copy(&self, CopyOf { copy, kept, similarity }: CopyOf) -> Decision {
        let (path, number) = (Datum::Path(kept.record.file), Datum::Int(kept.record.record as i64));
        let data =
            || vec![Datum::Bool(true), path, number, Datum::Float(similarity), Datum::Int(0)];
        let change = if self.annotates() { Change::Annotate(data()) } else { Change::Drop };
        Decision { record: copy, change, matched: Some(kept) }
    }
}

/// Returns the annotation of a record that is no copy.
fn kept_data(copies: u64) -> [Datum; 5] {
    let copies = Datum::Int(copies as i64);
    [Datum::Bool(false), Datum::OwnPath, Datum::OwnNumber, Datum::Float(1.0), copies]
}

fn of_kept(record: RecordId, copies: u64) -> Decision {
    Decision { record, change: Change::Annotate(kept_data(copies).into()), matched: None }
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

/// Fails if the other side has files but nothing that could match. So many of its `records` have shingles.
fn check_other_words(dataset: &Dataset, records: u64) -> Result<(), Error> {
    if records == 0
        && dataset.compares_sides()
        && !dataset.of(Side::Theirs).is_empty()
        && !dataset.is_against_documents()
    {
        let cause = message!["there is no word under ", Flag::Against, ", so nothing could match"];
        return Err(Error::data(cause).on_side(Side::Theirs));
    }
    Ok(())
}
