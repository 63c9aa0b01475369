//! Catalogs with tiny blocks and with bases under which keys collide.

mod cleaning;
mod locating;

use fastrand::Rng;
use polyroll::MODULUS;

use crate::catalogs::Limits;
use crate::options::Options;

/// Returns options under which small inputs take every way that large ones do.
fn options(rng: &mut Rng) -> Options {
    let mut pick = |choices: &[usize]| *rng.choice(choices).unwrap();
    let catalog_limits = Limits {
        base: Some([1, MODULUS - 1, 0x0123_4567_89ab_cdef][pick(&[0, 1, 2])]),
        block_len: pick(&[7, 64, 300, 16 << 10]),
        chunk_len: pick(&[1, 1000, 1 << 20]),
        rare_count: pick(&[0, 2, 8]) as u8,
        short_list: pick(&[0, 2, 32]),
        patience: pick(&[0, 16]) as u64,
        small_index: pick(&[0, 256]) as u64,
    };
    Options { catalog_limits, memory: Some(pick(&[1 << 16, 1 << 30]) as u64), ..Options::default() }
}
