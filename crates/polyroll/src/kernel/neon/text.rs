//! A block of text in four NEON registers.

use core::arch::aarch64::*;
use core::mem::transmute;

use super::Neon;
use crate::kernel::register_methods;
use crate::kernel::text::{BLOCK, Blocks, KEPT, kept_bytes};

type Four = [uint8x16_t; 4];

impl Neon {
    register_methods! {
        fn quarters(block: &[u8; BLOCK]) -> Four { transmute(*block) }

        fn between(bytes: uint8x16_t, first: u8, last: u8) -> uint8x16_t {
            vcleq_u8(vsubq_u8(bytes, vdupq_n_u8(first)), vdupq_n_u8(last - first))
        }

        // The bytes as they are spelt, and which of them are in words. Digits have the bit of
        // lower case already.
        fn spelling(bytes: uint8x16_t) -> (uint8x16_t, uint8x16_t) {
            let space = vdupq_n_u8(b' ');
            let letters = Neon.between(vorrq_u8(bytes, space), b'a', b'z');
            let words = vorrq_u8(letters, Neon.between(bytes, b'0', b'9'));
            (vorrq_u8(vandq_u8(bytes, words), space), words)
        }

        // Of each half, the bytes that its mask keeps.
        fn squeeze(bytes: uint8x16_t, masks: [u8; 2]) -> [[u8; 8]; 2] {
            let [low, high] = masks.map(|mask| vcreate_u8(KEPT[usize::from(mask)]));
            transmute([vqtbl1_u8(bytes, low), vqtbl1_u8(bytes, vorr_u8(high, vdup_n_u8(8)))])
        }

        fn count_by_byte(bits: u64) -> [u8; 8] { transmute(vcnt_u8(vcreate_u8(bits))) }

        fn is_ascii(all: Four) -> bool {
            vmaxvq_u8(vorrq_u8(vorrq_u8(all[0], all[1]), vorrq_u8(all[2], all[3]))) < 128
        }
    }
}

impl Blocks for Neon {
    #[inline(always)]
    fn ascii_len(self, block: &[u8; BLOCK]) -> usize {
        let quarters = self.quarters(block);
        if self.is_ascii(quarters) {
            return BLOCK;
        }
        self.mask(quarters.map(|it| self.between(it, 128, 255))).trailing_zeros() as usize
    }

    #[inline(always)]
    fn spell(
        self,
        block: &[u8; BLOCK],
        len: usize,
        in_word: &mut bool,
        out: &mut [u8; BLOCK],
    ) -> usize {
        let [a, b, c, d] = self.quarters(block);
        let spelt = [self.spelling(a), self.spelling(b), self.spelling(c), self.spelling(d)];
        let kept = kept_bytes(self.mask(spelt.map(|it| it.1)), len, in_word);
        let (masks, counts, mut len) = (kept.to_le_bytes(), self.count_by_byte(kept), 0);
        for (quarter, (bytes, _)) in spelt.into_iter().enumerate() {
            let halves = self.squeeze(bytes, masks.as_chunks().0[quarter]);
            for (half, count) in halves.iter().zip(&counts[2 * quarter..]) {
                out[len..len + 8].copy_from_slice(half);
                len += usize::from(*count);
            }
        }
        len
    }

    #[inline(always)]
    fn spaces(self, block: &[u8; BLOCK]) -> u64 {
        self.mask(self.quarters(block).map(|it| self.between(it, b' ', b' ')))
    }
}
