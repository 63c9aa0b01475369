//! `polyroll repeats` and `polyroll dedup`, with the arguments, progress and reports behind them.

mod dataset;
pub(crate) mod dedup;
mod figures;
mod json;
mod page;
mod progress;
pub(crate) mod repeats;
mod search;
mod text;
