use serde_json::Value;

use super::{polynomial, words};
use crate::Sandbox;

#[test]
fn the_last_two_lines_collide_in_either_order() {
    for order in ["descending", "ascending"] {
        let line = format!("audit --base 131 --modulus 2^64-59 --order {order}");
        let run = Sandbox::new().run(&words(&line));
        let [a, b] = *Vec::from_iter(run.text().lines()).last_chunk().unwrap();
        let value = |text: &str| match order {
            "descending" => polynomial(text.bytes(), 131, (1 << 64) - 59),
            _ => polynomial(text.bytes().rev(), 131, (1 << 64) - 59),
        };
        assert!(a != b && a.len() == b.len());
        assert_eq!(value(a), value(b));
    }
}

#[test]
fn the_bound_is_the_formula_capped_at_one_or_null() {
    let bound = |flags| {
        let line = format!("audit --json --base 300 --modulus {flags}");
        Sandbox::new().run(&words(&line)).json()[0]["bound"].clone()
    };
    assert_eq!(bound("257 --len 5 --pairs 2"), 2.0 * 4.0 / 256.0);
    assert_eq!(bound("257 --len 1"), 0.0);
    assert_eq!(bound("1e9+7"), 1.0);
    assert_eq!(bound("2^64-59 --len 2^64-1 --pairs 2^64-1"), 1.0);
    assert_eq!([bound("251"), bound("1e9"), bound("2^64")], [const { Value::Null }; 3]);
}

#[test]
fn bad_parameters_are_named() {
    let refuses = |line, named| Sandbox::new().run(&words(line)).fails_with(named);
    refuses("audit", &["--base", "--modulus"]);
    refuses("audit --base 31 --modulus 1", &["--modulus", "'1'", "from 2 to 2^64"]);
    refuses("audit --base 31 --modulus 2^65", &["--modulus", "2^65"]);
    refuses("audit --base -3 --modulus 7", &["--base", "-3"]);
    refuses("audit --base 3 --modulus 7 --len 0", &["--len", "at least 1"]);
    refuses("audit --base 3 --base 5 --modulus 7", &["2 --base and 1 --modulus"]);
}

#[test]
fn the_verdict_and_the_method_are_tokens() {
    for (flags, verdict, method) in [
        ("131 --modulus 2^64", "power-of-two", "thue-morse"),
        ("256 --modulus 2^64", "power-of-two", "ignored-symbol"),
        ("1000 --modulus 1e9+7", "small-modulus", "birthday"),
        ("123456789 --modulus 2^61-1", "known-base", "tree"),
    ] {
        let json = Sandbox::new().run(&words(&format!("audit --json --base {flags}"))).json();
        assert_eq!([&json[0]["verdict"], &json[0]["method"]], [verdict, method]);
    }
}
