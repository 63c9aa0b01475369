//! The textbook module.
