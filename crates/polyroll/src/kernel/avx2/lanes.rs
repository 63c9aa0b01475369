//! The operations of the generic kernels, in AVX2.

use core::arch::x86_64::*;
use core::mem::transmute;

use crate::kernel::lanes::Lanes;
use crate::kernel::register_methods;

/// Proof that the processor has AVX2.
#[derive(Clone, Copy)]
pub(super) struct Avx2(());

impl Avx2 {
    #[target_feature(enable = "avx2")]
    pub(super) fn new() -> Self {
        Self(())
    }
}

impl Lanes<4> for Avx2 {
    type Vector = __m256i;

    register_methods! {
        fn pack(lanes: [u64; 4]) -> __m256i { transmute(lanes) }
        fn unpack(vector: __m256i) -> [u64; 4] { transmute(vector) }
        fn add(a: __m256i, b: __m256i) -> __m256i { _mm256_add_epi64(a, b) }
        fn and(a: __m256i, b: __m256i) -> __m256i { _mm256_and_si256(a, b) }
        fn mul(a: __m256i, b: __m256i) -> __m256i { _mm256_mul_epu32(a, b) }
        fn shl(a: __m256i, bits: u32) -> __m256i { _mm256_sll_epi64(a, _mm_cvtsi32_si128(bits as i32)) }
        fn shr(a: __m256i, bits: u32) -> __m256i { _mm256_srl_epi64(a, _mm_cvtsi32_si128(bits as i32)) }
        fn shuffle(a: __m256i, order: __m256i) -> __m256i { _mm256_shuffle_epi8(a, order) }

        fn settle(a: __m256i, modulus: __m256i) -> __m256i {
            // The sign of the difference picks: there is no 64-bit minimum.
            let less = _mm256_castsi256_pd(_mm256_sub_epi64(a, modulus));
            _mm256_castpd_si256(_mm256_blendv_pd(less, _mm256_castsi256_pd(a), less))
        }

        fn transpose(rows: [__m256i; 4]) -> [__m256i; 4] {
            let [a, b, c, d] = rows;
            let (even_ab, even_cd) = (_mm256_unpacklo_epi64(a, b), _mm256_unpacklo_epi64(c, d));
            let (odd_ab, odd_cd) = (_mm256_unpackhi_epi64(a, b), _mm256_unpackhi_epi64(c, d));
            [
                _mm256_permute2x128_si256::<0x20>(even_ab, even_cd),
                _mm256_permute2x128_si256::<0x20>(odd_ab, odd_cd),
                _mm256_permute2x128_si256::<0x31>(even_ab, even_cd),
                _mm256_permute2x128_si256::<0x31>(odd_ab, odd_cd),
            ]
        }
    }

    #[inline(always)]
    unsafe fn gather(self, from: *const u8, stride: usize) -> __m256i {
        // SAFETY: the caller vouches for the bytes.
        self.pack(core::array::from_fn(|i| unsafe {
            from.add(i * stride).cast::<u64>().read_unaligned()
        }))
    }
}
