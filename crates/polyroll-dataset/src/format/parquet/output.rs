//! The file that is being written, and what follows its pages: the page indexes and the footer.

use std::io::{Read, Write};
use std::ops::Range;

use bytes::Bytes;

use super::MAGIC;
use super::file::ParquetFile;
use super::ids::{chunk, column, footer, group};
use super::thrift::{Struct, Thrift};
use crate::io::space;
use crate::runtime::{Blob, Error, Store};

/// The two page indexes, in their order in a file, each as the field that holds its offset.
pub(super) const INDEXES: [i16; 2] = [chunk::COLUMN_INDEX, chunk::OFFSET_INDEX];

/// The bytes that are copied at once.
const COPY_STEP: u64 = 256 << 10;

/// A chunk whose pages have been written.
pub(super) struct NewChunk {
    pub(super) start: u64,
    /// Its `ColumnChunk`, and the `ColumnMetaData` that will go within that.
    pub(super) outer: Struct,
    pub(super) metadata: Struct,
    /// Where its Bloom filter lies in the input.
    pub(super) bloom_filter: Option<Range<u64>>,
    pub(super) column_index: Option<Struct>,
    pub(super) offset_index: Option<Struct>,
}

/// What is yet to be written about a row group.
struct NewGroup {
    /// Its `RowGroup`, in which the offset of an index counts from the start of its blob.
    metadata: Blob,
    /// For each of the [`INDEXES`], those of all its chunks.
    indexes: [Blob; 2],
}

pub(super) struct Output<'a> {
    input: &'a ParquetFile<'a>,
    sink: &'a mut (dyn Write + Send),
    pub(super) position: u64,
    rows: u64,
    groups: Vec<NewGroup>,
    /// Holds the blobs of `groups`, which for a wide table can outgrow the budget.
    store: Store,
    /// For copying.
    buffer: Vec<u8>,
}

impl<'a> Output<'a> {
    pub(super) fn new(
        input: &'a ParquetFile<'a>,
        sink: &'a mut (dyn Write + Send),
    ) -> Result<Self, Error> {
        let context = input.request.context;
        let store = Store::new(&context.scratch, context.lanes.allowance().bytes as usize / 4);
        let mut output = Self {
            input,
            sink,
            position: 0,
            rows: 0,
            groups: Vec::new(),
            store,
            buffer: Vec::new(),
        };
        output.write(MAGIC).map(|()| output)
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.position += bytes.len() as u64;
        Ok(self.sink.write_all(bytes)?)
    }

    /// Writes a range that lies within the input.
    pub(super) fn copy(&mut self, range: Range<u64>) -> Result<(), Error> {
        let (mut input, mut left) = (self.input.bytes.at(range.start), range.end - range.start);
        self.position += left;
        while left > 0 {
            let len = left.min(COPY_STEP) as usize;
            let bytes = space(&mut self.buffer, 0, len)?;
            input.read_exact(bytes).and_then(|()| self.sink.write_all(bytes))?;
            left -= len as u64;
        }
        Ok(())
    }

    /// Ends a row group, whose `metadata` is yet to learn of its chunks and its rows.
    pub(super) fn end_group(
        &mut self,
        mut metadata: Struct,
        chunks: Vec<NewChunk>,
        rows: u64,
    ) -> Result<(), Error> {
        let total = |id| {
            let sizes = chunks.iter().filter_map(|chunk| chunk.metadata.number(id));
            Thrift::i64(sizes.fold(0, u64::wrapping_add))
        };
        metadata.set(group::UNCOMPRESSED_SIZE, total(column::UNCOMPRESSED_SIZE));
        metadata.set(group::COMPRESSED_SIZE, total(column::COMPRESSED_SIZE));
        metadata.set(group::OFFSET, Thrift::i64(chunks.first().map_or(0, |chunk| chunk.start)));
        metadata.set(group::ROWS, Thrift::i64(rows));
        let ordinal =
            i16::try_from(self.groups.len()).ok().filter(|_| metadata.has(group::ORDINAL));
        metadata.set(group::ORDINAL, ordinal.map(Thrift::i16));

        let (mut columns, mut indexes) = (Vec::new(), [Vec::new(), Vec::new()]);
        for mut new in chunks {
            let start = self.position;
            new.bloom_filter.map(|range| self.copy(range)).transpose()?;
            point_to(start..self.position, &mut new.metadata, column::BLOOM_FILTER);
            // A column index is of no use without the offsets of its pages.
            let own = [new.column_index.filter(|_| new.offset_index.is_some()), new.offset_index];
            for ((index, all), id) in own.into_iter().zip(&mut indexes).zip(INDEXES) {
                let start = all.len() as u64;
                all.extend(index.iter().flat_map(Struct::to_bytes));
                point_to(start..all.len() as u64, &mut new.outer, id);
            }
            new.outer.set(chunk::OFFSET, Thrift::i64(new.start));
            new.outer.set(chunk::METADATA, Thrift::from(new.metadata));
            columns.push(new.outer.into());
        }
        metadata.set(group::COLUMNS, Thrift::list(&columns));
        let indexes = [self.store.put(&indexes[0])?, self.store.put(&indexes[1])?];
        self.groups.push(NewGroup { metadata: self.store.put(&metadata.to_bytes())?, indexes });
        self.rows += rows;
        Ok(())
    }

    /// Writes the page indexes, and then `footer` with the new row groups.
    pub(super) fn finish(mut self, mut footer: Struct) -> Result<(), Error> {
        let groups = std::mem::take(&mut self.groups);
        // Readers fetch all indexes of one kind as one range.
        let mut index_starts = vec![[0; 2]; groups.len()];
        for kind in 0..INDEXES.len() {
            for (group, starts) in groups.iter().zip(&mut index_starts) {
                starts[kind] = self.position;
                self.write(&group.indexes[kind].get()?)?;
            }
        }
        let footer_start = self.position;
        footer.set(footer::ROWS, Thrift::i64(self.rows));
        let [before, after] = footer.bytes_around_list(footer::GROUPS, groups.len());
        self.write(&before)?;
        for (group, starts) in groups.into_iter().zip(index_starts) {
            // Without page indexes, there is no offset to move.
            if group.indexes.iter().all(|it| it.len() == 0) {
                self.write(&group.metadata.get()?)?;
                continue;
            }
            let stored = Bytes::from(group.metadata.get()?.into_owned());
            let (mut metadata, _) = Struct::parse(&stored).expect("it was written here");
            let columns = metadata.structs(group::COLUMNS).map(|mut outer| {
                for (id, start) in INDEXES.into_iter().zip(starts) {
                    outer.set(id, outer.number(id).map(|offset| Thrift::i64(start + offset)));
                }
                outer.into()
            });
            metadata.set(group::COLUMNS, Thrift::list(&Vec::from_iter(columns)));
            self.write(&metadata.to_bytes())?;
        }
        self.write(&after)?;
        let len = u32::try_from(self.position - footer_start);
        let len = len.map_err(|_| Error::data("the footer is too long"))?;
        self.write(&[&len.to_le_bytes(), MAGIC].concat())
    }
}

/// Sets the field `id` to the start of a range and the next field to its length, or if the range is
/// empty removes both.
fn point_to(range: Range<u64>, holder: &mut Struct, id: i16) {
    let len = Some(range.end - range.start).filter(|&len| len > 0);
    holder.set(id, len.map(|_| Thrift::i64(range.start)));
    holder.set(id + 1, len.map(|len| Thrift::i32(len as i32)));
}
