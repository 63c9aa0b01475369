//! Whole inputs. The peers are other hashes, so the answers are held against Horner's rule.

use std::hint::black_box;

use anyhow::Result;
use polymur_hash::PolymurHash;
use polyroll::{MODULUS, Scheme};
use twox_hash::XxHash3_64;

use super::{KIB, checksum, race};
use crate::harness::{Bench, Target};

/// Enough that a branch predictor cannot learn their lengths.
const KEYS: usize = 1 << 16;

pub fn run(bench: &Bench, schemes: &[Scheme], text: &[u8]) -> Result<()> {
    let base = schemes[0].base();
    let polymur = PolymurHash::from_u64_seed(base);

    let work = "hash 256 MiB";
    if bench.wants(work) {
        let ours = |scheme: &Scheme| scheme.hash(black_box(text)).value();
        let (xxh3, scan) = (|| XxHash3_64::oneshot(black_box(text)), || scan(black_box(text)));
        let peers = [("XXH3", Target::AtLeast(1.0)), ("a scan of memory", Target::None)];
        race(9, schemes, horner(text, base), ours, [&xxh3, &scan])?.print(work, schemes, peers);
    }

    let work = "hash 256 KiB";
    if bench.wants(work) {
        let text = &text[..256 * KIB];
        let ours = |scheme: &Scheme| scheme.hash(black_box(text)).value();
        let polymur = || polymur.hash(black_box(text));
        let xxh3 = || XxHash3_64::oneshot(black_box(text));
        let peers = [("polymur-hash", Target::AtLeast(3.3)), ("XXH3", Target::None)];
        race(500, schemes, horner(text, base), ours, [&polymur, &xxh3])?
            .print(work, schemes, peers);
    }

    for (name, lens, target) in [
        ("8 to 64", 8..=64, Target::AtLeast(0.7)),
        ("8", 8..=8, Target::AtLeast(1.0)),
        ("16", 16..=16, Target::AtLeast(1.0)),
        ("32", 32..=32, Target::AtLeast(1.0)),
        ("64", 64..=64, Target::None),
        ("1,000", 1000..=1000, Target::None),
    ] {
        let work = format!("hash a key of {name} bytes");
        if bench.wants(&work) {
            let mut rng = fastrand::Rng::with_seed(1);
            let keys: Vec<&[u8]> = (0..KEYS)
                .map(|_| &text[rng.usize(..16 * KIB)..][..rng.usize(lens.clone())])
                .collect();
            let keys = || black_box(&keys).iter();
            let expected = checksum(keys().map(|key| horner(key, base)));
            let ours = |scheme: &Scheme| checksum(keys().map(|key| scheme.hash(key).value()));
            let theirs = || checksum(keys().map(|key| polymur.hash(key)));
            let times = race(15, schemes, expected, ours, [&theirs])?;
            times.per(KEYS).print(&work, schemes, [("polymur-hash", target)]);
        }
    }
    Ok(())
}

/// The polynomial's value by its definition.
pub fn horner(text: &[u8], base: u64) -> u64 {
    let step = |value, &byte| (value * u128::from(base) + u128::from(byte)) % u128::from(MODULUS);
    text.iter().fold(0, step) as u64
}

/// Reads a word of every cache line and does nothing else: the limit for any pass over memory.
/// One core fetches several streams faster than one.
fn scan(text: &[u8]) -> u64 {
    const STREAMS: usize = 4;
    let lines = text.as_chunks::<64>().0;
    let len = lines.len() / STREAMS;
    let first_word = |line: &[u8; 64]| u64::from_ne_bytes(line.as_chunks().0[0]);
    checksum((0..len).map(|at| checksum((0..STREAMS).map(|i| first_word(&lines[i * len + at])))))
}
