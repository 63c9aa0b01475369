//! One thread's way to the blocks, the records and the postings of a snapshot.

use std::ops::Range;
use std::sync::Arc;

use polyroll::catalog::{Anchorer, Value};
use polyroll_dataset::runtime::{Error, Numbers, Spares};
use zstd::bulk::Decompressor;

use super::cache::{Cache, PageCache};
use super::format::block::{self, Block, LIST_ENTRY, Piece, Position};
use super::format::pages::CONTENT;
use super::format::table::{Cursor, Kind, Posting, SIZES_ENTRY};
use super::snapshot::Snapshot;

/// So many blocks of an anchor are read at once.
const LISTED_BLOCKS: usize = 256;

/// About the postings of one key that fill a leaf.
const LEAF_POSTINGS: u64 = 1500;

pub(super) struct Buffers {
    pages: PageCache,
    blocks: Cache<Block>,
    lists: Cache<BlockList>,
    /// For each table.
    cursors: Vec<[Cursor; 3]>,
    decompressor: Decompressor<'static>,
    frame: Vec<u8>,
    pub(super) anchorer: Anchorer,
}

/// The blocks in which an anchor with some key starts.
pub(super) struct BlockList {
    pub(super) key: u64,
    /// The first of them.
    pub(super) first: Vec<u64>,
    /// The number of all. It is an estimate if it is over that of the first.
    pub(super) count: u64,
}

impl BlockList {
    pub(super) fn is_complete(&self) -> bool {
        self.count == self.first.len() as u64
    }
}

/// A record with all its text. It serves one after another.
#[derive(Default)]
pub(super) struct StoredRecord {
    /// In the catalog.
    pub(super) number: u64,
    pub(super) is_cuttable: bool,
    /// The address of each string, and where it starts in `text`.
    strings: Vec<(u64, usize)>,
    text: Vec<u8>,
    scalars: Vec<u8>,
}

impl StoredRecord {
    /// Returns each string after its address.
    pub(super) fn strings(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let ends = self.strings.iter().skip(1).map(|it| it.1).chain([self.text.len()]);
        self.strings
            .iter()
            .zip(ends)
            .map(|(&(address, start), end)| (address, &self.text[start..end]))
    }

    pub(super) fn values(&self) -> impl Iterator<Item = Value<'_>> {
        block::values(self.strings().map(|it| it.1), &self.scalars)
    }

    /// Returns its one string, or nothing if it takes no part in cuts.
    pub(super) fn cuttable_text(&self) -> &[u8] {
        if self.is_cuttable { &self.text } else { &[] }
    }
}

/// How many distinct shingles a record has, and how many of its postings have no limit.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub(super) shingles: u32,
    pub(super) unlimited: u32,
}

pub(super) struct Reader<'s> {
    pub(super) snapshot: &'s Snapshot,
    /// It is `None` until it is first needed.
    buffers: Option<Buffers>,
    spares: &'s Spares<Option<Buffers>>,
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        self.spares.give_back(self.buffers.take());
    }
}

impl<'s> Reader<'s> {
    pub(super) fn new(snapshot: &'s Snapshot, spares: &'s Spares<Option<Buffers>>) -> Self {
        Self { snapshot, buffers: spares.take(), spares }
    }

    #[inline]
    pub(super) fn buffers(&mut self) -> &mut Buffers {
        self.buffers.get_or_insert_with(|| {
            let Snapshot { manifest, tables, cache_len, .. } = self.snapshot;
            let parameters = &manifest.parameters;
            Buffers {
                pages: PageCache::new((cache_len / 8 / CONTENT).max(64)),
                blocks: Cache::new((cache_len / 3 * 2 / (parameters.block_len + 1024)).max(4)),
                lists: Cache::new(cache_len / 8 / (LISTED_BLOCKS * 4)),
                cursors: tables.iter().map(|_| Default::default()).collect(),
                decompressor: Decompressor::default(),
                frame: Vec::new(),
                anchorer: Anchorer::new(&parameters.scheme, parameters.min_len),
            }
        })
    }

    pub(super) fn block_len(&self) -> u64 {
        self.snapshot.manifest.parameters.block_len as u64
    }

    fn malformed(&self, block: u64) -> Error {
        let batches = &self.snapshot.manifest.batches;
        let batch = batches.partition_point(|it| it.blocks.end <= block).min(batches.len() - 1);
        self.snapshot.text(batch).map_or_else(|error| error, |file| file.malformed())
    }

