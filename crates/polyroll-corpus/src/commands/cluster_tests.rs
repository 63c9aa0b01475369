//! Every job in rounds against the same job on one machine, with tasks that all run twice.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use polyroll_dataset::runtime::{Monitor, lock};
use serde_json::{Value, json};

use super::contamination::{self, Checking, Findings};
use super::similar::{self, Matching};
use crate::distributed::*;
use crate::steps::copies::CandidateLimits;
use crate::{Action, Cleaning, Error, Options, Summary};

/// Runs tasks here. It takes each column from another attempt, as after the loss of a node.
pub(super) struct Here<F> {
    perform: F,
    /// By channel, sender and column.
    channels: HashMap<usize, Vec<Vec<Vec<Lent>>>>,
    rounds: Vec<&'static str>,
}

/// A task's report, and what it sends.
type Performed = Result<(Vec<u8>, Sent), Error>;

impl<F: Fn(&str, &[u8], Vec<Vec<Vec<Lent>>>) -> Performed + Send> Cluster for Here<F> {
    fn run(&mut self, round: Round) -> Result<Vec<Vec<u8>>, Error> {
        self.channels.retain(|number, _| round.open.contains(number));
        self.channels.extend(round.outputs.iter().map(|it| (it.0, Vec::new())));
        self.rounds.push(round.name);
        let mut reports = Vec::new();
        for order in &round.orders {
            let parcels = |Input { channel, senders, column }: &Input| {
                senders.clone().map(|it| self.channels[channel][it][*column].clone()).collect()
            };
            let attempt = || {
                let inputs = order.inputs.iter().map(parcels).collect();
                (self.perform)(round.name, &order.argument, inputs)
            };
            let ((report, first), (_, second)) = (attempt()?, attempt()?);
            assert_eq!(first.len(), round.outputs.len(), "{}", round.name);
            for ((first, second), (channel, width)) in
                first.into_iter().zip(second).zip(&round.outputs)
            {
                assert_eq!(first.len(), *width, "{}", round.name);
                let lend = |block: Block| Arc::new(block.into_vec().unwrap()) as Lent;
                let columns = first.into_iter().zip(second).enumerate();
                let columns = columns.map(|(index, it)| if index % 2 == 0 { it.0 } else { it.1 });
                let columns = columns.map(|blocks| blocks.into_iter().map(lend).collect());
                self.channels.entry(*channel).or_default().push(columns.collect());
            }
            reports.push(report);
        }
        Ok(reports)
    }
}

impl<F: Fn(&str, &[u8], Vec<Vec<Vec<Lent>>>) -> Performed> Here<F> {
    pub(super) fn new(perform: F) -> Self {
        Self { perform, channels: HashMap::new(), rounds: Vec::new() }
    }

    fn bytes(&self, channel: usize, sender: usize) -> Vec<u8> {
        self.channels[&channel][sender][0].iter().flat_map(|it| (**it).as_ref()).copied().collect()
    }
}

#[derive(Default)]
struct Warnings(Mutex<Vec<String>>);

impl Monitor for Warnings {
    fn warning(&self, message: &str) {
        lock(&self.0).push(message.into());
    }
}

/// Files of near-copies: crowds, and chains in which each is an edit of the one before.
fn corpus(seed: u64, root: &Path) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut texts: Vec<Vec<String>> = Vec::new();
    for (name, count) in [
        ("b/0.jsonl", 60),
        ("a/0.jsonl", 400),
        ("a/1.jsonl", 9),
        ("a/2.ndjson", 0),
        ("a/3.jsonl", 150),
    ] {
        let mut lines = String::from(if rng.bool() { "\u{feff}" } else { "" });
        for _ in 0..count {
            let mut words = match (rng.usize(..5), texts.len()) {
                (0, _) | (_, 0) => {
                    (0..rng.usize(..40)).map(|_| format!("w{}", rng.u8(..60))).collect()
                }
                (1, len) => texts[rng.usize(..len.min(3))].clone(),
                (2, len) => texts[rng.usize(..len)].clone(),
                (_, len) => texts[len - 1].clone(),
            };
            for _ in 0..rng.usize(..3).min(words.len()) {
                let at = rng.usize(..words.len());
                words[at] = format!("é{}", rng.u16(..));
            }
            let score = (rng.u8(..9) > 0).then(|| rng.u8(..20));
            let record = json!({"text": words.join(" "), "id": texts.len(), "score": score});
            let after = ["", "\n", "{broken\n"][rng.usize(..60).saturating_sub(57)];
            lines += &format!(
                "{record}\n{}",
                if name < "a/1" && texts.len() < 300 { "" } else { after }
            );
            texts.push(words);
        }
        fs::create_dir_all(root.join(&name[..1])).unwrap();
        fs::write(root.join(name), lines).unwrap();
    }
}

