//! The last stage: the index of the kept records, and the search in it for a record's original.
//!
//! Each step is dearer than the one before, and none can lose a similar record: a shared token of
//! the prefixes, what its two postings allow, the outlines, all tokens, and the words.

use alloc::vec::Vec;
use core::{iter, slice};

use super::TooLarge;
use super::compare::{Comparer, Original, Survivors};
use super::plan::Plan;
use super::postings::{Posting, Postings, posting_by_index, prefix, range_of};
use super::sketch::{Outline, Sketch};
use crate::kernel::prefetch;

/// A search first takes about so many postings of each list.
const FIRST_POSTINGS: usize = 16;
/// Each further step of a search reaches so many times as far.
const GROWTH: usize = 4;
/// A token's entry is asked for so many tokens before its turn.
const AHEAD: usize = 16;

/// Kept records, in the order in which they were visited.
pub struct Kept {
    numbers: Vec<usize>,
    outlines: Vec<Outline>,
    /// By range of tokens, so that each range can be filled on a thread of its own.
    postings: Vec<Postings>,
}

/// What an index takes of a survivor.
pub struct Addition {
    number: usize,
    outline: Outline,
    prefix: Vec<[u8; 4]>,
}

/// The work of some searches, in about the time that it takes to pass one posting.
#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    /// What would be the same with a larger index.
    pub fixed: u64,
    /// What grows with the index: the postings and candidates of searches that found nothing.
    pub growing: u64,
}

impl Effort {
    pub(super) const TOKEN: usize = 100;
    pub(super) const OUTLINE: usize = 10;
}

/// A thread's buffers for searching.
#[derive(Default)]
pub struct Seeker {
    candidates: Candidates,
    sketch: Vec<u8>,
    comparer: Comparer,
    /// Of its searches so far.
    pub effort: Effort,
}

/// The postings of a token that a search has yet to pass.
struct Unread<'a> {
    ours: Posting,
    theirs: &'a [Posting],
}

#[derive(Default)]
struct Candidates {
    /// Places in the index.
    places: Vec<u32>,
    /// A bit for each of those. It is clear between searches.
    seen: Vec<u64>,
}

impl Addition {
    /// Takes a survivor's number and its sketch.
    pub fn new(number: usize, sketch: &[u8]) -> Self {
        let Sketch { outline, prefix, .. } = Sketch::read(sketch);
        Self { number, outline, prefix: prefix.into() }
    }

    /// Returns the survivor's number.
    pub fn number(&self) -> usize {
        self.number
    }

    /// Gives `own` the tokens of the prefix that are in one of so many ranges, each after its index.
    fn tokens_in(&self, range: usize, ranges: usize, own: &mut Vec<(u32, u32)>) {
        own.resize(self.prefix.len(), (0, 0));
        let mut count = 0;
        // A branch on each would be mispredicted.
        for (index, &token) in (0..).zip(&self.prefix) {
            let token = u32::from_le_bytes(token);
            own[count] = (index, token);
            count += usize::from(range_of(token, ranges) == range);
        }
        own.truncate(count);
    }
}

impl Kept {
    /// Returns an empty index that so many threads can fill at once.
    pub fn new(threads: usize) -> Self {
        let postings = iter::repeat_with(Postings::default).take(threads).collect();
        Self { numbers: Vec::new(), outlines: Vec::new(), postings }
    }

    /// Returns how many records it has.
    pub fn count(&self) -> usize {
        self.numbers.len()
    }

    /// Returns the most bytes that it takes while it grows by a record.
    pub fn memory_usage(&self) -> usize {
        let postings = self.postings.iter().map(Postings::memory_usage).sum::<usize>();
        self.count() * (size_of::<usize>() + size_of::<Outline>()) + postings
    }

    /// Removes all records, and keeps their memory.
    pub fn clear(&mut self) {
        self.numbers.clear();
        self.outlines.clear();
        self.postings.iter_mut().for_each(Postings::clear);
    }

    /// Adds a record.
    pub fn push(&mut self, plan: &Plan, record: Addition) -> Result<(), TooLarge> {
        let (place, ranges) = (self.list(slice::from_ref(&record))?, self.postings.len());
        prefix(plan, &record.outline, &record.prefix, place).try_for_each(|(token, posting)| {
            self.postings[range_of(token, ranges)].push(token, posting)
        })
    }

