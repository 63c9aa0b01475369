//! How much a decision concerns.

use std::ops::AddAssign;

use crate::format::Record;

/// A count of records, of their documents and of bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Amount {
    /// The records that those documents belong to, and any that have none.
    pub records: u64,
    /// The documents.
    pub documents: u64,
    /// The bytes.
    pub bytes: u64,
}

impl Amount {
    #[doc(hidden)]
    pub fn new(records: u64, documents: u64, bytes: u64) -> Self {
        Self { records, documents, bytes }
    }

    /// Returns all the documents of a record.
    pub(crate) fn of(record: Record) -> Self {
        let bytes = record.strings().map(|text| text.len() as u64).sum();
        Self { records: 1, documents: record.len() as u64, bytes }
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        self.records += other.records;
        self.documents += other.documents;
        self.bytes += other.bytes;
    }
}
