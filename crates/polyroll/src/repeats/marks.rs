//! The last stage: the windows of a shard that count, and the spans that they cover.

use alloc::vec;
use alloc::vec::Vec;

use super::plan::{Plan, Rule};
use super::shard::Layout;
use crate::kernel::{Arena, ArenaSlice, prefetch};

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

/// The windows of one shard that count.
///
/// Windows are taken in blocks no longer than a window. All of a block overlap, so the first and
/// the last that count cover the bytes of any others, and two bytes say which they are.
#[derive(Clone, Debug, Default)]
pub struct Marks {
    /// How far the first is from the block's end, and the end of the last from its start. Both only
    /// grow. It may be empty until a window counts.
    blocks: ArenaSlice<[u8; 2]>,
    /// With [`Rule::Against`], the earliest source of each block's first.
    sources: Vec<u64>,
}

/// The logarithm of a block's length, which must fit a byte.
#[inline(always)]
fn block_bits(plan: &Plan) -> u32 {
    plan.min_len.min(128).ilog2()
}

fn block_count(plan: &Plan) -> usize {
    (plan.stride >> block_bits(plan)) + 1
}

impl Marks {
    /// Returns no marks, with room for all in an arena.
    pub fn new_in(plan: &Plan, arena: &mut Arena) -> Self {
        Self::with_blocks(plan, arena.filled(block_count(plan), [0; 2]))
    }

    fn with_blocks(plan: &Plan, blocks: ArenaSlice<[u8; 2]>) -> Self {
        let sources = if plan.rule == Rule::Against { blocks.len() } else { 0 };
        Self { blocks, sources: vec![0; sources] }
    }

    /// The most bytes that the marks of a shard take.
    pub fn memory_usage(plan: &Plan) -> usize {
        let per_block = if plan.rule == Rule::Against { 2 + 8 } else { 2 };
        per_block * block_count(plan)
    }

    /// Adds `len` windows from `start`, in any order and any number of times.
    #[inline(always)]
    pub fn add(&mut self, plan: &Plan, start: u32, len: u32, source: u64) {
        let bits = block_bits(plan);
        if self.blocks.is_empty() {
            self.allocate(plan);
        }
        let (size, last) = (1 << bits, start + len - 1);
        let (head, tail) = ((start >> bits) as usize, (last >> bits) as usize);
        let (from_end, to) = ((size - start % size) as u8, (last % size + 1) as u8);
        // A block keeps the source of its first window, and of equal windows the earliest, so the
        // order of the calls does not matter.
        if let Some(known) = self.sources.get_mut(head)
            && (self.blocks[head][0], source) < (from_end, *known)
        {
            *known = source;
        }
        // The windows fill the head block to its end and the tail block from its start, unless the
        // two are one.
        let [first_end, last_start] = if head == tail { [to, from_end] } else { [size as u8; 2] };
        for (block, [a, b]) in [(head, [from_end, first_end]), (tail, [last_start, to])] {
            let block = &mut self.blocks[block];
            *block = [block[0].max(a), block[1].max(b)];
        }
        if tail > head + 1 {
            self.blocks[head + 1..tail].fill([size as u8; 2]);
        }
    }

    /// Asks for the memory that adding windows from `start` will touch.
    #[inline(always)]
    pub fn prefetch(&self, plan: &Plan, start: u32) {
        prefetch(&self.blocks, (start >> block_bits(plan)) as usize);
    }

    #[cold]
    fn allocate(&mut self, plan: &Plan) {
        *self = Self::with_blocks(plan, ArenaSlice::filled(block_count(plan), [0; 2]));
    }

    /// Returns the fewest marks that cover the same bytes, in order.
    pub fn finish(self, plan: &Plan) -> Vec<Mark> {
        let (bits, mut marks) = (block_bits(plan), Vec::<Mark>::new());
        // Windows whose bytes overlap are of one document. Neighbours of one byte are joined too,
        // unless each needs its source.
        let reach = (plan.min_len as u32 - 1).max(self.sources.is_empty().into());
        for (index, &[from_end, to]) in self.blocks.iter().enumerate().filter(|(_, b)| b[1] > 0) {
            let block = (index as u32) << bits;
            let (start, end) = (block + (1 << bits) - u32::from(from_end), block + u32::from(to));
            match marks.last_mut() {
                Some(mark) if start < mark.end + reach => mark.end = end,
                _ => {
                    let source = self.sources.get(index).copied().unwrap_or(0);
                    marks.push(Mark { start, end, source });
                }
            }
        }
        marks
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
