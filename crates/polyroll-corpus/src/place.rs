//! How results name a record.

use std::path::Path;

use polyroll_dataset::Scanned;
use polyroll_dataset::decisions::RecordId;

/// Where a document is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// The file, which is `-` for standard input.
    pub path: &'a Path,
    /// The record within the file, from 0.
    pub record: u64,
}

impl<'a> Record<'a> {
    pub(crate) fn new(scanned: &'a Scanned, id: RecordId) -> Self {
        Self { path: scanned.path(id.file), record: id.record }
    }
}
