//! Has the parquet crate encode the values of one leaf as pages, which all threads then compress.

use std::sync::{Arc, mpsc};

use parquet::basic::{Compression, Encoding};
use parquet::column::page::{CompressedPage, PageWriteSpec, PageWriter};
use parquet::column::writer::ColumnWriterImpl;
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterVersion};
use parquet::schema::types::ColumnDescPtr;

use super::codec::Codec;
use super::file::{Chunk, ParquetFile};
use super::guarded;
use super::ids::{chunk, column, page};
use super::output::{NewChunk, Output};
use super::pages::ChunkWriter;
use super::rows::Batch;
use super::statistics::Allowed;
use super::thrift::Thrift;
use crate::runtime::{Error, Lanes, pipeline};

/// The rows of a page, as most writers have it.
const PAGE_ROWS: usize = 20_000;

/// Statistics longer than this are cut short. Other writers leave them out from here on.
const MAX_STATISTIC: usize = 4096;

/// The encodings that a writer uses only when it is told to.
const CHOSEN_ENCODINGS: [Encoding; 5] = [
    Encoding::DELTA_BYTE_ARRAY,
    Encoding::DELTA_LENGTH_BYTE_ARRAY,
    Encoding::DELTA_BINARY_PACKED,
    Encoding::BYTE_STREAM_SPLIT,
    Encoding::RLE,
];

pub(super) struct Encoder<'c> {
    column: ColumnDescPtr,
    properties: WriterProperties,
    writer: ChunkWriter,
    codec: Option<Codec>,
    lanes: &'c Lanes,
}

impl<'c> Encoder<'c> {
    /// Takes the settings of an old chunk. To write an `added` leaf instead of the chunk's own, it
    /// takes just those that do not depend on the type.
    pub(super) fn like(
        file: &ParquetFile<'c>,
        old: &Chunk,
        added: Option<ColumnDescPtr>,
    ) -> Result<Self, Error> {
        let is_same_leaf = added.is_none();
        // The footer tells neither the version of the pages nor whether they have checksums.
        let (first, body) = file.page_at(old.bytes.start)?;
        let has_dictionary = first.has(page::DICTIONARY);
        let dictionary_size = first.number(page::UNCOMPRESSED_SIZE).filter(|_| has_dictionary);
        let data = if has_dictionary { file.page_at(body.end)?.0 } else { first };
        let (version, used) = match data.member(page::DATA_V2) {
            Some(header) => (WriterVersion::PARQUET_2_0, header.number(page::ENCODING_V2)),
            None => {
                let used = data.member(page::DATA).and_then(|it| it.number(page::ENCODING));
                (WriterVersion::PARQUET_1_0, used)
            }
        };
        // After a dictionary, the list says what its writer would fall back on. RLE is always
        // listed, for the levels.
        let listed = old.metadata.list(column::ENCODINGS);
        let is_used = |&it: &Encoding| {
            used == Some(it as u64)
                || has_dictionary && it != Encoding::RLE && listed.contains(&Thrift::i32(it as i32))
        };
        let encoding = CHOSEN_ENCODINGS.into_iter().find(is_used).filter(|_| is_same_leaf);
        let compression = old.compression()?;
        let codec = Codec::of(compression);
        let statistics = match old.outer.has(chunk::COLUMN_INDEX) {
            true => EnabledStatistics::Page,
            false => EnabledStatistics::Chunk,
        };
        let properties = WriterProperties::builder()
            .set_writer_version(version)
            .set_compression(codec.map_or(compression, |_| Compression::UNCOMPRESSED))
            .set_encoding(encoding.unwrap_or(Encoding::PLAIN))
            .set_dictionary_enabled(has_dictionary || !is_same_leaf)
            // What fitted the old dictionary should fit the new one, beside the values that cuts make.
            .set_dictionary_page_size_limit((dictionary_size.unwrap_or(0) + (1 << 20)) as usize)
            .set_data_page_row_count_limit(PAGE_ROWS)
            .set_statistics_enabled(statistics)
            .set_statistics_truncate_length(Some(MAX_STATISTIC))
            .set_column_index_truncate_length(Some(MAX_STATISTIC))
            .build();
        let writer = ChunkWriter {
            compression,
            statistics: if is_same_leaf {
                Allowed::as_in(file, old)?
            } else {
                Allowed::beside(old)
            },
            has_checksums: data.has(page::CHECKSUM),
            is_plain_dictionary: used == Some(Encoding::PLAIN_DICTIONARY as u64),
            written: Default::default(),
        };
        let column = added.unwrap_or_else(|| file.schema.column(old.leaf));
        Ok(Self { column, properties, writer, codec, lanes: &file.request.context.lanes })
    }

