//! Rabin–Karp search for any rotation of one pattern.
//!
//! Neighbouring windows can match unrelated rotations, so one check says little about the next.
//! Instead, a candidate has all the windows that start within it decided at once, in time linear in
//! the pattern: a window is a rotation if it splits into a suffix and a prefix of the pattern.

use alloc::vec::Vec;
use core::iter::{Enumerate, FusedIterator};

use hashbrown::HashSet;

use super::BuildKeyHasher;
use super::z::Matcher;
use crate::{Scheme, Symbol, Windows};

/// The start of each window that is a rotation of a pattern, in order. Made by
/// [`Scheme::cyclic_occurrences`].
#[derive(Clone, Debug)]
pub struct CyclicOccurrences<'a, S, const N: usize = 1> {
    text: &'a [S],
    /// The values of the rotations at the first base.
    wanted: HashSet<u64, BuildKeyHasher>,
    windows: Enumerate<Windows<'a, S, N>>,
    block: Block<'a, S>,
}

impl<const N: usize> Scheme<N> {
    /// Returns the start of every window of `text` that is a rotation of `pattern`, once each.
    ///
    /// The answer is exact and takes linear time, on any text and under any base, with memory in
    /// proportion to the pattern. An empty pattern occurs at every position, the end included.
    ///
    /// ```
    /// let scheme = polyroll::Scheme::random();
    /// assert!(scheme.cyclic_occurrences(b"abc", b"cabca-cba").eq([0, 1, 2]));
    /// ```
    pub fn cyclic_occurrences<'a, S: Symbol>(
        &self,
        pattern: &'a [S],
        text: &'a [S],
    ) -> CyclicOccurrences<'a, S, N> {
        let mut wanted = HashSet::with_hasher(BuildKeyHasher::new(self));
        let twice = pattern.repeat(2);
        wanted.extend(self.windows(&twice, pattern.len()).map(|rotation| rotation.values()[0]));
        let windows = self.windows(text, pattern.len()).enumerate();
        CyclicOccurrences { text, wanted, windows, block: Block::new(pattern) }
    }
}

impl<S: Symbol, const N: usize> Iterator for CyclicOccurrences<'_, S, N> {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        let Self { text, wanted, windows, block } = self;
        windows.find_map(|(start, window)| {
            if block.is_rotation(start).is_none() && wanted.contains(&window.values()[0]) {
                block.decide(text, start);
            }
            block.is_rotation(start)?.then_some(start)
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.windows.len()))
    }
}

impl<S: Symbol, const N: usize> FusedIterator for CyclicOccurrences<'_, S, N> {}

/// A run of windows that have been checked against the text.
#[derive(Clone, Debug)]
struct Block<'a, S> {
    pattern: &'a [S],
    reversed_pattern: Vec<S>,
    prefixes: Matcher,
    suffixes: Matcher,
    /// The first window.
    start: usize,
    /// For each window, counted from the first: where the rotations that start by then stop starting.
    reach: Vec<usize>,
    reversed_text: Vec<S>,
    /// For each cut, last first: the longest suffix of the pattern that ends there.
    behind: Vec<usize>,
}

impl<'a, S: Symbol> Block<'a, S> {
    fn new(pattern: &'a [S]) -> Self {
        let reversed_pattern: Vec<S> = pattern.iter().rev().copied().collect();
        Self {
            pattern,
            prefixes: Matcher::new(pattern),
            suffixes: Matcher::new(&reversed_pattern),
            reversed_pattern,
            start: 0,
            reach: Vec::new(),
            reversed_text: Vec::new(),
            behind: Vec::new(),
        }
    }

    /// Whether a window is a rotation, if it is in the block.
    #[inline]
    fn is_rotation(&self, window: usize) -> Option<bool> {
        let offset = window - self.start;
        self.reach.get(offset).map(|&reach| offset < reach)
    }

    /// Moves to the windows that start within the one at `start`, or just after it.
    fn decide(&mut self, text: &[S], start: usize) {
        let len = self.pattern.len();
        let text = &text[start..text.len().min(start + 2 * len)];
        self.start = start;
        self.prefixes.restart();
        self.suffixes.restart();
        self.reversed_text.clear();
        self.reversed_text.extend(text.iter().rev());
        self.behind.clear();
        for at in 0..=text.len() {
            self.behind.push(self.suffixes.len_at(&self.reversed_pattern, &self.reversed_text, at));
        }
        self.reach.clear();
        self.reach.resize(text.len() - len + 1, 0);
        for (cut, &behind) in self.behind.iter().rev().enumerate() {
            let ahead = self.prefixes.len_at(self.pattern, text, cut);
            if behind + ahead >= len {
                let reach = &mut self.reach[cut - behind];
                *reach = (cut + ahead - len + 1).max(*reach);
            }
        }
        for i in 1..self.reach.len() {
            self.reach[i] = self.reach[i].max(self.reach[i - 1]);
        }
    }
}
