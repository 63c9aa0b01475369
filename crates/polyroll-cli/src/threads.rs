//! How many threads the limits of the process allow.

use rustix::process::{Resource, getrlimit};

/// Returns how many threads fit in an eighth of the limit on data, and in a quarter of the limit
/// on address space. Each has a stack of 2 MiB, and the allocator reserves 64 MiB for it.
pub(crate) fn most() -> usize {
    let within = |resource, each: u64| getrlimit(resource).current.unwrap_or(u64::MAX) / each;
    let most = within(Resource::Data, 16 << 20).min(within(Resource::As, 256 << 20));
    usize::try_from(most).unwrap_or(usize::MAX).max(1)
}
