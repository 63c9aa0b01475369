//! The kernels in plain Rust.

use super::differing;
use super::dot::ROW;
use super::minimize::{LANES, Words};
use crate::field::{fold, widening_mul};

/// Words summed before a fold. Each product is below 2^117, and the carried value adds 2^123.
const PACKED_WORDS: usize = 32;
const _: () = assert!(PACKED_WORDS.ilog2() + 117 < 123);

/// Words that are summed with no loop.
const FEW_WORDS: usize = 5;

/// The polynomial whose constant term is the length, and whose other terms are seven bytes each.
#[inline(always)]
pub(super) fn packed(powers: &[u64; ROW + 1], bytes: &[u8]) -> u64 {
    let word = |eight: &[u8]| u64::from_le_bytes(*eight.first_chunk().expect("eight bytes"));
    let term =
        |rest: &[u8], count: usize| widening_mul(word(rest) & (u64::MAX >> 8), powers[2 + count]);
    let last = match bytes.len() {
        8.. => word(&bytes[bytes.len() - 8..]) >> 8,
        len @ 4.. => {
            let half = |at| u32::from_le_bytes(*bytes[at..].first_chunk().expect("four bytes"));
            u64::from(half(0)) | u64::from(half(len - 4)) << (8 * (len - 4))
        }
        _ => bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    let mut sum = 0;
    if bytes.len() < 7 * FEW_WORDS + 8 {
        for count in (0..FEW_WORDS).take_while(|count| 7 * count + 8 <= bytes.len()) {
            sum += term(&bytes[7 * count..], count);
        }
    } else {
        let (mut rest, mut count) = (bytes, 0);
        while rest.len() >= 8 {
            if count == PACKED_WORDS {
                let carried = fold(u128::from(fold(sum)));
                (sum, count) = (widening_mul(carried, powers[PACKED_WORDS]), 0);
            }
            sum += term(rest, count);
            (rest, count) = (&rest[7..], count + 1);
        }
    }
    fold(u128::from(fold(sum + widening_mul(last, powers[1]) + bytes.len() as u128)))
}

/// Arrays, which compilers map to whatever vectors the target always has.
#[derive(Clone, Copy)]
pub(super) struct Portable;

type Vector = [u16; LANES];

#[inline(always)]
fn each(mut lane: impl FnMut(usize) -> u16) -> Vector {
    let mut words = [0; LANES];
    for (i, word) in words.iter_mut().enumerate() {
        *word = lane(i);
    }
    words
}

impl Words for Portable {
    type Vector = Vector;

    #[inline(always)]
    fn splat(self, word: u16) -> Vector {
        [word; LANES]
    }

    #[inline(always)]
    fn pairs(self, bytes: &[u8; 2 * LANES]) -> Vector {
        each(|i| u16::from_le_bytes(bytes.as_chunks().0[i]))
    }

    #[inline(always)]
    fn load(self, words: &Vector) -> Vector {
        *words
    }

    #[inline(always)]
    fn words(self, vector: Vector) -> Vector {
        vector
    }

    #[inline(always)]
    fn interleave(self, even: Vector, odd: Vector) -> [Vector; 2] {
        let mut words = [[0; LANES]; 2];
        for (i, pair) in words.as_flattened_mut().as_chunks_mut().0.iter_mut().enumerate() {
            *pair = [even[i], odd[i]];
        }
        words
    }

    #[inline(always)]
    fn add(self, a: Vector, b: Vector) -> Vector {
        each(|i| a[i].wrapping_add(b[i]))
    }

    #[inline(always)]
    fn mul(self, a: Vector, b: Vector) -> Vector {
        each(|i| a[i].wrapping_mul(b[i]))
    }

    #[inline(always)]
    fn xor_shift(self, a: Vector) -> Vector {
        each(|i| a[i] ^ a[i] >> 7)
    }

    #[inline(always)]
    fn min(self, a: Vector, b: Vector) -> Vector {
        each(|i| (a[i] as i16).min(b[i] as i16) as u16)
    }

    #[inline(always)]
    fn max(self, a: Vector, b: Vector) -> Vector {
        each(|i| (a[i] as i16).max(b[i] as i16) as u16)
    }

    #[inline(always)]
    fn least(self, a: Vector) -> Vector {
        [a.iter().fold(i16::MAX, |least, &word| least.min(word as i16)) as u16; LANES]
    }

    #[inline(always)]
    fn greater(self, a: Vector, b: Vector) -> u32 {
        let mut flags = [0; LANES];
        for (i, flag) in flags.iter_mut().enumerate() {
            *flag = u8::from(a[i] as i16 > b[i] as i16);
        }
        differing(&flags, &[0; LANES])
    }
}
