//! The first stage: a shard's windows become segments.

use alloc::vec::Vec;
use core::ops::Range;

use super::anchors::{Anchors, Rolled, Tiled, Whole};
use super::follow::{self, Follower};
use super::marks::Marks;
use super::plan::Plan;
use super::shard::Shard;
use crate::Side;
use crate::kernel::{MAX_MINIMIZED_LEN, MIN_GRAM_LEN};

/// Segments whose keys are found before any is looked up, so that the cache misses overlap.
const AHEAD: usize = 48;

/// Neighbouring windows that share an anchor, in twelve bytes.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, packed(4))]
pub struct Segment {
    /// The anchor's key, with its offsets in the first and the last window for low bits.
    pub(super) bits: u64,
    /// From the shard's first window.
    pub(super) anchor: u32,
}

impl Segment {
    /// The fingerprint of the anchor. Its low bits may be zero.
    #[inline(always)]
    pub fn key(self, plan: &Plan) -> u64 {
        self.bits & !plan.offsets_mask()
    }

    /// Which of `count` equal ranges of keys it falls in. `count` is at most the number of partitions.
    #[inline(always)]
    pub fn bucket(self, count: usize) -> usize {
        use super::partition::PARTITION_BITS;
        ((self.bits >> (64 - PARTITION_BITS)) as usize * count) >> PARTITION_BITS
    }

    /// The anchor's place in its shard.
    #[inline(always)]
    pub fn anchor(self) -> u32 {
        self.anchor
    }

    /// The anchor's offset in the last window and in the first.
    #[inline(always)]
    pub(super) fn offsets(self, plan: &Plan) -> (u32, u32) {
        let both = self.bits & plan.offsets_mask();
        ((both & ((1 << plan.offset_bits) - 1)) as u32, (both >> plan.offset_bits) as u32)
    }

    /// The form in which it goes to disk or to another machine.
    #[inline]
    pub fn to_bytes(self) -> [u8; 12] {
        let mut bytes = [0; 12];
        bytes[..8].copy_from_slice(&{ self.bits }.to_le_bytes());
        bytes[8..].copy_from_slice(&{ self.anchor }.to_le_bytes());
        bytes
    }

    /// The inverse of [`Self::to_bytes`].
    #[inline]
    pub fn from_bytes([bits @ .., a, b, c, d]: [u8; 12]) -> Self {
        Self { bits: u64::from_le_bytes(bits), anchor: u32::from_le_bytes([a, b, c, d]) }
    }
}

/// Samples shards, and keeps its buffers from one to the next.
#[derive(Debug, Default)]
pub struct Sampler {
    segments: Vec<Segment>,
    follower: Follower,
}

impl Sampler {
    /// Returns the shard's segments in order, less those that the shard alone can settle, which go
    /// to `marks`.
    pub fn sample(
        &mut self,
        plan: &Plan,
        shard: Shard<'_>,
        side: Side,
        marks: &mut Marks,
    ) -> &[Segment] {
        self.follower.reset(plan, shard.text.len(), side);
        self.segments.clear();
        self.segments.reserve(shard.text.len() / plan.segment_windows() * 9 / 8);
        self.dispatch(plan, shard, core::slice::from_ref(&(0..shard.text.len())), |_| true, marks)
    }

    /// Under [`Rule::Against`](super::plan::Rule::Against), returns those segments of a shard of ours
    /// that have a `wanted` key, for the windows that start in some ascending ranges of its text.
    pub fn sample_some(
        &mut self,
        plan: &Plan,
        shard: Shard<'_>,
        starts: &[Range<usize>],
        wanted: impl Fn(u64) -> bool,
    ) -> &mut [Segment] {
        self.follower.reset(plan, shard.text.len(), Side::Ours);
        // That rule marks nothing here.
        self.dispatch(plan, shard, starts, wanted, &mut Marks::default())
    }

    fn dispatch(
        &mut self,
        plan: &Plan,
        shard: Shard<'_>,
        starts: &[Range<usize>],
        wanted: impl Fn(u64) -> bool,
        marks: &mut Marks,
    ) -> &mut [Segment] {
        self.segments.clear();
        let stretches = &shard.stretches(plan, starts);
        if plan.min_len <= MIN_GRAM_LEN {
            self.scan(plan, shard, stretches, Whole, wanted, marks);
        } else if plan.min_len <= MAX_MINIMIZED_LEN {
            self.scan(plan, shard, stretches, Tiled::new(plan), wanted, marks);
        } else {
            self.scan(plan, shard, stretches, Rolled::new(plan), wanted, marks);
        }
        &mut self.segments
    }

