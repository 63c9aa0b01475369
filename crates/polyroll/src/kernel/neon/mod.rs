//! The kernels for NEON, which is part of the targets that they are built for.

mod dot;
mod lanes;
mod text;
mod words;

use core::arch::aarch64::*;
use core::mem::transmute;

pub(super) use dot::Weights;

use super::{Roller, register_methods};
use crate::Symbol;

#[derive(Clone, Copy)]
pub(super) struct Neon;

impl Neon {
    register_methods! {
        // A bit for each byte that is all ones, of bytes that are that or zero. NEON has no
        // instruction for it: each byte keeps one bit, and neighbours are added three times.
        fn mask(flags: [uint8x16_t; 4]) -> u64 {
            let bits: uint8x16_t = transmute([0x8040_2010_0804_0201_u64; 2]);
            let [a, b, c, d] = flags.map(|it| vandq_u8(it, bits));
            let quarters = vpaddq_u8(vpaddq_u8(a, b), vpaddq_u8(c, d));
            vgetq_lane_u64::<0>(vreinterpretq_u64_u8(vpaddq_u8(quarters, quarters)))
        }

        fn half_mask(low: uint8x16_t, high: uint8x16_t) -> u32 {
            let bits: uint8x16_t = transmute([0x8040_2010_0804_0201_u64; 2]);
            let halves = vpaddq_u8(vandq_u8(low, bits), vandq_u8(high, bits));
            let quarters = vpaddq_u8(halves, halves);
            vgetq_lane_u32::<0>(vreinterpretq_u32_u8(vpaddq_u8(quarters, quarters)))
        }

        fn equal_bytes(a: &[u8; 16], b: &[u8; 16]) -> uint8x16_t {
            vceqq_u8(vld1q_u8(a.as_ptr()), vld1q_u8(b.as_ptr()))
        }
    }
}

/// As `compare::differing`.
#[inline(always)]
pub(crate) fn differing<const N: usize>(a: &[u8; N], b: &[u8; N]) -> u32 {
    let equal = |half: usize| Neon.equal_bytes(&a.as_chunks().0[half], &b.as_chunks().0[half]);
    !Neon.half_mask(equal(0), equal(N / 16 - 1)) & u32::MAX >> (32 - N)
}

#[inline(never)]
pub(super) fn roll<S: Symbol>(roller: &Roller, values: &mut [u64; 4], text: &[S], out: &mut [u64]) {
    super::lanes::tile::<S, _, 2, 2>(Neon, roller, values, text, out);
}
