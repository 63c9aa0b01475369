//! What polyroll does with a dataset: steps put in a [`row`], and the reports on what they find.

pub mod catalog;
mod choices;
pub mod clean;
#[cfg(test)]
mod cluster_tests;
pub mod contamination;
pub(crate) mod dedup;
#[cfg(test)]
mod destination_tests;
pub mod documents;
pub mod excerpt;
pub(crate) mod jobs;
mod output;
pub(crate) mod repeats;
mod row;
#[cfg(test)]
mod row_tests;
pub mod similar;
#[cfg(feature = "parquet")]
pub mod tables;

use crate::place::Record;

fn as_bytes<D: AsRef<[u8]>>(documents: &[D]) -> Vec<&[u8]> {
    documents.iter().map(D::as_ref).collect()
}
