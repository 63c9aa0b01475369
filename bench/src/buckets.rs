//! `clean` of 200 gzip shards from bucket to bucket, with 50 ms added to each request, and resumed.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::harness::{Bench, Target, duration, json_lines, row, size_row, speed_row};

pub fn run(bench: &Bench) -> Result<()> {
    ["sites", "pages"].into_iter().filter(|it| bench.wants(it)).try_for_each(|it| race(bench, it))
}

fn race(bench: &Bench, corpus: &str) -> Result<()> {
    std::fs::create_dir(bench.path(corpus))?;
    let script = bench.script("buckets.py");
    let mut command =
        Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("../scripts/without-network"));
    command.arg(script.get_program()).args(script.get_args()).arg(bench.polyroll()?.get_program());
    command.arg(bench.corpus(&format!("{corpus}.jsonl"))).arg(bench.path(corpus));
    bench.process(&command, &bench.path("figures"), 1)?;
    let figures = json_lines(&bench.path("figures"))?.next().context("the script has failed")??;
    let figure = |name: &str| figures[name].as_f64().with_context(|| format!("no figure {name}"));

    let (work, peer) = (&format!("clean, {corpus}, bucket to bucket"), "boto3 around `clean`");
    speed_row(work, figure("ours")?, peer, figure("boto3")?, Target::AtLeast(1.0));
    size_row("The same, peak memory", figure("peak")? as u64, "the budget", 256 << 20, 1.0);
    for (work, part, whole, target) in [
        ("The same with a journal", "journaled", "ours", Target::None),
        ("The same, resumed after half its outputs", "resumed", "ours", Target::AtMost(0.5)),
        ("On a disk, resumed after half its outputs", "disk_resumed", "disk", Target::AtMost(0.5)),
    ] {
        let (part, whole) = (figure(part)?, figure(whole)?);
        row(
            work,
            &duration(part),
            "a whole run without one",
            &duration(whole),
            part / whole,
            target,
        );
    }
    Ok(())
}
