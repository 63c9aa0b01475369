//! The jobs on real text that must be faster than in earlier releases, on one thread.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::corpus::{gzipped_tar, spans};
use crate::harness::{Bench, Target, cost_row, job, size_row, speed_row};
use crate::similar::copies;

type Work = fn(&Bench) -> Result<()>;

pub fn run(bench: &Bench) -> Result<()> {
    let works: [(&str, Work); 4] = [
        ("similar", similar),
        ("repeats", |bench| {
            repeats(bench, "repeats", "sites.jsonl", 1.3)?;
            repeats(bench, "repeats", "html", 1.3)?;
            repeats(bench, "repeats", "files.jsonl", 1.1)
        }),
        ("fold", |bench| repeats(bench, "repeats --fold case,space", "sites.jsonl", 2.0)),
        ("tar", tar),
    ];
    works.iter().filter(|work| bench.wants(work.0)).try_for_each(|work| work.1(bench))
}

/// Prints a job's row. What we print goes to the scratch file `0`, and the release's to `1`.
fn race(bench: &Bench, words: &str, corpus: &str, least: f64) -> Result<()> {
    let (input, all_words) = (bench.corpus(corpus), format!("{words} --json --threads 1"));
    let commands = [bench.polyroll()?, bench.previous()].map(|it| job(it, &all_words, &input));
    let times = bench.in_turns(&commands, 7)?;
    let work = format!("{words}, {}", corpus.trim_end_matches(".jsonl"));
    speed_row(&work, times[0].seconds, "the release", times[1].seconds, Target::AtLeast(least));
    Ok(())
}

fn similar(bench: &Bench) -> Result<()> {
    for corpus in ["files.jsonl", "sites.jsonl"] {
        let ascii = bench.ascii(&bench.corpus(corpus))?;
        let commands = [bench.polyroll()?, bench.previous()];
        bench.in_turns(&commands.map(|it| job(it, "similar --json", &ascii)), 1)?;
        ensure!(copies(&bench.path("0"))? == copies(&bench.path("1"))?, "{corpus} differs");
        race(bench, "similar", corpus, 1.3)?;
    }
    Ok(())
}

fn repeats(bench: &Bench, words: &str, corpus: &str, least: f64) -> Result<()> {
    race(bench, words, corpus, least)?;
    ensure!(spans(&bench.path("0"))? == spans(&bench.path("1"))?, "{corpus} differs");
    Ok(())
}

fn tar(bench: &Bench) -> Result<()> {
    let (archive, first) = (gzipped_tar(bench)?, bench.corpus("released/bin/polyroll"));
    let mut commands = [bench.polyroll()?, Command::new(first)]
        .map(|it| job(it, "repeats --json --format plain --memory 256M --threads 1", &archive));
    commands.iter_mut().for_each(|it| _ = it.arg("--temp-dir").arg(bench.scratch.path()));
    let times = bench.in_turns(&commands, 3)?;
    ensure!(spans(&bench.path("0"))? == spans(&bench.path("1"))?, "the first release differs");
    let work = "repeats --memory 256M, the whole tar gzipped";
    cost_row(work, times[0], "the first release", times[1], 1.05);
    size_row("The same, peak memory", times[0].peak, "the budget", 256 << 20, 1.0);
    Ok(())
}