    /// Returns the offset in a batch's file and the count of its records that so many of its `blocks`
    /// reach.
    fn reached_by(&mut self, batch: usize, blocks: u64) -> Result<[u64; 2], Error> {
        let Some(last) = blocks.checked_sub(1) else { return Ok([0, 0]) };
        let (file, own) = (self.snapshot.text(batch)?, &self.snapshot.manifest.batches[batch]);
        let offset = own.block_list + last * LIST_ENTRY as u64;
        let entry: [u8; LIST_ENTRY] = self.buffers().pages.bytes(&file, offset)?;
        let mut entry = Numbers(&entry);
        let (end, records) = (entry.u64(), entry.u64());
        let is_sound = records <= own.records.end - own.records.start;
        if is_sound { Ok([end, records]) } else { Err(file.malformed()) }
    }

    pub(super) fn block(&mut self, number: u64) -> Result<Arc<Block>, Error> {
        if let Some(block) = self.buffers().blocks.get(number) {
            return Ok(block);
        }
        let manifest = &self.snapshot.manifest;
        let batch = manifest.batches.partition_point(|it| it.blocks.end <= number);
        let own = manifest.batches.get(batch).ok_or_else(|| self.malformed(number))?;
        let (index, first) = (number - own.blocks.start, own.records.start);
        let (before, after) = (self.reached_by(batch, index)?, self.reached_by(batch, index + 1)?);
        let (file, block_len) = (self.snapshot.text(batch)?, manifest.parameters.block_len);
        let position = Position { number, block_len, records: first + before[1]..first + after[1] };
        let Buffers { blocks, decompressor, frame, .. } = self.buffers();
        let block = Block::decode(file.read(before[0]..after[0], frame)?, position, decompressor)?;
        Ok(blocks.put(number, block.ok_or_else(|| file.malformed())?))
    }

    /// Returns the block that has the byte at an address, and the byte's offset in its text.
    pub(super) fn block_at(&mut self, address: u64) -> Result<(Arc<Block>, usize), Error> {
        let (number, offset) = (address / self.block_len(), (address % self.block_len()) as usize);
        let block = self.block(number)?;
        if offset < block.text().len() { Ok((block, offset)) } else { Err(self.malformed(number)) }
    }

