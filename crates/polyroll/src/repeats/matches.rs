//! Follows the matches of the first few partitions along the text, so that the segments within
//! those copies need no resolving.
//!
//! A long copy has segments in many partitions, and each would cost its own cache misses. As in
//! `follow`, which sees only one shard, a window that is not the first of its kind can be dropped
//! once it and its source are marked. Which are dropped varies with the keys, and the spans do not.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use super::partition::{PARTITIONS, Partitioned};
use super::plan::{Plan, Rule};
use super::resolve::Run;
use super::shard::Shard;
use crate::kernel::{Arena, ArenaSlice, prefetch};
use crate::scan::{common_prefix, common_suffix};

/// The partitions that are resolved first. Most long copies have a segment in one of them.
pub const FIRST_PARTITIONS: usize = PARTITIONS / 8;

/// How many matches ahead the text is asked for.
const PREFETCH: usize = 4;

/// A window that counts, with the position of an earlier copy.
#[derive(Clone, Copy, Debug, Default)]
struct Match {
    /// From the shard's first window.
    window: u32,
    /// The windows of its run. A long run is more likely to go on, and 0 stands for no match.
    run_len: u32,
    source: u64,
}

/// Some matches of one shard: at most one for each stretch of a few windows' lengths.
#[derive(Clone, Debug, Default)]
pub struct Matches(ArenaSlice<Match>);

/// The logarithm of a stretch's length.
#[inline(always)]
fn stretch_bits(plan: &Plan) -> u32 {
    plan.min_len.max(128).ilog2() + 2
}

fn stretch_count(plan: &Plan) -> usize {
    (plan.stride >> stretch_bits(plan)) + 1
}

impl Matches {
    /// Returns no matches, with room in an arena for all that the plan's rule follows.
    pub fn new_in(plan: &Plan, arena: &mut Arena) -> Self {
        let count = if plan.rule == Rule::Against { 0 } else { stretch_count(plan) };
        Self(arena.filled(count, Match::default()))
    }

    /// The most bytes that those of a shard take.
    pub fn memory_usage(plan: &Plan) -> usize {
        stretch_count(plan) * size_of::<Match>()
    }

    /// Asks for the memory that adding a run at this `window` will touch.
    #[inline(always)]
    pub fn prefetch(&self, plan: &Plan, window: u32) {
        prefetch(&self.0, (window >> stretch_bits(plan)) as usize);
    }

    /// Takes note of a run that starts at this `window` of the shard.
    #[inline]
    pub fn add(&mut self, plan: &Plan, window: u32, run: &Run) {
        // The run of a first occurrence is its own source. Against theirs, each window needs its
        // earliest source, which a longer run need not have.
        if run.source == run.start || plan.rule == Rule::Against {
            return;
        }
        if self.0.is_empty() {
            self.0 = ArenaSlice::filled(stretch_count(plan), Match::default());
        }
        let known = &mut self.0[(window >> stretch_bits(plan)) as usize];
        if run.len > known.run_len {
            *known = Match { window, run_len: run.len, source: run.source };
        }
    }

    /// Follows the matches of the shard with this rank both ways, and drops its `segments` that lie
    /// within the copies. Returns the runs that must be marked in their place. It takes linear time, since
    /// each match is followed only past the one before.
    pub fn follow(
        self,
        plan: &Plan,
        shards: &[Shard<'_>],
        rank: usize,
        segments: &mut Partitioned,
    ) -> Vec<Run> {
        let matches = Vec::from_iter(self.0.iter().filter(|it| it.run_len > 0));
        let (mut runs, mut settled) = (Vec::new(), Vec::<Range<usize>>::new());
        for (index, found) in matches.iter().enumerate() {
            if let Some(ahead) = matches.get(index + PREFETCH) {
                let (source_rank, source) = plan.split(ahead.source);
                // The comparisons start at both ends of the window.
                for (rank, window) in [(source_rank, source), (rank, ahead.window)] {
                    let (start, end) = (window as usize, window as usize + plan.min_len);
                    for at in [start.saturating_sub(64), start, end, end + 64] {
                        prefetch(shards[rank].own_text(), at);
                    }
                }
            }
            let (window, done) = (found.window as usize, settled.last().map_or(0, |it| it.end));
            if window < done {
                continue;
            }
            let (source_rank, source) = plan.split(found.source);
            let [before, after] = around(plan, shards[rank], window);
            let [source_before, source_after] = around(plan, shards[source_rank], source as usize);
            let before = &before[before.len().saturating_sub(window - done)..];
            let behind = common_suffix(before, source_before);
            let windows = window - behind..window + 1 + common_prefix(after, source_after);

            let (len, source) = (windows.len() as u32, found.source - behind as u64);
            let start = rank as u64 * plan.stride as u64 + windows.start as u64;
            runs.push(Run { start, len, source });
            runs.extend((plan.rule == Rule::All).then_some(Run { start: source, len, source }));
            match settled.last_mut() {
                Some(last) if last.end == windows.start => last.end = windows.end,
                _ => settled.push(windows),
            }
        }
        drop_within(plan, shards[rank].text.len(), &settled, segments);
        runs
    }
}

/// Returns the text before and after a window, as far as its document and its shard's windows go.
fn around<'a>(plan: &Plan, shard: Shard<'a>, window: usize) -> [&'a [u8]; 2] {
    let lookback = shard.layout.lookback as usize;
    let (start, document) = (lookback + window, shard.layout.document_around(lookback + window));
    let end = document.end.min(shard.text.len());
    [&shard.text[document.start.max(lookback)..start], &shard.text[start + plan.min_len..end]]
}

/// Drops the segments whose windows all lie in one of some ranges, of a shard with `len` bytes.
fn drop_within(plan: &Plan, len: usize, ranges: &[Range<usize>], segments: &mut Partitioned) {
    // Below this share, looking at every segment costs more than resolving those few.
    if ranges.iter().map(Range::len).sum::<usize>() <= len / 16 {
        return;
    }
    // A bit for each block of windows that lies within a range. So few stay in the first cache.
    let bits = plan.offset_bits.saturating_sub(3).max(3);
    let mut within = vec![0_u8; (len >> bits) / 8 + 2];
    for range in ranges {
        let (mut block, end) = (range.start.div_ceil(1 << bits), range.end >> bits);
        while block < end {
            let count = (8 - block % 8).min(end - block);
            within[block / 8] |= (u8::MAX >> (8 - count)) << (block % 8);
            block += count;
        }
    }
    segments.retain(FIRST_PARTITIONS, |segment| {
        let (near, far) = segment.offsets(plan);
        let [first, last] = [far, near].map(|offset| (segment.anchor - offset) as usize >> bits);
        // A segment has windows in at most nine blocks, whose bits are in two bytes.
        let pair = within[first / 8..].first_chunk().map_or(0, |&it| u16::from_le_bytes(it));
        (pair >> (first % 8)).trailing_ones() as usize <= last - first
    });
}
