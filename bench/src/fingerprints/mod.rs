//! Hashing, the index and windows, under every kernel that this processor can run.

mod hash;
mod index;
mod windows;

use anyhow::{Context, Result, ensure};
use polyroll::{Kernel, Scheme};

use crate::harness::{Bench, Target, best_of, speed_row};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

pub fn run(bench: &Bench) -> Result<()> {
    let text = bench.read("linux")?;
    let text = text.get(..256 * MIB).context("linux is under 256 MiB: run bench/fetch-corpora")?;
    let scheme = Scheme::random();
    let schemes: Vec<_> = Kernel::available().map(|kernel| scheme.with_kernel(kernel)).collect();
    hash::run(bench, &schemes, text)?;
    index::run(bench, &schemes, text)?;
    windows::run(bench, &schemes, text)?;
    if !schemes.iter().any(has_targets) {
        eprintln!("The speed targets of fingerprints are for AVX-512, which this processor lacks.");
    }
    Ok(())
}

fn has_targets(scheme: &Scheme) -> bool {
    scheme.kernel().name() == "avx512"
}

/// The least time of each side in seconds, polyroll's in the order of its kernels.
struct Times<const PEERS: usize> {
    ours: Vec<f64>,
    peers: [f64; PEERS],
}

/// Runs the peers and each of `subjects` in turn, `rounds` times, so that noise hits all alike.
/// Every answer of polyroll's must be `expected`.
fn race<T, const PEERS: usize>(
    rounds: usize,
    subjects: &[T],
    expected: u64,
    ours: impl Fn(&T) -> u64,
    peers: [&dyn Fn() -> u64; PEERS],
) -> Result<Times<PEERS>> {
    let mut times =
        Times { ours: vec![f64::INFINITY; subjects.len()], peers: [f64::INFINITY; PEERS] };
    for _ in 0..rounds {
        for (least, peer) in times.peers.iter_mut().zip(peers) {
            *least = least.min(best_of(1, peer).0);
        }
        for (least, subject) in times.ours.iter_mut().zip(subjects) {
            let (seconds, answer) = best_of(1, || ours(subject));
            ensure!(answer == expected, "polyroll answered {answer}, not {expected}");
            *least = least.min(seconds);
        }
    }
    Ok(times)
}

impl<const PEERS: usize> Times<PEERS> {
    /// The times for one of `count` items.
    fn per(mut self, count: usize) -> Self {
        self.ours.iter_mut().chain(&mut self.peers).for_each(|time| *time /= count as f64);
        self
    }

    /// Prints a row for each peer and kernel. A peer comes with its name and its target.
    fn print(&self, work: &str, schemes: &[Scheme], peers: [(&str, Target); PEERS]) {
        for ((peer, target), theirs) in peers.into_iter().zip(self.peers) {
            for (scheme, &ours) in schemes.iter().zip(&self.ours).rev() {
                let target = if has_targets(scheme) { target } else { Target::None };
                speed_row(&format!("{work}, {}", scheme.kernel()), ours, peer, theirs, target);
            }
        }
    }
}

/// One number for many answers, cheap enough to compute while the clock runs.
fn checksum(values: impl Iterator<Item = u64>) -> u64 {
    values.fold(0, u64::wrapping_add)
}
