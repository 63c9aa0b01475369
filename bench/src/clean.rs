//! The whole cleaning on the corpus `sites`: what it leaves, and what it costs.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::harness::{
    Bench, Target, Usage, cost_row, job, json_lines, share_row, size_row, speed_row, text_bytes,
};
use crate::score::{Score, text};
use crate::similar::copies;

type Work = fn(&Bench, &Path) -> Result<()>;

pub fn run(bench: &Bench) -> Result<()> {
    let works: [(&str, Work); 7] = [
        ("score", score),
        ("plain", plain),
        ("gzip", gzip),
        ("dolma", dolma),
        ("threads", threads),
        ("growth", growth),
        ("budget", budget),
    ];
    let sites = bench.corpus("sites.jsonl");
    works.iter().filter(|work| bench.wants(work.0)).try_for_each(|work| work.1(bench, &sites))
}

/// Adds a job that writes to the scratch directory `written`, and prints JSON.
fn writing(bench: &Bench, command: Command, words: &str, input: &Path) -> Command {
    let mut command = job(command, words, input);
    command.arg("--json").arg("-o").arg(bench.path("written"));
    command
}

fn clean(bench: &Bench, input: &Path, threads: u32) -> Result<Command> {
    Ok(writing(bench, bench.polyroll()?, &format!("clean --threads {threads}"), input))
}

/// Runs a command once, and returns its output for an input.
fn output(bench: &Bench, command: &Command, input: &Path) -> Result<PathBuf> {
    bench.in_turns(std::slice::from_ref(command), 1)?;
    Ok(bench.path("written").join(input.file_name().context("the input has no name")?))
}

/// Writes the pages to a file, each with its number as `id` and with its text changed.
fn rewrite(sites: &Path, to: &Path, change: impl Fn(&str) -> String) -> Result<()> {
    let mut out = BufWriter::new(File::create(to)?);
    for (number, page) in json_lines(sites)?.enumerate() {
        writeln!(out, "{}", json!({"id": number.to_string(), "text": change(text(&page?))}))?;
    }
    Ok(out.flush()?)
}

fn score(bench: &Bench, sites: &Path) -> Result<()> {
    let score = Score::of(sites, &output(bench, &clean(bench, sites, 2)?, sites)?)?;
    share_row("clean, sites, menus left", score.menus_left, Target::AtMost(6.0));
    share_row("clean, sites, prose kept", score.prose_kept, Target::AtLeast(96.0));
    share_row("clean, sites, broken words", score.broken_words, Target::AtMost(0.0));
    share_row("clean, sites, empty records", score.empty_records, Target::AtMost(0.0));
    Ok(())
}

/// The release's nearest job. It cuts otherwise, but must drop the same copies.
const RELEASED: &str = "dedup --similar 0.8";

/// Returns our run and the release's.
fn race(bench: &Bench, input: &Path, runs: usize) -> Result<Vec<Usage>> {
    let released = writing(bench, bench.previous(), &format!("{RELEASED} --threads 1"), input);
    bench.in_turns(&[clean(bench, input, 1)?, released], runs)
}

/// Returns each record that a log drops as a copy, with its kept record.
fn logged_copies(log: &Path) -> Result<Vec<(u64, u64)>> {
    let log = json_lines(log)?.collect::<Result<Vec<_>>>()?;
    let number = |it: &Value| it["record"].as_u64().unwrap_or(u64::MAX);
    let dropped = log.iter().filter(|entry| entry["reason"] == "similar");
    Ok(dropped.map(|entry| (number(entry), number(&entry["match"]))).collect())
}

fn plain(bench: &Bench, sites: &Path) -> Result<()> {
    let ascii = bench.ascii(sites)?;
    bench.in_turns(
        &[clean(bench, &ascii, 1)?, job(bench.previous(), "similar --json", &ascii)],
        1,
    )?;
    let dropped = logged_copies(&bench.path("0"))?;
    ensure!(!dropped.is_empty() && dropped == copies(&bench.path("1"))?, "the copies differ");
    let times = race(bench, sites, 7)?;
    cost_row("clean -o, sites", times[0], &format!("the release's {RELEASED}"), times[1], 1.15);
    Ok(())
}

fn gzip(bench: &Bench, sites: &Path) -> Result<()> {
    let gzip = |flags, from: &Path, to: &Path| {
        bench.process(Command::new("gzip").arg(flags).arg(from), to, 1)
    };
    let [packed, unpacked, repacked] =
        ["sites.jsonl.gz", "unpacked", "repacked"].map(|name| bench.path(name));
    gzip("-c", sites, &packed)?;
    let times = race(bench, &packed, 5)?;

    let expected = fs::read(output(bench, &clean(bench, sites, 1)?, sites)?)?;
    let written = output(bench, &clean(bench, &packed, 1)?, &packed)?;
    gzip("-dc", &written, &unpacked)?;
    ensure!(fs::read(&unpacked)? == expected, "gzip changes the output");
    gzip("-c", &unpacked, &repacked)?;

    let (work, peer) = ("clean -o, sites, gzip to gzip", format!("the release's {RELEASED}"));
    speed_row(work, times[0].seconds, &peer, times[1].seconds, Target::AtLeast(1.2));
    let [ours, theirs] = [fs::metadata(written)?.len(), fs::metadata(repacked)?.len()];
    size_row("The same, the output's size", ours, "gzip", theirs, 1.03);
    Ok(())
}

