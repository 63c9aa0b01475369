//! The last stage: the windows of a shard that count, and the spans that they cover.

use alloc::vec;
use alloc::vec::Vec;

use super::plan::{Plan, Rule};
use super::shard::Layout;

/// A maximal run of bytes that counting windows cover, within one shard or joined across several.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Covered {
    /// As the shard's layout numbers it.
    pub document: u64,
    /// In the document.
    pub start: u64,
    /// In the document.
    pub end: u64,
    /// With [`Rule::Against`], the position at which the first window first occurs in theirs.
    pub source: u64,
}

impl Covered {
    /// Takes in the next one if they touch.
    #[inline]
    pub fn absorb(&mut self, next: &Self) -> bool {
        let touching = next.document == self.document && next.start <= self.end;
        if touching {
            self.end = self.end.max(next.end);
        }
        touching
    }
}

/// Windows of a shard whose bytes are all covered. The first and the last count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    /// From the shard's first window.
    pub start: u32,
    /// The window after the last.
    pub end: u32,
    /// As in [`Covered`].
    pub source: u64,
}

impl Mark {
    /// Takes in the next one if their bytes overlap, which shows that they are of one document.
    fn absorb(&mut self, plan: &Plan, next: &Self) -> bool {
        let overlapping = (next.start as usize) < self.end as usize - 1 + plan.min_len;
        if overlapping {
            self.end = self.end.max(next.end);
        }
        overlapping
    }
}

/// The windows of one shard that count: a list while they are few, and then a bitmap.
#[derive(Clone, Debug, Default)]
pub struct Marks {
    list: Vec<Mark>,
    /// The length of the list after it was last merged.
    merged: usize,
    bitmap: Vec<u64>,
}

impl Marks {
    /// Adds `len` windows from `start`, in any order and any number of times.
    #[inline]
    pub fn add(&mut self, plan: &Plan, start: u32, len: u32, source: u64) {
        if !self.bitmap.is_empty() {
            return fill(&mut self.bitmap, start as usize, (start + len) as usize);
        }
        self.list.push(Mark { start, source, end: start + len });
        // By then the list takes a quarter of the bitmap's room.
        if self.list.len() > 2 * self.merged + plan.stride / (32 * size_of::<Mark>()) {
            self.shrink(plan);
        }
    }

    #[cold]
    fn shrink(&mut self, plan: &Plan) {
        // A bitmap has no room for sources.
        if plan.rule == Rule::Against {
            return self.merge(plan);
        }
        self.bitmap = vec![0; plan.stride / 64 + 1];
        for mark in core::mem::take(&mut self.list) {
            fill(&mut self.bitmap, mark.start as usize, mark.end as usize);
        }
    }

    fn merge(&mut self, plan: &Plan) {
        self.list.sort_unstable_by_key(|mark| (mark.start, mark.source));
        self.list.dedup_by(|next, mark| mark.absorb(plan, next));
        self.merged = self.list.len();
    }

    /// Returns the fewest marks that cover the same bytes, in order.
    pub fn finish(mut self, plan: &Plan) -> Vec<Mark> {
        self.merge(plan);
        // A run starts or ends wherever a bit differs from the one before. The last bit is clear.
        let (mut start, mut carry) = (None, 0);
        for (index, &word) in self.bitmap.iter().enumerate() {
            let mut changes = word ^ (word << 1 | carry);
            carry = word >> 63;
            while changes != 0 {
                let at = 64 * index as u32 + changes.trailing_zeros();
                changes &= changes - 1;
                let Some(mark) = start.take().map(|start| Mark { start, end: at, source: 0 })
                else {
                    start = Some(at);
                    continue;
                };
                if !self.list.last_mut().is_some_and(|last| last.absorb(plan, &mark)) {
                    self.list.push(mark);
                }
            }
        }
        self.list
    }

    /// The bytes on the heap.
    pub fn memory_usage(&self) -> usize {
        self.list.capacity() * size_of::<Mark>() + size_of_val(&*self.bitmap)
    }
}

/// Returns what a shard's finished marks cover, in order.
pub fn spans(plan: &Plan, layout: &Layout, marks: &[Mark]) -> Vec<Covered> {
    let mut spans: Vec<Covered> = Vec::with_capacity(marks.len());
    for mark in marks {
        let [mut at, last] = [mark.start, mark.end].map(|at| (at + layout.lookback) as usize);
        while at < last {
            // Only windows of one byte can run on from one document into the next.
            let to =
                if plan.min_len == 1 { last.min(layout.document_around(at).end) } else { last };
            let (document, start) = layout.locate(at);
            let end = start + (to - at + plan.min_len - 1) as u64;
            let span = Covered { document, start, end, source: mark.source };
            if !spans.last_mut().is_some_and(|last| last.absorb(&span)) {
                spans.push(span);
            }
            at = to;
        }
    }
    spans
}

/// Sets the bits of a range that is not empty.
#[inline(always)]
fn fill(bitmap: &mut [u64], start: usize, end: usize) {
    let (first, last) = (start / 64, (end - 1) / 64);
    let (head, tail) = (u64::MAX << (start % 64), u64::MAX >> (63 - (end - 1) % 64));
    let one_word = first == last;
    bitmap[first] |= if one_word { head & tail } else { head };
    bitmap[last] |= if one_word { head & tail } else { tail };
    if last > first + 1 {
        bitmap[first + 1..last].fill(u64::MAX);
    }
}
