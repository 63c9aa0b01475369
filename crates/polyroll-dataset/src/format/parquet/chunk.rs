//! Writes one leaf of one row group: copied, filtered and cut, or new.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use parquet::data_type::{ByteArray, ByteArrayType, DataType, Int64Type};
use parquet::schema::types::ColumnDescPtr;

use super::encode::Encoder;
use super::ids::{chunk, column, offsets, page};
use super::pages::Out;
use super::rows::{BATCH_ROWS, Batch, Batches, with_type};
use super::source::Pages;
use super::thrift::{Struct, Thrift};
use super::{Chunk, Group, Table, broken, schema};
use crate::format::table::{Changes, Levels};
use crate::format::{Type, Value, left};
use crate::runtime::Error;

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
    pub(super) fn first_pages(&self, old: &Chunk) -> Result<(Option<Struct>, Struct), Error> {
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
    old_pages: Pages,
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
        encoder.run::<ByteArrayType>(
            seed,
            out,
            &mut kept_rows(table, (group, leaf), old_pages, changes, &cut)?,
        )?
    } else {
        with_type!(column.physical_type(), T => {
            let mut rows = kept_rows::<T>(table, (group, leaf), old_pages, changes, &|_, it| Clone::clone(it))?;
            encoder.run::<T>(Vec::new(), out, &mut rows)?
        })
    };
    // A filter may claim values that are gone, but must not miss a new one.
    chunk.bloom_filter = table.bloom_filter(old)?.filter(|_| cuts.is_none());
    for id in [column::PATH, column::METADATA] {
        old.metadata.get(id).into_iter().for_each(|value| chunk.metadata.set(id, value.clone()));
    }
    Ok(chunk)
}

/// `edit` gets each value with its place among all of the leaf's.
fn kept_rows<T: DataType>(
    table: &Table,
    (group, leaf): (&Group, usize),
    pages: Pages,
    changes: &Changes,
    edit: &(dyn Fn(usize, &T::T) -> T::T + Sync),
) -> Result<impl Iterator<Item = Result<Batch<T>, Error>> + Send, Error> {
    let mut old = Batches::<T>::new(table.schema.column(leaf), pages)?;
    let (mut rows, mut dropped) = (group.rows.clone(), changes.dropped.iter().copied().peekable());
    let (mut places, mut stays) = (0.., true);
    Ok(group.rows.clone().step_by(BATCH_ROWS as usize).map(move |_| {
        table.request.context.meter.check()?;
        old.read(BATCH_ROWS.min(rows.end - rows.start))?;
        let mut new = Batch::default();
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
        Ok(new)
    }))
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
        convert: impl Fn(&Value) -> Option<T::T> + Send,
    ) -> impl Iterator<Item = Result<Batch<T>, Error>> + Send {
        values.chunks(BATCH_ROWS as usize).map(move |rows| {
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
            Ok(batch)
        })
    }
    let (physical, values) = (column.physical_type(), (values, kind, leaf));
    let encoder = Encoder::like(table, like, column, false)?;
    macro_rules! run {
        ($T:ty, $value:pat => $converted:expr) => {{
            let convert = |it: &Value| if let $value = it { Some($converted) } else { None };
            encoder.run::<$T>(Vec::new(), out, &mut shredded::<$T>(values, convert))
        }};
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
