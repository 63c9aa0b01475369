//! `clean` against brute force: in memory, on files, within a tiny budget and in rounds.

use std::fs;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use polyroll::{MODULUS, Scheme};
use serde_json::{Value, json};

use super::oracle::{self, Fate, Rules};
use super::*;
use crate::TextUnit;
use crate::commands::cluster_tests::Here;
use crate::distributed::{Job, Run, drive, perform};
use crate::log::Reason;

/// Pages of shared and own lines whose lengths lie around each limit.
fn pages(random: &mut Rng, count: usize, min_len: usize) -> Vec<String> {
    let word =
        |random: &mut Rng, len: usize| String::from_iter((0..len).map(|_| random.lowercase()));
    // Under the bases 1 and p − 1, lines that differ only in their order collide.
    let odd = [
        "|",
        "» »",
        "abc",
        "cba",
        "bac",
        "首页",
        "\u{a0}Top\u{3000}",
        "```x``` y",
        "```sh\nls\n\ncd\n```",
    ];
    let mut shared = odd.map(String::from).to_vec();
    shared.extend([1, 49, 50, 99, 100, min_len - 1, min_len].map(|len| word(random, len)));
    // These have one rough key.
    shared.extend(["a", "b", "c"].map(|start| format!("{start}{}", "m".repeat(79))));
    let quotations =
        Vec::from_iter((0..count / 4 + 1).map(|_| {
            [min_len / 2, min_len - min_len / 2 - 1, 3].map(|len| word(random, len.max(1)))
        }));
    let page = |_| {
        let mut lines = Vec::new();
        for _ in 0..random.usize(..9) {
            match random.u8(..4) {
                0 => lines
                    .extend((0..random.usize(1..4)).flat_map(|_| random.choice(&shared).cloned())),
                1 => lines
                    .extend_from_slice(&random.choice(&quotations).unwrap()[random.usize(..2)..]),
                _ => {
                    let len = random.choice([20, 49, 50, 100, 199, 200]).unwrap();
                    lines.push(word(random, len));
                }
            }
        }
        let gaps =
            random.choice([&["\n"][..], &["\r\n"], &["\n", "\n\n", " \n  ", "\n \n\n"]]).unwrap();
        let mut page = String::from(random.choice(["", "", "\n", "  "]).unwrap());
        lines.iter().for_each(|line| page.extend([line, gaps[random.usize(..gaps.len())]]));
        page.truncate(if random.bool() { page.trim_end().len() } else { page.len() });
        page
    };
    (0..count).map(page).collect()
}

fn rules(random: &mut Rng) -> Rules {
    Rules {
        earlier: random.choice([None, Some(1), Some(2), Some(5), Some(20)]).unwrap(),
        min_len: random.choice([None, Some(8), Some(60), Some(500)]).unwrap(),
        by_paragraphs: random.u8(..4) == 0,
        kept: random.choice(["", "", "abc", "|"]).unwrap(),
        min_remaining: random.choice([0, 1, 50, 100]).unwrap(),
    }
}

fn recipe(rules: &Rules) -> Recipe {
    Recipe {
        similar: None,
        boilerplate: rules.earlier.and_then(|it| NonZeroU32::new(it as u32)),
        min_len: rules.min_len.and_then(|it| it.try_into().ok()),
        whole: if rules.by_paragraphs { TextUnit::Paragraphs } else { TextUnit::Lines },
        keep_lines: KeptLines::new(rules.kept),
        min_remaining: rules.min_remaining as u64,
        ..Recipe::default()
    }
}

fn refs(pages: &[String]) -> Vec<&str> {
    pages.iter().map(String::as_str).collect()
}

