//! Dot products with AVX2, which multiplies 16 pairs of 16-bit numbers in one instruction. Each
//! weight is split into four signed limbs of 16 bits, and each limb has a sum of its own.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::arch::x86_64::*;

use once_cell::race::OnceBox;

use crate::field::{fold, widening_mul};
use crate::kernel::dot::{self, BLOCK, DOT_LIMIT, PREFETCH_DISTANCE, ROW, byte_weights};
use crate::kernel::{Base, as_bytes, prefetch};
use crate::symbol::number;
use crate::{MODULUS, Symbol};

/// Bytes multiplied at a time.
const CHUNK: usize = 16;

/// The most products that always fit an `i32`. Each of eight lanes takes an eighth of a block's.
const NARROW: usize = 256;
const _: () = assert!(NARROW as u64 * 255 * 32768 < 1 << 31 && BLOCK / 8 <= NARROW);

type Sums = [__m256i; 4];

pub(in crate::kernel) struct Weights {
    /// A row's weights, then zeros for the bytes that [`dot_start`](Self::dot_start) reads too many.
    row: Limbs<{ 2 * ROW }>,
    /// Built when a text is long enough to need it.
    block: OnceBox<Limbs<BLOCK>>,
}

impl Weights {
    pub(in crate::kernel) fn new(base: u64, width: usize) -> Box<Self> {
        Box::new(Self { row: Limbs::new(base, width, ROW), block: OnceBox::new() })
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(in crate::kernel) fn dot<S: Symbol>(&self, base: &Base, row: &[S]) -> u64 {
        self.row.dot::<S, ROW>(base, row)
    }

    /// Takes the whole row if it is there, so that no branch depends on `len`.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(in crate::kernel) fn dot_start<S: Symbol>(
        &self,
        base: &Base,
        text: &[S],
        len: usize,
    ) -> u64 {
        match as_bytes(text).first_chunk() {
            Some(row) => self.dot_row(row, size_of_val(&text[..len])),
            None => self.dot(base, &text[..len]),
        }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn dot_row(&self, row: &[u8; ROW], len: usize) -> u64 {
        let mut sums = [_mm256_setzero_si256(); 4];
        self.row.add_row(&mut sums, row, ROW - len.min(ROW));
        join(narrow_totals(sums))
    }

    #[target_feature(enable = "avx2")]
    pub(in crate::kernel) fn hash<S: Symbol>(&self, base: &Base, text: &[S]) -> u64 {
        let new = || Box::new(Limbs::new(base.value(), size_of::<S>(), BLOCK));
        let block = self.block.get_or_init(new);
        dot::by_blocks(
            base,
            text,
            |part| block.dot::<S, BLOCK>(base, part),
            |[a, b]| [block.dot_block(a), block.dot_block(b)],
        )
    }

    #[target_feature(enable = "avx2")]
    pub(in crate::kernel) fn row_prefixes<S: Symbol>(
        &self,
        base: &Base,
        text: &[S],
        start: usize,
    ) -> Vec<u64> {
        dot::row_prefixes(base, text, start, |row| self.dot_row(row, ROW))
    }
}

/// For each limb, its part of the weight of each byte.
#[repr(align(64))]
struct Limbs<const LEN: usize>([[i16; LEN]; 4]);

impl<const LEN: usize> Limbs<LEN> {
    /// The weights of `len` bytes, then zeros.
    fn new(base: u64, width: usize, len: usize) -> Self {
        const HALVES: u64 = 0x8000_8000_8000_8000;
        let mut limbs = [[0; LEN]; 4];
        for (at, weight) in (0..len).rev().zip(byte_weights(base, width)) {
            for (i, limb) in limbs.iter_mut().enumerate() {
                limb[at] = (((weight + HALVES) ^ HALVES) >> (16 * i)) as i16;
            }
        }
        Self(limbs)
    }

    /// Adds the products of a chunk with the weights from `at` on.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn add(&self, sums: &mut Sums, chunk: __m128i, at: usize) {
        let data = _mm256_cvtepu8_epi16(chunk);
        for (sum, limb) in sums.iter_mut().zip(&self.0) {
            // SAFETY: the slice is 32 bytes long.
            let weights = unsafe { _mm256_loadu_si256(limb[at..at + CHUNK].as_ptr().cast()) };
            *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(data, weights));
        }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn add_row(&self, sums: &mut Sums, row: &[u8; ROW], at: usize) {
        for (i, chunk) in row.as_chunks().0.iter().enumerate() {
            self.add(sums, load(chunk), at + CHUNK * i);
        }
    }

