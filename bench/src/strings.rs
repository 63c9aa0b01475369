//! Whole-string answers against ac-library-rs, and chosen suffixes against libsais.

use std::collections::HashSet;
use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;
use std::process::Command;

use ac_library::string as acl;
use anyhow::{Context, Result, bail, ensure};
use libsais::SuffixArrayConstruction;
use polyroll::Scheme;
use polyroll::strings::{self, BuildKeyHasher};

use crate::harness::{Bench, Target, best_of, megabytes, row, speed_row};

const LEN: usize = 500_000;
const RUNS: usize = 7;

/// A name, and work whose peak memory is measured.
type Work = (&'static str, fn(&[u8]));

const WORKS: [Work; 7] = [
    ("Z array", |text| drop(black_box(strings::z_array(text)))),
    ("palindromes", |text| drop(black_box(strings::palindromes(text)))),
    ("rotation order", |text| drop(black_box(strings::rotation_order(text)))),
    ("suffix order", |text| drop(black_box(strings::suffix_order(text)))),
    ("distinct substrings", |text| _ = black_box(strings::distinct_substrings(text))),
    ("longest common", |text| {
        let (a, b) = text.split_at(text.len() / 2);
        black_box(strings::longest_common(a, b));
    }),
    (SPARSE, |text| drop(black_box(every_100th_suffix(text)))),
];

const SPARSE: &str = "every 100th suffix";

pub fn run(bench: &Bench) -> Result<()> {
    let gcide = bench.read("gcide")?;
    let mut rng = fastrand::Rng::with_seed(1);
    let middle = gcide[gcide.len() / 2..].iter().copied();
    // With the least ratio for the work that sorts suffixes.
    let texts: [(&str, String, f64); 4] = [
        ("random", (0..LEN).map(|_| rng.lowercase()).collect(), 1.0),
        ("one letter", "a".repeat(LEN), 0.2),
        ("Fibonacci", fibonacci(), 0.2),
        ("real text", middle.filter(u8::is_ascii).map(char::from).take(LEN).collect(), 1.0),
    ];
    for (name, text, least) in &texts {
        let race = Race { bench, name, text };
        race.run("Z array", 1.0, strings::z_array, acl::z_algorithm)?;
        race.run("suffix order", *least, strings::suffix_order, acl::suffix_array)?;
        race.run("distinct substrings", *least, strings::distinct_substrings, |text| {
            let shared: usize = acl::lcp_array(text, &acl::suffix_array(text)).iter().sum();
            (text.len() * (text.len() + 1) / 2 - shared) as u128
        })?;
    }
    chosen_suffixes(bench, &gcide)?;
    hash_set(bench)?;
    let texts = texts.each_ref().map(|text| text.1.as_bytes());
    WORKS.iter().try_for_each(|(work, _)| memory(bench, work, &texts))
}

fn fibonacci() -> String {
    let (mut word, mut before) = (String::from("ab"), String::from("a"));
    while word.len() < LEN {
        (word, before) = (format!("{word}{before}"), word);
    }
    word[..LEN].into()
}

/// One text, on which polyroll and ac-library-rs do the same work.
struct Race<'a> {
    bench: &'a Bench,
    name: &'a str,
    text: &'a str,
}

impl Race<'_> {
    fn run<T: PartialEq>(
        &self,
        work: &str,
        least: f64,
        ours: fn(&[u8]) -> T,
        theirs: fn(&str) -> T,
    ) -> Result<()> {
        let work = format!("{work}, {}", self.name);
        if self.bench.wants(&work) {
            // In turns, and with each answer freed, so that both find the allocator in one state.
            let mut best = [f64::INFINITY; 2];
            for _ in 0..RUNS {
                best[0] = best[0].min(best_of(1, || ours(self.text.as_bytes())).0);
                best[1] = best[1].min(best_of(1, || theirs(self.text)).0);
            }
            ensure!(ours(self.text.as_bytes()) == theirs(self.text), "{work}: the answers differ");
            speed_row(&work, best[0], "ac-library-rs", best[1], Target::AtLeast(least));
        }
        Ok(())
    }
}

fn every_100th_suffix(text: &[u8]) -> Vec<usize> {
    let mut starts: Vec<usize> = (0..text.len()).step_by(100).collect();
    Scheme::random().index(text).sort_suffixes(&mut starts);
    starts
}

fn chosen_suffixes(bench: &Bench, text: &[u8]) -> Result<()> {
    let work = format!("{SPARSE}, gcide");
    if !bench.wants(&work) {
        return Ok(());
    }
    let (ours, found) = best_of(3, || every_100th_suffix(text));
    let (theirs, all) = best_of(1, || {
        SuffixArrayConstruction::for_text(text).in_owned_buffer32().single_threaded().run()
    });
    let all = all?.into_vec().into_iter().map(|start| start as usize);
    ensure!(all.filter(|start| start % 100 == 0).eq(found), "{work}: the answers differ");
    speed_row(&work, ours, "libsais, all suffixes", theirs, Target::AtLeast(10.0));
    Ok(())
}

fn hash_set(bench: &Bench) -> Result<()> {
    fn distinct<B: BuildHasher + Default>(words: &[&[u8]]) -> usize {
        words.iter().collect::<HashSet<_, B>>().len()
    }
    let work = "HashSet of words";
    if bench.wants(work) {
        let text = bench.read("words")?;
        let words: Vec<&[u8]> = text.split(|&byte| byte == b'\n').collect();
        let (ours, found) = best_of(3, || distinct::<BuildKeyHasher>(&words));
        let (theirs, expected) = best_of(3, || distinct::<RandomState>(&words));
        ensure!(found == expected, "{work}: the answers differ");
        speed_row(work, ours, "std's RandomState", theirs, Target::None);
    }
    Ok(())
}

/// The largest peak over the texts, of a process that holds one and does the work.
fn memory(bench: &Bench, work: &str, texts: &[&[u8]]) -> Result<()> {
    let name = format!("peak memory, {work}");
    if !bench.wants(&name) {
        return Ok(());
    }
    let [input, output] = ["text", "output"].map(|name| bench.scratch.path().join(name));
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["--strings-child", work]).arg(&input);
    let mut peak = 0;
    for text in texts {
        fs::write(&input, text)?;
        peak = bench.process(&command, &output, 1)?.peak.max(peak);
    }
    let (text, ratio) = (megabytes(LEN as u64), peak as f64 / LEN as f64);
    row(&name, &megabytes(peak), "the text", &text, ratio, Target::AtMost(64.0));
    Ok(())
}

pub fn child(arguments: &[String]) -> Result<()> {
    let [name, path] = arguments else { bail!("usage: --strings-child WORK FILE") };
    let (_, work) = WORKS.iter().find(|work| work.0 == name).context("no such work")?;
    work(&fs::read(path)?);
    Ok(())
}
