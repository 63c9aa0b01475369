//! `locate` against brute force.

use std::num::NonZeroUsize;

use fastrand::Rng;

use super::options;
use crate::catalog::{Catalog, Indexing, Locating};
use crate::catalogs::locate::Locator;
use crate::commands::catalog::located;

/// A match's start and end, and each holder's record and start.
type Found = (usize, usize, Vec<(u64, u64)>);

fn find(text: &[u8], part: &[u8]) -> Option<usize> {
    text.windows(part.len()).position(|window| window == part)
}

fn brute_force(texts: &[String], query: &str, min_len: usize) -> Vec<Found> {
    let (bytes, mut all, mut end) = (query.as_bytes(), Vec::<Found>::new(), 0);
    for start in 0..bytes.len() {
        let reached = end.max(start);
        let is_held =
            |end: usize| texts.iter().any(|it| find(it.as_bytes(), &bytes[start..end]).is_some());
        end = (reached..bytes.len()).find(|&end| !is_held(end + 1)).unwrap_or(bytes.len());
        let first = (start..=end).find(|&it| query.is_char_boundary(it)).unwrap_or(end);
        let last = (start..=end).rfind(|&it| query.is_char_boundary(it)).unwrap_or(start);
        let is_repeated = all.last().is_some_and(|it| (it.0, it.1) == (first, last));
        if end > reached && end - start >= min_len && first < last && !is_repeated {
            let holder = |(text, record): (&String, u64)| {
                let at = find(text.as_bytes(), &bytes[first..last])?;
                Some((record, at as u64))
            };
            all.push((first, last, texts.iter().zip(0..).filter_map(holder).collect()));
        }
    }
    all
}

/// Joins random letters, runs of a short unit, and parts of some texts.
fn text(rng: &mut Rng, letters: &[char], others: &[String], scale: usize) -> String {
    let mut out = String::new();
    for _ in 0..rng.usize(..5) {
        let len = rng.usize(1..3 * scale);
        let random = Vec::from_iter((0..len).map(|_| letters[rng.usize(..letters.len())]));
        match (rng.u8(..5), rng.choice(others)) {
            (0, _) => out.extend(random[..len.min(rng.usize(1..4))].iter().cycle().take(2 * len)),
            (1..4, Some(other)) => {
                out.extend(other.chars().skip(rng.usize(..scale)).take(len + scale))
            }
            _ => out.extend(random),
        }
    }
    out
}

#[test]
fn matches_and_sources_are_those_of_brute_force() {
    let mut matches = 0;
    for seed in 0..200 {
        let (mut rng, folder) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let (catalog, options) = (Catalog::new(folder.path()), options(&mut rng));
        let window = rng.choice([1, 5, 8, 14, 15, 20, 50]).unwrap();
        let letters = rng
            .choice(["ab", "abcdefgh ", "aéè页项"])
            .map(|it| Vec::from_iter(it.chars()))
            .unwrap();
        let indexing = Indexing { min_len: NonZeroUsize::new(window), ..Indexing::default() };
        let (mut texts, mut records) = (Vec::new(), Vec::new());
        for batch in 0..rng.usize(1..4) {
            let first = texts.len();
            texts.push(format!("batch {batch}"));
            for _ in 0..rng.usize(..12) {
                texts.push(text(&mut rng, &letters, &texts, window.max(4)));
            }
            records.extend(0..(texts.len() - first) as u64);
            catalog.add_documents(&texts[first..], &options, indexing).unwrap();
        }
        let memory = rng.choice([0, 1 << 20]).unwrap();
        let locator = Locator::open(folder.path(), memory, 1, options.catalog_limits).unwrap();
        for _ in 0..8 {
            let query = text(&mut rng, &letters, &texts, window.max(4));
            let (min_len, top) = (window + rng.choice([0, 0, 7]).unwrap(), rng.usize(..3));
            let locating =
                Locating { min_len: NonZeroUsize::new(min_len), top: NonZeroUsize::new(top) };
            let found = locator.locate(query.as_bytes(), locating, &Default::default()).unwrap();
            let found = Vec::from_iter(located::matches(found).iter().map(|it| {
                let sources = Vec::from_iter(it.sources().iter().map(|it| (it.record, it.start)));
                (it.start, it.end, sources, it.more)
            }));
            let top = if top == 0 { usize::MAX } else { top };
            let wanted =
                brute_force(&texts, &query, min_len).into_iter().map(|(start, end, all)| {
                    let first =
                        all.iter().take(top).map(|&(record, at)| (records[record as usize], at));
                    (start, end, first.collect(), all.len() > top)
                });
            assert_eq!(found, Vec::from_iter(wanted), "seed {seed}: {query:?}");
            matches += found.len();
        }
    }
    assert!(matches > 3000, "{matches}");
}

/// Each takes hours if a match costs its length, or a query the records that have a menu.
#[test]
fn periodic_text_and_a_common_menu_take_linear_time() {
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(1));
    let mut word = |len| String::from_iter((0..len).map(|_| rng.lowercase()));
    let menu = word(200);
    let mut texts = Vec::from_iter((0..100_000).map(|_| format!("{}{menu}{}", word(30), word(30))));
    texts.extend(["a".repeat(500_000), "xyz".repeat(100_000)]);
    let catalog = Catalog::new(folder.path());
    catalog.add_documents(&texts, &Default::default(), Indexing::default()).unwrap();

    let locate = |query: &str| catalog.locate(query.as_bytes(), Locating::default()).unwrap();
    for (query, len, step, record) in
        [("a".repeat(1_000_000), 500_000, 1, 100_000), ("xyz".repeat(300_000), 300_000, 3, 100_001)]
    {
        let found = locate(&query).into_iter().map(|it| (it.start, it.end, it.sources()[0].record));
        assert!(found.eq((0..=query.len() - len).step_by(step).map(|it| (it, it + len, record))));
    }
    for _ in 0..3000 {
        // No record has a digit beside the menu.
        let found = locate(&format!("{}1{menu}2{}", word(40), word(40)));
        let found = Vec::from_iter(
            found.iter().map(|it| (it.start, it.end, it.sources()[9].record, it.more)),
        );
        assert_eq!(found, [(41, 241, 9, true)]);
    }
}

/// No anchor of a run is rare, so seeking each match by itself would read all blocks for each.
#[test]
fn runs_of_many_lengths_take_linear_time() {
    let (folder, lens) = (tempfile::tempdir().unwrap(), 50..5000);
    let texts = Vec::from_iter(lens.clone().map(|len| format!("x{}y", "a".repeat(len))));
    let catalog = Catalog::new(folder.path());
    catalog.add_documents(&texts, &Default::default(), Indexing::default()).unwrap();
    let query = String::from_iter(lens.clone().step_by(4).map(|len| "a".repeat(len) + "z"));
    let found = catalog.locate(query.as_bytes(), Locating::default()).unwrap();
    let found =
        found.iter().map(|it| (it.end - it.start, it.sources()[0].record, it.sources().len()));
    assert!(found.eq(lens.step_by(4).map(|len| (len, len as u64 - 50, 10.min(5000 - len)))));
}
