//! The join against brute force, with collisions forced and counters saturated.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{format, vec};

use fastrand::Rng;

use super::shingles::{Shingler, high_bits};
use super::stages::{Counter, Counts, Levels, Pending, Sieve, SieveBuffers};
use super::{Pair, Plan, Rule, Threshold, find};
use crate::words::tests::schemes;

/// The threshold is in percent.
fn brute_force(texts: &[String], others: Option<usize>, ngram: usize, threshold: u64) -> Vec<Pair> {
    let words = Vec::from_iter(texts.iter().map(|it| Vec::from_iter(it.split_whitespace())));
    let sets = Vec::from_iter(
        words.iter().map(|it| BTreeSet::from_iter(it.windows(ngram.min(it.len()).max(1)))),
    );
    let first = others.unwrap_or(0);
    let (mut kept, mut pairs) = (Vec::from_iter(0..first), Vec::new());
    for number in first..texts.len() {
        let pair = kept.iter().find_map(|&kept| {
            let shared = sets[number].intersection(&sets[kept]).count() as u64;
            let all = (sets[number].len() + sets[kept].len()) as u64 - shared;
            (shared > 0 && 100 * shared >= threshold * all).then_some(Pair {
                copy: number - first,
                kept,
                shared,
                all,
            })
        });
        kept.extend((pair.is_none() && others.is_none()).then_some(number));
        pairs.extend(pair);
    }
    pairs
}

/// Texts that descend from each other by a few edits.
fn family(rng: &mut Rng, count: usize, longest: usize, vocabulary: usize) -> Vec<String> {
    let word = |rng: &mut Rng| {
        let number = rng.usize(..vocabulary);
        format!("{}{number}", "w".repeat(number % 23))
    };
    let mut texts = Vec::from_iter(
        (0..4).map(|_| Vec::from_iter((0..rng.usize(longest / 2..longest)).map(|_| word(rng)))),
    );
    while texts.len() < count {
        let mut text = texts[rng.usize(..texts.len())].clone();
        for _ in 0..rng.usize(..4) {
            let (at, most) = (rng.usize(..=text.len()), 2 + longest / 20);
            let new = Vec::from_iter((0..rng.usize(..most)).map(|_| word(rng)));
            text.splice(at..text.len().min(at + rng.usize(..most)), new);
        }
        texts.push(text);
    }
    rng.shuffle(&mut texts);
    texts.iter().map(|it| it.join(" ")).collect()
}

fn rule(ngram: usize, percent: u64) -> Rule {
    let threshold = format!("{percent}e-2").parse().unwrap();
    Rule { threshold, ngram: ngram.try_into().unwrap(), ..Rule::default() }
}

#[test]
fn copies_are_those_of_brute_force_under_any_scheme_and_any_counters() {
    let mut at_threshold = 0;
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let texts = family(
            &mut rng,
            60,
            [4, 12, 40, 150][seed as usize % 4],
            [3, 30, 5000][seed as usize % 3],
        );
        let (ngram, percent) =
            ([1, 2, 5, 13][rng.usize(..4)], [1, 25, 50, 60, 75, 80, 90, 100][rng.usize(..8)]);
        let others = (seed % 5 == 0).then_some(20);
        let wanted = brute_force(&texts, others, ngram, percent);
        at_threshold +=
            wanted.iter().filter(|it| percent < 100 && 100 * it.shared == percent * it.all).count();
        for (scheme, counters) in
            schemes(seed).iter().flat_map(|it| [(it, 1), (it, 64), (it, usize::MAX)])
        {
            let found = find(
                &Plan::new(scheme, rule(ngram, percent)),
                texts.iter().map(String::as_bytes),
                others,
                counters,
            );
            assert_eq!(
                found.unwrap(),
                wanted,
                "seed {seed}, {scheme:?}, {counters} bytes of counters"
            );
        }
    }
    assert!(at_threshold > 100, "only {at_threshold} pairs lie at the threshold");
}

