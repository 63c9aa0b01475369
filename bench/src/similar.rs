//! Near-duplicates beside two MinHash libraries, with all answers held against an exact join.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::exact_join::Sets;
use crate::harness::{
    Bench, Target, Usage, cost_row, duration, json_lines, megabytes, numbers, row, speed_row,
    text_bytes,
};

type Work = fn(&Bench) -> Result<()>;

pub fn run(bench: &Bench) -> Result<()> {
    let works: [(&str, Work); 5] = [
        ("peers", peers),
        ("short", short),
        ("scripts", scripts),
        ("budget", budget),
        ("growth", growth),
    ];
    works.iter().filter(|work| bench.wants(work.0)).try_for_each(|work| work.1(bench))
}

fn job(bench: &Bench, input: &Path, threads: &str, flags: &[&str]) -> Result<Command> {
    let mut command = bench.polyroll()?;
    command.args(["similar", "--json", "--threads", threads]).args(flags).arg(input);
    Ok(command)
}

/// Returns the number of each copy, and that of its kept record.
pub fn copies(output: &Path) -> Result<Vec<(u64, u64)>> {
    let number = |it: &serde_json::Value| it["record"].as_u64().unwrap_or(u64::MAX);
    json_lines(output)?.map(|row| row.map(|row| (number(&row), number(&row["kept"])))).collect()
}

/// Returns our runs on one thread and on two.
fn race(
    bench: &Bench,
    name: &str,
    input: &Path,
    sets: &Sets,
    percent: usize,
    least: f64,
) -> Result<Vec<Usage>> {
    let (threshold, exact) = (format!("0.{percent}"), sets.copies(percent));
    let commands = [
        job(bench, input, "1", &["-t", &threshold])?,
        job(bench, input, "2", &["-t", &threshold])?,
    ];
    let ours = bench.in_turns(&commands, 4)?;
    ensure!(
        copies(&bench.path("0"))? == exact && copies(&bench.path("1"))? == exact,
        "{name} differs"
    );
    let exact = BTreeSet::from_iter(exact.iter().map(|copy| copy.0));
    for peer in ["gaoya", "rensa"] {
        let mut command = bench.script("word_peers.py");
        command.arg(peer).arg(input).arg(&threshold).env("RAYON_NUM_THREADS", "1");
        let theirs = bench.process(&command, &bench.path("peer"), 1)?;
        let dropped = numbers(&bench.path("peer"))?;
        let (wrong, missed) =
            (dropped.difference(&exact).count(), exact.difference(&dropped).count());
        speed_row(
            &format!("similar, {name}, T = {threshold}: {} copies", exact.len()),
            ours[0].seconds,
            &format!("{peer}: {wrong} wrong drops, {missed} misses"),
            theirs.seconds,
            Target::AtLeast(least),
        );
    }
    Ok(ours)
}

fn peers(bench: &Bench) -> Result<()> {
    for (name, least) in [("files", 9.0), ("pages", 6.0)] {
        let input = bench.corpus(&format!("{name}.jsonl"));
        let sets = Sets::read(&input)?;
        let ours = race(bench, name, &input, &sets, 80, least)?;
        speed_row(
            &format!("similar, {name}, two threads"),
            ours[1].seconds,
            "one",
            ours[0].seconds,
            Target::AtLeast(1.8),
        );
        let (text, peak) = (text_bytes(&input)?, ours[0].peak.max(ours[1].peak));
        let (work, ratio) = (format!("similar, {name}, peak memory"), peak as f64 / text as f64);
        row(&work, &megabytes(peak), "its text", &megabytes(text), ratio, Target::AtMost(1.5));
        if name == "pages" {
            race(bench, name, &input, &sets, 70, 4.0)?;
        }
    }
    Ok(())
}

fn short(bench: &Bench) -> Result<()> {
    let input = bench.made_up("short", 2_000_000)?;
    race(bench, "2 million short records", &input, &Sets::read(&input)?, 80, 4.0).map(drop)
}

/// The ratio is that of the speeds by the byte.
fn scripts(bench: &Bench) -> Result<()> {
    let inputs = ["latin", "cyrillic", "chinese"].map(|kind| bench.made_up(kind, 20_000));
    let inputs = inputs.into_iter().collect::<Result<Vec<_>>>()?;
    let commands =
        inputs.iter().map(|input| job(bench, input, "1", &[])).collect::<Result<Vec<_>>>()?;
    let times = bench.in_turns(&commands, 5)?;
    let speed = |index: usize| {
        anyhow::Ok(fs::metadata(&inputs[index])?.len() as f64 / times[index].seconds / 1e6)
    };
    for (index, name) in [(1, "Cyrillic"), (2, "Chinese")] {
        let exact = Sets::read(&inputs[index])?.copies(80);
        ensure!(copies(&bench.path(&index.to_string()))? == exact, "{name} differs");
        let (ours, ascii) = (speed(index)?, speed(0)?);
        let speeds = [ours, ascii].map(|it| format!("{it:.0} MB/s"));
        row(
            &format!("similar, {name}"),
            &speeds[0],
            "ASCII",
            &speeds[1],
            ours / ascii,
            Target::AtLeast(0.33),
        );
    }
    Ok(())
}

fn budget(bench: &Bench) -> Result<()> {
    let input = bench.path("all.jsonl");
    bench.process(
        bench.script("records.py").arg("files").arg(bench.corpus("linux-whole")),
        &input,
        1,
    )?;
    let limits = ["--memory", "256M", "--temp-dir", &bench.scratch.path().to_string_lossy()];
    let times =
        bench.in_turns(&[job(bench, &input, "2", &limits)?, job(bench, &input, "2", &[])?], 2)?;
    ensure!(
        fs::read(bench.path("0"))? == fs::read(bench.path("1"))?,
        "the budget changes the answer"
    );
    cost_row("similar, all of Linux in 256M, two threads", times[0], "no budget", times[1], 3.0);
    let (work, ratio) =
        ("similar, all of Linux, peak memory", times[0].peak as f64 / f64::from(256 << 20));
    row(
        work,
        &megabytes(times[0].peak),
        "--memory 256M",
        &megabytes(256 << 20),
        ratio,
        Target::AtMost(1.0),
    );
    tenfold(bench, "all of Linux", &input)
}

fn growth(bench: &Bench) -> Result<()> {
    tenfold(bench, "pages", &bench.corpus("pages.jsonl"))?;
    tenfold(bench, "a crowd of 100,000", &bench.made_up("crowd", 100_000)?)?;
    tenfold(bench, "200,000 with one template", &bench.made_up("template", 200_000)?)
}

fn tenfold(bench: &Bench, name: &str, input: &Path) -> Result<()> {
    let tenth = bench.tenth(input)?;
    let runs = if fs::metadata(input)?.len() < 1 << 30 { 3 } else { 1 };
    let times =
        bench.in_turns(&[job(bench, input, "1", &[])?, job(bench, &tenth, "1", &[])?], runs)?;
    let ([all, part], work) = ([times[0].seconds, times[1].seconds], format!("similar, {name}"));
    row(
        &work,
        &duration(all),
        "every tenth record",
        &duration(part),
        all / part,
        Target::AtMost(14.0),
    );
    Ok(())
}
