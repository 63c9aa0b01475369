//! Holds the stages against the definition, with shards small enough to cut everywhere.

use std::collections::HashMap;
use std::vec::Vec;
use std::{format, vec};

use fastrand::Rng;

use super::*;
use crate::{Kernel, MODULUS};

/// The spans by brute force.
fn oracle(ours: &[Vec<u8>], theirs: &[Vec<u8>], len: usize, rule: Rule) -> Vec<Span> {
    fn windows(documents: &[Vec<u8>], len: usize) -> impl Iterator<Item = (usize, usize, &[u8])> {
        documents.iter().enumerate().flat_map(move |(document, text)| {
            text.windows(len).enumerate().map(move |(start, window)| (document, start, window))
        })
    }
    let mut seen: HashMap<&[u8], (usize, usize, usize)> = HashMap::new();
    for (document, start, window) in windows(if rule == Rule::Against { theirs } else { ours }, len)
    {
        seen.entry(window).or_insert((document, start, 0)).2 += 1;
    }
    let mut spans: Vec<Span> = Vec::new();
    for (document, start, window) in windows(ours, len) {
        let counts = seen.get(window).is_some_and(|&(first_document, first, copies)| match rule {
            Rule::All => copies > 1,
            Rule::Later => first_document < document || first + len <= start,
            Rule::Against => true,
        });
        match spans.last_mut() {
            _ if !counts => {}
            Some(last) if last.document == document && last.end >= start => last.end = start + len,
            _ => spans.push(Span { document, start, end: start + len }),
        }
    }
    spans
}

/// Documents of fresh text, periodic text, copies and damaged copies, in pieces of up to `scale`.
fn patchwork(rng: &mut Rng, scale: usize, pieces: usize) -> Vec<Vec<u8>> {
    let alphabet =
        rng.choice([&b"a"[..], b"ab", b"\0\xff", b"acgt", b"abcdefghijklmnop \n"]).unwrap();
    let word = |rng: &mut Rng, len| -> Vec<u8> {
        (0..len).map(|_| *rng.choice(alphabet).unwrap()).collect()
    };
    let roots = [1, 2, 3, scale / 9 + 1, scale / 5 + 1].map(|len| word(rng, len));
    let (mut documents, mut seen) = (vec![Vec::new()], word(rng, 5));
    for _ in 0..rng.usize(..=pieces) {
        let (len, from) = (rng.usize(..=scale), rng.usize(..seen.len()));
        let fresh_root = rng.usize(1..=scale / 3 + 1);
        let mut piece: Vec<u8> = match rng.u8(..6) {
            0 => word(rng, len),
            1 => word(rng, fresh_root).into_iter().cycle().take(len).collect(),
            2 => rng.choice(&roots).unwrap().iter().cycle().skip(from).take(len).copied().collect(),
            _ => seen[from..].iter().take(len).copied().collect(),
        };
        if !piece.is_empty() && rng.u8(..4) == 0 {
            *rng.choice(&mut piece).unwrap() = rng.u8(..);
        }
        seen.extend(&piece);
        documents.last_mut().unwrap().extend(piece);
        while rng.u8(..8) == 0 {
            documents.push(Vec::new());
        }
    }
    documents
}

/// Checks every rule, under a scheme, kernel and shard length drawn from `rng`.
fn check(rng: &mut Rng, documents: &[Vec<u8>], len: usize, degenerate: bool) {
    let seed = rng.get_seed();
    let base = match rng.u8(..4) {
        0 if degenerate => 1,
        1 if degenerate => MODULUS - 1,
        _ => rng.u64(1..MODULUS),
    };
    let kernel = rng.choice(Kernel::available().collect::<Vec<_>>()).unwrap();
    let scheme = Scheme::with_base(base).unwrap().with_kernel(kernel);
    let shard_len = rng.choice([0, 13 * len + 1, usize::MAX]).unwrap();
    for rule in [Rule::All, Rule::Later, Rule::Against] {
        let split = if rule == Rule::Against { documents.len() / 2 } else { 0 };
        let (theirs, ours) = documents.split_at(split);
        let plan = Plan::new(&scheme, len, rule).unwrap().with_shard_len(shard_len);
        let found = run(&plan, &pack(&plan, theirs), &pack(&plan, ours));
        let case = format!("{rule:?} len {len} base {base} shard {shard_len} seed {seed}");
        assert_eq!(found, oracle(ours, theirs, len, rule), "{case}");
    }
}

