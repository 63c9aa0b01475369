//! Merges what the classes find into one ordered sequence.

use alloc::vec::Vec;
use core::fmt;
use core::iter::FusedIterator;

use super::sieve::Block;
use super::skipper::Misses;
use super::text::Text;
use super::trie::Needle;
use super::{Class, Match, Searcher};
use crate::scan::common_prefix;

/// The occurrences in a text, by start and then by end. Made by [`Searcher::find_iter`].
pub struct Matches<'a> {
    searcher: &'a Searcher,
    text: Text<'a>,
    cursors: Vec<Cursor<'a>>,
    /// No occurrence that starts before this is wanted.
    from: usize,
    /// What occurs at `from` and has not been given out, longest first.
    pending: Vec<&'a Needle>,
}

/// How far one class has come.
struct Cursor<'a> {
    class: &'a Class,
    block: Block,
    /// No pattern starts between the last lookup and this position.
    next: usize,
    /// Whether the sieve has passed `next`.
    sieved: bool,
    /// The position after the last lookup, and the longest needle that it found.
    last: Option<(usize, Option<u32>)>,
    /// Where the latest run of one byte ends.
    run_end: usize,
    misses: Misses,
}

impl<'a> Matches<'a> {
    pub(super) fn new(searcher: &'a Searcher, text: &'a [u8]) -> Self {
        let cursors = searcher.classes.iter().map(|class| Cursor {
            class,
            block: Block::EMPTY,
            next: 0,
            sieved: false,
            last: None,
            run_end: 0,
            misses: Misses::default(),
        });
        let (text, cursors) = (searcher.text(text), cursors.collect());
        Self { searcher, text, cursors, from: 0, pending: Vec::new() }
    }

    /// Leaves out the occurrences that start before `offset`, without paying for them.
    ///
    /// This finds one occurrence a line, or occurrences that do not overlap:
    ///
    /// ```
    /// let searcher = polyroll::search::Searcher::new(&polyroll::Scheme::random(), ["aa"])?;
    /// let mut matches = searcher.find_iter(b"aaaaa");
    /// let mut starts = Vec::new();
    /// while let Some(found) = matches.next() {
    ///     starts.push(found.start);
    ///     matches.skip_to(found.end);
    /// }
    /// assert_eq!(starts, [0, 2]);
    /// # Ok::<(), polyroll::search::PatternError>(())
    /// ```
    #[inline]
    pub fn skip_to(&mut self, offset: usize) {
        if offset > self.from {
            self.from = offset.min(self.text.bytes.len());
            self.pending.clear();
        }
    }

    /// Takes the other occurrences that start where the last one did, longest first.
    // This is shared with the command line, and no part of the stable interface.
    #[doc(hidden)]
    pub fn longer_here(&mut self) -> impl Iterator<Item = Match> {
        let start = self.from;
        for cursor in &mut self.cursors {
            if cursor.next < start || cursor.next == start && !cursor.sieved {
                cursor.sift(self.text.bytes, start);
            }
            if cursor.next == start {
                let shorter = self.pending.len();
                let longest = cursor.look_up(self.searcher, &mut self.text);
                self.pending.extend(self.searcher.trie.prefixes(longest));
                self.pending.rotate_left(shorter);
            }
        }
        self.pending.drain(..).map(move |needle| occurrence(needle, start))
    }

    /// Moves on to the next position and class with an occurrence, and fills `pending` from it.
    fn advance(&mut self) -> Option<()> {
        let bytes = self.text.bytes;
        while self.pending.is_empty() {
            // Of equal positions this takes the first, which is the class of the shortest patterns.
            let from = self.from;
            let cursor = self.cursors.iter_mut().min_by_key(|cursor| cursor.next.max(from))?;
            let at = cursor.next.max(from);
            if at >= bytes.len() {
                return None;
            }
            if at > cursor.next || !cursor.sieved {
                cursor.sift(bytes, at);
                continue;
            }
            self.from = at;
            let longest = cursor.look_up(self.searcher, &mut self.text);
            self.pending.extend(self.searcher.trie.prefixes(longest));
        }
        Some(())
    }
}

impl Cursor<'_> {
    /// Moves to the first position from `from` on that the sieve passes.
    #[inline]
    fn sift(&mut self, bytes: &[u8], from: usize) {
        if from > self.next {
            self.misses.skip_to(from);
        }
        (self.next, self.sieved) = (self.class.sieve.next(bytes, from, &mut self.block), true);
    }

    /// Returns the longest needle at `next`, and steps past it.
    #[inline]
    fn look_up(&mut self, searcher: &Searcher, text: &mut Text) -> Option<u32> {
        let (at, bytes) = (self.next, text.bytes);
        (self.next, self.sieved) = (at + 1, false);
        let last = self.last;
        let longest = match last {
            // Padding looks the same from every position until its end comes within reach.
            Some((after, longest)) if after == at && self.is_deep_in_run(bytes, at) => {
                if longest.is_none() {
                    self.next = self.run_end - self.class.longest + 1;
                }
                longest
            }
            _ => searcher.trie.longest(self.class.root, text, at),
        };
        self.last = Some((at + 1, longest));
        if self.misses.note(at, longest.is_some()) {
            let past = self.misses.past_period(bytes, self.next, self.class.longest);
            if past > self.next {
                self.next = past;
            } else if let Some(skipper) = &self.class.skipper {
                let lengths = self.class.shortest..self.class.longest + 1;
                let patterns = searcher.trie.strings(lengths, text.arena);
                let end = skipper.first_end(patterns, bytes, self.next, &mut self.misses);
                self.next = self.next.max(end.saturating_sub(self.class.longest));
            }
        }
        longest
    }

    /// Whether the byte before `at` repeats for as far as any pattern reaches.
    #[inline]
    fn is_deep_in_run(&mut self, bytes: &[u8], at: usize) -> bool {
        if at >= self.run_end && bytes[at - 1] == bytes[at] {
            self.run_end = at + common_prefix(&bytes[at - 1..], &bytes[at..]);
        }
        at + self.class.longest <= self.run_end
    }
}

impl Iterator for Matches<'_> {
    type Item = Match;

    #[inline]
    fn next(&mut self) -> Option<Match> {
        if self.pending.is_empty() {
            self.advance()?;
        }
        Some(occurrence(self.pending.pop()?, self.from))
    }
}

#[inline(always)]
fn occurrence(needle: &Needle, start: usize) -> Match {
    Match { pattern: needle.pattern as usize, start, end: start + needle.len as usize }
}

impl FusedIterator for Matches<'_> {}

impl fmt::Debug for Matches<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Matches").field("from", &self.from).finish_non_exhaustive()
    }
}
