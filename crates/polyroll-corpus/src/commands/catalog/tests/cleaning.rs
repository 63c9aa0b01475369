//! Cleaning batch by batch against cleaning all at once, which has its own tests against brute force.

use std::fs;
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};

use fastrand::Rng;
use serde_json::json;

use super::options;
use crate::catalog::Catalog;
use crate::clean::{self, Cleaned, Recipe};
use crate::log::Reason;
use crate::options::Options;
use crate::{Output, TextUnit};

/// Pages of few words, with shared lines and passages, and with copies that are more or less changed.
fn records(rng: &mut Rng, count: usize) -> Vec<String> {
    // Under the bases 1 and p − 1, words that differ only in their order collide.
    let words = ["abc", "cba", "bac", "on", "no", "é", "页", "x.", "The", "the", "```"];
    let line = |rng: &mut Rng| {
        Vec::from_iter((0..rng.usize(1..12)).map(|_| words[rng.usize(..words.len())])).join(" ")
    };
    let (shared, mut pages) =
        (Vec::from_iter((0..8).map(|_| line(rng))), Vec::<Vec<String>>::new());
    for _ in 0..count {
        let mut page = Vec::new();
        for _ in 0..rng.usize(..4) {
            match (rng.u8(..6), rng.choice(&pages)) {
                (0, Some(other)) => page.extend_from_slice(other),
                (1, Some(other)) => page.extend(other.iter().skip(rng.usize(..3)).take(4).cloned()),
                (2 | 3, _) => page.extend_from_slice(&shared[rng.usize(..4)..rng.usize(4..=8)]),
                _ => page.push(line(rng)),
            }
        }
        page.truncate(30);
        pages.push(page);
    }
    let record = |(page, id): (&Vec<String>, u32)| match rng.u8(..12) {
        0 => json!({"id": id, "text": page}),
        1 => json!({"id": id, "text": page.join("\n"), "title": page.first()}),
        _ => json!({"id": id, "text": page.join("\n")}),
    };
    pages.iter().zip(0..).map(record).map(|it| format!("{it}\n")).collect()
}

fn recipe(rng: &mut Rng) -> Recipe {
    let mut recipe = Recipe::default();
    recipe.similar = recipe.similar.filter(|_| rng.u8(..6) > 0);
    if let Some(rule) = recipe.similar.as_mut().map(|it| &mut it.rule) {
        rule.threshold = rng.choice(["0.3", "0.6", "0.8", "1"]).unwrap().parse().unwrap();
        rule.ngram = NonZeroUsize::new(rng.usize(2..6)).unwrap();
        (rule.punctuation, rule.identical) = (rng.bool(), rng.u8(..8) == 0);
    }
    recipe.boilerplate = NonZeroU32::new(rng.choice([0, 1, 3, 10]).unwrap());
    recipe.min_len = NonZeroUsize::new(rng.choice([0, 6, 20, 50, 51, 150]).unwrap());
    recipe.whole = rng.choice([TextUnit::Lines, TextUnit::Sentences]).unwrap();
    recipe.min_remaining = rng.choice([0, 50]).unwrap();
    recipe
}

fn log(cleaned: &Cleaned) -> Vec<String> {
    let mut lines = Vec::new();
    let each = cleaned.for_each(|entry| {
        let mut line = Vec::new();
        entry.write_json(&mut line);
        lines.push(String::from_utf8(line).unwrap());
        Ok(())
    });
    each.map(|()| lines).unwrap()
}

fn write(paths: &[PathBuf], options: &Options, recipe: &Recipe, output: &Path) -> Cleaned<'static> {
    let output = Output::Directory { path: output, force: true };
    clean::write(paths, None, options, recipe, output).unwrap().0
}

