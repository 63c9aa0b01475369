//! The anchor of each window: the leftmost of its grams with the least hash.

use alloc::collections::VecDeque;
use core::ops::Range;

use super::plan::Plan;
use crate::Windows;
use crate::kernel::Minimizer;
use crate::seed::mix;

/// Answers for the windows of one shard, in ascending order, with any gaps.
pub(super) trait Anchors<'a> {
    /// Returns the anchor of the window at `at`, and the first later window that has another.
    /// `text` starts with the shard and ends with the window's stretch.
    fn find(&mut self, text: &'a [u8], at: usize) -> (usize, usize);

    /// Visits the answers for `at` and for some of the segments after it, up to `most` in all.
    /// The last window of `text` starts at `last`.
    #[inline(always)]
    fn visit(
        &mut self,
        text: &'a [u8],
        mut at: usize,
        last: usize,
        most: usize,
        mut visit: impl FnMut(usize, usize),
    ) {
        for _ in 0..most {
            if at > last {
                break;
            }
            let (anchor, end) = self.find(text, at);
            visit(anchor, end);
            at = end;
        }
    }
}

/// Anchors of windows so short that each is its own.
pub(super) struct Whole;

impl Anchors<'_> for Whole {
    #[inline(always)]
    fn find(&mut self, _: &[u8], at: usize) -> (usize, usize) {
        (at, at + 1)
    }
}

/// Anchors from the vector kernels, a tile at a time.
pub(super) struct Tiled {
    minimizer: Minimizer,
    min_len: usize,
    /// The windows that are known.
    tile: Range<usize>,
    /// How many segments they have.
    count: usize,
    /// The segment that was last given.
    cursor: usize,
}

impl Tiled {
    pub(super) fn new(plan: &Plan) -> Self {
        let minimizer =
            Minimizer::new(plan.scheme.kernel(), plan.scheme.base(), plan.min_len, plan.gram);
        Self { minimizer, min_len: plan.min_len, tile: 0..0, count: 0, cursor: 0 }
    }

    #[inline(never)]
    fn load(&mut self, text: &[u8], at: usize) {
        let segments = match self.minimizer.load(&text[at..]) {
            // A segment that the tile may have cut short starts the next tile instead.
            [whole @ .., last]
                if !whole.is_empty() && at + usize::from(last.end) + self.min_len <= text.len() =>
            {
                whole
            }
            segments => segments,
        };
        self.tile = at..at + usize::from(segments[segments.len() - 1].end);
        (self.count, self.cursor) = (segments.len(), 0);
    }
}

impl Anchors<'_> for Tiled {
    #[inline(always)]
    fn find(&mut self, text: &[u8], at: usize) -> (usize, usize) {
        if at >= self.tile.end {
            self.load(text, at);
        }
        let (segments, start) = (self.minimizer.segments(), self.tile.start);
        while start + usize::from(segments[self.cursor].end) <= at {
            self.cursor += 1;
        }
        let segment = segments[self.cursor];
        (start + usize::from(segment.anchor), start + usize::from(segment.end))
    }

    #[inline(always)]
    fn visit(
        &mut self,
        text: &[u8],
        at: usize,
        _: usize,
        most: usize,
        mut visit: impl FnMut(usize, usize),
    ) {
        self.find(text, at);
        let (start, segments) =
            (self.tile.start, &self.minimizer.segments()[self.cursor..self.count]);
        let segments = &segments[..most.min(segments.len())];
        for segment in segments {
            visit(start + usize::from(segment.anchor), start + usize::from(segment.end));
        }
        self.cursor += segments.len() - 1;
    }
}

/// Anchors of windows of any length, from the grams' fingerprints.
pub(super) struct Rolled<'a> {
    plan: &'a Plan,
    grams: Windows<'a, u8>,
    /// The position of the next of `grams`.
    next: usize,
    stretch_end: usize,
    /// The last answer. The minima have moved on past it.
    last: (usize, usize),
    /// The hash and position of each gram that no later one is below. The first is the anchor.
    minima: VecDeque<(u32, u32)>,
}

impl<'a> Rolled<'a> {
    pub(super) fn new(plan: &'a Plan) -> Self {
        let grams = plan.scheme.windows(&[], plan.gram);
        Self { plan, grams, next: 0, stretch_end: 0, last: (0, 0), minima: VecDeque::new() }
    }

    #[inline(always)]
    fn advance(&mut self) -> Option<()> {
        let hash = mix(self.grams.next()?.value()) as u32;
        // An earlier gram with a greater hash can never be an anchor again. An equal one stays,
        // since the leftmost wins.
        while self.minima.back().is_some_and(|&(last, _)| last > hash) {
            self.minima.pop_back();
        }
        self.minima.push_back((hash, self.next as u32));
        self.next += 1;
        Some(())
    }
}

impl<'a> Anchors<'a> for Rolled<'a> {
    fn find(&mut self, text: &'a [u8], at: usize) -> (usize, usize) {
        if at < self.last.1 {
            return self.last;
        }
        let offsets = self.plan.offsets() as usize;
        // Rolling on is cheaper than starting afresh, unless the gap is long or the stretch new.
        if self.stretch_end != text.len() || at > self.next + self.plan.min_len {
            self.stretch_end = text.len();
            (self.grams, self.next) = (self.plan.scheme.windows(&text[at..], self.plan.gram), at);
            self.minima.clear();
        }
        while self.next < at + offsets && self.advance().is_some() {}
        while self.minima[0].1 < at as u32 {
            self.minima.pop_front();
        }
        let anchor = self.minima[0];
        // The segment goes on until the anchor leaves the window, or a lesser gram enters.
        let mut end = at + 1;
        while end <= anchor.1 as usize && self.advance().is_some() && self.minima[0] == anchor {
            end += 1;
        }
        self.last = (anchor.1 as usize, end);
        self.last
    }
}