    /// Returns the number of the block in which a record starts. For the count of all records, it is the
    /// count of all blocks.
    pub(super) fn block_of(&mut self, record: u64) -> Result<u64, Error> {
        let manifest = &self.snapshot.manifest;
        let batch = manifest.batches.partition_point(|it| it.records.end <= record);
        let Some(own) = manifest.batches.get(batch) else {
            return Ok(manifest.blocks(manifest.all_batches()).end);
        };
        let (mut low, mut high) = (0, own.blocks.end - own.blocks.start);
        while low < high {
            let middle = low.midpoint(high);
            match self.reached_by(batch, middle + 1)?[1] <= record - own.records.start {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        Ok(own.blocks.start + low)
    }

    /// Returns the block in which a record starts, and the index of its first piece there.
    pub(super) fn start_of(&mut self, record: u64) -> Result<(Arc<Block>, usize), Error> {
        let number = self.block_of(record)?;
        let block = self.block(number)?;
        let index = block.pieces.partition_point(|piece| piece.record < record);
        let is_there = block.pieces.get(index).is_some_and(Piece::starts_record);
        if is_there { Ok((block, index)) } else { Err(self.malformed(number)) }
    }

    pub(super) fn record(&mut self, number: u64, out: &mut StoredRecord) -> Result<(), Error> {
        let (block, index) = self.start_of(number)?;
        self.record_from(block, index, out).map(drop)
    }

    /// Reads the record that starts with the piece of a block at an `index`. Returns the number of the
    /// block in which it ends.
    pub(super) fn record_from(
        &mut self,
        mut block: Arc<Block>,
        mut index: usize,
        out: &mut StoredRecord,
    ) -> Result<u64, Error> {
        let first = &block.pieces[index];
        (out.number, out.is_cuttable) = (first.record, first.is_cuttable());
        block.scalars(first).clone_into(&mut out.scalars);
        out.strings.clear();
        out.text.clear();
        loop {
            let piece = &block.pieces[index];
            if piece.starts_string() {
                out.strings.push((block.address + piece.text.start as u64, out.text.len()));
            }
            out.text.try_reserve(piece.text.len())?;
            out.text.extend_from_slice(&block.text()[piece.text.clone()]);
            if !piece.record_goes_on() {
                return Ok(block.address / self.block_len());
            }
            index += 1;
            if index == block.pieces.len() {
                (block, index) = (self.block(block.address / self.block_len() + 1)?, 0);
            }
        }
    }

    /// Hands `each` the text from an address to the end of its string, a piece at a time, until it returns
    /// false.
    pub(super) fn forwards(
        &mut self,
        mut address: u64,
        mut each: impl FnMut(&[u8]) -> bool,
    ) -> Result<(), Error> {
        loop {
            let (block, offset) = self.block_at(address)?;
            let piece = block.piece_at(offset);
            if !each(&block.text()[offset..piece.text.end]) || !piece.string_goes_on() {
                return Ok(());
            }
            address = block.address + self.block_len();
        }
    }

    /// The same for the text of that string before the address, the last piece first.
    pub(super) fn backwards(
        &mut self,
        address: u64,
        mut each: impl FnMut(&[u8]) -> bool,
    ) -> Result<(), Error> {
        let (mut block, mut end) = self.block_at(address)?;
        let mut piece = block.piece_at(end).clone();
        while each(&block.text()[piece.text.start..end]) && piece.offset > 0 {
            let last;
            (block, last) = self.block_at(block.address - 1)?;
            piece = block.piece_at(last).clone();
            end = piece.text.end;
        }
        Ok(())
    }

    /// Replaces `out` with the text at some addresses of one string, as far as the string goes.
    pub(super) fn text(&mut self, addresses: Range<u64>, out: &mut Vec<u8>) -> Result<(), Error> {
        let len = (addresses.end - addresses.start) as usize;
        out.clear();
        self.forwards(addresses.start, |text| {
            out.extend_from_slice(&text[..text.len().min(len - out.len())]);
            out.len() < len
        })
    }

    /// Hands `each` the postings of a key in order, from the value `first` on, until it returns false.
    #[inline]
    pub(super) fn postings(
        &mut self,
        kind: Kind,
        first: Posting,
        mut each: impl FnMut(Posting) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let tables = &self.snapshot.tables;
        let Buffers { pages, cursors, .. } = self.buffers();
        for (tables, cursors) in tables.iter().zip(cursors) {
            let (table, cursor) = (&tables[kind as usize], &mut cursors[kind as usize]);
            if table.shape.values.end <= first.value {
                continue;
            }
            cursor.seek(table, first, pages)?;
            while let Some(posting) = cursor.peek().filter(|it| it.key == first.key) {
                if !each(posting)? {
                    return Ok(());
                }
                cursor.advance(table)?;
            }
        }
        Ok(())
    }

    /// Replaces `values` with the first of a key's that lie in a range, and at `most` so many.
    pub(super) fn values(
        &mut self,
        kind: Kind,
        key: u64,
        range: Range<u64>,
        most: usize,
        values: &mut Vec<u64>,
    ) -> Result<(), Error> {
        values.clear();
        self.postings(kind, Posting::new(key, range.start), |posting| {
            values.extend(Some(posting.value).filter(|&value| value < range.end));
            Ok(posting.value < range.end && values.len() < most)
        })
    }

    /// Returns the blocks that may have an anchor with these bytes.
    pub(super) fn blocks_with(&mut self, gram: &[u8]) -> Result<Arc<BlockList>, Error> {
        let snapshot = self.snapshot;
        let key = polyroll::catalog::key(&snapshot.manifest.parameters.scheme, gram);
        if let Some(list) = self.buffers().lists.get(key) {
            return Ok(list);
        }
        let mut first = Vec::new();
        self.values(Kind::Anchors, key, 0..u64::MAX, LISTED_BLOCKS, &mut first)?;
        let (mut count, buffers) = (first.len() as u64, self.buffers());
        for [table, ..] in snapshot.tables.iter().filter(|_| first.len() == LISTED_BLOCKS) {
            let [start, end] =
                [key, key + 1].map(|key| table.leaf(Posting::new(key, 0), &mut buffers.pages));
            count += 1 + end?.saturating_sub(start?) * LEAF_POSTINGS;
        }
        Ok(buffers.lists.put(key, BlockList { key, first, count }))
    }

    /// Returns the next few blocks of a list, from the block `first` on. There are none at its end.
    pub(super) fn blocks_from(&mut self, list: &BlockList, first: u64) -> Result<Vec<u64>, Error> {
        let mut blocks = list.first[list.first.partition_point(|&it| it < first)..].to_vec();
        if blocks.is_empty() && !list.is_complete() {
            self.values(Kind::Anchors, list.key, first..u64::MAX, LISTED_BLOCKS, &mut blocks)?;
        }
        Ok(blocks)
    }

    /// Takes a record that a posting of shingles names.
    pub(super) fn sizes(&mut self, record: u64) -> Result<Sizes, Error> {
        let tables = &self.snapshot.tables;
        let [.., table] = &tables[tables.partition_point(|[.., it]| it.shape.values.end <= record)];
        let offset = (record - table.shape.values.start) * SIZES_ENTRY as u64;
        let entry: [u8; SIZES_ENTRY] = self.buffers().pages.bytes(&table.file, offset)?;
        let mut entry = Numbers(&entry);
        Ok(Sizes { shingles: entry.u32(), unlimited: entry.u32() })
    }
}
