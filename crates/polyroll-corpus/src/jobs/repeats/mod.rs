//! Repeated passages: `repeats` finds them, and `dedup` takes them out.
//!
//! [`search`] feeds a dataset's documents to the [`engine`], which knows nothing of files, and
//! turns the engine's spans back into places in records. [`clean`] makes edits of those.

pub(crate) mod clean;
pub(crate) mod cluster;
mod cut;
pub(crate) mod dedup;
pub mod documents;
mod fold;
pub mod report;
mod search;
pub(crate) mod spans;

pub use fold::Fold;
