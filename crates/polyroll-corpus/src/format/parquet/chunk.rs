//! Writes one leaf of one row group: copied, filtered and cut, or new.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use parquet::basic::Encoding;
use parquet::column::writer::ColumnWriterImpl;
use parquet::data_type::{ByteArray, ByteArrayType, DataType, Int64Type};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterVersion};
use parquet::schema::types::ColumnDescPtr;

use super::ids::{chunk, column, offsets, page};
use super::pages::{Discard, Log, Out, PageSink, Style};
use super::rows::{BATCH_ROWS, Batch, Batches, with_type};
use super::thrift::{Struct, Thrift};
use super::{Chunk, Group, Table, broken, guarded, schema};
use crate::format::table::{Changes, Levels};
use crate::format::{Type, Value, left};
use crate::runtime::Error;

/// The rows of a page, as most writers have it.
const PAGE_ROWS: usize = 20_000;

/// Statistics longer than this are cut short. Other writers leave them out from here on.
const MAX_STATISTIC: usize = 4096;

/// A chunk that has been written, and what is yet to be written about it.
pub(super) struct NewChunk {
    pub(super) start: u64,
    pub(super) outer: Struct,
    pub(super) metadata: Struct,
    /// Where it is in the input.
    pub(super) bloom_filter: Option<Range<u64>>,
    pub(super) column_index: Option<Vec<u8>>,
    pub(super) offset_index: Option<Vec<u8>>,
}

impl NewChunk {
    pub(super) fn into_struct(mut self) -> Struct {
        self.outer.set(chunk::OFFSET, Thrift::i64(self.start));
        self.outer.set(chunk::METADATA, self.metadata);
        self.outer
    }
}

impl Table<'_> {
    /// Returns the struct at `offset`, and its length.
    fn struct_at(&self, offset: u64) -> Result<Option<(Struct, u64)>, Error> {
        // A page's header can hold two long values as its statistics.
        for len in [1 << 10, 1 << 16, 1 << 24] {
            let bytes = self.file.load(offset, self.file.len().saturating_sub(offset).min(len))?;
            if let Some((fields, len)) = bytes.and_then(|bytes| Struct::parse(&bytes)) {
                return Ok(Some((fields, len as u64)));
            }
        }
        Ok(None)
    }

    /// Returns the bytes of one of a chunk's page indexes.
    fn index(&self, old: &Chunk, id: i16) -> Result<Option<Vec<u8>>, Error> {
        let place = old.outer.number(id).zip(old.outer.number(id + 1)).filter(|place| place.0 > 0);
        Ok(place.map(|(offset, len)| self.file.load(offset, len)).transpose()?.flatten())
    }

    fn bloom_filter(&self, old: &Chunk) -> Result<Option<Range<u64>>, Error> {
        let Some(start) = old.metadata.number(column::BLOOM_FILTER).filter(|&it| it > 0) else {
            return Ok(None);
        };
        let end = |(header, len): (Struct, u64)| {
            (start + len).checked_add(header.number(column::BLOOM_FILTER_BYTES)?)
        };
        Ok(self.struct_at(start)?.and_then(end).map(|end| start..end))
    }

    /// Returns the headers of a chunk's dictionary page, if it has one, and of its first data page.
    fn first_pages(&self, old: &Chunk) -> Result<(Option<Struct>, Struct), Error> {
        let header =
            |offset| self.struct_at(offset)?.ok_or_else(|| broken("a page's header is corrupt"));
        let (first, len) = header(old.bytes.start)?;
        if !first.has(page::DICTIONARY) {
            return Ok((None, first));
        }
        let size = first.number(page::COMPRESSED_SIZE).unwrap_or(0);
        Ok((Some(first), header((old.bytes.start + len).saturating_add(size))?.0))
    }
}

