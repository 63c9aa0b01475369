//! Sorts records into buckets, in blocks long enough to be read back without seeking for each.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use super::budget::{self, Share};
use super::{Blob, Context, Error, Meter, Scratch, Store, lock};

/// The blocks of each bucket, in the order of their writing. No record straddles two blocks.
pub type Buckets = Vec<Vec<Blob>>;

/// Longer blocks gain nothing on a disk, and lose the cache.
const MAX_BLOCK_LEN: usize = 1 << 20;

/// The default has no buckets.
#[derive(Default)]
pub struct Outbox {
    store: Store,
    block_len: usize,
    buffers: Vec<Vec<u8>>,
    blocks: Buckets,
}

impl Outbox {
    pub fn new(store: Store, buckets: usize, block_len: usize) -> Self {
        let blocks = (0..buckets).map(|_| Vec::new()).collect();
        Self { store, block_len, buffers: vec![Vec::new(); buckets], blocks }
    }

    pub fn buckets(&self) -> usize {
        self.buffers.len()
    }

    /// Returns the buffer to which the caller appends one record of `len` bytes.
    #[inline(always)]
    pub fn record(&mut self, bucket: usize, len: usize) -> Result<&mut Vec<u8>, Error> {
        if self.buffers[bucket].capacity() - self.buffers[bucket].len() < len {
            self.flush(bucket)?;
            self.buffers[bucket].reserve_exact(self.block_len.max(len));
        }
        Ok(&mut self.buffers[bucket])
    }

    /// Adds one record to a bucket. A long one is a block of its own, so that no buffer grows.
    pub fn push(&mut self, bucket: usize, record: &[u8]) -> Result<(), Error> {
        if record.len() > self.block_len {
            return self.block(bucket, self.store.put(record)?);
        }
        self.record(bucket, record.len()).map(|buffer| buffer.extend_from_slice(record))
    }

    /// Adds a whole block to a bucket, after the records that it has.
    pub fn block(&mut self, bucket: usize, block: Blob) -> Result<(), Error> {
        self.flush(bucket).map(|()| self.blocks[bucket].push(block))
    }

    #[cold]
    fn flush(&mut self, bucket: usize) -> Result<(), Error> {
        let buffer = &mut self.buffers[bucket];
        if !buffer.is_empty() {
            self.blocks[bucket].push(self.store.put(buffer)?);
            buffer.clear();
        }
        Ok(())
    }

    /// Returns all that it was given, and leaves it without buckets.
    pub fn finish(&mut self) -> Result<Buckets, Error> {
        (0..self.buckets()).try_for_each(|bucket| self.flush(bucket))?;
        // The store goes too, since its file must go with its blocks.
        Ok(std::mem::take(self).blocks)
    }
}

/// Lets all threads sort records into the same buckets, in memory while a share of the budget lasts.
pub struct Outboxes {
    scratch: Scratch,
    buckets: usize,
    block_len: usize,
    /// They take turns, so that each uses its part of the share even if one thread does all work.
    idle: Mutex<VecDeque<Outbox>>,
}

impl Outboxes {
    const MIN_BLOCK_LEN: usize = 4 << 10;

    pub fn new(context: &Context, buckets: usize, share: Share) -> Self {
        let (threads, block_len) = (context.lanes.count(), Self::block_len(context, buckets));
        let store = || Store::new(&context.scratch, context.budget.of(share) / threads);
        let idle = (0..threads).map(|_| Outbox::new(store(), buckets, block_len)).collect();
        Self { scratch: context.scratch.clone(), buckets, block_len, idle: Mutex::new(idle) }
    }

    /// Returns the length of the blocks of a thread's outbox with so many buckets.
    pub fn block_len(context: &Context, buckets: usize) -> usize {
        let own = context.budget.of(budget::OUTBOXES) / context.lanes.count();
        (own / buckets.max(1)).clamp(Self::MIN_BLOCK_LEN, 64 << 10)
    }

    /// Returns how many buckets suit what is taken from so many bytes of text: enough for each to fit
    /// a cache, as far as the budget has buffers for them.
    pub fn buckets_for(context: &Context, bytes: u64) -> usize {
        let most =
            context.budget.of(budget::OUTBOXES) / context.lanes.count() / Self::MIN_BLOCK_LEN;
        let wanted = ((bytes >> 20) as usize).max(4 * context.lanes.count());
        wanted.min(most.max(256)).clamp(16, 1024)
    }

    pub fn take(&self) -> Outbox {
        let further = || Outbox::new(Store::new(&self.scratch, 0), self.buckets, self.block_len);
        lock(&self.idle).pop_front().unwrap_or_else(further)
    }

    pub fn give_back(&self, outbox: Outbox) {
        lock(&self.idle).push_back(outbox);
    }

    /// Lends one to `work`.
    pub fn with<T>(&self, work: impl FnOnce(&mut Outbox) -> T) -> T {
        let mut outbox = self.take();
        let result = work(&mut outbox);
        self.give_back(outbox);
        result
    }

    /// Returns the records of all outboxes that were given back, in no particular order.
    pub fn finish(self) -> Result<Buckets, Error> {
        let none = Vec::from_iter((0..self.buckets).map(|_| Vec::new()));
        let mut outboxes = std::mem::take(&mut *lock(&self.idle));
        let each = outboxes.par_iter_mut().with_max_len(1).map(Outbox::finish);
        Ok(each.collect::<Result<Vec<_>, _>>()?.into_iter().fold(none, join))
    }
}

/// What it takes to sort records into buckets on disk.
#[derive(Clone)]
pub struct Exchange {
    pub scratch: Scratch,
    pub meter: Arc<Meter>,
    /// The threads that may work at once.
    pub workers: usize,
    /// For the buffers of each one's outbox.
    pub outbox_bytes: usize,
}

impl Exchange {
    pub fn outbox(&self, buckets: usize) -> Outbox {
        let block_len = (self.outbox_bytes / buckets).min(MAX_BLOCK_LEN);
        Outbox::new(Store::new(&self.scratch, 0), buckets, block_len)
    }

    /// Does `tasks` tasks on the workers, each of which has an outbox.
    pub fn scatter(
        &self,
        tasks: usize,
        buckets: usize,
        task: impl Fn(usize, &mut Outbox) -> Result<(), Error> + Sync,
    ) -> Result<Buckets, Error> {
        let next = AtomicUsize::new(0);
        let worker = |_| {
            let mut outbox = self.outbox(buckets);
            while let Some(index) = Some(next.fetch_add(1, Relaxed)).filter(|&index| index < tasks)
            {
                self.meter.check()?;
                task(index, &mut outbox).inspect_err(|_| next.store(tasks, Relaxed))?;
            }
            outbox.finish()
        };
        let workers = (0..self.workers).into_par_iter().with_max_len(1);
        Ok(workers.map(worker).collect::<Result<Vec<_>, _>>()?.into_iter().fold(Vec::new(), join))
    }
}

/// Puts the blocks of `later` after those of `earlier`.
pub fn join(mut earlier: Buckets, later: Buckets) -> Buckets {
    earlier.resize_with(later.len(), Vec::new);
    earlier.iter_mut().zip(later).for_each(|(blocks, more)| blocks.extend(more));
    earlier
}
