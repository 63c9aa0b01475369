//! What polyroll does with a dataset: steps put in a [`row`], and the reports on what they find.

#[cfg(test)]
mod cluster_tests;
pub mod contamination;
pub(crate) mod dedup;
#[cfg(test)]
mod destination_tests;
pub mod documents;
pub mod excerpt;
pub(crate) mod jobs;
pub(crate) mod repeats;
mod row;
#[cfg(test)]
mod row_tests;
pub mod similar;
#[cfg(feature = "parquet")]
pub mod tables;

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
    fn new(scanned: &'a Scanned, id: RecordId) -> Self {
        Self { path: scanned.path(id.file), record: id.record }
    }
}

fn as_bytes<D: AsRef<[u8]>>(documents: &[D]) -> Vec<&[u8]> {
    documents.iter().map(D::as_ref).collect()
}
