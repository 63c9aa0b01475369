//! Bloom filters of the patterns' first bytes.

use alloc::vec::Vec;

use crate::seed::SplitMix;

/// The most bytes of a pattern that a filter looks at.
pub(super) const MAX_WIDTH: usize = 32;

/// The most positions that are tested at a time.
const BLOCK: usize = 2048;

/// Bytes that a block's tests need past its positions: two strides, and then a window.
const MARGIN: usize = 2 * MAX_WIDTH;

/// The most grams worth keeping. A larger filter misses the cache too often to repay its stride.
const MAX_GRAMS: usize = 1 << 22;

/// Passes every position where a pattern's *window*, its first bytes, occurs, and few others.
///
/// A window holds `stride` overlapping *grams*. So one gram of the text in each stride is tested,
/// and the windows around it only if it passes.
#[derive(Clone)]
pub(super) struct Filter {
    windows: Bloom,
    grams: Option<Bloom>,
    stride: usize,
}

/// A bit for each position of a block, with room for the stride that ends it.
#[derive(Clone)]
pub(super) struct Passed([u64; BLOCK / 64 + 2]);

impl Passed {
    pub(super) const NONE: Self = Self([0; BLOCK / 64 + 2]);

    /// The first offset from `from` on that passed.
    #[inline]
    pub(super) fn next(&self, from: usize) -> Option<usize> {
        let (mut word, mut bits) = (from / 64, self.0.get(from / 64)? & u64::MAX << (from % 64));
        while bits == 0 {
            word += 1;
            bits = *self.0.get(word)?;
        }
        Some(64 * word + bits.trailing_zeros() as usize)
    }
}

/// Calls a method whose first constant is the number of words in a Bloom filter's strings.
macro_rules! by_words {
    ($bloom:ident.$method:ident($($argument:expr),*)) => {
        match $bloom.width.div_ceil(8) {
            1 => $bloom.$method::<1>($($argument),*),
            2 => $bloom.$method::<2>($($argument),*),
            3 => $bloom.$method::<3>($($argument),*),
            _ => $bloom.$method::<4>($($argument),*),
        }
    };
}

impl Filter {
    /// Takes `count` patterns of at least `width` bytes.
    pub(super) fn new<'a>(
        patterns: impl Iterator<Item = &'a [u8]>,
        count: usize,
        width: usize,
        seed: u64,
    ) -> Self {
        // A gram must be long enough to be rare among this many.
        let gram = (2 * width).div_ceil(3).max(count.ilog2() as usize / 2 + 1).min(width);
        let stride = (width - gram + 1).min(MAX_GRAMS / count).max(1);
        let mut seeds = SplitMix(seed);
        let mut windows = Bloom::new(width, count, &mut seeds);
        let mut grams =
            (stride > 1).then(|| Bloom::new(width - stride + 1, count * stride, &mut seeds));
        let mut padded = [0; MARGIN];
        for pattern in patterns {
            padded[..width].copy_from_slice(&pattern[..width]);
            by_words!(windows.insert(&padded, 1));
            if let Some(grams) = &mut grams {
                by_words!(grams.insert(&padded, stride));
            }
        }
        Self { windows, grams, stride }
    }

    pub(super) fn memory_usage(&self) -> usize {
        self.grams.iter().chain([&self.windows]).map(|bloom| size_of_val(&*bloom.words)).sum()
    }

    /// Tests the first positions of `text`, and returns how many. The last may lie past its end.
    pub(super) fn scan(&self, text: &[u8], passed: &mut Passed) -> usize {
        let mut padded = [0; 2 * MARGIN];
        let (text, count) = if text.len() > MARGIN {
            (text, BLOCK.min(text.len() - MARGIN))
        } else {
            padded[..text.len()].copy_from_slice(text);
            (&padded[..], text.len())
        };
        let (windows, stride) = (&self.windows, self.stride);
        *passed = Passed::NONE;
        let Some(grams) = &self.grams else {
            by_words!(windows.test_each(text, count, 1, passed));
            return count;
        };
        let (steps, mut strides) = (count.div_ceil(stride), Passed::NONE);
        by_words!(grams.test_each(&text[stride - 1..], steps, stride, &mut strides));
        by_words!(windows.test_strides(text, &strides, stride, passed));
        steps * stride
    }
}

