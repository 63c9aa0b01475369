//! Lets only one thread at a time work on a record that takes much of the budget.

use std::sync::{Mutex, MutexGuard};

use polyroll_dataset::runtime::{Context, budget, lock};

/// Working on a record takes about so many times the bytes of its spelling.
const GROWTH: u64 = 8;

/// Below this, a thread's buffers are of no account.
const SMALL: u64 = 2 << 20;

pub(super) struct LargeRecordLock {
    /// The longest spelling that all threads can have at once.
    most: u64,
    mutex: Mutex<()>,
}

impl LargeRecordLock {
    pub(super) fn new(context: &Context) -> Self {
        let most = context.budget.of(budget::RECORDS_AT_HAND) as u64
            / GROWTH
            / context.lanes.count() as u64;
        Self { most: most.max(SMALL), mutex: Mutex::default() }
    }

    /// Takes the lock if a spelling of this length is too long. The buffers for it should be freed
    /// before the lock is.
    pub(super) fn wait(&self, len: usize) -> Option<MutexGuard<'_, ()>> {
        (len as u64 > self.most).then(|| lock(&self.mutex))
    }
}
