//! Dot products with VNNI, which multiplies 64 bytes by 64 signed bytes in one instruction. Each
//! weight is split into eight signed limbs of 8 bits.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::arch::x86_64::*;

use once_cell::race::OnceBox;

use crate::Symbol;
use crate::field::{MODULUS, mul_add};
use crate::kernel::dot::{self, PREFETCH_DISTANCE, ROW, byte_weights};
use crate::kernel::{Base, as_bytes, prefetch};

/// Bytes summed before a reduction. Their weights take 16 KiB of the first cache.
const BLOCK: usize = 2048;

/// Added to each 32-bit sum of half a block's products, to make it positive.
const BIAS: u64 = 1 << 25;
const _: () = assert!(BLOCK as u64 / 2 * 255 * 128 < BIAS);

/// Cancels the bias of both halves of all eight limbs.
const UNBIAS: u64 = MODULUS - (2 * BIAS as u128 * 0x0101_0101_0101_0101 % MODULUS as u128) as u64;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Limbs([i8; ROW]);

pub(in crate::kernel) struct Weights {
    /// For one row. Lane l of vector r holds limb l of the weights of the row's word l + r (mod 8),
    /// so that rotations of the row leave each limb's sum in a lane of its own.
    row: [Limbs; 8],
    /// For each row of a block, a vector for each limb. Built when a text is long enough to need it.
    block: OnceBox<[[Limbs; 8]; BLOCK / ROW]>,
}

/// The digits from −128 to 127 that make up a weight in base 256.
fn limbs(weight: u64) -> [i8; 8] {
    const HALVES: u64 = 0x8080_8080_8080_8080;
    ((weight + HALVES) ^ HALVES).to_le_bytes().map(|byte| byte as i8)
}

impl Weights {
    pub(in crate::kernel) fn new(base: u64, width: usize) -> Box<Self> {
        let mut row = [Limbs([0; ROW]); 8];
        for (at, weight) in (0..ROW).rev().zip(byte_weights(base, width, ROW)) {
            for (lane, limb) in limbs(weight).into_iter().enumerate() {
                row[(at / 8 + 8 - lane) % 8].0[8 * lane + at % 8] = limb;
            }
        }
        Box::new(Self { row, block: OnceBox::new() })
    }

    fn block(&self, base: u64, width: usize) -> &[[Limbs; 8]; BLOCK / ROW] {
        self.block.get_or_init(|| {
            let mut rows = Box::new([[Limbs([0; ROW]); 8]; BLOCK / ROW]);
            for (at, weight) in (0..BLOCK).rev().zip(byte_weights(base, width, BLOCK)) {
                for (vector, limb) in rows[at / ROW].iter_mut().zip(limbs(weight)) {
                    vector.0[at % ROW] = limb;
                }
            }
            rows
        })
    }

