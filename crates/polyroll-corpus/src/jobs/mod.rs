//! The jobs.

pub mod lines;
pub(crate) mod repeats;
