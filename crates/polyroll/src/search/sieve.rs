//! Finds the positions where a pattern of one class may start.

use alloc::boxed::Box;

use aho_corasick::{AhoCorasick, AhoCorasickKind, Input, MatchKind};
use memchr::memmem;

use super::filter::{Filter, MAX_WIDTH, Passed};

/// Each kind sees only the first `MAX_WIDTH` bytes of a pattern, which bounds the cost of starting
/// again after a position has passed.
#[derive(Clone)]
pub(super) enum Sieve {
    One(Box<memmem::Finder<'static>>),
    Automaton(AhoCorasick),
    Filter(Filter),
}

/// What a filter has found in the block of text that it tested last.
pub(super) struct Block {
    start: usize,
    end: usize,
    passed: Passed,
}

impl Sieve {
    /// Takes at least one pattern, each of at least `width` bytes.
    pub(super) fn new<'a>(
        patterns: impl Iterator<Item = &'a [u8]> + Clone,
        width: usize,
        automaton: bool,
        seed: u64,
    ) -> Self {
        let heads = patterns.map(|pattern| &pattern[..pattern.len().min(MAX_WIDTH)]);
        let first = heads.clone().next().expect("a class has a pattern");
        if heads.clone().all(|head| head == first) {
            return Self::One(Box::new(memmem::Finder::new(first).into_owned()));
        }
        if automaton {
            let mut builder = AhoCorasick::builder();
            builder.match_kind(MatchKind::LeftmostFirst).kind(Some(AhoCorasickKind::DFA));
            if let Ok(automaton) = builder.build(heads.clone()) {
                return Self::Automaton(automaton);
            }
        }
        Self::Filter(Filter::new(heads.clone(), heads.count(), width, seed))
    }

    pub(super) fn memory_usage(&self) -> usize {
        match self {
            Self::One(finder) => size_of_val(&**finder) + finder.needle().len(),
            Self::Automaton(automaton) => automaton.memory_usage(),
            Self::Filter(filter) => filter.memory_usage(),
        }
    }

    /// The first position from `from` on that passes, or else the text's length or more.
    ///
    /// `from` is at most the text's length, and never goes back for one `block`.
    #[inline]
    pub(super) fn next(&self, text: &[u8], from: usize, block: &mut Block) -> usize {
        match self {
            Self::One(finder) => finder.find(&text[from..]).map_or(text.len(), |at| from + at),
            Self::Automaton(automaton) => {
                let found = automaton.find(Input::new(text).range(from..));
                found.map_or(text.len(), |found| found.start())
            }
            Self::Filter(filter) => block.next(filter, text, from),
        }
    }
}

impl Block {
    pub(super) const EMPTY: Self = Self { start: 0, end: 0, passed: Passed::NONE };

    #[inline]
    fn next(&mut self, filter: &Filter, text: &[u8], mut from: usize) -> usize {
        while from < text.len() {
            if from >= self.end {
                (self.start, self.end) =
                    (from, from + filter.scan(&text[from..], &mut self.passed));
            }
            match self.passed.next(from - self.start) {
                Some(offset) => return self.start + offset,
                None => from = self.end,
            }
        }
        from
    }
}