/// A set of strings of one width, as three bits of one word each.
#[derive(Clone)]
struct Bloom {
    words: Vec<u64>,
    width: usize,
    hash: Hash,
}

/// The bits that a string may set in its word. Looking them up is quicker than shifting them.
static BITS: [u64; 1024] = {
    let (mut table, mut i) = ([0; 1024], 0);
    while i < table.len() {
        let (first, turn) = (i % 64, i / 64);
        table[i] = (1u64 | 2 << turn | 1 << (20 + turn * 11 % 41)).rotate_left(first as u32);
        i += 1;
    }
    table
};

/// A seeded dot product: all that a filter needs, for a multiplication every eight bytes.
#[derive(Clone, Copy)]
struct Hash {
    factors: [u64; MAX_WIDTH / 8],
    /// Keeps the bytes of the last word that belong to the string.
    mask: u64,
    /// Leaves the bits that choose a word.
    shift: u32,
}

impl Hash {
    /// The word and the bits for the string that `text` starts with.
    #[inline(always)]
    fn place<const WORDS: usize>(&self, text: &[u8]) -> (usize, u64) {
        let words = text[..8 * WORDS].as_chunks::<8>().0;
        let mut sum = 0u64;
        for (i, (word, factor)) in words.iter().zip(self.factors).enumerate() {
            let mask = if i == WORDS - 1 { self.mask } else { u64::MAX };
            sum = sum.wrapping_add((u64::from_le_bytes(*word) & mask).wrapping_mul(factor));
        }
        ((sum >> self.shift) as usize, BITS[(sum >> 32) as usize % BITS.len()])
    }
}

impl Bloom {
    fn new(width: usize, count: usize, seeds: &mut SplitMix) -> Self {
        // Generous while it fits the nearest caches, and then at least 8 bits a string.
        let len = (count / 8).max((count / 2).min(1 << 15)).max(64).next_power_of_two();
        let hash = Hash {
            factors: [(); MAX_WIDTH / 8].map(|()| seeds.draw() | 1),
            mask: u64::MAX >> (8 * (width.next_multiple_of(8) - width)),
            shift: 64 - len.ilog2(),
        };
        Self { words: alloc::vec![0; len], width, hash }
    }

    /// Adds the first `count` strings of `text`.
    fn insert<const WORDS: usize>(&mut self, text: &[u8], count: usize) {
        for at in 0..count {
            let (word, bits) = self.hash.place::<WORDS>(&text[at..]);
            self.words[word] |= bits;
        }
    }

    /// Tests `count` strings, `stride` apart.
    fn test_each<const WORDS: usize>(
        &self,
        text: &[u8],
        count: usize,
        stride: usize,
        passed: &mut Passed,
    ) {
        for (bits, first) in passed.0.iter_mut().zip((0..count).step_by(64)) {
            *bits = self.test::<WORDS>(text, first * stride, (count - first).min(64), stride);
        }
    }

    /// Tests every position of the chosen strides.
    fn test_strides<const WORDS: usize>(
        &self,
        text: &[u8],
        chosen: &Passed,
        stride: usize,
        passed: &mut Passed,
    ) {
        for (word, mut bits) in chosen.0.into_iter().enumerate() {
            while bits != 0 {
                let at = (64 * word + bits.trailing_zeros() as usize) * stride;
                bits &= bits - 1;
                let found = self.test::<WORDS>(text, at, stride, 1);
                passed.0[at / 64] |= found << (at % 64);
                passed.0[at / 64 + 1] |= found >> 1 >> (63 - at % 64);
            }
        }
    }

    /// A bit for each of up to 64 strings. Neither a branch nor the address of a store depends on
    /// the filter, so its cache misses overlap.
    #[inline(always)]
    fn test<const WORDS: usize>(&self, text: &[u8], at: usize, count: usize, stride: usize) -> u64 {
        let (hash, words) = (self.hash, &*self.words);
        let mut text = &text[at..at + count * stride + 8 * WORDS];
        let mut passed = 0u64;
        while text.len() >= stride + 8 * WORDS {
            let (word, bits) = hash.place::<WORDS>(text);
            passed = 2 * passed + u64::from(bits & !words[word] == 0);
            text = &text[stride..];
        }
        passed.reverse_bits() >> (64 - count)
    }
}
