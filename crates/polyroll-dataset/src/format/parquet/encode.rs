//! Encodes the values of one leaf as pages, which all threads compress.

use std::sync::{Arc, mpsc};

use parquet::basic::{Compression, Encoding};
use parquet::column::page::{CompressedPage, PageWriteSpec, PageWriter};
use parquet::column::writer::ColumnWriterImpl;
use parquet::data_type::DataType;
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterVersion};
use parquet::schema::types::ColumnDescPtr;

use super::chunk::NewChunk;
use super::codec::Codec;
use super::ids::{column, page};
use super::pages::{Log, Out, PageSink, Style};
use super::rows::Batch;
use super::thrift::Thrift;
use super::{Chunk, Table, guarded};
use crate::runtime::{Error, Lanes, pipeline};

/// The rows of a page, as most writers have it.
const PAGE_ROWS: usize = 20_000;

/// Statistics longer than this are cut short. Other writers leave them out from here on.
const MAX_STATISTIC: usize = 4096;

pub(super) struct Encoder<'t> {
    column: ColumnDescPtr,
    properties: WriterProperties,
    style: Style,
    codec: Option<Codec>,
    lanes: &'t Lanes,
}

impl<'t> Encoder<'t> {
    /// Takes the settings of an old chunk: all of them if it `is_same` leaf, and else those that do
    /// not depend on the type.
    pub(super) fn like(
        table: &Table<'t>,
        old: &Chunk,
        column: ColumnDescPtr,
        is_same: bool,
    ) -> Result<Self, Error> {
        let (dictionary, first) = table.first_pages(old)?;
        let v2 = first.member(page::DATA_V2);
        let used = v2.map_or_else(
            || first.member(page::DATA)?.number(page::ENCODING),
            |it| it.number(page::ENCODING_V2),
        );
        // After a dictionary, the list says what its writer would fall back on.
        let listed = old.metadata.list(column::ENCODINGS);
        let is_used = |it: &Encoding| {
            used == Some(*it as u64)
                || dictionary.is_some()
                    && *it != Encoding::RLE
                    && listed.contains(&Thrift::i32(*it as i32))
        };
        let special = [
            Encoding::DELTA_BYTE_ARRAY,
            Encoding::DELTA_LENGTH_BYTE_ARRAY,
            Encoding::DELTA_BINARY_PACKED,
            Encoding::BYTE_STREAM_SPLIT,
            Encoding::RLE,
        ];
        let encoding =
            special.into_iter().find(is_used).filter(|_| is_same).unwrap_or(Encoding::PLAIN);
        let style =
            Style::like(old, &first, used == Some(Encoding::PLAIN_DICTIONARY as u64), is_same);
        let dictionary_size =
            dictionary.as_ref().and_then(|it| it.number(page::UNCOMPRESSED_SIZE)).unwrap_or(0);
        let compression = old.compression()?;
        let codec = Codec::of(compression);
        let properties = WriterProperties::builder()
            .set_writer_version(if v2.is_some() {
                WriterVersion::PARQUET_2_0
            } else {
                WriterVersion::PARQUET_1_0
            })
            .set_compression(codec.map_or(compression, |_| Compression::UNCOMPRESSED))
            .set_encoding(encoding)
            .set_dictionary_enabled(dictionary.is_some() || !is_same)
            .set_dictionary_page_size_limit((dictionary_size + (1 << 20)) as usize)
            .set_data_page_row_count_limit(PAGE_ROWS)
            .set_statistics_enabled(if style.column_index {
                EnabledStatistics::Page
            } else {
                EnabledStatistics::Chunk
            })
            .set_write_page_header_statistics(style.column_index)
            .set_statistics_truncate_length(Some(MAX_STATISTIC));
        Ok(Self {
            column,
            properties: properties.build(),
            style,
            codec,
            lanes: &table.request.context.lanes,
        })
    }

