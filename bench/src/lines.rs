//! `find` beside GNU grep, ripgrep and aho-corasick, and `uniq` beside gawk and huniq.

use std::collections::HashSet;
use std::fs::{self, File};
use std::hash::Hasher;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use aho_corasick::AhoCorasick;
use anyhow::{Context, Result, bail, ensure};
use twox_hash::XxHash3_64;

use crate::harness::{Bench, Target, Usage, cost_row, megabytes, row, speed_row};

const MILLION: usize = 1_000_000;

pub fn run(bench: &Bench) -> Result<()> {
    let (linux, gcide) = (bench.corpus("linux"), bench.corpus("gcide"));
    let mut lines = Vec::new();
    for (count, what) in [(1, "1 line"), (100, "100 lines"), (10_000, "10,000 lines")] {
        let work = format!("find {what} in linux");
        if bench.wants(&work) {
            let patterns = sample(bench, later_lines(bench, &mut lines)?, count)?;
            beside_greps(bench, &work, &patterns, &linux)?;
        }
    }
    for (count, what) in [(1, "1 word"), (100, "100 words"), (10_000, "10,000 words")] {
        let work = format!("find {what} in gcide");
        if bench.wants(&work) {
            let words = bench.read("words")?;
            let words: Vec<_> = words.trim_ascii().split(|&byte| byte == b'\n').collect();
            beside_greps(bench, &work, &sample(bench, &words, count)?, &gcide)?;
        }
    }
    let work = "find all 660,000 words in gcide";
    if bench.wants(work) {
        beside_greps(bench, work, &bench.corpus("words"), &gcide)?;
    }
    let work = "find a million lines in linux";
    if bench.wants(work) {
        let patterns = sample(bench, later_lines(bench, &mut lines)?, MILLION)?;
        million(bench, work, &patterns, &linux)?;
    }
    for (flag, what) in [("-w", "whole words"), ("-o", "only the matches")] {
        let work = format!("find {flag}, {what}, of a million lines in linux");
        if bench.wants(&work) {
            let patterns = sample(bench, later_lines(bench, &mut lines)?, MILLION)?;
            let mut commands = [find(bench, &patterns, &linux)?, find(bench, &patterns, &linux)?];
            commands[0].arg(flag);
            let times = bench.in_turns(&commands, 5)?;
            cost_row(&work, times[0], "the plain search", times[1], 1.5);
            let mut grep = grep(&patterns, &linux)?;
            grep.arg(flag).env("LC_ALL", "C.UTF-8");
            let theirs = Outcome::of(bench, &commands[0], 1)?.beside(bench, &grep)?;
            speed_row(&work, times[0].seconds, "GNU grep", theirs.seconds, Target::None);
        }
    }
    bad_cases(bench)?;
    let work = "uniq of the whole tar";
    if bench.wants(work) {
        uniq(bench, work)?;
    }
    Ok(())
}

fn beside_greps(bench: &Bench, work: &str, patterns: &Path, text: &Path) -> Result<()> {
    let ours = Outcome::of(bench, &find(bench, patterns, text)?, 5)?;
    let grep = ours.beside(bench, &grep(patterns, text)?)?.seconds;
    let mut ripgrep = installed("rg", "Debian's ripgrep")?;
    ripgrep.args(["--no-config", "-aFf"]).args([patterns, text]);
    let ripgrep = ours.beside(bench, &ripgrep)?.seconds;
    let (peer, theirs) = if grep < ripgrep { ("GNU grep", grep) } else { ("ripgrep", ripgrep) };
    speed_row(work, ours.usage.seconds, peer, theirs, Target::AtLeast(0.8));
    Ok(())
}

