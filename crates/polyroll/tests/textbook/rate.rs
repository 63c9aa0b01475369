//! The collision bound, measured with a prime small enough for collisions to happen.

use polyroll::textbook::{Order, Scheme};

use crate::modulus;

const PRIME: u16 = 257;
const LEN: usize = 17;

fn scheme(base: u16) -> Scheme {
    Scheme::new(base.into(), modulus(PRIME.into()), Order::Descending)
}

fn stated_bound() -> f64 {
    scheme(3).audit(LEN as u64, 1).bound.unwrap()
}

/// The share of the schemes under which two strings collide.
fn rate(schemes: &[Scheme], a: &[u16], b: &[u16]) -> f64 {
    schemes.iter().filter(|s| s.hash(a) == s.hash(b)).count() as f64 / schemes.len() as f64
}

#[test]
fn no_random_pair_passes_the_bound_and_the_mean_is_one_in_the_prime() {
    let every_base: Vec<Scheme> = (1..PRIME).map(scheme).collect();
    let mut rng = fastrand::Rng::with_seed(5);
    let mut string = || [(); LEN].map(|()| rng.u16(..256));
    let rates: Vec<f64> = (0..2000).map(|_| rate(&every_base, &string(), &string())).collect();
    let bound = stated_bound();
    assert!(rates.iter().all(|&rate| rate <= bound));
    // Some 2,000 collisions are expected, give or take 45.
    let mean = rates.iter().sum::<f64>() / rates.len() as f64;
    assert!((mean * f64::from(PRIME) - 1.0).abs() < 0.1, "{mean}");
}

#[test]
fn the_worst_pair_meets_the_bound_exactly() {
    // The coefficients of (x + 1)(x + 2)…, which has as many roots as a difference can.
    let mut worst = vec![1];
    for root in 1..LEN as u16 {
        let (high, low) = ([&worst[..], &[0]].concat(), [&[0], &worst[..]].concat());
        worst = high.iter().zip(low).map(|(high, low)| (high + low * root) % PRIME).collect();
    }
    let every_base: Vec<Scheme> = (1..PRIME).map(scheme).collect();
    assert_eq!(rate(&every_base, &worst, &[0; LEN]), stated_bound());

    // 1,250 collisions are expected, give or take 34.
    let mut rng = fastrand::Rng::with_seed(6);
    let drawn: Vec<Scheme> = (0..20_000).map(|_| scheme(rng.u16(1..PRIME))).collect();
    assert!((rate(&drawn, &worst, &[0; LEN]) / stated_bound() - 1.0).abs() < 0.1);
}
