//! Finds the sought grams in a record's strings, a piece at a time.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::ops::Range;

use super::index::{Bits, Items, NONE};
use crate::memory::TooLarge;
use crate::words::Roll;

/// The first occurrence of a gram in a record.
pub(super) struct Hit {
    pub(super) gram: u32,
    pub(super) string: usize,
    pub(super) bytes: Range<u64>,
}

/// A piece of the string that an n-gram may still reach back into.
#[derive(Default)]
struct Piece {
    /// Its first word and its first byte, counted through the string.
    word: u64,
    offset: u64,
    text: Vec<u8>,
    /// Of its words. They are worked out only for a hit.
    places: Vec<Range<usize>>,
}

pub(super) struct Scanner {
    pub(super) hits: Vec<Hit>,
    /// The grams of `hits`.
    pub(super) marked: Bits,
    /// The index of the string, and how many of its bytes are done.
    pub(super) string: usize,
    offset: u64,
    /// The latest words, and how many came before them.
    roll: Roll,
    spelling: Vec<u8>,
    forgotten: u64,
    pieces: VecDeque<Piece>,
    spare: Piece,
    /// The bounds that have passed the filter, each with the number of tables to look in.
    passed: Vec<(usize, usize)>,
}

impl Scanner {
    pub(super) fn new(items: &Items) -> Self {
        let (hits, mut roll, spelling, pieces, spare, passed): (_, Roll, _, _, _, _) =
            Default::default();
        roll.restart(0);
        let marked = Bits::new(items.grams.len());
        Self {
            hits,
            marked,
            string: 0,
            offset: 0,
            roll,
            spelling,
            forgotten: 0,
            pieces,
            spare,
            passed,
        }
    }

    pub(super) fn end_string(&mut self) {
        (self.string, self.offset, self.forgotten) = (self.string + 1, 0, 0);
        self.roll.restart(0);
        self.spelling.clear();
        self.pieces.drain(..).for_each(|piece| self.spare = piece);
    }

    /// Takes the next piece of the string, which must not end within a word.
    pub(super) fn piece(&mut self, items: &Items, text: &[u8]) -> Result<(), TooLarge> {
        let Some(shortest) = items.tables.first().map(|table| table.width) else { return Ok(()) };
        let offset = self.offset;
        self.offset += text.len() as u64;
        self.forgotten += self.roll.forget(items.longest()) as u64;
        self.roll.trim(&mut self.spelling);
        while self.pieces.get(1).is_some_and(|next| next.word <= self.forgotten) {
            self.spare = self.pieces.pop_front().unwrap_or_default();
        }

        let start = self.spelling.len();
        items.splitter.spell(text, &mut self.spelling)?;
        if self.spelling.len() >= NONE as usize {
            return Err(TooLarge::Record);
        } else if self.spelling.len() == start {
            return Ok(());
        }
        let mut piece = core::mem::take(&mut self.spare);
        (piece.word, piece.offset) = (self.forgotten + self.roll.words() as u64, offset);
        piece.places.clear();
        piece.text.clear();
        piece.text.try_reserve(text.len())?;
        piece.text.extend_from_slice(text);
        self.pieces.push_back(piece);

        // A piece without a break is long, and has few words.
        for at in (start..self.spelling.len()).step_by(1 << 12) {
            let (stretch, soon) =
                (at..self.spelling.len().min(at + (1 << 12)), items.filter.prefetcher());
            let ends = self.roll.advance(items.bases, shortest, &self.spelling, stretch, soon);
            self.passed.clear();
            for (end, &fingerprint) in ends.clone().zip(self.roll.fingerprints(ends)) {
                if items.filter.may_have(fingerprint) {
                    let mut count = 0;
                    for table in items.tables_at(&self.roll, end) {
                        table.prefetch(self.roll.fingerprint(end, table.width));
                        count += 1;
                    }
                    self.passed.push((end, count));
                }
            }
            for index in 0..self.passed.len() {
                let (end, tables) = self.passed[index];
                self.look_up(items, end, tables)?;
            }
        }
        Ok(())
    }

    /// Notes the sought grams of the first few tables that end at a bound.
    fn look_up(&mut self, items: &Items, end: usize, tables: usize) -> Result<(), TooLarge> {
        for table in &items.tables[..tables] {
            let (first, offsets) = (end - table.width.words, self.roll.offsets());
            let bytes = || &self.spelling[offsets[first] as usize..offsets[end] as usize];
            if let Some(gram) =
                table.get(&items.words, self.roll.fingerprint(end, table.width), bytes)
                && items.grams[gram as usize] != NONE
                && !self.marked.has(gram)
            {
                let bytes = self.place(items, first)?.start..self.place(items, end - 1)?.end;
                self.hits.try_reserve(1)?;
                self.hits.push(Hit { gram, string: self.string, bytes });
                self.marked.set(gram, true);
            }
        }
        Ok(())
    }

    /// Returns the bytes of the string that one of the latest words came from.
    fn place(&mut self, items: &Items, word: usize) -> Result<Range<u64>, TooLarge> {
        let word = self.forgotten + word as u64;
        let index = self.pieces.partition_point(|piece| piece.word <= word) - 1;
        let piece = &mut self.pieces[index];
        if piece.places.is_empty() {
            items.splitter.locate(&piece.text, &mut piece.places)?;
        }
        let place = &piece.places[(word - piece.word) as usize];
        Ok(piece.offset + place.start as u64..piece.offset + place.end as u64)
    }
}
