//! Takes some of a block's bytes out, for the loops over text in `polyroll-dataset`.

use super::{BLOCK, Kernel};
#[cfg(target_arch = "x86_64")]
use super::{Isa, text::KEPT};

/// Squeezes blocks with the instructions of a kernel. It is for the crates that require this exact
/// version, and no part of the public interface.
#[derive(Clone, Copy, Debug)]
pub struct Squeezer {
    #[cfg(target_arch = "x86_64")]
    has_avx2: bool,
}

impl Squeezer {
    /// For a block or two, which are not worth the call into a kernel.
    pub const PORTABLE: Self = Self {
        #[cfg(target_arch = "x86_64")]
        has_avx2: false,
    };

    /// Runs `work` with the instructions of the default kernel, as far as it is inlined.
    #[inline(always)]
    pub fn run<T>(work: impl FnOnce(Self) -> T) -> T {
        Self::run_with(Kernel::default(), work)
    }

    #[inline(always)]
    fn run_with<T>(kernel: Kernel, work: impl FnOnce(Self) -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        match kernel.0 {
            Isa::Portable => work(Self::PORTABLE),
            Isa::Avx2 | Isa::Avx512 => kernel.run(
                #[inline(always)]
                || work(Self { has_avx2: true }),
            ),
        }
        #[cfg(not(target_arch = "x86_64"))]
        kernel.run(|| work(Self::PORTABLE))
    }

    /// Returns a bit for each byte that has its highest bit set, the first lowest.
    #[inline(always)]
    pub fn top_bits(self, block: &[u8; BLOCK]) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2 {
            use core::arch::x86_64::{__m256i, _mm256_movemask_epi8};
            // SAFETY: the flag comes from a kernel that has these instructions, and any bytes are
            // a vector.
            return unsafe {
                let [low, high]: [__m256i; 2] = core::mem::transmute(*block);
                let (low, high) = (_mm256_movemask_epi8(low), _mm256_movemask_epi8(high));
                u64::from(low as u32) | u64::from(high as u32) << 32
            };
        }
        let mut tops = *block;
        tops.iter_mut().for_each(|byte| *byte &= 0x80);
        super::compare::nonzero_bytes(&tops)
    }

    /// Writes the bytes that have a bit in `kept` to the start of `out`, and returns their number.
    /// The rest of `out` may be overwritten.
    #[inline(always)]
    pub fn squeeze(self, block: &[u8; BLOCK], mut kept: u64, out: &mut [u8; 2 * BLOCK]) -> usize {
        let mut len = 0;
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2 {
            use core::arch::x86_64::{_mm_cvtsi64_si128, _mm_cvtsi128_si64, _mm_shuffle_epi8};
            for (&bytes, mask) in block.as_chunks().0.iter().zip(kept.to_le_bytes()) {
                // SAFETY: as above.
                let squeezed = unsafe {
                    let places = _mm_cvtsi64_si128(KEPT[usize::from(mask)] as i64);
                    let bytes = _mm_cvtsi64_si128(i64::from_le_bytes(bytes));
                    _mm_cvtsi128_si64(_mm_shuffle_epi8(bytes, places))
                };
                out[len..len + 8].copy_from_slice(&squeezed.to_le_bytes());
                len += mask.count_ones() as usize;
            }
            return len;
        }
        let mut window = [0; 2 * BLOCK];
        window[..BLOCK].copy_from_slice(block);
        while kept != 0 {
            // A copy of fixed size is quicker than an exact one.
            let from = kept.trailing_zeros() as usize;
            out[len..len + BLOCK].copy_from_slice(&window[from..from + BLOCK]);
            len += (kept >> from).trailing_ones() as usize;
            kept &= kept.wrapping_add(1 << from);
        }
        len
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    #[test]
    fn every_kernel_finds_and_keeps_the_bytes_of_a_mask() {
        let mut rng = fastrand::Rng::with_seed(1);
        for kernel in Kernel::available() {
            for round in 0..2000 {
                let (block, [a, b]) =
                    ([(); BLOCK].map(|()| rng.u8(..)), [(); 2].map(|()| rng.u64(..)));
                let (kept, mut out) = ([0, !0, a, a & b, a | b][round % 5], [0; 2 * BLOCK]);
                let (tops, len) = Squeezer::run_with(kernel, |it| {
                    (it.top_bits(&block), it.squeeze(&block, kept, &mut out))
                });
                assert_eq!(tops, (0..BLOCK).map(|at| u64::from(block[at] >> 7) << at).sum());
                let wanted = (0..BLOCK).filter(|at| kept >> at & 1 == 1).map(|at| block[at]);
                assert_eq!(out[..len], Vec::from_iter(wanted), "{kernel}");
            }
        }
    }
}
