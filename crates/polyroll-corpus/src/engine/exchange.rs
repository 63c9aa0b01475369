//! Sorts records into buckets, in blocks long enough to be read back without seeking for each.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use super::blob::{Blob, Store};
use super::{Fault, Job};

/// The blocks of each bucket, in the order of their writing. No record straddles two blocks.
pub(super) type Buckets = Vec<Vec<Blob>>;

/// Longer blocks gain nothing on a disk, and lose the cache.
const MAX_BLOCK_LEN: usize = 1 << 20;

pub(super) struct Outbox {
    store: Store,
    block_len: usize,
    buffers: Vec<Vec<u8>>,
    blocks: Buckets,
}

impl Outbox {
    pub(super) fn on_disk(job: &Job, buckets: usize) -> Self {
        Self::new(job.disk(), buckets, (job.budget.outbox() / buckets).min(MAX_BLOCK_LEN))
    }

    pub(super) fn new(store: Store, buckets: usize, block_len: usize) -> Self {
        let blocks = (0..buckets).map(|_| Vec::new()).collect();
        Self { store, block_len, buffers: vec![Vec::new(); buckets], blocks }
    }

    pub(super) fn buckets(&self) -> usize {
        self.buffers.len()
    }

    /// Returns the buffer to which the caller appends one record of `len` bytes.
    #[inline(always)]
    pub(super) fn record(&mut self, bucket: usize, len: usize) -> Result<&mut Vec<u8>, Fault> {
        if self.buffers[bucket].capacity() - self.buffers[bucket].len() < len {
            self.flush(bucket)?;
            self.buffers[bucket].reserve_exact(self.block_len.max(len));
        }
        Ok(&mut self.buffers[bucket])
    }

    #[cold]
    fn flush(&mut self, bucket: usize) -> Result<(), Fault> {
        let buffer = &mut self.buffers[bucket];
        if !buffer.is_empty() {
            self.blocks[bucket].push(self.store.put(buffer)?);
            buffer.clear();
        }
        Ok(())
    }

    /// Returns all that it was given, and leaves it without buckets.
    pub(super) fn finish(&mut self) -> Result<Buckets, Fault> {
        (0..self.buckets()).try_for_each(|bucket| self.flush(bucket))?;
        self.buffers = Vec::new();
        // The file must go with its blocks.
        self.store = Store::new("".as_ref(), 0);
        Ok(std::mem::take(&mut self.blocks))
    }
}

/// Does `tasks` tasks on as many threads as the budget allows, each of which has an outbox.
pub(super) fn scatter(
    job: &Job,
    tasks: usize,
    buckets: usize,
    task: impl Fn(usize, &mut Outbox) -> Result<(), Fault> + Sync,
) -> Result<Buckets, Fault> {
    let next = AtomicUsize::new(0);
    let worker = |_| {
        let mut outbox = Outbox::on_disk(job, buckets);
        while let Some(index) = Some(next.fetch_add(1, Relaxed)).filter(|&index| index < tasks) {
            job.check()?;
            task(index, &mut outbox).inspect_err(|_| next.store(tasks, Relaxed))?;
        }
        outbox.finish()
    };
    let workers = (0..job.budget.workers()).into_par_iter().with_max_len(1);
    Ok(workers.map(worker).collect::<Result<Vec<_>, _>>()?.into_iter().fold(Vec::new(), join))
}

/// Puts the blocks of `later` after those of `earlier`.
pub(super) fn join(mut earlier: Buckets, later: Buckets) -> Buckets {
    earlier.resize_with(later.len(), Vec::new);
    earlier.iter_mut().zip(later).for_each(|(blocks, more)| blocks.extend(more));
    earlier
}
