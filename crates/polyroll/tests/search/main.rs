//! The many-pattern searcher, against brute force.

use std::collections::{BTreeSet, HashMap};

use fastrand::Rng;
use polyroll::search::{Match, PatternError, Searcher, SearcherBuilder};
use polyroll::{Kernel, MODULUS, Scheme};

/// Start, end and pattern, which is the order of the results.
type Found = (usize, usize, usize);

fn found(m: Match) -> Found {
    (m.start, m.end, m.pattern)
}

fn word(rng: &mut Rng, alphabet: &[u8], len: usize) -> Vec<u8> {
    (0..len).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
}

fn fibonacci(len: usize) -> Vec<u8> {
    let (mut shorter, mut longer) = (b"a".to_vec(), b"ab".to_vec());
    while longer.len() < len {
        (longer, shorter) = ([&longer[..], &shorter].concat(), longer);
    }
    longer[..len].to_vec()
}

/// Random, periodic and nearly periodic texts.
fn texts(rng: &mut Rng, len: usize) -> [Vec<u8>; 6] {
    let runs = (0..len).map(|_| b'a' + u8::from(rng.usize(..len / 3 + 1) == 0)).collect();
    let thue_morse = (0..len).map(|i| b'a' + i.count_ones() as u8 % 2).collect();
    let periodic = word(rng, b"ab", 7).into_iter().cycle().take(len).collect();
    [
        word(rng, b"ab", len),
        word(rng, b"\0\xffabc", len),
        runs,
        thue_morse,
        periodic,
        fibonacci(len),
    ]
}

/// Stretches of the text, a third of them with one byte changed.
fn excerpts(rng: &mut Rng, text: &[u8], count: usize, lengths: (usize, usize)) -> Vec<Vec<u8>> {
    let excerpt = |_| {
        let len = rng.usize(lengths.0..=lengths.1);
        let mut pattern = text[rng.usize(..=text.len() - len)..][..len].to_vec();
        if rng.usize(..3) == 0 {
            pattern[rng.usize(..len)] = rng.u8(b'a'..=b'c');
        }
        pattern
    };
    (0..count).map(excerpt).collect()
}

fn brute_force(patterns: &[Vec<u8>], text: &[u8], cyclic: bool) -> Vec<Found> {
    let mut numbers: HashMap<Vec<u8>, BTreeSet<usize>> = HashMap::new();
    let firsts: HashMap<_, _> = patterns.iter().enumerate().rev().map(|(i, p)| (p, i)).collect();
    for (pattern, number) in firsts {
        for cut in 0..if cyclic { pattern.len() } else { 1 } {
            numbers.entry([&pattern[cut..], &pattern[..cut]].concat()).or_default().insert(number);
        }
    }
    let lengths: BTreeSet<_> = patterns.iter().map(Vec::len).collect();
    let mut all = Vec::new();
    for start in 0..text.len() {
        for len in lengths.range(..=text.len() - start) {
            let here = numbers.get(&text[start..start + len]).into_iter().flatten();
            all.extend(here.map(|&number| (start, start + len, number)));
        }
    }
    all
}

fn build(scheme: &Scheme, patterns: &[Vec<u8>], cyclic: bool) -> Searcher {
    let mut builder = if cyclic { SearcherBuilder::cyclic() } else { SearcherBuilder::new() };
    patterns.iter().for_each(|pattern| builder.push(pattern).unwrap());
    builder.build(scheme)
}

/// Holds every way to search against brute force, with a good base and two that force collisions.
fn check(rng: &mut Rng, patterns: &[Vec<u8>], text: &[u8], cyclic: bool) {
    let expected = brute_force(patterns, text, cyclic);
    let kernels: Vec<_> = Kernel::available().collect();
    for base in [rng.u64(2..MODULUS), 1, MODULUS - 1] {
        let kernel = kernels[rng.usize(..kernels.len())];
        let scheme = Scheme::with_base(base).unwrap().with_kernel(kernel);
        let searcher = build(&scheme, patterns, cyclic);
        let all: Vec<_> = searcher.find_iter(text).map(found).collect();
        assert!(all == expected, "base {base}: {} for {}", all.len(), expected.len());

        let (mut stream, mut streamed) = (searcher.stream(), Vec::new());
        let mut report =
            |m: Match<u64>| streamed.push((m.start as usize, m.end as usize, m.pattern));
        text.chunks(rng.usize(1..200)).for_each(|piece| stream.update(piece, &mut report));
        stream.finish(report);
        assert!(streamed == expected, "streamed, base {base}");

        let (mut matches, mut rest) = (searcher.find_iter(text), &expected[..]);
        while let Some(m) = matches.next() {
            assert_eq!(found(m), rest[0]);
            let offset = (m.start + rng.usize(..40)).saturating_sub(5);
            matches.skip_to(offset);
            rest = &rest[rest.partition_point(|next| next.0 < offset).max(1)..];
        }
        assert!(rest.is_empty());

        for same in expected.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).step_by(37) {
            let mut whole = Vec::from_iter(searcher.find_whole(&text[same[0].0..same[0].1]));
            whole.sort_unstable();
            assert!(whole.into_iter().eq(same.iter().map(|found| found.2)));
        }
    }
}

