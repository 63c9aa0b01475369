//! Dot products with VNNI, which multiplies 64 bytes by 64 signed bytes in one instruction. Each
//! weight is split into eight signed limbs of 8 bits.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::arch::x86_64::*;

use once_cell::race::OnceBox;

use crate::kernel::dot::{self, BLOCK, DOT_LIMIT, PREFETCH_DISTANCE, ROW, byte_weights};
use crate::kernel::{Base, as_bytes, prefetch};
use crate::{MODULUS, Symbol};

/// Added to each 32-bit sum of half a block's products, to make it positive.
const BIAS: u64 = 1 << 25;
const _: () = assert!(BLOCK as u64 / 2 * 255 * 128 < BIAS);

/// Cancels the bias of both halves of all eight limbs.
const UNBIAS: u64 = MODULUS - (2 * BIAS as u128 * 0x0101_0101_0101_0101 % MODULUS as u128) as u64;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Limbs([i8; ROW]);

/// For each row of a block, a vector for each limb.
type Block = [[Limbs; 8]; BLOCK / ROW];

pub(in crate::kernel) struct Weights {
    /// For one row. Lane l of vector r holds limb l of the weights of the row's word l + r (mod 8),
    /// so that rotations of the row leave each limb's sum in a lane of its own.
    row: [Limbs; 8],
    /// Built when a text is long enough to need it.
    block: OnceBox<Block>,
}

/// The digits from −128 to 127 that make up a weight in base 256.
fn limbs(weight: u64) -> [i8; 8] {
    const HALVES: u64 = 0x8080_8080_8080_8080;
    ((weight + HALVES) ^ HALVES).to_le_bytes().map(|byte| byte as i8)
}

impl Weights {
    pub(in crate::kernel) fn new(base: u64, width: usize) -> Box<Self> {
        let mut row = [Limbs([0; ROW]); 8];
        for (at, weight) in (0..ROW).rev().zip(byte_weights(base, width)) {
            for (lane, limb) in limbs(weight).into_iter().enumerate() {
                row[(at / 8 + 8 - lane) % 8].0[8 * lane + at % 8] = limb;
            }
        }
        Box::new(Self { row, block: OnceBox::new() })
    }

