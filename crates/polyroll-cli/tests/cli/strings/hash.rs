use serde_json::Value;

use super::{polynomial, words};
use crate::Sandbox;

const P: u128 = (1 << 61) - 1;
/// The top 61 bits of SplitMix64's first output from 0.
const BASE: u128 = 0xe220_a839_7b1d_cdaf >> 3;

/// What `hash` says of `data` as a file, which must be what it says of it through a pipe.
fn hash(data: &[u8], flags: &str) -> (u64, u128) {
    let sandbox = Sandbox::new();
    sandbox.write("a", data);
    let [file, pipe] = ["a", "-"].map(|name| {
        let found = &sandbox.pipe(&words(&format!("hash {name} --json {flags}")), data).json()[0];
        (found["len"].as_u64().unwrap(), found["value"].as_str().unwrap().parse().unwrap())
    });
    assert_eq!(file, pipe);
    file
}

#[test]
fn a_large_file_has_one_value_however_it_is_divided() {
    let mut data = vec![0; (6 << 20) + 77];
    fastrand::Rng::with_seed(1).fill(&mut data);
    let whole = (data.len() as u64, polynomial(data.iter().copied(), BASE, P));
    for flags in ["--threads 1", "--threads 3"] {
        assert_eq!(hash(&data, flags), whole);
    }
    let part = &data[131_071..5_000_000];
    let ascending = (part.len() as u64, polynomial(part.iter().rev().copied(), 131, 1 << 64));
    let flags = "--range 131071..5000000 --base 131 --modulus 2^64 --order ascending";
    assert_eq!(hash(&data, flags), ascending);
    assert_eq!(hash(&data, &format!("--range {}..", data.len())), (0, 0));
}

#[test]
fn lines_are_those_of_sha256sum_and_go_on_after_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("d/b", "").write("d/a\n\\é", "\u{feff}abc\r\n").write("d/.hidden", "");
    let digest = polynomial("\u{1}\u{feff}abc\r\n".bytes(), BASE, P);
    let run = sandbox.run(&words("hash missing d"));
    run.fails_with(&["missing"]);
    let expected = format!("\\{digest:016x}  d/a\\n\\\\é\n0000000000000001  d/b\n");
    assert_eq!(String::from_utf8(run.stdout).unwrap(), expected);
}

#[test]
fn characters_may_lie_across_buffers() {
    let text = "aя字😀\n".repeat(40_000);
    let expected = polynomial(text.chars().skip(3).take(150_000), BASE, P);
    assert_eq!(hash(text.as_bytes(), "--symbols chars --range 3..150003"), (150_000, expected));
}

#[test]
fn letters_skip_a_final_line_end_wherever_it_falls() {
    for (len, end) in [(0, "\n"), (3, ""), (131_071, "\r\n"), (131_072, "\n")] {
        let text = "z".repeat(len) + end;
        let expected = (len as u64, polynomial(vec![26u8; len], 31, 1_000_000_009));
        assert_eq!(hash(text.as_bytes(), "--base 31 --modulus 1e9+9 --symbols letters"), expected);
    }
}

#[test]
fn a_double_hash_has_a_line_for_each_modulus() {
    let line = words("hash --base 10 --modulus 1000 --base 2 --modulus 2^64");
    assert_eq!(Sandbox::new().pipe(&line, &[1, 2, 3, 4]).text(), "234  -\n26  -\n");
    let found = Sandbox::new().run(&[&line[..], &["--json"]].concat()).json();
    let moduli: Vec<&Value> = found.iter().map(|line| &line["modulus"]).collect();
    assert_eq!(moduli, ["1000", "18446744073709551616"]);
}

#[test]
fn bad_input_and_flags_are_named() {
    let refuses = |data: &[u8], flags, named| {
        Sandbox::new().write("a", data).run(&words(&format!("hash a {flags}"))).fails_with(named)
    };
    refuses(b"abc", "--range 1..4", &["a: ", "1..4", "length of 3"]);
    refuses(b"abc", "--range 4..", &["4..", "length of 3"]);
    refuses(&vec![0; 3 << 20], "--range 0..99999999", &["0..99999999"]);
    refuses(b"abc", "--range 2..1", &["2..1"]);
    refuses(b"abC", "--symbols letters --range 0..1", &["'C' at byte 2", "--symbols"]);
    refuses(b"ab\n\n", "--symbols letters", &["line end"]);
    refuses(b"ab\r", "--symbols letters", &["'\\r'"]);
    refuses(b"\xef\xbb\xbfab", "--symbols letters", &["byte-order mark"]);
    refuses(b"a\n\xd1", "--symbols chars", &["line 2", "byte 2", "--symbols bytes"]);
    refuses(b"", "--base 3", &["--modulus"]);
    refuses(b"", "--order ascending", &["--base"]);
    refuses(b"", "--base 3 --modulus 7 --seed 1", &["--seed"]);
}
