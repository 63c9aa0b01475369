//! Lets all threads sort items into the same buckets, in memory while a share lasts.

use std::collections::VecDeque;
use std::sync::Mutex;

use polyroll_dataset::runtime::budget::{self, Share};
use polyroll_dataset::runtime::exchange::{Buckets, Outbox, join};
use polyroll_dataset::runtime::{Context, Error, Scratch, Store, lock};

/// Enough for all threads to have work, and few enough for their buffers to stay in the cache.
pub(super) const BUCKETS: usize = 256;

/// An outbox for each thread.
pub(super) struct Outboxes {
    scratch: Scratch,
    block_len: usize,
    /// They take turns, so that each uses its part of the share even if one thread does all work.
    idle: Mutex<VecDeque<Outbox>>,
}

/// Returns the length of the blocks of a thread's outbox.
pub(super) fn block_len(context: &Context) -> usize {
    (context.budget.of(budget::OUTBOXES) / context.lanes.count() / BUCKETS).clamp(1 << 12, 1 << 16)
}

impl Outboxes {
    pub(super) fn new(context: &Context, share: Share) -> Self {
        let (threads, block_len) = (context.lanes.count(), block_len(context));
        let store = || Store::new(&context.scratch, context.budget.of(share) / threads);
        let idle = (0..threads).map(|_| Outbox::new(store(), BUCKETS, block_len)).collect();
        Self { scratch: context.scratch.clone(), block_len, idle: Mutex::new(idle) }
    }

    pub(super) fn take(&self) -> Outbox {
        let further = || Outbox::new(Store::new(&self.scratch, 0), BUCKETS, self.block_len);
        lock(&self.idle).pop_front().unwrap_or_else(further)
    }

    pub(super) fn give_back(&self, outbox: Outbox) {
        lock(&self.idle).push_back(outbox);
    }

    /// Returns the items of all outboxes that were given back, in no particular order.
    pub(super) fn finish(self) -> Result<Buckets, Error> {
        let mut all = std::mem::take(&mut *lock(&self.idle)).into_iter();
        all.try_fold(Buckets::new(), |all, mut outbox| Ok(join(all, outbox.finish()?)))
    }
}
