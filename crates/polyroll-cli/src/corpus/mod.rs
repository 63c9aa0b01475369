//! The commands for datasets, with the arguments, progress and reports behind them.

pub(crate) mod catalog;
pub(crate) mod clean;
pub(crate) mod contamination;
mod dataset;
pub(crate) mod dedup;
mod excerpts;
mod figures;
mod json;
pub(crate) mod locate;
mod outcome;
mod page;
mod progress;
pub(crate) mod repeats;
mod search;
mod signals;
pub(crate) mod similar;
mod summary;
