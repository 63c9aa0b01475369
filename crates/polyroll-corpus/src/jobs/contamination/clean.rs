//! The annotation of each record. Records that go are left out by the dataset itself.

use super::findings::Findings;
use crate::dataset::{Amount, Cleaner, Examples, Target, counted};
use crate::format::{Column, Edit, Record, Type, Value};
use crate::jobs::repeats::clean::Action;
use crate::runtime::Error;

/// The field that annotation sets.
pub(super) const ANNOTATION: &str = "contamination";

/// An item that takes out more records may be a quotation, and not a leak.
const MANY_RECORDS: u64 = 100;

pub(super) fn warn_of_quotations(findings: &Findings) {
    let (dataset, sources) = (&findings.scanned.dataset, &findings.benchmarks.sources);
    let all = findings.all().zip(sources).filter(|(finding, _)| finding.leaks > MANY_RECORDS);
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

pub(super) struct Annotator<'a> {
    findings: &'a Findings,
    /// `None` if nothing is annotated.
    column: Option<Column>,
}

impl<'a> Annotator<'a> {
    pub(super) fn new(findings: &'a Findings, action: Action) -> Self {
        let kind = Type::of([("leaks", Type::Int), ("path", Type::Text), ("record", Type::Int)]);
        Self {
            findings,
            column: (action == Action::Annotate).then(|| Column::new(ANNOTATION, kind)),
        }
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
        let Findings { scanned, benchmarks, searched, .. } = self.findings;
        let index = searched.leaking.binary_search_by_key(&(file, record.number), |it| it.0);
        let leaks = index.map(|index| searched.leaking[index].1).unwrap_or_default();
        let first = leaks.first.map(|item| &benchmarks.sources[item]);
        edit.annotation = self.column.as_ref().map(|_| {
            Value::Struct(vec![
                Value::Int(leaks.count as i64),
                Value::Text(
                    first
                        .map(|it| scanned.path(it.file).to_string_lossy().into())
                        .unwrap_or_default(),
                ),
                Value::Int(first.map_or(-1, |it| it.record as i64)),
            ])
        });
        Ok(first.map(|_| Amount::of(record)).unwrap_or_default())
    }
}