#[test]
fn random_batches_give_the_outputs_and_the_log_of_one_run() {
    let mut counts = [0; 3];
    for seed in 0..120 {
        let (mut rng, folder) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let (mut options, mut recipe) = (options(&mut rng), recipe(&mut rng));
        options.fields = vec!["text".into(), "title".into()];
        options.id_field = rng.bool().then(|| "id".into());
        let path = |name: &str| folder.path().join(name);
        let (all, mut files) = (records(&mut rng, 90), Vec::new());
        for lines in all.chunk_by(|_, _| rng.u8(..12) > 0) {
            files.push(path(&format!("{}.jsonl", files.len())));
            fs::write(&files[files.len() - 1], lines.concat()).unwrap();
        }
        let whole = write(&files, &options, &recipe, &path("whole"));
        for (count, reason) in
            counts.iter_mut().zip([Reason::Similar, Reason::Boilerplate, Reason::Passage])
        {
            *count += whole.totals().taken(reason).records;
        }

        recipe.catalog = Some(path("seen"));
        let (catalog, mut lines, mut end) = (Catalog::new(path("seen")), Vec::new(), 0);
        for batch in Vec::from_iter(files.chunk_by(|_, _| rng.bool())) {
            end += batch.len();
            if rng.u8(..4) == 0 {
                write(&files[end - batch.len()..], &options, &recipe, &path("undone"));
                catalog.undo(&options).unwrap();
            }
            lines.extend(log(&write(batch, &options, &recipe, &path("batches"))));
            if rng.u8(..8) == 0 {
                catalog.rebuild(&options).unwrap();
            }
        }
        assert_eq!(lines.len(), log(&whole).len(), "seed {seed}");
        lines
            .iter()
            .zip(log(&whole))
            .for_each(|(own, wanted)| assert_eq!(*own, wanted, "seed {seed}"));

        // Known files give what they gave, in any company and in any order.
        let mut some = Vec::from_iter(files.iter().filter(|_| rng.u8(..4) > 0).cloned());
        some.extend(some.is_empty().then(|| files[0].clone()));
        if rng.bool() {
            rng.shuffle(&mut some);
        }
        assert_eq!(write(&some, &options, &recipe, &path("again")).batch(), None);
        for (directory, files) in [("batches", &files), ("again", &some)] {
            for name in files.iter().map(|file| file.file_name().unwrap()) {
                let read = |directory| fs::read_to_string(path(directory).join(name)).unwrap();
                assert_eq!(read(directory), read("whole"), "seed {seed}: {directory} {name:?}");
            }
        }
        let left = whole.totals().input().records - whole.totals().taken(Reason::Similar).records;
        assert_eq!(catalog.check(&options).unwrap().records, left);
    }
    assert!(counts.iter().all(|&count| count > 300), "{counts:?}");
}

/// `add` keeps records that are similar to each other, and a job may ask for more than the least.
#[test]
fn a_copy_names_the_first_similar_record_at_any_higher_threshold() {
    let mut copies = 0;
    for seed in 0..100 {
        let (mut rng, folder) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let (options, catalog) = (options(&mut rng), Catalog::new(folder.path()));
        let mut page =
            |_| Vec::from_iter((0..rng.usize(1..14)).map(|_| rng.u8(..14).to_string())).join(" ");
        let [old, new] = [200, 60].map(|count| Vec::from_iter((0..count).map(&mut page)));
        let (least, tenths) = (rng.u32(3..8), rng.u32(7..=10));
        let threshold = |tenths: u32| (f64::from(tenths) / 10.0).try_into().unwrap();
        let (ngram, mut recipe) = (NonZeroUsize::MIN, Recipe::default());
        let indexing = crate::catalog::Indexing {
            threshold: Some(threshold(least)),
            ngram: Some(ngram),
            ..Default::default()
        };
        catalog.add_documents(&old, &options, indexing).unwrap();
        let rule = &mut recipe.similar.as_mut().unwrap().rule;
        (rule.threshold, rule.ngram, recipe.catalog) =
            (threshold(tenths), ngram, Some(folder.path().into()));

        let mut found = Vec::new();
        let inspect = |cleaned: &Cleaned| {
            cleaned.for_each(|it| {
                let matched = it.matched.filter(|_| it.is_match_in_catalog);
                found.extend(
                    matched.map(|matched| (it.record.record as usize, matched.record as usize)),
                );
                Ok(())
            })
        };
        clean::in_memory(&new, None, &options, &recipe, inspect).unwrap();
        let is_similar = |a: &str, b: &str| {
            let [a, b] = [a, b].map(|it| std::collections::BTreeSet::from_iter(it.split(' ')));
            10 * (&a & &b).len() >= tenths as usize * (&a | &b).len()
        };
        let first = |(index, text): (usize, &String)| {
            Some((index, old.iter().position(|it| is_similar(it, text))?))
        };
        assert_eq!(found, Vec::from_iter(new.iter().enumerate().filter_map(first)), "seed {seed}");
        copies += found.len();
    }
    assert!(copies > 1000, "{copies}");
}

/// Under the base 1, the first record with the key of `cba` has only `abc`.
#[test]
fn a_line_is_counted_beyond_the_records_that_have_only_its_key() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), Options::default());
    options.catalog_limits.base = Some(1);
    let catalog = Catalog::new(folder.path());
    catalog.add_documents(&["abc", "cba\nold"], &options, Default::default()).unwrap();
    let (boilerplate, catalog) = (NonZeroU32::new(1), Some(folder.path().into()));
    let recipe = Recipe { boilerplate, catalog, min_remaining: 0, ..Recipe::default() };
    let left = clean::in_memory(&["cba\nnew", "bac\nown"], None, &options, &recipe, |_| Ok(()));
    assert_eq!(left.unwrap(), [Some(b"new".into()), Some(b"bac\nown".into())]);
}
