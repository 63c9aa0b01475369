//! Timing, and the rows of the table.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

/// What a group of benchmarks needs.
pub struct Bench {
    corpora: PathBuf,
    filter: String,
    /// Removed at the end of the group.
    pub scratch: tempfile::TempDir,
}

/// What a ratio should be.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    None,
}

impl Target {
    /// States the target, and whether `value` misses it.
    fn verdict(self, value: f64, unit: &str) -> String {
        let missed = |met| if met { "" } else { ", missed" };
        match self {
            Self::AtLeast(least) => format!("≥ {least}{unit}{}", missed(value >= least)),
            Self::AtMost(most) => format!("≤ {most}{unit}{}", missed(value <= most)),
            Self::None => String::new(),
        }
    }
}

/// The cost of a whole process.
#[derive(Clone, Copy)]
pub struct Usage {
    pub seconds: f64,
    /// The most resident memory, in bytes.
    pub peak: u64,
}

impl Bench {
    pub fn new(corpora: &str, filter: &str) -> Result<Self> {
        let corpora = fs::canonicalize(corpora).with_context(|| corpora.to_string())?;
        Ok(Self { scratch: tempfile::tempdir_in(&corpora)?, corpora, filter: filter.into() })
    }

    /// Whether the command line asks for the work with this name.
    pub fn wants(&self, work: &str) -> bool {
        work.contains(&self.filter)
    }

    pub fn corpus(&self, name: &str) -> PathBuf {
        self.corpora.join(name)
    }

    /// A file in the scratch directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    /// A script of this directory, run by the interpreter that has the peers.
    pub fn script(&self, name: &str) -> Command {
        let mut command = Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()));
        command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join(name));
        command
    }

    /// Returns a scratch file with so many records of a kind that `inputs.py` makes up.
    pub fn made_up(&self, kind: &str, count: usize) -> Result<PathBuf> {
        let (path, mut command) =
            (self.path(&format!("{kind}-{count}.jsonl")), self.script("inputs.py"));
        command.arg(kind).arg(count.to_string()).arg(&self.corpora);
        self.process(&command, &path, 1)?;
        Ok(File::open(&path)?.sync_all().map(|()| path)?)
    }

    /// Returns a scratch file with every tenth record of JSON Lines.
    pub fn tenth(&self, input: &Path) -> Result<PathBuf> {
        let (records, path) = (fs::read_to_string(input)?, self.path("tenth.jsonl"));
        fs::write(&path, String::from_iter(records.split_inclusive('\n').step_by(10)))?;
        Ok(path)
    }

    /// Returns a scratch file with the records of JSON Lines that are all ASCII. Only there does
    /// the previous release find the same words.
    pub fn ascii(&self, input: &Path) -> Result<PathBuf> {
        let (records, path) = (fs::read_to_string(input)?, self.path("ascii.jsonl"));
        let ascii = records.split_inclusive('\n').filter(|it| it.is_ascii() && !it.contains("\\u"));
        fs::write(&path, String::from_iter(ascii))?;
        Ok(path)
    }

    pub fn read(&self, name: &str) -> Result<Vec<u8>> {
        fs::read(self.corpus(name)).with_context(|| format!("{name}: run bench/fetch-corpora"))
    }

    /// The release binary, which lies beside this one.
    pub fn polyroll(&self) -> Result<Command> {
        Ok(Command::new(std::env::current_exe()?.with_file_name("polyroll")))
    }

    /// The command of the previous release.
    pub fn previous(&self) -> Command {
        Command::new(self.corpus("previous/bin/polyroll"))
    }

    /// Returns whether two of the commands that took turns printed the same bytes.
    pub fn printed_alike(&self, first: usize, second: usize) -> Result<bool> {
        let printed = |index: usize| fs::read(self.path(&index.to_string()));
        Ok(printed(first)? == printed(second)?)
    }

    /// Runs a command `runs` times with its output going to `output`, and returns the quickest run.
    /// Status 1, which is how a search says that it found nothing, counts as success.
    pub fn process(&self, command: &Command, output: &Path, runs: usize) -> Result<Usage> {
        let peak_file = self.scratch.path().join("peak");
        let mut best = Usage { seconds: f64::INFINITY, peak: 0 };
        for _ in 0..runs {
            let mut timed = Command::new("/usr/bin/time");
            timed.args(["-q", "-f", "%M", "-o"]).arg(&peak_file);
            timed.arg(command.get_program()).args(command.get_args());
            timed.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
            timed.stdin(Stdio::null()).stdout(File::create(output)?);
            let start = Instant::now();
            let run = timed.output().context("GNU time is needed")?;
            let seconds = start.elapsed().as_secs_f64();
            let message = String::from_utf8_lossy(&run.stderr);
            ensure!(matches!(run.status.code(), Some(0 | 1)), "{command:?} failed: {message}");
            if seconds < best.seconds {
                let kibibytes: u64 = fs::read_to_string(&peak_file)?.trim().parse()?;
                best = Usage { seconds, peak: kibibytes << 10 };
            }
        }
        Ok(best)
    }

    /// Has commands take turns, so that a busy spell of the host slows them alike, and returns each
    /// one's quickest run. Their outputs go to the scratch files `0`, `1` and so on. Before each run,
    /// the scratch directory `written` is removed and the disk is left to settle.
    pub fn in_turns(&self, commands: &[Command], runs: usize) -> Result<Vec<Usage>> {
        let mut best = vec![Usage { seconds: f64::INFINITY, peak: 0 }; commands.len()];
        for (index, command) in (0..runs).flat_map(|_| commands.iter().enumerate()) {
            if fs::remove_dir_all(self.path("written")).is_ok() {
                Command::new("sync").status()?;
            }
            let usage = self.process(command, &self.path(&index.to_string()), 1)?;
            best[index] = if usage.seconds < best[index].seconds { usage } else { best[index] };
        }
        Ok(best)
    }
}

