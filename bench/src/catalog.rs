//! A catalog beside infini-gram, beside cleaning all again, and as it grows.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::harness::{
    Bench, Target, Usage, cost_row, job, json_lines, size_row, speed_row, text_bytes,
};

type Work = fn(&Bench, &str) -> Result<()>;

pub fn run(bench: &Bench) -> Result<()> {
    let works: [(&str, Work); 3] = [("peer", peer), ("batch", batch), ("small", small_batches)];
    for corpus in ["sites", "files"] {
        let mut wanted = works.iter().filter(|work| bench.wants(&format!("{} {corpus}", work.0)));
        wanted.try_for_each(|work| work.1(bench, corpus))?;
    }
    if bench.wants("growth") { growth(bench) } else { Ok(()) }
}

/// Returns a scratch path at which there is nothing.
fn fresh(bench: &Bench, name: &str) -> PathBuf {
    let _ = fs::remove_dir_all(bench.path(name));
    bench.path(name)
}

fn add(bench: &Bench, words: &str, catalog: &Path, input: &Path) -> Result<Usage> {
    let mut command = job(bench.polyroll()?, words, catalog);
    bench.process(command.arg(input), &bench.path("out"), 1)
}

fn directory_bytes(directory: &Path) -> Result<u64> {
    fs::read_dir(directory)?.map(|entry| Ok(entry?.metadata()?.len())).sum()
}

/// Divides JSON Lines into so many scratch files, by dealing the records out in turn.
fn deal(bench: &Bench, input: &Path, count: usize) -> Result<Vec<PathBuf>> {
    let directory = fresh(bench, "parts");
    fs::create_dir(&directory)?;
    let paths = Vec::from_iter((0..count).map(|it| directory.join(format!("{it:03}.jsonl"))));
    let mut files = paths
        .iter()
        .map(|it| File::create(it).map(BufWriter::new))
        .collect::<Result<Vec<_>, _>>()?;
    for (number, line) in BufReader::new(File::open(input)?).lines().enumerate() {
        writeln!(files[number % count], "{}", line?)?;
    }
    files.iter_mut().try_for_each(Write::flush)?;
    Ok(paths)
}

/// Runs a job of catalog_peer.py on one core, and returns its times.
fn python(bench: &Bench, name: &str, paths: &[&Path]) -> Result<Vec<f64>> {
    let (script, here) = (bench.script("catalog_peer.py"), Path::new(env!("CARGO_MANIFEST_DIR")));
    let mut command = Command::new(here.join("../scripts/without-network"));
    command.args((name == "index").then_some(["taskset", "-c", "0"]).into_iter().flatten());
    command.arg(script.get_program()).args(script.get_args()).arg(name).args(paths);
    bench.process(&command, &bench.path("out"), 1)?;
    let printed = fs::read_to_string(bench.path("out"))?;
    serde_json::from_str(printed.lines().last().unwrap_or_default())
        .context("catalog_peer.py failed")
}

fn peer(bench: &Bench, corpus: &str) -> Result<()> {
    let (input, data) = (bench.corpus(&format!("{corpus}.jsonl")), fresh(bench, "data"));
    let mut ours = f64::INFINITY;
    for _ in 0..3 {
        ours =
            ours.min(add(bench, "catalog add --threads 1", &fresh(bench, "seen"), &input)?.seconds);
    }
    let (catalog, index, text) = (bench.path("seen"), fresh(bench, "index"), text_bytes(&input)?);
    size_row(&format!("A catalog of {corpus}"), directory_bytes(&catalog)?, "its text", text, 1.0);
    fs::create_dir(&data).and_then(|()| fs::hard_link(&input, data.join("all.jsonl")))?;
    let theirs = python(bench, "index", &[&data, &index])?[0];
    size_row("The same", directory_bytes(&catalog)?, "infini-gram", directory_bytes(&index)?, 1.0);
    speed_row(
        &format!("catalog add, {corpus}"),
        ours,
        "infini-gram",
        theirs,
        Target::AtLeast(15.0),
    );
    let times = python(bench, "query", &[&index, &catalog, &input])?;
    for (queries, times) in ["quotations", "reworded queries"].iter().zip(times.chunks(2)) {
        let work = format!("1,000 {queries} from Python, {corpus}");
        speed_row(&work, times[0], "infini-gram's find", times[1], Target::AtLeast(1.0));
    }
    Ok(())
}

