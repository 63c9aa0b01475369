//! What each part of the engine may take of the memory.
//!
//! The shares in use at any one time sum to about three quarters of the budget. The rest is left
//! for decoding and for the allocator's waste.

use polyroll::repeats::stages::Plan;

/// The least that a thread works in, however small the budget.
const MIN_SHARE: usize = 1 << 20;

/// No more threads work on spilled data than can each have this much.
const GOOD_SHARE: usize = 32 << 20;

/// The bytes that resolving takes for each member, apart from its text: the member in two orders,
/// its slots in the grouping, and its runs.
pub(super) const MEMBER_COST: usize = 160;

#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    bytes: usize,
    threads: usize,
}

impl Budget {
    pub(super) fn new(bytes: u64, threads: usize) -> Self {
        Self { bytes: usize::try_from(bytes).unwrap_or(usize::MAX), threads }
    }

    /// Each thread has two shards under way, and the segments of one in two orders.
    pub(super) fn shard_len(&self, plan: &Plan) -> usize {
        let cost = self.threads * (2 + 24usize.div_ceil(plan.segment_windows()));
        let len = (self.bytes / 8 / cost).clamp(64 << 10, Plan::SHARD_LEN);
        1 << len.ilog2()
    }

    /// For the shards in memory, with their segments and marks.
    pub(super) fn held(&self) -> usize {
        self.bytes / 2
    }

    /// For finished marks; or for one partition's members on each thread.
    pub(super) fn results(&self) -> usize {
        self.bytes / 8
    }

    /// Whether every thread can resolve a partition of this many segments beside the held shards.
    pub(super) fn fits_partition(&self, segments: usize) -> bool {
        segments.saturating_mul(MEMBER_COST) <= (self.bytes / 4 / self.threads).max(MIN_SHARE)
    }

    /// The threads that work on spilled data.
    pub(super) fn workers(&self) -> usize {
        (self.bytes / 2 / GOOD_SHARE).clamp(1, self.threads)
    }

    /// For the data that one of those has read.
    pub(super) fn working(&self) -> usize {
        (self.bytes / 3 / self.workers()).max(MIN_SHARE)
    }

    /// For the buffers of one outbox.
    pub(super) fn outbox(&self) -> usize {
        (self.bytes / 8 / self.workers()).max(MIN_SHARE / 4)
    }

    /// How many buckets an outbox can fill in blocks long enough for a disk.
    pub(super) fn buckets(&self) -> usize {
        (self.outbox() / (64 << 10)).clamp(8, 256)
    }
}
