//! Which items of a benchmark a corpus leaks, exactly.
//!
//! An *item* is the [words](crate::words) of some strings, one after another. Its runs of N words are
//! *sought*; a shorter item is sought whole. Words that many items have in that order are a template,
//! and are not sought. An item's *own words* are those in a sought n-gram, and a record *covers* the
//! ones in a sought n-gram that one of its strings has too. It *leaks* the item if it covers enough.
//! An item of several strings is also sought with [labels](Builder::push_with_choices) between them.
//!
//! ```
//! use polyroll::Scheme;
//! use polyroll::contamination::{Rule, Status};
//!
//! let mut builder = Scheme::random().items(Rule::default());
//! builder.push(["Is the sky really blue"])?;
//! let items = builder.build()?;
//!
//! // Each thread or shard has a search of its own, and their tallies merge.
//! let mut search = items.search();
//! search.string(b"So: is the sky really blue?")?;
//! assert_eq!(search.end_record(|_string| 7).count, 1);
//!
//! let tally = search.finish();
//! let finding = items.findings(&tally).next().unwrap();
//! assert_eq!((finding.status(), finding.covered), (Status::Dirty, 5));
//! assert_eq!(finding.best.map(|best| (best.record, best.bytes.clone())), Some((7, 4..26)));
//! # Ok::<(), polyroll::similar::TooLarge>(())
//! ```
//!
//! A record's text streams past a filter of the shortest sought n-grams. Only a hit is looked up, and
//! it is checked on the words, so the answer does not depend on the scheme.

mod build;
mod grams;
mod index;
mod labels;
mod scan;
mod search;
mod tally;
#[cfg(test)]
mod tests;

use core::num::NonZeroUsize;

pub use build::Builder;
pub use index::Items;
pub use search::{Leaks, Search};
pub use tally::{Best, Finding, Status, Tally};

use crate::similar::Threshold;

const NGRAM: NonZeroUsize = NonZeroUsize::new(8).unwrap();

/// The default N for an item that is mostly letters which are words by themselves.
const NGRAM_OF_LETTERS: usize = 24;

/// What is sought, and what is a leak.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    /// The words of an n-gram: 8 by default. At that default it is 24 for an item of which over half
    /// the words are letters of Thai, Lao, Khmer or Myanmar, where eight letters are about two words.
    pub ngram: NonZeroUsize,
    /// Whether an `ngram` of 8 holds for those items too. Any other always does.
    pub fixed_ngram: bool,
    /// The share of an item's own words that a leak covers: 0.5 by default. With `None`, one
    /// n-gram is enough.
    pub threshold: Option<Threshold>,
    /// An item with fewer words is not sought: 5 by default.
    pub min_words: usize,
    /// Words that more items have are a template: 10 by default. With `None`, nothing is.
    /// Items of at least 2N words count as one if their words are the same. A letter that is a word by
    /// itself counts a third towards that.
    pub common: Option<NonZeroUsize>,
    /// Whether each punctuation mark and symbol is a word.
    pub punctuation: bool,
}

impl Default for Rule {
    fn default() -> Self {
        Self {
            ngram: NGRAM,
            fixed_ngram: false,
            threshold: Some(Threshold::HALF),
            min_words: 5,
            common: NonZeroUsize::new(10),
            punctuation: false,
        }
    }
}

impl Rule {
    /// Returns whether [`ngram`](Self::ngram) holds for every item, whatever its script.
    pub fn has_one_ngram(&self) -> bool {
        self.fixed_ngram || self.ngram != NGRAM
    }
}

/// Sizes that decide how fast a search is, and never what it finds.
#[derive(Clone, Copy, Debug)]
struct Tuning {
    /// About the bytes of a record's text that are taken at once.
    piece_len: usize,
    /// A gram with so many positions is above tier 0.
    tier_positions: usize,
    /// What earlier tiers cover of an item with more words is remembered, and not counted again.
    long_item: usize,
    /// Given the words of all items, the entries that a search's effects may have before a flush.
    effect_entries: fn(usize) -> usize,
}

impl Tuning {
    const SHIPPED: Self = Self {
        piece_len: 1536,
        tier_positions: 32,
        long_item: 256,
        effect_entries: |words| (1 << 20) + words,
    };
}
