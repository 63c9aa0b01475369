//! The kernels in plain Rust.

use core::array;

use super::dot::ROW;
use super::minimize::Words;
use crate::field::{fold, widening_mul};

/// Words summed before a fold. Each product is below 2^117, and the carried value adds 2^123.
const PACKED_WORDS: usize = 32;
const _: () = assert!(PACKED_WORDS.ilog2() + 117 < 123);

/// The polynomial whose constant term is the length, and whose other terms are seven bytes each.
#[inline(always)]
pub(super) fn packed(powers: &[u64; ROW + 1], bytes: &[u8]) -> u64 {
    let word = |eight: &[u8]| u64::from_le_bytes(*eight.first_chunk().expect("eight bytes"));
    let last = match bytes.len() {
        8.. => word(&bytes[bytes.len() - 8..]) >> 8,
        len @ 4.. => {
            let half = |at| u32::from_le_bytes(*bytes[at..].first_chunk().expect("four bytes"));
            u64::from(half(0)) | u64::from(half(len - 4)) << (8 * (len - 4))
        }
        _ => bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    let (mut rest, mut sum, mut count) = (bytes, 0, 0);
    while rest.len() >= 8 {
        if count == PACKED_WORDS {
            let carried = fold(u128::from(fold(sum)));
            (sum, count) = (widening_mul(carried, powers[PACKED_WORDS]), 0);
        }
        sum += widening_mul(word(rest) & (u64::MAX >> 8), powers[2 + count]);
        (rest, count) = (&rest[7..], count + 1);
    }
    fold(u128::from(fold(sum + widening_mul(last, powers[1]) + bytes.len() as u128)))
}

/// Eight words, which compilers map to whatever vectors the target always has.
#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Words for Portable {
    const LANES: usize = 8;
    type Vector = [u32; 8];

    #[inline(always)]
    fn splat(self, word: u32) -> [u32; 8] {
        [word; 8]
    }

    #[inline(always)]
    unsafe fn load(self, from: *const u32) -> [u32; 8] {
        // SAFETY: the caller vouches for eight words.
        unsafe { from.cast::<[u32; 8]>().read() }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u32, words: [u32; 8]) {
        // SAFETY: the caller vouches for eight words.
        unsafe { to.cast::<[u32; 8]>().write(words) }
    }

    #[inline(always)]
    fn quads(self, bytes: &[u8; 32]) -> [u32; 8] {
        array::from_fn(|i| u32::from_le_bytes([bytes[i], bytes[i + 1], bytes[i + 2], bytes[i + 3]]))
    }

    #[inline(always)]
    fn add(self, a: [u32; 8], b: [u32; 8]) -> [u32; 8] {
        array::from_fn(|i| a[i].wrapping_add(b[i]))
    }

    #[inline(always)]
    fn mul(self, a: [u32; 8], b: [u32; 8]) -> [u32; 8] {
        array::from_fn(|i| a[i].wrapping_mul(b[i]))
    }

    #[inline(always)]
    fn and(self, a: [u32; 8], b: [u32; 8]) -> [u32; 8] {
        array::from_fn(|i| a[i] & b[i])
    }

    #[inline(always)]
    fn xor_high_half(self, a: [u32; 8]) -> [u32; 8] {
        a.map(|word| word ^ word >> 16)
    }

    #[inline(always)]
    fn min(self, a: [u32; 8], b: [u32; 8]) -> [u32; 8] {
        array::from_fn(|i| (a[i] as i32).min(b[i] as i32) as u32)
    }

    #[inline(always)]
    fn differ(self, a: [u32; 8], b: [u32; 8]) -> u64 {
        (0..8).fold(0, |mask, i| mask | u32::from(a[i] != b[i]) << i).into()
    }
}

#[cfg(test)]
mod tests {
    use num_bigint::BigUint;

    use crate::kernel::Base;
    use crate::{Kernel, MODULUS};

    #[test]
    fn a_key_of_all_ones_is_its_polynomial_under_the_largest_powers() {
        let (word, ones) = (BigUint::from(u64::MAX >> 8), [0xff; 800]);
        for x in [MODULUS - 1, MODULUS - 2, 0x1f12_3456_789a_bcde] {
            let base = Base::new(x, Kernel::PORTABLE);
            for len in 7..ones.len() {
                // Each run of 32 words takes x^2 to x^33, and moves the runs before it up by x^32.
                let words = (len as u32 - 1) / 7;
                let exponents =
                    (0..words).map(|i| 2 + i % 32 + (words - 1 - i / 32 * 32) / 32 * 32);
                let powers: BigUint = exponents.chain([1]).map(|e| BigUint::from(x).pow(e)).sum();
                let key = base.key(&ones[..len]);
                assert!(key < (1 << 61) + 8);
                assert_eq!(BigUint::from(key % MODULUS), (powers * &word + len) % MODULUS, "{len}");
            }
        }
    }
}
