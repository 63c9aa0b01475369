//! A test of 64 bytes at once, in a form that the compiler turns into vector code.

pub use polyroll::Squeezer;

pub const BLOCK: usize = u64::BITS as usize;

/// Returns a bit for each byte that passes `test`, the first byte's being the lowest.
#[inline(always)]
pub fn mask(squeezer: Squeezer, block: &[u8; BLOCK], test: impl Fn(u8) -> bool) -> u64 {
    // A loop from the block to another array would first check that the two do not overlap.
    let mut flags = *block;
    for flag in &mut flags {
        *flag = u8::from(test(*flag)).wrapping_neg();
    }
    squeezer.top_bits(&flags)
}
