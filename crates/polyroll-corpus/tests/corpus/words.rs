//! `similar` and `contamination` on files of several formats, against brute force.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use polyroll::Scheme;
use polyroll_corpus::contamination::{self, Checking, Status};
use polyroll_corpus::similar::{self, Keep, Matching};
use polyroll_corpus::{Action, Options, Output};
use serde_json::{Value, json};

use crate::{gzip, with_threads};

const FILES: [&str; 3] = ["a.jsonl", "b.csv", "c.jsonl.gz"];
const PER_FILE: usize = 40;

fn fresh(rng: &mut Rng, words: usize) -> Vec<String> {
    (0..words).map(|_| format!("w{}", rng.u32(..))).collect()
}

fn saved(name: &str, texts: &[&String]) -> Vec<u8> {
    let lines = |line: fn(&str) -> String| String::from_iter(texts.iter().map(|text| line(text)));
    match name {
        "b.csv" => format!("n,text\n{}", lines(|text| format!("1,{text}\n"))).into(),
        _ => lines(|text| format!("{}\n", json!({ "text": text }))).into(),
    }
}

fn write_corpus(root: &Path, texts: &[String]) -> Vec<PathBuf> {
    fs::create_dir(root.join("in")).unwrap();
    for (name, texts) in FILES.iter().zip(texts.chunks(PER_FILE)) {
        let bytes = saved(name, &Vec::from_iter(texts));
        let bytes = if name.ends_with(".gz") { gzip(&bytes) } else { bytes };
        fs::write(root.join("in").join(name), bytes).unwrap();
    }
    vec![root.join("in")]
}

/// Returns a record's index among the texts.
fn index(record: polyroll_corpus::Record) -> usize {
    FILES.iter().position(|name| record.path.ends_with(name)).unwrap() * PER_FILE
        + record.record as usize
}

fn assert_written(directory: &Path, texts: &[String], goes: impl Fn(usize) -> bool) {
    for (file, name) in FILES.iter().enumerate() {
        let stays = (file * PER_FILE..(file + 1) * PER_FILE).filter(|&it| !goes(it));
        let mut bytes = fs::read(directory.join(name)).unwrap();
        if name.ends_with(".gz") {
            bytes =
                std::io::read_to_string(flate2::read::GzDecoder::new(&bytes[..])).unwrap().into();
        }
        assert_eq!(bytes, saved(name, &Vec::from_iter(stays.map(|it| &texts[it]))), "{name}");
    }
}

fn annotations(directory: &Path, name: &str) -> Vec<Value> {
    let lines = fs::read_to_string(directory.join(FILES[0])).unwrap();
    lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()[name].take()).collect()
}

/// Options with each kind of base and budget in turn.
fn options(seed: u64) -> Options {
    let mut options = Options::default();
    options.memory = seed.is_multiple_of(2).then_some(1 << 10);
    if seed.is_multiple_of(3) {
        options.scheme = Scheme::with_base(1).unwrap();
    }
    options
}

fn grams(text: &str, len: usize) -> HashSet<Vec<&str>> {
    Vec::from_iter(text.split(' ')).windows(len).map(Vec::from).collect()
}

