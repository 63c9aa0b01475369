//! The third stage: a record that may be similar to another gets a sketch.
//!
//! A *token* is 32 bits that stand for a shingle: the level of its counter, and then part of its
//! fingerprint. So tokens put rare shingles first. A sketch has a token for each distinct shingle,
//! even where two tokens are equal. Hence sketches never share less than their records do, and no
//! collision can hide a pair.

use alloc::vec::Vec;

use super::TooLarge;
use super::counts::{Levels, UNIQUE};
use super::plan::Plan;
use super::set::{Member, ShingleSet};
use super::shingles::{Shingler, Shingles, high_bits};

/// The words of a signature.
const WORDS: usize = 4;
/// The signature, the size and the unique shingles, with which a sketch starts.
pub(super) const OUTLINE: usize = 8 * WORDS + 2 * 4;
/// Those, and the length of the prefix.
const HEADER: usize = OUTLINE + 4;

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
    pub(super) fn read(bytes: &[u8]) -> Self {
        let signature = core::array::from_fn(|it| u64::from_le_bytes(bytes.as_chunks().0[it]));
        let [size, unique] =
            core::array::from_fn(|it| u32::from_le_bytes(bytes.as_chunks().0[2 * WORDS + it]));
        Self { size, unique, signature }
    }

    /// Returns false only if two records differ in more than the share `slack` of their sizes.
    #[inline(always)]
    pub(super) fn is_near(&self, other: &Self, slack: f64) -> bool {
        self.distance(other) as f64 <= (f64::from(self.size) + f64::from(other.size)) * slack
    }

    /// Returns 64 bits in which two records differ no more than in their signatures.
    pub(super) fn folded_signature(&self) -> u64 {
        self.signature.iter().fold(0, |all, word| all ^ word)
    }

    /// Returns a lower bound on the shingles that just one of two records has.
    #[inline(always)]
    fn distance(&self, other: &Self) -> u64 {
        let bits = self.signature.iter().zip(&other.signature).map(|(a, b)| (a ^ b).count_ones());
        u64::from(self.unique) + u64::from(other.unique) + u64::from(bits.sum::<u32>())
    }
}

/// A record with at most so many shingles keeps only 16 bits of each token beyond its prefix.
pub(super) const NARROW: u32 = 1 << 12;

/// A sketch, read from its bytes. It has no tokens for unique shingles.
#[derive(Clone, Copy)]
pub(super) struct Sketch<'a> {
    pub(super) outline: Outline,
    /// The first tokens, in order. A similar record has one of them among its own first.
    pub(super) prefix: &'a [[u8; 4]],
    /// The others are in one of these.
    pub(super) wide: &'a [[u8; 4]],
    pub(super) narrow: &'a [[u8; 2]],
}

impl<'a> Sketch<'a> {
    pub(super) fn read(bytes: &'a [u8]) -> Self {
        let (header, tokens) = bytes.split_at(HEADER);
        let outline = Outline::read(header);
        let prefix = u32::from_le_bytes(header.as_chunks().0[OUTLINE / 4]);
        let (prefix, rest) = tokens.split_at(4 * prefix as usize);
        let (wide, narrow) = rest.split_at(if outline.size <= NARROW { 0 } else { rest.len() });
        Self {
            outline,
            prefix: prefix.as_chunks().0,
            wide: wide.as_chunks().0,
            narrow: narrow.as_chunks().0,
        }
    }

    /// Returns the number of its tokens.
    pub(super) fn len(&self) -> usize {
        (self.outline.size - self.outline.unique) as usize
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
        counts: &impl Levels,
        spelling: &[u8],
        shingles: u32,
        out: &mut Vec<u8>,
    ) -> Result<bool, TooLarge> {
        let unique = self.sift(plan, counts, spelling, shingles)?;
        let survives = unique.map_or(Ok(false), |unique| self.write(plan, spelling, unique, out));
        self.set.release_memory();
        self.tokens.shrink_to(1 << 18);
        survives
    }

    /// Gathers the shingles that are not unique, and counts the others unless they are too many.
    fn sift<L: Levels>(
        &mut self,
        plan: &Plan,
        counts: &L,
        spelling: &[u8],
        shingles: u32,
    ) -> Result<Option<u32>, TooLarge> {
        let (members, spare) = (&mut self.set.members, plan.rule.threshold.spare(shingles));
        members.clear();
        members.try_reserve_exact(shingles as usize)?;
        let mut unique = 0;
        self.shingler.all(plan, spelling, counts.prefetcher(), |shingles| {
            if L::IN_ORDER && unique > spare {
                counts.levels(shingles.fingerprints, |_, _| {});
                return true;
            }
            // Every shingle is written, and the next replaces a unique one. That spares a branch
            // that cannot be foreseen.
            let (Shingles { fingerprints, starts, ends }, first) = (shingles, members.len());
            members.resize(first + fingerprints.len(), Member::default());
            let (starts, ends) = (&starts[..fingerprints.len()], &ends[..fingerprints.len()]);
            let (room, mut common) = (&mut members[first..], 0);
            counts.levels(fingerprints, |index, level| {
                let token = u32::from(level) << 28 | high_bits(fingerprints[index]) & u32::MAX >> 4;
                room[common] = Member { token, start: starts[index], end: ends[index] };
                common += usize::from(level != UNIQUE);
            });
            members.truncate(first + common);
            unique += (fingerprints.len() - common) as u32;
            L::IN_ORDER || unique <= spare
        });
        Ok((unique <= spare).then_some(unique))
    }

    fn write(
        &mut self,
        plan: &Plan,
        spelling: &[u8],
        unique: u32,
        out: &mut Vec<u8>,
    ) -> Result<bool, TooLarge> {
        self.set.index_distinct(spelling)?;
        let (members, tokens) = (&self.set.members, &mut self.tokens);
        let size = unique + members.len() as u32;
        let spare = plan.rule.threshold.spare(size);
        let Some(last) = spare.checked_sub(unique).filter(|_| !members.is_empty()) else {
            return Ok(false);
        };
        tokens.clear();
        tokens.try_reserve(members.len())?;
        tokens.extend(members.iter().map(|member| member.token));
        self.set.release_memory();
        tokens.select_nth_unstable(last as usize).0.sort_unstable();

        let mut signature = [0_u64; WORDS];
        tokens
            .iter()
            .for_each(|&token| signature[token as usize / 64 % WORDS] ^= 1 << (token % 64));
        out.try_reserve(HEADER + 4 * tokens.len())?;
        out.extend(signature.into_iter().flat_map(u64::to_le_bytes));
        out.extend([size, unique, last + 1].into_iter().flat_map(u32::to_le_bytes));
        let (wide, narrow) =
            tokens.split_at(if size <= NARROW { last as usize + 1 } else { tokens.len() });
        out.extend(wide.iter().flat_map(|token| token.to_le_bytes()));
        out.extend(narrow.iter().flat_map(|&token| (token as u16).to_le_bytes()));
        tokens.clear();
        Ok(true)
    }
}
