//! Writes one leaf of one row group: copied, filtered and cut, or new.

use std::ops::Range;

use bytes::Bytes;
use parquet::basic::Type as Physical;
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::schema::types::ColumnDescPtr;

use super::broken;
use super::encode::Encoder;
use super::file::{Chunk, ParquetFile};
use super::ids::{column, offsets, page};
use super::output::{INDEXES, NewChunk, Output};
use super::rows::{BATCH_ROWS, Batch, Batches, with_type};
use super::source::Pages;
use super::thrift::{Struct, Thrift};
use crate::format::table::{Changes, Levels};
use crate::format::{Value, left};
use crate::runtime::Error;

/// Copies a chunk's pages as bytes, and moves the offsets that point into them.
pub(super) fn copy(file: &ParquetFile, old: &Chunk, out: &mut Output) -> Result<NewChunk, Error> {
    let start = out.position;
    copy_pages(file, old, out)?;
    let moved = |holder: &Struct, id| {
        let offset = holder.number(id).filter(|it| old.bytes.contains(it))?;
        Some(Thrift::i64(offset - old.bytes.start + start))
    };
    let mut metadata = old.metadata.clone();
    for id in [column::DATA_OFFSET, column::INDEX_OFFSET, column::DICTIONARY_OFFSET] {
        metadata.set(id, moved(&old.metadata, id));
    }
    if !metadata.has(column::DATA_OFFSET) {
        return Err(broken("a column has no pages"));
    }
    let [column_index, offset_index] = INDEXES.map(|id| file.page_index(old, id));
    // An index that points outside its chunk is left out.
    let offset_index = offset_index?.and_then(|mut index| {
        let pages = index.structs(offsets::PAGES).map(|mut page| {
            page.set(offsets::OFFSET, moved(&page, offsets::OFFSET)?);
            Some(page.into())
        });
        index.set(offsets::PAGES, Thrift::list(&pages.collect::<Option<Vec<_>>>()?));
        Some(index)
    });
    let (outer, bloom_filter) = (old.outer.clone(), file.bloom_filter(old)?);
    Ok(NewChunk { start, outer, metadata, bloom_filter, column_index: column_index?, offset_index })
}

/// Copies a chunk's bytes. No decoder sees these pages, so their checksums are checked here.
fn copy_pages(file: &ParquetFile, old: &Chunk, out: &mut Output) -> Result<(), Error> {
    let Range { start: mut copied, end } = old.bytes;
    while copied < end {
        file.request.context.meter.check()?;
        let (header, body) = file.page_at(copied)?;
        // A writer gives a checksum to all of a chunk's pages, or to none.
        let Some(checksum) = header.0.get(&page::CHECKSUM) else { break };
        let page = file.load(copied, body.end - copied)?.filter(|_| body.end <= end);
        let page = page.ok_or_else(|| broken("a page lies past the end of its column"))?;
        let found = crc32fast::hash(&page[(body.start - copied) as usize..]);
        if checksum.as_signed().map(|it| it as u32) != Some(found) {
            let column = file.schema.column(old.leaf).path().string();
            return Err(broken(format!(
                "a page of the column {column:?} does not match its checksum"
            )));
        }
        out.write(&page)?;
        copied = body.end;
    }
    out.copy(copied..end)
}

/// Writes the rows of a chunk that stay, with their cuts, in the way that the old ones were written.
/// The `categories` become its dictionary, in their order.
pub(super) fn filter(
    file: &ParquetFile,
    old: &Chunk,
    pages: Pages,
    changes: &Changes,
    categories: Vec<Bytes>,
    out: &mut Output,
) -> Result<NewChunk, Error> {
    let encoder = Encoder::like(file, old, None)?;
    let cuts = changes.cuts_of(old.leaf);
    let mut new = if !cuts.is_empty() || !categories.is_empty() {
        let cut = |index, text: &ByteArray| match Changes::in_value(cuts, index) {
            [] => text.clone(),
            cuts => left(cuts, text.data()).into_owned().into(),
        };
        let categories = categories.into_iter().map(ByteArray::from).collect();
        let mut rows = kept_rows(file, old, pages, changes, &cut)?;
        encoder.run::<ByteArrayType>(categories, out, &mut rows)?
    } else {
        with_type!(file.schema.column(old.leaf).physical_type(), T => {
            let mut rows = kept_rows::<T>(file, old, pages, changes, &|_, it| Clone::clone(it))?;
            encoder.run::<T>(Vec::new(), out, &mut rows)?
        })
    };
    // A filter may claim values that are gone, but must not miss a new one.
    new.bloom_filter = file.bloom_filter(old)?.filter(|_| cuts.is_empty());
    // The crate has the path only as UTF-8, and knows no metadata of a chunk.
    for id in [column::PATH, column::METADATA] {
        new.metadata.0.extend(old.metadata.0.get(&id).map(|value| (id, value.clone())));
    }
    Ok(new)
}

