use std::collections::HashSet;

use polyroll::{Scheme, WideScheme};

use crate::{binary, good_and_bad_schemes, periodic, rotated, short_texts};

fn starts(text: &[u8], len: usize, wanted: impl Fn(&[u8]) -> bool) -> Vec<usize> {
    (0..(text.len() + 1).saturating_sub(len)).filter(|&i| wanted(&text[i..i + len])).collect()
}

fn check<const N: usize>(scheme: &Scheme<N>, pattern: &[u8], text: &[u8]) {
    let found: Vec<usize> = scheme.occurrences(pattern, text).collect();
    assert_eq!(found, starts(text, pattern.len(), |window| window == pattern));
    let rotations: HashSet<Vec<u8>> = (0..=pattern.len()).map(|i| rotated(pattern, i)).collect();
    let found: Vec<usize> = scheme.cyclic_occurrences(pattern, text).collect();
    let expected = starts(text, pattern.len(), |window| rotations.contains(window));
    assert_eq!(found, expected, "{pattern:?} in {text:?}");
}

#[test]
fn every_short_pattern_is_found_under_any_base() {
    let text: Vec<u8> = binary(6).flatten().collect();
    for scheme in good_and_bad_schemes() {
        for pattern in binary(6) {
            check(&scheme, &pattern, &text);
            check(&scheme, &pattern, b"aba");
            check(&scheme, &pattern, b"");
        }
    }
}

#[test]
fn parts_of_periodic_texts_are_found_under_any_base() {
    let mut rng = fastrand::Rng::with_seed(10);
    let schemes = good_and_bad_schemes();
    for _ in 0..100 {
        let text = periodic(&mut rng, 600);
        let (start, len) = (rng.usize(..400), rng.usize(1..200));
        let pattern = rotated(&text[start..start + len], rng.usize(..len) * rng.usize(..2));
        schemes.iter().for_each(|scheme| check(scheme, &pattern, &text));
        check(&WideScheme::wide_from_seed(10), &pattern, &text);
    }
}

#[test]
fn wide_symbols_are_searched_whole() {
    let (scheme, text) = (Scheme::from_seed(11), [0x0100u16, 0x0001, 0x0100, 0x0000]);
    assert!(scheme.occurrences(&text[1..3], &text).eq([1]));
    assert!(scheme.cyclic_occurrences(&text[1..3], &text).eq([0, 1]));
}

/// Checking each candidate afresh would compare 10^11 symbols or more.
#[test]
fn checks_are_linear_when_every_window_is_a_candidate() {
    let (sum, half) = (Scheme::with_base(1).unwrap(), 500_000);
    let flat = vec![b'b'; 2 * half];
    assert!(sum.occurrences(&flat[..half], &flat).eq(0..=half));
    assert!(sum.cyclic_occurrences(&flat[..half], &flat).eq(0..=half));
    let same_sum = [&flat[..half], b"ac"].concat();
    assert_eq!(sum.occurrences(&same_sum, &flat).count(), 0);
    assert_eq!(sum.cyclic_occurrences(&same_sum, &flat).count(), 0);
    let striped = b"ab".repeat(half);
    assert!(sum.cyclic_occurrences(&striped[..=half], &striped).eq((0..half).step_by(2)));
}

#[test]
fn classes_are_those_of_equality_under_any_base() {
    let strings: Vec<Vec<u8>> = short_texts().chain(binary(7)).chain(binary(3)).collect();
    let mut expected: Vec<Vec<usize>> = Vec::new();
    for (i, string) in strings.iter().enumerate() {
        match expected.iter_mut().find(|class| strings[class[0]] == *string) {
            Some(class) => class.push(i),
            None => expected.push(vec![i]),
        }
    }
    for scheme in good_and_bad_schemes() {
        assert_eq!(scheme.classes(&strings), expected);
        assert!(scheme.classes(&strings[..0]).is_empty());
    }
}
