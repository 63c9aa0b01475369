//! Repeated passages.

pub(crate) mod cut;
pub(crate) mod engine;
pub(crate) mod fold;
pub mod report;