/// `edit` gets each value that stays, with its index among all of the chunk's values.
fn kept_rows<T: DataType>(
    file: &ParquetFile,
    chunk: &Chunk,
    pages: Pages,
    changes: &Changes,
    edit: &(dyn Fn(usize, &T::T) -> T::T + Sync),
) -> Result<impl Iterator<Item = Result<Batch<T>, Error>> + Send, Error> {
    let mut old = Batches::<T>::new(file.schema.column(chunk.leaf), pages)?;
    let (mut rows, mut dropped) = (chunk.rows.clone(), changes.dropped.iter().copied().peekable());
    let (mut indexes, mut stays) = (0.., true);
    Ok(chunk.rows.clone().step_by(BATCH_ROWS as usize).map(move |_| {
        file.request.context.meter.check()?;
        old.read(BATCH_ROWS.min(rows.end - rows.start))?;
        let mut new = Batch::default();
        let mut values = old.batch.values.iter().zip(&mut indexes);
        for (&definition, &repetition) in old.batch.definitions.iter().zip(&old.batch.repetitions) {
            // A row's further cells, the elements of its lists, stay or go with its first.
            if repetition == 0 {
                stays = rows.next().is_some_and(|row| dropped.next_if_eq(&row).is_none());
            }
            // A null has levels but no value. A dropped value is passed over all the same.
            let value = if definition == old.defined { values.next() } else { None };
            if stays {
                new.definitions.push(definition);
                new.repetitions.push(repetition);
                new.values.extend(value.map(|(value, index)| edit(index, value)));
            }
        }
        Ok(new)
    }))
}

/// One leaf of an added column.
pub(super) struct AddedLeaf {
    /// Which of the added columns it is in.
    pub(super) column: usize,
    pub(super) descriptor: ColumnDescPtr,
    /// The member that leads to it in each struct on the way, from the outermost.
    pub(super) members: Vec<usize>,
}

/// Writes a leaf of an added column that has these `rows`, compressed and checked as `like` is.
pub(super) fn create(
    file: &ParquetFile,
    like: &Chunk,
    leaf: &AddedLeaf,
    rows: &[Value],
    out: &mut Output,
) -> Result<NewChunk, Error> {
    let encoder = Encoder::like(file, like, Some(leaf.descriptor.clone()))?;
    macro_rules! run {
        ($T:ty, $value:pat => $converted:expr) => {{
            let mut batches = rows.chunks(BATCH_ROWS as usize).map(|rows| {
                let mut batch = Batch::<$T>::default();
                for row in rows {
                    shred(row, &leaf.members, Levels::default(), 0, &mut |levels, value| {
                        batch.definitions.push(levels.definition);
                        batch.repetitions.push(levels.repetition);
                        if let $value = value {
                            batch.values.push($converted);
                        }
                    });
                }
                Ok(batch)
            });
            encoder.run::<$T>(Vec::new(), out, &mut batches)
        }};
    }
    match leaf.descriptor.physical_type() {
        Physical::BOOLEAN => run!(BoolType, Value::Bool(truth) => *truth),
        Physical::DOUBLE => run!(DoubleType, Value::Float(number) => *number),
        Physical::INT64 => run!(Int64Type, Value::Int(number) => *number),
        _ => run!(ByteArrayType, Value::Text(text) => text.as_str().into()),
    }
}

/// Hands `each` the cells that a value has in the leaf that `members` lead to: their levels, and a
/// value of the leaf or else an empty list.
///
/// `above` are the levels of the value's parent, and `repetition` is that of its first cell.
fn shred(
    value: &Value,
    members: &[usize],
    above: Levels,
    repetition: i16,
    each: &mut dyn FnMut(Levels, &Value),
) {
    // Every part of an added column is optional, and none is null.
    let levels = Levels { definition: above.definition + 1, ..above };
    match value {
        Value::List(elements) if !elements.is_empty() => {
            let within = levels.of_elements();
            for (index, element) in elements.iter().enumerate() {
                // The first element starts whatever the list itself starts.
                let repetition = if index == 0 { repetition } else { within.repetition };
                shred(element, members, within, repetition, each);
            }
        }
        Value::Struct(parts) => shred(&parts[members[0]], &members[1..], levels, repetition, each),
        _ => each(Levels { repetition, ..levels }, value),
    }
}
