//! What the first pass learns of a file.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::labels::Labels;
use crate::format::{Format, Layout, Remark, RowLabels, Structure, by_name};
use crate::runtime::{Fault, Message};

/// On a cluster, tasks hand it on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Manifest {
    pub(super) layout: Layout,
    /// Broken ones too.
    pub records: u64,
    pub(super) broken: u64,
    /// Of a table, the rows.
    pub(super) lines: u64,
    pub documents: u64,
    /// Of the documents' text.
    pub bytes: u64,
    /// The first document of each unit that starts in this file.
    pub(super) parts: Vec<u64>,
    pub labels: Labels,
    /// Why a plain file must not be cut.
    pub(super) structure: Option<Structure>,
    /// Whether a field reached below the top level, and a bit for each that gave a string.
    pub(super) is_nested: bool,
    pub(super) fields_with_text: u64,
    pub(super) has_ids: bool,
    pub(super) row_labels: Option<RowLabels>,
    pub side_facts: SideFacts,
    pub(super) remarks: Remarks,
}

/// What holds for a file because of the others on its side.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct SideFacts {
    /// Whether its side selects more than one top-level string, so that each string is named.
    pub(crate) names_fields: bool,
    /// Whether it is one of several tables over which one range of row labels runs. They must keep
    /// the same columns, so if one may have to store its labels, all do.
    pub(super) shares_row_labels: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Remarks {
    pub(super) counted: BTreeSet<Remark>,
    /// Why it has not been searched.
    pub(super) unsearched: Option<String>,
    pub(super) misreading: Option<Message>,
    /// Why it is not read as the records that it seems to hold.
    pub(super) lack: Option<Message>,
    /// If so, whether it surely holds records: it is a table, a series of JSON objects, or a sample's.
    pub(super) holds_records: bool,
    pub(super) first_broken: Option<Fault>,
    pub(super) is_pointer: bool,
    /// What a file with a NUL seems to be, unless that is text.
    pub(super) binary_kind: Option<String>,
    /// Whether a record has a selected value that is no string.
    pub(super) has_scalars: bool,
    /// Whether an earlier step has dropped it.
    pub(super) is_dropped: bool,
    /// Whether it was scanned as text before it turned out to be binary.
    pub(super) is_late_binary: bool,
}

impl Manifest {
    pub(super) fn new(layout: Layout) -> Self {
        Self {
            layout,
            records: 0,
            broken: 0,
            lines: 0,
            documents: 0,
            bytes: 0,
            parts: Vec::new(),
            labels: Labels::default(),
            structure: None,
            is_nested: false,
            fields_with_text: 0,
            has_ids: false,
            row_labels: None,
            side_facts: SideFacts::default(),
            remarks: Remarks::default(),
        }
    }

    /// Returns the number of its records that are not broken.
    pub fn sound_records(&self) -> u64 {
        self.records - self.broken
    }

    pub fn is_searched(&self) -> bool {
        self.remarks.unsearched.is_none()
    }

    /// Returns whether no cut could break the file.
    pub fn is_cuttable(&self) -> bool {
        self.structure.is_none()
    }

    /// Returns whether the file is one document, or is copied as if it were.
    pub fn is_plain(&self) -> bool {
        self.layout.format == Format::Plain
    }

    /// Returns whether it is a JSON file that is one object, be that on one line.
    pub fn is_one_object(&self, path: &Path) -> bool {
        let is_json = match self.layout.format {
            Format::Json => !self.layout.is_array,
            format => format == Format::JsonLines && by_name(path) == Format::Json,
        };
        is_json && self.records == 1
    }

    /// Returns a copy that is small enough for a cluster's driver to hold.
    pub(crate) fn without_labels(&self) -> Self {
        let (parts, labels) = Default::default();
        Self {
            parts,
            labels,
            row_labels: self.row_labels.clone(),
            remarks: self.remarks.clone(),
            ..*self
        }
    }

    /// Joins the manifests of a file's slices.
    pub(super) fn join(slices: impl IntoIterator<Item = Self>) -> Option<Self> {
        let mut whole = slices.into_iter().reduce(|mut whole, mut next| {
            next.remarks.first_broken.iter_mut().for_each(|fault| fault.line += whole.lines);
            whole.lines += next.lines;
            whole.append(next);
            whole
        })?;
        whole.forget_stale_row_labels();
        Some(whole)
    }

    /// Labels that do not fit the rows are stale, and pandas ignores them.
    pub(super) fn forget_stale_row_labels(&mut self) {
        self.row_labels.take_if(|labels| labels.count() != self.records);
    }

    /// Adds what was learnt of the next records.
    pub(super) fn append(&mut self, more: Self) {
        self.labels.append(more.labels, self.documents);
        self.records += more.records;
        self.broken += more.broken;
        self.documents += more.documents;
        self.bytes += more.bytes;
        self.is_nested |= more.is_nested;
        self.fields_with_text |= more.fields_with_text;
        self.has_ids |= more.has_ids;
        self.remarks.has_scalars |= more.remarks.has_scalars;
        self.remarks.counted.extend(more.remarks.counted);
        self.remarks.first_broken = self.remarks.first_broken.take().or(more.remarks.first_broken);
    }
}
