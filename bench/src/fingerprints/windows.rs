//! Every window of a text, against the loop that one would write by hand.

use std::hint::black_box;

use anyhow::{Result, ensure};
use polyroll::{MODULUS, Scheme};

use super::hash::horner;
use super::{MIB, checksum, race};
use crate::harness::{Bench, Target, speed_row};

const LEN: usize = 100;
const BUFFER: usize = 4096;
const PEER: &str = "a one-lane loop";

pub fn run(bench: &Bench, schemes: &[Scheme], text: &[u8]) -> Result<()> {
    let (text, base) = (&text[..4 * MIB], schemes[0].base());
    let theirs = || one_lane(black_box(text), black_box(LEN), black_box(base));

    let work = "100-byte windows of 4 MiB into a buffer";
    if bench.wants(work) {
        let mut expected: Vec<u64> = theirs().collect();
        for scheme in schemes {
            let mut found = vec![0; expected.len()];
            let mut windows = scheme.windows(text, LEN);
            let count: usize = found.chunks_mut(BUFFER).map(|out| windows.fill(out)).sum();
            ensure!(found[..count] == expected, "{work}: {} differs", scheme.kernel());
        }
        let last = expected.pop().unwrap_or_default();
        let ours = |scheme: &Scheme| {
            let mut windows = scheme.windows(black_box(text), LEN);
            drain(|out| windows.fill(out))
        };
        let theirs = || {
            let mut windows = theirs();
            drain(|out| out.iter_mut().zip(&mut windows).map(|(out, value)| *out = value).count())
        };
        let times = race(15, schemes, last, ours, [&theirs])?;
        times.print(work, schemes, [(PEER, Target::AtLeast(8.0))]);
        let time = |name| schemes.iter().position(|scheme| scheme.kernel().name() == name);
        if let (Some(avx2), Some(avx512)) = (time("avx2"), time("avx512")) {
            let (ours, theirs) = (times.ours[avx2], times.ours[avx512]);
            speed_row(&format!("{work}, avx2"), ours, "avx512", theirs, Target::AtLeast(0.5));
        }
    }

    let work = "100-byte windows of 4 MiB, summed from the iterator";
    if bench.wants(work) {
        let ours =
            |scheme: &Scheme| checksum(scheme.windows(black_box(text), LEN).map(|w| w.value()));
        let theirs = || checksum(theirs());
        race(15, schemes, theirs(), ours, [&theirs])?.print(work, schemes, [(PEER, Target::None)]);
    }
    Ok(())
}

/// Fills one buffer again and again until nothing is left, and returns the last value.
fn drain(mut fill: impl FnMut(&mut [u64]) -> usize) -> u64 {
    let (mut buffer, mut last) = (vec![0; BUFFER], 0);
    while let count @ 1.. = fill(&mut buffer) {
        last = black_box(&buffer)[count - 1];
    }
    last
}

/// Rolls without a branch or a division: one product to wait for, and one reduction, a window.
fn one_lane(text: &[u8], len: usize, base: u64) -> impl Iterator<Item = u64> {
    let one_then_zeros: Vec<u8> = (0..=len).map(|at| u8::from(at == 0)).collect();
    let leaving_weight = u128::from(MODULUS - horner(&one_then_zeros, base));
    // The window before the first has a zero in front.
    let mut value = horner(&text[..len - 1], base);
    let leaving = std::iter::once(&0).chain(text);
    leaving.zip(&text[len - 1..]).map(move |(&leaving, &entering)| {
        let change = u128::from(leaving) * leaving_weight + u128::from(entering);
        let sum = u128::from(value) * u128::from(base) + change;
        let folded = (sum as u64 & MODULUS) + (sum >> 61) as u64;
        value = (folded & MODULUS) + (folded >> 61);
        value.min(value.wrapping_sub(MODULUS))
    })
}
