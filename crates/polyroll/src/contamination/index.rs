//! The index of the items.
//!
//! A *phrase* is a run of words that n-grams are taken from. The items are the first phrases, and
//! their [labelled](super::labels) spellings follow. Words are numbered through all phrases. A
//! *position* is the first word of one occurrence of an n-gram, and a *gram* is known by its last
//! position.

use alloc::vec::Vec;
use core::ops::Range;
use core::{fmt, iter};

use super::labels::Labelled;
use super::{Rule, Tuning};
use crate::Kernel;
use crate::field::place;
use crate::kernel::{advise_huge_pages, prefetch};
use crate::memory::TooLarge;
use crate::words::{Bases, Roll, Splitter, Width};

/// No position, or no gram.
pub(super) const NONE: u32 = u32::MAX;

/// Items that are ready to be sought. It takes about 35 bytes a word, and threads can share it.
pub struct Items {
    pub(super) rule: Rule,
    pub(super) tuning: Tuning,
    pub(super) splitter: Splitter,
    pub(super) bases: Bases,
    pub(super) words: Words,
    /// One for each length of gram, shortest first.
    pub(super) tables: Vec<GramTable>,
    /// The last words of each gram, as many as the shortest has.
    pub(super) filter: Filter,
    /// The shortest length above the usual N. The filter also has so many last words of each gram that
    /// long, since a few letters of Thai would let too much through to the many tables beyond.
    pub(super) filtered_again: Option<usize>,
    /// By phrase: the length of its grams, or 0 if it seeks none.
    pub(super) widths: Vec<u32>,
    pub(super) labelled: Labelled,
    /// By position: its gram if that is sought, and the gram's position before it.
    pub(super) grams: Vec<u32>,
    pub(super) earlier: Vec<u32>,
    /// By gram: 0 if it has few positions, and one more each time that they quadruple.
    pub(super) tiers: Vec<u8>,
    /// By item.
    pub(super) own_words: Vec<u32>,
}

/// The words of all phrases.
#[derive(Default)]
pub(super) struct Words {
    pub(super) spelling: Vec<u8>,
    /// By word, and one more: where it starts in the spelling.
    pub(super) offsets: Vec<u32>,
    /// By phrase, and one more: its first word.
    pub(super) firsts: Vec<u32>,
}

impl Words {
    pub(super) fn phrases(&self) -> Range<usize> {
        0..self.firsts.len() - 1
    }

    pub(super) fn of(&self, phrase: usize) -> Range<usize> {
        self.firsts[phrase] as usize..self.firsts[phrase + 1] as usize
    }

    pub(super) fn phrase(&self, word: u32) -> usize {
        self.firsts.partition_point(|&first| first <= word) - 1
    }

    #[inline(always)]
    pub(super) fn bytes(&self, first: usize, words: usize) -> &[u8] {
        &self.spelling[self.span(first, words)]
    }

    pub(super) fn phrase_bytes(&self, phrase: usize) -> &[u8] {
        self.bytes(self.of(phrase).start, self.of(phrase).len())
    }

    /// Returns where some words lie in the spelling.
    #[inline(always)]
    pub(super) fn span(&self, first: usize, words: usize) -> Range<usize> {
        self.offsets[first] as usize..self.offsets[first + words] as usize
    }

    /// Returns the number of words in the phrases that are ended.
    pub(super) fn count(&self) -> usize {
        self.firsts[self.firsts.len() - 1] as usize
    }

    /// Makes a phrase of the last `len` words of the spelling.
    pub(super) fn end_phrase(&mut self, len: usize) -> Result<(), TooLarge> {
        if self.spelling.len().max(self.firsts.len()) >= NONE as usize {
            return Err(TooLarge::Items);
        }
        self.firsts.try_reserve(1)?;
        self.firsts.push((self.count() + len) as u32);
        Ok(())
    }