fn tree(root: &Path) -> BTreeMap<PathBuf, String> {
    let files = fs::read_dir(root).into_iter().flatten().map(Result::unwrap);
    files.map(|it| (it.file_name().into(), fs::read_to_string(it.path()).unwrap())).collect()
}

fn printed(findings: &Findings) -> Vec<Value> {
    findings.items().map(|item| format!("{item:?}").into()).collect()
}

/// Returns what a job finds on one machine, and its summary.
fn locally(job: &Job, options: &Options, run: Run) -> (Vec<Value>, Option<Summary>) {
    let (Run { paths, against, .. }, mut found) = (run, Vec::new());
    let output = || run.output().unwrap();
    let summary = match job {
        Job::Repeats => {
            let repeats = crate::repeats(paths, against, options).unwrap();
            let each = |it: crate::Span| {
                found.push(json!([it.path, it.record, it.start, it.end]));
                Ok(())
            };
            repeats.for_each_span(each).map(|()| None).unwrap()
        }
        Job::Clean(_) => unreachable!("`clean` has tests of its own"),
        Job::Dedup(cleaning) => crate::dedup(paths, against, options, *cleaning, output()).ok(),
        Job::Similar(matching, action) => {
            let (copies, summary) =
                similar::write(paths, against, options, matching, action.unwrap(), output())
                    .unwrap();
            let each = |it: similar::Duplicate| {
                let (copy, kept) = (it.record, it.kept);
                found.push(json!([
                    copy.path,
                    copy.record,
                    it.id,
                    kept.path,
                    kept.record,
                    it.similarity as f32
                ]));
                Ok(())
            };
            copies.for_each(each).map(|()| Some(summary)).unwrap()
        }
        Job::Contamination(checking, action) => {
            let (against, action) = (against.unwrap(), action.unwrap());
            let (findings, summary) =
                contamination::write(paths, against, options, *checking, action, output()).unwrap();
            found = printed(&findings);
            Some(summary)
        }
    };
    (found, summary)
}

/// Returns the same of a run in rounds, and their names.
fn in_rounds(
    job: &Job,
    options: &Options,
    run: Run,
) -> ((Vec<Value>, Option<Summary>), Vec<&'static str>) {
    let mut quiet = options.clone();
    quiet.monitor = None;
    let mut here =
        Here::new(|round, argument, inputs| perform(job, &quiet, round, argument, inputs));
    let Conclusion { paths, parts, channels, findings, summary, .. } =
        drive(job, options, run, &mut here).unwrap();
    let mut found = findings.as_ref().map(printed).unwrap_or_default();
    for (sender, files) in parts.iter().enumerate() {
        let bytes = here.bytes(channels[0], sender);
        if let Job::Repeats = job {
            let numbers =
                Vec::from_iter(bytes.as_chunks().0.iter().map(|&it| u64::from_le_bytes(it)));
            let span =
                |it: &[u64]| json!([paths[files.start + it[0] as usize], it[1], it[2], it[3]]);
            found.extend(numbers.chunks(4).map(span));
            continue;
        }
        found.extend(String::from_utf8(bytes).unwrap().lines().map(|line| {
            let it: (usize, u64, String, usize, u64, String, f64) =
                serde_json::from_str(line).unwrap();
            json!([paths[it.0], it.1, it.2, paths[it.3], it.4, it.6 as f32])
        }));
    }
    ((found, summary), here.rounds)
}

