//! The settings of one reading.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Manifest, Settings};
use crate::format::{Field, Selection};
use crate::runtime::Side;

/// What a step decides on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scope {
    /// Whole records. No labels are kept for their documents.
    Records,
    /// Offsets within single strings.
    Strings,
    /// The same, but a plain file that a cut could break is read as empty.
    CuttableStrings,
    /// Whole records, or offsets within the string of a record that [is single](crate::format::Record::is_single).
    /// The other records are skipped, and so is a plain file that a cut could break. Any other plain
    /// file comes as a record in memory.
    SingleStrings,
}

/// How a dataset is read once. A later reading of the same records must use the same pass.
#[derive(Clone)]
pub struct Pass {
    ours: Selection,
    theirs: Selection,
    pub(super) scope: Scope,
    /// The plain files in which an earlier reading has found something that a cut could break.
    uncuttable: BTreeSet<usize>,
    /// Whether it also gives the records that its scope skips.
    pub(super) shows_all: bool,
    /// In order, the files whose records it gives, if not all.
    files: Option<Arc<[usize]>>,
}

impl Pass {
    pub fn new(settings: &Settings, scope: Scope) -> Self {
        let Settings { ours, theirs, .. } = settings.clone();
        Self { ours, theirs, scope, uncuttable: BTreeSet::new(), shows_all: false, files: None }
    }

    /// Has each record of ours give the value of a further field.
    pub fn with_value(self, value: Option<Field>) -> Self {
        Self { ours: Selection { value, ..self.ours }, ..self }
    }

    /// Has it also give the records that its scope skips.
    pub fn showing_all(self) -> Self {
        Self { shows_all: true, ..self }
    }

    /// Has it skip the records of all but these `files`, which are in order. It serves only once the
    /// dataset [keeps its records](super::Dataset::keeping_records).
    pub fn within(self, files: Arc<[usize]>) -> Self {
        Self { files: Some(files), ..self }
    }

    /// Returns whether it gives the records of any of these files.
    pub(super) fn takes_any(&self, files: RangeInclusive<usize>) -> bool {
        self.files.as_ref().is_none_or(|taken| {
            let next = taken.get(taken.partition_point(|file| file < files.start()));
            next.is_some_and(|file| files.contains(file))
        })
    }

    pub(super) fn takes_single_strings(&self) -> bool {
        self.scope == Scope::SingleStrings && !self.shows_all
    }

    /// Spares a reading that needs only text the work of finding ids.
    pub fn without_ids(self) -> Self {
        Self { ours: Selection { id: None, ..self.ours }, ..self }
    }

    /// Has it know from the start which files an earlier reading, with these manifests, found
    /// uncuttable.
    pub fn knowing(self, manifests: &[Manifest]) -> Self {
        let uncuttable = (0..manifests.len()).filter(|&it| manifests[it].structure.is_some());
        Self { uncuttable: uncuttable.collect(), ..self }
    }

    /// Returns the pass with which to read again, if this one took in a file that it should not have.
    /// A NUL can come after any amount of text, and looking ahead for one would double all reading.
    pub fn to_repeat(&self, manifests: &[Manifest]) -> Option<Self> {
        let is_spoilt = manifests.iter().any(|it| it.remarks.is_late_binary);
        is_spoilt.then(|| self.clone().knowing(manifests))
    }

    pub fn scope(&self) -> Scope {
        self.scope
    }

    pub(super) fn selection(&self, side: Side) -> &Selection {
        if side == Side::Ours { &self.ours } else { &self.theirs }
    }

    pub(super) fn knows_uncuttable(&self, file: usize) -> bool {
        self.uncuttable.contains(&file)
    }
}
