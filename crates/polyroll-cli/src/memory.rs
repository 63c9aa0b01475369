//! Stays within the memory that the process may have, since an allocation that fails would abort.

use std::hint::black_box;

use anyhow::{Result, ensure};
use rustix::process::{Resource, getrlimit};

/// Returns how many threads fit in an eighth of the limit on data, and in a quarter of the limit
/// on address space. Each has a stack of 2 MiB, and the allocator reserves 64 MiB for it.
pub(crate) fn most_threads() -> usize {
    let within = |resource, each: u64| getrlimit(resource).current.unwrap_or(u64::MAX) / each;
    let most = within(Resource::Data, 16 << 20).min(within(Resource::As, 256 << 20));
    usize::try_from(most).unwrap_or(usize::MAX).max(1)
}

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
