//! From the grams that a record has to the items that it covers.
//!
//! A gram can have any number of positions, and any number of records can have it. So a record's
//! grams are taken in *tiers*, those with most positions first. What a tier adds to the ones before
//! it is worked out for the first record that has just those grams, and from then on only counted.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::fmt;
use core::ops::Range;

use super::index::Items;
use super::scan::{Hit, Scanner};
use super::tally::{Best, Tally};
use crate::memory::TooLarge;
use crate::words::next_break;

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

/// What the grams of a tier do after those of the earlier tiers.
struct Effect<R> {
    /// The first record that had just these, and how many have.
    first: R,
    records: u64,
    /// What they leak together with the earlier tiers, and the items that it takes this one to leak.
    leaks: Leaks,
    added: Vec<Range<usize>>,
    /// The long items that this tier touches, in order, with the words that are covered so far.
    long: Vec<(usize, u32)>,
}

/// Takes records one at a time, in any order. `R` is what the caller knows a record by, and its order
/// says which record is the first. Its memory depends on the items, and not on the records.
pub struct Search<'a, R> {
    items: &'a Items,
    scanner: Scanner,
    effects: Vec<Effect<R>>,
    /// The index of each effect, by that of the tier before it and by its own grams.
    known: BTreeMap<(Option<usize>, Vec<u32>), usize>,
    remembered: usize,
    tally: Tally<R>,
}

impl Items {
    /// Begins a search. Each thread needs its own.
    pub fn search<R: Ord + Clone>(&self) -> Search<'_, R> {
        let (scanner, tally) = (Scanner::new(self), Tally::new(self));
        Search {
            items: self,
            scanner,
            effects: Vec::new(),
            known: BTreeMap::new(),
            remembered: 0,
            tally,
        }
    }

    /// Hands `each` every item that has one of the grams, with the runs of words that they cover and
    /// with their occurrences.
    fn touched(
        &self,
        grams: impl Iterator<Item = u32>,
        mut each: impl FnMut(usize, &[Range<usize>], &[Occurrence]),
    ) {
        let occurrences = grams.zip(0..).flat_map(|(gram, index)| {
            self.positions(gram).map(move |position| {
                match self.labelled.covers(position as usize) {
                    Some(words) => {
                        Occurrence { word: words.start as u32, len: words.len() as u32, index }
                    }
                    None => Occurrence { word: position, len: 0, index },
                }
            })
        });
        let mut occurrences = Vec::from_iter(occurrences);
        occurrences.sort_unstable_by_key(|it| it.word);
        let (mut rest, mut runs) = (&occurrences[..], Vec::<Range<usize>>::new());
        while let Some(first) = rest.first() {
            let item = self.words.phrase(first.word);
            let (width, end) = (self.width(item), self.words.of(item).end);
            let own;
            (own, rest) =
                rest.split_at(rest.iter().take_while(|it| (it.word as usize) < end).count());
            runs.clear();
            for occurrence in own {
                let start = occurrence.word as usize;
                let end = start + if occurrence.len == 0 { width } else { occurrence.len as usize };
                match runs.last_mut() {
                    Some(run) if run.end >= start => run.end = run.end.max(end),
                    _ => runs.push(start..end),
                }
            }
            each(item, &runs, own);
        }
    }
}

/// One of a record's grams in an item.
struct Occurrence {
    /// The first of the item's words in it.
    word: u32,
    /// How many of those it has if it has labels too, and otherwise 0.
    len: u32,
    /// Which of the record's grams it is.
    index: u32,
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
        while let Some(end) = next_break(text, taken + self.items.tuning.piece_len) {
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
        if self.remembered > (self.items.tuning.effect_entries)(self.items.grams.len()) {
            self.flush_effects();
        }
        let (items, mut hits) = (self.items, core::mem::take(&mut self.scanner.hits));
        let tier = |hit: &Hit| items.tiers[hit.gram as usize];
        hits.sort_unstable_by_key(|hit| (Reverse(tier(hit)), hit.gram));
        let (record, mut earlier, mut leaks, mut done) = (name(0), Vec::new(), Leaks::default(), 0);
        for own in hits.chunk_by(|a, b| tier(a) == tier(b)) {
            let before = &hits[..done];
            done += own.len();
            if tier(&own[0]) == 0 {
                let effect = self.effect_of(before, own, &earlier, &record, &name);
                effect.added.into_iter().flatten().for_each(|item| self.tally.add_leaks(item, 1));
                leaks = effect.leaks;
                break;
            }
            let key = (earlier.last().copied(), own.iter().map(|hit| hit.gram).collect());
            let index = *self.known.entry(key).or_insert(self.effects.len());
            if self.effects.get(index).is_none_or(|known| record < known.first) {
                let effect = self.effect_of(before, own, &earlier, &record, &name);
                if let Some(known) = self.effects.get_mut(index) {
                    known.first = effect.first;
                } else {
                    self.remembered += own.len() + effect.added.len() + effect.long.len() + 16;
                    self.effects.push(effect);
                }
            }
            self.effects[index].records += 1;
            leaks = self.effects[index].leaks;
            earlier.push(index);
        }
        for hit in hits.drain(..) {
            self.scanner.marked.set(hit.gram, false);
            self.tally.seen.set(hit.gram, true);
        }
        self.scanner.hits = hits;
        leaks
    }

