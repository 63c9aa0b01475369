//! The second stage: segments are sorted by key, so that each range of keys can be resolved alone.

use alloc::vec::Vec;
use core::mem;
use core::ops::Range;

use super::member::Member;
use super::plan::{Plan, Rule};
use super::sample::Segment;
use super::shard::Shard;
use crate::Side;
use crate::kernel::{Arena, ArenaSlice, prefetch};

pub(super) const PARTITION_BITS: u32 = 10;

/// How many ranges of keys there are. One of a 10 GB corpus still fits the last cache.
pub const PARTITIONS: usize = 1 << PARTITION_BITS;

/// The bits of a packed segment that hold its anchor, in place of the highest of its key.
const ANCHOR_BITS: u32 = Plan::SHARD_LEN.ilog2();

/// The most bits that each offset of a packed segment can have. Its key keeps 22 and its partition.
const PACKED_OFFSET_BITS: u32 = 10;

/// A shard's segments, by partition and then in order.
///
/// Unless windows are long, each is packed in eight bytes. What is left of its key tells it from
/// nearly all others in its partition, and no answer depends on a key.
#[derive(Clone, Debug)]
pub struct Partitioned {
    words: ArenaSlice<u64>,
    /// Empty if the segments are packed.
    anchors: Vec<u32>,
    starts: Vec<u32>,
}

/// Returns the segment of a word, which is packed unless it has an anchor beside it.
#[inline(always)]
fn segment(word: u64, anchor: Option<&u32>) -> Segment {
    match anchor {
        Some(&anchor) => Segment { bits: word, anchor },
        None => Segment {
            bits: word & u64::MAX >> ANCHOR_BITS,
            anchor: (word >> (64 - ANCHOR_BITS)) as u32,
        },
    }
}

impl Partitioned {
    /// Sorts by counting.
    pub fn new(plan: &Plan, unsorted: &[Segment]) -> Self {
        Self::sort(plan, unsorted, ArenaSlice::filled(unsorted.len(), 0))
    }

    /// The same in an arena.
    pub fn new_in(plan: &Plan, unsorted: &[Segment], arena: &mut Arena) -> Self {
        Self::sort(plan, unsorted, arena.filled(unsorted.len(), 0))
    }

    fn sort(plan: &Plan, unsorted: &[Segment], mut words: ArenaSlice<u64>) -> Self {
        let mut next = [0u32; PARTITIONS];
        for segment in unsorted {
            next[segment.bucket(PARTITIONS)] += 1;
        }
        let count = next.iter_mut().fold(0, |start, count| start + mem::replace(count, start));
        let starts = [&next[..], &[count]].concat();
        let mut anchors = Vec::new();
        let mut place = |segment: &Segment| {
            let next = &mut next[segment.bucket(PARTITIONS)];
            mem::replace(next, *next + 1) as usize
        };
        if Self::packs(plan) {
            for segment in unsorted {
                let anchor = u64::from(segment.anchor) << (64 - ANCHOR_BITS);
                words[place(segment)] = anchor | segment.bits & u64::MAX >> ANCHOR_BITS;
            }
        } else {
            anchors.resize(unsorted.len(), 0);
            for segment in unsorted {
                let at = place(segment);
                (words[at], anchors[at]) = (segment.bits, segment.anchor);
            }
        }
        Self { words, anchors, starts }
    }

    fn packs(plan: &Plan) -> bool {
        plan.offset_bits <= PACKED_OFFSET_BITS && plan.stride + plan.min_len <= 1 << ANCHOR_BITS
    }

    /// The bits of a word that are its key's.
    fn key_mask(plan: &Plan) -> u64 {
        u64::MAX >> if Self::packs(plan) { ANCHOR_BITS } else { 0 } & !plan.offsets_mask()
    }

    /// A segment, with what is kept of its key.
    #[inline(always)]
    fn get(&self, index: usize) -> Segment {
        segment(self.words[index], self.anchors.get(index))
    }

    /// Drops the partitions before the `first`, and the other segments that fail `test`.
    pub(super) fn retain(&mut self, first: usize, test: impl Fn(Segment) -> bool) {
        let (words, anchors, mut kept) = (&mut *self.words, &mut *self.anchors, 0);
        for partition in 0..PARTITIONS {
            let start = mem::replace(&mut self.starts[partition], kept as u32);
            let start = if partition < first { self.starts[partition + 1] } else { start };
            // A branch on each would be mispredicted.
            for index in start as usize..self.starts[partition + 1] as usize {
                let segment = segment(words[index], anchors.get(index));
                words[kept] = words[index];
                if !anchors.is_empty() {
                    anchors[kept] = segment.anchor;
                }
                kept += usize::from(test(segment));
            }
        }
        self.starts[PARTITIONS] = kept as u32;
        self.words.truncate(kept);
        self.anchors.truncate(kept);
    }