/// Returns the cuts of each of so many records of one file.
fn logged_cuts(cleaned: &Cleaned, count: usize) -> Result<Vec<Fate>, Error> {
    let mut all = Vec::from_iter((0..count).map(|_| Fate::default()));
    cleaned.for_each(|entry| {
        let cuts = entry
            .cuts()
            .map(|it| (it.start as usize..it.end as usize, it.reason == Reason::Boilerplate));
        all[entry.record.record as usize].cuts = cuts.collect();
        Ok(())
    })?;
    Ok(all)
}

#[test]
fn documents_agree_with_brute_force_under_any_base_and_budget() {
    let (mut random, mut kinds) = (Rng::with_seed(1), [0; 3]);
    for round in 0..150 {
        let rules = rules(&mut random);
        let count = random.usize(..70);
        let pages = pages(&mut random, count, rules.min_len.unwrap_or(30));
        let wanted = oracle::cut(&refs(&pages), &rules);
        let scheme =
            Scheme::with_base([1, MODULUS - 1, random.u64(2..MODULUS)][round % 3]).unwrap();
        let options =
            Options { scheme, memory: (round % 4 == 0).then_some(1), ..Options::default() };
        let (mut found, mut totals) = (Vec::new(), Totals::default());
        let left = in_memory(&pages, None, &options, &recipe(&rules), |cleaned| {
            totals = cleaned.totals();
            logged_cuts(cleaned, count).map(|all| found = all)
        });
        for (fate, left) in found.iter_mut().zip(left.unwrap()) {
            fate.left = left.map(|it| String::from_utf8(it.into()).unwrap());
        }
        for (number, page) in pages.iter().enumerate() {
            assert_eq!(found[number], wanted[number], "round {round}: {rules:?} {page:?}");
        }

        let staying = || wanted.iter().filter(|it| it.left.is_some());
        let bytes = |is_block| -> usize {
            staying()
                .flat_map(|it| &it.cuts)
                .filter(|it| it.1 == is_block)
                .map(|it| it.0.len())
                .sum()
        };
        let sums = [bytes(true), bytes(false), count - staying().count()];
        let [blocks, passages, short] =
            [Reason::Boilerplate, Reason::Passage, Reason::Short].map(|it| totals.taken(it));
        assert_eq!([blocks.bytes, passages.bytes, short.records], sums.map(|it| it as u64));
        assert_eq!(
            totals.output().bytes as usize,
            staying().flat_map(|it| &it.left).map(String::len).sum::<usize>()
        );
        kinds.iter_mut().zip(sums).for_each(|(count, sum)| *count += usize::from(sum > 0));
    }
    assert!(kinds.iter().all(|&rounds| rounds > 30), "{kinds:?}");
}

#[test]
fn a_line_is_common_from_exactly_k_earlier_records_on() {
    // The counters of the second round stop at 255, and a record counts once.
    for earlier in [1, 2, 253, 254, 255, 256, 300] {
        let pages = Vec::from_iter((0..earlier + 1).map(|it| format!("Home\n{it}\nHome")));
        let recipe = Recipe {
            similar: None,
            boilerplate: NonZeroU32::new(earlier),
            min_remaining: 0,
            ..Recipe::default()
        };
        let left = in_memory(&pages, None, &Options::default(), &recipe, |_| Ok(())).unwrap();
        let left = Vec::from_iter(left.iter().flatten().map(|it| String::from_utf8_lossy(it)));
        assert_eq!(left, [&pages[..earlier as usize], &[earlier.to_string()]].concat());
    }
}

#[test]
fn counts_go_on_from_one_piece_of_a_unit_to_the_next() {
    // Each page has the lines of its residue. There are so many that they fill several pieces.
    let page =
        |at: usize| Vec::from_iter((0..2000).map(|it| format!("{} {it}", at % 15))).join("\n");
    let pages = Vec::from_iter((0..60).map(page));
    let recipe = Recipe {
        similar: None,
        min_len: None,
        boilerplate: NonZeroU32::new(2),
        ..Recipe::default()
    };
    let left = in_memory(&pages, None, &Options::default(), &recipe, |cleaned| {
        assert_eq!(cleaned.cut_lines().filter(|line| line.records == 2).count(), 1000);
        Ok(())
    });
    let stays = Vec::from_iter(left.unwrap().iter().map(Option::is_some));
    assert_eq!(stays, Vec::from_iter((0..60).map(|at| at < 30)));
}

