//! `polyroll repeats` and `polyroll dedup`, with the arguments, progress and reports behind them.

pub(crate) mod dedup;
mod figures;
mod page;
mod progress;
pub(crate) mod repeats;
mod search;
mod text;
