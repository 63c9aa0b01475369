//! Near-duplicate texts, exactly: no pair is estimated, and none is missed.
//!
//! A text's *shingles* are the set of its runs of N [words](crate::words); a text with fewer words
//! is one shingle. Two texts are *similar* if they have shingles, and the shared ones are at least
//! a [`Threshold`] of all. Texts are visited in order, and one is a *copy* if it is similar to one
//! that has been kept. So similarity never chains.
//!
//! ```
//! use polyroll::{Scheme, similar::Rule};
//!
//! let copies = Scheme::random().similar(&["a b c", "x", "A, b c!"], Rule::default())?;
//! assert_eq!((copies[0].copy, copies[0].kept, copies[0].similarity()), (2, 0, 1.0));
//! # Ok::<(), polyroll::similar::TooLarge>(())
//! ```
//!
//! | Stage | Does |
//! | --- | --- |
//! | spell | writes a text's words out, so that equal shingles are equal bytes |
//! | count | counts the fingerprints of all shingles in a table of small counters |
//! | sketch | passes over a text with too many unique shingles, and orders the others' by rarity |
//! | visit | looks the rarest up among the kept texts, and checks a likely one on its words |
//!
//! A collision can only add a candidate, so the answer does not depend on the scheme.

mod compare;
mod counts;
mod kept;
mod plan;
mod postings;
mod prefixes;
mod runs;
mod set;
mod shingles;
mod sieve;
mod sketch;
#[cfg(test)]
mod tests;
mod threshold;

use alloc::vec::Vec;
use core::num::NonZeroUsize;
use core::ops::Range;

pub use threshold::{Threshold, ThresholdError};

#[doc(inline)]
pub use crate::memory::TooLarge;

use crate::Scheme;
use stages::{Addition, Counts, Kept, Original, Pending, Plan, Seeker, Sketcher, Survivors};

/// The stages, for drivers that spread them over threads, disks or machines. They require this
/// exact version: nothing here is part of the public interface.
#[doc(hidden)]
pub mod stages {
    pub use super::compare::{Comparer, Original, Survivors};
    pub use super::counts::{Counter, Counts, Levels, Pending};
    pub use super::kept::{Addition, Effort, Kept, Seeker};
    pub use super::plan::Plan;
    pub use super::prefixes::{PrefixSplitter, SubprefixIndex, TokenClass};
    pub use super::sieve::{Sieve, SieveBuffers};
    pub use super::sketch::Sketcher;

    /// Asks for `items[at]` to be brought into the cache. `at` may be out of bounds.
    #[inline(always)]
    pub fn prefetch<T>(items: &[T], at: usize) {
        crate::kernel::prefetch(items, at);
    }
}

/// When two texts are similar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    /// The least share of all their shingles that both have: 0.8 by default.
    pub threshold: Threshold,
    /// The words of a shingle: 5 by default.
    pub ngram: NonZeroUsize,
    /// Whether each punctuation mark and symbol is a word.
    pub punctuation: bool,
    /// Whether they must instead be the same bytes, and not empty.
    pub identical: bool,
}

impl Default for Rule {
    fn default() -> Self {
        let ngram = const { NonZeroUsize::new(5).unwrap() };
        Self { threshold: Threshold::default(), ngram, punctuation: false, identical: false }
    }
}

/// A copy, with the first kept text that it is similar to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pair {
    /// The index of the copy.
    pub copy: usize,
    /// The index of the kept text, among the others if there are any.
    pub kept: usize,
    /// The shingles that both have.
    pub shared: u64,
    /// The shingles that either has.
    pub all: u64,
}

impl Pair {
    #[doc(hidden)]
    pub fn new(copy: usize, kept: usize, Original { shared, all, .. }: Original) -> Self {
        Self { copy, kept, shared, all }
    }

    /// Returns `shared` / `all`.
    pub fn similarity(&self) -> f64 {
        self.shared as f64 / self.all as f64
    }
}

