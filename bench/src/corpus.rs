//! Cleaning a corpus: records, a memory budget, another side, and scale. The peer of each row is
//! polyroll itself on simpler work.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::harness::{Bench, Target, Usage, cost_row, json_lines, megabytes, row, speed_row};

type Work = fn(&Bench) -> Result<()>;

pub fn run(bench: &Bench) -> Result<()> {
    let works: [(&str, Work); 4] =
        [("dedup", dedup), ("memory", memory), ("against", against), ("scale", scale)];
    works.iter().filter(|work| bench.wants(work.0)).try_for_each(|work| work.1(bench))
}

fn repeats(bench: &Bench, input: &Path) -> Result<Command> {
    let mut command = bench.polyroll()?;
    command.args(["repeats", "--json"]).arg(input);
    Ok(command)
}

/// The record, start and end of each span.
pub fn spans(path: &Path) -> Result<Vec<[usize; 3]>> {
    let numbers = |span: Value| ["record", "start", "end"].map(|key| span[key].as_u64());
    let lines = json_lines(path)?.map(|span| Ok(numbers(span?).map(|n| n.unwrap_or(0) as usize)));
    lines.collect()
}

fn dedup(bench: &Bench) -> Result<()> {
    let records = bench.corpus("files.jsonl");
    let text = |record: &Value, key| record[key].as_str().unwrap_or_default().to_owned();
    let files =
        json_lines(&records)?.map(|record| record.map(|it| (text(&it, "path"), text(&it, "text"))));
    let files = files.collect::<Result<Vec<_>>>()?;
    let [plain, clean, out] = ["a.txt", "clean", "out"].map(|name| bench.path(name));
    fs::write(&plain, files.iter().map(|file| &file.1[..]).collect::<String>())?;

    let theirs = bench.process(&repeats(bench, &plain)?, &out, 3)?;
    let mut command = bench.polyroll()?;
    command.arg("dedup").arg(&records).arg("-o").arg(&clean);
    let mut ours = bench.process(&command, &out, 1)?;
    for _ in 1..3 {
        fs::remove_dir_all(&clean)?;
        ours.seconds = ours.seconds.min(bench.process(&command, &out, 1)?.seconds);
    }

    bench.process(repeats(bench, &records)?.args(["--copies", "later"]), &out, 1)?;
    let mut spans = spans(&out)?.into_iter().peekable();
    let mut written = json_lines(&clean.join("files.jsonl"))?;
    for (number, (path, text)) in files.iter().enumerate() {
        let (mut left, mut done) = (String::new(), 0);
        while let Some([_, start, end]) = spans.next_if(|span| span[0] == number) {
            let inside: Vec<_> = (start..=end).filter(|&at| text.is_char_boundary(at)).collect();
            left += &text[done..inside[0]];
            done = inside[inside.len() - 1];
        }
        let record = written.next().context("a record is missing")??;
        ensure!(
            record == json!({"path": path, "text": left + &text[done..]}),
            "{path} is cut wrong"
        );
    }
    cost_row("dedup, linux as JSON Lines", ours, "repeats, as plain text", theirs, 2.0);
    Ok(())
}

/// Returns the whole tar of Linux, gzipped. It is kept among the corpora for the next run.
pub fn gzipped_tar(bench: &Bench) -> Result<PathBuf> {
    let archive = bench.corpus("linux-whole.gz");
    if !archive.exists() {
        let partial = bench.path("partial");
        bench.process(
            Command::new("gzip").arg("-1c").arg(bench.corpus("linux-whole")),
            &partial,
            1,
        )?;
        fs::rename(partial, &archive)?;
    }
    Ok(archive)
}