    /// Returns the effect of a tier's hits after those of the `earlier` tiers, and offers the record
    /// as the best for each item that they touch.
    fn effect_of(
        &mut self,
        before: &[Hit],
        own: &[Hit],
        earlier: &[usize],
        record: &R,
        name: &impl Fn(usize) -> R,
    ) -> Effect<R> {
        let Self { items, scanner, effects, tally, .. } = self;
        let long_item = items.tuning.long_item;
        let tier = |gram: u32| items.tiers[gram as usize];
        let is_earlier = |gram| scanner.marked.has(gram) && tier(gram) > tier(own[0].gram);
        let leaks = earlier.last().map(|&it| effects[it].leaks).unwrap_or_default();
        let mut effect = Effect {
            first: record.clone(),
            records: 0,
            leaks,
            added: Vec::new(),
            long: Vec::new(),
        };
        items.touched(own.iter().map(|hit| hit.gram), |item, runs, occurrences| {
            let (all, mut so_far, mut both) = (items.words.of(item), 0, 0);
            if !earlier.is_empty() {
                let remembered = |&index: &usize| {
                    let long = &effects[index].long;
                    long.binary_search_by_key(&item, |it| it.0).ok().map(|it| long[it].1)
                };
                so_far = match all.len() > long_item {
                    true => earlier.iter().rev().find_map(remembered).unwrap_or(0),
                    false => items.covered(item, all.clone(), is_earlier),
                };
                both = runs.iter().map(|run| items.covered(item, run.clone(), is_earlier)).sum();
            }
            let covered = so_far + runs.iter().map(|run| run.len() as u32).sum::<u32>() - both;
            effect.long.extend((all.len() > long_item).then_some((item, covered)));
            if items.is_leak(item, covered) && !items.is_leak(item, so_far) {
                effect.leaks.add(item);
                match effect.added.last_mut() {
                    Some(run) if run.end == item => run.end += 1,
                    _ => effect.added.push(item..item + 1),
                }
            }
            tally.offer(item, covered, record, || {
                // In a long item, only the earlier tiers' grams near this one's are looked for.
                let from = runs[0].start.saturating_sub(long_item).max(all.start);
                let near = from..if so_far > 0 { all.end.min(from + 2 * long_item) } else { from };
                let others =
                    items.grams_in(near).filter(|&gram| is_earlier(gram)).filter_map(|gram| {
                        let key = |gram| (Reverse(tier(gram)), gram);
                        before.binary_search_by_key(&key(gram), |hit| key(hit.gram)).ok()
                    });
                let own = occurrences.iter().map(|it| &own[it.index as usize]);
                let (string, bytes) = extent(own.chain(others.map(|it| &before[it])));
                Best { record: name(string), string, bytes, covered: covered.into() }
            });
        });
        effect
    }

    /// Counts the leaks of the effects, and forgets them.
    fn flush_effects(&mut self) {
        for Effect { added, records, .. } in self.effects.drain(..) {
            added.into_iter().flatten().for_each(|item| self.tally.add_leaks(item, records));
        }
        (self.known, self.remembered) = Default::default();
    }

    /// Returns what the records so far have covered.
    pub fn finish(mut self) -> Tally<R> {
        self.flush_effects();
        self.tally
    }
}

impl<R> fmt::Debug for Search<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Search").finish_non_exhaustive()
    }
}
