//! An open file: what its footer says, and what the footer points to.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::Compression;
use parquet::schema::types::SchemaDescPtr;

use super::ids::{chunk, column, footer, group, key_value, page};
use super::thrift::{Struct, Thrift};
use super::{MAGIC, broken, encrypted, schema};
use crate::format::Request;
use crate::format::table::{Needs, Shape};
use crate::io::Seekable;
use crate::runtime::Error;

pub(super) struct ParquetFile<'a> {
    pub(super) request: Request<'a>,
    pub(super) bytes: Arc<Seekable>,
    /// It stays in memory, with the bytes that it has in the file.
    pub(super) footer: Struct,
    pub(super) footer_len: usize,
    pub(super) groups: Vec<RowGroup>,
    pub(super) schema: SchemaDescPtr,
    pub(super) shape: Shape,
    pub(super) needs: Needs,
}

pub(super) struct RowGroup {
    pub(super) rows: Range<u64>,
    pub(super) metadata: Struct,
}

/// One leaf's pages in one row group.
pub(super) struct Chunk {
    pub(super) leaf: usize,
    pub(super) rows: Range<u64>,
    /// Its `ColumnChunk`, and the `ColumnMetaData` within that.
    pub(super) outer: Struct,
    pub(super) metadata: Struct,
    pub(super) bytes: Range<u64>,
}

impl<'a> ParquetFile<'a> {
    /// Reads the footer. No leaf is needed yet.
    pub(super) fn new(request: Request<'a>, bytes: Seekable) -> Result<Self, Error> {
        // The footer is followed by its length, and by the magic.
        let end = bytes.len() - 8;
        let len =
            bytes.load(end, 4)?.and_then(|len| Some(u32::from_le_bytes(len.try_into().ok()?)));
        let start = len.and_then(|len| end.checked_sub(len.into()));
        let footer = start.map(|start| bytes.load(start, end - start)).transpose()?.flatten();
        let (footer, footer_len) = footer
            .and_then(|it| Struct::parse(&it.into()))
            .filter(|(footer, _)| footer.has(footer::GROUPS))
            .ok_or_else(|| broken("its footer is corrupt"))?;
        if footer.has(footer::ENCRYPTION) {
            return Err(encrypted());
        }
        let (schema, shape) = schema::decode(&footer.list(footer::SCHEMA))?;
        let mut groups: Vec<RowGroup> = Vec::new();
        for group in footer.list(footer::GROUPS) {
            let first_row = groups.last().map_or(0, |last| last.rows.end);
            let group = RowGroup::new(&group, first_row, schema.num_columns(), end);
            groups.push(
                group.ok_or_else(|| broken("a row group is corrupt, or lies in another file"))?,
            );
        }
        let needs = Needs::nothing(&shape);
        Ok(Self {
            request,
            bytes: Arc::new(bytes),
            footer,
            footer_len,
            groups,
            schema,
            shape,
            needs,
        })
    }

    /// Returns a value of the file's own metadata.
    pub(super) fn metadata(&self, key: &str) -> Option<Vec<u8>> {
        let mut pairs = self.footer.structs(footer::METADATA);
        let pair = pairs.find(|it| it.bytes(key_value::KEY) == Some(key.as_bytes()))?;
        pair.bytes(key_value::VALUE).map(Vec::from)
    }

    /// Reports the progress of having read or written so many row groups.
    pub(super) fn advance(&self, groups: usize) {
        let Request { file, context, stage, .. } = self.request;
        let share = file.size().unwrap_or(0).div_ceil(self.groups.len() as u64);
        stage.inspect(|&stage| context.meter.advance(stage, share * groups as u64));
    }

    /// Returns some bytes, or `None` if they lie outside the file.
    pub(super) fn load(&self, offset: u64, len: u64) -> Result<Option<Bytes>, Error> {
        Ok(self.bytes.load(offset, len)?.map(Bytes::from))
    }

    /// Returns the struct at `offset`, and the offset of its end.
    fn struct_at(&self, offset: u64) -> Result<Option<(Struct, u64)>, Error> {
        // Its length is not known, and a page's header can hold two long values as its statistics.
        for len in [1 << 10, 1 << 16, 1 << 24] {
            let bytes = self.load(offset, self.bytes.len().saturating_sub(offset).min(len))?;
            if let Some((fields, len)) = bytes.and_then(|bytes| Struct::parse(&bytes)) {
                return Ok(Some((fields, offset + len as u64)));
            }
        }
        Ok(None)
    }