#[test]
fn a_trial_says_what_a_run_with_its_value_takes() {
    let pages = pages(&mut Rng::with_seed(2), 300, 60);
    let run = |recipe: &Recipe| {
        let mut found = None;
        in_memory(&pages, None, &Options::default(), recipe, |it| {
            found = Some((it.totals(), it.trials().to_vec(), Vec::from_iter(it.cut_lines())));
            Ok(())
        })
        .unwrap();
        found.unwrap()
    };
    let chosen = Recipe { min_len: 60.try_into().ok(), ..Recipe::default() };
    let (totals, trials, _) = run(&Recipe { tries_others: true, ..chosen.clone() });
    assert_eq!(totals, run(&chosen).0);
    assert_eq!(Vec::from_iter(trials.iter().map(|it| it.value)), [6, 10, 50, 100, 24, 120, 240]);
    for Trial { step, value, totals } in trials {
        let real = run(&match step {
            Reason::Passage => {
                Recipe { min_len: (value as usize).try_into().ok(), ..chosen.clone() }
            }
            _ => Recipe { boilerplate: NonZeroU32::new(value as u32), ..chosen.clone() },
        });
        match step == Reason::Passage && value > 60 {
            true => assert!(totals.output().bytes <= real.0.output().bytes),
            false => assert_eq!(totals, real.0, "{step} {value}"),
        }
    }
}

#[test]
fn the_lines_that_are_cut_most_are_counted_by_record() {
    let mut random = Rng::with_seed(3);
    let pages =
        Vec::from_iter(pages(&mut random, 200, 60).into_iter().map(|it| it.replace('`', "")));
    let rules = Rules {
        earlier: Some(5),
        min_len: Some(60),
        by_paragraphs: false,
        kept: "",
        min_remaining: 50,
    };
    let mut counts = std::collections::BTreeMap::new();
    for (page, fate) in pages.iter().zip(oracle::cut(&refs(&pages), &rules)) {
        let lines = fate.cuts.into_iter().flat_map(|(cut, _)| page[cut].lines()).map(str::trim);
        let lines = std::collections::BTreeSet::from_iter(
            lines.filter(|it| it.contains(char::is_alphanumeric)),
        );
        lines.into_iter().for_each(|line| *counts.entry(line.to_owned()).or_insert(0_u64) += 1);
    }
    let mut wanted = Vec::from_iter(counts);
    wanted.sort_by_key(|it| std::cmp::Reverse(it.1));
    assert!(wanted.len() > 50);
    in_memory(&pages, None, &Options::default(), &recipe(&rules), |cleaned| {
        assert_eq!(Vec::from_iter(cleaned.cut_lines().map(|it| (it.text, it.records))), wanted);
        Ok(())
    })
    .unwrap();
}

fn json_lines(path: &Path) -> Vec<Value> {
    fs::read_to_string(path).unwrap().lines().map(|it| serde_json::from_str(it).unwrap()).collect()
}

