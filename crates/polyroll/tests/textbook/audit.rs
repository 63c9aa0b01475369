use polyroll::textbook::{Method, Modulus, Order, Scheme, Verdict};

use crate::{ORDERS, modulus, oracle, parameters};

#[track_caller]
fn check_collision<const N: usize>(scheme: &Scheme<N>) -> Method {
    let collision = scheme.collision().unwrap_or_else(|| panic!("none for {scheme:?}"));
    let [a, b] = collision.strings.each_ref().map(String::as_bytes);
    assert!(a != b && a.len() == b.len() && a.iter().chain(b).all(u8::is_ascii_lowercase));
    for pair in scheme.bases().into_iter().zip(scheme.moduli()) {
        assert_eq!(oracle(a, pair, scheme.order()), oracle(b, pair, scheme.order()));
    }
    collision.method
}

#[test]
fn every_single_modulus_has_a_real_collision() {
    let mut rng = fastrand::Rng::with_seed(4);
    let random = (2..=64).map(|bits| (rng.u64(..), modulus(rng.u128(1 << (bits - 1)..1 << bits))));
    for ((base, modulus), order) in
        parameters().into_iter().chain(random).zip(ORDERS.iter().cycle())
    {
        check_collision(&Scheme::new(base, modulus, *order));
    }
}

#[test]
fn the_method_fits_the_modulus() {
    for (base, modulus, method) in [
        (131, Modulus::WRAPPING_64, Method::ThueMorse),
        (256, Modulus::WRAPPING_64, Method::IgnoredSymbol),
        (131, Modulus::BILLION_7, Method::Birthday),
        (131, Modulus::PRIME_64, Method::Tree),
    ] {
        assert_eq!(check_collision(&Scheme::new(base, modulus, Order::Descending)), method);
    }
}

#[test]
fn one_thue_morse_pair_serves_for_every_odd_base() {
    let collision = Scheme::new(1, Modulus::WRAPPING_64, Order::Descending).collision().unwrap();
    let mut rng = fastrand::Rng::with_seed(7);
    for (base, order) in (0..100).map(|i| (rng.u64(..) | 1, ORDERS[i % 2])) {
        let value = |text: &String| oracle(text.as_bytes(), (base, Modulus::WRAPPING_64), order);
        assert_eq!(value(&collision.strings[0]), value(&collision.strings[1]));
    }
}

#[test]
fn the_usual_double_hashes_have_a_real_collision() {
    let others =
        [Modulus::BILLION_7, Modulus::BILLION_9, Modulus::MERSENNE_61, Modulus::WRAPPING_64];
    for (other, order) in others.into_iter().flat_map(|other| ORDERS.map(|order| (other, order))) {
        let scheme = Scheme::double([(131, other), (13_331, Modulus::BILLION_7)], order);
        assert_eq!(check_collision(&scheme), Method::Nested);
    }
}

#[test]
fn the_verdict_names_the_worst_fault_and_only_a_large_prime_has_a_bound() {
    let (p, m) = (Modulus::MERSENNE_61, 1e6 * 999.0 / (2f64.powi(61) - 2.0));
    for (base, modulus, verdict, bound) in [
        (1001, Modulus::WRAPPING_32, Verdict::PowerOfTwo, None),
        (31, modulus(251), Verdict::TinyModulus, None),
        (1001, modulus(1_000_000_001), Verdict::Composite, None),
        (1001, modulus(257), Verdict::DegenerateBase, Some(1.0)),
        (0, p, Verdict::DegenerateBase, Some(m)),
        (256, p, Verdict::DegenerateBase, Some(m)), // 256^61 = 1
        (1001, Modulus::BILLION_7, Verdict::SmallModulus, Some(999e6 / 1_000_000_006.0)),
        (31, p, Verdict::SmallBase, Some(m)),
        (1001, p, Verdict::KnownBase, Some(m)),
    ] {
        let audit = Scheme::new(base, modulus, Order::Descending).audit(1000, 1_000_000);
        assert_eq!((audit.verdict, audit.bound), (verdict, bound), "{base} {modulus}");
    }
}

#[test]
fn a_second_modulus_multiplies_the_bound_unless_it_is_a_copy() {
    let p = modulus(10_007);
    let bound = |second| Scheme::double([(5, p), second], Order::Ascending).audit(101, 2).bound;
    let one = 100.0 / 10_006.0;
    assert!((bound((7, p)).unwrap() - 2.0 * one * one).abs() < 1e-15);
    assert!((bound((5, p)).unwrap() - 2.0 * one).abs() < 1e-15);
    assert_eq!(bound((7, Modulus::WRAPPING_64)), None);
}