    /// Returns the header of the page at `offset`, and where the page's body lies.
    pub(super) fn page_at(&self, offset: u64) -> Result<(Struct, Range<u64>), Error> {
        let (header, end) =
            self.struct_at(offset)?.ok_or_else(|| broken("a page's header is corrupt"))?;
        let size = header.number(page::COMPRESSED_SIZE).unwrap_or(0);
        Ok((header, end..end.saturating_add(size)))
    }

    /// Returns the page index of a chunk whose offset is in the field `id`, unless it is corrupt.
    pub(super) fn page_index(&self, chunk: &Chunk, id: i16) -> Result<Option<Struct>, Error> {
        let bytes = match (chunk.outer.number(id), chunk.outer.number(id + 1)) {
            (Some(offset @ 1..), Some(len)) => self.load(offset, len)?,
            _ => None,
        };
        Ok(bytes.and_then(|bytes| Struct::parse(&bytes)).map(|(index, _)| index))
    }

    pub(super) fn bloom_filter(&self, chunk: &Chunk) -> Result<Option<Range<u64>>, Error> {
        let Some(start) = chunk.metadata.number(column::BLOOM_FILTER).filter(|&it| it > 0) else {
            return Ok(None);
        };
        // Older writers give the length only in the filter's own header.
        let end = self.struct_at(start)?.and_then(|(header, header_end)| {
            header_end.checked_add(header.number(column::BLOOM_FILTER_BYTES)?)
        });
        Ok(end.filter(|&end| end <= self.bytes.len()).map(|end| start..end))
    }
}

impl RowGroup {
    /// Checks that there is a chunk for each of the `leaves`, and that all lie before `end`.
    fn new(group: &Thrift, first_row: u64, leaves: usize, end: u64) -> Option<Self> {
        let metadata = group.as_struct()?;
        let rows = first_row..first_row.checked_add(metadata.number(group::ROWS)?)?;
        let chunks = metadata.list(group::COLUMNS);
        let is_sound = |it| Chunk::new(it, 0, 0..0).is_some_and(|chunk| chunk.bytes.end <= end);
        let is_whole = chunks.len() == leaves && chunks.iter().all(is_sound);
        (rows.is_empty() || is_whole).then_some(Self { rows, metadata })
    }

    /// Returns the chunks of the leaves that are `wanted`. They are parsed anew each time, since all
    /// those of a wide table would take many times the footer's bytes.
    pub(super) fn chunks(&self, wanted: impl Fn(usize) -> bool) -> impl Iterator<Item = Chunk> {
        let all = self.metadata.list(group::COLUMNS).into_iter().enumerate();
        // The offsets of a group without rows can be anything.
        all.filter(move |(leaf, _)| wanted(*leaf) && !self.rows.is_empty())
            .filter_map(|(leaf, chunk)| Chunk::new(&chunk, leaf, self.rows.clone()))
    }
}

impl Chunk {
    fn new(chunk: &Thrift, leaf: usize, rows: Range<u64>) -> Option<Self> {
        let outer = chunk.as_struct()?;
        let metadata = outer.member(chunk::METADATA)?;
        // Some writers put 0 for a dictionary page that they do not point to.
        let data = metadata.number(column::DATA_OFFSET)?;
        let dictionary = metadata.number(column::DICTIONARY_OFFSET);
        let start = dictionary.filter(|it| (1..data).contains(it)).unwrap_or(data);
        let bytes = start..start.checked_add(metadata.number(column::COMPRESSED_SIZE)?)?;
        let is_in_this_file = outer.bytes(chunk::FILE_PATH).is_none_or(<[u8]>::is_empty);
        let is_sound = is_in_this_file && start >= MAGIC.len() as u64;
        is_sound.then_some(Self { leaf, rows, outer, metadata, bytes })
    }

    pub(super) fn compression(&self) -> Result<Compression, Error> {
        let unknown = "a column has a compression that is not read here, such as LZO";
        Ok(match self.metadata.number(column::CODEC) {
            Some(0) => Compression::UNCOMPRESSED,
            Some(1) => Compression::SNAPPY,
            Some(2) => Compression::GZIP(Default::default()),
            Some(4) => Compression::BROTLI(Default::default()),
            Some(5) => Compression::LZ4,
            Some(6) => Compression::ZSTD(Default::default()),
            Some(7) => Compression::LZ4_RAW,
            _ => return Err(Error::data(unknown)),
        })
    }
}