#[test]
fn the_copies_in_files_are_those_of_comparing_every_pair() {
    for seed in 0..6 {
        let (mut rng, root) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let mut all: Vec<Vec<String>> = Vec::new();
        while all.len() < FILES.len() * PER_FILE {
            let mut words = rng
                .choice(&all)
                .filter(|_| rng.u8(..4) > 0)
                .cloned()
                .unwrap_or_else(|| fresh(&mut rng, 20));
            let extra = rng.usize(..4);
            words.extend(fresh(&mut rng, extra));
            all.push(words);
        }
        let texts = Vec::from_iter(all.iter().map(|words| words.join(" ")));
        let (mut matching, mut order) = (Matching::default(), Vec::from_iter(0..texts.len()));
        if seed >= 3 {
            matching.keep = Keep::Longest;
            order.sort_by_key(|&it| std::cmp::Reverse(texts[it].len()));
        }
        let (mut kept, mut wanted) = (Vec::<usize>::new(), Vec::new());
        for copy in order {
            let similarity = |other: &usize| {
                let [a, b] = [copy, *other].map(|it| grams(&texts[it], matching.rule.ngram.get()));
                let (shared, all) = (a.intersection(&b).count(), a.union(&b).count());
                (5 * shared >= 4 * all).then_some((copy, *other, shared as f64 / all as f64))
            };
            match kept.iter().find_map(similarity) {
                Some(pair) => wanted.push(pair),
                None => kept.push(copy),
            }
        }
        wanted.sort_by_key(|pair| pair.0);
        assert!(wanted.len() > 30 && kept.len() > 30);

        let paths = write_corpus(root.path(), &texts);
        for action in [Action::Drop, Action::Annotate] {
            let (path, mut found) = (&root.path().join(format!("{action:?}")), Vec::new());
            let output = Output::Directory { path, force: false };
            let write = || similar::write(&paths, None, &options(seed), &matching, action, output);
            let (copies, summary) = with_threads(1 + seed as usize % 3, write).unwrap();
            let each = |it: similar::Duplicate| {
                found.push((index(it.record), index(it.kept), it.similarity));
                Ok(())
            };
            copies.for_each(each).unwrap();
            assert_eq!(found, wanted, "seed {seed}");
            assert_eq!(copies.report(5).unwrap().total.copies, wanted.len() as u64);
            assert_eq!(
                summary.dropped.documents + summary.annotated.documents,
                wanted.len() as u64
            );
            if action == Action::Drop {
                assert_written(path, &texts, |it| !kept.contains(&it));
                continue;
            }
            for (own, annotation) in annotations(path, "similar").into_iter().enumerate() {
                let pair = wanted.iter().find(|pair| pair.0 == own);
                let (_, original, similarity) = pair.copied().unwrap_or((own, own, 1.0));
                let members = json!({
                    "copy": pair.is_some(),
                    "path": paths[0].join(FILES[original / PER_FILE]),
                    "record": original % PER_FILE,
                    "similarity": serde_json::from_str::<f64>(&format!("{similarity:?}")).unwrap(),
                    "copies": wanted.iter().filter(|pair| pair.1 == own).count(),
                });
                assert_eq!(annotation, members, "seed {seed}");
            }
        }
    }
}

#[test]
fn the_leaks_in_files_are_those_of_trying_every_item_on_every_record() {
    for seed in 0..6 {
        let (mut rng, root) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let items = Vec::from_iter((0..60).map(|_| fresh(&mut rng, 20)));
        let texts = Vec::from_iter((0..FILES.len() * PER_FILE).map(|_| {
            let (item, len) = (rng.choice(&items).unwrap(), rng.usize(..=20));
            [fresh(&mut rng, 3), item[20 - len..].to_vec(), fresh(&mut rng, 2)].concat().join(" ")
        }));
        let mut checking = Checking::default();
        checking.rule.threshold = Some("0.7".parse().unwrap());
        // The words of an item that lie in an n-gram which the text has too.
        let covered = |item: usize, text: &str| {
            let (len, joined) = (checking.rule.ngram.get(), items[item].join(" "));
            let (own, other) = (grams(&joined, len), grams(text, len));
            HashSet::<&&str>::from_iter(own.intersection(&other).flatten()).len() as u64
        };
        let leaked = |record: usize| (0..items.len()).find(|&it| covered(it, &texts[record]) >= 14);

        let (paths, against) =
            (write_corpus(root.path(), &texts), [root.path().join("quiz.jsonl")]);
        let quiz = items.iter().map(|words| format!("{}\n", json!({"question": words.join(" ")})));
        fs::write(&against[0], String::from_iter(quiz)).unwrap();
        for action in [Action::Drop, Action::Annotate] {
            let path = &root.path().join(format!("{action:?}"));
            let output = Output::Directory { path, force: false };
            let write =
                || contamination::write(&paths, &against, &options(seed), checking, action, output);
            let (findings, _) = with_threads(1 + seed as usize % 3, write).unwrap();
            let mut statuses = Vec::new();
            for (number, item) in findings.items().enumerate() {
                let by_record = Vec::from_iter(texts.iter().map(|text| covered(number, text)));
                let most = *by_record.iter().max().unwrap();
                let best = by_record.iter().position(|&it| it == most).filter(|_| most > 0);
                let leaks = by_record.iter().filter(|&&it| it >= 14).count() as u64;
                let found = (item.covered, item.best.map(|it| index(it.record)), item.leaks);
                assert_eq!(found, (most, best, leaks), "seed {seed}, item {number}");
                statuses.push(item.status);
            }
            assert!(
                [Status::Dirty, Status::Partial, Status::Clean]
                    .iter()
                    .all(|it| statuses.contains(it))
            );
            if action == Action::Drop {
                assert_written(path, &texts, |it| leaked(it).is_some());
                continue;
            }
            for (own, annotation) in annotations(path, "contamination").into_iter().enumerate() {
                let members = match leaked(own) {
                    Some(item) => json!({"leaks": 1, "path": against[0], "record": item}),
                    None => json!({"leaks": 0, "path": "", "record": -1}),
                };
                assert_eq!(annotation, members, "seed {seed}");
            }
        }
    }
}
