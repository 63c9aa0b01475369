//! The strings module.
