//! Numbers drawn from a seed.

use crate::MODULUS;

/// The SplitMix64 generator. Stored fingerprints depend on its output, so it never changes.
#[derive(Clone, Debug)]
pub(crate) struct SplitMix(pub(crate) u64);

impl SplitMix {
    pub(crate) fn draw(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        mix(self.0)
    }
}

/// A bijection in which every bit of the result depends on every bit of `z`.
#[inline(always)]
pub(crate) fn mix(mut z: u64) -> u64 {
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// Draws a base uniformly from 1 to p − 1, by rejection.
pub(crate) fn base_from(mut draw: impl FnMut() -> u64) -> u64 {
    loop {
        let base = draw() >> 3;
        if (1..MODULUS).contains(&base) {
            return base;
        }
    }
}

/// 64 bits that the input cannot predict: the standard library keys these from the operating system.
/// A forked child inherits those keys, so the process and the time are hashed too.
#[cfg(feature = "std")]
pub(crate) fn entropy() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    #[cfg(unix)]
    let child = (std::process::id(), std::time::SystemTime::now());
    #[cfg(not(unix))]
    let child = 0_u8;
    RandomState::new().hash_one(child)
}
