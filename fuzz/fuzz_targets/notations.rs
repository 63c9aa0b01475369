//! Sizes, ranges, numbers, moduli and fingerprints: each parser takes just its grammar, gives the
//! value that big integers give, and reads back what its type prints.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use num_bigint::BigInt;
use polyroll::strings::TextRange;
use polyroll::textbook::{Modulus, ParameterError, parse_number};
use polyroll::{Fingerprint, MODULUS, Scheme};
use regex_lite::Regex;

/// Matches the whole of a text against a pattern, which is compiled once.
macro_rules! captures {
    ($pattern:literal, $text:expr) => {{
        static REGEX: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(concat!("^(?:", $pattern, ")$")).unwrap());
        REGEX.captures($text)
    }};
}

fuzz_target!(|text: &str| {
    // In a pattern, one space stands for every kind of white space.
    let spaced = text.replace(char::is_whitespace, " ");
    check_size(text, &spaced);
    check_range(text, &spaced);
    check_number(text, &spaced);
    check_fingerprint::<1>(text);
    check_fingerprint::<2>(text);
    let (narrow, wide) = (Scheme::from_seed(0), Scheme::wide_from_seed(0));
    let (narrow, wide) = (narrow.hash(text.as_bytes()), wide.hash(text.as_bytes()));
    assert_eq!((narrow.to_string().parse(), wide.to_string().parse()), (Ok(narrow), Ok(wide)));
});

fn integer(digits: &str, radix: u32) -> BigInt {
    BigInt::parse_bytes(digits.replace('_', "").as_bytes(), radix).unwrap()
}

fn check_size(text: &str, spaced: &str) {
    let found = polyroll_corpus::parse_size(text).ok();
    let Some(parts) = captures!(r"(?i) *(\d*)\.?(\d*) *(?:([kmgt])i?)?b? *", spaced) else {
        return assert_eq!(found, None);
    };
    let power = parts.get(3).and_then(|unit| " kmgt".find(&unit.as_str().to_lowercase()));
    let scaled = integer(&format!("0{}{}", &parts[1], &parts[2]), 10) << (10 * power.unwrap_or(0));
    let exact = scaled / BigInt::from(10).pow(parts[2].len() as u32);
    // A size is as precise as an `f64`, and then rounded down.
    let slack = (&exact >> 52) + u8::from(!parts[2].is_empty());
    match found {
        Some(bytes) => {
            assert!(bytes > 0 && (&exact - &slack..=exact + slack).contains(&bytes.into()))
        }
        None => assert!(exact == BigInt::ZERO || exact + slack > u64::MAX.into()),
    }
}

fn check_range(text: &str, spaced: &str) {
    let wanted = captures!(r" *(\d*) *\.\. *(\d*) *", spaced).and_then(|parts| {
        let bound = |digits| u64::try_from(integer(&format!("0{digits}"), 10)).ok();
        let end = if parts[2].is_empty() { None } else { Some(bound(&parts[2])?) };
        Some((bound(&parts[1])?, end)).filter(|&(start, end)| end.is_none_or(|end| start <= end))
    });
    let found = text.parse::<TextRange>().ok();
    assert_eq!(found.map(|range| (range.start(), range.end())), wanted);
    let Some((range, (start, end))) = found.zip(wanted) else { return };
    assert_eq!(range.to_string().parse(), Ok(range));
    let least_len = end.unwrap_or(start);
    assert_eq!(range.within(least_len), Ok(start..least_len));
    assert_eq!(range.within(u64::MAX), Ok(start..end.unwrap_or(u64::MAX)));
    assert!(least_len == 0 || range.within(least_len - 1).is_err());
}

/// Returns `None` for bad syntax, and `Some(None)` for a value too large to work out.
fn term(text: &str) -> Option<Option<BigInt>> {
    if let Some(parts) = captures!(r" *0x *([[:xdigit:]][[:xdigit:]_]*) *", text) {
        return Some(Some(integer(&parts[1], 16)));
    }
    let parts = captures!(r" *(\d[\d_]*) *(?:(\^|\*\*|e|E) *(\d[\d_]*) *)?", text)?;
    let first = integer(&parts[1], 10);
    let Some(operator) = parts.get(2) else { return Some(Some(first)) };
    let exponent = u8::try_from(integer(&parts[3], 10)).ok().map(u32::from);
    Some(match operator.as_str() {
        "e" | "E" => exponent.map(|exponent| first * BigInt::from(10).pow(exponent)),
        _ if first.bits() <= 1 && exponent.is_none() => Some(first),
        _ => exponent.map(|exponent| first.pow(exponent)),
    })
}

fn check_number(text: &str, spaced: &str) {
    let (number, modulus) = (parse_number(text), text.parse::<Modulus>());
    let Some(terms) = spaced.split(['+', '-']).map(term).collect::<Option<Vec<_>>>() else {
        return assert_eq!(
            (number, modulus),
            (Err(ParameterError::Syntax), Err(ParameterError::Syntax))
        );
    };
    let signs = ["+"].into_iter().chain(spaced.matches(['+', '-']));
    let signed = |(term, sign): (&Option<BigInt>, _)| {
        term.clone().map(|it| if sign == "-" { -it } else { it })
    };
    let total: Option<BigInt> = terms.iter().zip(signs).map(signed).sum();
    let value = total.and_then(|total| u128::try_from(total).ok());
    let wanted = (
        value.and_then(|value| value.try_into().ok()).ok_or(ParameterError::Number),
        value.filter(|value| (2..=1 << 64).contains(value)).ok_or(ParameterError::Modulus),
    );
    let found = (number, modulus.clone().map(Modulus::get));
    // A sum may be refused for a huge part, even in `2^127-2^127`, `0e99`, `1^9999999999`
    // or a number of 39 digits to the power 0.
    let huge = terms.iter().flatten().any(|term| term.bits() > 100)
        || captures!(r".*(?:0[_ ]*[eE]|[*^] *[\d_]{10}|[\d_]{39}).*", spaced).is_some();
    let refused = (Err(ParameterError::Number), Err(ParameterError::Modulus));
    assert!(found == wanted || (huge && found == refused), "{found:?}, not {wanted:?}");
    if let Ok(modulus) = modulus {
        assert_eq!(modulus.to_string().parse(), Ok(modulus));
    }
}

fn check_fingerprint<const N: usize>(text: &str) {
    let wanted = captures!(r"(\d+)((?::[[:xdigit:]]{16})+)", text).and_then(|parts| {
        let len = u64::try_from(integer(&parts[1], 10)).ok()?;
        let values = parts[2].split(':').skip(1).map(|hex| integer(hex, 16).try_into().unwrap());
        let values: [u64; N] = values.collect::<Vec<_>>().try_into().ok()?;
        let possible = values.iter().all(|&value| value < MODULUS && (len > 0 || value == 0));
        possible.then_some((len, values))
    });
    let found = text.parse::<Fingerprint<N>>().ok();
    assert_eq!(found.map(|it| (it.len(), it.values())), wanted);
    if let Some(fingerprint) = found {
        assert_eq!(fingerprint.to_string().parse(), Ok(fingerprint));
    }
}
