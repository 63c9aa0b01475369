//! Finds all text that repeats, exactly, with no suffix array.
//!
//! A *window* is `min_len` consecutive bytes of one document. It counts if its bytes also occur
//! elsewhere, and a [`Span`] is a maximal run of bytes that counting windows cover.
//!
//! ```
//! use polyroll::Scheme;
//! use polyroll::repeats::{Copies, Finder};
//!
//! let finder = Finder::new(&Scheme::random(), 4)?;
//! let spans = finder.find(&["abcd1abcd", "xabcd"], Copies::Later);
//! let found: Vec<_> = spans.iter().map(|span| (span.document, span.range())).collect();
//! assert_eq!(found, [(0, 5..9), (1, 1..5)]);
//! # Ok::<(), polyroll::repeats::MinLenError>(())
//! ```
//!
//! # How it works
//!
//! 1. **Sample.** A window's *anchor* is its k-gram with the least hash, so equal windows have equal
//!    anchors. Neighbouring windows with one anchor form a *segment*, of which there is one for
//!    about 35 bytes when `min_len` is 100. A copy of nearby text is settled on the spot.
//! 2. **Partition** the segments by their anchor's fingerprint. Most are alone, and end here.
//! 3. **Resolve** each group by comparing bytes outwards from the anchors. The first matches are
//!    followed along the text, which spares the other segments of a long copy.
//! 4. **Spans** are merged from the windows that were marked.
//!
//! This module runs on one thread, in memory. The crate `polyroll-corpus` drives the same stages
//! over files, on all cores and within a memory budget.

mod anchors;
mod follow;
mod marks;
mod matches;
mod member;
mod outline;
mod partition;
mod plan;
mod resolve;
mod sample;
mod shard;

/// The stages, for `polyroll-corpus`, which requires this exact version. They are no part of the
/// public interface, and change without notice.
#[doc(hidden)]
pub mod stages {
    pub use super::marks::{Covered, Mark, Marks, spans};
    pub use super::matches::{FIRST_PARTITIONS, Matches};
    pub use super::member::{Member, halves};
    pub use super::partition::{Gatherer, PARTITIONS, Partitioned, Sampled, Sieve};
    pub use super::plan::{Plan, Rule};
    pub use super::resolve::{Resolver, Run};
    pub use super::sample::{Sampler, Segment};
    pub use super::shard::{Layout, Shard, cut};
    pub use crate::Side;
    pub use crate::kernel::Arena;

    /// How far two texts agree from their starts.
    pub fn common_prefix(a: &[u8], b: &[u8]) -> usize {
        crate::scan::common_prefix(a, b)
    }

    /// How far two texts agree from their ends.
    pub fn common_suffix(a: &[u8], b: &[u8]) -> usize {
        crate::scan::common_suffix(a, b)
    }
}

use alloc::borrow::Cow;
use alloc::vec::Vec;
use core::ops::Range;

pub use plan::{MAX_MIN_LEN, MinLenError};
use stages::*;

use crate::Scheme;

/// Which copies of a repeated window count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Copies {
    /// Every one, overlapping or not.
    All,
    /// Those with a copy in an earlier document, or one that ends at or before their start. Cutting
    /// them keeps the first copy whole.
    Later,
}

/// A maximal run of bytes that counting windows cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Span {
    /// The document's index.
    pub document: usize,
    /// The first byte.
    pub start: usize,
    /// The byte after the last.
    pub end: usize,
}

impl Span {
    /// Returns `start..end`.
    pub fn range(&self) -> Range<usize> {
        self.start..self.end
    }
}

/// Finds repeats of at least some length.
///
/// Every match is checked against the bytes, so the answer is the same under any scheme. Under a
/// random one the expected time is linear in the text, times log(`min_len`) at worst. Beyond a copy
/// of the documents that are under 4 MiB, it takes about 30/`min_len` bytes for each byte of text.
#[derive(Clone, Debug)]
pub struct Finder {
    plan: Plan,
}

impl Finder {
    /// Returns a finder of repeats of at least `min_len` bytes.
    ///
    /// # Errors
    ///
    /// If `min_len` is 0, or above [`MAX_MIN_LEN`].
    pub fn new(scheme: &Scheme, min_len: usize) -> Result<Self, MinLenError> {
        Plan::new(scheme, min_len, Rule::All).map(|plan| Self { plan })
    }

    /// Returns the spans that repeat within or between the documents, in order.
    pub fn find(&self, documents: &[impl AsRef<[u8]>], copies: Copies) -> Vec<Span> {
        let rule = match copies {
            Copies::All => Rule::All,
            Copies::Later => Rule::Later,
        };
        run(&Plan { rule, ..self.plan.clone() }, &[], &pack(&self.plan, documents))
    }

