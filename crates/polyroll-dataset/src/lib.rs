//! The files of a dataset as records, for `polyroll-corpus`.
//!
//! This crate is internal: `polyroll-corpus` requires this exact version, and offers the few types
//! that users need. All else changes without notice.
//!
//! It lists, reads and rewrites datasets, and knows nothing of what is sought in them. Each layer
//! imports only from those above it here:
//!
//! | Layer | Has |
//! | --- | --- |
//! | [`runtime`] | Errors, progress, threads, the memory budget and scratch files |
//! | [`io`] | Storage; walking, decompressing and decoding; outputs that appear whole |
//! | [`format`](mod@format) | Field paths, detection, and each format's reader and writer |
//! | [`decisions`] | What becomes of records, as a value |
//! | [`Dataset`] | Listing, side files and numbering; scanning, revisiting and rewriting |

#![allow(missing_docs, reason = "what users see is documented, and the rest is internal")]
#![allow(clippy::len_without_is_empty, reason = "no caller asks")]

pub mod runtime;

pub mod io;

pub mod format;

pub mod decisions;

mod dataset;

pub use dataset::*;