#[test]
fn every_job_gives_the_results_outputs_and_warnings_of_one_machine() {
    let (mut most_turns, mut results) = (0, [0; 4]);
    for seed in 0..48 {
        let (root, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(seed));
        corpus(seed, root.path());
        let mut options = Options::default();
        (options.min_len, options.skip_broken, options.id_field) = (30, true, Some("id".into()));
        options.against_id_field = Some("id".into());
        options.memory = [None, Some(1 << 16)][rng.usize(..2)];
        // With the usual limits, so small a corpus seldom needs more than two turns.
        if seed % 4 > 0 {
            options.candidate_limits =
                CandidateLimits { first_turn: 1, growth: 2, ..Default::default() };
        }
        if rng.u8(..4) == 0 {
            options.scheme = polyroll::Scheme::with_base(1).unwrap();
        }
        let keep = ["first", "longest", "max:score"][rng.usize(..3)].parse().unwrap();
        let mut matching = Matching { keep, ..Matching::default() };
        matching.rule.threshold = ["0.5", "0.7", "1"][rng.usize(..3)].parse().unwrap();
        matching.rule.ngram = rng.usize(1..4).try_into().unwrap();
        matching.rule.identical = rng.u8(..8) == 0;
        let action = [Action::Drop, Action::Annotate][rng.usize(..2)];
        let (kind, job) = match seed % 6 {
            0 => (0, Job::Repeats),
            1 => (1, Job::Dedup(Cleaning { action, ..Cleaning::default() })),
            2 => {
                options.similar = Some(matching);
                (1, Job::Dedup(Cleaning::default()))
            }
            3 => (2, Job::Contamination(Checking::default(), Some(action))),
            _ => (3, Job::Similar(matching, Some(action))),
        };
        let (paths, against) = ([root.path().join("a")], [root.path().join("b")]);
        let against = (kind == 2 || rng.u8(..3) == 0).then_some(&against[..]);
        let mut outcomes = Vec::new();
        for groups in [None, Some(rng.usize(1..12))] {
            let (warnings, output) = (Arc::<Warnings>::default(), tempfile::tempdir().unwrap());
            options.monitor = Some(warnings.clone());
            let directory = (kind > 0).then_some(output.path());
            let run =
                Run { paths: &paths, against, output: directory, force: false, groups, slots: 1 };
            let (found, steps) = match groups {
                None => (locally(&job, &options, run), Vec::new()),
                Some(_) => in_rounds(&job, &options, run),
            };
            most_turns = most_turns.max(steps.iter().filter(|&&step| step == "list").count());
            results[kind] += found.0.len() + found.1.map_or(0, |it| it.dropped.documents as usize);
            lock(&warnings.0).sort();
            outcomes.push((found, tree(output.path()), lock(&warnings.0).clone()));
        }
        assert!(
            outcomes[0] == outcomes[1],
            "seed {seed}: {job:?}, {:?}",
            [0, 1].map(|it| &outcomes[it].2)
        );
    }
    assert!(most_turns > 4 && results.iter().all(|&count| count > 500), "{most_turns} {results:?}");
}

