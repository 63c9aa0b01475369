//! The first stage: a shard's windows become segments.

use alloc::vec::Vec;
use core::ops::Range;

use super::anchors::{Anchors, Rolled, Tiled};
use super::follow::Follower;
use super::marks::Marks;
use super::plan::{Plan, Side};
use super::shard::Shard;

/// Neighbouring windows that share an anchor, in twelve bytes.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, packed(4))]
pub struct Segment {
    /// The anchor's key, with its offsets in the first and the last window for low bits.
    bits: u64,
    /// From the shard's first window.
    anchor: u32,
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
    /// Returns the shard's segments in order, less those whose key is not `wanted` and those that
    /// the shard alone can settle, which go to `marks`.
    pub fn sample(
        &mut self,
        plan: &Plan,
        (shard, side): (Shard<'_>, Side),
        wanted: impl Fn(u64) -> bool,
        marks: &mut Marks,
    ) -> &mut [Segment] {
        self.segments.clear();
        self.follower.reset(plan, shard.text.len(), side);
        match Tiled::new(plan) {
            Some(anchors) => self.scan(plan, shard, anchors, wanted, marks),
            None => self.scan(plan, shard, Rolled::new(plan), wanted, marks),
        }
        &mut self.segments
    }

    fn scan<'a>(
        &mut self,
        plan: &Plan,
        shard: Shard<'a>,
        mut anchors: impl Anchors<'a>,
        wanted: impl Fn(u64) -> bool,
        marks: &mut Marks,
    ) {
        let Self { segments, follower } = self;
        let lookback = shard.layout.lookback as usize;
        let key_at = |anchor: usize| plan.key(&shard.text[anchor..anchor + plan.gram]);
        let mut keep = |key: u64, anchor: usize, windows: Range<usize>| {
            let key = key & !plan.offsets_mask();
            if wanted(key) {
                let (near, far) = (anchor + 1 - windows.end, anchor - windows.start);
                let bits = key | (far as u64) << plan.offset_bits | near as u64;
                segments.push(Segment { bits, anchor: (anchor - lookback) as u32 });
            }
        };
        let mut unsettled = Vec::new();
        for document in shard.documents() {
            let text = &shard.text[..document.end];
            let mut at = document.start.max(lookback);
            while at + plan.min_len <= text.len() {
                let (anchor, end) = anchors.find(text, at);
                let key = key_at(anchor);
                let Some(copy) = follower.find(plan, shard, &document, key, anchor, at..end) else {
                    keep(key, anchor, at..end);
                    at = end;
                    continue;
                };
                if at < copy.windows.start {
                    keep(key, anchor, at..copy.windows.start);
                }
                follower.settle(plan, shard, &document, &copy, marks, &mut unsettled);
                for mut windows in unsettled.drain(..) {
                    while !windows.is_empty() {
                        let (anchor, end) = anchors.find(text, windows.start);
                        keep(key_at(anchor), anchor, windows.start..end.min(windows.end));
                        windows.start = end;
                    }
                }
                at = copy.windows.end;
            }
        }
    }
}
