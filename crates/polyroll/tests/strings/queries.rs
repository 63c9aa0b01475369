use std::ops::Range;

use polyroll::{Kernel, Scheme, Symbol, WideScheme, strings};

use crate::{fibonacci, good_and_bad_schemes, is_palindrome, long_texts, rotated, short_texts};

fn random_ranges(seed: u64, len: usize, count: usize) -> Vec<Range<usize>> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let range = |_| {
        let start = rng.usize(..=len);
        let longest = if rng.bool() { len - start } else { 50.min(len - start) };
        start..start + rng.usize(..=longest)
    };
    (0..count).map(range).collect()
}

#[test]
fn every_query_on_a_short_text_is_that_of_brute_force() {
    let scheme = Scheme::from_seed(5);
    for text in short_texts().step_by(5) {
        let mirrored = scheme.palindrome_index(&text);
        let index = mirrored.index();
        for (a, b) in (0..=text.len()).flat_map(|b| (0..=b).map(move |a| (a, b))) {
            let part = &text[a..b];
            assert_eq!(mirrored.is_palindrome(a..b), is_palindrome(part));
            for period in [0, 1, 2, 3, 7, part.len(), usize::MAX] {
                let repeats = part.iter().zip(part.iter().skip(period)).all(|(x, y)| x == y);
                assert_eq!(index.has_period(a..b, period), repeats);
            }
            let order = rotated(&text, a).cmp(&rotated(&text, b));
            assert_eq!(index.compare_rotations(a, b), order);
            assert_eq!(index.compare_rotations(b, a), order.reverse());
        }
    }
}

fn check_against_whole_string_calls<S: Symbol, const N: usize>(
    scheme: &Scheme<N>,
    text: &[S],
    step: usize,
) {
    let mirrored = scheme.palindrome_index(text);
    let index = mirrored.index();
    for (position, z) in strings::z_array(text).into_iter().enumerate().step_by(step) {
        assert_eq!(index.z(position), z);
    }
    for (centre, &len) in strings::palindromes(text).lengths().iter().enumerate().step_by(step) {
        let found = mirrored.longest_around(centre);
        assert_eq!((found.len(), found.start + found.end), (len, centre + 1));
    }
    let least = strings::least_rotation(text);
    for other in (0..text.len()).step_by(step) {
        let order = index.compare_rotations(least, other);
        assert!(order.is_lt() || order.is_eq() && least <= other);
    }
    let mut starts: Vec<usize> = (0..text.len()).step_by(step).collect();
    index.sort_suffixes(&mut starts);
    let order = strings::suffix_order(text);
    assert!(order.into_iter().filter(|start| start % step == 0).eq(starts));
}

#[test]
fn queries_agree_with_the_deterministic_algorithms() {
    for text in long_texts(9000) {
        check_against_whole_string_calls(&Scheme::from_seed(6), &text, 1);
        let wide: Vec<u32> = text.iter().map(|&byte| u32::from(byte) << 24).collect();
        check_against_whole_string_calls(&WideScheme::wide_from_seed(6), &wide, 7);
    }
}

#[test]
fn queries_agree_on_a_text_too_large_for_a_dense_index() {
    let text = fibonacci(1_100_000);
    for kernel in Kernel::available() {
        check_against_whole_string_calls(&Scheme::from_seed(7).with_kernel(kernel), &text, 997);
    }
}

#[test]
fn ranges_sort_as_their_slices_and_then_by_start() {
    fn check<S: Symbol>(text: &[S]) {
        let mut ranges = random_ranges(8, text.len(), 300);
        let mut expected = ranges.clone();
        expected.sort_by_key(|range| (&text[range.clone()], range.start));
        Scheme::from_seed(8).index(text).sort_ranges(&mut ranges);
        assert_eq!(ranges, expected);
    }
    for text in short_texts().step_by(23).chain(long_texts(9000)) {
        check(&text);
        check(&Vec::from_iter(text.iter().map(|&byte| u16::from(byte) * 257)));
        check(&Vec::from_iter(text.iter().copied().map(char::from)));
    }
}

#[test]
fn collisions_lose_no_range_in_a_sort() {
    for (scheme, text) in good_and_bad_schemes().iter().zip(long_texts(30_000).iter().cycle()) {
        let mut expected = random_ranges(9, text.len(), 2000);
        let mut ranges = expected.clone();
        scheme.index(text).sort_ranges(&mut ranges);
        ranges.sort_by_key(|range| (range.start, range.end));
        expected.sort_by_key(|range| (range.start, range.end));
        assert_eq!(ranges, expected);
    }
}

#[test]
#[should_panic = "centre 5 is out of range"]
fn a_centre_out_of_range_is_named() {
    Scheme::from_seed(0).palindrome_index(b"abc").longest_around(5);
}
