//! Raises `MemoryError` before a large step, since an allocation that fails within it would abort.

use std::hint::black_box;

use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;

/// Checks that about `each` bytes can be had for each of `count` symbols. None is touched or kept.
pub(crate) fn probe(count: usize, each: usize) -> PyResult<()> {
    let bytes = count.saturating_mul(each);
    // The optimiser may drop an allocation that nothing looks at.
    black_box(&mut Vec::<u8>::new()).try_reserve_exact(bytes).map_err(|_| {
        PyMemoryError::new_err(format!("about {} MiB more are needed", bytes.div_ceil(1 << 20)))
    })
}
