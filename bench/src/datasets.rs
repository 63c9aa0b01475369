//! The same records in each format, and JSON Lines against the first release.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::corpus::spans;
use crate::harness::{Bench, Target, answer, cost_row, duration, megabytes, row, speed_row};

type Work = fn(&Bench) -> Result<()>;

pub fn run(bench: &Bench) -> Result<()> {
    bench.process(
        bench.script("formats.py").arg(bench.corpus("files.jsonl")).arg(bench.scratch.path()),
        &bench.path("out"),
        1,
    )?;
    Command::new("sync").status()?;
    let works: [(&str, Work); 5] = [
        ("release", release),
        ("packed", packed),
        ("formats", formats),
        ("containers", containers),
        ("stream", stream),
    ];
    works.iter().filter(|work| bench.wants(work.0)).try_for_each(|work| work.1(bench))
}

fn job(bench: &Bench, mut command: Command, name: &str, input: &Path, field: &str) -> Command {
    command.args([name, "--json", "--field", field]).arg(input);
    if name == "dedup" {
        command.arg("-o").arg(bench.path("written"));
    }
    command
}

fn release(bench: &Bench) -> Result<()> {
    let input = bench.corpus("files.jsonl");
    for name in ["repeats", "dedup"] {
        let released = Command::new(bench.corpus("released/bin/polyroll"));
        let commands = [bench.polyroll()?, released].map(|it| job(bench, it, name, &input, "text"));
        let times = bench.in_turns(&commands, 9)?;
        ensure!(answer(&bench.path("0"))? == answer(&bench.path("1"))?, "the release differs");
        if name == "dedup" {
            let theirs = fs::read(bench.path("written/files.jsonl"))?;
            bench.in_turns(&commands[..1], 1)?;
            ensure!(
                theirs == fs::read(bench.path("written/files.jsonl"))?,
                "the release writes otherwise"
            );
        }
        cost_row(
            &format!("{name}, files as JSON Lines"),
            times[0],
            "the first release",
            times[1],
            1.05,
        );
    }
    Ok(())
}

/// One compressed file on two threads, which must share its writing.
fn packed(bench: &Bench) -> Result<()> {
    for (form, name) in [
        ("one zstd file", "a.jsonl.zst"),
        ("Parquet with 32 row groups", "a.parquet"),
        ("Parquet with one row group", "one.parquet"),
    ] {
        let released = Command::new(bench.corpus("released/bin/polyroll"));
        let mut commands = [bench.polyroll()?, released]
            .map(|it| job(bench, it, "dedup", &bench.path(name), "text"));
        commands.iter_mut().for_each(|command| _ = command.args(["--threads", "2"]));
        let times = bench.in_turns(&commands, 7)?;
        // The outputs are compressed differently, so each is told by the repeats that are left in it.
        let left = |command| {
            bench.in_turns(std::slice::from_ref(command), 1)?;
            let (summary, written) = (answer(&bench.path("0"))?, bench.path("written"));
            let mut search = job(bench, bench.polyroll()?, "repeats", &written, "text");
            bench.process(search.args(["-l", "60"]), &bench.path("left"), 1)?;
            anyhow::Ok((summary, spans(&bench.path("left"))?))
        };
        ensure!(left(&commands[0])? == left(&commands[1])?, "{form}: the release differs");
        let (work, target) = (format!("dedup, files as {form}"), Target::AtLeast(1.4));
        speed_row(&work, times[0].seconds, "the first release", times[1].seconds, target);
    }
    Ok(())
}

fn formats(bench: &Bench) -> Result<()> {
    let forms = [
        ("JSON Lines", bench.corpus("files.jsonl"), "text"),
        ("CSV", bench.path("a.csv"), "text"),
        ("a JSON array", bench.path("a.json"), "text"),
        ("Arrow", bench.path("a.arrow"), "text"),
        ("chats", bench.path("chat.jsonl"), "messages[role=bot].content"),
        ("Parquet", bench.path("a.parquet"), "text"),
    ];
    for name in ["repeats", "dedup"] {
        let commands = forms
            .iter()
            .map(|(_, input, field)| Ok(job(bench, bench.polyroll()?, name, input, field)));
        let times = bench.in_turns(&commands.collect::<Result<Vec<_>>>()?, 7)?;
        for (index, (form, ..)) in forms.iter().enumerate().skip(1) {
            let [ours, model] = [index, 0].map(|index| bench.path(&index.to_string()));
            let agree = if name == "dedup" {
                fs::read(ours)? == fs::read(model)?
            } else {
                spans(&ours)? == spans(&model)?
            };
            ensure!(agree, "{name} of {form} differs");
            let (work, [ours, model]) =
                (format!("{name}, files as {form}"), [times[index], times[0]]);
            let target = if *form == "Parquet" { Target::None } else { Target::AtMost(1.3) };
            row(
                &work,
                &duration(ours.seconds),
                "as JSON Lines",
                &duration(model.seconds),
                ours.seconds / model.seconds,
                target,
            );
        }
    }
    Ok(())
}