fn batch(bench: &Bench, corpus: &str) -> Result<()> {
    let parts = deal(bench, &bench.corpus(&format!("{corpus}.jsonl")), 10)?;
    let (last, written) = (&parts[9], bench.path("written"));
    let clean = |inputs: &[PathBuf], catalog: Option<&Path>, output: &Path| {
        let mut command = bench.polyroll()?;
        command.args(["clean", "--json", "--threads", "1", "-o"]).arg(output).args(inputs);
        catalog.inspect(|catalog| _ = command.arg("--catalog").arg(catalog));
        anyhow::Ok(command)
    };
    for (name, history) in [("one", &parts[..1]), ("nine", &parts[..9])] {
        let command = clean(history, Some(&fresh(bench, name)), &fresh(bench, "earlier"))?;
        bench.process(&command, &bench.path("out"), 1)?;
    }
    let run = |inputs: &[PathBuf], history: Option<&str>| {
        // No file of a catalog ever changes, so links serve as a copy.
        let catalog = history.map(|_| fresh(bench, "seen"));
        if let Some((history, catalog)) = history.zip(catalog.as_ref()) {
            ensure!(
                Command::new("cp")
                    .arg("-al")
                    .arg(bench.path(history))
                    .arg(catalog)
                    .status()?
                    .success()
            );
        }
        let usage = bench.in_turns(&[clean(inputs, catalog.as_deref(), &written)?], 1)?[0];
        Ok((usage, fs::read(written.join(last.file_name().context("it has a name")?))?))
    };
    let mut best = [Usage { seconds: f64::INFINITY, peak: 0 }; 4];
    for _ in 0..5 {
        let own = &parts[9..];
        let runs =
            [run(own, Some("nine"))?, run(&parts, None)?, run(own, Some("one"))?, run(own, None)?];
        ensure!(runs[0].1 == runs[1].1, "the batch differs from its part of the whole");
        best.iter_mut()
            .zip(runs)
            .for_each(|(best, run)| best.seconds = best.seconds.min(run.0.seconds));
    }
    let ([nine, all, one, alone], work) =
        (best, format!("A tenth of {corpus} against the other nine"));
    cost_row(&work, nine, "against one tenth", one, 2.5);
    cost_row("The same", nine, "with no catalog", alone, 2.5);
    speed_row("The same", nine.seconds, "cleaning all again", all.seconds, Target::AtLeast(4.0));
    Ok(())
}

/// Returns 200 bytes from each of so many records, spread over JSON Lines.
fn quotations(input: &Path, count: usize) -> Result<Vec<String>> {
    let mut all = Vec::new();
    for record in json_lines(input)? {
        let record = record?;
        let text = record["text"].as_str().unwrap_or_default();
        all.extend(
            text.get(text.len() / 2..text.len() / 2 + 200)
                .filter(|it| !it.contains('\0'))
                .map(String::from),
        );
    }
    Ok(all.iter().step_by(all.len() / count).take(count).cloned().collect())
}

/// Returns the mean time of a whole process for a query in each of two catalogs, which must hold all
/// the queries whole.
fn query_times(bench: &Bench, catalogs: [&Path; 2], queries: &[String]) -> Result<[Usage; 2]> {
    let mut means = [Usage { seconds: 0.0, peak: 0 }; 2];
    for query in queries {
        let locate = |catalog| {
            let mut command = job(bench.polyroll()?, "locate --json", catalog);
            command.arg(format!("--text={query}"));
            anyhow::Ok(command)
        };
        let times = bench.in_turns(&[locate(catalogs[0])?, locate(catalogs[1])?], 5)?;
        for (index, (mean, time)) in means.iter_mut().zip(times).enumerate() {
            let found = json_lines(&bench.path(&index.to_string()))?.collect::<Result<Vec<_>>>()?;
            ensure!(
                found.len() == 1 && found[0]["start"] == 0 && found[0]["end"] == 200,
                "{query:?} is missed"
            );
            mean.seconds += time.seconds / queries.len() as f64;
        }
    }
    Ok(means)
}

