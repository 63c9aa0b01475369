//! Collects patterns, and sorts them into classes.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::ops::Range;

use hashbrown::hash_table::{self, HashTable};

use super::filter::MAX_WIDTH;
use super::sieve::Sieve;
use super::skipper::Skipper;
use super::text::Text;
use super::trie::{Needle, Trie};
use super::{Class, Searcher};
use crate::Scheme;
use crate::seed::mix;

/// From this length on, a pattern's first bytes are rare enough for one filter to serve all.
const LONG: usize = 16;

/// Up to this many patterns, aho-corasick searches with vector instructions.
const FEW: usize = 32;

/// Below this length, patterns fall into so many classes that one automaton is quicker than their
/// filters, as long as it stays in the cache: for up to `AUTOMATON_PATTERNS`.
const TINY: usize = 6;
const AUTOMATON_PATTERNS: usize = 4096;

/// Collects the patterns of a [`Searcher`] one at a time.
///
/// ```
/// let mut builder = polyroll::search::SearcherBuilder::cyclic();
/// builder.push(b"abc")?;
/// let searcher = builder.build(&polyroll::Scheme::random());
/// assert_eq!(searcher.find_iter(b"bcab").map(|m| m.start).collect::<Vec<_>>(), [0, 1]);
/// # Ok::<(), polyroll::search::PatternError>(())
/// ```
#[derive(Clone, Debug)]
pub struct SearcherBuilder {
    arena: Vec<u8>,
    bounds: Vec<u32>,
    cyclic: bool,
}

/// A pattern that cannot be added.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PatternError {
    /// The pattern with this number has no bytes.
    #[error("pattern {0} is empty")]
    Empty(usize),
    /// The patterns take too many bytes together.
    #[error("the patterns must total less than 4 GiB, or 2 GiB in a cyclic search")]
    TooLarge,
    /// There is no memory for a copy of the pattern.
    #[error("not enough memory for the patterns")]
    OutOfMemory,
}

impl SearcherBuilder {
    /// Starts a set of patterns that match as they are.
    pub fn new() -> Self {
        Self { arena: Vec::new(), bounds: alloc::vec![0], cyclic: false }
    }

    /// Starts a set of patterns that match in any rotation, each at most once a position.
    ///
    /// A rotation never splits a UTF-8 character, nor a surrogate that is encoded like one; any other
    /// byte is a character of its own. The searcher keeps as much for each character as it otherwise
    /// would for each pattern.
    pub fn cyclic() -> Self {
        Self { cyclic: true, ..Self::new() }
    }

    /// Adds a pattern, whose number is the count of those added before.
    ///
    /// # Errors
    ///
    /// If it is empty, brings the total to 4 GiB (2 GiB if cyclic), or does not fit in memory. It
    /// is not added then.
    pub fn push(&mut self, pattern: &[u8]) -> Result<(), PatternError> {
        if pattern.is_empty() {
            return Err(PatternError::Empty(self.bounds.len() - 1));
        }
        // Every rotation is a stretch of the pattern written twice.
        let copies = 1 + u64::from(self.cyclic);
        let end = self.arena.len() as u64 + copies * pattern.len() as u64;
        if end >= u64::from(u32::MAX) {
            return Err(PatternError::TooLarge);
        }
        let room = self.arena.try_reserve(end as usize - self.arena.len());
        room.and(self.bounds.try_reserve(1)).map_err(|_| PatternError::OutOfMemory)?;
        self.bounds.push(end as u32);
        (0..copies).for_each(|_| self.arena.extend_from_slice(pattern));
        Ok(())
    }

    /// Prepares the search, in time about proportional to the patterns' total length.
    pub fn build(self, scheme: &Scheme) -> Searcher {
        let needles = if self.cyclic { self.rotations(scheme) } else { self.patterns().collect() };
        self.finish(scheme, needles)
    }

    /// As [`build`](Self::build), for when it matters only whether a line or other stretch of text
    /// holds any pattern. The searcher may then leave out a pattern that contains a shorter one.
    ///
    /// That is far quicker for a list such as a dictionary, which has words of one or two letters.
    ///
    /// ```
    /// let mut builder = polyroll::search::SearcherBuilder::new();
    /// builder.push(b"banana")?;
    /// builder.push(b"an")?;
    /// let searcher = builder.build_for_any(&polyroll::Scheme::random());
    /// assert!(searcher.find_iter(b"banana").next().is_some());
    /// # Ok::<(), polyroll::search::PatternError>(())
    /// ```
    // This and the next are shared with the command line, and no part of the stable interface.
    #[doc(hidden)]
    pub fn build_for_any(self, scheme: &Scheme) -> Searcher {
        let Some(needles) = self.pruned().map(Vec::from_iter) else { return self.build(scheme) };
        self.finish(scheme, needles)
    }

    /// Estimates the bytes that `build`, or else `build_for_any`, will allocate.
    #[doc(hidden)]
    pub fn memory_needed(&self, for_any: bool) -> u64 {
        let (mut count, mut shortest, mut longest) = (0, u32::MAX, 0);
        let mut note = |needle: Needle| {
            let starts_character = |byte: &&u8| **byte & 0xc0 != 0x80;
            let rotations = || needle.bytes(&self.arena).iter().filter(starts_character).count();
            count += if self.cyclic { rotations() as u64 } else { 1 };
            (shortest, longest) = (shortest.min(needle.len), longest.max(needle.len));
        };
        match for_any.then(|| self.pruned()).flatten() {
            Some(needles) => needles.for_each(&mut note),
            None => self.patterns().for_each(&mut note),
        }
        // The table of nodes grows if there are many lengths. Long rotations are checked through
        // tables of their own.
        let tables = match longest.saturating_sub(shortest) {
            _ if self.cyclic && longest as usize > super::text::SHORT => 4,
            ..3 => 1,
            _ => 2,
        };
        36 * count + tables * 21 * (count * 10 / 7).next_power_of_two()
    }

