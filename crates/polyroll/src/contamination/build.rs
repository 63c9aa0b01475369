//! From the items' strings to their index.

use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;

use super::index::{Filter, GramTable, Items, NONE, Words, filled};
use super::{Rule, Tuning};
use crate::Scheme;
use crate::memory::TooLarge;
use crate::words::{Bases, Roll, Splitter};

/// About the bytes of items whose memory is asked for at once.
const STRETCH: usize = 1024;

/// Takes items one after another.
pub struct Builder {
    rule: Rule,
    pub(super) tuning: Tuning,
    splitter: Splitter,
    bases: Bases,
    words: Words,
}

impl Scheme {
    /// Begins an index of benchmark items. See [`contamination`](super).
    pub fn items(&self, rule: Rule) -> Builder {
        let splitter =
            Splitter::new().with_kernel(self.kernel()).with_punctuation(rule.punctuation);
        let words = Words { firsts: vec![0], ..Words::default() };
        Builder { rule, tuning: Tuning::SHIPPED, splitter, bases: Bases::new(self), words }
    }
}

impl Builder {
    /// Adds an item: the words of these strings, one after another. Items are numbered from 0.
    pub fn push<T: AsRef<[u8]>>(
        &mut self,
        strings: impl IntoIterator<Item = T>,
    ) -> Result<(), TooLarge> {
        let Words { spelling, firsts, .. } = &mut self.words;
        let start = spelling.len();
        let spelt =
            strings.into_iter().try_for_each(|it| self.splitter.spell(it.as_ref(), spelling));
        let fits = spelt.and(firsts.try_reserve(1)).map_err(TooLarge::from).and_then(|()| {
            if spelling.len().max(firsts.len()) < NONE as usize {
                Ok(())
            } else {
                Err(TooLarge::Items)
            }
        });
        fits.inspect_err(|_| spelling.truncate(start))?;
        let words = memchr::memchr_iter(b' ', &spelling[start..]).count();
        firsts.push(firsts[firsts.len() - 1] + words as u32);
        Ok(())
    }

    /// Returns the index. It takes linear time for each length that a short item has.
    pub fn build(self) -> Result<Items, TooLarge> {
        let Self { rule, tuning, splitter, bases, mut words } = self;
        let count = words.firsts[words.items().end] as usize;
        words.spelling.shrink_to_fit();
        words.offsets = filled(count + 17, 0)?;
        bases.kernel.word_ends(&words.spelling, 0, &mut words.offsets[1..]);

        // An item that is not sought still counts towards a template if it has a whole n-gram.
        let least = rule.min_words.clamp(1, rule.ngram.get());
        let mut positions = BTreeMap::new();
        for len in words.items().map(|item| words.of(item).len()).filter(|&len| len >= least) {
            let width = len.min(rule.ngram.get());
            *positions.entry(width).or_insert(0) += len - width + 1;
        }
        let tables =
            positions.iter().map(|(&words, &count)| GramTable::new(bases.width(words), count));
        let mut items = Items {
            tables: tables.collect::<Result<_, _>>()?,
            filter: Filter::new(positions.values().sum())?,
            grams: filled(count, NONE)?,
            earlier: filled(count, NONE)?,
            tiers: vec![0; count],
            own_words: Vec::new(),
            rule,
            tuning,
            splitter,
            bases,
            words,
        };
        if !items.tables.is_empty() {
            let holders = items.enter();
            items.assign_grams(&holders);
        }
        let own = |item| match items.words.of(item) {
            words if words.len() < rule.min_words.max(1) => 0,
            words => items.covered(item, words, |_| true),
        };
        items.own_words = items.words.items().map(own).collect();
        Ok(items)
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("rule", &self.rule).finish_non_exhaustive()
    }
}

/// For the gram of each short item that longer ones have too: how many do, and the last of them.
type Holders = BTreeMap<u32, (usize, usize)>;

/// Where a gram ends.
#[derive(Clone, Copy)]
struct GramEnd {
    item: usize,
    /// As the roll counts.
    bound: usize,
    /// The word after the gram, counted through all items.
    word: usize,
}

