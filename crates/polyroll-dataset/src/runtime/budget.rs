//! The shares of `--memory`.
//!
//! Reading and writing always have `BUFFERS`, and a dataset keeps its [`LABELS`] and
//! [`DECISIONS`] to the end. Of the other shares, a step uses at one time only such as add up to
//! about what is left. Whatever outgrows its share goes to the disk, or is done in several passes.

/// The bytes that a job may take.
#[derive(Clone, Copy, Debug)]
pub struct Budget(pub(crate) u64);

/// A part of a [`Budget`].
#[derive(Clone, Copy, Debug)]
pub struct Share {
    numerator: u128,
    denominator: u128,
}

/// The parts of files that are being read or written, on all threads.
pub(crate) const BUFFERS: Share = Share::of(1, 4);
/// Large decoders and encoders. What they take is deducted from the budget.
pub(crate) const CODECS: Share = Share::of(1, 3);
/// What is left of the budget however much a codec takes.
pub(crate) const LEAST: Share = Share::of(1, 8);
/// The record, the field and the id of each document.
pub const LABELS: Share = Share::of(1, 32);
/// What one step has decided.
pub const DECISIONS: Share = Share::of(1, 32);
/// The decoded records, in a job that keeps them for its later steps.
pub(crate) const KEPT_RECORDS: Share = Share::of(1, 8);
/// What has been downloaded from buckets, and is kept so that it need not be again.
pub(crate) const DOWNLOADS: Share = Share::of(1, 32);
/// What is on its way from buckets, and as much again for what is on its way to them. A job
/// that uses buckets deducts these and its downloads from the budget.
pub(crate) const TRANSFERS: Share = Share::of(1, 16);

/// Text that is searched in memory, with its index.
pub const HELD_TEXT: Share = Share::of(1, 2);
/// Text on its way from a file into an index, on all threads.
pub const INTAKE: Share = Share::of(1, 8);
/// The tables that are searched beside other data, on all threads.
pub const TABLES: Share = Share::of(1, 4);
/// The table of a task that holds nothing else.
pub const SOLE_TABLE: Share = Share::of(3, 4);
/// The records that all threads are working on.
pub const RECORDS_AT_HAND: Share = Share::of(1, 4);
/// The buckets that all threads have read back from the disk.
pub const BUCKETS_AT_HAND: Share = Share::of(1, 3);
/// What one stage stores for a later one.
pub const RESULTS: Share = Share::of(1, 8);
/// The same for a stage whose results are kept beside those of an earlier one.
pub const FURTHER_RESULTS: Share = Share::of(1, 16);
/// The buffers that sort records into buckets on the disk, on all threads.
pub const OUTBOXES: Share = Share::of(1, 8);
/// What all threads have lately read of a file that they search by position.
pub const CACHES: Share = Share::of(1, 16);
/// The buffers of one channel of a cluster's task.
pub const CHANNEL: Share = Share::of(1, 16);

impl Share {
    const fn of(numerator: u128, denominator: u128) -> Self {
        Self { numerator, denominator }
    }
}

impl Budget {
    /// Returns the bytes of a share.
    pub fn of(self, share: Share) -> usize {
        let bytes = u128::from(self.0) * share.numerator / share.denominator;
        usize::try_from(bytes).unwrap_or(usize::MAX)
    }
}
