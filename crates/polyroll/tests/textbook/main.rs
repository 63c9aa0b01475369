//! Textbook schemes and their audit, held against big integers.

mod audit;
mod parameters;
mod rate;
mod schemes;

use num_bigint::BigUint;
use polyroll::Symbol;
use polyroll::textbook::{Modulus, Order};

const ORDERS: [Order; 2] = [Order::Descending, Order::Ascending];

const NAMED: [Modulus; 8] = [
    Modulus::BILLION_7,
    Modulus::BILLION_9,
    Modulus::MERSENNE_31,
    Modulus::MERSENNE_61,
    Modulus::PRIME_32,
    Modulus::PRIME_64,
    Modulus::WRAPPING_32,
    Modulus::WRAPPING_64,
];

fn modulus(value: u128) -> Modulus {
    Modulus::new(value).unwrap()
}

/// The usual moduli and odd ones, each with bases of every kind.
fn parameters() -> Vec<(u64, Modulus)> {
    let mut rng = fastrand::Rng::with_seed(1);
    let odd = [2, 3, 26, 251, 256, 3u128.pow(40), 10u128.pow(18), (1 << 64) - 1].map(modulus);
    let with_bases = |modulus: Modulus| {
        let largest = (modulus.get() - 1) as u64;
        [0, 1, 6, 31, largest, u64::MAX, rng.u64(..) | 1].map(|base| (base, modulus))
    };
    NAMED.into_iter().chain(odd).flat_map(with_bases).collect()
}

/// The polynomial's value by the definition, in big integers.
fn oracle<S: Symbol + Into<u32>>(text: &[S], (base, modulus): (u64, Modulus), order: Order) -> u64 {
    let step = |value: BigUint, &symbol: &S| (value * base + symbol.into()) % modulus.get();
    let value = match order {
        Order::Descending => text.iter().fold(BigUint::ZERO, step),
        Order::Ascending => text.iter().rfold(BigUint::ZERO, step),
    };
    value.try_into().unwrap()
}