/// The same records in a tar and as WET.
fn containers(bench: &Bench) -> Result<()> {
    let (items, inputs) = (
        bench.made_up("items", 10_000)?,
        [bench.corpus("files.jsonl"), bench.path("a.tar"), bench.path("a.wet")],
    );
    for work in ["similar", "similar -o", "contamination", "contamination -o", "dedup"] {
        let name = work.trim_end_matches(" -o");
        let mut commands = Vec::new();
        for input in &inputs {
            let mut command = job(bench, bench.polyroll()?, name, input, "text");
            command.args(
                (name == "contamination")
                    .then_some([Path::new("--against"), &items])
                    .into_iter()
                    .flatten(),
            );
            command.args(
                (name != work).then(|| ["-o".into(), bench.path("written")]).into_iter().flatten(),
            );
            commands.push(command);
        }
        let times = bench.in_turns(&commands, 7)?;
        let printed = |index: usize| {
            let path =
                inputs[index].to_string_lossy() + if index == 1 { "/files.jsonl" } else { "" };
            anyhow::Ok(fs::read_to_string(bench.path(&index.to_string()))?.replace(&*path, ""))
        };
        for (index, form) in [(1, "JSON Lines in a tar"), (2, "WET")] {
            ensure!(printed(index)? == printed(0)?, "{work} of {form} differs");
            cost_row(
                &format!("{work}, files as {form}"),
                times[index],
                "as JSON Lines",
                times[0],
                1.3,
            );
        }
    }
    Ok(())
}

/// One file of 5 GB in 256 MiB. Each of its twenty copies of the corpus must be found in the first.
fn stream(bench: &Bench) -> Result<()> {
    for (form, name, [start, joint, end]) in
        [("CSV", "a.csv", ["path,text\r\n", "", ""]), ("a JSON array", "a.json", ["[", ",", "]"])]
    {
        let (whole, large) = (fs::read(bench.path(name))?, bench.path(&format!("large-{name}")));
        let records = &whole[start.len()..whole.len() - end.len()];
        let mut out = BufWriter::new(File::create(&large)?);
        for copy in 0..20 {
            out.write_all(if copy == 0 { start } else { joint }.as_bytes())
                .and_then(|()| out.write_all(records))?;
        }
        out.write_all(end.as_bytes()).and_then(|()| out.flush())?;
        let run = |input: &Path, flags: &[&str]| {
            let mut command = job(bench, bench.polyroll()?, "dedup", input, "text");
            command.args(flags).arg("--temp-dir").arg(bench.scratch.path());
            let usage = bench.in_turns(&[command], 1)?[0];
            let summary: serde_json::Value = serde_json::from_slice(&fs::read(bench.path("0"))?)?;
            anyhow::Ok((usage, summary["output"]["bytes"].as_u64().unwrap_or(0)))
        };
        let (_, once) = run(&bench.path(name), &["--min-remaining", "100"])?;
        let (usage, left) = run(&large, &["--min-remaining", "100", "--memory", "256M"])?;
        ensure!(left == once && once > 0, "a copy of the corpus is left");
        let work = format!(
            "dedup, {:.1} GB as {form} in {}, peak memory",
            fs::metadata(&large)?.len() as f64 / 1e9,
            duration(usage.seconds)
        );
        row(
            &work,
            &megabytes(usage.peak),
            "--memory 256M",
            &megabytes(256 << 20),
            usage.peak as f64 / f64::from(256 << 20),
            Target::AtMost(1.0),
        );
        fs::remove_file(large)?;
    }
    Ok(())
}
