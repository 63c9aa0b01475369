//! The annotation of each record. Records that go are left out by the dataset itself.

use std::borrow::Cow;

use polyroll::contamination::{Leaks, Tally};
use polyroll_dataset::format::{Column, Edit, Record, Type, Value};
use polyroll_dataset::runtime::Error;
use polyroll_dataset::{Amount, Cleaner, Dataset, Examples, Target, counted};

use super::benchmarks::Benchmarks;
use super::findings::{Findings, Name};
use crate::jobs::repeats::clean::Action;

/// The field that annotation sets.
pub(super) const ANNOTATION: &str = "contamination";

/// An item that takes out more records may be a quotation, and not a leak.
const MANY_RECORDS: u64 = 100;

pub(super) fn warn_of_quotations(dataset: &Dataset, benchmarks: &Benchmarks, tally: &Tally<Name>) {
    let all = benchmarks.items.findings(tally).zip(&benchmarks.sources);
    let all = all.filter(|(finding, _)| finding.leaks > MANY_RECORDS);
    let items = Examples::from_iter(all.map(|(finding, source)| (source, finding.leaks)));
    if let Some(names) = items.list(|(source, leaks)| {
        format!("record {} of {} ({leaks} records)", source.record, dataset.name(source.file))
    }) {
        let count = counted(items.count, "item takes", "items each take");
        dataset.context.meter.warn(format!(
            "{count} out over {MANY_RECORDS} records, and may be a quotation: {names}"
        ));
    }
}

/// A record that leaks: its place, how many items it leaks, and the place of the first.
pub(super) type Note = ((usize, u64), u64, (usize, u64));

pub(super) fn notes<'a>(
    benchmarks: &'a Benchmarks,
    leaking: &'a [((usize, u64), Leaks)],
) -> impl Iterator<Item = Note> + 'a {
    leaking.iter().filter_map(|&(place, leaks)| {
        let first = &benchmarks.sources[leaks.first?];
        Some((place, leaks.count, (first.file, first.record)))
    })
}

pub(super) struct Annotator<'a> {
    /// In order.
    notes: Vec<Note>,
    path: Box<dyn Fn(usize) -> Cow<'a, str> + Sync + 'a>,
    /// `None` if nothing is annotated.
    column: Option<Column>,
}

impl<'a> Annotator<'a> {
    pub(super) fn of(findings: &'a Findings, action: Action) -> Self {
        let Findings { scanned, benchmarks, searched, .. } = findings;
        let notes = notes(benchmarks, &searched.leaking).filter(|_| action == Action::Annotate);
        Self::new(notes.collect(), action, |file| scanned.path(file).to_string_lossy())
    }

    /// `path` gives that of a benchmark's file.
    pub(super) fn new(
        notes: Vec<Note>,
        action: Action,
        path: impl Fn(usize) -> Cow<'a, str> + Sync + 'a,
    ) -> Self {
        let kind = Type::of([("leaks", Type::Int), ("path", Type::Text), ("record", Type::Int)]);
        let column = (action == Action::Annotate).then(|| Column::new(ANNOTATION, kind));
        Self { notes, path: Box::new(path), column }
    }
}

impl Cleaner for Annotator<'_> {
    fn annotation(&self) -> Option<&Column> {
        self.column.as_ref()
    }

    fn edit(
        &self,
        file: usize,
        record: Record,
        _: &[Target],
        edit: &mut Edit,
    ) -> Result<Amount, Error> {
        let index = self.notes.binary_search_by_key(&(file, record.number), |note| note.0);
        let note = index.ok().map(|index| self.notes[index]);
        edit.annotation = self.column.as_ref().map(|_| {
            Value::Struct(vec![
                Value::Int(note.map_or(0, |it| it.1 as i64)),
                Value::Text(note.map(|(.., item)| (self.path)(item.0).into()).unwrap_or_default()),
                Value::Int(note.map_or(-1, |(.., item)| item.1 as i64)),
            ])
        });
        Ok(note.map(|_| Amount::of(record)).unwrap_or_default())
    }
}
