//! Schemes, windows and indexes under every kernel, held against big integers and plain slices.

mod algebra;
mod index;
mod kernels;

use num_bigint::BigUint;
use polyroll::{Kernel, MODULUS, Scheme, Symbol};

/// The polynomial's value by the definition, in big integers.
fn oracle<S: Symbol + Into<u32>>(text: &[S], base: u64) -> u64 {
    let value = text.iter().fold(BigUint::ZERO, |value, &s| (value * base + s.into()) % MODULUS);
    value.try_into().unwrap()
}

/// An ordinary base, the ends of the range, and bases whose limbs are all at one extreme.
const BASES: [u64; 8] = [
    0x0123_4567_89ab_cdef,
    1,
    2,
    MODULUS - 1,
    MODULUS - 2,
    0x1f7f_7f7f_7f7f_7f7f,
    0x1f7f_7f7f_7f7f_7f80,
    0x1fff_7fff_7fff_8000,
];

fn under_every_kernel(base: u64) -> Vec<Scheme> {
    let scheme = Scheme::with_base(base).unwrap();
    Kernel::available().map(|kernel| scheme.with_kernel(kernel)).collect()
}

fn random_bytes(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}