#[test]
fn patchworks_agree_with_the_definition() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..1200 {
        let len = rng.choice([1, 2, 3, 7, 9, 12, 16, 20, 31, 50, 64, 100, 257]).unwrap();
        let scale = len * rng.usize(1..6) + 3;
        let documents = patchwork(&mut rng, scale, 40);
        check(&mut rng, &documents, len, true);
    }
}

#[test]
fn windows_on_both_sides_of_the_longest_tile_agree_with_the_definition() {
    let mut rng = Rng::with_seed(2);
    for len in [1025, 4096, 4097, 4097, 4097, 4097, 4500, 5000] {
        let documents = patchwork(&mut rng, 3 * len, 14);
        check(&mut rng, &documents, len, false);
    }
}

#[test]
fn large_groups_with_one_anchor_agree_with_the_definition() {
    let mut rng = Rng::with_seed(3);
    for round in 0..40 {
        let len = [12, 20, 50, 100][round % 4];
        let template: Vec<u8> = (0..2 * len).map(|_| rng.u8(..)).collect();
        let damaged = |_| {
            let mut copy = template.clone();
            for _ in 0..rng.u8(..4) {
                *rng.choice(&mut copy).unwrap() = rng.u8(..3);
            }
            copy
        };
        let documents: Vec<_> = (0..400).map(damaged).collect();
        check(&mut rng, &documents, len, true);
    }
}

#[test]
fn groups_too_large_for_outlines_agree_with_the_definition() {
    let mut rng = Rng::with_seed(5);
    for len in [12, 20, 100] {
        // Most share the middle of each window, and few the rest.
        let template: Vec<u8> = (0..len * 4 / 5).map(|_| rng.u8(..)).collect();
        let framed = |_| {
            let mut edge =
                || Vec::from_iter((0..len / 4 + 1).map(|_| rng.u8(..(160 / len) as u8 + 1)));
            [edge(), template.clone(), edge()].concat()
        };
        let mut documents: Vec<_> = (0..3000).map(framed).collect();
        documents.extend_from_within(500..900);
        check(&mut rng, &documents, len, false);
    }
}

#[test]
fn long_copies_of_other_shards_agree_with_the_definition() {
    let mut rng = Rng::with_seed(6);
    for len in [8, 20, 50, 100, 500].repeat(6).into_iter().chain([2200]) {
        let mut text = Vec::from_iter((0..30 * len).map(|_| rng.u8(..)));
        // Copies of copies, each with one new byte after it.
        for _ in 0..4 {
            let start = rng.usize(..text.len() - 20 * len);
            text.extend_from_within(start..start + rng.usize(len..20 * len));
            text.push(rng.u8(..));
        }
        // Documents that end within a copy, or within its source.
        let documents = Vec::from_iter(text.chunks(rng.usize(5 * len..40 * len)).map(Vec::from));
        check(&mut rng, &documents, len, len <= 100);
    }
}

#[test]
fn self_similar_words_agree_with_the_definition() {
    let mut rng = Rng::with_seed(4);
    let thue_morse: Vec<u8> = (0..9000u32).map(|i| b'a' + i.count_ones() as u8 % 2).collect();
    let mut fibonacci = (vec![b'a'], vec![b'a', b'b']);
    while fibonacci.1.len() < 6000 {
        fibonacci = (fibonacci.1.clone(), [fibonacci.1, fibonacci.0].concat());
    }
    for word in [thue_morse, fibonacci.1, vec![0; 5000]] {
        for len in [1, 5, 33, 100, 600, 2048] {
            check(&mut rng, &[word[..word.len() / 3].to_vec(), word.clone()], len, true);
        }
    }
}

#[test]
fn a_length_out_of_range_is_named() {
    for len in [0, MAX_MIN_LEN + 1] {
        let error = Finder::new(&Scheme::from_seed(1), len).unwrap_err();
        assert!(format!("{error}").ends_with(&format!("not {len}")));
    }
    let longest = Finder::new(&Scheme::from_seed(1), MAX_MIN_LEN).unwrap();
    assert_eq!(longest.find(&["a", "a"], Copies::All), []);
}
