//! Writes a table again, row group by row group. Columns that do not change are copied as bytes.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use parquet::basic::{Encoding, Type as Physical};
use parquet::column::writer::{ColumnCloseResult, ColumnWriterImpl};
use parquet::data_type::{
    BoolType, ByteArray, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, FloatType,
    Int32Type, Int64Type, Int96Type,
};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::Type;

use super::{BATCH_ROWS, Batch, Cell, Table, arrow, broken, explain, guarded};
use crate::Error;
use crate::format::ANNOTATION;
use crate::runtime::Meter;

/// What becomes of the rows of one group.
#[derive(Default)]
pub(crate) struct Changes {
    /// The rows that are left out, in order.
    pub(crate) dropped: Vec<u64>,
    /// For each row that is cut, the ranges of its text that stay, of which there is at least one.
    pub(crate) cuts: Vec<(u64, Range<usize>)>,
    pub(crate) annotations: Vec<(u64, Range<usize>)>,
}

impl Changes {
    fn keeps(&self, row: u64) -> bool {
        self.dropped.binary_search(&row).is_err()
    }
}

fn of_row(ranges: &[(u64, Range<usize>)], row: u64) -> impl Iterator<Item = Range<usize>> {
    let rest = &ranges[ranges.partition_point(|range| range.0 < row)..];
    rest.iter().take_while(move |range| range.0 == row).map(|range| range.1.clone())
}

pub(crate) struct Writer<'a, W: Write + Send> {
    table: &'a Table,
    meter: &'a Meter,
    inner: SerializedFileWriter<W>,
    /// For each leaf of the new schema, the old one, or `None` for the annotation.
    leaves: Vec<Option<usize>>,
}

impl<'a, W: Write + Send> Writer<'a, W> {
    /// With `annotate`, the annotation replaces a column of its name, or else comes last.
    pub(crate) fn new(
        table: &'a Table,
        meter: &'a Meter,
        annotate: bool,
        out: W,
    ) -> Result<Self, Error> {
        let old = table.schema();
        let mut schema = old.root_schema_ptr();
        let mut leaves: Vec<_> = (0..old.num_columns()).map(Some).collect();
        let mut pairs = table.metadata.file_metadata().key_value_metadata().cloned();
        if annotate {
            let mut fields = schema.get_fields().to_vec();
            let count = fields.len();
            let slot = fields.iter().position(|field| field.name() == ANNOTATION).unwrap_or(count);
            let leaf = |slot| {
                leaves.partition_point(|it| it.is_some_and(|it| old.get_column_root_idx(it) < slot))
            };
            let replaced = leaf(slot)..leaf(slot + 1);
            leaves.splice(replaced, [None]);
            let annotation = parse_message_type(&format!(
                "message m {{ optional group {ANNOTATION} (LIST) {{ repeated group list {{
                   optional group element (LIST) {{ repeated group list {{
                     optional int64 element; }} }} }} }} }}"
            ));
            fields.splice(
                slot..count.min(slot + 1),
                annotation.map_err(explain)?.get_fields().to_vec(),
            );
            let root = Type::group_type_builder(schema.name()).with_fields(fields);
            schema = Arc::new(root.build().map_err(explain)?);
            for pair in pairs.iter_mut().flatten().filter(|pair| pair.key == arrow::KEY) {
                let annotated = pair.value.as_ref().and_then(|value| arrow::annotate(value, slot));
                pair.value = annotated.or(pair.value.take());
            }
        }

        let mut properties = WriterProperties::builder()
            .set_key_value_metadata(pairs)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true);
        if let Some(group) = table.metadata.row_groups().iter().find(|group| group.num_rows() > 0) {
            properties = properties.set_compression(group.column(table.text).compression());
            for column in group.columns() {
                let dictionary = column.encodings().any(|encoding| {
                    matches!(encoding, Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY)
                });
                let path = column.column_path();
                properties = properties
                    .set_column_compression(path.clone(), column.compression())
                    .set_column_dictionary_enabled(path.clone(), dictionary);
            }
        }
        let inner = SerializedFileWriter::new(out, schema, Arc::new(properties.build()));
        Ok(Self { table, meter, inner: inner.map_err(explain)?, leaves })
    }

    pub(crate) fn write(&mut self, group: usize, changes: &Changes) -> Result<(), Error> {
        let Self { table, meter, .. } = *self;
        let rows = &table.groups[group];
        if changes.dropped.len() as u64 == rows.end - rows.start {
            return Ok(());
        }
        let mut out = self.inner.next_row_group().map_err(explain)?;
        for &leaf in &self.leaves {
            let cut = leaf == Some(table.text) && !changes.cuts.is_empty();
            if let Some(leaf) = leaf.filter(|_| !cut && changes.dropped.is_empty()) {
                let metadata = table.metadata.row_group(group).column(leaf).clone();
                let whole = ColumnCloseResult {
                    bytes_written: metadata.compressed_size() as u64,
                    rows_written: rows.end - rows.start,
                    metadata,
                    bloom_filter: None,
                    column_index: None,
                    offset_index: None,
                };
                guarded(|| out.append_column(&*table.file, whole).map_err(explain))?;
                continue;
            }
            let column = out.next_column().map_err(explain)?;
            let mut column = column.ok_or_else(|| broken("a column is missing"))?;
            match leaf {
                Some(leaf) => {
                    Filter { table, meter, group, leaf, changes }.run(&mut column, cut)?
                }
                None => write_annotations(column.typed(), rows.clone(), changes)?,
            }
            column.close().map_err(explain)?;
        }
        out.close().map(drop).map_err(explain)
    }

    pub(crate) fn finish(self) -> Result<(), Error> {
        self.inner.close().map(drop).map_err(explain)
    }
}

