//! Finds all matches of one query in two readings of the blocks that have its anchors.
//!
//! Seeking each match by itself reads the blocks of its rarest anchor. If a query has many matches without a
//! rare one, as in runs of one letter or in stock phrases, that reads the same blocks for each. This takes
//! its place then, and is linear in the query, those blocks and the answer.

use std::ops::Range;

use polyroll_dataset::runtime::{Error, Meter};

use super::automaton::{Automaton, Substring};
use super::{Found, Holder, Holders, whole_characters};
use crate::catalogs::format::block::{Block, Piece};
use crate::catalogs::reader::Reader;

struct Sweep<'a, 'r> {
    reader: &'a mut Reader<'r>,
    meter: &'a Meter,
    automaton: Automaton,
    /// The blocks that have all text in which a window of the query can occur.
    blocks: Vec<u64>,
}

/// Returns the matches of at least `min_len` bytes, each with at most `top` holders. `anchored` are the blocks
/// that have the query's anchors, in order.
pub(super) fn find(
    reader: &mut Reader,
    meter: &Meter,
    query: &[u8],
    anchored: impl Iterator<Item = u64>,
    [min_len, top]: [usize; 2],
) -> Result<Found, Error> {
    let manifest = &reader.snapshot.manifest;
    let (margin, end) = (
        (reader.snapshot.window as u64).div_ceil(reader.block_len()),
        manifest.blocks(manifest.all_batches()).end,
    );
    let mut blocks = Vec::new();
    for block in anchored {
        let next = blocks.last().map_or(0, |last| last + 1);
        blocks.extend(block.saturating_sub(margin).max(next)..end.min(block + margin + 1));
    }
    let mut sweep = Sweep { reader, meter, automaton: Automaton::new(query)?, blocks };
    let ranges = sweep.ranges(query, min_len)?;

    // Both ends of the ranges only ever move on.
    let (mut own, mut end) = (Substring::default(), 0);
    let texts = Vec::from_iter(ranges.iter().map(|range| {
        let longer =
            query[end..range.end].iter().fold(own, |own, &byte| sweep.automaton.step(own, byte));
        (own, end) = (sweep.automaton.suffix(longer, range.len() as u32), range.end);
        own
    }));
    let mut distinct = texts.clone();
    distinct.sort_unstable();
    distinct.dedup();
    let indices = texts.iter().map(|text| distinct.partition_point(|other| other < text));
    Ok(Found {
        matches: ranges.into_iter().zip(indices).collect(),
        holders: sweep.holders(&distinct, top)?,
    })
}

impl Sweep<'_, '_> {
    /// Hands `each` the longest substring of the query that ends at each byte of the blocks, if it has at
    /// `least` so many bytes, with the piece and the offset after that byte.
    fn read(
        &mut self,
        least: u32,
        mut each: impl FnMut(Substring, &Block, &Piece, usize),
    ) -> Result<(), Error> {
        let (mut own, mut next) = (Substring::default(), 0);
        for &number in &self.blocks {
            self.meter.check()?;
            let block = self.reader.block(number)?;
            for piece in &block.pieces {
                if piece.offset == 0 || number != next {
                    own = Substring::default();
                }
                for offset in piece.text.clone() {
                    own = self.automaton.step(own, block.text()[offset]);
                    if own.len >= least {
                        each(own, &block, piece, offset + 1);
                    }
                }
            }
            next = number + 1;
        }
        Ok(())
    }

    /// Returns where the matches are in the query.
    fn ranges(&mut self, query: &[u8], min_len: usize) -> Result<Vec<Range<usize>>, Error> {
        // For each state, the longest suffix of its substrings that the catalog holds.
        let mut held = vec![0; self.automaton.state_count()];
        self.read(1, |Substring { state, len }, _, _, _| {
            held[state as usize] = len.max(held[state as usize]);
        })?;
        let links = self.automaton.links();
        for (state, link) in links.clone().rev() {
            if held[state] > 0 {
                held[link] = self.automaton.longest(link as u32);
            }
        }
        links.for_each(|(state, link)| held[state] = held[state].max(held[link]));

        let (mut ranges, mut prefix) = (Vec::new(), Substring::default());
        let starts = query.iter().zip(1..).map(|(&byte, end)| {
            prefix = self.automaton.step(prefix, byte);
            end - held[prefix.state as usize] as usize..end
        });
        let mut parts = starts.peekable();
        while let Some(part) = parts.next() {
            if part.len() >= min_len && parts.peek().is_none_or(|next| next.start > part.start) {
                ranges.extend(whole_characters(query, part, ranges.last()));
            }
        }
        Ok(ranges)
    }

    /// Returns the holders of each of some `texts`, which are distinct and in order.
    fn holders(&mut self, texts: &[Substring], top: usize) -> Result<Vec<Holders>, Error> {
        // For each state, the longest of the texts that is a suffix of all its substrings.
        let mut inherited = vec![None; self.automaton.state_count()];
        let longest_suffix = |inherited: &[Option<u32>], own: Substring| {
            let index = texts.partition_point(|&text| text <= own).checked_sub(1);
            let index = index.filter(|&index| texts[index].state == own.state);
            index.map(|index| index as u32).or(inherited[own.state as usize])
        };
        for (state, link) in self.automaton.links() {
            inherited[state] =
                longest_suffix(&inherited, Substring { state: link as u32, len: u32::MAX });
        }
        let mut all =
            Vec::from_iter(texts.iter().map(|_| Holders { first: Vec::new(), more: false }));
        let mut last_records = vec![None; texts.len()];
        let least = texts.iter().map(|text| text.len).min().unwrap_or(u32::MAX);
        self.read(least, |mut own, block, piece, end| {
            // Where a text needs nothing more, neither do its suffixes.
            while let Some(index) = longest_suffix(&inherited, own).map(|index| index as usize)
                && !all[index].more
                && last_records[index].replace(piece.record) != Some(piece.record)
            {
                let (holders, text) = (&mut all[index], texts[index]);
                let address = block.address + end as u64 - u64::from(text.len);
                holders.more = holders.first.len() == top;
                holders.first.extend((!holders.more).then(|| Holder::new(block, piece, address)));
                own = Substring { len: text.len - 1, ..text };
            }
        })?;
        Ok(all)
    }
}