#[test]
fn shingles_around_the_most_words_of_a_run_give_the_copies_of_brute_force() {
    for (seed, ngram) in (0..).zip([15, 16, 17, 40]) {
        let texts = family(&mut Rng::with_seed(seed), 40, 400, [3, 5000][seed as usize % 2]);
        let wanted = brute_force(&texts, None, ngram, 50);
        assert!(!wanted.is_empty());
        for scheme in schemes(seed) {
            assert_eq!(scheme.similar(&texts, rule(ngram, 50)).unwrap(), wanted, "{ngram} words");
        }
    }
}

/// Returns the fingerprint and the words of each shingle of some strings.
fn fingerprints(plan: &Plan, strings: &[String]) -> Vec<(u64, String)> {
    let (mut spelling, mut all) = (Vec::new(), Vec::new());
    plan.spell(strings.iter().map(String::as_bytes), &mut spelling).unwrap();
    Shingler::default().all(plan, &spelling, drop, |it| {
        for ((&fingerprint, &start), &end) in it.fingerprints.iter().zip(it.starts).zip(it.ends) {
            let words = str::from_utf8(&spelling[start as usize..end as usize]).unwrap();
            all.push((fingerprint, words.trim_end().into()));
        }
        true
    });
    all
}

#[test]
fn a_fingerprint_depends_on_every_byte_of_its_shingle_and_on_nothing_else() {
    let mut rng = Rng::with_seed(1);
    for ngram in [1, 2, 5, 16, 17] {
        let word = |rng: &mut Rng| {
            let mut word = vec![b'a'; if rng.u8(..99) == 0 { 2500 } else { rng.usize(1..20) }];
            let at = rng.usize(..word.len());
            word[at] += rng.u8(..2);
            String::from_utf8(word).unwrap()
        };
        let words = Vec::from_iter((0..900).map(|_| word(&mut rng)));
        let (mut by_words, mut known) = (BTreeMap::new(), BTreeMap::new());
        for _ in 0..200 {
            let strings = [3, 20, 400].map(|most| {
                let (start, len) = (rng.usize(..500), rng.usize(1..most));
                &words[start..start + len]
            });
            let wanted = strings.iter().flat_map(|it| it.windows(ngram.min(it.len())));
            let plan = Plan::new(&schemes(1)[0], rule(ngram, 80));
            let found = fingerprints(&plan, &strings.map(|it| it.join(" ")));
            assert!(found.iter().map(|it| it.1.clone()).eq(wanted.map(|it| it.join(" "))));
            for (fingerprint, words) in found {
                assert_eq!(*by_words.entry(words.clone()).or_insert(fingerprint), fingerprint);
                assert_eq!(*known.entry(high_bits(fingerprint)).or_insert(words.clone()), words);
            }
        }
    }
}

#[test]
fn only_degenerate_bases_make_shingles_of_two_words_collide() {
    let word = |is_odd| if is_odd { "b " } else { "a " };
    let every_order = (0..1 << 16).map(|bits| (0..16).map(move |it| word(bits >> it & 1 == 1)));
    let thue_morse = |odd| (0..2048_u32).map(move |it| word(it.count_ones() % 2 == odd));
    let cases = [
        (16, Vec::from_iter(every_order.map(String::from_iter))),
        (2048, Vec::from_iter([0, 1].map(thue_morse).map(String::from_iter))),
    ];
    for (ngram, strings) in cases {
        let distinct = |base| {
            let scheme = crate::Scheme::with_base(base).unwrap();
            let all = fingerprints(&Plan::new(&scheme, rule(ngram, 80)), &strings);
            BTreeSet::from_iter(all.iter().map(|it| high_bits(it.0))).len()
        };
        for seed in 0..4 {
            assert!(distinct(crate::Scheme::from_seed(seed).base()) > strings.len() * 999 / 1000);
        }
        assert!(
            [1, crate::MODULUS - 1].iter().all(|&it| distinct(it) <= (strings.len() / 2).min(17))
        );
    }
}

