//! The annotation of each record. Copies that go are left out by the dataset itself.

use std::borrow::Cow;
use std::collections::HashMap;

use polyroll_dataset::format::{Column, Edit, Record, Type, Value};
use polyroll_dataset::runtime::Error;
use polyroll_dataset::{Amount, Cleaner, Target};

use super::copies::Copies;
use crate::jobs::repeats::clean::Action;

/// The field that annotation sets.
pub(super) const ANNOTATION: &str = "similar";

/// A file of the corpus, and a record.
pub(super) type Place = (usize, u64);

/// What is to be said of the records of some files.
#[derive(Default)]
pub(super) struct Notes {
    /// The number of the first of those files.
    pub(super) first_file: usize,
    /// Each copy with its kept record and their similarity, in order.
    pub(super) copies: Vec<(Place, Place, f64)>,
    /// For each kept record that has any, the copies that name it.
    pub(super) counts: HashMap<Place, u64>,
}

pub(super) struct Annotator<'a> {
    notes: Notes,
    path: Box<dyn Fn(usize) -> Cow<'a, str> + Sync + 'a>,
    /// `None` if nothing is annotated.
    column: Option<Column>,
}

impl<'a> Annotator<'a> {
    pub(super) fn of(Copies { scanned, found }: &'a Copies, action: Action) -> Self {
        let mut notes = Notes::default();
        for (copy, kept, original) in found.copies().filter(|_| action == Action::Annotate) {
            notes.copies.push((copy.place(), kept.place(), original.similarity()));
            *notes.counts.entry(kept.place()).or_default() += 1;
        }
        Self::new(notes, action, |file| scanned.path(file).to_string_lossy())
    }

    pub(super) fn new(
        notes: Notes,
        action: Action,
        path: impl Fn(usize) -> Cow<'a, str> + Sync + 'a,
    ) -> Self {
        let kind = Type::of([
            ("copy", Type::Bool),
            ("path", Type::Text),
            ("record", Type::Int),
            ("similarity", Type::Float),
            ("copies", Type::Int),
        ]);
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
        if self.column.is_none() {
            return Ok(Amount::default());
        }
        let Notes { first_file, copies, counts } = &self.notes;
        let place = (first_file + file, record.number);
        let copy = copies.binary_search_by_key(&place, |it| it.0).ok().map(|it| copies[it]);
        let (_, kept, similarity) = copy.unwrap_or((place, place, 1.0));
        edit.annotation = Some(Value::Struct(vec![
            Value::Bool(copy.is_some()),
            Value::Text((self.path)(kept.0).into_owned()),
            Value::Int(kept.1 as i64),
            Value::Float(similarity),
            Value::Int(counts.get(&place).map_or(0, |&count| count as i64)),
        ]));
        Ok(copy.map(|_| Amount::of(record)).unwrap_or_default())
    }
}
