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

/// Returns a part of a spelling that has only shingles of the whole, and among them all that `other`
/// lacks. It is what lies between the start and the end that both have, and N words on each side.
pub(super) fn differing_part<'a>(plan: &Plan, spelling: &'a [u8], other: &[u8]) -> &'a [u8] {
    const STEP: usize = 32;
    let is_equal = |(ours, theirs): &(&[u8; STEP], &[u8; STEP])| ours == theirs;
    let heads = spelling.as_chunks().0.iter().zip(other.as_chunks().0);
    let first = STEP * heads.take_while(is_equal).count();
    let [ours, theirs] = [spelling, other].map(|it| it[first..].as_rchunks().1.iter().rev());
    let last = spelling.len() - STEP * ours.zip(theirs).take_while(is_equal).count();

    // A string that is cut keeps N whole words, so that no part passes for a short string.
    let ngram = plan.width.words;
    let string_start = memchr::memrchr(b'\n', &spelling[..first]).map_or(0, |it| it + 1);
    let space = memchr::memrchr_iter(b' ', &spelling[string_start..first]).nth(ngram);
    let start = space.map_or(string_start, |it| string_start + it + 1);
    let string_end =
        memchr::memchr(b'\n', &spelling[last..]).map_or(spelling.len(), |it| last + it + 1);
    let space = memchr::memchr_iter(b' ', &spelling[last..string_end]).nth(ngram);
    &spelling[start..space.map_or(string_end, |it| last + it + 1)]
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
        while start < spelling.len() {
            // Part of a spelling may end within a string.
            let end =
                memchr::memchr(b'\n', &spelling[start..]).map_or(spelling.len(), |it| start + it);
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