    pub(super) fn find_offsets(&mut self, kernel: Kernel) -> Result<(), TooLarge> {
        self.spelling.shrink_to_fit();
        // The kernel writes whole vectors, which may reach past the last word.
        self.offsets = filled(self.count() + 17, 0)?;
        kernel.word_ends(&self.spelling, 0, &mut self.offsets[1..]);
        Ok(())
    }
}

impl Items {
    /// Returns the number of items.
    pub fn count(&self) -> usize {
        self.own_words.len()
    }

    /// Returns the number of items of which anything is sought.
    pub fn checked(&self) -> usize {
        self.own_words.iter().filter(|&&words| words > 0).count()
    }

    /// Returns how many words of an item lie in a sought n-gram. It panics if there is no such item.
    pub fn own_words(&self, item: usize) -> u64 {
        self.own_words[item].into()
    }

    /// Returns an item's n-grams, be they a template or not, and the labelled ones that have enough
    /// words. Each is spelt with a space after every word, and comes with the numbers of the item's
    /// words in it. It serves reports, and is no part of the public interface.
    #[doc(hidden)]
    pub fn ngrams(&self, item: usize) -> impl Iterator<Item = (&[u8], Range<usize>)> {
        let (all, width) = (self.words.of(item), self.width(item));
        let plain = all.clone().map(move |it| (it, it..it + width));
        let plain = plain.take_while(move |it| width > 0 && it.1.end <= all.end);
        plain.chain(self.labelled.starting_in(all.clone())).map(move |(position, words)| {
            let width = self.width(self.words.phrase(position as u32));
            (self.words.bytes(position, width), words.start - all.start..words.end - all.start)
        })
    }

    /// Returns the length of a phrase's grams.
    #[inline(always)]
    pub(super) fn width(&self, phrase: usize) -> usize {
        self.widths[phrase] as usize
    }

    /// Returns the length of the longest gram. It is no part of the public interface.
    #[doc(hidden)]
    pub fn longest(&self) -> usize {
        self.tables.last().map_or(0, |table| table.width.words)
    }

    /// Returns the tables that may have a gram which ends at a bound that has passed the filter.
    #[inline(always)]
    pub(super) fn tables_at(&self, roll: &Roll, end: usize) -> impl Iterator<Item = &GramTable> {
        self.tables.iter().take_while(move |table| {
            let width = table.width;
            width.words <= end
                && (self.filtered_again != Some(width.words)
                    || self.filter.may_have(roll.fingerprint(end, width)))
        })
    }

    /// Returns the sought grams whose first word of an item is among these, with or without labels.
    pub(super) fn grams_in(&self, words: Range<usize>) -> impl Iterator<Item = u32> {
        let labelled = self.labelled.starting_in(words.clone()).map(|it| it.0);
        words.chain(labelled).map(|position| self.grams[position]).filter(|&gram| gram != NONE)
    }

    pub(super) fn positions(&self, gram: u32) -> impl Iterator<Item = u32> {
        iter::successors(Some(gram), |&it| Some(self.earlier[it as usize]).filter(|&it| it != NONE))
    }

    /// Counts the words in a range of an item that lie in one of its grams that passes `test`.
    pub(super) fn covered(
        &self,
        item: usize,
        words: Range<usize>,
        test: impl Fn(u32) -> bool,
    ) -> u32 {
        let width = self.width(item);
        let first = (words.start + 1).saturating_sub(width.max(1)).max(self.words.of(item).start);
        let (mut until, mut count) = (0, 0);
        let passes = |gram: u32| gram != NONE && test(gram);
        // A labelled gram has no more of the item's words than a plain one, so it too starts no earlier.
        let mut labelled = self.labelled.starting_in(first..words.end).peekable();
        for (word, &gram) in (first..).zip(&self.grams[first..words.end]) {
            if passes(gram) {
                until = word + width;
            }
            while let Some((position, covered)) = labelled.next_if(|it| it.1.start == word) {
                if passes(self.grams[position]) {
                    until = until.max(covered.end);
                }
            }
            count += u32::from(word >= words.start && word < until);
        }
        count
    }

    pub(super) fn is_leak(&self, item: usize, covered: u32) -> bool {
        let own = self.own_words[item].into();
        covered > 0 && self.rule.threshold.is_none_or(|it| it.is_met(covered.into(), own))
    }
}

