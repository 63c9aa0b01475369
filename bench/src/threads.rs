//! How well each job uses more threads, on one plain file and on shards.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::harness::{Bench, Target, job, share_row, speed_row};

const SHARDS: usize = 64;

pub fn run(bench: &Bench) -> Result<()> {
    let files = bench.corpus("files.jsonl");
    let inputs = [("files", files.clone()), ("files in 64 zstd shards", shards(bench, &files)?)];
    let items = bench.made_up("items", 10_000)?;
    // Waiting for a disk is no work of a thread.
    let in_memory = tempfile::tempdir_in("/dev/shm")?;
    let written = in_memory.path().join("written");
    let jobs = ["repeats", "dedup -o", "similar", "contamination", "clean -o"];
    for words in jobs.into_iter().filter(|words| bench.wants(words)) {
        let name = words.trim_end_matches(" -o");
        let command = |input: &Path, threads: u32| {
            let mut command = job(bench.polyroll()?, &format!("{name} --json"), input);
            command.args(["--threads", &threads.to_string()]);
            if name == "contamination" {
                command.arg("--against").arg(&items);
            } else if name != words {
                command.arg("-o").arg(&written);
            }
            anyhow::Ok(command)
        };
        for (form, input) in &inputs {
            let share = serial_share(bench, &command(input, 2)?, &written)?;
            share_row(&format!("{words}, {form}, serial share"), share, Target::AtMost(3.0));
        }
        if name == "similar" {
            for corpus in ["files", "sites"] {
                let input = bench.corpus(&format!("{corpus}.jsonl"));
                let times = bench.in_turns(&[command(&input, 2)?, command(&input, 1)?], 5)?;
                ensure!(bench.printed_alike(0, 1)?, "two threads differ");
                let (work, target) =
                    (format!("similar, {corpus}, two threads"), Target::AtLeast(1.8));
                speed_row(&work, times[0].seconds, "one", times[1].seconds, target);
            }
        }
    }
    Ok(())
}

/// Returns a directory with the records of a file in compressed shards.
fn shards(bench: &Bench, input: &Path) -> Result<PathBuf> {
    let [plain, packed] = ["plain", "shards"].map(|name| bench.path(name));
    fs::create_dir(&plain)?;
    let mut split = Command::new("split");
    split.args([&format!("--number=l/{SHARDS}"), "--additional-suffix=.jsonl"]);
    bench.process(split.arg(input).arg(plain.join("part-")), &bench.path("out"), 1)?;
    // With nothing this long to cut, `dedup` only compresses.
    let mut compress = job(bench.polyroll()?, "dedup -l 1000000 --compress zstd", &plain);
    bench.process(compress.arg("-o").arg(&packed), &bench.path("out"), 1)?;
    fs::remove_dir_all(plain)?;
    Ok(packed)
}

/// Returns the time in which one of a command's two threads is idle, over the processor time of
/// both. Other work on the machine can only raise that, so it is the least of several runs.
fn serial_share(bench: &Bench, command: &Command, written: &Path) -> Result<f64> {
    let mut timed = bench.script("clocks.py");
    timed.arg(command.get_program()).args(command.get_args());
    let mut least = f64::INFINITY;
    for _ in 0..5 {
        bench.process(&timed, &bench.path("clocks"), 1)?;
        if written.exists() {
            fs::remove_dir_all(written)?;
        }
        let clocks = fs::read_to_string(bench.path("clocks"))?;
        let (elapsed, busy) = clocks.trim().split_once(' ').context("no times")?;
        let (elapsed, busy): (f64, f64) = (elapsed.parse()?, busy.parse()?);
        least = least.min((2.0 * elapsed - busy) / busy);
    }
    Ok(least)
}
