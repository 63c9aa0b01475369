//! The Python package beside the Rust calls that it wraps, OpenCV and local threads.
//!
//! `PYTHON` names an interpreter that has polyroll, Ray and OpenCV.

use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use polyroll::Scheme;
use polyroll::repeats::{Copies, Finder};

use crate::harness::{Bench, Target, best_of, duration, megabytes, row, speed_row};

const RUNS: usize = 5;
const QUERIES: usize = 1_000_000;
const SHARD_LEN: usize = 16 << 20;

pub fn run(bench: &Bench) -> Result<()> {
    repeats(bench)?;
    queries(bench)?;
    grid(bench)?;
    cluster(bench)
}

/// Runs a function of python.py, with no network, and returns the numbers that it prints.
fn python<const N: usize>(function: &str, paths: &[&Path]) -> Result<[f64; N]> {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut command = Command::new(here.join("../scripts/without-network"));
    command.arg(env::var_os("PYTHON").unwrap_or("python3".into())).arg(here.join("python.py"));
    command.arg(function).args(paths).env("PYTHONPATH", here.join("../tests/python"));
    let output = command.stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "python.py {function} failed: is PYTHON set?");
    let numbers: Vec<f64> = serde_json::from_slice(&output.stdout)?;
    numbers.try_into().ok().context("python.py printed too few numbers, or too many")
}

fn overhead_row(work: &str, ours: f64, peer: &str, theirs: f64, most: f64) {
    row(work, &duration(ours), peer, &duration(theirs), ours / theirs, Target::AtMost(most));
}

fn repeats(bench: &Bench) -> Result<()> {
    for name in ["gcide", "linux"] {
        let work = format!("Python repeats on bytes, {name}, one thread");
        if !bench.wants(&work) {
            continue;
        }
        let (text, finder) = (bench.read(name)?, Finder::new(&Scheme::random(), 100)?);
        let (mut rust, mut seconds) = (f64::INFINITY, f64::INFINITY);
        // The two take turns, so that noise hits both alike.
        for _ in 0..3 {
            let (theirs, spans) = best_of(3, || finder.find(&[&text], Copies::All));
            let covered: usize = spans.iter().map(|span| span.end - span.start).sum();
            let [ours, bytes] = python("repeats", &[&bench.corpus(name)])?;
            ensure!(bytes == covered as f64, "{work}: {bytes} bytes are covered, not {covered}");
            (rust, seconds) = (rust.min(theirs), seconds.min(ours));
        }
        overhead_row(&work, seconds, "the Rust call", rust, 1.2);
    }
    Ok(())
}

fn queries(bench: &Bench) -> Result<()> {
    for (name, len) in [("64 KiB", 64 << 10), ("256 MiB", 256 << 20)] {
        let work = format!("Python hash_many, a million range queries on {name}");
        if !bench.wants(&work) {
            continue;
        }
        let (mut text, mut rng) = (bench.read("linux")?, fastrand::Rng::with_seed(1));
        text.truncate(len);
        let mut range = |_| {
            let (a, b) = (rng.usize(..=text.len()), rng.usize(..=text.len()));
            a.min(b)..a.max(b)
        };
        let ranges: Vec<Range<usize>> = (0..QUERIES).map(&mut range).collect();
        let index = Scheme::from_seed(1).index(&text);
        let (rust, values) =
            best_of(RUNS, || index.hash_many(&ranges).map(|it| it.value()).collect::<Vec<_>>());

        let columns = ranges.iter().map(|it| it.start as u64);
        let columns = columns.chain(ranges.iter().map(|it| it.end as u64)).chain(values);
        let [text_file, table] = ["text", "queries"].map(|name| bench.scratch.path().join(name));
        fs::write(&text_file, &text)?;
        fs::write(&table, columns.flat_map(u64::to_ne_bytes).collect::<Vec<_>>())?;
        let [seconds] = python("queries", &[&text_file, &table])?;
        overhead_row(&work, seconds, "the Rust call", rust, 1.5);
    }
    Ok(())
}

fn grid(bench: &Bench) -> Result<()> {
    let work = "Python grid_find, 64×64 in 3840×2160 RGB";
    if bench.wants(work) {
        let [ours, theirs] = python("grid", &[])?;
        speed_row(work, ours, "OpenCV matchTemplate", theirs, Target::AtLeast(10.0));
    }
    Ok(())
}

fn cluster(bench: &Bench) -> Result<()> {
    let work = "Ray with two one-core workers, linux in shards";
    if !bench.wants(work) {
        return Ok(());
    }
    let (text, shards) = (bench.read("linux")?, bench.scratch.path().join("shards"));
    fs::create_dir(&shards)?;
    for (number, shard) in text.chunks(SHARD_LEN).enumerate() {
        fs::write(shards.join(format!("{number:04}")), shard)?;
    }
    let output = bench.scratch.path().join("output");
    let [find, find_here, cut, cut_here, exchanged] = python("cluster", &[&shards, &output])?;
    overhead_row(&format!("{work}: repeats"), find, "two local threads", find_here, 2.5);
    overhead_row(&format!("{work}: dedup"), cut, "two local threads", cut_here, 2.5);
    let (sent, input) = (megabytes(exchanged as u64), megabytes(text.len() as u64));
    let ratio = exchanged / text.len() as f64;
    row(&format!("{work}: bytes exchanged"), &sent, "the input", &input, ratio, Target::None);
    Ok(())
}
