//! A block of text in two AVX2 registers.

use core::arch::x86_64::*;
use core::mem::transmute;

use super::Avx2;
use crate::kernel::register_methods;
use crate::kernel::text::{BLOCK, Blocks, KEPT, kept_bytes};

impl Avx2 {
    register_methods! {
        fn halves(block: &[u8; BLOCK]) -> [__m256i; 2] { transmute(*block) }

        fn top_bits(halves: [__m256i; 2]) -> u64 {
            let (low, high) = (_mm256_movemask_epi8(halves[0]), _mm256_movemask_epi8(halves[1]));
            u64::from(low as u32) | u64::from(high as u32) << 32
        }

        fn between(bytes: __m256i, first: u8, last: u8) -> __m256i {
            let from_least = _mm256_add_epi8(bytes, _mm256_set1_epi8((128 - first) as i8));
            _mm256_cmpgt_epi8(_mm256_set1_epi8((129 + last - first) as i8), from_least)
        }

        // The bytes as they are spelt, and which of them are in words. Digits have the bit of
        // lower case already.
        fn spelling(bytes: __m256i) -> (__m256i, __m256i) {
            let (isa, space) = (Avx2::new(), _mm256_set1_epi8(b' ' as i8));
            let letters = isa.between(_mm256_or_si256(bytes, space), b'a', b'z');
            let words = _mm256_or_si256(letters, isa.between(bytes, b'0', b'9'));
            (_mm256_or_si256(_mm256_and_si256(bytes, words), space), words)
        }

        fn eights(low: __m256i, high: __m256i) -> [u64; 8] { transmute([low, high]) }

        fn add_bytes(numbers: [u32; 8], bytes: u64) -> [u32; 8] {
            let bytes = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(bytes as i64));
            transmute(_mm256_add_epi32(transmute::<[u32; 8], __m256i>(numbers), bytes))
        }

        fn squeeze(bytes: u64, mask: u8) -> [u8; 8] {
            let places = _mm_cvtsi64_si128(KEPT[usize::from(mask)] as i64);
            _mm_cvtsi128_si64(_mm_shuffle_epi8(_mm_cvtsi64_si128(bytes as i64), places)).to_le_bytes()
        }
    }
}

impl Blocks for Avx2 {
    #[inline(always)]
    fn ascii_len(self, block: &[u8; BLOCK]) -> usize {
        self.top_bits(self.halves(block)).trailing_zeros() as usize
    }

    #[inline(always)]
    fn spell(
        self,
        block: &[u8; BLOCK],
        len: usize,
        in_word: &mut bool,
        out: &mut [u8; BLOCK],
    ) -> usize {
        let [low, high] = self.halves(block);
        let (low, high) = (self.spelling(low), self.spelling(high));
        let kept = kept_bytes(self.top_bits([low.1, high.1]), len, in_word);
        let mut len = 0;
        for (bytes, mask) in self.eights(low.0, high.0).into_iter().zip(kept.to_le_bytes()) {
            out[len..len + 8].copy_from_slice(&self.squeeze(bytes, mask));
            len += mask.count_ones() as usize;
        }
        len
    }

    #[inline(always)]
    fn spaces(self, block: &[u8; BLOCK]) -> u64 {
        let [low, high] = self.halves(block);
        self.top_bits([self.between(low, b' ', b' '), self.between(high, b' ', b' ')])
    }

    #[inline(always)]
    fn places(self, mask: u8, offsets: [u32; 8]) -> [u32; 8] {
        self.add_bytes(offsets, KEPT[usize::from(mask)])
    }
}