#[test]
fn any_mix_of_lengths_agrees_with_brute_force() {
    let mut rng = Rng::with_seed(1);
    let lengths = [(1, 4), (3, 20), (8, 8), (14, 40), (24, 60), (33, 34), (250, 300), (1, 700)];
    for (count, lengths) in [1, 5, 60].into_iter().flat_map(|count| lengths.map(|l| (count, l))) {
        let len = 900 + rng.usize(..100);
        for text in texts(&mut rng, len) {
            let patterns = excerpts(&mut rng, &text, count, lengths);
            check(&mut rng, &patterns, &text, false);
        }
    }
}

#[test]
fn large_sets_agree_with_brute_force_across_blocks() {
    let mut rng = Rng::with_seed(2);
    for lengths in [(1, 12), (5, 18), (7, 9), (12, 40)] {
        let text = word(&mut rng, b"abcdefgh", 9000);
        let patterns = excerpts(&mut rng, &text, 30_000, lengths);
        check(&mut rng, &patterns, &text, false);
    }
}

#[test]
fn a_pattern_is_found_at_every_distance_from_both_ends() {
    let mut rng = Rng::with_seed(3);
    for len in [2, 7, 16, 17, 24, 31, 32, 33] {
        let patterns: Vec<_> = (0..40).map(|_| word(&mut rng, b"\0abcdef", len)).collect();
        let searcher = build(&Scheme::from_seed(3), &patterns, false);
        for (before, after) in (0..150).chain(2000..2070).flat_map(|n| [(n, 0), (n, 70), (0, n)]) {
            let text = [&vec![b'x'; before][..], &patterns[0], &vec![b'x'; after]].concat();
            let all: Vec<_> = searcher.find_iter(&text).map(found).collect();
            assert_eq!(all, [(before, before + len, 0)]);
            assert_eq!(searcher.find_iter(&text[..before + len - 1]).count(), 0);
        }
    }
}

#[test]
fn rare_matches_are_found_in_text_that_nearly_matches_everywhere() {
    let mut rng = Rng::with_seed(11);
    for (unit, count) in [(&b"a"[..], 9), (b"a", 60), (b"ab", 1), (b"aab", 50)] {
        let run = |len: usize| unit.iter().copied().cycle().take(len);
        let patterns: Vec<_> = (0..count).map(|n| run(40 + 5 * n).chain(*b"c").collect()).collect();
        let runs = (0..40).map(|_| (rng.usize(..1500), rng.u8(b'c'..b'g')));
        let text: Vec<_> = runs.flat_map(|(len, end)| run(len).chain([end])).collect();
        check(&mut rng, &patterns, &text, false);
    }
}

#[test]
fn a_match_in_every_long_period_is_not_leapt_over() {
    let mut rng = Rng::with_seed(12);
    let patterns: Vec<_> = (40..60).map(|len| [&vec![b'a'; len][..], b"c"].concat()).collect();
    for run in [70, 255, 256, 300, 340, 700] {
        for ends in [&b"c"[..], b"dc", b"d"] {
            let unit = ends.iter().flat_map(|&end| vec![b'a'; run].into_iter().chain([end]));
            let mut text: Vec<_> = unit.cycle().take(9000).collect();
            text[rng.usize(8000..9000)] = b'c';
            check(&mut rng, &patterns, &text, false);
        }
    }
}

#[test]
fn a_pattern_inside_the_start_of_another_is_not_skipped() {
    let mut rng = Rng::with_seed(12);
    let inner = [&b"ab".repeat(20)[..], b"c"].concat();
    let patterns = [[&b"ab".repeat(90)[..], b"cabx"].concat(), inner.clone(), inner];
    let text = [&b"ab".repeat(700)[..], b"c"].concat().repeat(9);
    check(&mut rng, &patterns, &text, false);
}

