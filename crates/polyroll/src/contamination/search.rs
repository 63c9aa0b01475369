//! From the grams that a record has to the items that it covers.
//!
//! A gram can have any number of positions, and any number of records can have it. So the popular
//! grams of a record are taken as a set, whose effect is worked out once and then only counted. The
//! record's other grams add to that, in just the items that have them.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;

use super::index::Items;
use super::scan::{Hit, Scanner};
use super::tally::{Best, Tally};
use crate::similar::TooLarge;
use crate::words::next_break;

/// About the bytes of text that are taken at once.
const PIECE: usize = if cfg!(test) { 16 } else { 1536 };

/// What popular grams cover of an item with more words is remembered, and not counted again.
const LONG_ITEM: usize = if cfg!(test) { 20 } else { 256 };

/// The grams and long items that all remembered sets may have, before they are settled.
const REMEMBERED: usize = if cfg!(test) { 50 } else { 1 << 20 };

/// The items that a record leaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Leaks {
    /// How many there are.
    pub count: u64,
    /// The first of them.
    pub first: Option<usize>,
}

impl Leaks {
    fn add(&mut self, item: usize) {
        (self.count, self.first) =
            (self.count + 1, Some(self.first.map_or(item, |it| it.min(item))));
    }
}

/// What a set of popular grams does by itself.
struct Effect<R> {
    /// The first record that had just these, and how many have.
    first: R,
    records: u64,
    leaks: Leaks,
    /// The long items that it touches, in order, with the words that it covers.
    long: Vec<(usize, u32)>,
}

/// Takes records one at a time, in any order. `R` is what the caller knows a record by, and its order
/// says which record is the first. Its memory depends on the items, and not on the records.
pub struct Search<'a, R> {
    items: &'a Items,
    scanner: Scanner,
    effects: BTreeMap<Vec<u32>, Effect<R>>,
    remembered: usize,
    tally: Tally<R>,
}

impl Items {
    /// Begins a search. Each thread needs its own.
    pub fn search<R: Ord + Clone>(&self) -> Search<'_, R> {
        let (scanner, tally) = (Scanner::new(self), Tally::new(self));
        Search { items: self, scanner, effects: BTreeMap::new(), remembered: 0, tally }
    }

    /// Hands `each` every item that has one of the grams, with the runs of words that they cover and
    /// with their indices.
    fn touched(
        &self,
        grams: impl Iterator<Item = u32>,
        mut each: impl FnMut(usize, &[Range<usize>], &[(u32, u32)]),
    ) {
        let positions = grams
            .zip(0..)
            .flat_map(|(gram, index)| self.positions(gram).map(move |it| (it, index)));
        let mut positions = Vec::from_iter(positions);
        positions.sort_unstable();
        let (mut rest, mut runs) = (&positions[..], Vec::<Range<usize>>::new());
        while let Some(&(first, _)) = rest.first() {
            let item = self.words.item(first);
            let (width, end) = (self.width(item), self.words.of(item).end);
            let own;
            (own, rest) = rest.split_at(rest.iter().take_while(|it| (it.0 as usize) < end).count());
            runs.clear();
            for start in own.iter().map(|it| it.0 as usize) {
                match runs.last_mut() {
                    Some(run) if run.end >= start => run.end = start + width,
                    _ => runs.push(start..start + width),
                }
            }
            if self.own_words[item] > 0 {
                each(item, &runs, own);
            }
        }
    }
}

fn words(runs: &[Range<usize>]) -> u32 {
    runs.iter().map(|run| run.len() as u32).sum()
}

/// Returns the string that has most of some hits, and its bytes from the first of them to the last.
fn extent<'h>(hits: impl Iterator<Item = &'h Hit>) -> (usize, Range<u64>) {
    let mut strings = BTreeMap::new();
    for hit in hits {
        let (count, bytes) = strings.entry(hit.string).or_insert((0_usize, hit.bytes.clone()));
        (*count, *bytes) =
            (*count + 1, bytes.start.min(hit.bytes.start)..bytes.end.max(hit.bytes.end));
    }
    let most = strings.into_iter().rev().max_by_key(|(_, (count, _))| *count);
    most.map_or((0, 0..0), |(string, (_, bytes))| (string, bytes))
}