    /// Encodes `batches`, with a dictionary that starts with the `categories`.
    ///
    /// The parquet crate orders a dictionary by first appearance. So the categories go first, as
    /// false rows that fill exactly one page, and that page is thrown away. A second column writer
    /// sees only the true rows and breaks its pages at the same ones, and so describes the chunk.
    pub(super) fn run<T: DataType>(
        self,
        mut categories: Vec<T::T>,
        out: &mut Output,
        batches: &mut (dyn Iterator<Item = Result<Batch<T>, Error>> + Send),
    ) -> Result<NewChunk, Error> {
        let Self { column, mut properties, mut writer, codec, lanes } = self;
        let mut has_false_page = !categories.is_empty();
        if let Some(last) = categories.last().cloned() {
            categories.resize(categories.len().max(PAGE_ROWS), last);
            properties = (properties.into_builder())
                .set_data_page_row_count_limit(categories.len())
                .set_data_page_size_limit(usize::MAX >> 1)
                .set_dictionary_page_size_limit(usize::MAX >> 1)
                .build();
        }
        let properties = Arc::new(properties);
        let start = |pages| {
            let (column, properties) = (Arc::clone(&column), Arc::clone(&properties));
            guarded(|| {
                Ok(ColumnWriterImpl::<T>::new(column, properties, Box::new(PageSender(pages))))
            })
        };
        let put = |encoder: &mut ColumnWriterImpl<T>, batch: &Batch<T>| {
            if batch.definitions.is_empty() {
                return Ok(());
            }
            let definitions = (column.max_def_level() > 0).then_some(&batch.definitions[..]);
            let repetitions = (column.max_rep_level() > 0).then_some(&batch.repetitions[..]);
            guarded(|| encoder.write_batch(&batch.values, definitions, repetitions)).map(drop)
        };
        let (sender, encoded) = mpsc::channel();
        let mut encoders = vec![start(sender)?];
        if has_false_page {
            let definitions = vec![column.max_def_level(); categories.len()];
            let repetitions = vec![0; categories.len()];
            put(&mut encoders[0], &Batch { definitions, repetitions, values: categories })?;
            encoders.push(start(mpsc::channel().0)?);
        }

        let mut closed = None;
        let mut encode_more = || {
            let was_open = !encoders.is_empty();
            match was_open.then(|| batches.next()).flatten().transpose()? {
                Some(batch) => encoders.iter_mut().try_for_each(|it| put(it, &batch))?,
                // The last to be closed is one that has seen only the true rows.
                None => {
                    for encoder in encoders.drain(..) {
                        closed = Some(guarded(|| encoder.close())?);
                    }
                }
            }
            Ok::<_, Error>(was_open)
        };
        pipeline::run(
            || lanes.allowance(),
            &mut move |slot: &mut Option<CompressedPage>| {
                *slot = encoded.try_recv().ok();
                while slot.is_none() && encode_more()? {
                    *slot = encoded.try_recv().ok();
                }
                Ok(slot.as_ref().map(|page| page.uncompressed_size() as u64))
            },
            |slot| {
                if let Some((page, codec)) = slot.as_mut().zip(codec) {
                    *page = codec.compress(page)?;
                }
                Ok(())
            },
            [&mut |slot| {
                let Some(page) = slot.take() else { return Ok(()) };
                // The dictionary page comes before the false one.
                let is_data = page.compressed_page().is_data_page();
                let is_false = is_data && std::mem::take(&mut has_false_page);
                if is_false { Ok(()) } else { writer.write(&page, out) }
            }],
        )?;
        writer.finish(closed.expect("the pages end when their writer is closed"))
    }
}

/// Passes the crate's pages on, if anything listens.
struct PageSender(mpsc::Sender<CompressedPage>);

impl PageWriter for PageSender {
    fn write_page(&mut self, page: CompressedPage) -> Result<PageWriteSpec, ParquetError> {
        let (page_type, num_values) = (page.page_type(), page.num_values());
        let _ = self.0.send(page);
        Ok(PageWriteSpec { page_type, num_values, ..PageWriteSpec::new() })
    }

    fn close(&mut self) -> Result<(), ParquetError> {
        Ok(())
    }
}
