//! Compares blocks of bytes, with the instructions that every processor of the target has.

/// Returns a bit for each byte that is not zero, the first lowest.
#[inline(always)]
pub(super) fn nonzero_bytes(block: &[u8; 64]) -> u64 {
    let half = |index: usize| u64::from(differing::<32>(&block.as_chunks().0[index], &[0; 32]));
    half(0) | half(1) << 32
}

/// A bit for each of the bytes that differ, the first lowest. `N` is 16 or 32.
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
#[inline(always)]
pub(crate) fn differing<const N: usize>(a: &[u8; N], b: &[u8; N]) -> u32 {
    use core::arch::x86_64::{_mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8};
    let mut equal = 0;
    for (i, (a, b)) in a.as_chunks::<16>().0.iter().zip(b.as_chunks::<16>().0).enumerate() {
        // SAFETY: the build has SSE2, and each load is of one array.
        let bits = unsafe {
            let (a, b) = (_mm_loadu_si128(a.as_ptr().cast()), _mm_loadu_si128(b.as_ptr().cast()));
            _mm_movemask_epi8(_mm_cmpeq_epi8(a, b))
        };
        equal |= (bits as u32) << (16 * i);
    }
    equal ^ (u32::MAX >> (32 - N))
}

#[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
pub(crate) use super::neon::differing;

#[cfg(not(any(
    all(target_arch = "x86_64", target_feature = "sse2"),
    all(target_arch = "aarch64", target_endian = "little", target_feature = "neon")
)))]
pub(crate) use by_words as differing;

/// As `differing`, on any target.
#[cfg(any(
    test,
    not(any(
        all(target_arch = "x86_64", target_feature = "sse2"),
        all(target_arch = "aarch64", target_endian = "little", target_feature = "neon")
    ))
))]
#[inline(always)]
pub(crate) fn by_words<const N: usize>(a: &[u8; N], b: &[u8; N]) -> u32 {
    const LOW: u64 = u64::from_ne_bytes([0x7f; 8]);
    let mut bits = 0;
    for (i, (a, b)) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0).enumerate() {
        let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        // The top bit of each byte that is not zero; the product moves them side by side.
        let tops = (((difference & LOW) + LOW) | difference) & !LOW;
        bits |= ((tops.wrapping_mul(0x0002_0408_1020_4081) >> 56) as u32) << (8 * i);
    }
    bits
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_give_the_bytes_that_differ() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut block = || [(); 32].map(|()| rng.choice([0, 1, 0x80, 0xff]).unwrap());
            let (a, b) = (block(), block());
            let wanted = (0..32).map(|i| u32::from(a[i] != b[i]) << i).sum();
            assert_eq!((differing(&a, &b), by_words(&a, &b)), (wanted, wanted));
            let (a, b) = (a.first_chunk::<16>().unwrap(), b.first_chunk().unwrap());
            assert_eq!((differing(a, b), by_words(a, b)), (wanted & 0xffff, wanted & 0xffff));
        }
    }
}
