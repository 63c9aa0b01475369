//! The fingerprints of a spelling's shingles, rolled over the values of its words.

use alloc::vec::Vec;

use super::plan::Plan;
use crate::field::{MODULUS, fold, mul, mul_add, reduce, shrink, widening_mul};

/// The bytes of a spelling that are taken at once, so that their fingerprints stay in the cache.
const STRETCH: usize = 2048;

/// A word is read as symbols of seven bytes, which lie below the modulus.
const SYMBOL: usize = 7;

/// For a word of each length, the bits of its first two symbols.
const MASKS: [[u64; 2]; 2 * SYMBOL + 1] = {
    let (mut masks, mut len) = ([[0; 2]; 2 * SYMBOL + 1], 0);
    while len < masks.len() {
        let second = len.saturating_sub(SYMBOL);
        masks[len] = [(1 << (8 * (len - second))) - 1, (1 << (8 * second)) - 1];
        len += 1;
    }
    masks
};

/// Consecutive shingles: their fingerprints, and where each starts and ends in the spelling.
#[derive(Clone, Copy)]
pub(super) struct Shingles<'a> {
    pub(super) fingerprints: &'a [u64],
    pub(super) starts: &'a [u32],
    pub(super) ends: &'a [u32],
}

/// Buffers that serve one record after another.
#[derive(Default)]
pub(super) struct Shingler {
    /// Where the latest words start, and the fingerprint of all words before each.
    starts: Vec<u32>,
    prefixes: Vec<u64>,
    fingerprints: Vec<u64>,
}

impl Shingler {
    /// Hands `each` all shingles in order, repeats included, until it returns false. Returns whether
    /// it never did.
    #[inline]
    pub(super) fn all(
        &mut self,
        plan: &Plan,
        spelling: &[u8],
        mut each: impl FnMut(Shingles) -> bool,
    ) -> bool {
        let one =
            |fingerprint, start: usize, end: usize| ([fingerprint], [start as u32], [end as u32]);
        if plan.rule.identical {
            let (fingerprints, starts, ends) =
                &one(mul(plan.scheme.bases[0].hash(spelling), plan.base), 0, spelling.len());
            return each(Shingles { fingerprints, starts, ends });
        }
        let (ngram, mut start) = (plan.rule.ngram.get(), 0);
        for end in memchr::memchr_iter(b'\n', spelling) {
            // `held` entries are in use, of which those from `done` on end no shingle yet.
            let (mut held, mut done) = (1, ngram);
            self.make_room(held);
            (self.starts[0], self.prefixes[0]) = (start as u32, 0);
            for at in (start..end).step_by(STRETCH) {
                if held / 2 > ngram {
                    self.starts.copy_within(held - ngram..held, 0);
                    self.prefixes.copy_within(held - ngram..held, 0);
                    (held, done) = (ngram, ngram);
                }
                self.make_room(held);
                let stretch = &spelling[at..end.min(at + STRETCH)];
                let words = plan.kernel().word_ends(stretch, at as u32, &mut self.starts[held..]);
                let range = held - 1..held + words;
                prefixes(plan, spelling, &self.starts[range.clone()], &mut self.prefixes[range]);
                held += words;
                if held > done {
                    let (firsts, lasts) = (done - ngram..held - ngram, done..held);
                    let pairs =
                        self.prefixes[firsts.clone()].iter().zip(&self.prefixes[lasts.clone()]);
                    let negated = MODULUS - plan.leaving;
                    self.fingerprints.clear();
                    self.fingerprints.extend(pairs.map(|(&before, &after)| {
                        reduce(fold(widening_mul(before, negated)) + after)
                    }));
                    let (starts, ends) = (&self.starts[firsts], &self.starts[lasts]);
                    if !each(Shingles { fingerprints: &self.fingerprints, starts, ends }) {
                        return false;
                    }
                    done = held;
                }
            }
            // A string of too few words is one shingle. Its line feed tells it from an n-gram's start.
            if held <= ngram && done == ngram && self.starts[0] as usize == start {
                let (fingerprints, starts, ends) =
                    &one(reduce(self.prefixes[held - 1]), start, end + 1);
                if !each(Shingles { fingerprints, starts, ends }) {
                    return false;
                }
            }
            start = end + 1;
        }
        true
    }

    fn make_room(&mut self, held: usize) {
        let len = held + STRETCH / 2 + 17;
        if self.starts.len() < len {
            self.starts.resize(len, 0);
            self.prefixes.resize(len, 0);
        }
    }
}

/// Fills in all prefixes but the first. Each is below 2^61 + 8, and not fully reduced.
#[inline(never)]
fn prefixes(plan: &Plan, spelling: &[u8], starts: &[u32], prefixes: &mut [u64]) {
    let (mut prefix, mut start) = (prefixes[0], starts[0] as usize);
    for (&end, out) in starts[1..].iter().zip(&mut prefixes[1..]) {
        let len = end as usize - start - 1;
        let (first, rest) = match (spelling.get(start..start + 16), MASKS.get(len)) {
            (Some(bytes), Some(masks)) => {
                (load(bytes) & masks[0], load(&bytes[SYMBOL..]) & masks[1])
            }
            _ => long_word(plan, spelling, start, start + len),
        };
        let value = widening_mul(prefix + first, plan.base) + widening_mul(rest, plan.inner);
        prefix = shrink(fold(value));
        (*out, start) = (prefix, end as usize);
    }
}

#[inline(always)]
fn load(bytes: &[u8]) -> u64 {
    bytes.first_chunk().map_or(0, |&eight| u64::from_le_bytes(eight))
}

/// Returns a word's first symbol, and the polynomial of the others.
#[inline(never)]
fn long_word(plan: &Plan, spelling: &[u8], start: usize, end: usize) -> (u64, u64) {
    let symbol = |at: usize| {
        let len = SYMBOL.min(end - at);
        match &spelling[at..] {
            rest if rest.len() >= 8 => load(rest) & MASKS[len][0],
            rest => rest[..len].iter().rev().fold(0, |all, &byte| all << 8 | u64::from(byte)),
        }
    };
    let rest = (start + SYMBOL..end).step_by(SYMBOL);
    (symbol(start), rest.fold(0, |value, at| mul_add(value, plan.inner, symbol(at))))
}
