//! Enters the phrases' n-grams in the tables, and takes out those that are a template.
//!
//! An item can have a gram without seeking it: the gram may be all of a shorter item, or the item may
//! be too short to be sought. It is then a *holder* of the gram, and counts towards a template too.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use super::index::{Items, NONE};
use crate::words::Roll;

/// About the bytes of items whose memory is asked for at once.
const STRETCH: usize = 1024;

/// By gram, the owners of its holders. A set stops growing once it makes the gram a template.
type Holders = BTreeMap<u32, BTreeSet<u32>>;

/// Where a gram may end.
#[derive(Clone, Copy)]
struct GramEnd {
    phrase: usize,
    /// As the roll counts.
    bound: usize,
    /// The word after the gram, counted through all phrases.
    word: usize,
}

impl Items {
    /// Fills the tables, and gives each position its gram if that is sought. The first `count`
    /// phrases are the items, and `owners` has for each phrase the item that it counts as.
    pub(super) fn find_grams(&mut self, count: usize, owners: &[u32]) {
        let (usual, mut holders) = (self.rule.ngram.get(), Holders::new());
        // Any phrase may hold a gram of another length than the usual. Those grams are few, and
        // are entered first, so that the filter spares most words a look at their tables.
        for is_usual in [false, true] {
            let is_now = move |width: usize| width > 0 && (width == usual) == is_usual;
            if !self.tables.iter().any(|table| is_now(table.width.words)) {
                continue;
            }
            let seeks = |items: &Self, phrase| is_now(items.width(phrase));
            self.each_end(seeks, is_usual, |items, roll, at| items.insert(roll, at));
            if let Some(most) = self.rule.common {
                // An item that seeks grams of the usual length seeks all that it has of it.
                let may_hold =
                    |items: &Self, phrase| !(is_usual && phrase < count && seeks(items, phrase));
                self.each_end(may_hold, false, |items, roll, at| {
                    for gram in items.held_grams(roll, at, is_now) {
                        let known = holders.entry(gram).or_default();
                        known.extend((known.len() <= most.get()).then_some(owners[at.phrase]));
                    }
                });
            }
        }
        self.assign_grams(holders, owners);
    }

    /// Rolls over the `wanted` phrases, and gives `each` every place where the shortest gram can end.
    /// It asks early for the slots of the usual grams if they are `to_be_entered`.
    #[inline(always)]
    fn each_end(
        &mut self,
        wanted: impl Fn(&Self, usize) -> bool,
        to_be_entered: bool,
        mut each: impl FnMut(&mut Self, &Roll, GramEnd),
    ) {
        let (mut roll, shortest) = (Roll::default(), self.tables[0].width);
        let usual = self.tables.iter().position(|it| it.width.words == self.rule.ngram.get());
        for phrase in self.words.phrases() {
            let words = self.words.of(phrase);
            if words.len() < shortest.words || !wanted(self, phrase) {
                continue;
            }
            let (bytes, mut first) = (self.words.span(words.start, words.len()), words.start);
            roll.restart(bytes.start);
            for at in bytes.clone().step_by(STRETCH) {
                first += roll.forget(self.longest());
                let (stretch, soon) = (at..bytes.end.min(at + STRETCH), self.filter.prefetcher());
                let ends = roll.advance(self.bases, shortest, &self.words.spelling, stretch, soon);
                if let Some(table) = usual.filter(|_| to_be_entered).map(|it| &self.tables[it]) {
                    let ends = ends.start.max(table.width.words)..ends.end;
                    ends.for_each(|end| table.prefetch(roll.fingerprint(end, table.width)));
                }
                for bound in ends {
                    each(self, &roll, GramEnd { phrase, bound, word: first + bound });
                }
            }
        }
    }

    /// Returns the position of the phrase's own n-gram that ends here, unless that is never sought.
    #[inline(always)]
    fn position(&self, at: GramEnd) -> Option<usize> {
        let (width, first) = (self.width(at.phrase), self.words.of(at.phrase).start);
        let position = at.word.checked_sub(width).filter(|&it| width > 0 && it >= first);
        position.filter(|&it| self.labelled.has_enough_words(it))
    }

    /// Until [`assign_grams`](Self::assign_grams), each position is its own gram.
    #[inline(always)]
    fn insert(&mut self, roll: &Roll, at: GramEnd) {
        let Some(position) = self.position(at) else { return };
        let width = at.word - position;
        self.filter.insert(roll.fingerprint(at.bound, self.tables[0].width));
        if let Some(again) = self.filtered_again.filter(|&it| it <= width) {
            self.filter.insert(roll.fingerprint(at.bound, self.tables[self.table(again)].width));
        }
        let index = self.table(width);
        let table = &mut self.tables[index];
        let fingerprint = roll.fingerprint(at.bound, table.width);
        let slot = table.slot(&self.words, fingerprint, || self.words.bytes(position, width));
        (self.earlier[position], self.grams[position]) = (table.slots[slot].1, position as u32);
        table.slots[slot] = (fingerprint as u32, position as u32);
    }

    #[inline(always)]
    fn table(&self, width: usize) -> usize {
        self.tables.iter().rposition(|it| it.width.words == width).unwrap_or_default()
    }

    /// Returns the grams of the `wanted` lengths that end here, but for the phrase's own.
    #[inline(always)]
    fn held_grams(&self, roll: &Roll, at: GramEnd, wanted: impl Fn(usize) -> bool) -> Vec<u32> {
        if !self.filter.may_have(roll.fingerprint(at.bound, self.tables[0].width)) {
            return Vec::new();
        }
        let own = self.position(at).map(|position| at.word - position);
        let tables = self.tables_at(roll, at.bound);
        let tables = tables.filter(|it| wanted(it.width.words) && own != Some(it.width.words));
        let gram = tables.filter_map(|table| {
            let bytes = || self.words.bytes(at.word - table.width.words, table.width.words);
            table.get(&self.words, roll.fingerprint(at.bound, table.width), bytes)
        });
        gram.collect()
    }

    /// Gives each position its gram, or none if that is a template.
    fn assign_grams(&mut self, mut holders: Holders, owners: &[u32]) {
        let most = self.rule.common.map_or(usize::MAX, |it| it.get());
        let mut chain = Vec::new();
        for position in (0..self.grams.len() as u32).rev() {
            let at = position as usize;
            // A chain is met at its last position, which gives all the others their gram.
            if self.grams[at] != position {
                continue;
            }
            let is_held = holders.last_key_value().is_some_and(|last| *last.0 == position);
            if !is_held && self.earlier[at] == NONE {
                continue;
            }
            let mut known = holders.remove(&position).unwrap_or_default();
            chain.clear();
            chain.extend(self.positions(position));
            let is_template = known.len() + chain.len() > most
                && chain.iter().any(|&it| {
                    known.insert(owners[self.words.phrase(it)]);
                    known.len() > most
                });
            let gram = if is_template { NONE } else { position };
            chain.iter().for_each(|&it| self.grams[it as usize] = gram);
            if let Some(quadruplings) = (chain.len() / self.tuning.tier_positions).checked_ilog(4) {
                self.tiers[at] = 1 + quadruplings as u8;
            }
        }
    }
}
