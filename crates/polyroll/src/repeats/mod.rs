//! The repeats module.