#[test]
fn a_searcher_for_any_has_an_occurrence_within_each_one_that_it_leaves_out() {
    let mut rng = Rng::with_seed(13);
    for _ in 0..200 {
        let text = word(&mut rng, b"abcdefg", 300);
        let patterns = excerpts(&mut rng, &text, 12, (1, 6));
        let mut builder = SearcherBuilder::new();
        patterns.iter().for_each(|pattern| builder.push(pattern).unwrap());
        let searcher = builder.build_for_any(&Scheme::from_seed(13));
        let some: Vec<_> = searcher.find_iter(&text).map(found).collect();
        let all = brute_force(&patterns, &text, false);
        assert!(some.iter().all(|kept| all.contains(kept)));
        assert!(all.iter().all(|any| some.iter().any(|kept| any.0 <= kept.0 && kept.1 <= any.1)));
    }
}

#[test]
fn rotations_agree_with_brute_force() {
    let mut rng = Rng::with_seed(4);
    for (count, lengths) in [(1, (1, 9)), (30, (1, 6)), (12, (10, 50)), (3, (257, 300))] {
        for text in texts(&mut rng, 800) {
            let patterns = excerpts(&mut rng, &text, count, lengths);
            check(&mut rng, &patterns, &text, true);
        }
    }
}

#[test]
fn a_rotation_keeps_characters_whole() {
    let searcher = build(&Scheme::from_seed(5), &["aéb".into()], true);
    assert_eq!(searcher.pattern(0), "aéb".as_bytes());
    assert_eq!(searcher.find_whole("éba".as_bytes()).count(), 1);
    assert_eq!(searcher.find_whole(b"\xa9ba\xc3").count(), 0);
}

#[test]
fn an_empty_pattern_is_refused_and_an_empty_set_finds_nothing() {
    let scheme = Scheme::from_seed(6);
    assert_eq!(Searcher::new(&scheme, ["a", ""]).unwrap_err(), PatternError::Empty(1));
    check(&mut Rng::with_seed(6), &[], b"text", false);
    check(&mut Rng::with_seed(6), &[b"a".to_vec()], b"", false);
}

// Each of the tests below would take hours if a position cost a pattern's length or their number.

#[test]
fn long_patterns_on_periodic_text_are_not_quadratic() {
    const HALF: usize = 1 << 19;
    for unit in [&b"a"[..], b"ab"] {
        let (text, whole) = (unit.repeat(2 * HALF), unit.repeat(HALF));
        let patterns = [[&whole[..], b"c"].concat(), whole, unit.repeat(HALF / 2)];
        let searcher = build(&Scheme::from_seed(7), &patterns, false);
        assert_eq!(searcher.find_iter(&text).count(), HALF + 1 + 3 * HALF / 2 + 1);
    }
}

#[test]
fn nested_prefixes_are_not_quadratic() {
    // Too many bytes for an automaton to help.
    let patterns: Vec<_> = (1..4500).map(|n| [&b"ab".repeat(n)[..], b"c"].concat()).collect();
    let text = [&b"ab".repeat(200_000)[..], b"c"].concat();
    let searcher = build(&Scheme::from_seed(8), &patterns, false);
    assert!(searcher.find_iter(&text).map(|m| m.pattern).eq((0..patterns.len()).rev()));
}

#[test]
fn many_patterns_with_one_prefix_are_not_quadratic() {
    let line =
        |n: usize| format!("{}{n}{}\n", "prefix/".repeat(9), "-".repeat(n % 90)).into_bytes();
    let patterns: Vec<_> = (0..100_000).map(|n| line(2 * n)).collect();
    let text: Vec<u8> = (0..100_000).flat_map(line).collect();
    let searcher = build(&Scheme::from_seed(9), &patterns, false);
    assert!(searcher.find_iter(&text).map(|m| m.pattern).eq(0..50_000));
}

#[test]
fn rotations_of_a_long_pattern_are_not_quadratic() {
    const LEN: usize = 400_000;
    let nearly_flat = [&vec![b'a'; LEN - 1][..], b"b"].concat();
    for pattern in [vec![b'a'; LEN], nearly_flat, fibonacci(LEN)] {
        let text = pattern.repeat(3);
        let searcher = build(&Scheme::from_seed(10), &[pattern], true);
        assert!(searcher.find_iter(&text).map(|m| m.start).eq(0..=2 * LEN));
    }
}