#[test]
fn a_dense_search_gets_one_warning_and_the_same_copies() {
    let (root, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let paths = [root.path().join("a.jsonl")];
    for (values, count) in [(3, 1), (1000, 0)] {
        let row = |_| {
            let cells = (0..12).map(|it| format!("c{it} v{it}x{} ", rng.u32(..values)));
            format!("{}\n", json!({"text": String::from_iter(cells), "id": 0}))
        };
        let rows = Vec::from_iter((0..8000).map(row));
        fs::write(&paths[0], rows.concat() + &rows[..2000].concat()).unwrap();
        let mut options = Options { id_field: Some("id".into()), ..Options::default() };
        options.candidate_limits.dense_effort = 10_000;
        let mut matching = Matching::default();
        matching.rule.ngram = 2.try_into().unwrap();
        let job = Job::Similar(matching, Some(Action::Drop));
        let outputs = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let run = |it: usize| {
            let (output, groups) = (Some(outputs[it].path()), Some(2));
            Run { paths: &paths, against: None, output, force: false, groups, slots: 1 }
        };
        let (wanted, warnings) = (locally(&job, &options, run(0)), Arc::<Warnings>::default());
        options.monitor = Some(warnings.clone());
        assert!(in_rounds(&job, &options, run(1)).0 == wanted && wanted.0.len() >= 2000);
        let warnings = lock(&warnings.0);
        assert_eq!(warnings.iter().filter(|it| it.contains("square")).count(), count);
    }
}

#[test]
fn an_error_in_a_slice_names_its_line_in_the_file() {
    let root = tempfile::tempdir().unwrap();
    let paths = [root.path().join("a.jsonl")];
    fs::write(&paths[0], "{\"text\": \"some words\"}\n\n".repeat(5000) + "{oops}\n").unwrap();
    let (job, options) = (&Job::Repeats, Options::default());
    let mut here =
        Here::new(|round, argument, inputs| perform(job, &options, round, argument, inputs));
    let run =
        Run { paths: &paths, against: None, output: None, force: false, groups: Some(7), slots: 1 };
    let error = drive(job, &options, run, &mut here).unwrap_err();
    assert_eq!((error.line(), here.channels[&0].len()), (Some(10_001), 6));
}

#[test]
fn formats_that_are_told_by_their_content_are_read_alike_in_rounds() {
    let root = tempfile::tempdir().unwrap();
    let page = |text: &str| {
        format!("WARC/1.0\r\nWARC-Type: conversion\r\nContent-Length: 4\r\n\r\n{text}\r\n\r\n")
    };
    let line = |text: &str| format!("{{\"text\": \"{text}\"}}\n");
    let files = [
        ("crawl", page("page").repeat(3), page("page")),
        ("lines", line("line").repeat(3000), line("line")),
        ("lists.json", r#"{"data": ["page", "a", "a"]}"#.into(), r#"{"data": ["a"]}"#.into()),
        ("rows.tsv", "n\ttext\n1\t\"b\n2\tb\"\n".into(), "n\ttext\n1\t\"b\n".into()),
    ];
    files.iter().for_each(|(name, text, _)| fs::write(root.path().join(name), text).unwrap());
    let (paths, output) = ([root.path().to_owned()], tempfile::tempdir().unwrap());
    let options = Options { records: Some("data".into()), ..Options::default() };
    let directory = Some(output.path());
    let run = Run {
        paths: &paths,
        against: None,
        output: directory,
        force: false,
        groups: Some(7),
        slots: 1,
    };
    in_rounds(&Job::Similar(Matching::default(), Some(Action::Drop)), &options, run);
    assert_eq!(tree(output.path()), files.map(|(name, _, left)| (name.into(), left)).into());
}

#[test]
fn translations_in_different_groups_must_lose_the_same_lines() {
    for (german, is_aligned) in [("ja\nja\nnein\n", true), ("ja\ndoch\nnein\n", false)] {
        let (root, output) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        fs::write(root.path().join("train.de"), german).unwrap();
        fs::write(root.path().join("train.en"), "yes\nyes\nno\n").unwrap();
        let options = Options { format: Some(crate::Format::Lines), ..Options::default() };
        let (job, paths) =
            (&Job::Similar(Matching::default(), Some(Action::Drop)), [root.path().into()]);
        let directory = Some(output.path());
        let run = Run {
            paths: &paths,
            against: None,
            output: directory,
            force: false,
            groups: Some(2),
            slots: 1,
        };
        let mut here =
            Here::new(|round, argument, inputs| perform(job, &options, round, argument, inputs));
        let end = drive(job, &options, run, &mut here)
            .map(|it| it.parts.len())
            .map_err(|it| it.to_string());
        let left = Vec::from_iter(tree(output.path()).into_values());
        match is_aligned {
            true => assert_eq!((end, left), (Ok(2), vec!["ja\nnein\n".into(), "yes\nno\n".into()])),
            false => assert!(end.unwrap_err().contains("paste") && left.is_empty()),
        }
    }
}
