//! The operations of the minimizer, in AVX-512.

use core::arch::x86_64::*;
use core::mem::transmute;

use super::Avx512;
use crate::kernel::minimize::Words;
use crate::kernel::{avx2, register_methods};

impl Words for Avx512 {
    type Vector = __m512i;

    register_methods! {
        fn splat(word: u16) -> __m512i { _mm512_set1_epi16(word as i16) }
        fn pairs(bytes: &[u8; 64]) -> __m512i { transmute(*bytes) }
        fn load(words: &[u16; 32]) -> __m512i { transmute(*words) }
        fn words(vector: __m512i) -> [u16; 32] { transmute(vector) }
        fn add(a: __m512i, b: __m512i) -> __m512i { _mm512_add_epi16(a, b) }
        fn mul(a: __m512i, b: __m512i) -> __m512i { _mm512_mullo_epi16(a, b) }
        fn min(a: __m512i, b: __m512i) -> __m512i { _mm512_min_epi16(a, b) }
        fn xor_shift(a: __m512i) -> __m512i { _mm512_xor_si512(a, _mm512_srli_epi16::<7>(a)) }
        fn max(a: __m512i, b: __m512i) -> __m512i { _mm512_max_epi16(a, b) }
        fn greater(a: __m512i, b: __m512i) -> u32 { _mm512_cmpgt_epi16_mask(a, b) }

        fn least(a: __m512i) -> __m512i {
            let half = _mm256_min_epi16(_mm512_castsi512_si256(a), _mm512_extracti64x4_epi64::<1>(a));
            _mm512_broadcastw_epi16(avx2::least(half))
        }

        fn interleave(even: __m512i, odd: __m512i) -> [__m512i; 2] {
            // Unpacking works within 128 bits, so the quarters are then taken from each in turn.
            let (low, high) = (_mm512_unpacklo_epi16(even, odd), _mm512_unpackhi_epi16(even, odd));
            [
                _mm512_permutex2var_epi64(low, _mm512_setr_epi64(0, 1, 8, 9, 2, 3, 10, 11), high),
                _mm512_permutex2var_epi64(low, _mm512_setr_epi64(4, 5, 12, 13, 6, 7, 14, 15), high),
            ]
        }
    }
}
