//! Finds every occurrence of any number of patterns, of any mix of lengths.
//!
//! ```
//! use polyroll::{Scheme, search::Searcher};
//!
//! let searcher = Searcher::new(&Scheme::random(), ["nan", "an", "banana"])?;
//! let found: Vec<_> = searcher.find_iter(b"banana").map(|m| (m.pattern, m.start)).collect();
//! assert_eq!(found, [(2, 0), (1, 1), (0, 2), (1, 3)]);
//! # Ok::<(), polyroll::search::PatternError>(())
//! ```
//!
//! # How it works
//!
//! 1. Patterns fall into a few *classes* by length, so that a short one does not weaken the search
//!    for the long ones.
//! 2. A class's *sieve* passes the positions where one of its patterns may start. It is memchr for
//!    one pattern, aho-corasick for a few short ones, and otherwise a Bloom filter of the patterns'
//!    first bytes.
//! 3. At such a position, a *trie* of fingerprints finds the longest pattern by binary search on
//!    its length. Each pattern links to the longest one that it starts with, which gives the rest.
//! 4. Every fingerprint that agrees is checked against the bytes. A long check reuses what the
//!    overlapping one before it has compared.
//!
//! Where a text keeps passing the sieve in vain, the search leaps over it if it is periodic, and
//! otherwise an automaton skips ahead.

mod builder;
mod filter;
mod matches;
mod sieve;
mod skipper;
mod stream;
mod text;
mod trie;

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;

pub use builder::{PatternError, SearcherBuilder};
pub use matches::Matches;
pub use stream::StreamSearch;

use crate::Scheme;
use sieve::Sieve;
use skipper::Skipper;
use text::Text;
use trie::{Rope, Trie};

/// A set of patterns, ready to be looked for. Threads can share one.
///
/// Results are exact under any base. A position in the text costs O(log k) table lookups at worst,
/// where k is the number of different pattern lengths, and most cost less than one. Besides a copy
/// of the patterns, it keeps some 60 bytes for each. A text that nearly matches everywhere makes it
/// add an automaton, if the patterns total at most 16 MiB.
#[derive(Clone)]
pub struct Searcher {
    scheme: Scheme,
    /// The patterns end to end, where the trie's needles point.
    arena: Vec<u8>,
    /// Where each pattern starts in the arena, and where the last one ends.
    bounds: Vec<u32>,
    cyclic: bool,
    trie: Trie,
    /// Shortest patterns first.
    classes: Vec<Class>,
}

/// The patterns in one range of lengths.
#[derive(Clone)]
struct Class {
    shortest: usize,
    longest: usize,
    sieve: Sieve,
    root: Rope,
    skipper: Option<Arc<Skipper>>,
}

impl Class {
    fn memory_usage(&self) -> usize {
        self.sieve.memory_usage() + self.skipper.as_deref().map_or(0, Skipper::memory_usage)
    }
}

/// An occurrence of a pattern. Offsets count bytes, and are `u64` in a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Match<Offset = usize> {
    /// The pattern's number, from 0 in the order given. One given twice has its first number.
    pub pattern: usize,
    /// The offset of the first byte.
    pub start: Offset,
    /// The offset after the last byte.
    pub end: Offset,
}

impl<Offset> Match<Offset> {
    /// Returns `start..end`.
    pub fn range(self) -> Range<Offset> {
        self.start..self.end
    }
}

impl Searcher {
    /// Prepares a search for `patterns`, in time about proportional to their total length.
    ///
    /// [`SearcherBuilder`] takes them one at a time, and can look for their rotations.
    ///
    /// # Errors
    ///
    /// If a pattern is empty, or together they reach 4 GiB.
    pub fn new(
        scheme: &Scheme,
        patterns: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> Result<Self, PatternError> {
        let mut builder = SearcherBuilder::new();
        patterns.into_iter().try_for_each(|pattern| builder.push(pattern.as_ref()))?;
        Ok(builder.build(scheme))
    }

    /// Returns every occurrence in `text`, overlapping ones too, ordered by start and then by end.
    ///
    /// The text is searched as the iterator advances.
    pub fn find_iter<'a>(&'a self, text: &'a [u8]) -> Matches<'a> {
        Matches::new(self, text)
    }

    /// Returns the numbers of the patterns that match all of `text`, in no particular order.
    ///
    /// There is at most one, unless the search is [cyclic](SearcherBuilder::cyclic).
    ///
    /// ```
    /// let searcher = polyroll::search::Searcher::new(&polyroll::Scheme::random(), ["a", "ab"])?;
    /// assert_eq!(searcher.find_whole(b"ab").next(), Some(1));
    /// assert_eq!(searcher.find_whole(b"abc").next(), None);
    /// # Ok::<(), polyroll::search::PatternError>(())
    /// ```
    pub fn find_whole<'a>(&'a self, text: &[u8]) -> impl Iterator<Item = usize> + use<'a> {
        let len = text.len();
        let class =
            self.classes.iter().find(|class| (class.shortest..=class.longest).contains(&len));
        let longest =
            class.and_then(|class| self.trie.longest(class.root, &mut self.text(text), 0));
        let whole =
            self.trie.prefixes(longest).take_while(move |needle| needle.len as usize == len);
        whole.map(|needle| needle.pattern as usize)
    }

    /// Starts a search of a text that arrives in pieces.
    pub fn stream(&self) -> StreamSearch<'_> {
        StreamSearch::new(self)
    }

    /// Returns the pattern with this number.
    ///
    /// # Panics
    ///
    /// If the number is not below [`pattern_count`](Self::pattern_count).
    pub fn pattern(&self, number: usize) -> &[u8] {
        let stored = &self.arena[self.bounds[number] as usize..self.bounds[number + 1] as usize];
        if self.cyclic { &stored[..stored.len() / 2] } else { stored }
    }

    /// Returns how many patterns were given, repeated ones included.
    pub fn pattern_count(&self) -> usize {
        self.bounds.len() - 1
    }

    /// Returns the bytes of heap memory in use.
    pub fn memory_usage(&self) -> usize {
        let classes: usize = self.classes.iter().map(Class::memory_usage).sum();
        self.arena.capacity() + size_of_val(&*self.bounds) + self.trie.memory_usage() + classes
    }

    fn text<'a>(&'a self, bytes: &'a [u8]) -> Text<'a> {
        Text::new(&self.scheme, bytes, &self.arena)
    }
}

impl fmt::Debug for Searcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Searcher");
        fields.field("patterns", &self.pattern_count()).field("cyclic", &self.cyclic);
        fields.finish_non_exhaustive()
    }
}
