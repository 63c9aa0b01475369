//! Ordinary data on which an exact search is easily slow: chats, generated text and short keys.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::contamination::leaks;
use crate::harness::{
    Bench, Target, Usage, cost_row, duration, job, numbers, row, size_row, speed_row,
};
use crate::similar::copies;

type Work = fn(&Bench) -> Result<()>;

const SIMILAR: &str = "similar --json --threads 1";
const BUDGET: u64 = 128 << 20;

pub fn run(bench: &Bench) -> Result<()> {
    let works: [(&str, Work); 6] = [
        ("chats", |bench| dense(bench, "chats", 160_000, 6.0)),
        ("rows", |bench| dense(bench, "rows", 80_000, 5.0)),
        ("sums", |bench| dense(bench, "sums", 200_000, 5.0)),
        ("keys", keys),
        ("pairs", pairs),
        ("problems", problems),
    ];
    works.iter().filter(|work| bench.wants(work.0)).try_for_each(|work| work.1(bench))
}

/// Runs the release once, and checks that it finds the copies that the first of the last commands
/// to take turns found.
fn released(bench: &Bench, command: &Command) -> Result<Usage> {
    let usage = bench.process(command, &bench.path("peer"), 1)?;
    ensure!(copies(&bench.path("0"))? == copies(&bench.path("peer"))?, "the release differs");
    Ok(usage)
}

fn dense(bench: &Bench, kind: &str, count: usize, least: f64) -> Result<()> {
    let all = bench.made_up(kind, count)?;
    let tenth = bench.tenth(&all)?;
    let commands = [job(bench.polyroll()?, SIMILAR, &all), job(bench.polyroll()?, SIMILAR, &tenth)];
    let times = bench.in_turns(&commands, 3)?;
    let theirs = released(bench, &job(bench.previous(), SIMILAR, &all))?;
    let work = format!("similar, {count} {kind}");
    speed_row(&work, times[0].seconds, "the release", theirs.seconds, Target::AtLeast(least));
    // Variants of one text lie closer together the more there are, so only chats can be linear.
    let target = if kind == "chats" { Target::AtMost(13.0) } else { Target::None };
    let [all, tenth] = [times[0].seconds, times[1].seconds];
    row(&work, &duration(all), "every tenth record", &duration(tenth), all / tenth, target);
    Ok(())
}

fn within_budget(bench: &Bench, command: Command, words: &str, input: &Path) -> Command {
    let mut command = job(command, words, input);
    command.args(["--memory", &BUDGET.to_string(), "--temp-dir"]).arg(bench.scratch.path());
    command
}

fn keys(bench: &Bench) -> Result<()> {
    let (input, words) = (bench.made_up("keys", 8_000_000)?, format!("{SIMILAR} --identical"));
    let mut duckdb = bench.script("distinct_duckdb.py");
    duckdb.arg(&input);
    let commands = [
        within_budget(bench, bench.polyroll()?, &words, &input),
        job(bench.polyroll()?, &words, &input),
        duckdb,
    ];
    let times = bench.in_turns(&commands, 3)?;
    let theirs = released(bench, &within_budget(bench, bench.previous(), &words, &input))?;
    ensure!(bench.printed_alike(0, 1)?, "the budget changes the answer");
    let count = copies(&bench.path("0"))?.len() as u64;
    ensure!(numbers(&bench.path("2"))? == [count].into(), "DuckDB counts otherwise");

    let work = "similar --identical --memory 128M, 8 million keys";
    speed_row(work, times[0].seconds, "the release", theirs.seconds, Target::AtLeast(8.0));
    size_row("The same, peak memory", times[0].peak, "the budget", BUDGET, 1.0);
    let work = "similar --identical, 8 million keys";
    speed_row(work, times[1].seconds, "DuckDB", times[2].seconds, Target::AtLeast(1.0));
    size_row("The same, peak memory", times[1].peak, "the file", fs::metadata(input)?.len(), 1.5);
    Ok(())
}

fn pairs(bench: &Bench) -> Result<()> {
    let input = bench.made_up("pairs", 20_000_000)?;
    let commands = [
        within_budget(bench, bench.polyroll()?, SIMILAR, &input),
        job(bench.polyroll()?, SIMILAR, &input),
    ];
    let times = bench.in_turns(&commands, 1)?;
    ensure!(bench.printed_alike(0, 1)?, "the budget changes the answer");
    cost_row("similar --memory 128M, 20 million pairs", times[0], "no budget", times[1], 3.0);
    size_row("The same, peak memory", times[0].peak, "the budget", BUDGET, 1.0);
    Ok(())
}

/// Half of the sums are the items, and the other half the corpus.
fn problems(bench: &Bench) -> Result<()> {
    let search = |command, count: usize| {
        let sums = fs::read_to_string(bench.made_up("sums", 2 * count)?)?;
        let sums = Vec::from_iter(sums.split_inclusive('\n'));
        let [corpus, items] =
            ["corpus", "items"].map(|it| bench.path(&format!("{it}-{count}.jsonl")));
        let halves = sums.split_at(sums.len() / 2);
        fs::write(&corpus, halves.0.concat())?;
        fs::write(&items, halves.1.concat())?;
        let mut command = job(command, "contamination --json --threads 1 --common 0", &corpus);
        command.arg("--against").arg(items);
        anyhow::Ok(command)
    };
    let commands = [search(bench.polyroll()?, 40_000)?, search(bench.polyroll()?, 4_000)?];
    let times = bench.in_turns(&commands, 1)?;
    bench.process(&search(bench.previous(), 4_000)?, &bench.path("peer"), 1)?;
    ensure!(leaks(&bench.path("1"))? == leaks(&bench.path("peer"))?, "the release differs");
    let work = "contamination --common 0, 40,000 sums as items and as records";
    // The manual lists this among the inputs that are quadratic.
    let [all, tenth] = [times[0].seconds, times[1].seconds];
    row(work, &duration(all), "4,000", &duration(tenth), all / tenth, Target::None);
    Ok(())
}