fn memory(bench: &Bench) -> Result<()> {
    let archive = gzipped_tar(bench)?;
    let [free, capped] = ["free", "capped"].map(|name| bench.path(name));
    let command = repeats(bench, &archive)?;
    let mut limited = Command::new("sh");
    limited.args(["-c", r#"ulimit -d 393216 && exec "$@""#, "sh"]).arg(command.get_program());
    limited
        .args(command.get_args())
        .args(["--memory", "256M", "--temp-dir"])
        .arg(bench.scratch.path());
    let theirs = bench.process(&command, &free, 1)?;
    let ours = bench.process(&limited, &capped, 1)?;
    ensure!(fs::read(free)? == fs::read(capped)?, "the budget changes the spans");
    let work = "repeats, the whole tar gzipped, --memory 256M";
    cost_row(work, ours, "with no budget", theirs, 2.0);
    let peaks = (megabytes(ours.peak), megabytes(theirs.peak));
    let ratio = ours.peak as f64 / theirs.peak as f64;
    row("The same, peak memory", &peaks.0, "with no budget", &peaks.1, ratio, Target::None);
    Ok(())
}

fn against(bench: &Bench) -> Result<()> {
    // A 10 MB set of English, of which one record in twenty has leaked from the corpus.
    const RECORD: usize = 1000;
    let (corpus, english) = (bench.read("linux")?, bench.read("gcide")?);
    let [set, out, spilled] = ["set.jsonl", "out", "spilled"].map(|name| bench.path(name));
    let (mut writer, mut leaked) = (BufWriter::new(File::create(&set)?), Vec::new());
    for (number, mut text) in english.chunks(RECORD).take(10_000).enumerate() {
        let start = number * (corpus.len() / 10_000);
        if number % 20 == 0 && corpus[start..][..RECORD].iter().all(|byte| (1..128).contains(byte))
        {
            text = &corpus[start..][..RECORD];
            leaked.push(start);
        }
        writeln!(writer, "{}", json!({"text": String::from_utf8_lossy(text)}))?;
    }
    writer.flush()?;

    let mut command = repeats(bench, &bench.corpus("linux"))?;
    let theirs = bench.process(&command, &out, 3)?;
    let ours = bench.process(command.arg("--against").arg(&set), &out, 3)?;
    let found = spans(&out)?;
    let covered = |&at: &usize| found.iter().any(|span| span[1] <= at && at + RECORD <= span[2]);
    ensure!(leaked.iter().all(covered), "a leaked record is missed");
    // With no room for the set, the search goes another way.
    bench.process(command.args(["--memory", "16M"]), &spilled, 1)?;
    ensure!(found == spans(&spilled)?, "the two searches disagree");
    let work = "repeats --against 10 MB, linux";
    speed_row(work, ours.seconds, "repeats", theirs.seconds, Target::AtLeast(2.0));
    Ok(())
}

/// The tenths of the tar differ in how much they repeat, so the whole is held against their mean too.
fn scale(bench: &Bench) -> Result<()> {
    let (whole, [tenth, out]) =
        (bench.corpus("linux-whole"), ["tenth", "out"].map(|n| bench.path(n)));
    let ours = bench.process(&repeats(bench, &whole)?, &out, 3)?;
    let (many, size) = (spans(&out)?, fs::metadata(&whole)?.len() / 10);
    let (mut tar, mut tenths) = (File::open(&whole)?, Vec::new());
    for offset in (0..10).map(|number| number * size as usize) {
        io::copy(&mut (&mut tar).take(size), &mut File::create(&tenth)?)?;
        tenths.push(bench.process(&repeats(bench, &tenth)?, &out, 3)?);
        let within = |&[_, start, end]: &[usize; 3]| {
            let index = many.partition_point(|wider| wider[2] < offset + end);
            many.get(index).is_some_and(|wider| wider[1] <= offset + start)
        };
        let agree = spans(&out)?.iter().all(within);
        ensure!(agree, "what repeats in a tenth does not repeat in the whole");
    }
    let mean = Usage { seconds: tenths.iter().map(|it| it.seconds).sum::<f64>() / 10.0, peak: 0 };
    cost_row("repeats, the whole tar", ours, "the mean of its tenths", mean, 13.0);
    cost_row("repeats, the whole tar", ours, "its first tenth", tenths[0], 13.0);
    Ok(())
}
