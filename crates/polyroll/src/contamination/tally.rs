//! What some records have covered, and what that says of each item.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;

use super::index::{Bits, Items};

/// What a [`Search`](super::Search) has found. Those of different records merge in any order.
#[derive(Clone, Debug)]
pub struct Tally<R> {
    pub(super) seen: Bits,
    /// For each item that is covered at all.
    items: BTreeMap<usize, ItemTally<R>>,
}

#[derive(Clone, Debug)]
struct ItemTally<R> {
    /// The records that leak the item.
    leaks: u64,
    /// A record is offered before its leak is counted, so a finished search has left one here.
    best: Option<Best<R>>,
}

/// The first record that covers most of an item.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Best<R> {
    /// What the caller knows it by.
    pub record: R,
    /// The item's own words that it covers.
    pub covered: u64,
    /// Which of its strings has most of the match, from 0.
    pub string: usize,
    /// The bytes of that string from the first shared n-gram to the last.
    pub bytes: Range<u64>,
}

/// What a corpus has of one item.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding<'a, R> {
    /// Its own words.
    pub words: u64,
    /// Those that any record covers.
    pub covered: u64,
    /// The first record that covers most, if any covers a word.
    pub best: Option<&'a Best<R>>,
    /// The records that leak it.
    pub leaks: u64,
}

/// The verdict on an item. It prints in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Status {
    /// A record leaks it.
    Dirty,
    /// Some of its words are covered, but no record leaks it.
    Partial,
    /// None of its words is covered.
    Clean,
    /// Nothing of it is sought: it is too short, or all template.
    Unchecked,
}

impl<R> Finding<'_, R> {
    /// Returns the verdict.
    pub fn status(&self) -> Status {
        match self {
            Self { leaks: 1.., .. } => Status::Dirty,
            Self { covered: 1.., .. } => Status::Partial,
            Self { words: 1.., .. } => Status::Clean,
            _ => Status::Unchecked,
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Dirty => "dirty",
            Self::Partial => "partial",
            Self::Clean => "clean",
            Self::Unchecked => "unchecked",
        })
    }
}

impl<R: Ord> Tally<R> {
    /// Returns the tally as numbers, for another machine, and appends the best records to `records`.
    #[doc(hidden)]
    pub fn pack(self, records: &mut Vec<R>) -> Vec<u64> {
        let mut numbers = [&[self.seen.0.len() as u64], &self.seen.0[..]].concat();
        for (item, ItemTally { leaks, best }) in self.items {
            let Some(Best { record, covered, string, bytes }) = best else { continue };
            numbers.extend([item as u64, leaks, covered, string as u64, bytes.start, bytes.end]);
            records.push(record);
        }
        numbers
    }

    /// Undoes [`pack`](Self::pack).
    #[doc(hidden)]
    pub fn unpack(numbers: &[u64], records: Vec<R>) -> Self {
        let (seen, rows) = numbers[1..].split_at(numbers[0] as usize);
        let items = rows.as_chunks().0.iter().zip(records).map(|(&row, record)| {
            let [item, leaks, covered, string, start, end] = row;
            let best = Some(Best { record, covered, string: string as usize, bytes: start..end });
            (item as usize, ItemTally { leaks, best })
        });
        Self { seen: Bits(seen.to_vec()), items: items.collect() }
    }

    fn item(&mut self, item: usize) -> &mut ItemTally<R> {
        self.items.entry(item).or_insert(ItemTally { leaks: 0, best: None })
    }

    pub(super) fn new(items: &Items) -> Self {
        Self { seen: Bits::new(items.grams.len()), items: BTreeMap::new() }
    }

    pub(super) fn add_leaks(&mut self, item: usize, records: u64) {
        self.item(item).leaks += records;
    }

    /// Makes a record the best for an item, if it is.
    pub(super) fn offer(
        &mut self,
        item: usize,
        covered: u32,
        record: &R,
        best: impl FnOnce() -> Best<R>,
    ) {
        let known = &mut self.item(item).best;
        if known.as_ref().is_none_or(|it| (it.covered, record) < (covered.into(), &it.record)) {
            *known = Some(best());
        }
    }

    /// Adds the tally of other records, from a search of the same [`Items`].
    pub fn merge(&mut self, other: Self) {
        self.seen.0.iter_mut().zip(other.seen.0).for_each(|(ours, theirs)| *ours |= theirs);
        for (item, ItemTally { leaks, best }) in other.items {
            let known = self.item(item);
            let both = known.best.take().into_iter().chain(best);
            let best = both.min_by(|a, b| (b.covered, &a.record).cmp(&(a.covered, &b.record)));
            *known = ItemTally { leaks: known.leaks + leaks, best };
        }
    }
}

impl Items {
    /// Returns what a tally says of each item, in order.
    ///
    /// # Panics
    ///
    /// It may, if the tally is of other items.
    pub fn findings<'a, R>(&'a self, tally: &'a Tally<R>) -> impl Iterator<Item = Finding<'a, R>> {
        (0..self.count()).map(|item| {
            let found = tally.items.get(&item);
            let covered =
                found.map(|_| self.covered(item, self.words.of(item), |it| tally.seen.has(it)));
            Finding {
                words: self.own_words[item].into(),
                covered: covered.unwrap_or(0).into(),
                best: found.and_then(|it| it.best.as_ref()),
                leaks: found.map_or(0, |it| it.leaks),
            }
        })
    }
}