    /// A number congruent to the hash of at most `END` bytes, whose weights end there.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn dot<S: Symbol, const END: usize>(&self, base: &Base, text: &[S]) -> u64 {
        let bytes = as_bytes(text);
        assert!(bytes.len() <= END);
        let mut sums = [_mm256_setzero_si256(); 4];
        if let Some(first) = bytes.first_chunk() {
            // Whole chunks are counted from the end, and the first one brings the 1 to 16 other bytes.
            let (head, chunks) = bytes[1..].as_rchunks();
            let places = _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
            let counted = _mm_cmpgt_epi8(places, _mm_set1_epi8(head.len() as i8));
            self.add(&mut sums, _mm_andnot_si128(counted, load(first)), END - bytes.len());
            for (i, chunk) in (1..END / CHUNK).zip(chunks.iter().rev()) {
                self.add(&mut sums, load(chunk), END - CHUNK * i);
            }
        } else if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
            // Two words that overlap: the first moves up until only the bytes before the last remain.
            let first = i64::from_le_bytes(first) << 8 << (8 * (CHUNK - 1 - bytes.len()));
            self.add(&mut sums, _mm_set_epi64x(i64::from_le_bytes(last), first), END - CHUNK);
        } else {
            let terms = text.iter().rev().zip(base.powers());
            return fold(terms.map(|(&symbol, &power)| widening_mul(number(symbol), power)).sum());
        }
        join(if bytes.len() <= NARROW { narrow_totals(sums) } else { totals(sums) })
    }
}

impl Limbs<BLOCK> {
    /// A number congruent to the hash of a whole block.
    #[target_feature(enable = "avx2")]
    fn dot_block(&self, block: &[u8; BLOCK]) -> u64 {
        let mut sums = [_mm256_setzero_si256(); 4];
        for (i, row) in block.as_chunks().0.iter().enumerate() {
            prefetch(row, PREFETCH_DISTANCE);
            self.add_row(&mut sums, row, i * ROW);
        }
        join(totals(sums))
    }
}

#[inline(always)]
fn load(bytes: &[u8; CHUNK]) -> __m128i {
    // SAFETY: the array is 16 bytes long, and SSE2 is part of x86-64.
    unsafe { _mm_loadu_si128(bytes.as_ptr().cast()) }
}

/// Adds up each vector's lanes.
#[inline]
#[target_feature(enable = "avx2")]
fn totals(sums: Sums) -> [i64; 4] {
    let (mut low, mut high) = (sums, sums);
    for (low, high) in low.iter_mut().zip(&mut high) {
        *low = _mm256_and_si256(*low, _mm256_set1_epi32(0xffff));
        *high = _mm256_srai_epi32::<16>(*high);
    }
    let (low, high) = (narrow_totals(low), narrow_totals(high));
    let total = |i: usize| low[i] + (high[i] << 16);
    [total(0), total(1), total(2), total(3)]
}

/// As [`totals`], if they fit 32 bits.
#[inline]
#[target_feature(enable = "avx2")]
fn narrow_totals([a, b, c, d]: Sums) -> [i64; 4] {
    // Adding while transposing is quicker than the horizontal additions.
    let ab = _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
    let cd = _mm256_add_epi32(_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
    let all = _mm256_add_epi32(_mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd));
    let all = _mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256::<1>(all));
    let (low, high) = (_mm_cvtsi128_si64(all), _mm_extract_epi64::<1>(all));
    [i64::from(low as i32), low >> 32, i64::from(high as i32), high >> 32]
}

/// A number congruent to the sum of limb i's total times 2^(16·i).
#[inline(always)]
fn join([a, b, c, d]: [i64; 4]) -> u64 {
    // Neither half is further from zero than this, so adding the modulus makes the result positive.
    const HALF: u64 = BLOCK as u64 * 255 * 32768 * 0x1_0001;
    const _: () = assert!(2 * HALF < MODULUS && 2 * (MODULUS + HALF) < DOT_LIMIT);
    let (low, high) = (a + (b << 16), c + (d << 16));
    MODULUS.wrapping_add_signed(low + (high >> 29)) + ((high << 32) as u64 & MODULUS)
}
