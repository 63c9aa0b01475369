//! Raises `MemoryError` before a large step, since an allocation that fails within it would abort.

use polyroll::memory::{self, Operation};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;

use crate::text::Text;

/// Checks that `bytes` more can be had.
pub(crate) fn probe(bytes: u64) -> PyResult<()> {
    memory::probe(bytes).map_err(|shortage| PyMemoryError::new_err(shortage.to_string()))
}

/// Checks that an operation on some texts, taken together, has its memory.
pub(crate) fn probe_for(operation: Operation, texts: &[&Text]) -> PyResult<()> {
    let symbol_size = texts.iter().map(|text| text.symbol_size()).max().unwrap_or(1);
    probe(operation.memory_needed(texts.iter().map(|text| text.len()).sum(), symbol_size))
}
