//! Turns a text into literals and matches.
//!
//! A first loop, with no branch, links each place to the latest with the same four bytes and to the
//! latest with the same seven. The links of seven bytes lead to the long matches in a few steps,
//! where a chain of four would take dozens.

use std::hint::select_unpredictable;
use std::mem;
use std::ops::Range;

use polyroll::repeats::stages::common_prefix;

use super::WINDOW;
use super::block::{Block, MAX_MATCH};

/// The bytes that are linked and then parsed at a time.
const STRETCH: usize = 8 << 10;

/// The bytes that are compared with no loop.
const PEEK: usize = 16;
const _: () = assert!(BATCH + 7 <= PEEK, "the last batch of links stays within the text");

/// The places that are linked in one turn of the loop.
const BATCH: usize = 8;

/// The number of hashes. Places are kept modulo this too: a link that has wrapped around leads to
/// some other text, which is compared like any.
const PLACES: usize = 1 << u16::BITS;

/// The shortest match that is sought.
const MIN_MATCH: usize = 4;

/// The most links that are followed in search of a match beyond [`PEEK`] bytes.
const LONG_STEPS: usize = 64;

/// Links between the places whose first `BYTES` bytes have one hash.
struct Links<const BYTES: usize> {
    /// By hash, the latest place.
    latest: Box<[u16; PLACES]>,
    /// By place, the one before it.
    earlier: Box<[u16; PLACES]>,
}

impl<const BYTES: usize> Links<BYTES> {
    fn new() -> Self {
        let zeros = || vec![0; PLACES].try_into().expect("it has that length");
        Self { latest: zeros(), earlier: zeros() }
    }

    /// Links whole batches of places.
    #[inline(never)]
    fn add(&mut self, text: &[u8], places: Range<usize>) {
        let (latest, earlier) = (&mut *self.latest, self.earlier.as_chunks_mut::<BATCH>().0);
        for first in places.step_by(BATCH) {
            let words = &text[first..first + BATCH + 7];
            for (index, earlier) in earlier[first % PLACES / BATCH].iter_mut().enumerate() {
                let word = u64::from_le_bytes(*words[index..].first_chunk().expect("a word"));
                let hash = word.wrapping_mul(0x9e37_79b9_7f4a_7c15 << (64 - 8 * BYTES)) >> 48;
                *earlier = mem::replace(&mut latest[hash as usize], (first + index) as u16);
            }
        }
    }

    /// Returns how far back the link of a place leads.
    #[inline(always)]
    fn back(&self, at: usize) -> usize {
        (at as u16).wrapping_sub(self.earlier[at % PLACES]).into()
    }
}

/// A match as one number, so that the greater of two is the longer, or else the nearer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Match(u32);

impl Match {
    #[inline(always)]
    fn new(len: usize, distance: usize) -> Self {
        Self((len as u32) << 16 | u32::from(!(distance as u16)))
    }

    #[inline(always)]
    fn len(self) -> usize {
        (self.0 >> 16) as usize
    }

    #[inline(always)]
    fn distance(self) -> usize {
        usize::from(!(self.0 as u16))
    }

    /// About the bits that it saves, at four for a byte.
    #[inline(always)]
    fn worth(self) -> i32 {
        4 * self.len() as i32 - (self.distance() | 1).ilog2() as i32
    }
}

#[inline(always)]
fn peek(text: &[u8], at: usize) -> u128 {
    u128::from_le_bytes(*text[at..at + PEEK].first_chunk().expect("it has that length"))
}

/// Returns the match at a distance, which may be out of reach, as far as [`PEEK`] bytes tell.
#[inline(always)]
fn glance(text: &[u8], at: usize, distance: usize) -> Match {
    let is_in_reach = distance.wrapping_sub(1) < at.min(WINDOW);
    let source = select_unpredictable(is_in_reach, at.wrapping_sub(distance), at);
    let len = (peek(text, source) ^ peek(text, at)).trailing_zeros() as usize / 8;
    Match::new(select_unpredictable(is_in_reach, len, 0), distance)
}

pub(super) struct Matcher {
    short: Links<MIN_MATCH>,
    long: Links<7>,
    /// The places before this one have their links.
    linked: usize,
}

impl Matcher {
    pub(super) fn new() -> Self {
        Self { short: Links::new(), long: Links::new(), linked: 0 }
    }

    /// Adds some of the text from `at` on to a block, and returns where it has stopped.
    pub(super) fn parse(&mut self, text: &[u8], mut at: usize, block: &mut Block) -> usize {
        let end = text.len().saturating_sub(PEEK).min(at + STRETCH);
        if at >= end {
            text[at..].iter().for_each(|&byte| block.literal(byte));
            return text.len();
        }
        // A match is also sought one byte further on.
        let places = self.linked..(end + 1).next_multiple_of(BATCH);
        self.linked = places.end;
        self.short.add(text, places.clone());
        self.long.add(text, places);
        while at < end {
            let mut found = glance(text, at, self.short.back(at));
            if found.len() < MIN_MATCH {
                block.literal(text[at]);
                at += 1;
                continue;
            }
            found = found.max(self.by_long_links::<3>(text, at));
            if found.len() < PEEK {
                let later = glance(text, at + 1, self.short.back(at + 1));
                let later = later.max(self.by_long_links::<1>(text, at + 1));
                // The later match must also pay for a literal.
                if later.len() >= MIN_MATCH && later.worth() > found.worth() + 3 {
                    block.literal(text[at]);
                    (at, found) = (at + 1, later);
                }
            }
            if found.len() == PEEK {
                found = self.longest(text, at, found);
            }
            block.copy(found.len(), found.distance());
            at += found.len();
        }
        at
    }

    #[inline(always)]
    fn by_long_links<const STEPS: usize>(&self, text: &[u8], at: usize) -> Match {
        let (mut best, mut distance) = (Match(0), 0);
        for _ in 0..STEPS {
            distance += self.long.back(at.wrapping_sub(distance));
            best = best.max(glance(text, at, distance));
        }
        best
    }

    /// Returns the longest match, given one of at least [`PEEK`] bytes.
    #[inline(never)]
    fn longest(&self, text: &[u8], at: usize, found: Match) -> Match {
        let wanted = &text[at..text.len().min(at + MAX_MATCH)];
        let measure =
            |distance| Match::new(common_prefix(wanted, &text[at - distance..]), distance);
        let (mut best, mut distance) = (measure(found.distance()), found.distance());
        for _ in 0..LONG_STEPS {
            let step = self.long.back(at - distance);
            distance += step;
            if step == 0 || distance > at.min(WINDOW) || best.len() == wanted.len() {
                break;
            }
            // Only a source that has the byte after the best match can be longer.
            let end = best.len() - 3..best.len() + 1;
            if text[at - distance..][end.clone()] == wanted[end] {
                best = best.max(measure(distance));
            }
        }
        best
    }
}