#[test]
fn no_count_is_lost_however_often_the_pending_keys_are_counted() {
    let mut rng = Rng::with_seed(1);
    let texts =
        (0..300).map(|_| String::from_iter((0..400).map(|_| format!("{} ", rng.u32(..300_000)))));
    let (texts, plan) = (Vec::from_iter(texts), Plan::new(&schemes(1)[0], rule(1, 80)));
    let mut occurrences = BTreeMap::new();
    fingerprints(&plan, &texts).iter().for_each(|it| *occurrences.entry(it.0).or_insert(0) += 1);
    for (counters, bytes) in
        [(1 << 20, 0), (1 << 20, 1 << 16), (1_234_567, usize::MAX), (99_999, 9999)]
    {
        let counts = Counts::new(counters, usize::MAX).unwrap();
        let mut at_once = Counts::new(counters, usize::MAX).unwrap();
        let mut pending = [(); 2].map(|()| Pending::new(&counts, bytes).unwrap());
        for text in &texts {
            let mut spelling = Vec::new();
            plan.spell([text.as_bytes()], &mut spelling).unwrap();
            counts.add(&plan, &spelling, &mut pending[rng.usize(..2)], drop);
            Counter::default().fingerprints(&plan, &spelling, |it| {
                at_once.add_fingerprints(it, &mut Counter::default());
            });
        }
        (0..counts.ranges()).for_each(|range| counts.finish(range, &pending));
        for counts in [counts, at_once] {
            let mut proven = 0;
            for (&fingerprint, &count) in &occurrences {
                counts.levels(&[fingerprint], |_, level| {
                    assert!(level >= count.min(2), "level {level} for {count}");
                    proven += usize::from(level == 1);
                });
            }
            assert!(2 * proven > occurrences.values().filter(|&&it| it == 1).count());
        }
    }
}

#[test]
fn long_texts_of_different_sizes_are_compared_alike() {
    for (seed, percent) in [(1, 20), (2, 45), (3, 80), (4, 90)] {
        let mut rng = Rng::with_seed(seed);
        let mut texts = family(&mut rng, 10, 12_000, 100_000);
        let starts = [3000, 4090, 4110, 5000, 8190, 8200]
            .map(|len| Vec::from_iter(texts[0].split(' ').take(len)).join(" "));
        texts.extend(starts);
        rng.shuffle(&mut texts);
        let wanted = brute_force(&texts, None, 5, percent);
        assert!(!wanted.is_empty());
        assert_eq!(schemes(seed)[0].similar(&texts, rule(5, percent)).unwrap(), wanted);
    }
}

#[test]
fn texts_of_one_template_find_their_first_original_in_long_lists() {
    for seed in 0..6 {
        let mut rng = Rng::with_seed(seed);
        // Few values give lists that hold much of the index, and many copies of late records.
        let (columns, values) = [(7, 3), (30, 2), (4, 6)][seed as usize % 3];
        let row = |_| {
            let cell = |column| format!("c{column} is v{column}x{} ", rng.usize(..values));
            String::from_iter((0..columns).map(cell))
        };
        let (texts, percent) = (Vec::from_iter((0..700).map(row)), [70, 80][seed as usize % 2]);
        let wanted = brute_force(&texts, None, 2, percent);
        assert!(!wanted.is_empty() && wanted.len() < 670, "seed {seed}: {}", wanted.len());
        for scheme in schemes(seed) {
            assert_eq!(scheme.similar(&texts, rule(2, percent)).unwrap(), wanted, "seed {seed}");
        }
    }
}