    /// Encodes `batches`, with a dictionary that starts with `seed`.
    ///
    /// The parquet crate orders a dictionary by first appearance. So the seed goes first, as rows
    /// that fill exactly one page, and that page is thrown away. A second writer, which sees only
    /// the true rows and writes nothing, then gives the statistics.
    pub(super) fn run<T: DataType>(
        self,
        mut seed: Vec<T::T>,
        out: &mut Out,
        batches: &mut (dyn Iterator<Item = Result<Batch<T>, Error>> + Send),
    ) -> Result<NewChunk, Error> {
        let Self { column, mut properties, style, codec, lanes } = self;
        let mut counter = None;
        if let Some(last) = seed.last().cloned() {
            let plain = properties
                .clone()
                .into_builder()
                .set_dictionary_enabled(false)
                .set_compression(Compression::UNCOMPRESSED);
            counter = Some(guarded(|| {
                Ok(ColumnWriterImpl::<T>::new(
                    Arc::clone(&column),
                    plain.build().into(),
                    Box::new(Outlet(mpsc::channel().0)),
                ))
            })?);
            seed.resize(seed.len().max(PAGE_ROWS), last);
            properties = properties
                .into_builder()
                .set_data_page_row_count_limit(seed.len())
                .set_data_page_size_limit(usize::MAX >> 1)
                .set_dictionary_page_size_limit(usize::MAX >> 1)
                .build();
        }
        let mut log = Log::new(out.position(), seed.len() as u64);
        let (sender, encoded) = mpsc::channel();
        let mut writer = guarded(|| {
            Ok(ColumnWriterImpl::<T>::new(
                Arc::clone(&column),
                properties.into(),
                Box::new(Outlet(sender)),
            ))
        })?;
        let put = |writer: &mut ColumnWriterImpl<T>, batch: &Batch<T>| {
            if batch.definitions.is_empty() {
                return Ok(());
            }
            let definitions = (column.max_def_level() > 0).then_some(&batch.definitions[..]);
            let repetitions = (column.max_rep_level() > 0).then_some(&batch.repetitions[..]);
            guarded(|| writer.write_batch(&batch.values, definitions, repetitions)).map(drop)
        };
        let (definitions, repetitions) =
            (vec![column.max_def_level(); seed.len()], vec![0; seed.len()]);
        put(&mut writer, &Batch { definitions, repetitions, values: seed })?;

        let (mut writer, mut closed) = (Some(writer), None);
        let mut encode_more = || {
            let Some(mut open) = writer.take() else { return Ok(false) };
            if let Some(batch) = batches.next().transpose()? {
                counter.iter_mut().chain([&mut open]).try_for_each(|it| put(it, &batch))?;
                writer = Some(open);
            } else {
                closed = Some(guarded(|| open.close())?);
            }
            Ok::<_, Error>(true)
        };
        let mut sink = PageSink { out, log: &mut log, style: &style, column: &column };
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
            [&mut |slot| slot.take().map_or(Ok(()), |page| guarded(|| sink.write_page(page)))],
        )?;

        let closed = closed.expect("the pages end when their writer is closed");
        let counted = counter.map(|counter| guarded(|| counter.close())).transpose()?;
        let statistics = counted.as_ref().unwrap_or(&closed).metadata.statistics();
        let first_rows = closed
            .offset_index
            .iter()
            .flat_map(|it| it.page_locations())
            .map(|it| it.first_row_index as u64);
        Ok(log.finish(&column, &style, statistics, first_rows))
    }
}

/// Passes the crate's pages on, if anything listens.
struct Outlet(mpsc::Sender<CompressedPage>);

impl PageWriter for Outlet {
    fn write_page(&mut self, page: CompressedPage) -> Result<PageWriteSpec, ParquetError> {
        let spec = PageWriteSpec { page_type: page.page_type(), ..PageWriteSpec::new() };
        let _ = self.0.send(page);
        Ok(spec)
    }

    fn close(&mut self) -> Result<(), ParquetError> {
        Ok(())
    }
}