/// Adds the words of a job, such as `similar --threads 1`, and its input to a command.
pub fn job(mut command: Command, words: &str, input: &Path) -> Command {
    command.args(words.split(' ')).arg(input);
    command
}

/// Calls `work` `runs` times, and returns the least time in seconds with the last answer.
pub fn best_of<T>(runs: usize, mut work: impl FnMut() -> T) -> (f64, T) {
    let mut timed = || {
        let start = Instant::now();
        let answer = black_box(work());
        (start.elapsed().as_secs_f64(), answer)
    };
    let earlier = (1..runs).map(|_| timed().0).fold(f64::INFINITY, f64::min);
    let (last, answer) = timed();
    (earlier.min(last), answer)
}

/// Prints a row for two times in seconds. The ratio is how many times as fast polyroll is.
pub fn speed_row(work: &str, ours: f64, peer: &str, theirs: f64, target: Target) {
    row(work, &duration(ours), peer, &duration(theirs), theirs / ours, target);
}

/// A row whose ratio is how many times as long the work takes.
pub fn cost_row(work: &str, ours: Usage, peer: &str, theirs: Usage, most: f64) {
    let times = (duration(ours.seconds), duration(theirs.seconds));
    row(work, &times.0, peer, &times.1, ours.seconds / theirs.seconds, Target::AtMost(most));
}

/// A row whose ratio is of two sizes in bytes.
pub fn size_row(work: &str, ours: u64, peer: &str, theirs: u64, most: f64) {
    let ratio = ours as f64 / theirs as f64;
    row(work, &megabytes(ours), peer, &megabytes(theirs), ratio, Target::AtMost(most));
}

/// A row for a share from 0 to 1, whose target is in percent.
pub fn share_row(work: &str, share: f64, target: Target) {
    println!("| {work} | {:.2}% | | | | {} |", 100.0 * share, target.verdict(100.0 * share, "%"));
}

/// Returns the bytes in the field `text` of JSON Lines.
pub fn text_bytes(path: &Path) -> Result<u64> {
    json_lines(path)?.map(|row| Ok(row?["text"].as_str().map_or(0, str::len) as u64)).sum()
}

/// Reads the numbers that a peer has printed.
pub fn numbers(path: &Path) -> Result<BTreeSet<u64>> {
    Ok(fs::read_to_string(path)?.split_whitespace().map(str::parse).collect::<Result<_, _>>()?)
}

/// Reads what a job has printed, less the counts of records that earlier releases do not give.
pub fn answer(path: &Path) -> Result<Vec<Value>> {
    let mut lines = json_lines(path)?.collect::<Result<Vec<_>>>()?;
    let members = lines.iter_mut().filter_map(Value::as_object_mut).flat_map(|it| it.values_mut());
    members.filter_map(Value::as_object_mut).for_each(|amount| drop(amount.remove("records")));
    Ok(lines)
}

pub fn json_lines(path: &Path) -> Result<impl Iterator<Item = Result<Value>> + use<>> {
    Ok(BufReader::new(File::open(path)?).lines().map(|line| Ok(serde_json::from_str(&line?)?)))
}

pub fn row(work: &str, ours: &str, peer: &str, theirs: &str, ratio: f64, target: Target) {
    let target = target.verdict(ratio, "");
    let digits = if ratio < 10.0 { 2 } else { 1 };
    println!("| {work} | {ours} | {peer} | {theirs} | {ratio:.digits$}× | {target} |");
}

pub fn duration(seconds: f64) -> String {
    let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")];
    let (scale, unit) = units.into_iter().find(|unit| seconds >= unit.0).unwrap_or(units[3]);
    let value = seconds / scale;
    let digits = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.digits$} {unit}")
}

pub fn megabytes(bytes: u64) -> String {
    format!("{:.1} MB", bytes as f64 / 1e6)
}
