//! Dot products with AVX2, which multiplies 16 pairs of 16-bit numbers in one instruction. Each
//! weight is split into four signed limbs of 16 bits.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::arch::x86_64::*;

use once_cell::race::OnceBox;

use crate::Symbol;
use crate::field::{MODULUS, fold, mul_add};
use crate::kernel::dot::{self, PREFETCH_DISTANCE, ROW, byte_weights};
use crate::kernel::{Base, as_bytes, prefetch};

/// Bytes summed before a reduction. Each of eight 32-bit lanes takes an eighth of the products.
const BLOCK: usize = 2048;
const _: () = assert!(BLOCK as u64 / 8 * 255 * 32768 < 1 << 31);
const _: () = assert!(ROW as u64 * 255 * 32768 < 1 << 31);

/// For each limb, its part of the weight of each of `LEN` bytes.
#[repr(align(32))]
struct Limbs<const LEN: usize>([[i16; LEN]; 4]);

impl<const LEN: usize> Limbs<LEN> {
    fn new(base: u64, width: usize) -> Self {
        const HALVES: u64 = 0x8000_8000_8000_8000;
        let mut limbs = [[0; LEN]; 4];
        for (at, weight) in (0..LEN).rev().zip(byte_weights(base, width, LEN)) {
            for (i, limb) in limbs.iter_mut().enumerate() {
                limb[at] = (((weight + HALVES) ^ HALVES) >> (16 * i)) as i16;
            }
        }
        Self(limbs)
    }

    /// Adds the products of 16 bytes with the weights from `at` on.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn accumulate(&self, sums: &mut [__m256i; 4], bytes: __m128i, at: usize) {
        let data = _mm256_cvtepu8_epi16(bytes);
        for (sum, limb) in sums.iter_mut().zip(&self.0) {
            // SAFETY: the slice is 32 bytes long.
            let weights = unsafe { _mm256_loadu_si256(limb[at..at + 16].as_ptr().cast()) };
            *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(data, weights));
        }
    }
}

pub(in crate::kernel) struct Weights {
    row: Limbs<ROW>,
    /// Built when a text is long enough to need it.
    block: OnceBox<Limbs<BLOCK>>,
}

impl Weights {
    pub(in crate::kernel) fn new(base: u64, width: usize) -> Box<Self> {
        Box::new(Self { row: Limbs::new(base, width), block: OnceBox::new() })
    }

    /// A number congruent to the hash of at most one row.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(in crate::kernel) fn dot<S: Symbol>(&self, base: &Base, row: &[S]) -> u64 {
        let bytes = as_bytes(row);
        let Some(last) = bytes.last_chunk() else { return base.scalar_row(row) };
        let (chunks, rest) = bytes.as_chunks();
        let mut sums = [_mm256_setzero_si256(); 4];
        for (i, chunk) in chunks.iter().enumerate() {
            self.row.accumulate(&mut sums, load(chunk), ROW - bytes.len() + 16 * i);
        }
        if !rest.is_empty() {
            // The last 16 bytes, less those that a chunk has taken.
            let from_end = _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
            let mask = _mm_cmpgt_epi8(_mm_set1_epi8(rest.len() as i8), from_end);
            self.row.accumulate(&mut sums, _mm_and_si128(load(last), mask), ROW - 16);
        }
        let [a, b, c, d] = sums;
        let halves = _mm256_hadd_epi32(_mm256_hadd_epi32(a, b), _mm256_hadd_epi32(c, d));
        let all =
            _mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256::<1>(halves));
        let (low, high) = (_mm_cvtsi128_si64(all), _mm_extract_epi64::<1>(all));
        join_limbs([i64::from(low as i32), low >> 32, i64::from(high as i32), high >> 32])
    }

    #[target_feature(enable = "avx2")]
    pub(in crate::kernel) fn hash<S: Symbol>(&self, base: &Base, text: &[S]) -> u64 {
        let block_len = BLOCK / size_of::<S>();
        let (head, blocks) = text.split_at(text.len() % block_len);
        let mut value = dot::by_rows(base, head, |row| self.dot(base, row));
        if blocks.is_empty() {
            return value;
        }
        let weights = self.block.get_or_init(|| Box::new(Limbs::new(base.value(), size_of::<S>())));
        let shift = base.pow(block_len as u64);
        for block in as_bytes(blocks).as_chunks::<BLOCK>().0 {
            let mut sums = [_mm256_setzero_si256(); 4];
            for (i, row) in block.as_chunks::<ROW>().0.iter().enumerate() {
                prefetch(row, PREFETCH_DISTANCE);
                for (j, chunk) in row.as_chunks().0.iter().enumerate() {
                    weights.accumulate(&mut sums, load(chunk), ROW * i + 16 * j);
                }
            }
            let total = |sum: __m256i| {
                // SAFETY: any 32 bytes are eight integers.
                let lanes: [i32; 8] = unsafe { core::mem::transmute(sum) };
                lanes.into_iter().map(i64::from).sum()
            };
            value = mul_add(value, shift, join_limbs(sums.map(total)));
        }
        value
    }

    #[target_feature(enable = "avx2")]
    pub(in crate::kernel) fn row_prefixes<S: Symbol>(&self, base: &Base, text: &[S]) -> Vec<u64> {
        dot::row_prefixes(base, text, |row| self.dot(base, row))
    }
}

#[inline(always)]
fn load(bytes: &[u8; 16]) -> __m128i {
    // SAFETY: the array is 16 bytes long, and SSE2 is part of x86-64.
    unsafe { _mm_loadu_si128(bytes.as_ptr().cast()) }
}

/// Weighs the limbs' sums. The total is the true dot product, so it is positive and below 2^80.
#[inline(always)]
fn join_limbs([a, b, c, d]: [i64; 4]) -> u64 {
    const _: () = assert!((BLOCK as u128 * 255 * MODULUS as u128) >> 80 == 0);
    fold((i128::from(a + (b << 16)) + (i128::from(c + (d << 16)) << 32)) as u128)
}
