//! The step that finds the records which leak items of a benchmark, and drops or annotates them.
//!
//! The [`benchmarks`] are the other side. They are held in memory, and [`search`] streams our side
//! past them.

pub(crate) mod benchmarks;
mod choices;
mod cluster;
mod journal;
pub(crate) mod search;

use std::collections::BTreeMap;

use polyroll::contamination::Rule;
use polyroll_dataset::decisions::{
    Annotation, Change, Datum, Decision, Decisions, Matched, Recorder, Terms,
};
use polyroll_dataset::format::{Field, Format};
use polyroll_dataset::runtime::{Context, Error, Side, budget, message};
use polyroll_dataset::{Dataset, Examples, Manifest, Pass, Scanned, Scope, Settings, counted};

use super::{Action, Records, Step};
use crate::cluster::{Driver, Task};
use benchmarks::Benchmarks;
use search::{MatchName, Searched, Searcher};

/// The field that annotation sets.
const ANNOTATION: &str = "contamination";

/// An item that takes out more records may be a quotation, and not a leak.
const MANY_RECORDS: u64 = 100;

/// The fields that a benchmark's text is looked for in, in any case, unless one is named.
const USUAL_FIELDS: [&str; 7] =
    ["question", "prompt", "problem", "instruction", "input", "query", "text"];

/// What the items are, and what leaks one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Checking {
    /// What is sought, and what is a leak.
    pub rule: Rule,
    /// Whether each string of a record is an item of its own. It is anyway in a `.json` file that is
    /// one object.
    pub separate: bool,
}

#[derive(Clone)]
pub(crate) struct LeakStep {
    pub(crate) checking: Checking,
    /// `None` if the items are only to be reported on.
    pub(crate) action: Option<Action>,
    /// The benchmarks take none of the corpus's format, records and fields: only what was named for
    /// them.
    pub(crate) format: Option<Format>,
    pub(crate) records: Option<String>,
    pub(crate) has_named_fields: bool,
}

/// The result of a search.
pub(crate) struct Found {
    pub(crate) benchmarks: Benchmarks,
    pub(crate) searched: Searched<MatchName>,
    /// By item, the words that are covered, if they come from a journal and not from the tally.
    recalled_words: BTreeMap<usize, u64>,
}

impl Found {
    fn new(benchmarks: Benchmarks, searched: Searched<MatchName>) -> Self {
        Self { benchmarks, searched, recalled_words: BTreeMap::new() }
    }
}

impl LeakStep {
    /// Says how the files must be read.
    pub(crate) fn select(&self, settings: &mut Settings) {
        let theirs = &mut settings.theirs;
        (settings.ours.named, theirs.named, theirs.required) = (true, true, true);
        (settings.ours.refuses_unread, theirs.refuses_unread) = (true, true);
        (theirs.format, theirs.records) = (self.format, self.records.as_deref().map(Field::new));
        if !self.has_named_fields {
            theirs.fields = USUAL_FIELDS.map(Field::alternative).into();
        }
    }

    pub(crate) fn search<'a>(
        &self,
        records: Records<'_, 'a>,
    ) -> Result<(Scanned<'a>, Found), Error> {
        let dataset = records.dataset;
        dataset.start_reading();
        let (benchmarks, mut manifests) = Benchmarks::read(dataset, self.checking)?;
        let searcher = Searcher::new(&benchmarks.items, self.action.is_some(), MatchName::new);
        manifests.extend(records.scan(Side::Ours, &pass(dataset), &searcher)?);
        warn_of_no_text(dataset, &manifests);
        let searched = searcher.finish();
        let found = Found::new(benchmarks, searched);
        let scanned = records.conclude(pass(dataset), manifests)?;
        self.warn_of_quotations(dataset, &found);
        Ok((scanned, found))
    }

    pub(crate) fn decisions(&self, context: &Context, found: &Found) -> Result<Decisions, Error> {
        let annotates = self.action == Some(Action::Annotate);
        let (names, none) =
            (["leaks", "path", "record"], [Datum::Int(0), Datum::Text("".into()), Datum::Int(-1)]);
        let annotation = annotates.then(|| Annotation::members(ANNOTATION, names, none));
        let store = context.store(budget::DECISIONS);
        let mut recorder =
            Recorder::new(Terms { reason: "leak".into(), annotation, ..Terms::default() }, &store);
        for &(record, leaks) in &found.searched.leaking {
            let Some(source) = leaks.first.map(|it| &found.benchmarks.sources[it]) else {
                continue;
            };
            let (item, matched) = (source.record, Some(Matched::new(source.record, &*source.id)));
            let (count, number) = (Datum::Int(leaks.count as i64), Datum::Int(item.record as i64));
            let data = || vec![count, Datum::Path(item.file), number];
            let change = if annotates { Change::Annotate(data()) } else { Change::Drop };
            recorder.push(&Decision { record, change, matched })?;
        }
        recorder.finish()
    }

    fn warn_of_quotations(&self, dataset: &Dataset, Found { benchmarks, searched, .. }: &Found) {
        if self.action != Some(Action::Drop) {
            return;
        }
        let all = benchmarks.items.findings(&searched.tally).zip(&benchmarks.sources);
        let all = all.filter(|(finding, _)| finding.leaks > MANY_RECORDS);
        let items =
            Examples::from_iter(all.map(|(finding, source)| (source.record, finding.leaks)));
        if let Some(names) = items.list(|(item, leaks)| {
            format!("record {} of {} ({leaks} records)", item.record, dataset.name(item.file))
        }) {
            let count = counted(items.count, "item takes", "items each take");
            dataset.context.meter.warn(format!(
                "{count} out over {MANY_RECORDS} records, and may be a quotation: {names}"
            ));
        }
    }
}

impl Step for LeakStep {
    fn prepare(&self, settings: &mut Settings, _: bool) -> Result<(), Error> {
        self.select(settings);
        if self.action.map_or(Ok(false), Action::annotates_records)? {
            let remedy = message!["`polyroll contamination --json` gives its matches"];
            settings.annotate(ANNOTATION, remedy)?;
        }
        Ok(())
    }

    fn decide<'a>(&self, records: Records<'_, 'a>) -> Result<(Scanned<'a>, Decisions), Error> {
        let (scanned, found) = self.search(records)?;
        self.decisions(scanned.context(), &found).map(|decisions| (scanned, decisions))
    }

    fn drive(&self, driver: &mut Driver) -> Result<(), Error> {
        // In `clean` there may be no benchmarks.
        if driver.dataset.has_other_side() {
            self.find_on_cluster(driver).map(drop)
        } else {
            Ok(())
        }
    }

    fn perform(&self, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
        cluster::perform(self, task)
    }
}

pub(crate) fn pass(dataset: &Dataset) -> Pass {
    Pass::new(dataset.settings(), Scope::Records)
}

fn warn_of_no_text(dataset: &Dataset, manifests: &[Manifest]) {
    if manifests[dataset.of(Side::Ours)].iter().map(|it| it.bytes).max() == Some(0) {
        dataset.context.meter.warn("there is no text in the corpus, so no item is found");
    }
}
