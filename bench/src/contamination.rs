//! The search for benchmark items beside the usual script, and how its cost grows.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::harness::{Bench, Target, cost_row, json_lines, megabytes, numbers, row, speed_row};

/// The settings under which an item is dirty if the corpus has any of its 8-grams.
const ANY: &[&str] = &["--threshold", "0", "--min-words", "8", "--common", "0"];

fn job(
    bench: &Bench,
    corpus: &Path,
    items: &Path,
    threads: &str,
    flags: &[&str],
) -> Result<Command> {
    let mut command = bench.polyroll()?;
    command.args(["contamination", "--json", "--threads", threads]).args(flags);
    command.arg(corpus).arg("--against").arg(items);
    Ok(command)
}

/// Returns the number of records that leak each item.
pub fn leaks(output: &Path) -> Result<Vec<u64>> {
    json_lines(output)?.map(|row| Ok(row?["leaks"].as_u64().unwrap_or(u64::MAX))).collect()
}

pub fn run(bench: &Bench) -> Result<()> {
    let (files, few, many) = (
        bench.corpus("files.jsonl"),
        bench.made_up("items", 10_000)?,
        bench.made_up("items", 100_000)?,
    );
    let commands = [
        job(bench, &files, &few, "1", ANY)?,
        job(bench, &files, &few, "1", &[])?,
        job(bench, &files, &few, "2", &[])?,
        job(bench, &files, &many, "1", &[])?,
    ];
    let times = bench.in_turns(&commands, 7)?;
    let script = bench.process(
        bench.script("word_peers.py").arg("ngrams").arg(&files).arg(&few),
        &bench.path("peer"),
        1,
    )?;
    let dirty = BTreeSet::from_iter(
        (0..).zip(leaks(&bench.path("0"))?).filter(|it| it.1 > 0).map(|it| it.0),
    );
    ensure!(!dirty.is_empty() && dirty == numbers(&bench.path("peer"))?, "the dirty items differ");
    let once = leaks(&bench.path("1"))?;
    ensure!(fs::read(bench.path("1"))? == fs::read(bench.path("2"))?, "two threads differ");
    let work = format!("contamination, 10,000 items against files: {} dirty", dirty.len());
    speed_row(
        &work,
        times[0].seconds,
        "a Python set of 8-grams",
        script.seconds,
        Target::AtLeast(20.0),
    );
    speed_row(
        "contamination, two threads",
        times[2].seconds,
        "one",
        times[1].seconds,
        Target::AtLeast(1.7),
    );
    cost_row("contamination, 100,000 items", times[3], "10,000", times[1], 1.5);

    let large = bench.path("ten.jsonl");
    let mut out = File::create(&large)?;
    (0..10).try_for_each(|_| io::copy(&mut File::open(&files)?, &mut out).map(drop))?;
    out.sync_all()?;
    let ten = bench.in_turns(&[job(bench, &large, &few, "1", &[])?], 2)?[0];
    ensure!(
        leaks(&bench.path("0"))? == Vec::from_iter(once.iter().map(|it| 10 * it)),
        "ten copies differ"
    );
    cost_row("contamination, ten times the corpus", ten, "once", times[1], 11.0);
    let (work, ratio) = (
        "contamination, ten times the corpus, peak memory",
        ten.peak as f64 / times[1].peak as f64,
    );
    row(work, &megabytes(ten.peak), "once", &megabytes(times[1].peak), ratio, Target::AtMost(1.1));

    let million = bench
        .in_turns(&[job(bench, &files, &bench.made_up("thirty", 1_000_000)?, "1", &[])?], 1)?[0];
    let work = "contamination, a million items of 30 words, peak memory";
    row(
        work,
        &megabytes(million.peak),
        "their words",
        "30 million",
        million.peak as f64 / 3e7,
        Target::AtMost(40.0),
    );

    let crowded = [100_000, 10_000].map(|count| {
        let (items, corpus) =
            (bench.made_up("opening", count)?, bench.path(&format!("corpus-{count}.jsonl")));
        fs::copy(&items, &corpus)?;
        job(bench, &corpus, &items, "1", &["--common", "0"])
    });
    let times = bench.in_turns(&crowded.into_iter().collect::<Result<Vec<_>>>()?, 3)?;
    ensure!(leaks(&bench.path("0"))? == [100_000; 100_000], "not every record leaks every item");
    cost_row(
        "contamination, 100,000 items and records with one opening",
        times[0],
        "10,000",
        times[1],
        20.0,
    );
    Ok(())
}
