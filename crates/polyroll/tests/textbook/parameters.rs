use polyroll::textbook::{Modulus, ParameterError, parse_number};

use crate::{NAMED, modulus};

#[test]
fn moduli_parse_as_textbooks_write_them() {
    let names = ["1e9+7", "10^9 + 9", "0x7fffffff", "2**61-1", "4_294_967_291", "2^64-59", "2^32"];
    for (text, named) in names.into_iter().chain(["18446744073709551616"]).zip(NAMED) {
        assert_eq!(text.parse(), Ok(named));
        assert_eq!(named.to_string().parse(), Ok(named));
    }
    assert_eq!("2^64-2^32+1".parse(), Ok(modulus(0xffff_ffff_0000_0001)));
    assert_eq!(parse_number("2^64-1"), Ok(u64::MAX));
    assert_eq!(parse_number("2^64"), Err(ParameterError::Number));
}

#[test]
fn impossible_and_badly_written_moduli_are_told_apart() {
    let huge = "9".repeat(100);
    for text in ["0", "1", "2^64+1", "2^0", "3-7", "2^128", "1e99", "2^99999999999", &huge] {
        assert_eq!(text.parse::<Modulus>(), Err(ParameterError::Modulus), "{text}");
    }
    for text in ["", "-7", "7+", "2^", "e9", "1.5e9", "2^3^4", "0x", "_", "1 0", "seven", "٧"] {
        assert_eq!(text.parse::<Modulus>(), Err(ParameterError::Syntax), "{text}");
    }
}

#[test]
fn primes_are_those_of_trial_division_and_no_pseudoprime_passes() {
    for n in 2..3000 {
        assert_eq!(modulus(n).is_prime(), (2..n).all(|d| n % d != 0), "{n}");
    }
    let p = (1 << 32) - 5;
    for composite in [151 * 751 * 28_351, 149_491 * 747_451 * 34_233_211, p * p, (1 << 64) - 1] {
        assert!(!modulus(composite).is_prime());
    }
    assert_eq!(NAMED.map(Modulus::is_prime), [true, true, true, true, true, true, false, false]);
}