    fn scan<'a>(
        &mut self,
        plan: &Plan,
        shard: Shard<'a>,
        stretches: &[Range<usize>],
        anchors: impl Anchors<'a>,
        wanted: impl Fn(u64) -> bool,
        marks: &mut Marks,
    ) {
        let Self { segments, follower } = self;
        let lookback = shard.layout.lookback as usize;
        let mut keyed = Keyed { anchors, ready: [Ready::default(); AHEAD], left: 0..0 };
        let mut keep = |key: u64, anchor: usize, windows: Range<usize>| {
            let key = key & !plan.offsets_mask();
            if wanted(key) {
                let (near, far) = (anchor + 1 - windows.end, anchor - windows.start);
                let bits = key | (far as u64) << plan.offset_bits | near as u64;
                segments.push(Segment { bits, anchor: (anchor - lookback) as u32 });
            }
        };
        let mut period = Vec::new();
        for stretch in stretches {
            let text = &shard.text[..stretch.end];
            let mut at = stretch.start;
            while at + plan.min_len <= text.len() {
                // Segments are kept as they come, until one has an anchor that the shard had
                // before.
                let mut seen = None;
                for ready in keyed.ready_from(plan, follower, text, at) {
                    if let Some(distances) = follower.remember(ready.tag, ready.anchor) {
                        seen = Some((*ready, distances));
                        break;
                    }
                    keep(ready.key, ready.anchor, at..ready.end);
                    at = ready.end;
                }
                let Some((Ready { key, anchor, end, .. }, distances)) = seen else { continue };
                let Some(copy) = follower.find(plan, shard, stretch, distances, at..end) else {
                    keep(key, anchor, at..end);
                    at = end;
                    continue;
                };
                // The copy may begin in the middle of this segment.
                if at < copy.windows.start {
                    keep(key, anchor, at..copy.windows.start);
                }
                let unsettled = follower.settle(plan, shard, &copy, marks);
                // The copy's other windows need no segments, which is what keeps periodic text
                // linear.
                period.clear();
                for mut windows in unsettled.windows {
                    while !windows.is_empty() {
                        let Ready { key, anchor, end, .. } =
                            keyed.ready_from(plan, follower, text, windows.start)[0];
                        period.push((key, anchor, windows.start..end.min(windows.end)));
                        windows.start = end;
                    }
                }
                at = copy.windows.end;
                // A period further on has the same anchors, so its segments are shifted and not
                // found anew.
                for shift in [0].into_iter().chain(unsettled.shifts) {
                    for (key, anchor, windows) in period.iter().filter(|s| s.2.start + shift < at) {
                        keep(
                            *key,
                            anchor + shift,
                            windows.start + shift..at.min(windows.end + shift),
                        );
                    }
                }
            }
        }
    }
}

/// A segment that is yet to be kept or settled. It starts where the one before ends.
#[derive(Clone, Copy, Default)]
struct Ready {
    key: u64,
    /// What the follower knows it by.
    tag: u64,
    anchor: usize,
    end: usize,
}

/// Anchors with their keys, found a few segments ahead.
struct Keyed<A> {
    anchors: A,
    ready: [Ready; AHEAD],
    left: Range<usize>,
}

impl<'a, A: Anchors<'a>> Keyed<A> {
    /// The segment of the window at `at`, and some that follow.
    #[inline(always)]
    fn ready_from(
        &mut self,
        plan: &Plan,
        follower: &Follower,
        text: &'a [u8],
        at: usize,
    ) -> &[Ready] {
        if self.ready[self.left.clone()].last().is_none_or(|last| last.end <= at) {
            self.refill(plan, follower, text, at);
        }
        while self.ready[self.left.start].end <= at {
            self.left.start += 1;
        }
        &self.ready[self.left.clone()]
    }

    #[inline(never)]
    fn refill(&mut self, plan: &Plan, follower: &Follower, text: &'a [u8], at: usize) {
        // With the usual lengths as constants, a key takes no branch.
        match (plan.gram, plan.min_len) {
            (30, 100) => self.fill(plan, follower, text, at, [30, 100]),
            (gram, len) => self.fill(plan, follower, text, at, [gram, len]),
        }
    }

    #[inline(always)]
    fn fill(
        &mut self,
        plan: &Plan,
        follower: &Follower,
        text: &'a [u8],
        at: usize,
        [gram, len]: [usize; 2],
    ) {
        let (ready, mut count) = (&mut self.ready, 0);
        self.anchors.visit(
            text,
            at,
            text.len() - len,
            AHEAD,
            #[inline(always)]
            |anchor, end| {
                let key = plan.key(&text[anchor..anchor + gram]);
                let tag = follow::tag(key, &text[..end - 1 + len], len);
                follower.prefetch(tag);
                (ready[count], count) = (Ready { key, tag, anchor, end }, count + 1);
            },
        );
        self.left = 0..count;
    }
}
