//! Finds and cuts what repeats in datasets.
//!
//! | To | Use |
//! | --- | --- |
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
//! A first pass decodes each input and feeds its documents to the engine, which keeps within the
//! memory budget and knows nothing of files. A second pass reads just the inputs whose text is
//! needed again. All work runs on the current rayon pool.

mod flags;
mod jobs;
#[doc(hidden)]
pub mod lines;
mod steps;

pub use jobs::options::{Options, parse_size};
pub use jobs::repeats::clean::{Action, Cleaning};
pub use jobs::repeats::dedup::dedup;
pub use jobs::repeats::spans::{Labels, Record, Repeats, Span, repeats};
pub use jobs::repeats::{Fold, documents, report};
pub use jobs::{contamination, excerpt, similar};
pub use polyroll::repeats::Copies;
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
pub use polyroll_dataset::runtime::{Error, ErrorKind, Monitor, Spelling, Stage};
pub use polyroll_dataset::{Amount, Output, Summary};

// These serve the command and the Python package, which require this exact version. They are no
// part of the public interface, and change without notice.
#[cfg(feature = "parquet")]
#[doc(hidden)]
pub use jobs::tables;
#[doc(hidden)]
pub use {jobs::cluster, polyroll_dataset::runtime::panics::silence_decoder_panics};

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
    pub use polyroll_dataset::io::{Encoding, Input, Misreading, Reader, reached, walk};
}
