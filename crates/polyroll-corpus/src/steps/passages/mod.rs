//! Repeated passages.

pub(crate) mod engine;
