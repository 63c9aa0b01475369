//! The published test vectors, which pin the rule from seed to base, the value and the digest.

use polyroll::{Kernel, Scheme, WideScheme};
use serde_json::Value;

fn vectors(list: &str) -> Vec<Value> {
    let file: Value = serde_json::from_str(include_str!("vectors.json")).unwrap();
    let list = file[list].as_array().unwrap().clone();
    assert!(!list.is_empty());
    list
}

fn decimal(value: &Value) -> u64 {
    value.as_str().unwrap().parse().unwrap()
}

#[test]
fn seeds_give_the_published_bases() {
    for vector in vectors("seeds") {
        let (seed, bases) =
            (decimal(&vector["seed"]), [0, 1].map(|i| decimal(&vector["bases"][i])));
        assert_eq!(Scheme::from_seed(seed).base(), bases[0]);
        assert_eq!(WideScheme::wide_from_seed(seed).bases(), bases);
    }
}

#[test]
fn every_kernel_gives_the_published_values_and_digests() {
    for case in vectors("cases") {
        let len = case["len"].as_u64().unwrap() as u32;
        let words = || (1..=len).map(|i| i.wrapping_mul(2_654_435_761));
        for kernel in Kernel::available() {
            let scheme = Scheme::from_seed(decimal(&case["seed"])).with_kernel(kernel);
            let found = match case["bits"].as_u64().unwrap() {
                8 => scheme.hash(&Vec::from_iter(words().map(|word| (word >> 24) as u8))),
                16 => scheme.hash(&Vec::from_iter(words().map(|word| (word >> 16) as u16))),
                _ => scheme.hash(&Vec::from_iter(words())),
            };
            assert_eq!(found.value(), decimal(&case["value"]), "{case} {kernel:?}");
            assert_eq!(format!("{:016x}", scheme.digest(found)), case["digest"], "{case}");
        }
    }
}
