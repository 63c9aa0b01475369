//! What polyroll does with files. A job scans a dataset, decides, and hands over its edits.
//! It names no format.

pub mod cluster;
pub mod contamination;
pub mod excerpt;
pub(crate) mod options;
pub(crate) mod repeats;
pub mod similar;
#[cfg(feature = "parquet")]
pub mod tables;