/// Cleans files here or in so many groups. Returns the log, and the texts that are left.
fn on_files(
    paths: &[PathBuf],
    benchmarks: Option<&[PathBuf]>,
    options: &Options,
    recipe: &Recipe,
    groups: Option<usize>,
) -> (Vec<Value>, Vec<Value>) {
    let root = tempfile::tempdir().unwrap();
    let (path, log) = (&root.path().join("out"), root.path().join("log"));
    let options = &Options { log: Some(log.clone()), ..options.clone() };
    let (totals, summary) = if groups.is_none() {
        let output = Output::Directory { path, force: false };
        write(paths, benchmarks, options, recipe, output).map(|it| (it.0.totals(), it.1)).unwrap()
    } else {
        let job = Job::Clean(recipe.clone());
        let run =
            Run { paths, against: benchmarks, output: Some(path), force: false, groups, slots: 1 };
        let mut cluster =
            Here::new(|round, argument, inputs| perform(&job, options, round, argument, inputs));
        let end = drive(&job, options, run, &mut cluster).unwrap();
        end.totals.zip(end.summary).unwrap()
    };
    assert_eq!(
        (totals.input(), totals.cut(), totals.output()),
        (summary.input, summary.cut, summary.output())
    );
    let records = paths.iter().flat_map(|it| json_lines(&path.join(it.file_name().unwrap())));
    (json_lines(&log), records.map(|it| it["text"].clone()).collect())
}

#[test]
fn files_agree_with_brute_force_across_units_and_groups() {
    let (mut random, root) = (Rng::with_seed(4), tempfile::tempdir().unwrap());
    let question = "which of these nine words does the quiz ask";
    let benchmarks = [root.path().join("quiz.csv")];
    fs::write(&benchmarks[0], format!("question\n{question}\n")).unwrap();
    for round in 0..6 {
        let rules = Rules { earlier: Some([1, 5, 20][round % 3]), ..rules(&mut random) };
        let mut pages = pages(&mut random, 160, rules.min_len.unwrap_or(30));
        pages.retain(|page| !page.is_empty());
        for at in (0..140).step_by(9) {
            pages[at + 1] = format!("{}\n{question}", pages[at + 2]);
            pages[at + 4] = pages[at / 2].clone();
        }
        // The padding spreads the records over several units, and some are in a list.
        let is_listed = |at: usize| at % 9 == 7;
        let value = |at: usize, text: &str| if is_listed(at) { json!([text]) } else { json!(text) };
        let padding = " ".repeat(if round == 0 { 80_000 } else { 0 });
        let line = |at: usize| format!("{{{padding}\"text\":{}}}\n", value(at, &pages[at]));
        let paths = ["b.jsonl", "a.jsonl"].map(|name| root.path().join(name));
        fs::write(&paths[0], String::from_iter((0..120).map(line))).unwrap();
        fs::write(&paths[1], String::from_iter((120..pages.len()).map(line))).unwrap();

        let has_drops = round % 2 == 0;
        let is_dropped = |at: usize| {
            has_drops && (pages[at].contains(question) || pages[..at].contains(&pages[at]))
        };
        let single = (0..pages.len()).filter(|&at| !is_dropped(at) && !is_listed(at));
        let mut fates =
            oracle::cut(&Vec::from_iter(single.map(|at| &pages[at][..])), &rules).into_iter();
        let wanted =
            Vec::from_iter((0..pages.len()).filter(|&at| !is_dropped(at)).filter_map(|at| {
                Some(value(
                    at,
                    &if is_listed(at) { pages[at].clone() } else { fates.next()?.left? },
                ))
            }));

        let mut matching = crate::similar::Matching::default();
        matching.rule.identical = true;
        let recipe = Recipe { similar: has_drops.then_some(matching), ..recipe(&rules) };
        let scheme =
            Scheme::with_base([random.u64(2..MODULUS), 1, MODULUS - 1][round / 2]).unwrap();
        let run = |memory, groups| {
            let options = Options { scheme: scheme.clone(), memory, ..Options::default() };
            on_files(&paths, has_drops.then_some(&benchmarks), &options, &recipe, groups)
        };
        let (log, left) = run(None, None);
        assert_eq!(left, wanted, "round {round}: {rules:?}");
        for (memory, groups) in [(Some(1), None), (None, Some(1)), (Some(1), Some(7))] {
            assert_eq!(
                run(memory, groups),
                (log.clone(), wanted.clone()),
                "{round} {memory:?} {groups:?}"
            );
        }
    }
}
