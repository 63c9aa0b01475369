//! Dot products with `udot`, which multiplies 16 pairs of bytes in one instruction. Each weight is
//! split into eight limbs of a byte, and each limb has a sum of its own.
//!
//! Without that extension NEON takes four instructions for one, and `tables` is used instead.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::arch::aarch64::*;
use core::arch::asm;
use core::mem::transmute;

use once_cell::race::OnceBox;

use crate::field::{fold, widening_mul};
use crate::kernel::dot::{self, BLOCK, DOT_LIMIT, PREFETCH_DISTANCE, ROW, byte_weights};
use crate::kernel::{Base, as_bytes, prefetch};
use crate::symbol::number;
use crate::{MODULUS, Symbol};

/// Bytes multiplied at a time.
const CHUNK: usize = 16;

/// The most that one limb's products add up to in a block.
const TOTAL: u64 = BLOCK as u64 * 255 * 255;
const _: () = assert!(TOTAL < 1 << 32);

type Sums = [uint32x4_t; 8];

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
    #[target_feature(enable = "dotprod")]
    pub(in crate::kernel) fn dot<S: Symbol>(&self, base: &Base, row: &[S]) -> u64 {
        self.row.dot::<S, ROW>(base, row)
    }

    /// Takes the whole row if it is there, so that no branch depends on `len`.
    #[inline]
    #[target_feature(enable = "dotprod")]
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
    #[target_feature(enable = "dotprod")]
    fn dot_row(&self, row: &[u8; ROW], len: usize) -> u64 {
        let (mut sums, first) = ([[vdupq_n_u32(0); 8]], ROW - len.min(ROW));
        for (i, chunk) in row.as_chunks().0.iter().enumerate() {
            self.row.add(&mut sums, [load(chunk)], first + CHUNK * i);
        }
        join(sums[0])
    }

    #[target_feature(enable = "dotprod")]
    pub(in crate::kernel) fn hash<S: Symbol>(&self, base: &Base, text: &[S]) -> u64 {
        let new = || Box::new(Limbs::new(base.value(), size_of::<S>(), BLOCK));
        let block = self.block.get_or_init(new);
        dot::by_blocks(base, text, |it| block.dot::<S, BLOCK>(base, it), |it| block.dot_pair(it))
    }

    #[target_feature(enable = "dotprod")]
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
struct Limbs<const LEN: usize>([[u8; LEN]; 8]);

impl<const LEN: usize> Limbs<LEN> {
    /// The weights of `len` bytes, then zeros.
    fn new(base: u64, width: usize, len: usize) -> Self {
        let mut limbs = [[0; LEN]; 8];
        for (at, weight) in (0..len).rev().zip(byte_weights(base, width)) {
            limbs.iter_mut().zip(weight.to_le_bytes()).for_each(|(limb, byte)| limb[at] = byte);
        }
        Self(limbs)
    }

    /// Adds the products of a chunk of each text with the weights from `at` on.
    #[inline]
    #[target_feature(enable = "dotprod")]
    fn add<const N: usize>(&self, sums: &mut [Sums; N], chunks: [uint8x16_t; N], at: usize) {
        for (index, limb) in self.0.iter().enumerate() {
            let weights = load(limb[at..].first_chunk().expect("a chunk's weights"));
            for (sums, chunk) in sums.iter_mut().zip(chunks) {
                // SAFETY: it touches only these registers. The intrinsic for it is not stable yet.
                unsafe {
                    asm!(
                        "udot {:v}.4s, {:v}.16b, {:v}.16b",
                        inout(vreg) sums[index], in(vreg) chunk, in(vreg) weights,
                        options(pure, nomem, nostack, preserves_flags),
                    );
                }
            }
        }
    }

    /// A number congruent to the hash of at most `END` bytes, whose weights end there.
    #[inline]
    #[target_feature(enable = "dotprod")]
    fn dot<S: Symbol, const END: usize>(&self, base: &Base, text: &[S]) -> u64 {
        let bytes = as_bytes(text);
        assert!(bytes.len() <= END);
        let mut sums = [[vdupq_n_u32(0); 8]];
        if let Some(first) = bytes.first_chunk() {
            // Whole chunks are counted from the end, and the first one brings the 1 to 16 other bytes.
            let (head, chunks) = bytes[1..].as_rchunks();
            let places = load(&core::array::from_fn(|place| place as u8));
            let own = vandq_u8(load(first), vcleq_u8(places, vdupq_n_u8(head.len() as u8)));
            self.add(&mut sums, [own], END - bytes.len());
            for (i, chunk) in (1..END / CHUNK).zip(chunks.iter().rev()) {
                self.add(&mut sums, [load(chunk)], END - CHUNK * i);
            }
        } else if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
            // Two words that overlap: the first moves up until only the bytes before the last remain.
            let first = u64::from_le_bytes(first) << 8 << (8 * (CHUNK - 1 - bytes.len()));
            let both = vcombine_u8(vcreate_u8(first), vcreate_u8(u64::from_le_bytes(last)));
            self.add(&mut sums, [both], END - CHUNK);
        } else {
            let terms = text.iter().rev().zip(base.powers());
            return fold(terms.map(|(&symbol, &power)| widening_mul(number(symbol), power)).sum());
        }
        join(sums[0])
    }
}

impl Limbs<BLOCK> {
    /// Numbers congruent to the hashes of two whole blocks, for which each weight is loaded once.
    #[target_feature(enable = "dotprod")]
    fn dot_pair(&self, blocks: [&[u8; BLOCK]; 2]) -> [u64; 2] {
        let mut sums = [[vdupq_n_u32(0); 8]; 2];
        let [left, right] = blocks.map(|block| block.as_chunks().0);
        for (i, (a, b)) in left.iter().zip(right).enumerate() {
            if i % (ROW / CHUNK) == 0 {
                prefetch(a, PREFETCH_DISTANCE);
                prefetch(b, PREFETCH_DISTANCE);
            }
            self.add(&mut sums, [load(a), load(b)], CHUNK * i);
        }
        [join(sums[0]), join(sums[1])]
    }
}

#[inline(always)]
fn load(bytes: &[u8; CHUNK]) -> uint8x16_t {
    // SAFETY: any 16 bytes are a vector.
    unsafe { transmute(*bytes) }
}

/// A number congruent to the sum of limb i's lanes times 2^(8·i).
#[inline]
#[target_feature(enable = "dotprod")]
fn join([a, b, c, d, e, f, g, h]: Sums) -> u64 {
    const _: () = assert!(2 * TOTAL * 0x0101_0101 + MODULUS < DOT_LIMIT);
    // 1, 2^8, 2^16 and 2^24.
    let shifts = vreinterpretq_u32_u8(load(&core::array::from_fn(|at| u8::from(at % 5 == 0))));
    let half = |a, b, c, d| {
        let totals = vpaddq_u32(vpaddq_u32(a, b), vpaddq_u32(c, d));
        let first = vmull_u32(vget_low_u32(totals), vget_low_u32(shifts));
        vaddvq_u64(vmlal_high_u32(first, totals, shifts))
    };
    let (low, high) = (half(a, b, c, d), half(e, f, g, h));
    low + (high >> 29) + (high << 32 & MODULUS)
}
