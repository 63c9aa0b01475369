//! Fingerprints of runs of words, rolled over a *spelling*: each word and a space.

use alloc::vec::Vec;
use core::cell::Cell;
use core::ops::Range;

use crate::field::{MODULUS, fold_scaled, mul_add, mul_lazy, pow, reduce, shrink, widening_mul};
use crate::seed::mix;
use crate::{Kernel, Scheme};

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

/// The base that rolls over words, and the one for the symbols within a word.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bases {
    outer: u64,
    inner: u64,
    pub(crate) kernel: Kernel,
}

/// The length of an n-gram, with what removes the words before it from a prefix.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Width {
    pub(crate) words: usize,
    leaving: u64,
}

impl Bases {
    pub(crate) fn new(scheme: &Scheme) -> Self {
        let inner = mix(scheme.base()) % (MODULUS - 1) + 1;
        Self { outer: scheme.base(), inner, kernel: scheme.kernel() }
    }

    pub(crate) fn width(self, words: usize) -> Width {
        Width { words, leaving: MODULUS - pow(self.outer, words as u64) }
    }

    /// Returns a word's first symbol, and the polynomial of the others.
    #[cold]
    fn long_word(self, spelling: &[u8], word: Range<usize>) -> (u64, u64) {
        let symbol = |at: usize| {
            let len = SYMBOL.min(word.end - at);
            match &spelling[at..] {
                rest if rest.len() >= 8 => load(rest) & MASKS[len][0],
                rest => rest[..len].iter().rev().fold(0, |all, &byte| all << 8 | u64::from(byte)),
            }
        };
        let rest = (word.start + SYMBOL..word.end).step_by(SYMBOL);
        (symbol(word.start), rest.fold(0, |value, at| mul_add(value, self.inner, symbol(at))))
    }
}

#[inline(always)]
fn load(bytes: &[u8]) -> u64 {
    bytes.first_chunk().map_or(0, |&eight| u64::from_le_bytes(eight))
}

#[inline(always)]
fn between(before: u64, after: u64, width: Width) -> u64 {
    reduce(mul_lazy(before, width.leaving) + after)
}

/// The latest words of a string. A *bound* is a place before, between or after them.
#[derive(Default)]
pub(crate) struct Roll {
    bounds: usize,
    /// By bound: its offset in the spelling, the fingerprint of all before it, which is not fully
    /// reduced, and that of the n-gram that ends there. Each has room beyond `bounds`.
    offsets: Vec<u32>,
    prefixes: Vec<u64>,
    fingerprints: Vec<u64>,
}

impl Roll {
    /// Begins a string at an offset of the spelling.
    pub(crate) fn restart(&mut self, offset: usize) {
        self.make_room(1);
        (self.bounds, self.offsets[0], self.prefixes[0]) = (1, offset as u32, 0);
    }

    pub(crate) fn words(&self) -> usize {
        self.bounds - 1
    }

    /// Returns where each bound lies in the spelling.
    pub(crate) fn offsets(&self) -> &[u32] {
        &self.offsets[..self.bounds]
    }

    fn make_room(&mut self, bounds: usize) {
        if self.offsets.len() < bounds {
            self.offsets.resize(bounds, 0);
            self.prefixes.resize(bounds, 0);
            self.fingerprints.resize(bounds, 0);
        }
    }

    /// Takes in the words that end within a stretch of the spelling, and returns the bounds at which
    /// a new n-gram ends. `soon` hears of each fingerprint early, so that it can ask for memory while
    /// the others are worked out.
    #[inline(never)]
    pub(crate) fn advance(
        &mut self,
        bases: Bases,
        width: Width,
        spelling: &[u8],
        stretch: Range<usize>,
        soon: impl Fn(u64),
    ) -> Range<usize> {
        let first = self.bounds;
        self.make_room(first + stretch.len() / 2 + 17);
        let (text, offsets) = (&spelling[stretch.clone()], &mut self.offsets[first..]);
        self.bounds += bases.kernel.word_ends(text, stretch.start as u32, offsets);

        let (offsets, prefixes) = (&self.offsets[..self.bounds], &mut self.prefixes[..self.bounds]);
        let (mut prefix, mut start) = (prefixes[first - 1], offsets[first - 1] as usize);
        let (outer, inner) = (bases.outer << 3, bases.inner << 3);
        let prefixes = Cell::from_mut(prefixes).as_slice_of_cells();
        let new =
            offsets[first..].iter().zip(&prefixes[first..]).zip(&mut self.fingerprints[first..]);
        let mut before = first.wrapping_sub(width.words);
        for ((&end, after), fingerprint) in new {
            let end = end as usize;
            let (head, rest) = match (spelling.get(start..start + 16), MASKS.get(end - start - 1)) {
                (Some(bytes), Some([a, b])) => (load(bytes) & a, load(&bytes[SYMBOL..]) & b),
                _ => bases.long_word(spelling, start..end - 1),
            };
            let value = widening_mul(prefix + head, outer) + widening_mul(rest, inner);
            (prefix, start) = (shrink(fold_scaled(value)), end);
            after.set(prefix);
            if let Some(before) = prefixes.get(before) {
                *fingerprint = between(before.get(), prefix, width);
                soon(*fingerprint);
            }
            before = before.wrapping_add(1);
        }
        first.max(width.words).min(self.bounds)..self.bounds
    }

    /// Returns the fingerprints of the n-grams that [`advance`](Self::advance) has just found.
    pub(crate) fn fingerprints(&self, ends: Range<usize>) -> &[u64] {
        &self.fingerprints[ends]
    }

    /// Returns the fingerprint of an n-gram of any width that ends at a bound.
    #[inline(always)]
    pub(crate) fn fingerprint(&self, end: usize, width: Width) -> u64 {
        between(self.prefixes[end - width.words], self.prefixes[end], width)
    }

    /// Returns the fingerprint of the whole string so far.
    pub(crate) fn whole(&self) -> u64 {
        reduce(self.prefixes[self.words()])
    }

    /// Forgets all but the last `kept` words, if that frees enough. Returns how many it forgot.
    pub(crate) fn forget(&mut self, kept: usize) -> usize {
        if self.words() / 2 <= kept {
            return 0;
        }
        let forgotten = self.words() - kept;
        self.offsets.copy_within(forgotten..self.bounds, 0);
        self.prefixes.copy_within(forgotten..self.bounds, 0);
        self.bounds -= forgotten;
        forgotten
    }

    /// Removes from the spelling what lies before the first bound.
    pub(crate) fn trim(&mut self, spelling: &mut Vec<u8>) {
        let first = self.offsets[0];
        spelling.drain(..first as usize);
        self.offsets[..self.bounds].iter_mut().for_each(|offset| *offset -= first);
    }
}
