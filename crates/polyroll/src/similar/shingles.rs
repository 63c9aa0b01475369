//! The shingles of a spelling.

use super::plan::Plan;
use super::runs::Runs;
use crate::field::mul;
use crate::kernel::prefetch;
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

/// Returns the bits of a fingerprint that tell shingles apart in sets and in tokens.
#[inline(always)]
pub(super) fn high_bits(fingerprint: u64) -> u32 {
    (fingerprint >> 29) as u32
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
pub(super) struct Shingler {
    runs: Runs,
    /// For shingles that are too long for `runs`.
    roll: Roll,
}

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
        let (Self { runs, roll }, ngram, mut start) = (self, plan.width.words, 0);
        while start < spelling.len() {
            match plan.run_hasher {
                Some(_) => runs.restart(start, STRETCH),
                None => roll.restart(start),
            }
            let (mut end, mut goes_on) = (start, true);
            while goes_on {
                // Part of a spelling may end within a string.
                let most = end..spelling.len().min(end + STRETCH);
                let feed = memchr::memchr(b'\n', &spelling[most.clone()]);
                let stretch = end..feed.map_or(most.end, |it| end + it);
                (end, goes_on) = (stretch.end, feed.is_none() && stretch.end < spelling.len());
                (end + STRETCH..end + 2 * STRETCH)
                    .step_by(64)
                    .for_each(|at| prefetch(spelling, at));
                let (fingerprints, bounds) = match plan.run_hasher {
                    Some(hasher) => plan.kernel().run(
                        #[inline(always)]
                        || runs.advance(&plan.scheme, hasher, spelling, stretch, soon),
                    ),
                    None => {
                        roll.forget(ngram);
                        let new = roll.advance(plan.bases, plan.width, spelling, stretch, soon);
                        let bounds = &roll.offsets()[new.start.saturating_sub(ngram)..];
                        (roll.fingerprints(new), bounds)
                    }
                };
                if !fingerprints.is_empty() {
                    let (starts, ends) = (&bounds[..fingerprints.len()], &bounds[ngram..]);
                    if !each(Shingles { fingerprints, starts, ends }) {
                        return false;
                    }
                }
            }
            // A string of too few words is one shingle. Its line feed tells it from an n-gram's start.
            let (words, whole) = match plan.run_hasher {
                Some(_) => (runs.words(), runs.whole()),
                None => (roll.words(), roll.whole()),
            };
            let (fingerprints, starts, ends) = &one(whole, start, end + 1);
            if words < ngram && !each(Shingles { fingerprints, starts, ends }) {
                return false;
            }
            start = end + 1;
        }
        true
    }
}