/// Leaves out ripgrep, which needs more memory for this than most machines have.
fn million(bench: &Bench, work: &str, patterns: &Path, text: &Path) -> Result<()> {
    let ours = Outcome::of(bench, &find(bench, patterns, text)?, 3)?;
    let Usage { seconds, peak } = ours.usage;
    let size = fs::metadata(patterns)?.len();
    let (memory, ratio) = (format!("{work}: memory"), peak as f64 / size as f64);
    row(
        &memory,
        &megabytes(peak),
        "the pattern file",
        &megabytes(size),
        ratio,
        Target::AtMost(4.0),
    );
    let grep = ours.beside(bench, &grep(patterns, text)?)?;
    speed_row(work, seconds, "GNU grep", grep.seconds, Target::AtLeast(30.0));
    let mut automaton = Command::new(std::env::current_exe()?);
    automaton.arg("--lines-peer").args([patterns, text]);
    let automaton = ours.beside(bench, &automaton)?;
    speed_row(work, seconds, "aho-corasick", automaton.seconds, Target::AtLeast(15.0));
    Ok(())
}

/// Inputs on which a sieve passes nearly every line or position, and an automaton is at its best.
fn bad_cases(bench: &Bench) -> Result<()> {
    type Make = fn() -> [String; 2];
    fn url(n: usize) -> String {
        format!("https://www.example.org/archive/items/{n}/{}\n", "x".repeat(n % 60))
    }
    fn nested(unit: &str) -> [String; 2] {
        let patterns = (1..=2000).map(|n| unit.repeat(n) + "c\n").collect();
        [patterns, (unit.repeat(1 << 19) + "\n").repeat(16) + unit + "c\n"]
    }
    let cases: [(&str, Make); 3] = [
        ("find, bad case: 200,000 with one prefix", || {
            [(0..200_000).map(|n| url(7 * n)).collect(), (0..MILLION).map(url).collect()]
        }),
        ("find, bad case: nested prefixes on one letter", || nested("a")),
        ("find, bad case: nested prefixes on period 2", || nested("ab")),
    ];
    for (work, make) in cases.into_iter().filter(|case| bench.wants(case.0)) {
        let paths = ["patterns", "text"].map(|name| bench.scratch.path().join(name));
        paths.iter().zip(make()).try_for_each(|(path, content)| fs::write(path, content))?;
        let ours = Outcome::of(bench, &find(bench, &paths[0], &paths[1])?, 2)?;
        let grep = ours.beside(bench, &grep(&paths[0], &paths[1])?)?;
        speed_row(work, ours.usage.seconds, "GNU grep", grep.seconds, Target::AtLeast(0.8));
    }
    Ok(())
}

fn uniq(bench: &Bench, work: &str) -> Result<()> {
    let tar = bench.corpus("linux-whole");
    let mut gawk = installed("gawk", "Debian's gawk")?;
    gawk.env("LC_ALL", "C").arg("!seen[$0]++").arg(&tar);
    // huniq reads only standard input.
    let mut huniq = Command::new("sh");
    huniq.args(["-c", r#"exec "$0" <"$1""#]);
    huniq.arg(installed("huniq", "it with `cargo install huniq`")?.get_program()).arg(&tar);

    let ours = Outcome::of(bench, bench.polyroll()?.arg("uniq").arg(&tar), 3)?;
    let Usage { seconds, peak } = ours.usage;
    speed_row(work, seconds, "huniq", ours.beside(bench, &huniq)?.seconds, Target::AtLeast(4.0));
    let gawk = ours.beside(bench, &gawk)?;
    speed_row(work, seconds, "gawk", gawk.seconds, Target::AtLeast(10.0));
    let (memory, ratio) = (format!("{work}: memory"), peak as f64 / gawk.peak as f64);
    row(&memory, &megabytes(peak), "gawk", &megabytes(gawk.peak), ratio, Target::AtMost(0.5));
    Ok(())
}

/// What a command cost, and a digest of what it printed.
struct Outcome {
    usage: Usage,
    digest: u64,
}

impl Outcome {
    fn of(bench: &Bench, command: &Command, runs: usize) -> Result<Self> {
        // A real file, since grep stops at the first match when it writes to /dev/null.
        let output = bench.scratch.path().join("output");
        let usage = bench.process(command, &output, runs)?;
        let (mut reader, mut hasher) = (BufReader::new(File::open(&output)?), XxHash3_64::new());
        while let bytes @ [_, ..] = reader.fill_buf()? {
            hasher.write(bytes);
            let len = bytes.len();
            reader.consume(len);
        }
        fs::remove_file(output)?;
        Ok(Self { usage, digest: hasher.finish() })
    }

    /// Runs a peer, several times unless it is slow, and checks that it prints the same.
    fn beside(&self, bench: &Bench, peer: &Command) -> Result<Usage> {
        let mut theirs = Self::of(bench, peer, 1)?;
        if theirs.usage.seconds < 1.0 {
            theirs = Self::of(bench, peer, 5)?;
        }
        ensure!(theirs.digest == self.digest, "{peer:?} prints something else");
        Ok(theirs.usage)
    }
}

fn find(bench: &Bench, patterns: &Path, text: &Path) -> Result<Command> {
    let mut command = bench.polyroll()?;
    command.args(["find", "-f"]).args([patterns, text]);
    Ok(command)
}

/// In the C locale, where it is quickest.
fn grep(patterns: &Path, text: &Path) -> Result<Command> {
    let mut command = installed("grep", "GNU grep")?;
    command.env("LC_ALL", "C").arg("-aFf").args([patterns, text]);
    Ok(command)
}

fn installed(name: &str, package: &str) -> Result<Command> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&path).map(|dir| dir.join(name)).find(|file| file.is_file());
    found.map(Command::new).with_context(|| format!("{name} is not on the PATH: install {package}"))
}