    /// Adds records, once all the tasks that it returns are done. Those may run at the same time.
    pub fn extend<'a>(
        &'a mut self,
        plan: &'a Plan,
        records: &'a [Addition],
    ) -> Result<impl Iterator<Item = impl FnOnce() -> Result<(), TooLarge> + Send>, TooLarge> {
        let (first, ranges) = (self.list(records)?, self.postings.len());
        Ok(self.postings.iter_mut().enumerate().map(move |(range, postings)| {
            move || {
                let mut own = Vec::new();
                records.iter().zip(first..).try_for_each(|(record, place)| {
                    record.tokens_in(range, ranges, &mut own);
                    // The cache misses overlap in a loop that does nothing else.
                    own.iter().for_each(|&(_, token)| postings.prefetch(token));
                    let posting = posting_by_index(plan, &record.outline, place);
                    own.iter()
                        .try_for_each(|&(at, token)| postings.push(token, posting(at as usize)))
                })
            }
        }))
    }

    /// Adds all of some records but their postings, and returns the place of the first.
    fn list(&mut self, records: &[Addition]) -> Result<u32, TooLarge> {
        u32::try_from(self.count() + records.len()).map_err(|_| TooLarge::Memory)?;
        let first = self.count() as u32;
        self.numbers.try_reserve(records.len()).and(self.outlines.try_reserve(records.len()))?;
        self.numbers.extend(records.iter().map(|it| it.number));
        self.outlines.extend(records.iter().map(|it| it.outline));
        Ok(first)
    }

    /// Returns the first record that survivor `number` is similar to. Only the first `among` records
    /// count, and of those the ones whose numbers `counts` accepts.
    pub fn original<S: Survivors>(
        &self,
        plan: &Plan,
        survivors: &S,
        number: usize,
        among: usize,
        counts: impl Fn(usize) -> bool,
        seeker: &mut Seeker,
    ) -> Result<Option<Original>, S::Error> {
        if among == 0 {
            return Ok(None);
        }
        let Seeker { candidates, sketch, comparer, effort } = seeker;
        let sketch = survivors.sketch(number, sketch)?;
        let ours = Sketch::read(sketch);
        let mut lists = self.lists(plan, ours);
        effort.fixed += (Effort::TOKEN * ours.prefix.len()) as u64;

        // Only the first similar record is wanted, and lists are in the order of the index. So one
        // of a crowd stops early in lists that hold most of the index.
        let postings = lists.iter().map(|list| list.theirs.len()).sum::<usize>();
        let shares = postings.div_ceil(FIRST_POSTINGS * lists.len().max(1)).max(1);
        let (mut end, mut work, mut original) = (self.count().div_ceil(shares), 0, None);
        while !lists.is_empty() && original.is_none() {
            end = end.min(among);
            work += plan.kernel().run(
                #[inline(always)]
                || candidates.gather(plan, &ours.outline, &self.outlines[..end], &mut lists),
            );
            if !candidates.places.is_empty() {
                let others = candidates.places.iter().map(|&it| self.numbers[it as usize]);
                let others = others.filter(|&it| counts(it)).inspect(|_| work += ours.len());
                comparer.compare(plan, survivors, number, sketch, others, |first| {
                    original = Some(first);
                    false
                })?;
            }
            lists.retain(|list| list.theirs.first().is_some_and(|it| (it.kept as usize) < among));
            end = end.saturating_mul(GROWTH);
        }
        *(if original.is_some() { &mut effort.fixed } else { &mut effort.growing }) += work as u64;
        Ok(original)
    }

    /// Returns the lists in which a record that is similar to `ours` must be.
    fn lists(&self, plan: &Plan, ours: Sketch) -> Vec<Unread<'_>> {
        let mut lists = Vec::with_capacity(ours.prefix.len().min(1 << 10));
        let postings = |token| &self.postings[range_of(token, self.postings.len())];
        let mut ahead = ours.prefix.iter().map(|&token| u32::from_le_bytes(token));
        ahead.by_ref().take(AHEAD).for_each(|token| postings(token).prefetch(token));
        for (token, ours) in prefix(plan, &ours.outline, ours.prefix, 0) {
            ahead.next().inspect(|&token| postings(token).prefetch(token));
            let Some([early, late]) = postings(token).get(token) else { continue };
            if !early.is_empty() {
                prefetch(early, 0);
                lists.push(Unread { ours, theirs: early });
            }
            if !late.is_empty() && !ours.is_late() {
                prefetch(late, 0);
                lists.push(Unread { ours, theirs: late });
            }
        }
        lists
    }
}

impl Candidates {
    /// Takes the postings of the records that have these `outlines` off the lists, and keeps in order
    /// the records that pass all tests that need only the index. Returns its effort.
    #[inline(always)]
    fn gather(
        &mut self,
        plan: &Plan,
        ours: &Outline,
        outlines: &[Outline],
        lists: &mut [Unread],
    ) -> usize {
        let Self { places, seen } = self;
        seen.resize(seen.len().max(outlines.len().div_ceil(64)), 0);
        places.clear();
        let mut effort = 0;
        for list in lists {
            let (us, mut passed) = (list.ours, 0);
            for &them in list.theirs.iter().take_while(|it| (it.kept as usize) < outlines.len()) {
                passed += 1;
                if us.fits(them) {
                    let (word, bit) = (&mut seen[them.kept as usize / 64], 1 << (them.kept % 64));
                    if *word & bit == 0 {
                        *word |= bit;
                        places.push(them.kept);
                    }
                }
            }
            list.theirs = &list.theirs[passed..];
            effort += passed;
        }
        effort += Effort::OUTLINE * places.len();
        let slack = plan.rule.threshold.slack();
        places.iter().for_each(|&place| seen[place as usize / 64] = 0);
        // `retain` would call a function that lacks the kernel's instructions.
        let mut near = 0;
        for index in 0..places.len() {
            if ours.is_near(&outlines[places[index] as usize], slack) {
                places.swap(near, index);
                near += 1;
            }
        }
        places.truncate(near);
        places.sort_unstable();
        effort
    }
}
