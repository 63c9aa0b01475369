//! The annotation of each record. Copies that go are left out by the dataset itself.

use super::copies::Copies;
use crate::dataset::{Amount, Cleaner, Target};
use crate::format::{Column, Edit, Record, Type, Value};
use crate::jobs::repeats::clean::Action;
use crate::runtime::Error;

/// The field that annotation sets.
pub(super) const ANNOTATION: &str = "similar";

pub(super) struct Annotator<'a> {
    copies: &'a Copies,
    /// `None` if nothing is annotated.
    column: Option<Column>,
    /// By survivor, the copies that name it.
    counts: Vec<u64>,
}

impl<'a> Annotator<'a> {
    pub(super) fn new(copies: &'a Copies, action: Action) -> Self {
        let kind = Type::of([
            ("copy", Type::Bool),
            ("path", Type::Text),
            ("record", Type::Int),
            ("similarity", Type::Float),
            ("copies", Type::Int),
        ]);
        let column = (action == Action::Annotate).then(|| Column::new(ANNOTATION, kind));
        let mut counts = vec![0; copies.found.originals.len()];
        copies.found.originals.iter().flatten().for_each(|original| counts[original.number] += 1);
        Self { copies, column, counts }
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
        if self.column.is_none() {
            return Ok(Amount::default());
        }
        let (Copies { scanned, found }, place) = (self.copies, (file, record.number));
        let survivors = &found.sifted.survivors;
        let number = survivors.binary_search_by_key(&place, |it| it.place()).ok();
        let original = number.and_then(|number| found.originals[number]);
        let kept = original.map_or(place, |it| survivors[it.number].place());
        edit.annotation = Some(Value::Struct(vec![
            Value::Bool(original.is_some()),
            Value::Text(scanned.path(kept.0).to_string_lossy().into_owned()),
            Value::Int(kept.1 as i64),
            Value::Float(original.map_or(1.0, |it| it.similarity())),
            Value::Int(number.map_or(0, |number| self.counts[number] as i64)),
        ]));
        Ok(original.map(|_| Amount::of(record)).unwrap_or_default())
    }
}
