//! The inner workings of a catalog. Its commands are in [`crate::catalog`].
//!
//! | Module | Does |
//! | --- | --- |
//! | [`format`](mod@format) | reads and writes each kind of file |
//! | [`directory`] | finds the manifest, and replaces it under a lock |
//! | [`snapshot`], [`reader`] | give the blocks, the records and the postings of one moment |
//! | [`session`] | opens a catalog for a job that cleans against it or adds to it |
//! | [`digests`], [`files`] | tell which of a job's files the catalog has taken before |
//! | [`batch`], [`index`] | write a batch's text, make tables from text, and merge them |
//! | [`history`] | gives the steps of `clean` what they need of the catalog's records |
//! | [`locate`] | finds the parts of a query that the catalog holds |
//! | [`upkeep`] | checks, undoes and rebuilds |

mod batch;
mod cache;
mod digests;
mod directory;
pub(crate) mod files;
mod format;
pub(crate) mod history;
mod index;
pub(crate) mod locate;
mod reader;
pub(crate) mod session;
mod snapshot;
pub(crate) mod upkeep;

/// What decides how fast a catalog is, and never what it answers. Tests make them small.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// Of a new catalog's keys. It is random unless it is given.
    pub(crate) base: Option<u64>,
    /// The bytes of text in a block of a new catalog. A query decompresses one for each place that it
    /// looks at, and smaller ones compress less well.
    pub(crate) block_len: usize,
    /// The bytes of text that a thread indexes at a time.
    pub(crate) chunk_len: usize,
    /// A shingle that a batch has more often is stored with a limit.
    pub(crate) rare_count: u8,
    /// A longer list of postings is read only as far as each record or query needs.
    pub(crate) short_list: usize,
    /// A query may read so many blocks for each of its anchors and their blocks, before it sweeps them.
    pub(crate) patience: u64,
    /// An index with fewer pages is always merged with the next.
    pub(crate) small_index: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            base: None,
            block_len: 16 << 10,
            chunk_len: 512 << 10,
            rare_count: 8,
            short_list: 32,
            patience: 16,
            small_index: 256,
        }
    }
}
