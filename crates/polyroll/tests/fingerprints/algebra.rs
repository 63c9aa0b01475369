use std::io::Write;

use polyroll::{Fingerprint, WideScheme};

use super::*;

#[test]
fn seeds_give_the_published_outputs_of_splitmix64() {
    assert_eq!(Scheme::from_seed(0).base(), 0xe220_a839_7b1d_cdaf >> 3);
    let expected = [6_457_827_717_110_365_317 >> 3, 3_203_168_211_198_807_973 >> 3];
    assert_eq!(Scheme::wide_from_seed(1_234_567).bases(), expected);
}

#[test]
fn random_schemes_differ() {
    assert_ne!(Scheme::random(), Scheme::random());
    let [first, second] = WideScheme::default().bases();
    assert_ne!(first, second);
}

#[test]
fn debug_output_does_not_give_the_base_away() {
    let scheme = Scheme::from_seed(4);
    let shown = format!(
        "{:?}",
        (&scheme, scheme.stream(), scheme.index(b"abc"), scheme.windows(b"abc", 2))
    );
    assert!(!shown.contains(&scheme.base().to_string()), "{shown}");
}

#[test]
fn a_base_out_of_range_is_named() {
    for base in [0, MODULUS, u64::MAX] {
        assert!(Scheme::with_base(base).unwrap_err().to_string().ends_with(&base.to_string()));
        assert!(Scheme::wide_with_bases([2, base]).is_err());
    }
}

#[test]
fn joining_and_stripping_agree_with_the_strings() {
    let text = random_bytes(5, 200);
    for bases in BASES.map(|base| [base, 31]) {
        let scheme = Scheme::wide_with_bases(bases).unwrap();
        let whole = scheme.hash(&text);
        assert_eq!(whole.values(), bases.map(|base| oracle(&text, base)));
        for (cut, &symbol) in text.iter().enumerate() {
            let (head, tail) = (scheme.hash(&text[..cut]), scheme.hash(&text[cut..]));
            assert_eq!(scheme.concat(head, tail), whole);
            assert_eq!(scheme.strip_prefix(whole, head), Some(tail));
            assert_eq!(scheme.strip_suffix(whole, tail), Some(head));
            let (longer, shorter) = (scheme.hash(&text[..=cut]), scheme.hash(&text[cut + 1..]));
            assert_eq!(scheme.push_back(head, symbol), longer);
            assert_eq!(scheme.pop_back(longer, symbol), Some(head));
            assert_eq!(scheme.push_front(shorter, symbol), tail);
            assert_eq!(scheme.pop_front(tail, symbol), Some(shorter));
        }
    }
}

#[test]
fn stripping_the_impossible_gives_nothing() {
    let scheme = Scheme::from_seed(1);
    let whole = scheme.hash(b"ab");
    for part in [scheme.hash(b"abc"), scheme.hash(b"xy")] {
        assert_eq!(scheme.strip_prefix(whole, part), None);
        assert_eq!(scheme.strip_suffix(whole, part), None);
    }
    assert_eq!(scheme.pop_back(Fingerprint::default(), 'a'), None);
}

#[test]
fn repeating_agrees_with_the_string_even_when_the_base_is_a_root_of_one() {
    for base in BASES {
        let scheme = Scheme::with_base(base).unwrap();
        for times in 0..70 {
            let found = scheme.repeat(scheme.hash(b"ab"), times as u64).unwrap();
            assert_eq!(
                (found.len(), found.value()),
                (2 * times as u64, oracle(&b"ab".repeat(times), base))
            );
        }
        assert_eq!(scheme.repeat(scheme.hash(b"ab"), 1 << 63), None);
    }
}

#[test]
fn the_digest_is_the_value_with_a_one_in_front() {
    let scheme = Scheme::from_seed(2);
    for text in [&b""[..], b"\0", b"a", b"\0a", &[7; 300]] {
        let expected = oracle(&[&[1], text].concat(), scheme.base());
        assert_eq!(scheme.digest(scheme.hash(text)), expected);
    }
}

#[test]
fn a_stream_does_not_depend_on_its_pieces() {
    let (scheme, text) = (Scheme::from_seed(3), random_bytes(6, 10_000));
    for piece in [1, 63, 64, 2049, 10_000] {
        let mut stream = scheme.stream();
        text.chunks(piece).for_each(|chunk| stream.write_all(chunk).unwrap());
        let found = stream.fingerprint();
        assert_eq!((found.len(), found.value()), (10_000, oracle(&text, scheme.base())));
    }
}

#[test]
fn the_printed_form_is_fixed_and_parses() {
    let wide = Scheme::wide_with_bases([256, 1]).unwrap().hash(b"hi");
    assert_eq!(wide.to_string(), "2:0000000000006869:00000000000000d1");
    assert_eq!("2:0000000000006869:00000000000000D1".parse(), Ok(wide));
    let zero = "0000000000000000";
    for bad in [
        String::new(),
        "2".into(),
        "2:6869".into(),
        "2:+000000000006869".into(),
        "2:1fffffffffffffff".into(),
        "0:0000000000000001".into(),
        format!("+2:{zero}"),
        format!("18446744073709551616:{zero}"),
        format!("2:{zero}:{zero}"),
    ] {
        assert!(bad.parse::<Fingerprint>().is_err(), "{bad}");
    }
}

#[cfg(feature = "serde")]
#[test]
fn serde_uses_the_printed_form() {
    let (fingerprint, json) =
        (Scheme::with_base(256).unwrap().hash(b"hi"), r#""2:0000000000006869""#);
    assert_eq!(serde_json::to_string(&fingerprint).unwrap(), json);
    assert_eq!(serde_json::from_str::<Fingerprint>(json).unwrap(), fingerprint);
    assert!(serde_json::from_str::<Fingerprint>(r#""2""#).is_err());
}

#[test]
fn the_bound_is_the_share_of_bases_that_can_be_roots() {
    let (narrow, wide) = (Scheme::from_seed(0), Scheme::wide_from_seed(0));
    assert_eq!([0, 1].map(|len| narrow.collision_bound(len)), [0.0; 2]);
    assert_eq!(narrow.collision_bound((1 << 21) + 1), 2f64.powi(-40));
    assert_eq!(wide.collision_bound((1 << 21) + 1), 2f64.powi(-80));
    assert_eq!(narrow.collision_bound(u64::MAX), 1.0);
}
