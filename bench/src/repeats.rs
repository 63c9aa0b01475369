//! `polyroll repeats` beside a suffix array with its PLCP, as whole processes.

use std::fs;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};
use libsais::SuffixArrayConstruction;
use polyroll::Kernel;

use crate::harness::{Bench, Target, Usage, duration, megabytes, row, speed_row};

const RUNS: usize = 5;

/// Each minimum length with its target. The first has a target for each corpus.
const LENGTHS: [(usize, f64); 4] = [(100, 0.0), (50, 8.0), (500, 20.0), (20, 2.0)];

pub fn run(bench: &Bench) -> Result<()> {
    for (name, target) in [("gcide", 25.0), ("linux", 12.0), ("html", 12.0), ("genome", 12.0)] {
        if bench.wants(name) {
            let seconds = corpus(bench, name, target)?;
            if name == "linux" {
                self_similar(bench, seconds)?;
            }
        }
    }
    if bench.wants("release") {
        release(bench)?;
    }
    Ok(())
}

/// Takes turns with the first release, on one thread.
fn release(bench: &Bench) -> Result<()> {
    for name in ["gcide", "linux", "genome", "files.jsonl"] {
        let best = [("100", 1.5, 2 * RUNS), ("50", 1.7, RUNS), ("20", 2.0, 2)];
        let avx2 = Kernel::available().find(|&it| it.name() == "avx2" && it != Kernel::default());
        let works = best.map(|it| (it, Kernel::default())).into_iter();
        for ((len, target, runs), kernel) in works.chain(avx2.map(|it| (best[0], it))) {
            if name.ends_with(".jsonl") && len != "100" {
                continue;
            }
            let mut commands =
                [bench.polyroll()?, Command::new(bench.corpus("released/bin/polyroll"))];
            for command in &mut commands {
                command.args(["repeats", "--json", "--threads", "1", "-l", len]);
                command.arg(bench.corpus(name)).env("POLYROLL_KERNEL", kernel.name());
            }
            let times = bench.in_turns(&commands, runs)?;
            let work = format!("{name}, L = {len}, {kernel}");
            ensure!(
                fs::read(bench.path("0"))? == fs::read(bench.path("1"))?,
                "{work}: spans differ"
            );
            let (ours, theirs) = (times[0].seconds, times[1].seconds);
            speed_row(&work, ours, "the first release", theirs, Target::AtLeast(target));
        }
    }
    Ok(())
}

/// Returns the time on one thread at the default length.
fn corpus(bench: &Bench, name: &str, target: f64) -> Result<f64> {
    let (path, scratch) = (bench.corpus(name), bench.scratch.path());
    let mut peer = Command::new(std::env::current_exe()?);
    peer.arg("--repeats-peer").arg(&path).arg(scratch);
    let peer_peak = bench.process(&peer, &scratch.join("times"), 1)?.peak;
    let peer_times = fs::read_to_string(scratch.join("times"))?;
    let peer_times = peer_times.lines().map(str::parse).collect::<Result<Vec<f64>, _>>()?;

    let checked = |len: usize, threads, kernel, runs| -> Result<Usage> {
        let (usage, spans) = ours(bench, &path, len, threads, kernel, runs)?;
        let wanted = fs::read_to_string(scratch.join(len.to_string()))?;
        ensure!(spans == wanted, "{name}, L = {len}: the spans differ from libsais's");
        Ok(usage)
    };
    // Settings that are compared with each other take turns, so that noise hits all alike.
    let others: Vec<_> = Kernel::available().filter(|&it| it != Kernel::default()).collect();
    let settings = [(1, Kernel::default()), (2, Kernel::default())];
    let settings: Vec<_> = settings.into_iter().chain(others.iter().map(|&it| (1, it))).collect();
    let mut best = vec![Usage { seconds: f64::INFINITY, peak: 0 }; settings.len()];
    for _ in 0..2 * RUNS {
        for (best, &(threads, kernel)) in best.iter_mut().zip(&settings) {
            let usage = checked(100, threads, kernel, 1)?;
            *best = if usage.seconds < best.seconds { usage } else { *best };
        }
    }
    let (one, two) = (best[0], best[1].seconds);
    speed_row(
        &format!("{name}, L = 100"),
        one.seconds,
        "libsais",
        peer_times[0],
        Target::AtLeast(target),
    );
    for ((len, target), theirs) in LENGTHS.into_iter().zip(peer_times.iter().copied()).skip(1) {
        let seconds = checked(len, 1, Kernel::default(), if len < 50 { 2 } else { RUNS })?.seconds;
        speed_row(
            &format!("{name}, L = {len}"),
            seconds,
            "libsais",
            theirs,
            Target::AtLeast(target),
        );
    }
    for (kernel, Usage { seconds, .. }) in others.into_iter().zip(best.split_off(2)) {
        let work = format!("{name}, L = 100, {kernel}");
        let target = if kernel.name() == "avx2" { Target::AtLeast(0.5) } else { Target::None };
        speed_row(&work, seconds, Kernel::default().name(), one.seconds, target);
    }
    speed_row(
        &format!("{name}, two threads"),
        two,
        "one thread",
        one.seconds,
        Target::AtLeast(1.7),
    );

    let len = fs::metadata(&path)?.len();
    let (beyond, peer_beyond) = (one.peak.saturating_sub(len), peer_peak.saturating_sub(len));
    let work = format!("{name}, memory beyond the text (libsais: {})", megabytes(peer_beyond));
    let ratio = beyond as f64 / len as f64;
    row(
        &work,
        &megabytes(beyond),
        "the text",
        &megabytes(len),
        ratio,
        Target::AtMost(if name == "linux" { 0.3 } else { 0.5 }),
    );
    Ok(one.seconds)
}