/// dolma marks each line that has occurred before, and its Bloom filter misses none. So it must
/// mark every line of words that we cut. Both get the lines without white space at their ends,
/// which only we overlook.
fn dolma(bench: &Bench, sites: &Path) -> Result<()> {
    let input = bench.path("documents/sites.jsonl");
    fs::create_dir(bench.path("documents"))?;
    rewrite(sites, &input, |text| Vec::from_iter(text.split('\n').map(str::trim)).join("\n"))?;

    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut peer = Command::new(here.join("../scripts/without-network"));
    peer.arg(bench.corpus("dolma/bin/python")).arg(here.join("dolma_peer.py"));
    peer.arg(&input).arg(bench.path("written")).env("AWS_EC2_METADATA_DISABLED", "true");
    let alone = "clean --similar off --min-len off --threads 1";
    let commands = [
        job(bench.polyroll()?, &format!("{alone} --json"), &input),
        job(bench.polyroll()?, alone, &input),
        peer,
    ];
    let times = bench.in_turns(&commands, 5)?;

    let read = |path: &Path| json_lines(path)?.collect::<Result<Vec<_>>>();
    let (pages, marks) = (read(&input)?, read(&bench.path("attributes/lines/sites.jsonl"))?);
    let mut cut_lines = 0;
    for entry in read(&bench.path("0"))? {
        let number = entry["record"].as_u64().context("the log names no record")? as usize;
        let cuts = ranges(&entry["cuts"], |cut| [&cut["start"], &cut["end"]]);
        let seen = ranges(&marks[number]["attributes"]["seen"], |span| [&span[0], &span[1]]);
        // Our offsets count bytes, and dolma's characters.
        let (mut byte, mut character) = (0, 0);
        for line in text(&pages[number]).split_inclusive('\n') {
            if line.contains(char::is_alphanumeric) && cuts.iter().any(|it| it.contains(&byte)) {
                ensure!(seen.iter().any(|it| it.contains(&character)), "{line:?} is new to dolma");
                cut_lines += 1;
            }
            (byte, character) = (byte + line.len(), character + line.chars().count());
        }
    }
    ensure!(cut_lines > 0, "no line is cut");
    for (ours, form) in [(times[0], "the log"), (times[1], "the preview")] {
        let work = format!("Boilerplate alone, sites, with {form}: {cut_lines} lines");
        speed_row(&work, ours.seconds, "dolma", times[2].seconds, Target::AtLeast(3.0));
    }
    Ok(())
}

fn ranges(list: &Value, bounds: impl Fn(&Value) -> [&Value; 2]) -> Vec<Range<usize>> {
    let offsets = |item| bounds(item).map(|it| it.as_u64().unwrap_or(0) as usize);
    list.as_array().into_iter().flatten().map(offsets).map(|[start, end]| start..end).collect()
}

/// Times two commands that must print and write the same.
fn alike(bench: &Bench, commands: [Command; 2], input: &Path) -> Result<Vec<Usage>> {
    let written = |command| anyhow::Ok(fs::read(output(bench, command, input)?)?);
    ensure!(written(&commands[0])? == written(&commands[1])?, "the outputs differ");
    let times = bench.in_turns(&commands, 7)?;
    ensure!(bench.printed_alike(0, 1)?, "the logs differ");
    Ok(times)
}

fn threads(bench: &Bench, sites: &Path) -> Result<()> {
    let times = alike(bench, [clean(bench, sites, 2)?, clean(bench, sites, 1)?], sites)?;
    let work = "clean -o, sites, two threads";
    speed_row(work, times[0].seconds, "one", times[1].seconds, Target::AtLeast(1.8));
    Ok(())
}

fn growth(bench: &Bench, sites: &Path) -> Result<()> {
    let with_line = bench.path("with-line.jsonl");
    rewrite(sites, &with_line, |text| format!("This site uses cookies to count visits.\n{text}"))?;
    for (name, all) in [("sites", sites), ("sites with one line in every page", &with_line)] {
        let commands = [clean(bench, all, 1)?, clean(bench, &bench.tenth(all)?, 1)?];
        let times = bench.in_turns(&commands, 7)?;
        cost_row(&format!("clean -o, {name}"), times[0], "every tenth record", times[1], 13.0);
    }
    Ok(())
}

fn budget(bench: &Bench, sites: &Path) -> Result<()> {
    let (budget, mut limited) = (text_bytes(sites)? / 10, clean(bench, sites, 2)?);
    limited.args(["--memory", &budget.to_string(), "--temp-dir"]).arg(bench.scratch.path());
    let times = alike(bench, [limited, clean(bench, sites, 2)?], sites)?;
    let work = "clean -o, sites, two threads, in a tenth of the text's size";
    cost_row(work, times[0], "no budget", times[1], 3.0);
    let most = budget + 40_000_000;
    size_row("The same, peak memory", times[0].peak, "the budget and 40 MB", most, 1.0);
    Ok(())
}