    /// Where the segments of one partition are among all.
    #[inline]
    pub fn range(&self, partition: usize) -> Range<usize> {
        self.starts[partition] as usize..self.starts[partition + 1] as usize
    }

    /// All segments with their whole keys, given the text from the shard's first window on.
    pub fn unpack(&self, plan: &Plan, text: &[u8]) -> Vec<Segment> {
        let unpack = |Segment { bits, anchor }| {
            let key = plan.key(&text[anchor as usize..][..plan.gram]);
            Segment { bits: key & !plan.offsets_mask() | bits & plan.offsets_mask(), anchor }
        };
        (0..self.words.len()).map(|index| unpack(self.get(index))).collect()
    }

    /// How many segments there are.
    pub fn count(&self) -> usize {
        self.words.len()
    }

    /// The bytes on the heap.
    pub fn memory_usage(&self) -> usize {
        size_of_val(&*self.words) + size_of_val(&*self.anchors) + size_of_val(&*self.starts)
    }
}

/// Tells the keys that are certainly alone, or on one side only, from those that may not be.
///
/// All keys are added, and then each is asked about. Keys that share a bit only pass in vain.
#[derive(Debug, Default)]
pub struct Sieve {
    /// Seen once and seen again; or seen in theirs and seen in ours. Their number is a power of two.
    words: Vec<[u32; 2]>,
    /// The low bits that all keys have clear.
    shift: u32,
    by_side: bool,
}

impl Sieve {
    /// Empties the sieve, and sizes it to let through about one in 16 of `keys` lone keys, or more
    /// if it would need more than `max_bytes` for that.
    pub fn reset(&mut self, plan: &Plan, keys: usize, max_bytes: usize) {
        let len = (keys / 2).next_power_of_two().min(1 << (max_bytes / 8).max(1).ilog2());
        self.words.clear();
        self.words.resize(len, [0; 2]);
        (self.shift, self.by_side) = ((2 * plan.offset_bits).max(3), plan.rule == Rule::Against);
    }

    /// Returns a key's word and bit. They come from its low bits, since the keys of a partition or
    /// a bucket agree in the high ones.
    #[inline(always)]
    fn slot(&self, key: u64) -> (usize, u32) {
        let key = key >> self.shift;
        ((key >> 5) as usize & (self.words.len() - 1), 1 << (key & 31))
    }

    /// Asks for a key's word to be brought into the cache.
    #[inline(always)]
    pub fn prefetch(&self, key: u64) {
        prefetch(&self.words, self.slot(key).0);
    }

    /// Records one segment.
    #[inline(always)]
    pub fn add(&mut self, key: u64, side: Side) {
        let (word, bit) = self.slot(key);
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
        let (word, bit) = self.slot(key);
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

impl<'a> Sampled<'a> {
    /// Joins the shards with their sides and their segments.
    pub fn all(shards: &[Shard<'a>], sides: &[Side], segments: &'a [Partitioned]) -> Vec<Self> {
        let each = shards.iter().zip(sides).zip(segments);
        each.map(|((shard, &side), segments)| Self { text: shard.own_text(), side, segments })
            .collect()
    }
}

/// Collects the segments of a partition that may match another. It keeps its buffers for the next.
#[derive(Debug, Default)]
pub struct Gatherer<'a> {
    sieve: Sieve,
    /// The segments of one shard that pass.
    passed: Vec<u32>,
    members: Vec<Member<'a>>,
}

impl<'a> Gatherer<'a> {
    /// Takes shards in order of rank, and returns members in order.
    pub fn gather(
        &mut self,
        plan: &Plan,
        shards: &[Sampled<'a>],
        partition: usize,
    ) -> &[Member<'a>] {
        let Self { sieve, passed, members } = self;
        members.clear();
        let words = |shard: &Sampled<'a>| &shard.segments.words[shard.segments.range(partition)];
        let count: usize = shards.iter().map(|shard| words(shard).len()).sum();
        if count < 2 {
            return members;
        }
        sieve.reset(plan, count, usize::MAX);
        let mask = Partitioned::key_mask(plan);
        for (rank, shard) in shards.iter().enumerate() {
            // Each shard's part is too short for the processor to notice that it is read in order.
            if let Some(ahead) = shards.get(rank + 2).map(words) {
                (0..ahead.len().min(192)).step_by(8).for_each(|at| prefetch(ahead, at));
            }
            words(shard).iter().for_each(|&word| sieve.add(word & mask, shard.side));
        }
        for (rank, shard) in shards.iter().enumerate() {
            let (range, mut count) = (shard.segments.range(partition), 0);
            passed.resize(passed.len().max(range.len()), 0);
            // A branch on each would be mispredicted.
            for (index, &word) in range.zip(words(shard)) {
                passed[count] = index as u32;
                count += usize::from(sieve.passes(word & mask));
            }
            let segments = passed[..count].iter().map(|&index| shard.segments.get(index as usize));
            members.extend(segments.map(|it| Member::new(plan, it, rank as u64, shard.text)));
        }
        members
    }
}