/// Words in which every window repeats, so that the one span is known.
fn self_similar(bench: &Bench, linux: f64) -> Result<()> {
    const LEN: usize = 256 << 20;
    let fibonacci = || {
        let (mut word, mut previous) = (b"ab".to_vec(), 1);
        while word.len() < LEN {
            let len = word.len();
            word.extend_from_within(..previous.min(LEN - len));
            previous = len;
        }
        word
    };
    let thue_morse = || (0..LEN).map(|i| b'a' + i.count_ones() as u8 % 2).collect();
    let words: [(&str, &dyn Fn() -> Vec<u8>); 3] = [
        ("one letter", &|| vec![b'a'; LEN]),
        ("Fibonacci", &fibonacci),
        ("Thue–Morse", &thue_morse),
    ];
    for (name, word) in words {
        let path = bench.scratch.path().join("word");
        fs::write(&path, word())?;
        let (usage, spans) = ours(bench, &path, 100, 1, Kernel::default(), RUNS)?;
        ensure!(spans == format!("0 {LEN}\n"), "{name}: not one span");
        let (ours, ratio) = (duration(usage.seconds), linux / usage.seconds);
        row(
            &format!("{name}, 256 MiB"),
            &ours,
            "linux",
            &duration(linux),
            ratio,
            Target::AtLeast(1.0),
        );
    }
    Ok(())
}

/// Runs the command, and returns its spans in the peer's form.
fn ours(
    bench: &Bench,
    path: &Path,
    len: usize,
    threads: u32,
    kernel: Kernel,
    runs: usize,
) -> Result<(Usage, String)> {
    let mut command = bench.polyroll()?;
    command.arg("repeats").arg(path).args(["--json", "-l", &len.to_string()]);
    command.args(["--threads", &threads.to_string()]).env("POLYROLL_KERNEL", kernel.name());
    let output = bench.scratch.path().join("spans");
    let usage = bench.process(&command, &output, runs)?;
    let line = |line| -> Result<String> {
        let span: serde_json::Value = serde_json::from_str(line)?;
        Ok(format!("{} {}\n", span["start"], span["end"]))
    };
    Ok((usage, fs::read_to_string(output)?.lines().map(line).collect::<Result<_>>()?))
}

/// Writes the spans of a file for each length into a directory, and prints the seconds that a run
/// for each length alone takes: reading, the arrays, and that length's scan and output.
pub fn peer(arguments: &[String]) -> Result<()> {
    let [path, directory] = arguments else {
        return Err(anyhow!("a file and a directory are needed"));
    };
    let start = Instant::now();
    let text = fs::read(path).with_context(|| path.clone())?;
    let suffixes =
        SuffixArrayConstruction::for_text(&text).in_owned_buffer32().single_threaded().run();
    let arrays = suffixes?.plcp_construction().single_threaded().run()?;
    let (order, shared) = (arrays.suffix_array(), arrays.plcp());
    let building = start.elapsed();
    for (len, _) in LENGTHS {
        let start = Instant::now();
        // A window repeats if its suffix shares that much with the one before or after it in order.
        let bit = |bits: &[u64], at: usize| bits[at / 64] >> (at % 64) & 1;
        let word =
            |shared: &[i32]| shared.iter().rfold(0, |w, &n| w << 1 | u64::from(n as usize >= len));
        let with_previous: Vec<u64> = shared.chunks(64).map(word).collect();
        let mut repeats = with_previous.clone();
        for pair in order.windows(2) {
            repeats[pair[0] as usize / 64] |=
                bit(&with_previous, pair[1] as usize) << (pair[0] % 64);
        }
        let mut spans: Vec<(usize, usize)> = Vec::new();
        for at in (0..text.len()).filter(|&at| bit(&repeats, at) == 1) {
            match spans.last_mut() {
                Some(last) if last.1 >= at => last.1 = at + len,
                _ => spans.push((at, at + len)),
            }
        }
        let mut output =
            BufWriter::new(fs::File::create(Path::new(directory).join(len.to_string()))?);
        spans.iter().try_for_each(|(start, end)| writeln!(output, "{start} {end}"))?;
        output.flush()?;
        println!("{}", (building + start.elapsed()).as_secs_f64());
    }
    Ok(())
}
