//! The second stage: segments are sorted by key, so that each range of keys can be resolved alone.

use alloc::vec;
use alloc::vec::Vec;

use super::member::{Member, spread};
use super::plan::{Plan, Rule, Side};
use super::sample::Segment;
use crate::kernel::prefetch;

pub(super) const PARTITION_BITS: u32 = 10;

/// How many ranges of keys there are. One of a 10 GB corpus still fits the last cache.
pub const PARTITIONS: usize = 1 << PARTITION_BITS;

/// A shard's segments, by partition and then in order.
#[derive(Clone, Debug)]
pub struct Partitioned {
    segments: Vec<Segment>,
    starts: Vec<u32>,
}

impl Partitioned {
    /// Sorts by counting.
    pub fn new(unsorted: &[Segment]) -> Self {
        let mut starts = vec![0u32; PARTITIONS + 1];
        for segment in unsorted {
            starts[segment.bucket(PARTITIONS)] += 1;
        }
        for partition in 0..PARTITIONS {
            starts[partition + 1] += starts[partition];
        }
        let mut segments = vec![Segment::default(); unsorted.len()];
        for &segment in unsorted.iter().rev() {
            let start = &mut starts[segment.bucket(PARTITIONS)];
            *start -= 1;
            segments[*start as usize] = segment;
        }
        Self { segments, starts }
    }

    /// The segments of one partition.
    #[inline]
    pub fn get(&self, partition: usize) -> &[Segment] {
        &self.segments[self.starts[partition] as usize..self.starts[partition + 1] as usize]
    }

    /// The segments of all partitions.
    pub fn all(&self) -> &[Segment] {
        &self.segments
    }

    /// The bytes on the heap.
    pub fn memory_usage(&self) -> usize {
        size_of_val(&*self.segments) + size_of_val(&*self.starts)
    }
}

/// Tells the keys that are certainly alone, or on one side only, from those that may not be.
#[derive(Debug)]
pub struct Sieve {
    /// Seen once and seen again; or seen in theirs and seen in ours.
    words: Vec<[u32; 2]>,
    by_side: bool,
}

impl Sieve {
    /// Returns a sieve that lets through about one in 32 of `keys` lone keys, or more if it would
    /// need more than `max_bytes` for that.
    pub fn new(plan: &Plan, keys: usize, max_bytes: usize) -> Self {
        let words = vec![[0; 2]; keys.min(max_bytes / 8).clamp(1, u32::MAX as usize)];
        Self { words, by_side: plan.rule == Rule::Against }
    }

    #[inline(always)]
    fn place(&self, key: u64) -> (usize, u32) {
        let hash = spread(key);
        ((((hash >> 32) * self.words.len() as u64) >> 32) as usize, 1 << (hash >> 27 & 31))
    }

    /// Asks for a key's place to be brought into the cache.
    #[inline(always)]
    pub fn prefetch(&self, key: u64) {
        prefetch(&self.words, self.place(key).0);
    }

    /// Records one segment.
    #[inline(always)]
    pub fn add(&mut self, key: u64, side: Side) {
        let (word, bit) = self.place(key);
        let word = &mut self.words[word];
        if self.by_side {
            word[side as usize] |= bit;
        } else {
            *word = [word[0] | bit, word[1] | word[0] & bit];
        }
    }

    /// Whether a segment with this key may match another, once all are added.
    #[inline(always)]
    pub fn passes(&self, key: u64) -> bool {
        let (word, bit) = self.place(key);
        self.words[word][0] & self.words[word][1] & bit != 0
    }
}

/// A shard in memory, after the first two stages.
#[derive(Clone, Copy, Debug)]
pub struct Sampled<'a> {
    /// From its first window on.
    pub text: &'a [u8],
    /// Whose it is.
    pub side: Side,
    /// Its segments.
    pub segments: &'a Partitioned,
}

/// Collects the segments of one partition that may match another, from shards in order of rank.
pub fn gather<'a>(
    plan: &Plan,
    shards: &[Sampled<'a>],
    partition: usize,
    members: &mut Vec<Member<'a>>,
) {
    members.clear();
    let count = shards.iter().map(|shard| shard.segments.get(partition).len()).sum();
    if count < 2 {
        return;
    }
    let mut sieve = Sieve::new(plan, count, usize::MAX);
    for (rank, shard) in shards.iter().enumerate() {
        // Each shard's part is too short for the processor to notice that it is read in order.
        if let Some(ahead) = shards.get(rank + 2).map(|shard| shard.segments.get(partition)) {
            (0..ahead.len().min(128)).step_by(5).for_each(|at| prefetch(ahead, at));
        }
        for segment in shard.segments.get(partition) {
            sieve.add(segment.key(plan), shard.side);
        }
    }
    for (rank, shard) in shards.iter().enumerate() {
        for &segment in shard.segments.get(partition) {
            if sieve.passes(segment.key(plan)) {
                members.push(Member::new(plan, segment, rank as u64, shard.text));
            }
        }
    }
}
