//! Finds and cuts what repeats in files.
//!
//! | To | Use |
//! | --- | --- |
//! | list the spans of files, or report on them | [`repeats`] |
//! | write files again without their spans | [`dedup`] |
//! | do either with documents in memory | [`documents`] |
//!
//! A *document* is a plain file, or the text of one record of JSON Lines or Parquet. A *window* is
//! [`Options::min_len`] consecutive bytes of a document, and counts if they also occur elsewhere.
//! A *span* is a maximal run of bytes that counting windows cover.
//!
//! A first pass decodes each input and feeds its documents to the engine, which keeps within the
//! memory budget and knows nothing of files. A second pass reads just the inputs whose text is
//! needed again. All work runs on the current rayon pool.

mod corpus;
mod dataset;
mod dedup;
pub mod documents;
mod format;
mod io;
mod job;
mod jobs;
mod marks;
mod options;
mod repeats;
mod runtime;
mod source;

// These serve the command and the Python package, which require this exact version. They are no
// part of the public interface, and change without notice.
#[doc(hidden)]
pub mod cluster;
#[doc(hidden)]
pub mod input {
    pub use crate::io::{Encoding, Input, Misreading, Reader, walk};
}
#[doc(hidden)]
pub use jobs::lines;
#[doc(hidden)]
pub use runtime::panics::silence_decoder_panics;

pub use dedup::{Amount, Output, Summary, dedup};
#[doc(inline)]
pub use io::{Compress, Encoding};
pub use jobs::repeats::report;
pub use options::{Action, Cleaning, Fold, Format, Options, parse_size};
pub use polyroll::repeats::Copies;
pub use repeats::{Record, Repeats, Span, repeats};
pub use runtime::{Error, ErrorKind, Monitor, Spelling, Stage};