/// Copies the rows of one column that stay.
struct Filter<'a> {
    table: &'a Table,
    meter: &'a Meter,
    group: usize,
    leaf: usize,
    changes: &'a Changes,
}

impl Filter<'_> {
    fn run(&self, column: &mut SerializedColumnWriter, cut: bool) -> Result<(), Error> {
        match self.table.schema().column(self.leaf).physical_type() {
            _ if cut => self.edit::<ByteArrayType>(column, |row, text| self.cut(row, text)),
            Physical::BOOLEAN => self.copy::<BoolType>(column),
            Physical::INT32 => self.copy::<Int32Type>(column),
            Physical::INT64 => self.copy::<Int64Type>(column),
            Physical::INT96 => self.copy::<Int96Type>(column),
            Physical::FLOAT => self.copy::<FloatType>(column),
            Physical::DOUBLE => self.copy::<DoubleType>(column),
            Physical::BYTE_ARRAY => self.copy::<ByteArrayType>(column),
            Physical::FIXED_LEN_BYTE_ARRAY => self.copy::<FixedLenByteArrayType>(column),
        }
    }

    fn cut(&self, row: u64, text: &ByteArray) -> ByteArray {
        // A range can be out of bounds if the file has changed, which is reported at its end.
        let kept =
            of_row(&self.changes.cuts, row).map(|it| text.data().get(it).unwrap_or_default());
        let pieces: Vec<_> = kept.collect();
        if pieces.is_empty() { text.clone() } else { pieces.concat().into() }
    }

    fn copy<T: DataType>(&self, column: &mut SerializedColumnWriter) -> Result<(), Error> {
        self.edit::<T>(column, |_, value| value.clone())
    }

    fn edit<T: DataType>(
        &self,
        column: &mut SerializedColumnWriter,
        edit: impl Fn(u64, &T::T) -> T::T,
    ) -> Result<(), Error> {
        let mut kept = Batch::<T>::new(0);
        self.table.batches::<T>(self.group, self.leaf, self.meter, |batch| {
            let cells = batch.cells().filter(|cell| self.changes.keeps(cell.row));
            for Cell { row, definition, repetition, value } in cells {
                kept.push(Cell {
                    row,
                    definition,
                    repetition,
                    value: value.map(|it| edit(row, it)),
                });
            }
            flush(&mut kept, column.typed())
        })
    }
}

fn flush<T: DataType>(batch: &mut Batch<T>, column: &mut ColumnWriterImpl<T>) -> Result<(), Error> {
    if !batch.definitions.is_empty() || !batch.values.is_empty() {
        let [definitions, repetitions] = [&batch.definitions, &batch.repetitions]
            .map(|levels| Some(&levels[..]).filter(|levels| !levels.is_empty()));
        guarded(|| column.write_batch(&batch.values, definitions, repetitions).map_err(explain))?;
    }
    batch.clear();
    Ok(())
}

fn write_annotations(
    column: &mut ColumnWriterImpl<Int64Type>,
    rows: Range<u64>,
    changes: &Changes,
) -> Result<(), Error> {
    // Each optional or repeated step down to a number is a level of definition.
    const EMPTY: i16 = 1;
    const NUMBER: i16 = 5;
    let mut batch = Batch::<Int64Type>::new(NUMBER);
    for row in rows.filter(|&row| changes.keeps(row)) {
        let cell = |definition, repetition, value| Cell {
            row,
            definition: Some(definition),
            repetition: Some(repetition),
            value,
        };
        let mut first = true;
        for span in of_row(&changes.annotations, row) {
            batch.push(cell(NUMBER, (!first).into(), Some(span.start as i64)));
            batch.push(cell(NUMBER, 2, Some(span.end as i64)));
            first = false;
        }
        if first {
            batch.push(cell(EMPTY, 0, None));
        }
        if batch.definitions.len() >= BATCH_ROWS {
            flush(&mut batch, column)?;
        }
    }
    flush(&mut batch, column)
}