impl fmt::Debug for Items {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Items").field("count", &self.count()).finish_non_exhaustive()
    }
}

/// Returns a table that is filled with `value`, and may be read at random.
pub(super) fn filled<T: Clone>(len: usize, value: T) -> Result<Vec<T>, TooLarge> {
    let mut table = Vec::new();
    table.try_reserve_exact(len)?;
    advise_huge_pages(table.spare_capacity_mut());
    table.resize(len, value);
    Ok(table)
}

/// The grams of one length, with open addressing.
pub(super) struct GramTable {
    pub(super) width: Width,
    /// The low bits of a fingerprint, and a gram.
    pub(super) slots: Vec<(u32, u32)>,
}

impl GramTable {
    pub(super) fn new(width: Width, positions: usize) -> Result<Self, TooLarge> {
        // A small table has room to spare, since most lookups find nothing.
        let spare = (positions / 2).max((3 * positions).min(1 << 16));
        Ok(Self { width, slots: filled(positions + spare + 1, (0, NONE))? })
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, fingerprint: u64) {
        prefetch(&self.slots, place(fingerprint, self.slots.len()));
    }

    /// Returns the gram with these bytes, if there is one.
    #[inline(always)]
    pub(super) fn get<'b>(
        &self,
        words: &Words,
        fingerprint: u64,
        bytes: impl Fn() -> &'b [u8],
    ) -> Option<u32> {
        Some(self.slots[self.slot(words, fingerprint, bytes)].1).filter(|&gram| gram != NONE)
    }

    /// Returns the slot that has the gram with these bytes, or else is to have it.
    #[inline(always)]
    pub(super) fn slot<'b>(
        &self,
        words: &Words,
        fingerprint: u64,
        bytes: impl Fn() -> &'b [u8],
    ) -> usize {
        let mut slot = place(fingerprint, self.slots.len());
        while let (tag, gram) = self.slots[slot]
            && gram != NONE
            && (tag != fingerprint as u32
                || words.bytes(gram as usize, self.width.words) != bytes())
        {
            slot = if slot + 1 == self.slots.len() { 0 } else { slot + 1 };
        }
        slot
    }
}

/// A Bloom filter that sets three bits of one word for each fingerprint.
pub(super) struct Filter(Vec<u64>);

impl Filter {
    pub(super) fn new(entries: usize) -> Result<Self, TooLarge> {
        filled((entries / 4).max(1 << 12), 0).map(Self)
    }

    #[inline(always)]
    fn bits(fingerprint: u64) -> u64 {
        1 << (fingerprint & 63) | 1 << (fingerprint >> 6 & 63) | 1 << (fingerprint >> 12 & 63)
    }

    #[inline(always)]
    pub(super) fn prefetcher(&self) -> impl Fn(u64) {
        let words = &self.0[..];
        move |fingerprint| prefetch(words, place(fingerprint, words.len()))
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, fingerprint: u64) {
        let word = place(fingerprint, self.0.len());
        self.0[word] |= Self::bits(fingerprint);
    }

    #[inline(always)]
    pub(super) fn may_have(&self, fingerprint: u64) -> bool {
        Self::bits(fingerprint) & !self.0[place(fingerprint, self.0.len())] == 0
    }
}

/// A set of grams.
#[derive(Clone, Debug)]
pub(super) struct Bits(pub(super) Vec<u64>);

impl Bits {
    pub(super) fn new(len: usize) -> Self {
        Self(alloc::vec![0; len.div_ceil(64)])
    }

    #[inline(always)]
    pub(super) fn has(&self, gram: u32) -> bool {
        self.0[gram as usize / 64] >> (gram % 64) & 1 == 1
    }

    #[inline(always)]
    pub(super) fn set(&mut self, gram: u32, value: bool) {
        let word = &mut self.0[gram as usize / 64];
        *word = *word & !(1 << (gram % 64)) | u64::from(value) << (gram % 64);
    }
}