pub(super) fn copy(table: &Table, old: &Chunk, out: &mut Out) -> Result<NewChunk, Error> {
    let start = out.position();
    let bytes = table.file.at(old.bytes.start).take(old.bytes.end - old.bytes.start);
    io::copy(&mut io::BufReader::with_capacity(1 << 18, bytes), out)?;
    let moved = |offset: Option<u64>| {
        offset
            .filter(|it| old.bytes.contains(it))
            .map(|it| Thrift::i64(it - old.bytes.start + start))
    };

    let mut metadata = old.metadata.clone();
    for id in [column::DATA_OFFSET, column::INDEX_OFFSET, column::DICTIONARY_OFFSET] {
        let offset = moved(metadata.number(id));
        metadata.remove(id);
        offset.into_iter().for_each(|offset| metadata.set(id, offset));
    }
    if !metadata.has(column::DATA_OFFSET) {
        return Err(broken("a column has no pages"));
    }
    let offset_index = table.index(old, chunk::OFFSET_INDEX)?.and_then(|bytes| {
        let (mut index, _) = Struct::parse(&bytes)?;
        let pages = index.structs(offsets::PAGES).map(|old| {
            let mut page = old.clone();
            page.set(offsets::OFFSET, moved(old.number(offsets::OFFSET))?);
            Some(page)
        });
        index.set(offsets::PAGES, Thrift::list(pages.collect::<Option<Vec<_>>>()?));
        Some(index.to_bytes())
    });
    let column_index = table.index(old, chunk::COLUMN_INDEX)?.filter(|_| offset_index.is_some());
    let bloom_filter = table.bloom_filter(old)?;
    Ok(NewChunk {
        start,
        outer: old.outer.clone(),
        metadata,
        bloom_filter,
        column_index,
        offset_index,
    })
}

/// Writes the rows of a leaf that stay, with their cuts, in the way that the old ones were written.
/// A `dictionary` is kept whole and in its order.
pub(super) fn filter(
    table: &Table,
    (group, leaf): (&Group, usize),
    changes: &Changes,
    dictionary: Option<Vec<Vec<u8>>>,
    out: &mut Out,
) -> Result<NewChunk, Error> {
    let (old, column) = (&group.chunks[leaf], table.schema.column(leaf));
    let encoder = Encoder::like(table, old, Arc::clone(&column), true)?;
    let cuts = changes.cuts.get(&leaf);
    let mut chunk = if cuts.is_some() || dictionary.is_some() {
        let cuts = cuts.map_or(&[][..], Vec::as_slice);
        let cut = |place, text: &ByteArray| match Changes::of(cuts, place) {
            [] => text.clone(),
            cuts => left(cuts, text.data()).into_owned().into(),
        };
        let seed = Vec::from_iter(dictionary.into_iter().flatten().map(ByteArray::from));
        encoder.run::<ByteArrayType>(seed, out, &mut |write| {
            kept_rows(table, (group, leaf), changes, &cut, write)
        })?
    } else {
        with_type!(column.physical_type(), T => encoder.run::<T>(Vec::new(), out, &mut |write| {
            kept_rows::<T>(table, (group, leaf), changes, &|_, value| Clone::clone(value), write)
        })?)
    };
    // A filter may claim values that are gone, but must not miss a new one.
    chunk.bloom_filter = table.bloom_filter(old)?.filter(|_| cuts.is_none());
    for id in [column::PATH, column::METADATA] {
        old.metadata.get(id).into_iter().for_each(|value| chunk.metadata.set(id, value.clone()));
    }
    Ok(chunk)
}

type WriteBatch<'a, T> = &'a mut dyn FnMut(&Batch<T>) -> Result<(), Error>;

/// `edit` gets each value with its place among all of the leaf's.
fn kept_rows<T: DataType>(
    table: &Table,
    (group, leaf): (&Group, usize),
    changes: &Changes,
    edit: &dyn Fn(usize, &T::T) -> T::T,
    write: WriteBatch<T>,
) -> Result<(), Error> {
    let (mut old, mut new) = (Batches::<T>::new(table, group, leaf)?, Batch::default());
    let (mut rows, mut dropped) = (group.rows.clone(), changes.dropped.iter().copied().peekable());
    let (mut places, mut stays) = (0.., true);
    while !rows.is_empty() {
        table.request.context.meter.check()?;
        old.read(BATCH_ROWS.min(rows.end - rows.start))?;
        new.clear();
        let mut values = old.batch.values.iter().zip(&mut places);
        for (&definition, &repetition) in old.batch.definitions.iter().zip(&old.batch.repetitions) {
            if repetition == 0 {
                stays = rows.next().is_some_and(|row| dropped.next_if_eq(&row).is_none());
            }
            let value = if definition == old.defined { values.next() } else { None };
            if stays {
                new.definitions.push(definition);
                new.repetitions.push(repetition);
                new.values.extend(value.map(|(value, place)| edit(place, value)));
            }
        }
        write(&new)?;
    }
    Ok(())
}