    /// Returns the spans of `documents` whose windows occur in `others`, in order. What repeats
    /// within `documents` does not count.
    ///
    /// ```
    /// let finder = polyroll::repeats::Finder::new(&polyroll::Scheme::random(), 6)?;
    /// let spans = finder.find_against(&["the answer is 42"], &["answer key"]);
    /// assert_eq!(spans[0].range(), 4..11);
    /// # Ok::<(), polyroll::repeats::MinLenError>(())
    /// ```
    pub fn find_against(
        &self,
        documents: &[impl AsRef<[u8]>],
        others: &[impl AsRef<[u8]>],
    ) -> Vec<Span> {
        let plan = Plan { rule: Rule::Against, ..self.plan.clone() };
        run(&plan, &pack(&plan, others), &pack(&plan, documents))
    }
}

/// Documents laid end to end.
struct Pack<'a> {
    text: Cow<'a, [u8]>,
    ends: Vec<usize>,
    first_document: usize,
}

/// Borrows the long documents, and copies the short ones together.
fn pack<'a>(plan: &Plan, documents: &'a [impl AsRef<[u8]>]) -> Vec<Pack<'a>> {
    let mut packs: Vec<Pack<'a>> = Vec::new();
    for (number, document) in documents.iter().map(AsRef::as_ref).enumerate() {
        match packs.last_mut() {
            Some(pack) if pack.text.len() + document.len() <= plan.stride => {
                pack.text.to_mut().extend_from_slice(document);
                pack.ends.push(pack.text.len());
            }
            _ => {
                let ends = alloc::vec![document.len()];
                packs.push(Pack { text: document.into(), ends, first_document: number });
            }
        }
    }
    packs
}

fn run(plan: &Plan, theirs: &[Pack<'_>], ours: &[Pack<'_>]) -> Vec<Span> {
    let mut pieces = Vec::new();
    for (side, packs) in [(Side::Theirs, theirs), (Side::Ours, ours)] {
        for Pack { text, ends, first_document } in packs {
            let cuts = cut(plan, text, ends, *first_document as u64);
            pieces.extend(cuts.into_iter().map(|(text, layout)| (text, layout, side)));
        }
    }
    let shards = Vec::from_iter(pieces.iter().map(|(text, layout, _)| Shard { text, layout }));
    let sides = Vec::from_iter(pieces.iter().map(|piece| piece.2));

    let mut marks = alloc::vec![Marks::default(); shards.len()];
    let mut sampler = Sampler::default();
    let sample = |(rank, marks)| {
        Partitioned::new(plan, sampler.sample(plan, shards[rank], sides[rank], marks))
    };
    let mut segments = Vec::from_iter(marks.iter_mut().enumerate().map(sample));

    let mut matches = alloc::vec![Matches::default(); shards.len()];
    resolve(plan, &Sampled::all(&shards, &sides, &segments), 0..FIRST_PARTITIONS, |runs| {
        mark(plan, runs, &mut marks);
        for run in runs {
            let (rank, window) = plan.split(run.start);
            matches[rank].add(plan, window, run);
        }
    });
    for (rank, (matches, segments)) in matches.into_iter().zip(&mut segments).enumerate() {
        mark(plan, &matches.follow(plan, &shards, rank, segments), &mut marks);
    }
    let sampled = Sampled::all(&shards, &sides, &segments);
    resolve(plan, &sampled, FIRST_PARTITIONS..PARTITIONS, |runs| mark(plan, runs, &mut marks));

    let covered = marks.into_iter().zip(&pieces);
    let covered = covered.flat_map(|(marks, piece)| spans(plan, &piece.1, &marks.finish(plan)));
    let mut spans: Vec<_> = covered.collect();
    // A span that crosses from one shard into the next comes in two parts.
    spans.dedup_by(|next, span| span.absorb(next));
    let narrow = |Covered { document, start, end, .. }| Span {
        document: document as usize,
        start: start as usize,
        end: end as usize,
    };
    spans.into_iter().map(narrow).collect()
}

/// Hands `each` the runs of each of some partitions.
fn resolve(
    plan: &Plan,
    shards: &[Sampled<'_>],
    partitions: Range<usize>,
    mut each: impl FnMut(&[Run]),
) {
    let their_shards = shards.partition_point(|shard| shard.side == Side::Theirs);
    let (mut resolver, mut gatherer) =
        (Resolver::new(plan, their_shards as u64), Gatherer::default());
    for partition in partitions {
        resolver.resolve(gatherer.gather(plan, shards, partition));
        each(&resolver.runs);
        resolver.runs.clear();
    }
}

/// Adds runs to the marks of their shards.
fn mark(plan: &Plan, runs: &[Run], marks: &mut [Marks]) {
    for (index, run) in runs.iter().enumerate() {
        if let Some((rank, start)) = runs.get(index + 16).map(|it| plan.split(it.start)) {
            marks[rank].prefetch(plan, start);
        }
        let (rank, start) = plan.split(run.start);
        marks[rank].add(plan, start, run.len, run.source);
    }
}

#[cfg(test)]
mod tests;