    /// A number congruent to the hash of at most one row.
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
    pub(in crate::kernel) fn dot<S: Symbol>(&self, _: &Base, row: &[S]) -> u64 {
        let bytes = as_bytes(row);
        let mask = !u64::MAX.checked_shr(bytes.len() as u32).unwrap_or(0);
        // SAFETY: the mask selects at most the last `bytes.len()` of the 64 bytes that end with
        // `bytes`, and a masked load does not touch the others.
        let data = unsafe {
            _mm512_maskz_loadu_epi8(mask, bytes.as_ptr_range().end.wrapping_sub(ROW).cast())
        };
        let rotations = [
            data,
            _mm512_alignr_epi64::<1>(data, data),
            _mm512_alignr_epi64::<2>(data, data),
            _mm512_alignr_epi64::<3>(data, data),
            _mm512_alignr_epi64::<4>(data, data),
            _mm512_alignr_epi64::<5>(data, data),
            _mm512_alignr_epi64::<6>(data, data),
            _mm512_alignr_epi64::<7>(data, data),
        ];
        let mut sums = [_mm512_setzero_si512(); 2];
        for (i, (rotated, limbs)) in rotations.into_iter().zip(&self.row).enumerate() {
            sums[i % 2] = _mm512_dpbusd_epi32(sums[i % 2], rotated, load(&limbs.0));
        }
        join_limbs(_mm512_add_epi32(sums[0], sums[1]))
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
    pub(in crate::kernel) fn hash<S: Symbol>(&self, base: &Base, text: &[S]) -> u64 {
        let block_len = BLOCK / size_of::<S>();
        let (head, blocks) = text.split_at(text.len() % block_len);
        let mut value = dot::by_rows(base, head, |row| self.dot(base, row));
        if blocks.is_empty() {
            return value;
        }
        let (weights, shift) =
            (self.block(base.value(), size_of::<S>()), base.pow(block_len as u64));
        let (pairs, last) = as_bytes(blocks).as_chunks::<BLOCK>().0.as_chunks::<2>();
        for pair in pairs {
            let [first, second] = dot_blocks(weights, pair);
            value = mul_add(mul_add(value, shift, first), shift, second);
        }
        for block in last {
            value = mul_add(value, shift, dot_blocks(weights, core::array::from_ref(block))[0]);
        }
        value
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
    pub(in crate::kernel) fn row_prefixes<S: Symbol>(&self, base: &Base, text: &[S]) -> Vec<u64> {
        dot::row_prefixes(base, text, |row| self.dot(base, row))
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn load<T>(bytes: &[T; ROW]) -> __m512i {
    const { assert!(size_of::<T>() == 1) };
    // SAFETY: the array is 64 bytes long.
    unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) }
}

/// Numbers congruent to the blocks' hashes. Two blocks at once share each load of the weights.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
fn dot_blocks<const COUNT: usize>(
    weights: &[[Limbs; 8]; BLOCK / ROW],
    blocks: &[[u8; BLOCK]; COUNT],
) -> [u64; COUNT] {
    let mut sums = [[_mm512_setzero_si512(); 8]; COUNT];
    for (at, limbs) in weights.iter().enumerate() {
        for (sums, block) in sums.iter_mut().zip(blocks) {
            prefetch(block, at * ROW + 2 * PREFETCH_DISTANCE);
            let data = load(&block.as_chunks().0[at]);
            for (sum, limb) in sums.iter_mut().zip(limbs) {
                *sum = _mm512_dpbusd_epi32(*sum, data, load(&limb.0));
            }
        }
    }
    let mut values = [0; COUNT];
    for (value, sums) in values.iter_mut().zip(sums) {
        // Add up each vector while transposing, until lane l holds what vector l did.
        let pair = |i: usize| {
            let (a, b) = (sums[i], sums[i + 1]);
            _mm512_add_epi32(_mm512_unpacklo_epi64(a, b), _mm512_unpackhi_epi64(a, b))
        };
        let halve = |a, b| {
            _mm512_add_epi32(_mm512_shuffle_i64x2::<0x88>(a, b), _mm512_shuffle_i64x2::<0xdd>(a, b))
        };
        *value = join_limbs(halve(halve(pair(0), pair(2)), halve(pair(4), pair(6))));
    }
    values
}

/// Lane l holds two signed sums for limb l: weighs them by 256^l and adds all up.
#[inline]
#[target_feature(enable = "avx512f")]
fn join_limbs(sums: __m512i) -> u64 {
    let biased = _mm512_add_epi32(sums, _mm512_set1_epi32(BIAS as i32));
    let halves = _mm512_add_epi32(biased, _mm512_slli_epi64::<32>(biased));
    let limbs = _mm512_srli_epi64::<32>(halves);
    // Multiplying by a power of two is a rotation of 61 bits. A limb is below 2^27, so only the top
    // three lanes come near 2^61 and the total stays below 2^63.
    let up = _mm512_sllv_epi64(limbs, _mm512_setr_epi64(0, 8, 16, 24, 32, 40, 48, 56));
    let over = _mm512_srlv_epi64(limbs, _mm512_setr_epi64(61, 53, 45, 37, 29, 21, 13, 5));
    let rotated = _mm512_or_si512(_mm512_and_si512(up, _mm512_set1_epi64(MODULUS as i64)), over);
    _mm512_reduce_add_epi64(rotated) as u64 + UNBIAS
}
