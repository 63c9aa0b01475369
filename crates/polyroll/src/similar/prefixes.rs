//! The search for candidates where no machine has all records: each has some of the tokens.
//!
//! A record's prefix is split into *subprefixes*, one for each bucket that gets any of its tokens.
//! Two records that are candidates by their whole prefixes are so by their subprefixes in some bucket.

use alloc::vec::Vec;

use super::TooLarge;
use super::kept::Effort;
use super::plan::Plan;
use super::postings::{Posting, Postings, Rough, prefix, range_of};
use super::sketch::{OUTLINE, Outline, Sketch};

/// A token, and the size of the largest partner that its place allows.
const TOKEN: usize = 6;

/// Buffers for splitting prefixes.
#[derive(Default)]
pub struct PrefixSplitter {
    tokens: Vec<(usize, [u8; TOKEN])>,
    subprefix: Vec<u8>,
}

impl PrefixSplitter {
    /// Hands `each` every bucket that gets tokens of a sketch's prefix, with its subprefix.
    pub fn split<E>(
        &mut self,
        plan: &Plan,
        sketch: &[u8],
        buckets: usize,
        mut each: impl FnMut(usize, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.tokens.clear();
        let Sketch { outline, prefix: tokens, .. } = Sketch::read(sketch);
        self.tokens.extend(prefix(plan, &outline, tokens, 0).map(|(token, posting)| {
            let ([a, b, c, d], [e, f]) = (token.to_le_bytes(), posting.partner.0.to_le_bytes());
            (range_of(token, buckets), [a, b, c, d, e, f])
        }));
        self.tokens.sort_unstable_by_key(|token| token.0);
        self.tokens.chunk_by(|a, b| a.0 == b.0).try_for_each(|tokens| {
            self.subprefix.clear();
            self.subprefix.extend_from_slice(&sketch[..OUTLINE]);
            self.subprefix.extend(tokens.iter().flat_map(|token| token.1));
            each(tokens[0].0, &self.subprefix)
        })
    }
}

/// The tokens that leave one remainder. A bucket too large for memory is taken a class at a time.
#[derive(Clone, Copy)]
pub struct TokenClass {
    /// The remainder.
    pub number: u32,
    /// The number of classes, which is a power of two.
    pub count: u32,
}

impl TokenClass {
    /// Returns whether a subprefix has any of this class's tokens.
    pub fn needs(self, subprefix: &[u8]) -> bool {
        self.postings(subprefix, Posting::default()).next().is_some()
    }

    /// `common` is what all postings of the subprefix's record have.
    fn postings(self, subprefix: &[u8], common: Posting) -> impl Iterator<Item = (u32, Posting)> {
        let all = subprefix[OUTLINE..].as_chunks().0.iter().map(move |&[a, b, c, d, e, f]| {
            let partner = Rough(u16::from_le_bytes([e, f]));
            (u32::from_le_bytes([a, b, c, d]), common.with_partner(partner))
        });
        all.filter(move |(token, _)| token & (self.count - 1) == self.number)
    }
}

/// The subprefixes of some records, by numbers of the caller's choice.
#[derive(Default)]
pub struct SubprefixIndex {
    records: Vec<(u64, Outline)>,
    /// For each record, the latest search that has met it.
    met: Vec<u32>,
    searches: u32,
    postings: Postings,
}

impl SubprefixIndex {
    /// Adds a record's subprefix.
    pub fn push(
        &mut self,
        plan: &Plan,
        number: u64,
        subprefix: &[u8],
        class: TokenClass,
    ) -> Result<(), TooLarge> {
        let kept = u32::try_from(self.records.len()).map_err(|_| TooLarge::Memory)?;
        self.records.try_reserve(1).and(self.met.try_reserve(1))?;
        let outline = Outline::read(subprefix);
        self.records.push((number, outline));
        self.met.push(0);
        let common = Posting::new(plan, &outline, kept);
        class.postings(subprefix, common).try_for_each(|(token, it)| self.postings.push(token, it))
    }

    /// Appends the records that may be similar to the one with this subprefix, unless they are more
    /// than `most`. Returns whether it has, and adds to `effort`. It may be asked 2^32 - 1 times.
    pub fn candidates(
        &mut self,
        plan: &Plan,
        subprefix: &[u8],
        class: TokenClass,
        most: usize,
        out: &mut Vec<u64>,
        effort: &mut Effort,
    ) -> bool {
        if self.records.is_empty() {
            return true;
        }
        let (ours, slack, first) =
            (Outline::read(subprefix), plan.rule.threshold.slack(), out.len());
        self.searches += 1;
        plan.kernel().run(
            #[inline(always)]
            || {
                for (token, us) in class.postings(subprefix, Posting::new(plan, &ours, 0)) {
                    effort.fixed += Effort::TOKEN as u64;
                    let Some(lists) = self.postings.get(token) else { continue };
                    let lists = lists.into_iter().take(if us.is_late() { 1 } else { 2 });
                    // The latest first, so that one of a crowd soon meets too many of its own.
                    let theirs = lists.flat_map(|list| list.iter().rev());
                    let mut passed = 0;
                    for them in theirs.inspect(|_| passed += 1).filter(|it| us.fits(**it)) {
                        effort.growing += Effort::OUTLINE as u64;
                        let met =
                            core::mem::replace(&mut self.met[them.kept as usize], self.searches);
                        let (number, theirs) = &self.records[them.kept as usize];
                        if met != self.searches && ours.is_near(theirs, slack) {
                            if out.len() - first == most {
                                out.truncate(first);
                                return false;
                            }
                            out.push(*number);
                        }
                    }
                    effort.growing += passed;
                }
                true
            },
        )
    }
}
