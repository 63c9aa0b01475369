//! The third stage: a record that may be similar to another gets a sketch.
//!
//! A *token* is 32 bits that stand for a shingle: the level of its counter, and then part of its
//! fingerprint. So tokens put rare shingles first. A sketch has a token for each distinct shingle,
//! even where two tokens are equal. Hence sketches never share less than their records do, and no
//! collision can hide a pair.

use alloc::vec::Vec;

use super::TooLarge;
use super::counts::{Counts, UNIQUE};
use super::plan::Plan;
use super::set::{Member, ShingleSet};
use super::shingles::Shingler;

/// The words of a signature.
const WORDS: usize = 4;

/// What is known of a record at a glance.
#[derive(Clone, Copy, Default)]
pub(super) struct Outline {
    /// Its distinct shingles, and how many of them occur nowhere else.
    pub(super) size: u32,
    pub(super) unique: u32,
    /// Each of the others flips one bit.
    signature: [u64; WORDS],
}

impl Outline {
    /// Returns a lower bound on the shingles that just one of two records has.
    #[inline(always)]
    pub(super) fn distance(&self, other: &Self) -> u64 {
        let bits = self.signature.iter().zip(&other.signature).map(|(a, b)| (a ^ b).count_ones());
        u64::from(self.unique) + u64::from(other.unique) + u64::from(bits.sum::<u32>())
    }
}

/// A sketch, read from its bytes.
#[derive(Clone, Copy)]
pub(super) struct Sketch<'a> {
    pub(super) outline: Outline,
    /// Those of the shingles that are not unique. The prefix comes first, in order.
    pub(super) tokens: &'a [[u8; 4]],
    /// A similar record shares one of so many tokens.
    pub(super) prefix: usize,
}

impl<'a> Sketch<'a> {
    pub(super) fn read(bytes: &'a [u8]) -> Self {
        let (signature, numbers) = bytes.split_at(8 * WORDS);
        let (counts, tokens) = numbers.as_chunks().0.split_at(2);
        let [unique, prefix] = [counts[0], counts[1]].map(u32::from_le_bytes);
        let signature = core::array::from_fn(|it| u64::from_le_bytes(signature.as_chunks().0[it]));
        let outline = Outline { size: unique + tokens.len() as u32, unique, signature };
        Self { outline, tokens, prefix: prefix as usize }
    }
}

/// A thread's buffers for sketching.
#[derive(Default)]
pub struct Sketcher {
    shingler: Shingler,
    set: ShingleSet,
    tokens: Vec<u32>,
}

impl Sketcher {
    /// Appends a record's sketch, unless so many of its shingles are unique that it is similar to
    /// nothing. Returns whether it has. `shingles` is what [`Plan::spell`] returned.
    pub fn sketch(
        &mut self,
        plan: &Plan,
        counts: &Counts,
        (spelling, shingles): (&[u8], u32),
        out: &mut Vec<u8>,
    ) -> Result<bool, TooLarge> {
        let unique = self.sift(plan, counts, spelling, shingles)?;
        let survives = unique.map_or(Ok(false), |unique| self.write(plan, spelling, unique, out));
        self.set.relax();
        self.tokens.shrink_to(1 << 18);
        survives
    }

    /// Gathers the shingles that are not unique, and counts the others unless they are too many.
    fn sift(
        &mut self,
        plan: &Plan,
        counts: &Counts,
        spelling: &[u8],
        shingles: u32,
    ) -> Result<Option<u32>, TooLarge> {
        let (members, spare) = (&mut self.set.members, plan.rule.threshold.spare(shingles));
        members.clear();
        members.try_reserve_exact(shingles as usize)?;
        let mut unique = 0;
        let survives = self.shingler.all(
            plan,
            spelling,
            |it| counts.prefetch(it),
            |shingles| {
                let (first, count) = (members.len(), shingles.fingerprints.len());
                members.resize(first + count, Member::default());
                let (room, mut len) = (&mut members[first..], 0);
                counts.levels(shingles.fingerprints, |index, level| {
                    let token = u32::from(level) << 28 | shingles.fingerprints[index] as u32 >> 4;
                    room[len] =
                        Member { token, start: shingles.starts[index], end: shingles.ends[index] };
                    len += usize::from(level != UNIQUE);
                });
                members.truncate(first + len);
                unique += (count - len) as u32;
                unique <= spare
            },
        );
        Ok(survives.then_some(unique))
    }

    fn write(
        &mut self,
        plan: &Plan,
        spelling: &[u8],
        unique: u32,
        out: &mut Vec<u8>,
    ) -> Result<bool, TooLarge> {
        self.set.settle(spelling)?;
        let (members, tokens) = (&self.set.members, &mut self.tokens);
        let spare = plan.rule.threshold.spare(unique + members.len() as u32);
        let Some(last) = spare.checked_sub(unique).filter(|_| !members.is_empty()) else {
            return Ok(false);
        };
        tokens.clear();
        tokens.try_reserve(members.len())?;
        tokens.extend(members.iter().map(|member| member.token));
        tokens.select_nth_unstable(last as usize).0.sort_unstable();

        let mut signature = [0_u64; WORDS];
        tokens
            .iter()
            .for_each(|&token| signature[token as usize / 64 % WORDS] ^= 1 << (token % 64));
        out.try_reserve(8 * WORDS + 4 * (2 + tokens.len()))?;
        out.extend(signature.into_iter().flat_map(u64::to_le_bytes));
        out.extend([unique, last + 1].into_iter().flat_map(u32::to_le_bytes));
        out.extend(tokens.iter().flat_map(|token| token.to_le_bytes()));
        tokens.clear();
        Ok(true)
    }
}
