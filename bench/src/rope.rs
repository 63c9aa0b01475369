//! The rope beside the ropey crate, and beside indexing a changed text again.

use std::hint::black_box;

use anyhow::{Result, ensure};
use fastrand::Rng;
use polyroll::Scheme;

use crate::harness::{Bench, Target, best_of, duration, megabytes, row, speed_row};

const LEN: usize = 64 << 20;
const EDITS: usize = 200_000;
const ROUNDS: usize = 5;

/// Insertions and removals of 1 to 16 bytes in turn: where, what goes in, and how much comes out.
fn edits(rng: &mut Rng) -> Vec<(usize, &'static str, usize)> {
    let pair = |_| {
        let len = rng.usize(1..=16);
        [(rng.usize(..LEN), &"0123456789abcdef"[..len], 0), (rng.usize(..LEN), "", len)]
    };
    (0..EDITS / 2).flat_map(pair).collect()
}

pub fn run(bench: &Bench) -> Result<()> {
    // ropey counts characters, which in ASCII are bytes.
    let text: Vec<u8> = bench.read("linux")?[..LEN].iter().map(|byte| byte & 0x7f).collect();
    let (scheme, mut rng) = (Scheme::random(), Rng::with_seed(1));
    let (indexing, _) = best_of(ROUNDS, || scheme.index(&text));
    let (building, mut rope) = best_of(ROUNDS, || scheme.rope(&text));
    speed_row("build a rope of 64 MiB", building, "the index", indexing, Target::AtLeast(0.33));

    let mut peer = ropey::Rope::from_str(str::from_utf8(&text)?);
    let [mut ours, mut theirs, mut hashing] = [f64::INFINITY; 3];
    for round in 0..2 * ROUNDS {
        let (edits, hashes) = (edits(&mut rng), round % 2 == 1);
        let (seconds, ()) = best_of(1, || {
            for (&(at, new, removed), &(other, ..)) in edits.iter().zip(edits.iter().rev()) {
                rope.replace(at..at + removed, new.as_bytes());
                if hashes {
                    black_box(rope.hash(other / 2..other));
                }
            }
        });
        let least = if hashes { &mut hashing } else { &mut ours };
        *least = least.min(seconds / EDITS as f64);
        let (seconds, ()) = best_of(1, || {
            for &(at, new, removed) in &edits {
                if removed == 0 { peer.insert(at, new) } else { peer.remove(at..at + removed) }
            }
        });
        theirs = theirs.min(seconds / EDITS as f64);
    }
    let edited = String::from(peer).into_bytes();
    ensure!(rope.to_vec() == edited, "the text differs from ropey's");
    ensure!(rope.hash(7..LEN / 3) == scheme.index(&edited).hash(7..LEN / 3), "the index differs");
    let (work, ratio) = ("a small random edit, as time", ours / theirs);
    row(work, &duration(ours), "ropey", &duration(theirs), ratio, Target::AtMost(3.0));
    let work = "an edit and a range's fingerprint";
    speed_row(work, hashing, "indexing again", indexing, Target::AtLeast(1000.0));
    let (used, len) = (rope.memory_usage() as u64, LEN as u64);
    let (work, ratio) = ("memory after the edits", used as f64 / len as f64);
    row(work, &megabytes(used), "the text", &megabytes(len), ratio, Target::AtMost(1.5));
    Ok(())
}
