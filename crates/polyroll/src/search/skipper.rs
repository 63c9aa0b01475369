//! Crosses text that nearly matches everywhere, which no sieve can thin out.

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use core::sync::atomic::{AtomicUsize, Ordering};

use aho_corasick::{AhoCorasick, AhoCorasickKind, Input, MatchKind};
use once_cell::race::OnceBox;

use crate::scan::common_prefix;

/// The most bytes of patterns to put in an automaton, which takes dozens for each while it is built.
const MAX_BYTES: usize = 16 << 20;

/// So many lookups in a row that find nothing make a misses.
const STREAK: usize = 256;

/// A misses within this many bytes costs far more than an automaton would.
const DENSE: usize = 16 * STREAK;

/// Text is taken for periodic if so many bytes repeat.
const PERIODIC: usize = 64;

/// An automaton of a class's whole patterns. Few texts need one, so it is built only once lookups
/// have wasted about as much time as that takes.
pub(super) struct Skipper {
    pattern_bytes: usize,
    wasted: AtomicUsize,
    automaton: OnceBox<Option<AhoCorasick>>,
}

/// The lookups that have found nothing lately.
#[derive(Default)]
pub(super) struct Misses {
    start: usize,
    len: usize,
    /// How far the automaton has read. It does not start again before that.
    read: usize,
    /// No pattern starts from here up to the last lookup.
    clear_from: usize,
    /// Where the latest periodic stretch ends. No period is sought again before that.
    period_end: usize,
}

impl Misses {
    /// Notes a lookup, and returns whether it completes a dense misses.
    #[inline]
    pub(super) fn note(&mut self, at: usize, found: bool) -> bool {
        self.len += 1;
        if found {
            self.skip_to(at + 1);
        }
        if !found && self.len < STREAK {
            return false;
        }
        let dense = !found && at - self.start < DENSE && at >= self.read;
        (self.start, self.len) = (at, 0);
        dense
    }

    /// Notes that patterns may start before this position.
    #[inline]
    pub(super) fn skip_to(&mut self, at: usize) {
        self.clear_from = at;
    }

    /// After a dense misses that ends before `from`, returns a position before which no pattern of
    /// up to `longest` bytes starts, because the text only repeats what the misses has seen.
    #[cold]
    pub(super) fn past_period(&mut self, text: &[u8], from: usize, longest: usize) -> usize {
        let Some(next) = text[from..].first_chunk::<PERIODIC>().filter(|_| from >= self.period_end)
        else {
            return from;
        };
        let mut earlier = (self.clear_from..from).rev().take(STREAK);
        if let Some(like) = earlier.find(|&at| text[at..].starts_with(next)) {
            self.period_end = from + common_prefix(&text[like..], &text[from..]);
        }
        from.max(self.period_end.saturating_sub(longest))
    }
}

impl Skipper {
    /// Returns `None` if the patterns are too large.
    pub(super) fn new<'a>(mut patterns: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let add = |sum: usize, pattern: &[u8]| {
            sum.checked_add(pattern.len()).filter(|&sum| sum <= MAX_BYTES)
        };
        let pattern_bytes = patterns.try_fold(0, add)?;
        Some(Self { pattern_bytes, wasted: AtomicUsize::new(0), automaton: OnceBox::new() })
    }

    pub(super) fn memory_usage(&self) -> usize {
        self.automaton.get().and_then(Option::as_ref).map_or(0, AhoCorasick::memory_usage)
    }

    /// After a dense misses, returns an offset before which no pattern that starts from `from` on
    /// can end. It is `usize::MAX` if none does at all.
    #[cold]
    pub(super) fn first_end<'a>(
        &self,
        patterns: impl Iterator<Item = &'a [u8]>,
        text: &[u8],
        from: usize,
        misses: &mut Misses,
    ) -> usize {
        if self.automaton.get().is_none()
            && self.wasted.fetch_add(STREAK, Ordering::Relaxed) < self.pattern_bytes / 8
        {
            return from;
        }
        let Some(automaton) = self.automaton.get_or_init(|| Box::new(automaton(patterns))) else {
            return from;
        };
        let found = automaton.find(Input::new(text).range(from..).earliest(true));
        misses.read = found.map_or(usize::MAX, |found| found.end());
        misses.read
    }
}

/// Each choice here avoids a quadratic cost: of repeated patterns, of nested ones, whose matches
/// a state would all list, and of long periodic ones in a prefilter or a DFA.
fn automaton<'a>(patterns: impl Iterator<Item = &'a [u8]>) -> Option<AhoCorasick> {
    let mut builder = AhoCorasick::builder();
    builder.match_kind(MatchKind::LeftmostFirst);
    builder.prefilter(false).kind(Some(AhoCorasickKind::ContiguousNFA));
    builder.build(patterns.collect::<BTreeSet<_>>()).ok()
}
