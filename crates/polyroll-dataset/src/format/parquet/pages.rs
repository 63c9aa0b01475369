//! Writes encoded pages, and describes the chunk that they make.
//!
//! The parquet crate serialises each header and the description. What it cannot know or does
//! otherwise than the input's writer is then put right.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, PageType, Type as Physical};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::page_index::PageIndexBuilder;
use parquet::file::metadata::{
    FileMetaData, ParquetMetaDataBuilder, ParquetMetaDataWriter, RowGroupMetaData,
};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::{SchemaDescriptor, Type as Node};

use super::guarded;
use super::ids::{chunk, footer, group, page};
use super::output::{INDEXES, NewChunk, Output};
use super::statistics::Allowed;
use super::thrift::{Struct, Thrift};
use crate::runtime::Error;

/// Writes the pages of one chunk in the manner of an old chunk.
pub(super) struct ChunkWriter {
    pub(super) compression: Compression,
    pub(super) statistics: Allowed,
    pub(super) has_checksums: bool,
    /// Whether dictionary encoding goes by the name that it had in the format's first version.
    pub(super) is_plain_dictionary: bool,
    pub(super) written: WrittenPages,
}

#[derive(Default)]
pub(super) struct WrittenPages {
    dictionary: Option<u64>,
    /// Where each data page lies, with its header.
    data: Vec<Range<u64>>,
    values: i64,
    uncompressed_size: usize,
}

impl ChunkWriter {
    fn name_of(&self, encoding: Encoding, page: PageType) -> Encoding {
        let uses_dictionary =
            page == PageType::DICTIONARY_PAGE || encoding == Encoding::RLE_DICTIONARY;
        if uses_dictionary && self.is_plain_dictionary {
            Encoding::PLAIN_DICTIONARY
        } else {
            encoding
        }
    }

    pub(super) fn write(&mut self, page: &CompressedPage, out: &mut Output) -> Result<(), Error> {
        // Without a body, the crate writes just the header, to which a checksum can be added.
        let mut bare = page.compressed_page().clone();
        let (Page::DataPage { buf, encoding, .. }
        | Page::DataPageV2 { buf, encoding, .. }
        | Page::DictionaryPage { buf, encoding, .. }) = &mut bare;
        (*buf, *encoding) = (Bytes::new(), self.name_of(*encoding, page.page_type()));
        let header = guarded(|| {
            let mut sink = TrackedWrite::new(Vec::new());
            let bare = CompressedPage::new(bare, page.uncompressed_size());
            SerializedPageWriter::new(&mut sink).write_page(bare)?;
            let mut header = parse(&sink.into_inner()?.into());
            header.set(page::COMPRESSED_SIZE, Thrift::i32(page.data().len().try_into()?));
            let checksum = self.has_checksums.then(|| crc32fast::hash(page.data()) as i32);
            header.set(page::CHECKSUM, checksum.map(Thrift::i32));
            Ok(header.to_bytes())
        })?;
        let start = out.position;
        out.write(&header).and_then(|()| out.write(page.data()))?;
        self.written.uncompressed_size += header.len() + page.uncompressed_size();
        if page.page_type() == PageType::DICTIONARY_PAGE {
            self.written.dictionary = Some(start);
        } else {
            self.written.data.push(start..out.position);
            self.written.values += i64::from(page.num_values());
        }
        Ok(())
    }

    /// Describes the chunk, given what a column writer says of the same pages before compression.
    pub(super) fn finish(self, mut closed: ColumnCloseResult) -> Result<NewChunk, Error> {
        let WrittenPages { dictionary, data, values, uncompressed_size } = &self.written;
        let locations =
            closed.offset_index.as_mut().map_or(&mut [][..], |it| &mut it.page_locations);
        if (locations.len(), closed.metadata.num_values()) != (data.len(), *values) || *values == 0
        {
            return Err(Error::data("the pages of a column do not hold its values"));
        }
        for (location, range) in locations.iter_mut().zip(data) {
            location.offset = range.start as i64;
            location.compressed_page_size = (range.end - range.start) as i32;
        }
        let mut counts = closed.metadata.page_encoding_stats().cloned().unwrap_or_default();
        counts.iter_mut().for_each(|it| it.encoding = self.name_of(it.encoding, it.page_type));
        // Levels are in RLE.
        let encodings = counts.iter().map(|it| it.encoding).chain([Encoding::RLE]).collect();
        let start = dictionary.unwrap_or(data[0].start);
        let leaf = closed.metadata.column_descr_ptr();
        let mut new = guarded(|| {
            closed.metadata = (closed.metadata.into_builder())
                .set_compression(self.compression)
                .set_encodings(encodings)
                .set_page_encoding_stats(counts)
                .set_dictionary_page_offset(dictionary.map(|it| it as i64))
                .set_data_page_offset(data[0].start as i64)
                .set_total_compressed_size((data[data.len() - 1].end - start) as i64)
                .set_total_uncompressed_size(*uncompressed_size as i64)
                .build()?;
            serialise_chunk(closed, start)
        })?;
        self.statistics.restrict(&mut new, &leaf);
        Ok(new)
    }
}

fn parse(written_by_the_crate: &Bytes) -> Struct {
    Struct::parse(written_by_the_crate).expect("the parquet crate writes sound Thrift").0
}

/// Returns the metadata of a file with just this column and no rows.
pub(super) fn file_of(column: Node) -> Result<FileMetaData, ParquetError> {
    let root = Node::group_type_builder("").with_fields(vec![column.into()]).build()?;
    Ok(FileMetaData::new(1, 0, None, None, SchemaDescriptor::new(root.into()).into(), None))
}

/// Has the crate write the end of a file. Returns those bytes, and the footer that is among them.
pub(super) fn serialise(file: ParquetMetaDataBuilder) -> Result<(Bytes, Struct), ParquetError> {
    let mut bytes = Vec::new();
    ParquetMetaDataWriter::new(&mut bytes, &file.build()).finish()?;
    let (bytes, end) = (Bytes::copy_from_slice(&bytes), bytes.len() - 8);
    let len = u32::from_le_bytes(std::array::from_fn(|index| bytes[end + index]));
    let footer = parse(&bytes.slice(end - len as usize..));
    Ok((bytes, footer))
}

/// The crate serialises only whole footers. So the chunk becomes the only one of a file, whose
/// schema is of no account.
fn serialise_chunk(closed: ColumnCloseResult, start: u64) -> Result<NewChunk, ParquetError> {
    let file = file_of(Node::primitive_type_builder("", Physical::BOOLEAN).build()?)?;
    let group = RowGroupMetaData::builder(file.schema_descr_ptr());
    let group = group.add_column_metadata(closed.metadata).build()?;
    let mut indexes = PageIndexBuilder::new(1, 1);
    closed.column_index.map(|index| indexes.try_put_column_index(index, 0, 0)).transpose()?;
    closed.offset_index.map(|index| indexes.try_put_offset_index(index, 0, 0)).transpose()?;
    let file = ParquetMetaDataBuilder::new(file).add_row_group(group);
    let (bytes, footer) = serialise(file.set_page_index(Some(Arc::new(indexes.build()))))?;

    let mut chunks = footer.structs(footer::GROUPS).flat_map(|it| it.structs(group::COLUMNS));
    let outer = chunks.next().unwrap_or_default();
    let metadata = outer.member(chunk::METADATA).unwrap_or_default();
    let [column_index, offset_index] =
        INDEXES.map(|id| outer.number(id).map(|offset| parse(&bytes.slice(offset as usize..))));
    Ok(NewChunk { start, outer, metadata, bloom_filter: None, column_index, offset_index })
}
