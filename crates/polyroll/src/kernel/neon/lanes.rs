//! The operations of the rolling kernel, in NEON.

use core::arch::aarch64::*;
use core::mem::transmute;

use super::Neon;
use crate::kernel::lanes::Lanes;
use crate::kernel::register_methods;

impl Lanes<2> for Neon {
    type Vector = uint64x2_t;

    register_methods! {
        fn pack(lanes: [u64; 2]) -> uint64x2_t { transmute(lanes) }
        fn unpack(vector: uint64x2_t) -> [u64; 2] { transmute(vector) }
        fn add(a: uint64x2_t, b: uint64x2_t) -> uint64x2_t { vaddq_u64(a, b) }
        fn and(a: uint64x2_t, b: uint64x2_t) -> uint64x2_t { vandq_u64(a, b) }
        fn mul(a: uint64x2_t, b: uint64x2_t) -> uint64x2_t { vmull_u32(vmovn_u64(a), vmovn_u64(b)) }
        fn shl(a: uint64x2_t, bits: u32) -> uint64x2_t { vshlq_u64(a, vdupq_n_s64(bits.into())) }
        fn shr(a: uint64x2_t, bits: u32) -> uint64x2_t { vshlq_u64(a, vdupq_n_s64(-i64::from(bits))) }

        fn shuffle(a: uint64x2_t, order: uint64x2_t) -> uint64x2_t {
            vreinterpretq_u64_u8(vqtbl1q_u8(vreinterpretq_u8_u64(a), vreinterpretq_u8_u64(order)))
        }

        fn settle(a: uint64x2_t, modulus: uint64x2_t) -> uint64x2_t {
            vsubq_u64(a, vandq_u64(vcgeq_u64(a, modulus), modulus))
        }

        fn transpose(rows: [uint64x2_t; 2]) -> [uint64x2_t; 2] {
            [vzip1q_u64(rows[0], rows[1]), vzip2q_u64(rows[0], rows[1])]
        }
    }

    #[inline(always)]
    unsafe fn gather(self, from: *const u8, stride: usize) -> uint64x2_t {
        // SAFETY: the caller vouches for the bytes.
        unsafe { vreinterpretq_u64_u8(vcombine_u8(vld1_u8(from), vld1_u8(from.add(stride)))) }
    }
}