fn small_batches(bench: &Bench, corpus: &str) -> Result<()> {
    let input = bench.corpus(&format!("{corpus}.jsonl"));
    let (parts, [many, one]) =
        (deal(bench, &input, 100)?, ["many", "one"].map(|it| fresh(bench, it)));
    parts.iter().try_for_each(|part| add(bench, "catalog add", &many, part).map(drop))?;
    add(bench, "catalog add", &one, &bench.path("parts"))?;
    let [after_many, after_one] = query_times(bench, [&many, &one], &quotations(&input, 20)?)?;
    cost_row(
        &format!("One query after 100 batches of {corpus}"),
        after_many,
        "after one",
        after_one,
        2.0,
    );

    let (queries, mut lines) = (bench.path("queries.jsonl"), String::new());
    for text in quotations(&input, 5000)? {
        lines += &format!("{}\n", serde_json::json!({"text": text}));
    }
    fs::write(&queries, lines)?;
    let locate = |catalog| {
        let mut command = job(bench.polyroll()?, "locate --json --threads 1", catalog);
        command.arg(&queries);
        anyhow::Ok(command)
    };
    let times = bench.in_turns(&[locate(&many)?, locate(&one)?], 5)?;
    ensure!(bench.printed_alike(0, 1)?, "the matches differ");
    cost_row("5,000 queries in one process", times[0], "after one", times[1], 2.0);
    Ok(())
}

/// All of Linux's files, beside those in its first 100 MB.
fn growth(bench: &Bench) -> Result<()> {
    let [all, head] = ["all.jsonl", "head.jsonl"].map(|name| bench.path(name));
    bench.process(
        bench.script("records.py").arg("files").arg(bench.corpus("linux-whole")),
        &all,
        1,
    )?;
    let (mut out, mut left) = (BufWriter::new(File::create(&head)?), 100_000_000_usize);
    for line in BufReader::new(File::open(&all)?).lines() {
        let line = line?;
        let Some(rest) = left.checked_sub(line.len()) else { break };
        left = rest;
        writeln!(out, "{line}")?;
    }
    out.flush()?;
    let [large, small] = ["large", "small"].map(|name| fresh(bench, name));
    let mut limited = job(bench.polyroll()?, "catalog add --memory 256M", &large);
    limited.arg(&all).arg("--temp-dir").arg(bench.scratch.path());
    let peak = bench.process(&limited, &bench.path("out"), 1)?.peak;
    size_row(
        "catalog add of all of Linux's files, peak memory",
        peak,
        "the budget",
        256 << 20,
        1.0,
    );
    size_row("Their catalog", directory_bytes(&large)?, "its text", text_bytes(&all)?, 1.0);
    add(bench, "catalog add", &small, &head)?;

    let queries = quotations(&head, 20)?;
    let [in_large, in_small] = query_times(bench, [&large, &small], &queries)?;
    cost_row("One query in all of Linux's files", in_large, "in 100 MB", in_small, 2.0);
    fs::write(bench.path("query.txt"), &queries[0])?;
    let mut scan = job(bench.polyroll()?, "repeats --json -l 50", &all);
    let scanned =
        bench.process(scan.arg("--against").arg(bench.path("query.txt")), &bench.path("out"), 3)?;
    ensure!(json_lines(&bench.path("out"))?.count() > 0, "the scan misses the query");
    speed_row(
        "The same",
        in_large.seconds,
        "repeats --against",
        scanned.seconds,
        Target::AtLeast(100.0),
    );
    Ok(())
}
