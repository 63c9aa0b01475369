//! Cleans datasets of leaks, copies, boilerplate and repeated passages.
//!
//! | To | Use |
//! | --- | --- |
//! | do the whole cleaning, with a record of all that goes | [`clean`] |
//! | clean each batch against all before it, or trace a quotation | [`catalog`] |
//! | list the spans of files, or report on them | [`repeats()`] |
//! | write files again without their spans | [`dedup()`] |
//! | do either with documents in memory | [`documents`] |
//! | find or leave out records that are near-duplicates | [`similar`] |
//! | find or leave out records that leak a benchmark | [`contamination`] |
//!
//! A *record* is a line, a row or an element of a file in one of the [`Format`]s, or a whole plain
//! file. A *document* is one of the strings that [`Options::fields`] select in a record. A *window*
//! is [`Options::min_len`] consecutive bytes of a document, and counts if they also occur
//! elsewhere. A *span* is a maximal run of bytes that counting windows cover.
//!
//! With the feature `s3`, a path may be `s3://bucket/prefix`. The endpoint and the keys then come from
//! where the AWS command line finds them.
//!
//! Each step of a job decodes the inputs once and decides on their records, within the memory
//! budget. A last pass reads just the inputs that are written or quoted. All work runs on the current rayon pool.

// Each of these imports only from those above it.
mod flags;
mod place;

mod cluster;

mod steps;

mod catalogs;

mod options;

mod commands;

#[doc(hidden)]
pub mod lines;

pub use commands::dedup::dedup;
pub use commands::repeats::{Labels, Repeats, Span, repeats, report};
pub use commands::{catalog, clean, contamination, documents, excerpt, similar};
pub use options::{Options, parse_size};
pub use place::Record;
pub use polyroll::repeats::Copies;
pub use polyroll_dataset::decisions::TextUnit;
pub use polyroll_dataset::format::Format;
/// ```
/// use polyroll_corpus::Compress;
///
/// assert_eq!("gzip".parse::<Compress>()?, "gzip:6".parse()?);
/// assert!("zstd:23".parse::<Compress>().is_err());
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
pub use polyroll_dataset::io::Compress;
/// ```
/// use polyroll_corpus::Encoding;
///
/// assert_eq!("utf-8".parse::<Encoding>()?, Encoding::default());
/// assert!("klingon".parse::<Encoding>().is_err());
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
pub use polyroll_dataset::io::Encoding;
pub use polyroll_dataset::io::fold::Fold;
pub use polyroll_dataset::runtime::{Error, ErrorKind, Monitor, Spelling, Stage};
pub use polyroll_dataset::{Amount, Output, Summary};
pub use steps::Action;
pub use steps::passages::Cleaning;
pub use steps::settle::log;

// These serve the command and the Python package, which require this exact version. They are no
// part of the public interface, and change without notice.
#[cfg(feature = "parquet")]
#[doc(hidden)]
pub use commands::tables;
#[doc(hidden)]
pub use polyroll_dataset::runtime::panics::silence_decoder_panics;

/// The commands on several machines that reach the same files, for `polyroll.ray`. Every machine must
/// run the same version.
#[doc(hidden)]
pub mod distributed {
    pub use crate::cluster::{Block, Cluster, Input, Lent, MAX_PARTS, Order, Round, Run, Sent};
    pub use crate::commands::jobs::{Conclusion, Job, drive, perform};
}

/// Files and standard input as text: walked, decompressed and decoded.
///
/// ```no_run
/// use polyroll_corpus::input::{Encoding, walk};
///
/// for input in walk(&["logs".into()], &["*.gz".into()])? {
///     let text = input?.read_to_end(Encoding::default())?;
///     println!("{} bytes", text.len());
/// }
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
#[doc(hidden)]
pub mod input {
    pub use polyroll_dataset::io::storage::{is_in_bucket, refuse_url, sync};
    pub use polyroll_dataset::io::{Encoding, Input, Misreading, Reader, reached, walk};
}
