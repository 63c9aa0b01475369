//! The shingles of a spelling.

use super::plan::Plan;
use crate::field::mul;
use crate::words::Roll;

/// The bytes of a spelling that are taken at once, so that their counters stay in the cache.
const STRETCH: usize = 1024;

/// Consecutive shingles: their fingerprints, and where each starts and ends in the spelling.
#[derive(Clone, Copy)]
pub(super) struct Shingles<'a> {
    pub(super) fingerprints: &'a [u64],
    pub(super) starts: &'a [u32],
    pub(super) ends: &'a [u32],
}

/// Buffers that serve one record after another.
#[derive(Default)]
pub(super) struct Shingler(Roll);

impl Shingler {
    /// Hands `each` all shingles in order, repeats included, until it returns false. Returns whether
    /// it never did. `soon` hears of fingerprints ahead of that.
    #[inline]
    pub(super) fn all(
        &mut self,
        plan: &Plan,
        spelling: &[u8],
        soon: impl Fn(u64) + Copy,
        mut each: impl FnMut(Shingles) -> bool,
    ) -> bool {
        let one =
            |fingerprint, start: usize, end: usize| ([fingerprint], [start as u32], [end as u32]);
        if plan.rule.identical {
            let base = &plan.scheme.bases[0];
            let (fingerprints, starts, ends) =
                &one(mul(base.hash(spelling), base.value()), 0, spelling.len());
            return each(Shingles { fingerprints, starts, ends });
        }
        let (roll, ngram, mut start) = (&mut self.0, plan.width.words, 0);
        for end in memchr::memchr_iter(b'\n', spelling) {
            roll.restart(start);
            for at in (start..end).step_by(STRETCH) {
                roll.forget(ngram);
                let new =
                    roll.advance(plan.bases, plan.width, spelling, at..end.min(at + STRETCH), soon);
                if !new.is_empty() {
                    let starts = &roll.offsets()[new.start - ngram..new.end - ngram];
                    let ends = &roll.offsets()[new.clone()];
                    if !each(Shingles { fingerprints: roll.fingerprints(new), starts, ends }) {
                        return false;
                    }
                }
            }
            // A string of too few words is one shingle. Its line feed tells it from an n-gram's start.
            let (fingerprints, starts, ends) = &one(roll.whole(), start, end + 1);
            if roll.words() < ngram && !each(Shingles { fingerprints, starts, ends }) {
                return false;
            }
            start = end + 1;
        }
        true
    }
}
