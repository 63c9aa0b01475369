use std::cmp::Reverse;
use std::collections::HashSet;

use polyroll::Symbol;
use polyroll::strings::{self, Common, RangeError, TextRange};

use crate::{binary, fibonacci, is_palindrome, periodic, rotated, short_texts};

fn shared<S: Symbol>(a: &[S], b: &[S]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

fn triple(common: Option<Common>) -> Option<(usize, usize, usize)> {
    common.map(|common| (common.len, common.a, common.b))
}

/// The first of the longest matches among the allowed pairs of starts.
fn best_match<S: Symbol>(
    a: &[S],
    b: &[S],
    allowed: impl Fn(usize, usize) -> bool,
) -> Option<(usize, usize, usize)> {
    let pairs = (0..a.len()).flat_map(|i| (0..b.len()).map(move |j| (i, j)));
    let matches =
        pairs.filter(|&(i, j)| allowed(i, j)).map(|(i, j)| (shared(&a[i..], &b[j..]), i, j));
    matches.filter(|found| found.0 > 0).min_by_key(|found| Reverse(found.0))
}

fn check_against_brute_force<S: Symbol>(text: &[S]) {
    let len = text.len();
    let ranges = || (0..len).flat_map(|start| (start + 1..=len).map(move |end| start..end));

    let z: Vec<usize> = (0..len).map(|i| shared(text, &text[i..])).collect();
    assert_eq!(strings::z_array(text), z, "{text:?}");

    let mut order: Vec<usize> = (0..len).collect();
    order.sort_by_cached_key(|&start| rotated(text, start));
    assert_eq!(strings::rotation_order(text), order, "{text:?}");
    assert_eq!(strings::least_rotation(text), order.first().copied().unwrap_or(0), "{text:?}");
    order.sort_by_key(|&start| &text[start..]);
    assert_eq!(strings::suffix_order(text), order, "{text:?}");

    let mirrored: Vec<_> = ranges().filter(|range| is_palindrome(&text[range.clone()])).collect();
    let mut lengths = vec![0; (2 * len).saturating_sub(1)];
    for range in &mirrored {
        let longest = &mut lengths[range.start + range.end - 1];
        *longest = range.len().max(*longest);
    }
    let found = strings::palindromes(text);
    assert_eq!(
        (found.lengths(), found.count()),
        (&lengths[..], mirrored.len() as u128),
        "{text:?}"
    );
    let longest = mirrored.into_iter().min_by_key(|range| Reverse(range.len()));
    assert_eq!(found.longest(), longest.unwrap_or(0..0), "{text:?}");

    let distinct: HashSet<&[S]> = ranges().map(|range| &text[range]).collect();
    assert_eq!(strings::distinct_substrings(text), distinct.len() as u128, "{text:?}");
    for size in [1, 2, 5, len / 2 + 1, len.max(1), len + 1, usize::MAX] {
        let count = distinct.iter().filter(|part| part.len() == size).count();
        assert_eq!(strings::distinct_windows(text, size), count, "{text:?} {size}");
    }
    assert_eq!(strings::distinct_windows(text, 0), 1);

    let repeated = best_match(text, text, |i, j| i < j);
    assert_eq!(triple(strings::longest_repeated(text)), repeated, "{text:?}");
    let (a, b) = text.split_at(len / 3);
    assert_eq!(triple(strings::longest_common(a, b)), best_match(a, b, |_, _| true), "{text:?}");
}

#[test]
fn answers_on_bytes_are_those_of_brute_force() {
    short_texts().for_each(|text| check_against_brute_force(&text));
}

#[test]
fn answers_on_wide_symbols_are_those_of_brute_force() {
    for text in short_texts().step_by(7) {
        let bytes = || text.iter().copied();
        check_against_brute_force(&Vec::from_iter(bytes().map(|b| u16::from(!b) * 257)));
        check_against_brute_force(&Vec::from_iter(bytes().map(|b| u32::from(b) * 0x0101_0101)));
        let letter = |byte| ['😀', '\0', char::MAX, 'я'][usize::from(byte % 4)];
        check_against_brute_force(&Vec::from_iter(bytes().map(letter)));
    }
}

#[test]
fn the_longest_common_substring_of_every_short_pair_is_the_first() {
    for (a, b) in binary(5).flat_map(|a| binary(5).map(move |b| (a.clone(), b))) {
        assert_eq!(triple(strings::longest_common(&a, &b)), best_match(&a, &b, |_, _| true));
    }
}

#[test]
fn suffixes_are_in_order_after_many_levels_of_recursion() {
    let mut rng = fastrand::Rng::with_seed(4);
    for text in (0..30).map(|_| periodic(&mut rng, 3000)).chain([fibonacci(5000)]) {
        let mut order: Vec<usize> = (0..text.len()).collect();
        order.sort_by_key(|&start| &text[start..]);
        assert_eq!(strings::suffix_order(&text), order);
    }
}

/// Anything quadratic would take minutes here.
#[test]
fn a_million_equal_letters_have_their_closed_forms() {
    let len = 1_000_000;
    let text = vec![b'a'; len];
    assert!(strings::z_array(&text).into_iter().eq((1..=len).rev()));
    assert_eq!(strings::palindromes(&text).count(), 500_000_500_000);
    assert!(strings::suffix_order(&text).into_iter().eq((0..len).rev()));
    assert!(strings::rotation_order(&text).into_iter().eq(0..len));
    assert_eq!(strings::distinct_substrings(&text), len as u128);
    assert_eq!(strings::distinct_windows(&text, len / 2), 1);
    assert_eq!(triple(strings::longest_repeated(&text)), Some((len - 1, 0, 1)));
    assert_eq!(triple(strings::longest_common(&text, &text[1..])), Some((len - 1, 0, 0)));
}

#[test]
fn a_count_of_substrings_passes_32_bits() {
    let text: Vec<u32> = (0..100_000).map(|i| u32::MAX - i).collect();
    assert_eq!(strings::distinct_substrings(&text), 5_000_050_000);
}

#[test]
fn ranges_parse_with_open_ends_and_are_held_against_a_length() {
    let within = |text: &str| text.parse::<TextRange>()?.within(9);
    for (text, range) in [("2..5", 2..5), ("..5", 0..5), ("9..", 9..9), ("..", 0..9)] {
        assert_eq!(within(text), Ok(range));
    }
    for text in ["", "3", "1...4", "1..=4", "-1..4", "+1..4", "a..b", "0..18446744073709551616"] {
        assert_eq!(within(text), Err(RangeError::Syntax), "{text}");
    }
    for text in ["5..2", "0..10", "10..", "0..18446744073709551615"] {
        assert!(within(text).unwrap_err().to_string().contains(text));
    }
}
