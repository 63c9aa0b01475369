//! The Python package beside the Rust calls that it wraps, OpenCV and local threads.
//!
//! `PYTHON` names an interpreter that has polyroll, Ray, datasets and OpenCV.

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

/// Each with how many times as long it may take on Ray.
const JOBS: [(&str, f64); 4] =
    [("repeats", 2.3), ("dedup", 2.3), ("similar", 3.0), ("contamination", 1.5)];

pub fn run(bench: &Bench) -> Result<()> {
    repeats(bench)?;
    queries(bench)?;
    grid(bench)?;
    mapped(bench)?;
    cluster(bench)
}

/// Runs a function of python.py, with no network, and returns the numbers that it prints.
fn python<const N: usize>(function: &str, paths: &[&Path]) -> Result<[f64; N]> {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut command = Command::new(here.join("../scripts/without-network"));
    command.arg(env::var_os("PYTHON").unwrap_or("python3".into())).arg(here.join("python.py"));
    command.arg(function).args(paths).env("PYTHONPATH", here.join("../tests/python"));
    command.env("POLYROLL", env::current_exe()?.with_file_name("polyroll"));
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

fn mapped(bench: &Bench) -> Result<()> {
    let work = "a datasets.Dataset of files, one thread";
    if !bench.wants(work) {
        return Ok(());
    }
    let mut save = bench.script("formats.py");
    save.arg(bench.corpus("files.jsonl")).arg(bench.scratch.path());
    bench.process(&save, &bench.path("out"), 1)?;
    Command::new("sync").status()?;
    let paths = [bench.path("a.arrow"), bench.made_up("items", 10_000)?, bench.path("output")];
    let times: [f64; 8] = python("mapped", &[&paths[0], &paths[1], &paths[2]])?;
    for (job, times) in JOBS.iter().zip(times.chunks(2)) {
        overhead_row(&format!("{}, {work}", job.0), times[0], "the command", times[1], 1.3);
    }
    Ok(())
}

fn cluster(bench: &Bench) -> Result<()> {
    for name in ["files", "pages"] {
        let work = format!("Ray with two one-core workers, {name}");
        if !bench.wants(&work) {
            continue;
        }
        let (corpus, items) =
            (bench.corpus(&format!("{name}.jsonl")), bench.made_up("items", 10_000)?);
        let numbers: [f64; 12] = python("cluster", &[&corpus, &items, &bench.path("output")])?;
        let size = fs::metadata(&corpus)?.len();
        for (((job, most), times), &sent) in JOBS.iter().zip(numbers.chunks(2)).zip(&numbers[8..]) {
            overhead_row(&format!("{job}, {work}"), times[0], "two local threads", times[1], *most);
            let (work, ratio) = (format!("{job}, {work}: bytes exchanged"), sent / size as f64);
            row(&work, &megabytes(sent as u64), "the input", &megabytes(size), ratio, Target::None);
        }
    }
    Ok(())
}
