//! The operations of the minimizer, in pairs of AVX2 registers.

use core::arch::x86_64::*;
use core::mem::transmute;

use super::Avx2;
use crate::kernel::minimize::Words;
use crate::kernel::register_methods;

type Pair = [__m256i; 2];

macro_rules! both {
    ($operation:ident, $a:expr, $b:expr) => {
        [$operation($a[0], $b[0]), $operation($a[1], $b[1])]
    };
}

/// The least signed word, in the first lane. The instruction for it takes words as unsigned.
#[inline]
#[target_feature(enable = "avx2")]
pub(in crate::kernel) fn least(words: __m256i) -> __m128i {
    let half = _mm_min_epi16(_mm256_castsi256_si128(words), _mm256_extracti128_si256::<1>(words));
    let signs = _mm_set1_epi16(i16::MIN);
    _mm_xor_si128(_mm_minpos_epu16(_mm_xor_si128(half, signs)), signs)
}

impl Words for Avx2 {
    type Vector = Pair;

    register_methods! {
        fn splat(word: u16) -> Pair { [_mm256_set1_epi16(word as i16); 2] }
        fn pairs(bytes: &[u8; 64]) -> Pair { transmute(*bytes) }
        fn load(words: &[u16; 32]) -> Pair { transmute(*words) }
        fn words(vector: Pair) -> [u16; 32] { transmute(vector) }
        fn add(a: Pair, b: Pair) -> Pair { both!(_mm256_add_epi16, a, b) }
        fn mul(a: Pair, b: Pair) -> Pair { both!(_mm256_mullo_epi16, a, b) }
        fn min(a: Pair, b: Pair) -> Pair { both!(_mm256_min_epi16, a, b) }
        fn max(a: Pair, b: Pair) -> Pair { both!(_mm256_max_epi16, a, b) }
        fn least(a: Pair) -> Pair { [_mm256_broadcastw_epi16(least(_mm256_min_epi16(a[0], a[1]))); 2] }

        fn xor_shift(a: Pair) -> Pair {
            let shifted = [_mm256_srli_epi16::<7>(a[0]), _mm256_srli_epi16::<7>(a[1])];
            both!(_mm256_xor_si256, a, shifted)
        }

        // Packing and unpacking work within 128 bits, so each needs its parts put in order.
        fn greater(a: Pair, b: Pair) -> u32 {
            let [first, second] = both!(_mm256_cmpgt_epi16, a, b);
            let bytes = _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_packs_epi16(first, second));
            _mm256_movemask_epi8(bytes) as u32
        }

        fn interleave(even: Pair, odd: Pair) -> [Pair; 2] {
            let low = both!(_mm256_unpacklo_epi16, even, odd);
            let high = both!(_mm256_unpackhi_epi16, even, odd);
            [
                [
                    _mm256_permute2x128_si256::<0x20>(low[0], high[0]),
                    _mm256_permute2x128_si256::<0x31>(low[0], high[0]),
                ],
                [
                    _mm256_permute2x128_si256::<0x20>(low[1], high[1]),
                    _mm256_permute2x128_si256::<0x31>(low[1], high[1]),
                ],
            ]
        }
    }
}
