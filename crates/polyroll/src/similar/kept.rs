//! The last stage: the index of the kept records, and the search in it for a record's original.
//!
//! Each step is dearer than the one before, and none can lose a similar record: a shared token of
//! the prefixes, the sizes that its place allows, the signatures, all tokens, and the words.

use alloc::vec::Vec;

use super::TooLarge;
use super::compare::{Comparer, Original, Survivors};
use super::plan::Plan;
use super::postings::{Posting, Postings, Rough};
use super::sketch::{Outline, Sketch};

/// Kept records, in the order in which they were visited.
#[derive(Default)]
pub struct Kept {
    numbers: Vec<usize>,
    outlines: Vec<Outline>,
    postings: Postings,
}

/// A thread's buffers for searching.
#[derive(Default)]
pub struct Seeker {
    /// A bit for each kept record that is among the candidates. It is clear between searches.
    seen: Vec<u64>,
    candidates: Vec<u32>,
    sketch: Vec<u8>,
    comparer: Comparer,
}

/// Returns each token of a sketch's prefix, as a posting of `kept`.
#[inline(always)]
pub(super) fn prefix(
    plan: &Plan,
    sketch: Sketch,
    kept: u32,
) -> impl Iterator<Item = (u32, Posting)> {
    let (reach, size) = (plan.rule.threshold.reach(), sketch.outline.size);
    sketch.prefix.iter().enumerate().map(move |(index, &token)| {
        let rest = (sketch.len() - index) as u32;
        let partner = Rough::new((f64::from(rest) * reach - f64::from(size)) as u32);
        (u32::from_le_bytes(token), Posting { kept, size: Rough::new(size), partner })
    })
}

impl Kept {
    /// Returns how many records it has.
    pub fn count(&self) -> usize {
        self.numbers.len()
    }

    /// Returns the most bytes that it takes while it grows by a record.
    pub fn memory_usage(&self) -> usize {
        self.count() * (size_of::<usize>() + size_of::<Outline>()) + self.postings.memory_usage()
    }

    /// Adds a record.
    pub fn push(&mut self, plan: &Plan, number: usize, sketch: &[u8]) -> Result<(), TooLarge> {
        let kept = u32::try_from(self.count()).map_err(|_| TooLarge::Memory)?;
        let sketch = Sketch::read(sketch);
        self.numbers.try_reserve(1).and(self.outlines.try_reserve(1))?;
        self.numbers.push(number);
        self.outlines.push(sketch.outline);
        prefix(plan, sketch, kept).try_for_each(|(token, it)| self.postings.push(token, it))
    }

    /// Returns the first record that survivor `number` is similar to, passing over the first `skip`.
    pub fn original<S: Survivors>(
        &self,
        plan: &Plan,
        survivors: &S,
        number: usize,
        skip: usize,
        seeker: &mut Seeker,
    ) -> Result<Option<Original>, S::Error> {
        if skip == self.count() {
            return Ok(None);
        }
        let Seeker { seen, candidates, sketch, comparer } = seeker;
        let sketch = survivors.sketch(number, sketch)?;
        let ours = Sketch::read(sketch);
        plan.kernel().run(
            #[inline(always)]
            || self.candidates(plan, ours, skip as u32, seen, candidates),
        );
        if candidates.is_empty() {
            return Ok(None);
        }
        candidates.sort_unstable();
        let (others, mut original) = (candidates.iter().map(|&it| self.numbers[it as usize]), None);
        comparer.compare(plan, survivors, number, sketch, others, |first| {
            original = Some(first);
            false
        })?;
        Ok(original)
    }

    /// Lists the records that pass all tests that need only the index.
    #[inline(always)]
    fn candidates(
        &self,
        plan: &Plan,
        ours: Sketch,
        skip: u32,
        seen: &mut Vec<u64>,
        candidates: &mut Vec<u32>,
    ) {
        seen.resize(seen.len().max(self.count().div_ceil(64)), 0);
        candidates.clear();
        for (token, us) in prefix(plan, ours, 0) {
            let Some(lists) = self.postings.get(token) else { continue };
            for mut list in lists.into_iter().take(if us.is_late() { 1 } else { 2 }) {
                if skip > 0 {
                    let recent = list.iter().rev().take_while(|it| it.kept >= skip).count();
                    list = &list[list.len() - recent..];
                }
                let mut len = candidates.len();
                candidates.resize(len + list.len(), 0);
                for them in list {
                    let word = &mut seen[them.kept as usize / 64];
                    let bit = u64::from(us.fits(*them)) << (them.kept % 64);
                    candidates[len] = them.kept;
                    len += usize::from(bit & !*word != 0);
                    *word |= bit;
                }
                candidates.truncate(len);
            }
        }
        let slack = plan.rule.threshold.slack();
        candidates.retain(
            #[inline(always)]
            |&kept| {
                seen[kept as usize / 64] = 0;
                ours.outline.is_near(&self.outlines[kept as usize], slack)
            },
        );
    }
}