    fn block(&self, base: u64, width: usize) -> &Block {
        self.block.get_or_init(|| {
            let mut rows = Box::new([[Limbs([0; ROW]); 8]; BLOCK / ROW]);
            for (at, weight) in (0..BLOCK).rev().zip(byte_weights(base, width)) {
                for (vector, limb) in rows[at / ROW].iter_mut().zip(limbs(weight)) {
                    vector.0[at % ROW] = limb;
                }
            }
            rows
        })
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
    pub(in crate::kernel) fn dot<S: Symbol>(&self, _: &Base, row: &[S]) -> u64 {
        dot_row(self, load_end(as_bytes(row)))
    }

    /// Takes the whole row if it is there: a load that ends at `len` would reach into the cache
    /// line before.
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
    pub(in crate::kernel) fn dot_start<S: Symbol>(
        &self,
        base: &Base,
        text: &[S],
        len: usize,
    ) -> u64 {
        match as_bytes(text).first_chunk() {
            Some(row) => dot_row(self, move_up(load(row), ROW - size_of_val(&text[..len]))),
            None => self.dot(base, &text[..len]),
        }
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
    pub(in crate::kernel) fn hash<S: Symbol>(&self, base: &Base, text: &[S]) -> u64 {
        let block = self.block(base.value(), size_of::<S>());
        dot::by_blocks(
            base,
            text,
            |part| dot_part(block, as_bytes(part)),
            |pair| dot_pair(block, pair),
        )
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
    pub(in crate::kernel) fn row_prefixes<S: Symbol>(
        &self,
        base: &Base,
        text: &[S],
        start: usize,
    ) -> Vec<u64> {
        dot::row_prefixes(base, text, start, |row| dot_row(self, load(row)))
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn load<T>(bytes: &[T; ROW]) -> __m512i {
    const { assert!(size_of::<T>() == 1) };
    // SAFETY: the array is 64 bytes long.
    unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) }
}

/// Up to a row of bytes at the end of a vector, with zeros in front.
#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
fn load_end(bytes: &[u8]) -> __m512i {
    let mask = !u64::MAX.checked_shr(bytes.len() as u32).unwrap_or(0);
    // SAFETY: the mask selects at most the last `bytes.len()` of the 64 bytes that end with `bytes`,
    // and a masked load does not touch the others.
    unsafe { _mm512_maskz_loadu_epi8(mask, bytes.as_ptr_range().end.wrapping_sub(ROW).cast()) }
}

/// Moves the bytes `count` places towards the end, at most a row, with zeros in front.
#[inline]
#[target_feature(enable = "avx512f")]
fn move_up(data: __m512i, count: usize) -> __m512i {
    // Words 0 to 7 of the permutation are the zeros, and 8 to 15 are the data.
    let moved = |words: usize| {
        let places = _mm512_setr_epi64(8, 9, 10, 11, 12, 13, 14, 15);
        let from = _mm512_sub_epi64(places, _mm512_set1_epi64(words as i64));
        _mm512_permutex2var_epi64(_mm512_setzero_si512(), from, data)
    };
    let bits = (count % 8 * 8) as i64;
    let own = _mm512_sllv_epi64(moved(count / 8), _mm512_set1_epi64(bits));
    _mm512_or_si512(own, _mm512_srlv_epi64(moved(count / 8 + 1), _mm512_set1_epi64(64 - bits)))
}

/// A number congruent to the hash of the row in `data`.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
fn dot_row(weights: &Weights, data: __m512i) -> u64 {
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
    for (i, (rotated, limbs)) in rotations.into_iter().zip(&weights.row).enumerate() {
        sums[i % 2] = _mm512_dpbusd_epi32(sums[i % 2], rotated, load(&limbs.0));
    }
    join_limbs(_mm512_add_epi32(sums[0], sums[1]))
}

/// A number congruent to the hash of at most one block.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
fn dot_part(block: &Block, bytes: &[u8]) -> u64 {
    let (head, rows) = bytes.as_rchunks();
    let mut sums = [_mm512_setzero_si512(); 8];
    let mut weights = block.iter().rev();
    for (row, limbs) in rows.iter().rev().zip(&mut weights) {
        accumulate(&mut sums, load(row), limbs);
    }
    if let Some(limbs) = weights.next() {
        accumulate(&mut sums, load_end(head), limbs);
    }
    total(sums)
}

/// Numbers congruent to the hashes of two blocks, which share each load of the weights.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
fn dot_pair(block: &Block, pair: [&[u8; BLOCK]; 2]) -> [u64; 2] {
    let mut sums = [[_mm512_setzero_si512(); 8]; 2];
    for (at, limbs) in block.iter().enumerate() {
        for (sums, bytes) in sums.iter_mut().zip(pair) {
            prefetch(bytes, at * ROW + PREFETCH_DISTANCE);
            accumulate(sums, load(&bytes.as_chunks().0[at]), limbs);
        }
    }
    [total(sums[0]), total(sums[1])]
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
fn accumulate(sums: &mut [__m512i; 8], data: __m512i, limbs: &[Limbs; 8]) {
    for (sum, limb) in sums.iter_mut().zip(limbs) {
        *sum = _mm512_dpbusd_epi32(*sum, data, load(&limb.0));
    }
}

/// A number congruent to the sum of all lanes of vector l times 256^l.
#[inline]
#[target_feature(enable = "avx512f")]
fn total(sums: [__m512i; 8]) -> u64 {
    // Add up each vector while transposing, until lane l holds what vector l did.
    let pair = |i: usize| {
        let (a, b) = (sums[i], sums[i + 1]);
        _mm512_add_epi32(_mm512_unpacklo_epi64(a, b), _mm512_unpackhi_epi64(a, b))
    };
    let halve = |a, b| {
        _mm512_add_epi32(_mm512_shuffle_i64x2::<0x88>(a, b), _mm512_shuffle_i64x2::<0xdd>(a, b))
    };
    join_limbs(halve(halve(pair(0), pair(2)), halve(pair(4), pair(6))))
}

/// Lane l holds two signed sums for limb l: weighs them by 256^l and adds all up.
#[inline]
#[target_feature(enable = "avx512f")]
fn join_limbs(sums: __m512i) -> u64 {
    let biased = _mm512_add_epi32(sums, _mm512_set1_epi32(BIAS as i32));
    let halves = _mm512_add_epi32(biased, _mm512_slli_epi64::<32>(biased));
    let limbs = _mm512_srli_epi64::<32>(halves);
    // Multiplying by a power of two is a rotation of 61 bits. A limb is below four times the bias,
    // so only the top three lanes come near 2^61.
    const _: () = assert!(4 * BIAS * 0x01_0101_0101 + 3 * MODULUS + UNBIAS < DOT_LIMIT);
    let up = _mm512_sllv_epi64(limbs, _mm512_setr_epi64(0, 8, 16, 24, 32, 40, 48, 56));
    let over = _mm512_srlv_epi64(limbs, _mm512_setr_epi64(61, 53, 45, 37, 29, 21, 13, 5));
    let rotated = _mm512_or_si512(_mm512_and_si512(up, _mm512_set1_epi64(MODULUS as i64)), over);
    _mm512_reduce_add_epi64(rotated) as u64 + UNBIAS
}
