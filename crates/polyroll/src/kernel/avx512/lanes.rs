//! The operations of the generic kernels, in AVX-512.

use core::arch::x86_64::*;
use core::mem::transmute;

use crate::kernel::lanes::Lanes;
use crate::kernel::register_methods;

/// Proof that the processor has AVX-512.
#[derive(Clone, Copy)]
pub(super) struct Avx512(());

impl Avx512 {
    #[target_feature(enable = "avx512f,avx512bw")]
    pub(super) fn new() -> Self {
        Self(())
    }
}

impl Lanes<8> for Avx512 {
    type Vector = __m512i;

    register_methods! {
        fn pack(lanes: [u64; 8]) -> __m512i { transmute(lanes) }
        fn unpack(vector: __m512i) -> [u64; 8] { transmute(vector) }
        fn add(a: __m512i, b: __m512i) -> __m512i { _mm512_add_epi64(a, b) }
        fn and(a: __m512i, b: __m512i) -> __m512i { _mm512_and_si512(a, b) }
        fn mul(a: __m512i, b: __m512i) -> __m512i { _mm512_mul_epu32(a, b) }
        fn shl(a: __m512i, bits: u32) -> __m512i { _mm512_sll_epi64(a, _mm_cvtsi32_si128(bits as i32)) }
        fn shr(a: __m512i, bits: u32) -> __m512i { _mm512_srl_epi64(a, _mm_cvtsi32_si128(bits as i32)) }
        fn shuffle(a: __m512i, order: __m512i) -> __m512i { _mm512_shuffle_epi8(a, order) }

        fn settle(a: __m512i, modulus: __m512i) -> __m512i {
            _mm512_min_epu64(a, _mm512_sub_epi64(a, modulus))
        }

        fn transpose(rows: [__m512i; 8]) -> [__m512i; 8] {
            let (mut pairs, mut quads, mut columns) = (rows, rows, rows);
            for i in 0..4 {
                pairs[i] = _mm512_unpacklo_epi64(rows[2 * i], rows[2 * i + 1]);
                pairs[i + 4] = _mm512_unpackhi_epi64(rows[2 * i], rows[2 * i + 1]);
            }
            for i in 0..4 {
                quads[i] = _mm512_shuffle_i64x2::<0x88>(pairs[2 * i], pairs[2 * i + 1]);
                quads[i + 4] = _mm512_shuffle_i64x2::<0xdd>(pairs[2 * i], pairs[2 * i + 1]);
            }
            for i in 0..4 {
                columns[i] = _mm512_shuffle_i64x2::<0x88>(quads[2 * i], quads[2 * i + 1]);
                columns[i + 4] = _mm512_shuffle_i64x2::<0xdd>(quads[2 * i], quads[2 * i + 1]);
            }
            columns
        }
    }

    #[inline(always)]
    unsafe fn gather(self, from: *const u8, stride: usize) -> __m512i {
        // SAFETY: the caller vouches for the bytes. Plain loads beat the gather instruction on AMD.
        self.pack(core::array::from_fn(|i| unsafe {
            from.add(i * stride).cast::<u64>().read_unaligned()
        }))
    }
}
