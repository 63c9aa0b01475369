//! Bloom filters of the patterns' first bytes.

use alloc::vec::Vec;

use crate::seed::SplitMix;

/// The most bytes of a pattern that a filter looks at.
pub(super) const MAX_WIDTH: usize = 32;

/// The most positions that are tested at a time.
pub(super) const BLOCK: usize = 2048;

/// Bytes that a block's tests may read past its positions: a stride, and then a window.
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

/// The offsets in a block that passed a test.
#[derive(Clone, Default)]
pub(super) struct Passed {
    offsets: Vec<u16>,
    len: usize,
}

impl Passed {
    pub(super) fn as_slice(&self) -> &[u16] {
        &self.offsets[..self.len]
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
    pub(super) fn scan(&self, text: &[u8], passed: &mut Passed, scratch: &mut Passed) -> usize {
        let mut padded = [0; 2 * MARGIN];
        let (text, count) = if text.len() > MARGIN {
            (text, BLOCK.min(text.len() - MARGIN))
        } else {
            padded[..text.len()].copy_from_slice(text);
            (&padded[..], text.len())
        };
        let (windows, stride) = (&self.windows, self.stride);
        let Some(grams) = &self.grams else {
            by_words!(windows.test_each(text, count, 1, passed));
            return count;
        };
        by_words!(grams.test_each(&text[stride - 1..], count, stride, scratch));
        by_words!(windows.test_runs(text, scratch.as_slice(), stride, passed));
        count.next_multiple_of(stride)
    }
}

/// A set of strings of one width, as two bits of one word each.
#[derive(Clone)]
struct Bloom {
    words: Vec<u64>,
    width: usize,
    hash: Hash,
}

/// A seeded dot product: all that a filter needs, for a multiplication every eight bytes.
#[derive(Clone, Copy)]
struct Hash {
    factors: [u64; MAX_WIDTH / 8],
    /// Keeps the bytes of the last word that belong to the string.
    mask: u64,
    /// Leaves the bits that choose a word and two bits in it.
    shift: u32,
}

impl Hash {
    /// The word and the bits for the string at `at`.
    #[inline(always)]
    fn place<const WORDS: usize>(&self, text: &[u8], at: usize) -> (usize, u32, u32) {
        let words = text[at..at + 8 * WORDS].as_chunks::<8>().0;
        let mut sum = 0u64;
        for (i, (word, factor)) in words.iter().zip(self.factors).enumerate() {
            let mask = if i == WORDS - 1 { self.mask } else { u64::MAX };
            sum = sum.wrapping_add((u64::from_le_bytes(*word) & mask).wrapping_mul(factor));
        }
        let top = sum >> self.shift;
        ((top >> 12) as usize, top as u32 & 63, (top >> 6) as u32 & 63)
    }
}

impl Bloom {
    fn new(width: usize, count: usize, seeds: &mut SplitMix) -> Self {
        // Generous while it fits the nearest caches, and then at least 16 bits a string.
        let len = (count / 4).max(count.min(1 << 15)).max(64).next_power_of_two();
        let hash = Hash {
            factors: [(); MAX_WIDTH / 8].map(|()| seeds.draw() | 1),
            mask: u64::MAX >> (8 * (width.next_multiple_of(8) - width)),
            shift: 64 - 12 - len.ilog2(),
        };
        Self { words: alloc::vec![0; len], width, hash }
    }

    /// Adds the first `count` strings of `text`.
    fn insert<const WORDS: usize>(&mut self, text: &[u8], count: usize) {
        for at in 0..count {
            let (word, a, b) = self.hash.place::<WORDS>(text, at);
            self.words[word] |= 1 << a | 1 << b;
        }
    }

    /// Tests every `stride`th offset below `count`.
    fn test_each<const WORDS: usize>(
        &self,
        text: &[u8],
        count: usize,
        stride: usize,
        passed: &mut Passed,
    ) {
        let steps = count.div_ceil(stride);
        self.test::<WORDS>(text, (0..steps).map(|step| step * stride), steps, passed);
    }

    /// Tests `len` offsets from each of `starts`.
    fn test_runs<const WORDS: usize>(
        &self,
        text: &[u8],
        starts: &[u16],
        len: usize,
        passed: &mut Passed,
    ) {
        let offsets = starts.iter().flat_map(|&start| usize::from(start)..usize::from(start) + len);
        self.test::<WORDS>(text, offsets, starts.len() * len, passed);
    }

    /// No branch depends on the filter, so its cache misses overlap.
    #[inline(always)]
    fn test<const WORDS: usize>(
        &self,
        text: &[u8],
        offsets: impl Iterator<Item = usize>,
        count: usize,
        passed: &mut Passed,
    ) {
        if passed.offsets.len() < count {
            passed.offsets.resize(count, 0);
        }
        let (hash, words, out) = (self.hash, &*self.words, &mut *passed.offsets);
        passed.len = offsets.fold(0, |len, at| {
            let (word, a, b) = hash.place::<WORDS>(text, at);
            out[len] = at as u16;
            len + (words[word] >> a & words[word] >> b & 1) as usize
        });
    }
}
