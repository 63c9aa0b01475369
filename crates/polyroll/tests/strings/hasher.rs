use std::collections::HashSet;
use std::hash::{BuildHasher, Hasher};

use polyroll::strings::BuildKeyHasher;
use polyroll::{MODULUS, Scheme};

fn hash(builder: &BuildKeyHasher, writes: &[&[u8]]) -> u64 {
    let mut hasher = builder.build_hasher();
    writes.iter().for_each(|bytes| hasher.write(bytes));
    hasher.finish()
}

/// The bound is proven for this polynomial, followed by SplitMix64's bijection.
#[test]
fn the_hash_is_the_documented_polynomial() {
    for base in [Scheme::from_seed(12).base(), 1, MODULUS - 1] {
        let builder = BuildKeyHasher::new(&Scheme::with_base(base).unwrap());
        for len in 0..100 {
            for key in [vec![0xff; len], (0..len as u8).collect()] {
                let terms = key.chunks(7).chain((len % 7 == 0).then_some(&[][..])).map(|bytes| {
                    let packed = bytes.iter().rfold(0, |term, &byte| term << 8 | u128::from(byte));
                    packed | (bytes.len() as u128) << 56
                });
                let step = |value, term| (value * u128::from(base) + term) % u128::from(MODULUS);
                let mut z = terms.fold(1, step) as u64;
                z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
                z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
                assert_eq!(hash(&builder, &[&key]), z ^ z >> 31);
            }
        }
    }
}

#[test]
fn zeros_differ_by_their_number_and_by_how_they_are_split() {
    let builder = BuildKeyHasher::new(&Scheme::from_seed(13));
    let mut seen = HashSet::from([hash(&builder, &[])]);
    for a in 0..40 {
        assert!(seen.insert(hash(&builder, &[&vec![0; a]])));
        for b in 0..40 {
            assert!(seen.insert(hash(&builder, &[&vec![0; a], &vec![0; b]])));
        }
    }
}

#[test]
fn counting_keys_set_each_of_the_64_bits_half_the_time() {
    let builder = BuildKeyHasher::new(&Scheme::from_seed(14));
    let hashes: Vec<u64> = (0..10_000u32).map(|key| builder.hash_one(key)).collect();
    for bit in 0..64 {
        let ones = hashes.iter().filter(|&hash| hash >> bit & 1 == 1).count();
        assert!(ones.abs_diff(5000) < 250, "bit {bit}: {ones}"); // Five standard deviations.
    }
}