#[test]
fn the_differing_part_has_only_shingles_of_the_whole_and_all_that_the_other_lacks() {
    let shingles = |spelling: &[u8], ngram: usize| {
        let mut all = BTreeSet::new();
        for string in str::from_utf8(spelling).unwrap().split_terminator('\n') {
            let words = Vec::from_iter(string.split(' '));
            let words = words.split_last().unwrap().1;
            all.extend(words.windows(ngram.min(words.len())).map(|it| it.join(" ")));
        }
        all
    };
    let (mut rng, mut shorter) = (Rng::with_seed(1), 0);
    for _ in 0..3000 {
        let (ngram, len) = (rng.usize(1..7), rng.usize(..200));
        let plan = Plan::new(&schemes(1)[0], rule(ngram, 80));
        let symbol = |rng: &mut Rng| rng.choice(*b"abcdefgh      |").unwrap();
        let ours = Vec::from_iter((0..len).map(|_| symbol(&mut rng)));
        let (mut theirs, at) = (ours.clone(), rng.usize(..=len));
        let new = Vec::from_iter((0..rng.usize(..3)).map(|_| symbol(&mut rng)));
        theirs.splice(at..len.min(at + rng.usize(..3)), new);
        let [ours, theirs] = [ours, theirs].map(|text| {
            let mut spelling = Vec::new();
            plan.spell(text.split(|&byte| byte == b'|'), &mut spelling).map(|_| spelling).unwrap()
        });
        let part = super::shingles::differing_part(&plan, &ours, &theirs);
        let [of_part, all, other] = [part, &ours, &theirs].map(|it| shingles(it, ngram));
        assert!(of_part.is_subset(&all) && (&all - &other).is_subset(&of_part));
        shorter += usize::from(part.len() < ours.len());
    }
    assert!(shorter > 1000, "only {shorter} parts are shorter than the whole");
}

#[test]
fn rounds_of_a_sieve_rule_out_the_unique_texts_and_no_similar_one() {
    let mut rng = Rng::with_seed(1);
    let mut texts = family(&mut rng, 100, 12, 5000);
    let pairs = brute_force(&texts, None, 2, 80);
    texts.extend((0..2000).map(|number| format!("u{number} and v{number}")));
    for (index, scheme) in schemes(1).iter().enumerate() {
        let (plan, buffers) = (Plan::new(scheme, rule(2, 80)), &mut SieveBuffers::default());
        let mut left = Vec::from_iter(texts.iter().enumerate().map(|(number, text)| {
            let mut spelling = Vec::new();
            (number, plan.spell([text.as_bytes()], &mut spelling).unwrap(), spelling)
        }));
        for round in 0..6 {
            let sieve = Sieve::new(round, 5000, 2000).unwrap();
            sieve.add(&plan, left.iter().map(|it| &it.2[..]), buffers);
            left.retain(|(_, shingles, it)| !sieve.rules_out(&plan, it, *shingles, buffers));
        }
        let is_left = |number: usize| left.iter().any(|it| it.0 == number);
        assert!(pairs.len() > 10 && pairs.iter().all(|it| is_left(it.copy) && is_left(it.kept)));
        assert!(index > 0 || left.len() <= 100, "{} are left", left.len());
    }
}

#[test]
fn identical_texts_have_the_same_bytes_and_some() {
    let texts = ["", "", "ab", "ba", "Ab", "ab", "\0ab", "?", "?"];
    for scheme in schemes(1) {
        let pairs = scheme.similar(&texts, Rule { identical: true, ..Rule::default() }).unwrap();
        assert_eq!(Vec::from_iter(pairs.iter().map(|it| (it.copy, it.kept))), vec![(5, 2), (8, 7)]);
    }
}

#[test]
fn an_ngram_longer_than_any_text_compares_whole_texts() {
    let pairs = schemes(1)[0].similar(&["a b", "a b c", "A B"], rule(usize::MAX, 50)).unwrap();
    assert_eq!(pairs, [Pair { copy: 2, kept: 0, shared: 1, all: 1 }]);
}

#[test]
fn a_threshold_is_the_decimal_that_was_written() {
    for (text, printed) in
        [("1", "1"), (".5", "0.5"), ("0.7000", "0.7"), ("25e-2", "0.25"), ("1.", "1")]
    {
        assert_eq!(text.parse::<Threshold>().unwrap().to_string(), printed);
    }
    for text in
        ["", ".", "0", "0.0", "1.01", "-0.5", "80", "nan", "inf", "0,8", ".+5", "1e-19", "1e99"]
    {
        assert!(text.parse::<Threshold>().is_err(), "{text}");
    }
}
