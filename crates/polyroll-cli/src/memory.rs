//! Asks for memory before a large step, since an allocation that fails within it would abort.

use std::hint::black_box;

use anyhow::{Result, ensure};

/// Checks that `bytes` more can be allocated now. None is touched or kept, so it costs no time.
pub(crate) fn probe(bytes: u64) -> Result<()> {
    // The optimiser may drop an allocation that nothing looks at.
    let fits = |len| black_box(&mut Vec::<u8>::new()).try_reserve_exact(len).is_ok();
    ensure!(
        usize::try_from(bytes).is_ok_and(fits),
        "not enough memory: about {} MiB more are needed",
        bytes.div_ceil(1 << 20)
    );
    Ok(())
}
