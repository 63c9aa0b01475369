//! The files of a catalog, as `docs/catalog-format.md` describes them.
//!
//! The [`manifest`] names all other files, which are made of checksummed [`pages`]. A batch's file has
//! [`block`]s of text and a [`description`]. A [`table`] leads from keys to blocks or to records.

pub(super) mod block;
pub(super) mod description;
pub(super) mod manifest;
mod numbers;
pub(super) mod pages;
pub(super) mod table;

use std::path::Path;

use polyroll_dataset::runtime::Error;

/// Returns the error for a file that is not what was written.
pub(super) fn damaged(path: &Path, cause: &str) -> Error {
    let is_table = table::Kind::ALL.iter().any(|it| path.extension() == Some(it.name().as_ref()));
    let error = Error::data(format!("this file of the catalog is damaged: {cause}"));
    let advice = match is_table {
        true => "`polyroll catalog rebuild` makes it again from the text",
        false => "restore it from a copy",
    };
    error.advise(advice).in_file(path)
}
