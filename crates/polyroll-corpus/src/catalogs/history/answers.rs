//! Brings what the tables say of sorted keys back to the places in the job that have asked.
//!
//! A first scan gives each of its questions an *address*: the number of its unit, and an index within that.
//! The answers are sorted by address, and a second scan over the same records takes them in that order.

use std::collections::BTreeMap;
use std::sync::Mutex;

use polyroll_dataset::Unit;
use polyroll_dataset::runtime::{Blob, Context, Error, Sorter, budget, lock};

use super::items;

const UNIT_BITS: u32 = 24;
const INDEX_BITS: u32 = 32;
/// An answer lies below its address, in so many bits.
const ANSWER_BITS: u32 = u128::BITS - UNIT_BITS - INDEX_BITS;

/// The units of the first scan, by their numbers.
#[derive(Default)]
pub(super) struct Units(Mutex<Vec<Unit>>);

/// Gives the addresses of one unit in turn.
pub(super) struct Addresses {
    unit: u64,
    next: u64,
}

impl Units {
    pub(super) fn open(&self, unit: Unit) -> Addresses {
        let mut units = lock(&self.0);
        units.push(unit);
        Addresses { unit: units.len() as u64 - 1, next: 0 }
    }

    /// Takes a sorter that has been given each [`answer`].
    pub(super) fn divide(&self, context: &Context, answers: Sorter) -> Result<Answers, Error> {
        let (mut answers, store) = (answers.finish(context)?, context.store(budget::RESULTS));
        let (mut by_unit, mut bytes) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for (&unit, number) in lock(&self.0).iter().zip(0..) {
            let is_own = |answer: u128| answer >> (ANSWER_BITS + INDEX_BITS) == number;
            while let Some(answer) = answers.pop_if(is_own)? {
                bytes.extend(answer.to_le_bytes());
                if bytes.len() >= 1 << 20 || !answers.peek().is_some_and(is_own) {
                    context.meter.check()?;
                    by_unit.entry(unit).or_default().push(store.put(&bytes)?);
                    bytes.clear();
                }
            }
        }
        Ok(Answers(by_unit))
    }
}

impl Addresses {
    #[inline]
    pub(super) fn next(&mut self) -> Result<u64, Error> {
        if self.unit >> UNIT_BITS != 0 || self.next >> INDEX_BITS != 0 {
            return Err(Error::data("the batch is too large: divide it"));
        }
        self.next += 1;
        Ok(self.unit << INDEX_BITS | (self.next - 1))
    }
}

/// Returns the item that is sorted for an answer of up to 72 bits.
#[inline]
pub(super) fn answer(address: u64, answer: u128) -> u128 {
    u128::from(address) << ANSWER_BITS | answer
}

pub(super) struct Answers(BTreeMap<Unit, Vec<Blob>>);

impl Answers {
    pub(super) fn of(&self, unit: Unit) -> UnitAnswers<'_> {
        let blobs = self.0.get(&unit).map_or(&[][..], Vec::as_slice).iter();
        UnitAnswers { blobs, loaded: Vec::new(), index: 0 }
    }
}

pub(super) struct UnitAnswers<'a> {
    blobs: std::slice::Iter<'a, Blob>,
    /// The last comes first.
    loaded: Vec<u128>,
    /// Of the next question.
    index: u32,
}

impl UnitAnswers<'_> {
    /// Hands `each` the answers to the next question, in ascending order.
    #[inline]
    pub(super) fn next(&mut self, mut each: impl FnMut(u128)) -> Result<(), Error> {
        loop {
            if self.loaded.is_empty()
                && let Some(blob) = self.blobs.next()
            {
                self.loaded.extend(items(&blob.get()?));
                self.loaded.reverse();
            }
            let Some(answer) = self.loaded.pop_if(|it| (*it >> ANSWER_BITS) as u32 == self.index)
            else {
                self.index = self.index.wrapping_add(1);
                return Ok(());
            };
            each(answer % (1 << ANSWER_BITS));
        }
    }
}