impl<R: Ord + Clone> Search<'_, R> {
    /// Takes the next string of a record, or the last part of one.
    pub fn string(&mut self, text: &[u8]) -> Result<(), TooLarge> {
        let taken = self.part(text)?;
        self.scanner.piece(self.items, &text[taken..])?;
        self.scanner.end_string();
        Ok(())
    }

    /// Takes a part of a string that is too long to hold, and returns how many of its bytes it has
    /// used. The others must come again, at the start of the next part.
    pub fn part(&mut self, text: &[u8]) -> Result<usize, TooLarge> {
        let mut taken = 0;
        while let Some(end) = next_break(text, taken + PIECE) {
            self.scanner.piece(self.items, &text[taken..end])?;
            taken = end;
        }
        Ok(taken)
    }

    /// Ends a record, and returns what it leaks. `name` is asked only if the record covers anything:
    /// it gets the index of a string, and returns what a match there is to be known by.
    pub fn end_record(&mut self, name: impl Fn(usize) -> R) -> Leaks {
        self.scanner.string = 0;
        if self.scanner.hits.is_empty() {
            return Leaks::default();
        }
        if self.remembered > REMEMBERED {
            self.settle();
        }
        let Self { items, scanner: Scanner { hits, marked, .. }, effects, remembered, tally } =
            self;
        hits.sort_unstable_by_key(|hit| (items.popular.has(hit.gram), hit.gram));
        let (rare, popular) =
            hits.split_at(hits.partition_point(|hit| !items.popular.has(hit.gram)));
        let is_popular = |gram| marked.has(gram) && items.popular.has(gram);

        let mut effect = None;
        if !popular.is_empty() {
            let (grams, record) = (Vec::from_iter(popular.iter().map(|hit| hit.gram)), name(0));
            let known = effects.get(&grams);
            if known.is_none_or(|known| record < known.first) {
                let records = known.map_or(0, |known| known.records);
                let mut new =
                    Effect { first: record, records, leaks: Leaks::default(), long: Vec::new() };
                items.touched(grams.iter().copied(), |item, runs, own| {
                    let covered = words(runs);
                    new.long.extend(
                        (items.words.of(item).len() > LONG_ITEM).then_some((item, covered)),
                    );
                    if items.is_leak(item, covered) {
                        new.leaks.add(item);
                    }
                    tally.offer(item, covered, &new.first, || {
                        let (string, bytes) = extent(own.iter().map(|it| &popular[it.1 as usize]));
                        Best { record: name(string), string, bytes, covered: covered.into() }
                    });
                });
                *remembered += grams.len() + new.long.len() + 16;
                effects.insert(grams.clone(), new);
            }
            effect = effects.get_mut(&grams);
        }
        let (mut leaks, mut long, mut record) = (Leaks::default(), &[][..], None);
        if let Some(effect) = effect {
            effect.records += 1;
            (leaks, long) = (effect.leaks, &effect.long);
        }

        items.touched(rare.iter().map(|hit| hit.gram), |item, runs, own| {
            let (all, mut before, mut both) = (items.words.of(item), 0, 0);
            if !popular.is_empty() {
                before = match all.len() > LONG_ITEM {
                    true => long.binary_search_by_key(&item, |it| it.0).map_or(0, |it| long[it].1),
                    false => items.covered(item, all.clone(), is_popular),
                };
                both = runs.iter().map(|run| items.covered(item, run.clone(), is_popular)).sum();
            }
            let covered = before + words(runs) - both;
            if items.is_leak(item, covered) && !items.is_leak(item, before) {
                leaks.add(item);
                tally.add_leaks(item, 1);
            }
            tally.offer(item, covered, record.get_or_insert_with(|| name(0)), || {
                // In a long item, only the popular grams near the others are looked for.
                let near = runs[0].start.saturating_sub(LONG_ITEM).max(all.start);
                let near =
                    items.grams[near..all.end].iter().take(2 * LONG_ITEM * usize::from(before > 0));
                let others =
                    near.filter_map(|gram| popular.binary_search_by_key(gram, |it| it.gram).ok());
                let own = own.iter().map(|it| &rare[it.1 as usize]);
                let (string, bytes) = extent(own.chain(others.map(|it| &popular[it])));
                Best { record: name(string), string, bytes, covered: covered.into() }
            });
        });
        for hit in hits.drain(..) {
            marked.set(hit.gram, false);
            tally.seen.set(hit.gram, true);
        }
        leaks
    }

    /// Counts the leaks of the remembered sets, and forgets them.
    fn settle(&mut self) {
        for (grams, effect) in core::mem::take(&mut self.effects) {
            if effect.leaks.count > 0 {
                self.items.touched(grams.into_iter(), |item, runs, _| {
                    if self.items.is_leak(item, words(runs)) {
                        self.tally.add_leaks(item, effect.records);
                    }
                });
            }
        }
        self.remembered = 0;
    }

    /// Returns what the records so far have covered.
    pub fn finish(mut self) -> Tally<R> {
        self.settle();
        self.tally
    }
}

impl<R> fmt::Debug for Search<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Search").finish_non_exhaustive()
    }
}
