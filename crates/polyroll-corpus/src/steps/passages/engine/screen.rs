//! Rules out most windows of ours without sampling them.
//!
//! A filter holds every gram of theirs, and ours is probed at a fixed step. The step is short enough
//! for each window to hold a probe, and a window that occurs in theirs has all its grams there.

use std::ops::Range;

use memmap2::MmapMut;
use polyroll::Scheme;
use polyroll::repeats::stages::{Plan, Shard};
use polyroll_dataset::runtime::huge_pages;

/// Shorter windows have so many probes, and so many hits, that sampling is no slower.
const MIN_WINDOW_LEN: usize = 32;

/// Past this much text the filter no longer fits the last cache.
const MAX_TEXT_LEN: usize = 24 << 20;

/// Fingerprints are found this many at a time, so that their misses of the cache overlap.
const BATCH: usize = 4096;

pub(super) struct Screen {
    scheme: Scheme,
    gram: usize,
    /// Three bits in one word for each gram.
    filter: MmapMut,
}

impl Screen {
    /// Returns a screen of their shards' text, if it pays.
    pub(super) fn new(plan: &Plan, theirs: &[&[u8]]) -> Option<Self> {
        let len: usize = theirs.iter().map(|text| text.len()).sum();
        if plan.min_len() < MIN_WINDOW_LEN || len > MAX_TEXT_LEN {
            return None;
        }
        let (scheme, gram) = (plan.scheme(), (plan.min_len() * 2 / 5).min(64));
        let filter = huge_pages(match len {
            ..=0x10_0000 => (8 * len).clamp(8, 1 << 20),
            _ => len.next_multiple_of(2 << 20),
        })
        .ok()?;
        let mut screen = Self { scheme: scheme.clone(), gram, filter };
        let mut values = [0; BATCH];
        for mut grams in theirs.iter().map(|text| scheme.windows(text, gram)) {
            while let count @ 1.. = grams.fill(&mut values) {
                for &value in &values[..count] {
                    let (word, bits) = screen.place(value);
                    let word = &mut screen.filter.as_chunks_mut().0[word];
                    *word = (u64::from_ne_bytes(*word) | bits).to_ne_bytes();
                }
            }
        }
        Some(screen)
    }

    #[inline(always)]
    fn place(&self, value: u64) -> (usize, u64) {
        let word = ((value >> 29) * (self.filter.len() / 8) as u64) >> 32;
        (word as usize, 1 << (value & 63) | 1 << (value >> 6 & 63) | 1 << (value >> 12 & 63))
    }

    /// Returns, in order, ranges of the shard's text that hold the start of every window that may
    /// occur in theirs.
    pub(super) fn candidate_starts(&self, plan: &Plan, shard: Shard<'_>) -> Vec<Range<usize>> {
        let step = plan.min_len() - self.gram + 1;
        let (half, grams) = (step / 2, (shard.text.len() + 1).saturating_sub(self.gram));
        let (mut candidates, mut probes) = (Vec::<Range<usize>>::new(), Vec::new());
        for first in (step - 1..grams).step_by(step * BATCH) {
            // A probe lies in the windows that start up to a step before it.
            probes.clear();
            probes.extend(
                (first..grams).step_by(step).take(BATCH).map(|at| (at, at + 1 - step..at + 1)),
            );
            self.sift(shard.text, &mut probes);
            // Each half of those has another gram in common, which rules out most chance hits.
            let halves = probes.iter().flat_map(|&(at, ref starts)| {
                let middle = starts.start + half;
                [(middle - 1, starts.start..middle), (at + half, middle..starts.end)]
            });
            let mut halves = halves.filter(|(at, _)| *at < grams).collect();
            self.sift(shard.text, &mut halves);
            for (_, starts) in halves {
                match candidates.last_mut() {
                    // Starting afresh costs more than sampling through a short gap.
                    Some(last) if starts.start <= last.end + plan.min_len() => {
                        last.end = starts.end
                    }
                    _ => candidates.push(starts),
                }
            }
        }
        candidates
    }

    /// Keeps the probes whose gram may be one of theirs. Each has its position and some windows.
    fn sift(&self, text: &[u8], probes: &mut Vec<(usize, Range<usize>)>) {
        let hash = |(at, _): &(usize, _)| self.scheme.hash(&text[*at..][..self.gram]).value();
        let mut values: Vec<_> = probes.iter().map(hash).collect();
        for value in &mut values {
            let (word, bits) = self.place(*value);
            *value = bits & !u64::from_ne_bytes(self.filter.as_chunks().0[word]);
        }
        let mut missing = values.into_iter();
        probes.retain(|_| missing.next() == Some(0));
    }
}
