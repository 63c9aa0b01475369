//! Building an index and asking it for ranges. The peer computes the same polynomial.

use std::hint::black_box;
use std::ops::Range;

use anyhow::{Result, ensure};
use competitive_programming_rs::string::rolling_hash::rolling_hash::RollingHash;
use polyroll::{Index, Scheme};

use super::{KIB, Times, checksum, race};
use crate::harness::{Bench, Target, best_of, megabytes, row};

const PEER: &str = "competitive-programming-rs";

/// Enough that on a large text a round finds nothing in the cache from the round before.
const QUERIES: usize = 1 << 20;

pub fn run(bench: &Bench, schemes: &[Scheme], text: &[u8]) -> Result<()> {
    let base = schemes[0].base();

    let work = "index of 256 KiB: a random query";
    if bench.wants(work) {
        let text = &text[..256 * KIB];
        let peer = RollingHash::new(text, base);
        query(schemes, text, &peer, one_by_one)?.print(
            work,
            schemes,
            [(PEER, Target::AtLeast(0.8))],
        );
    }

    let work = "index of 256 KiB: build";
    if bench.wants(work) {
        let text = &text[..256 * KIB];
        let ours = |scheme: &Scheme| scheme.index(black_box(text)).hash(..).value();
        let theirs = || RollingHash::new(black_box(text), base).get_hash(0, text.len());
        race(20, schemes, theirs(), ours, [&theirs])?.print(work, schemes, [(PEER, Target::None)]);
    }

    let works = ["build", "memory", "a random query", "a random query in a batch"]
        .map(|work| format!("index of 256 MiB: {work}"));
    if !works.iter().any(|work| bench.wants(work)) {
        return Ok(());
    }
    let [build, memory, single, batched] = &works;
    // The peer takes seconds and 4 GiB, so it is built once. Neither side is timed freeing its tables.
    let (theirs, peer) = best_of(1, || RollingHash::new(text, base));
    if bench.wants(build) {
        let ours = schemes.iter().map(|scheme| best_of(5, || scheme.index(text)));
        let mut times = Times { ours: Vec::new(), peers: [theirs] };
        for (seconds, index) in ours {
            ensure!(index.hash(..).value() == peer.get_hash(0, text.len()), "{build} differs");
            times.ours.push(seconds);
        }
        times.print(build, schemes, [(PEER, Target::AtLeast(100.0))]);
    }
    if bench.wants(memory) {
        let (used, len) = (schemes[0].index(text).memory_usage() as u64, text.len() as u64);
        let ratio = used as f64 / len as f64;
        row(memory, &megabytes(used), "the text", &megabytes(len), ratio, Target::AtMost(0.2));
    }
    if bench.wants(single) {
        let times = query(schemes, text, &peer, one_by_one)?;
        times.print(single, schemes, [(PEER, Target::AtLeast(0.9))]);
    }
    if bench.wants(batched) {
        let times = query(schemes, text, &peer, in_a_batch)?;
        times.print(batched, schemes, [(PEER, Target::AtLeast(2.0))]);
    }
    Ok(())
}

/// The time for one range with both ends at random. The peer's queries do not wait for each other,
/// so the processor overlaps them as far as it can.
fn query(
    schemes: &[Scheme],
    text: &[u8],
    peer: &RollingHash,
    ask: fn(&Index, &[Range<usize>]) -> u64,
) -> Result<Times<1>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let ends = (0..QUERIES).map(|_| (rng.usize(..=text.len()), rng.usize(..=text.len())));
    let ranges: Vec<_> = ends.map(|(a, b)| a.min(b)..a.max(b)).collect();
    let indexes: Vec<_> = schemes.iter().map(|scheme| scheme.index(text)).collect();
    let theirs = || checksum(black_box(&ranges).iter().map(|r| peer.get_hash(r.start, r.end)));
    let ours = |index: &Index| ask(index, black_box(&ranges));
    Ok(race(5, &indexes, theirs(), ours, [&theirs])?.per(QUERIES))
}

fn one_by_one(index: &Index, ranges: &[Range<usize>]) -> u64 {
    checksum(ranges.iter().map(|range| index.hash(range.clone()).value()))
}

fn in_a_batch(index: &Index, ranges: &[Range<usize>]) -> u64 {
    checksum(index.hash_many(ranges).map(|found| found.value()))
}
