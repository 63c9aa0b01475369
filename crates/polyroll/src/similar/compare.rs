//! Compares a record with its candidates: first all their tokens, and then their words.

use alloc::vec::Vec;

use super::TooLarge;
use super::plan::Plan;
use super::set::ShingleSet;
use super::shingles::{Shingler, differing_part};
use super::sketch::{NARROW, Sketch};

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

/// A thread's buffers for comparing.
#[derive(Default)]
pub struct Comparer {
    /// A bit for each token of the record at hand.
    tokens: Vec<u64>,
    shingler: Shingler,
    set: ShingleSet,
    /// For the other record's sketch, and for the spellings of both.
    buffers: [Vec<u8>; 3],
}

impl Comparer {
    /// Hands `each` those of `others` that a survivor is similar to, until it returns false. The
    /// survivor is given by its number and its sketch.
    pub fn compare<S: Survivors>(
        &mut self,
        plan: &Plan,
        survivors: &S,
        number: usize,
        sketch: &[u8],
        others: impl Iterator<Item = usize>,
        mut each: impl FnMut(Original) -> bool,
    ) -> Result<(), S::Error> {
        let Self { tokens, shingler, set, buffers } = self;
        let ([their_sketch, our_spelling, their_spelling], ours) = (buffers, Sketch::read(sketch));
        mark(ours, tokens);

        let (mut unread, mut spelling) = (Some(our_spelling), &[][..]);
        let threshold = plan.rule.threshold;
        for other in others {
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
                _ if plan.rule.identical => 0,
                different => {
                    let part = differing_part(plan, spelling, different);
                    set.fill(plan, part, shingler)?;
                    ours.outline.size - set.lacking(plan, part, different, shingler)
                }
            };
            let (shared, all) = (u64::from(shared), sizes - u64::from(shared));
            if threshold.is_met(shared, all) && !each(Original { number: other, shared, all }) {
                break;
            }
        }
        set.release_memory();
        Ok(())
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
