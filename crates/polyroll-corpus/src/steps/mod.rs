//! The steps that commands are made of.

pub(crate) mod passages;
