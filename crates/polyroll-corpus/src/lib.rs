//! Finds and cuts what repeats in files, and searches their lines.

mod engine;
pub mod lines;
