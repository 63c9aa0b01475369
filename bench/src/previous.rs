//! Every job on datasets against the previous release, which it must not fall behind.

use std::fs;

use anyhow::{Result, ensure};

use crate::harness::{Bench, answer, cost_row};

pub fn run(bench: &Bench) -> Result<()> {
    let (input, written) = (bench.ascii(&bench.corpus("files.jsonl"))?, bench.path("written"));
    let (few, many) = (bench.made_up("items", 10_000)?, bench.made_up("items", 100_000)?);
    let jobs = [
        ("repeats", None),
        ("dedup -o", None),
        ("dedup -l 20 -o", None),
        ("dedup --similar 0.8 -o", None),
        ("similar", None),
        ("similar --action annotate -o", None),
        ("contamination", Some((&few, "10,000"))),
        ("contamination", Some((&many, "100,000"))),
        ("contamination -o", Some((&few, "10,000"))),
    ];
    for (words, items) in jobs.into_iter().filter(|job| bench.wants(job.0)) {
        let mut commands = [bench.polyroll()?, bench.previous()];
        for command in &mut commands {
            command.args(words.split(' ')).args(words.ends_with("-o").then_some(&written));
            command.arg(&input).args(["--json", "--threads", "1"]);
            items.inspect(|(path, _)| _ = command.arg("--against").arg(path));
        }
        let times = bench.in_turns(&commands, 7)?;
        let outcome = |command| {
            bench.in_turns(std::slice::from_ref(command), 1)?;
            anyhow::Ok((answer(&bench.path("0"))?, fs::read(written.join("ascii.jsonl")).ok()))
        };
        ensure!(outcome(&commands[0])? == outcome(&commands[1])?, "{words}: the release differs");
        let items = items.map(|(_, count)| format!(", {count} items")).unwrap_or_default();
        cost_row(&format!("{words}{items}"), times[0], "the previous release", times[1], 1.05);
    }
    Ok(())
}