impl Items {
    /// Enters all grams. Until [`assign_grams`](Self::assign_grams), each position is its own gram.
    fn enter(&mut self) -> Holders {
        let (ngram, mut holders) = (self.rule.ngram.get(), Holders::new());
        let (short, full) = (self.tables[0].width.words..ngram, ngram..usize::MAX);
        self.each_end(short.clone(), |items, roll, at| {
            let words = items.words.of(at.item);
            if at.word == words.end {
                items.insert(roll, at, words.len());
            }
        });
        // The filter has only the short items now, so it says where a longer one may hold one.
        if self.rule.common.is_some() && !short.is_empty() {
            self.each_end(short.start + 1..usize::MAX, |items, roll, at| {
                if items.filter.may_have(roll.fingerprint(at.bound, items.tables[0].width)) {
                    items.count_holder(roll, at, &mut holders);
                }
            });
        }
        self.each_end(full, |items, roll, at| {
            if at.word - items.words.of(at.item).start >= ngram {
                items.insert(roll, at, ngram);
            }
        });
        holders
    }

    /// Rolls over the items of some lengths. `each` gets every place where the shortest gram can end.
    #[inline(always)]
    fn each_end(&mut self, lengths: Range<usize>, mut each: impl FnMut(&mut Self, &Roll, GramEnd)) {
        let (mut roll, shortest) = (Roll::default(), self.tables[0].width);
        let is_entering = lengths.start == self.rule.ngram.get();
        for item in self.words.items() {
            let words = self.words.of(item);
            if !lengths.contains(&words.len()) {
                continue;
            }
            let [start, end] = [words.start, words.end].map(|it| self.words.offsets[it] as usize);
            let mut first = words.start;
            roll.restart(start);
            for at in (start..end).step_by(STRETCH) {
                first += roll.forget(self.rule.ngram.get());
                let (stretch, soon) = (at..end.min(at + STRETCH), self.filter.prefetcher());
                let ends = roll.advance(self.bases, shortest, &self.words.spelling, stretch, soon);
                if let Some(table) = self.tables.last().filter(|_| is_entering) {
                    let ends = ends.start.max(table.width.words)..ends.end;
                    ends.for_each(|end| table.prefetch(roll.fingerprint(end, table.width)));
                }
                ends.for_each(|bound| {
                    each(self, &roll, GramEnd { item, bound, word: first + bound })
                });
            }
        }
    }

    #[inline(always)]
    fn insert(&mut self, roll: &Roll, at: GramEnd, width: usize) {
        let GramEnd { bound: end, word, .. } = at;
        self.filter.insert(roll.fingerprint(end, self.tables[0].width));
        let index = self.tables.iter().rposition(|it| it.width.words == width).unwrap_or_default();
        let (table, position) = (&mut self.tables[index], word - width);
        let fingerprint = roll.fingerprint(end, table.width);
        let slot = table.slot(&self.words, fingerprint, || self.words.bytes(position, width));
        (self.earlier[position], self.grams[position]) = (table.slots[slot].1, position as u32);
        table.slots[slot] = (fingerprint as u32, position as u32);
    }

    fn count_holder(&self, roll: &Roll, at: GramEnd, holders: &mut Holders) {
        let GramEnd { item, bound: end, word } = at;
        let words = self.words.of(item);
        let longest = (word - words.start).min(words.len() - 1).min(self.rule.ngram.get() - 1);
        for table in self.tables.iter().take_while(|it| it.width.words <= longest) {
            let bytes = || self.words.bytes(word - table.width.words, table.width.words);
            if let Some(gram) = table.get(&self.words, roll.fingerprint(end, table.width), bytes) {
                let (count, last) = holders.entry(gram).or_insert((0, usize::MAX));
                (*count, *last) = (*count + usize::from(*last != item), item);
            }
        }
    }

    /// Gives each position its gram, or none if it is not sought.
    fn assign_grams(&mut self, holders: &Holders) {
        let most = self.rule.common.map_or(usize::MAX, |it| it.get());
        let mut chain = Vec::new();
        for position in (0..self.grams.len() as u32).rev() {
            let at = position as usize;
            if self.grams[at] != position || self.earlier[at] == NONE {
                continue;
            }
            chain.clear();
            chain.extend(self.positions(position));
            let mut count = chain.len();
            if count > most {
                count = chain.chunk_by(|&a, &b| self.words.item(a) == self.words.item(b)).count();
            }
            count += holders.get(&position).map_or(0, |it| it.0);
            let gram = if count > most { NONE } else { position };
            chain.iter().for_each(|&it| self.grams[it as usize] = gram);
            if let Some(quadruplings) = (chain.len() / self.tuning.tier_positions).checked_ilog(4) {
                self.tiers[at] = 1 + quadruplings as u8;
            }
        }
        for (&gram, _) in holders.iter().filter(|(_, (count, _))| *count >= most) {
            self.grams[gram as usize] = NONE;
        }
    }
}
