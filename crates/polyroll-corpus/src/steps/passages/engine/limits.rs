//! How much each part of the engine takes on at once, given its shares of the budget.
//!
//! The shares in use at any one time sum to about three quarters of the budget. The rest is left
//! for decoding and for the allocator's waste.

use polyroll::repeats::stages::Plan;
use polyroll_dataset::runtime::{Budget, budget};

/// The least that a thread works in, however small the budget.
const MIN_SHARE: usize = 1 << 20;

/// No more threads work on spilled data than can each have this much.
const GOOD_SHARE: usize = 32 << 20;

/// The bytes that resolving takes for each member, apart from its text: the member in two orders,
/// its slots in the grouping, and its runs.
pub(super) const MEMBER_COST: usize = 160;

#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    budget: Budget,
    threads: usize,
}

impl Limits {
    pub(super) fn new(budget: Budget, threads: usize) -> Self {
        Self { budget, threads }
    }

    /// Each thread has two shards under way, and the segments of one in two orders.
    pub(super) fn shard_len(&self, plan: &Plan) -> usize {
        let cost = self.threads * (2 + 24usize.div_ceil(plan.segment_windows()));
        let len = (self.budget.of(budget::INTAKE) / cost).clamp(64 << 10, Plan::SHARD_LEN);
        1 << len.ilog2()
    }

    /// For the shards in memory, with their segments and marks.
    pub(super) fn held(&self) -> usize {
        self.budget.of(budget::HELD_TEXT)
    }

    /// For finished marks; or for one partition's members on each thread.
    pub(super) fn results(&self) -> usize {
        self.budget.of(budget::RESULTS)
    }

    /// Whether every thread can resolve a partition of this many segments beside the held shards.
    pub(super) fn fits_partition(&self, segments: usize) -> bool {
        segments.saturating_mul(MEMBER_COST)
            <= (self.budget.of(budget::TABLES) / self.threads).max(MIN_SHARE)
    }

    /// The threads that work on spilled data.
    pub(super) fn workers(&self) -> usize {
        (self.held() / GOOD_SHARE).clamp(1, self.threads)
    }

    /// For the data that one of those has read.
    pub(super) fn working(&self) -> usize {
        (self.budget.of(budget::BUCKETS_AT_HAND) / self.workers()).max(MIN_SHARE)
    }

    /// For the buffers of one outbox.
    pub(super) fn outbox(&self) -> usize {
        (self.budget.of(budget::OUTBOXES) / self.workers()).max(MIN_SHARE / 4)
    }

    /// How many buckets an outbox can fill in blocks long enough for a disk.
    pub(super) fn buckets(&self) -> usize {
        (self.outbox() / (64 << 10)).clamp(8, 256)
    }
}