/// The first million distinct trimmed lines of 24 to 100 bytes that follow the linux corpus in its
/// tar. They are read once, into `lines`.
fn later_lines<'a>(bench: &Bench, lines: &'a mut Vec<Vec<u8>>) -> Result<&'a [Vec<u8>]> {
    if lines.is_empty() {
        let mut tar = File::open(bench.corpus("linux-whole")).context("run bench/fetch-corpora")?;
        tar.seek(SeekFrom::Start(fs::metadata(bench.corpus("linux"))?.len()))?;
        let (mut rest, mut seen) = (BufReader::new(tar).split(b'\n'), HashSet::new());
        while lines.len() < MILLION {
            let line = rest.next().context("the tar has too few lines")??.trim_ascii().to_vec();
            let fits = (24..=100).contains(&line.len()) && !line.contains(&0);
            // ripgrep refuses a pattern that is not UTF-8.
            if fits && str::from_utf8(&line).is_ok() && seen.insert(line.clone()) {
                lines.push(line);
            }
        }
    }
    Ok(lines)
}

/// Writes `count` evenly spaced patterns to a file.
fn sample(bench: &Bench, all: &[impl AsRef<[u8]>], count: usize) -> Result<PathBuf> {
    let (path, step) = (bench.scratch.path().join("patterns"), all.len() / count);
    let chosen = all.iter().skip(step / 2).step_by(step).take(count);
    fs::write(&path, chosen.flat_map(|line| [line.as_ref(), b"\n"]).collect::<Vec<_>>().concat())?;
    Ok(path)
}

/// Prints the lines of a text that hold a line of a pattern file, using aho-corasick.
pub fn peer(arguments: &[String]) -> Result<()> {
    let [patterns, text] = arguments else { bail!("usage: --lines-peer PATTERNS TEXT") };
    let (patterns, text) = (fs::read(patterns)?, fs::read(text)?);
    let patterns = patterns.split(|&byte| byte == b'\n').filter(|line| !line.is_empty());
    let automaton = AhoCorasick::new(patterns)?;
    let (mut output, mut rest) = (BufWriter::new(io::stdout().lock()), &text[..]);
    while let Some(found) = automaton.find(rest) {
        let start = memchr::memrchr(b'\n', &rest[..found.start()]).map_or(0, |at| at + 1);
        let end = memchr::memchr(b'\n', &rest[start..]).map_or(rest.len(), |len| start + len);
        output.write_all(&rest[start..end])?;
        output.write_all(b"\n")?;
        rest = rest.get(end + 1..).unwrap_or_default();
    }
    Ok(output.flush()?)
}