/// Writes one leaf of an added column, compressed and checked as the chunk `like` is.
pub(super) fn create(
    table: &Table,
    like: &Chunk,
    column: ColumnDescPtr,
    (values, kind, leaf): (&[Value], &Type, usize),
    out: &mut Out,
) -> Result<NewChunk, Error> {
    fn shredded<T: DataType>(
        (values, kind, leaf): (&[Value], &Type, usize),
        convert: impl Fn(&Value) -> Option<T::T>,
        write: WriteBatch<T>,
    ) -> Result<(), Error> {
        values.chunks(BATCH_ROWS as usize).try_for_each(|rows| {
            let mut batch = Batch::<T>::default();
            for row in rows {
                schema::shred(
                    (row, kind),
                    leaf,
                    (Levels::default(), 0),
                    &mut |definition, repetition, value| {
                        batch.definitions.push(definition);
                        batch.repetitions.push(repetition);
                        batch.values.extend(value.and_then(&convert));
                    },
                );
            }
            write(&batch)
        })
    }
    let (physical, values) = (column.physical_type(), (values, kind, leaf));
    let encoder = Encoder::like(table, like, column, false)?;
    macro_rules! run {
        ($T:ty, $value:pat => $converted:expr) => {
            encoder.run::<$T>(Vec::new(), out, &mut |write| {
                shredded::<$T>(
                    values,
                    |it| if let $value = it { Some($converted) } else { None },
                    write,
                )
            })
        };
    }
    match physical {
        parquet::basic::Type::BOOLEAN => {
            run!(parquet::data_type::BoolType, Value::Bool(truth) => *truth)
        }
        parquet::basic::Type::DOUBLE => {
            run!(parquet::data_type::DoubleType, Value::Float(number) => *number)
        }
        parquet::basic::Type::INT64 => run!(Int64Type, Value::Int(number) => *number),
        _ => run!(ByteArrayType, Value::Text(text) => text.as_str().into()),
    }
}

/// Encodes a leaf's values as pages.
struct Encoder {
    column: ColumnDescPtr,
    properties: WriterProperties,
    style: Style,
}

impl Encoder {
    /// Takes the settings of an old chunk: all of them if it `is_same` leaf, and else those that do
    /// not depend on the type.
    fn like(
        table: &Table,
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
        let properties = WriterProperties::builder()
            .set_writer_version(if v2.is_some() {
                WriterVersion::PARQUET_2_0
            } else {
                WriterVersion::PARQUET_1_0
            })
            .set_compression(old.compression()?)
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
        Ok(Self { column, properties: properties.build(), style })
    }

    /// Encodes the batches that `produce` gives, with a dictionary that starts with `seed`.
    ///
    /// The parquet crate orders a dictionary by first appearance. So the seed goes first, as rows
    /// that fill exactly one page, and that page is thrown away. A second writer, which sees only
    /// the true rows and writes nothing, then gives the statistics.
    fn run<T: DataType>(
        self,
        mut seed: Vec<T::T>,
        out: &mut Out,
        produce: &mut dyn FnMut(WriteBatch<T>) -> Result<(), Error>,
    ) -> Result<NewChunk, Error> {
        let Self { column, mut properties, style } = self;
        let mut counter = None;
        if let Some(last) = seed.last().cloned() {
            let plain = properties
                .clone()
                .into_builder()
                .set_dictionary_enabled(false)
                .set_compression(parquet::basic::Compression::UNCOMPRESSED);
            counter = Some(guarded(|| {
                Ok(ColumnWriterImpl::<T>::new(
                    Arc::clone(&column),
                    plain.build().into(),
                    Box::new(Discard),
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
        let pages = PageSink { out, log: &mut log, style: &style, column: &column };
        let mut writer = guarded(|| {
            Ok(ColumnWriterImpl::<T>::new(Arc::clone(&column), properties.into(), Box::new(pages)))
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
        produce(&mut |batch| {
            counter
                .iter_mut()
                .try_for_each(|it| put(it, batch))
                .and_then(|()| put(&mut writer, batch))
        })?;

        let closed = guarded(|| writer.close())?;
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