    /// The patterns that contain no other of one or two bytes, if there is any such.
    fn pruned(&self) -> Option<impl Iterator<Item = Needle>> {
        if self.cyclic || self.patterns().all(|needle| needle.len > 2) {
            return None;
        }
        let (mut singles, mut pairs) = ([false; 256], alloc::vec![[false; 256]; 256]);
        for needle in self.patterns() {
            match *needle.bytes(&self.arena) {
                [a] => singles[usize::from(a)] = true,
                [a, b] => pairs[usize::from(a)][usize::from(b)] = true,
                _ => {}
            }
        }
        let is_needed = move |needle: &Needle| {
            let bytes = needle.bytes(&self.arena);
            let single = |&byte: &u8| singles[usize::from(byte)];
            let pair = |two: &[u8]| pairs[usize::from(two[0])][usize::from(two[1])];
            !(needle.len > 1 && bytes.iter().any(single)
                || needle.len > 2 && bytes.windows(2).any(pair))
        };
        Some(self.patterns().filter(is_needed))
    }

    fn finish(mut self, scheme: &Scheme, needles: Vec<Needle>) -> Searcher {
        self.arena.shrink_to_fit();
        self.bounds.shrink_to_fit();
        let plan = plan(&needles);
        let mut trie = Trie::new(needles, self.cyclic);
        let mut text = Text::new(scheme, &self.arena, &self.arena);
        let classes = plan.into_iter().map(|(lengths, automaton)| {
            let (shortest, longest) = (lengths.start as usize, lengths.end as usize - 1);
            let members = trie.strings(shortest..longest + 1, &self.arena);
            // Short patterns take few lookups, and an automaton for a sieve sees all of them.
            let skipper =
                Skipper::new(members.clone()).filter(|_| longest > MAX_WIDTH).map(Arc::new);
            let width = shortest.min(MAX_WIDTH);
            let sieve = Sieve::new(members, width, automaton, scheme.base());
            let root = trie.add_class(lengths, (!automaton).then_some(width as u32), &mut text);
            Class { shortest, longest, sieve, root, skipper }
        });
        let classes = classes.collect();
        let Self { arena, bounds, cyclic } = self;
        Searcher { scheme: scheme.clone(), arena, bounds, cyclic, trie, classes }
    }

    fn patterns(&self) -> impl Iterator<Item = Needle> {
        self.bounds.windows(2).enumerate().map(|(number, ends)| {
            Needle::new(number as u32, ends[0], (ends[1] - ends[0]) >> u32::from(self.cyclic))
        })
    }

    /// A needle for each character of each distinct pattern.
    fn rotations(&self, scheme: &Scheme) -> Vec<Needle> {
        let key = |bytes: &&[u8]| mix(scheme.bases[0].key(bytes));
        let mut seen = HashTable::new();
        let mut needles = Vec::new();
        for pattern in self.patterns() {
            let bytes = pattern.bytes(&self.arena);
            match seen.entry(key(&bytes), |&other| other == bytes, key) {
                hash_table::Entry::Occupied(_) => continue,
                hash_table::Entry::Vacant(place) => place.insert(bytes),
            };
            let mut rest = bytes;
            while !rest.is_empty() {
                let start = pattern.start + (bytes.len() - rest.len()) as u32;
                needles.push(Needle::new(pattern.pattern, start, pattern.len));
                rest = &rest[character_len(rest)..];
            }
        }
        needles
    }
}

impl Default for SearcherBuilder {
    fn default() -> Self {
        Self::new()
    }
}

/// The length of the UTF-8 character or the surrogate that `bytes` start with, or else 1.
fn character_len(bytes: &[u8]) -> usize {
    if let [0xed, 0xa0..=0xbf, 0x80..=0xbf, ..] = bytes {
        return 3;
    }
    let first = bytes[..bytes.len().min(4)].utf8_chunks().next();
    first.and_then(|chunk| chunk.valid().chars().next()).map_or(1, char::len_utf8)
}

/// The lengths of each class, ascending, and whether an automaton is to be its sieve.
fn plan(needles: &[Needle]) -> Vec<(Range<u32>, bool)> {
    let lengths = || needles.iter().map(|needle| needle.len);
    let short = lengths().filter(|&len| (len as usize) < LONG).count();
    let mut classes = Vec::new();
    let mut from = 0;
    while let Some(shortest) = lengths().filter(|&len| len >= from).min() {
        let (limit, automaton) = match shortest as usize {
            LONG.. => (u32::MAX, false),
            _ if needles.len() <= FEW => (u32::MAX, true),
            ..TINY if short <= AUTOMATON_PATTERNS => (LONG as u32 - 1, true),
            _ => ((2 * shortest).min(LONG as u32) - 1, false),
        };
        let longest = lengths().filter(|&len| len <= limit).max().unwrap_or(shortest);
        from = longest + 1;
        classes.push((shortest..from, automaton));
    }
    classes
}
