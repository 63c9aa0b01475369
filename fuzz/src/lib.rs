//! What the fuzz targets share: inputs made from a fuzzer's bytes, and answers by brute force.

pub mod case;
pub mod json;
pub mod oracle;
