//! Finds and cuts what repeats in files, and searches their lines.

mod engine;
mod error;
pub mod input;
pub mod lines;

pub use error::{Error, ErrorKind};
