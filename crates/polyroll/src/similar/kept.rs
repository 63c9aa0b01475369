//! The last stage: the index of the kept records, and the search in it for a record's original.
//!
//! Each step is dearer than the one before, and none can lose a similar record: a shared token of
//! the prefixes, the sizes that its place allows, the signatures, all tokens, and the words.

use alloc::vec::Vec;

use super::TooLarge;
use super::plan::Plan;
use super::postings::{Posting, Postings, Rough};
use super::set::ShingleSet;
use super::shingles::Shingler;
use super::sketch::{NARROW, Outline, Sketch};

/// The records that have a sketch, by numbers of the caller's choice.
pub trait Survivors {
    /// Why a record cannot be had.
    type Error: From<TooLarge>;

    /// Returns a record's sketch, which it may read into `buffer`.
    fn sketch<'a>(
        &'a self,
        number: usize,
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a [u8], Self::Error>;

    /// Returns a record's spelling in the same way.
    fn spelling<'a>(
        &'a self,
        number: usize,
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a [u8], Self::Error>;
}

/// The kept record that another is a copy of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Original {
    /// Its number among the [`Survivors`].
    pub number: usize,
    /// The shingles that both have.
    pub shared: u64,
    /// The shingles that either has.
    pub all: u64,
}

impl Original {
    /// Returns `shared` / `all`.
    pub fn similarity(&self) -> f64 {
        self.shared as f64 / self.all as f64
    }
}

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
    /// A bit for each token of the record that is sought.
    tokens: Vec<u64>,
    shingler: Shingler,
    set: ShingleSet,
    /// For the sketches and the spellings of two records.
    buffers: [Vec<u8>; 4],
}

/// Returns each token of a sketch's prefix, as a posting of `kept`.
#[inline(always)]
fn prefix(plan: &Plan, sketch: Sketch, kept: u32) -> impl Iterator<Item = (u32, Posting)> {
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
        (number, skip): (usize, usize),
        seeker: &mut Seeker,
    ) -> Result<Option<Original>, S::Error> {
        if skip == self.count() {
            return Ok(None);
        }
        let Seeker { seen, candidates, tokens, shingler, set, buffers } = seeker;
        let [our_sketch, their_sketch, our_spelling, their_spelling] = buffers;
        let ours = Sketch::read(survivors.sketch(number, our_sketch)?);
        plan.kernel().run(
            #[inline(always)]
            || self.candidates(plan, ours, skip as u32, seen, candidates),
        );
        if candidates.is_empty() {
            return Ok(None);
        }
        candidates.sort_unstable();
        mark(ours, tokens);

        let (mut unread, mut spelling, mut is_filled) = (Some(our_spelling), &[][..], false);
        let (threshold, mut original) = (plan.rule.threshold, None);
        for &kept in &*candidates {
            let other = self.numbers[kept as usize];
            let theirs = Sketch::read(survivors.sketch(other, their_sketch)?);
            let sizes = u64::from(ours.outline.size) + u64::from(theirs.outline.size);
            if !has_enough(theirs, tokens, (sizes as f64 / threshold.reach()) as usize + 1) {
                continue;
            }
            if let Some(buffer) = unread.take() {
                spelling = survivors.spelling(number, buffer)?;
            }
            let shared = match survivors.spelling(other, their_spelling)? {
                same if same == spelling => ours.outline.size,
                different => {
                    if !core::mem::replace(&mut is_filled, true) {
                        set.fill(plan, spelling, shingler)?;
                    }
                    set.shared(plan, spelling, different, shingler)
                }
            };
            let (shared, all) = (u64::from(shared), sizes - u64::from(shared));
            if threshold.is_met(shared, all) {
                original = Some(Original { number: other, shared, all });
                break;
            }
        }
        set.relax();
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
                    let fits = (them.size <= us.partner) & (us.size <= them.partner);
                    let word = &mut seen[them.kept as usize / 64];
                    let bit = u64::from(fits) << (them.kept % 64);
                    candidates[len] = them.kept;
                    len += usize::from(bit & !*word != 0);
                    *word |= bit;
                }
                candidates.truncate(len);
            }
        }
        let slack = 1.0 - 2.0 / plan.rule.threshold.reach();
        candidates.retain(
            #[inline(always)]
            |&kept| {
                seen[kept as usize / 64] = 0;
                let theirs = &self.outlines[kept as usize];
                let sizes = f64::from(ours.outline.size) + f64::from(theirs.size);
                ours.outline.distance(theirs) as f64 <= sizes * slack
            },
        );
    }
}

/// The words of a bit set for tokens of 16 bits.
const NARROW_WORDS: usize = 1 << 10;

/// Sets a bit for each token, among so many that few others are set by chance.
fn mark(sketch: Sketch, bits: &mut Vec<u64>) {
    let most = if sketch.outline.size <= 2 * NARROW { NARROW_WORDS } else { 1 << 20 };
    let len = sketch.len().next_power_of_two().min(most);
    bits.clear();
    bits.resize(len, 0);
    let wide = sketch.prefix.iter().chain(sketch.wide).map(|&it| u32::from_le_bytes(it));
    let all = wide.chain(sketch.narrow.iter().map(|&it| u16::from_le_bytes(it).into()));
    all.for_each(|token| bits[(token as usize / 64) & (len - 1)] |= 1 << (token % 64));
}

/// Returns false only if fewer than `needed` of a sketch's tokens are marked.
fn has_enough(sketch: Sketch, bits: &[u64], needed: usize) -> bool {
    fn left<T: Copy>(spare: u64, tokens: &[T], is_absent: impl Fn(T) -> u64) -> Option<u64> {
        let mut groups =
            tokens.chunks(16).map(|group| group.iter().map(|&it| is_absent(it)).sum::<u64>());
        groups.try_fold(spare, u64::checked_sub)
    }
    let is_absent =
        |token: u32| !bits[(token as usize / 64) & (bits.len() - 1)] >> (token % 64) & 1;
    let narrow = if bits.len() <= NARROW_WORDS { sketch.narrow } else { &[] };
    (sketch.len().checked_sub(needed))
        .and_then(|spare| left(spare as u64, sketch.prefix, |it| is_absent(u32::from_le_bytes(it))))
        .and_then(|spare| left(spare, sketch.wide, |it| is_absent(u32::from_le_bytes(it))))
        .and_then(|spare| left(spare, narrow, |it| is_absent(u16::from_le_bytes(it).into())))
        .is_some()
}
