//! Fingerprints of short runs of words, at half the cost of a [`Roll`](crate::words::Roll).
//!
//! Each word is scrambled with two secret numbers, and a run is the polynomial of those values
//! modulo 2^64, which takes no reductions. That modulus is weak for long runs: the Thue–Morse word
//! of 2^k words and its complement agree in about k²/2 low bits under every base. So runs have at
//! most [`MOST_WORDS`] words, and only the high bits of a fingerprint may be relied on.

use alloc::vec::Vec;
use core::cell::Cell;
use core::ops::Range;

use crate::Scheme;
use crate::field::widening_mul;
use crate::seed::mix;

pub(super) const MOST_WORDS: usize = 16;

/// A word of up to so many bytes is scrambled as it is. A longer one is hashed first.
const SHORT_WORD: usize = 16;
/// A short word with its space has fewer bytes than this.
const LENGTHS: usize = SHORT_WORD + 2;

/// By the length of a word with its space, the word's bits in the first and in the second eight bytes.
const MASKS: [[u64; LENGTHS]; 2] = {
    let (mut masks, mut len) = ([[0; LENGTHS]; 2], 1);
    while len <= SHORT_WORD {
        let mask = u128::MAX >> (8 * (SHORT_WORD - len));
        (masks[0][len + 1], masks[1][len + 1]) = (mask as u64, (mask >> 64) as u64);
        len += 1;
    }
    masks
};

/// What a scheme and a length of runs come to.
#[derive(Clone, Copy, Debug)]
pub(super) struct RunHasher {
    words: usize,
    base: u64,
    /// The base to the power of `words`.
    leaving: u64,
    secrets: [u64; 2],
}

impl RunHasher {
    /// Returns `None` for more than [`MOST_WORDS`].
    pub(super) fn new(scheme: &Scheme, words: usize) -> Option<Self> {
        // Extending the sign keeps the bases 1 and p − 1, with which tests force collisions, at ±1.
        let base = ((scheme.base() << 3) as i64 >> 3) as u64 | 1;
        let secrets = [mix(scheme.base()), mix(!scheme.base())];
        (words <= MOST_WORDS).then(|| Self {
            words,
            base,
            leaving: base.wrapping_pow(words as u32),
            secrets,
        })
    }
}

/// Returns the two halves of a word that is long, or too near the end of the spelling for a load.
#[cold]
#[inline(never)]
fn awkward_word(scheme: &Scheme, word: &[u8]) -> (u64, u64) {
    if word.len() > SHORT_WORD {
        // No short word has spaces.
        return (scheme.bases[0].key(word), u64::from_le_bytes([b' '; 8]));
    }
    let all = word.iter().rev().fold(0, |all, &byte| all << 8 | u128::from(byte));
    (all as u64, (all >> 64) as u64)
}

/// The latest words of a string. A *bound* is a place before, between or after them.
#[derive(Default)]
pub(super) struct Runs {
    /// Of the string so far.
    words: usize,
    /// The last bound's place in the vectors. Each stretch starts at [`MOST_WORDS`].
    last: usize,
    /// By bound: its offset in the spelling, the polynomial of all words before it, and the
    /// fingerprint of the run that ends there.
    offsets: Vec<u32>,
    prefixes: Vec<u64>,
    fingerprints: Vec<u64>,
}

impl Runs {
    /// Begins a string at an offset of the spelling. It will come in stretches of up to `stretch` bytes.
    pub(super) fn restart(&mut self, offset: usize, stretch: usize) {
        let room = MOST_WORDS + stretch + 17;
        if self.offsets.len() < room {
            self.offsets.resize(room, 0);
            self.prefixes.resize(room, 0);
            self.fingerprints.resize(room, 0);
        }
        (self.words, self.last) = (0, MOST_WORDS);
        (self.offsets[MOST_WORDS], self.prefixes[MOST_WORDS]) = (offset as u32, 0);
    }

    pub(super) fn words(&self) -> usize {
        self.words
    }

    /// Takes in the words that end within a stretch of the spelling. Returns the fingerprints of
    /// the new runs, and the offsets of the bounds from the first's start to the last's end. `soon`
    /// hears of each fingerprint early, so that it can ask for memory while the others are worked out.
    #[inline(always)]
    pub(super) fn advance(
        &mut self,
        scheme: &Scheme,
        hasher: RunHasher,
        spelling: &[u8],
        stretch: Range<usize>,
        soon: impl Fn(u64),
    ) -> (&[u64], &[u32]) {
        const FIRST: usize = MOST_WORDS + 1;
        let RunHasher { words, base, leaving, secrets } = hasher;
        if self.last > MOST_WORDS {
            self.offsets.copy_within(self.last - MOST_WORDS..=self.last, 0);
            self.prefixes.copy_within(self.last - MOST_WORDS..=self.last, 0);
        }
        let (text, offset) = (&spelling[stretch.clone()], stretch.start as u32);
        let count = scheme.kernel().word_ends(text, offset, &mut self.offsets[FIRST..]);

        let (mut prefix, mut start) = (self.prefixes[FIRST - 1], self.offsets[FIRST - 1] as usize);
        let prefixes = Cell::from_mut(&mut self.prefixes[..]).as_slice_of_cells();
        let (befores, afters) = (&prefixes[FIRST - words..][..count], &prefixes[FIRST..][..count]);
        let ends = &self.offsets[FIRST..][..count];
        let fingerprints = &mut self.fingerprints[..count];
        let mut take = |index: usize, (low, high): (u64, u64)| {
            let product = widening_mul(low ^ secrets[0], high ^ secrets[1]);
            prefix =
                prefix.wrapping_mul(base).wrapping_add(product as u64 ^ (product >> 64) as u64);
            afters[index].set(prefix);
            let fingerprint = prefix.wrapping_sub(befores[index].get().wrapping_mul(leaving)) >> 3;
            fingerprints[index] = fingerprint;
            soon(fingerprint);
        };
        // The inner loop calls nothing, so that its values can stay in registers.
        let mut index = 0;
        while index < count {
            while index < count
                && let len @ ..LENGTHS = (ends[index] as usize).wrapping_sub(start)
                && let Some(bytes) = spelling.get(start..start + SHORT_WORD)
            {
                let half = |it: usize| u64::from_le_bytes(bytes.as_chunks().0[it]) & MASKS[it][len];
                take(index, (half(0), half(1)));
                (start, index) = (ends[index] as usize, index + 1);
            }
            if let Some(&end) = ends.get(index) {
                take(index, awkward_word(scheme, &spelling[start..end as usize - 1]));
                (start, index) = (end as usize, index + 1);
            }
        }
        // The string's first words end no run.
        let early = (words - 1).saturating_sub(self.words).min(count);
        (self.words, self.last) = (self.words + count, MOST_WORDS + count);
        (&self.fingerprints[early..count], &self.offsets[FIRST + early - words..FIRST + count])
    }

    /// Returns the fingerprint of the whole string so far.
    pub(super) fn whole(&self) -> u64 {
        self.prefixes[self.last] >> 3
    }
}