impl Scheme {
    /// Returns the copies among `texts`, in order. See [`similar`](self).
    ///
    /// It is exact. It takes about linear time, unless very many texts that are not similar draw
    /// on few shingles, and up to twice the texts' memory. A byte that is not UTF-8 counts as a
    /// letter.
    pub fn similar<T: AsRef<[u8]>>(&self, texts: &[T], rule: Rule) -> Result<Vec<Pair>, TooLarge> {
        find(&Plan::new(self, rule), texts.iter().map(T::as_ref), None, usize::MAX)
    }

    /// As [`similar`](Self::similar), but `others` count as kept, and only they are compared with.
    ///
    /// ```
    /// let (scheme, rule) = (polyroll::Scheme::random(), Default::default());
    /// let copies = scheme.similar_against(&["no", "no", "Yes."], &["yes"], rule)?;
    /// assert_eq!((copies.len(), copies[0].copy, copies[0].kept), (1, 2, 0));
    /// # Ok::<(), polyroll::similar::TooLarge>(())
    /// ```
    pub fn similar_against<T: AsRef<[u8]>, U: AsRef<[u8]>>(
        &self,
        texts: &[T],
        others: &[U],
        rule: Rule,
    ) -> Result<Vec<Pair>, TooLarge> {
        let all = others.iter().map(U::as_ref).chain(texts.iter().map(T::as_ref));
        find(&Plan::new(self, rule), all, Some(others.len()), usize::MAX)
    }
}

/// Each text's spelling and sketch, which may be empty.
#[derive(Default)]
struct InMemory {
    bytes: Vec<u8>,
    spellings: Vec<Range<usize>>,
    sketches: Vec<Vec<u8>>,
}

impl Survivors for InMemory {
    type Error = TooLarge;

    fn sketch<'a>(&'a self, number: usize, _: &'a mut Vec<u8>) -> Result<&'a [u8], TooLarge> {
        Ok(&self.sketches[number])
    }

    fn spelling<'a>(&'a self, number: usize, _: &'a mut Vec<u8>) -> Result<&'a [u8], TooLarge> {
        Ok(&self.bytes[self.spellings[number].clone()])
    }
}

/// The first `others` of `texts` are the other side.
fn find<'t>(
    plan: &Plan,
    texts: impl Iterator<Item = &'t [u8]>,
    others: Option<usize>,
    counter_bytes: usize,
) -> Result<Vec<Pair>, TooLarge> {
    let (mut all, mut shingles) = (InMemory::default(), Vec::new());
    for text in texts {
        let start = all.bytes.len();
        shingles.push(plan.spell([text], &mut all.bytes)?);
        all.spellings.push(start..all.bytes.len());
    }
    let records =
        || all.spellings.iter().map(|it| &all.bytes[it.clone()]).zip(shingles.iter().copied());

    let counts = Counts::new(shingles.iter().copied().map(u64::from).sum(), counter_bytes)?;
    counts.page_tasks().for_each(|task| task());
    let mut pending = Pending::new(&counts, usize::MAX)?;
    records().filter(|it| it.1 > 0).for_each(|it| counts.add(plan, it.0, &mut pending, drop));
    (0..counts.ranges()).for_each(|range| counts.finish(range, core::slice::from_ref(&pending)));
    drop(pending);
    let mut sketcher = Sketcher::default();
    for (spelling, shingles) in records() {
        let mut sketch = Vec::new();
        if shingles > 0 {
            sketcher.sketch(plan, &counts, spelling, shingles, &mut sketch)?;
        }
        all.sketches.push(sketch);
    }
    drop(counts);

    let (mut kept, mut seeker, mut pairs) = (Kept::new(1), Seeker::default(), Vec::new());
    for (number, sketch) in all.sketches.iter().enumerate().filter(|it| !it.1.is_empty()) {
        let Some(copy) = number.checked_sub(others.unwrap_or(0)) else {
            kept.push(plan, Addition::new(number, sketch))?;
            continue;
        };
        match kept.original(plan, &all, number, kept.count(), |_| true, &mut seeker)? {
            Some(original) => pairs.push(Pair::new(copy, original.number, original)),
            None if others.is_none() => kept.push(plan, Addition::new(number, sketch))?,
            None => {}
        }
    }
    Ok(pairs)
}
