//! Parquet, through the low-level interface, which leaves the schema as it is.

mod arrow;
mod write;

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use parquet::basic::{LogicalType, Type as Physical};
use parquet::column::reader::{ColumnReader, get_column_reader, get_typed_column_reader};
use parquet::data_type::{ByteArrayType, DataType};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::SchemaDescriptor;

pub(crate) use write::{Changes, Writer};

use crate::Error;
use crate::io::Form;
use crate::runtime::Meter;

/// Rows decoded at once. They keep their pages in memory, and a row can be a book.
const BATCH_ROWS: usize = 128;

/// A Parquet file and its column of text.
pub(crate) struct Table {
    /// The compression around the whole file, which is rare.
    pub(crate) form: Form,
    file: Arc<Shared>,
    metadata: ParquetMetaData,
    /// The rows of each row group.
    groups: Vec<Range<u64>>,
    /// The index of the text among the leaves of the schema.
    text: usize,
}

impl Table {
    pub(crate) fn new(file: File, form: Form, field: &str) -> Result<Self, Error> {
        let file = Shared { len: file.metadata()?.len(), file: Arc::new(file), offset: 0 };
        let metadata =
            guarded(|| ParquetMetaDataReader::new().parse_and_finish(&file).map_err(explain))?;
        let mut groups: Vec<Range<u64>> = Vec::new();
        for group in metadata.row_groups() {
            let start = groups.last().map_or(0, |last| last.end);
            let end = u64::try_from(group.num_rows()).ok().and_then(|rows| start.checked_add(rows));
            groups.push(start..end.ok_or_else(|| broken("a row count is out of range"))?);
        }
        let text = text_column(metadata.file_metadata().schema_descr(), field)?;
        Ok(Self { form, file: Arc::new(file), metadata, groups, text })
    }

    pub(crate) fn groups(&self) -> &[Range<u64>] {
        &self.groups
    }

    /// Joins the row groups into runs with about `bytes` of text or more.
    pub(crate) fn runs(&self, bytes: u64) -> Vec<Range<usize>> {
        let (mut runs, mut start, mut size) = (Vec::new(), 0, 0_u64);
        for (group, end) in self.metadata.row_groups().iter().zip(1..) {
            size = size.saturating_add(group.column(self.text).uncompressed_size() as u64);
            if size >= bytes || end == self.groups.len() {
                runs.push(start..end);
                (start, size) = (end, 0);
            }
        }
        runs
    }

    /// Hands `each` the number and the text of every row of a group. A null is an empty text.
    pub(crate) fn texts(
        &self,
        group: usize,
        meter: &Meter,
        mut each: impl FnMut(u64, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if self.schema().column(self.text).physical_type() != Physical::BYTE_ARRAY {
            return self.groups[group].clone().try_for_each(|row| each(row, b""));
        }
        self.batches::<ByteArrayType>(group, self.text, meter, |batch| {
            batch
                .cells()
                .try_for_each(|cell| each(cell.row, cell.value.map_or(&[], |it| it.data())))
        })
    }

    fn schema(&self) -> &SchemaDescriptor {
        self.metadata.file_metadata().schema_descr()
    }

    fn reader(&self, group: usize, leaf: usize) -> Result<ColumnReader, Error> {
        let group = self.metadata.row_group(group);
        let (file, rows) = (Arc::clone(&self.file), group.num_rows() as usize);
        let pages = SerializedPageReader::new(file, group.column(leaf), rows, None);
        Ok(get_column_reader(self.schema().column(leaf), Box::new(pages.map_err(explain)?)))
    }

    /// Reads one column of a row group, in batches of whole rows.
    fn batches<T: DataType>(
        &self,
        group: usize,
        leaf: usize,
        meter: &Meter,
        mut each: impl FnMut(&Batch<T>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let rows = &self.groups[group];
        if rows.is_empty() {
            return Ok(());
        }
        let mut reader = guarded(|| self.reader(group, leaf).map(get_typed_column_reader::<T>))?;
        let mut batch = Batch::new(self.schema().column(leaf).max_def_level());
        batch.first_row = rows.start;
        while batch.first_row < rows.end {
            meter.check()?;
            batch.clear();
            let wanted = (rows.end - batch.first_row).min(BATCH_ROWS as u64) as usize;
            let Batch { definitions, repetitions, values, .. } = &mut batch;
            let read = || reader.read_records(wanted, Some(definitions), Some(repetitions), values);
            let (count, ..) = guarded(|| { read }().map_err(explain))?;
            if count == 0
                || batch.cells().last().map(|cell| cell.row + 1)
                    != Some(batch.first_row + count as u64)
            {
                return Err(broken("a column does not have its group's rows"));
            }
            each(&batch)?;
            batch.first_row += count as u64;
        }
        Ok(())
    }
}

fn text_column(schema: &SchemaDescriptor, field: &str) -> Result<usize, Error> {
    let mut leaves = 0..schema.num_columns();
    let Some(leaf) = leaves.find(|&leaf| schema.get_column_root(leaf).name() == field) else {
        let fields = schema.root_schema().get_fields().iter();
        return Err(super::missing(
            "column",
            field,
            &Vec::from_iter(fields.map(|it| it.name().into())),
        ));
    };
    let column = schema.column(leaf);
    // A column with nothing but nulls is often written with no type.
    let textual = column.physical_type() == Physical::BYTE_ARRAY
        || column.logical_type_ref() == Some(&LogicalType::Unknown);
    if textual && schema.get_column_root(leaf).is_primitive() && column.max_rep_level() == 0 {
        return Ok(leaf);
    }
    Err(Error::data(format_args!(
        "the column {field:?} is not a string: name the text's column with --field"
    )))
}

/// Whole rows of one column, as Parquet holds them. Levels that the column lacks are empty.
struct Batch<T: DataType> {
    first_row: u64,
    /// The definition level that means a value.
    defined: i16,
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
    values: Vec<T::T>,
}

/// A value, a null or an empty list.
struct Cell<V> {
    row: u64,
    definition: Option<i16>,
    repetition: Option<i16>,
    value: Option<V>,
}

impl<T: DataType> Batch<T> {
    fn new(defined: i16) -> Self {
        Self { first_row: 0, defined, definitions: vec![], repetitions: vec![], values: vec![] }
    }

    fn clear(&mut self) {
        self.definitions.clear();
        self.repetitions.clear();
        self.values.clear();
    }

    fn cells(&self) -> impl Iterator<Item = Cell<&T::T>> {
        let (mut values, mut row) = (self.values.iter(), self.first_row);
        (0..self.definitions.len().max(self.values.len())).map(move |index| {
            let definition = self.definitions.get(index).copied();
            let repetition = self.repetitions.get(index).copied();
            row += u64::from(index > 0 && repetition.unwrap_or(0) == 0);
            let present = definition.unwrap_or(0) == self.defined;
            Cell { row, definition, repetition, value: if present { values.next() } else { None } }
        })
    }

    fn push(&mut self, cell: Cell<T::T>) {
        self.definitions.extend(cell.definition);
        self.repetitions.extend(cell.repetition);
        self.values.extend(cell.value);
    }
}

/// A file that is read by position, so that threads can share it.
#[derive(Clone)]
struct Shared {
    file: Arc<File>,
    len: u64,
    offset: u64,
}

impl Read for Shared {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.offset)?;
        self.offset += count as u64;
        Ok(count)
    }
}

impl Length for Shared {
    fn len(&self) -> u64 {
        self.len
    }
}

impl ChunkReader for Shared {
    type T = BufReader<Self>;

    fn get_read(&self, offset: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(Self { offset, ..self.clone() }))
    }

    fn get_bytes(&self, offset: u64, len: usize) -> Result<bytes::Bytes, ParquetError> {
        if offset.saturating_add(len as u64) > self.len {
            return Err(ParquetError::EOF("a page lies past the end of the file".into()));
        }
        let mut bytes = vec![0; len];
        self.file.read_exact_at(&mut bytes, offset)?;
        Ok(bytes.into())
    }
}

/// Runs a decoder, some of which panic on corrupt data. Such a panic is an error, and prints nothing.
fn guarded<T>(decode: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    crate::runtime::panics::contain(decode).unwrap_or_else(|| Err(broken("the data is corrupt")))
}

fn broken(cause: impl std::fmt::Display) -> Error {
    Error::data(format_args!("not a sound Parquet file: {cause}"))
}

fn explain(error: ParquetError) -> Error {
    match error {
        ParquetError::External(cause) => match cause.downcast::<io::Error>() {
            Ok(error) if error.raw_os_error().is_some() => Error::from(*error),
            Ok(error) => error.downcast().unwrap_or_else(broken),
            Err(cause) => broken(cause),
        },
        ParquetError::General(cause) | ParquetError::EOF(cause) => broken(cause),
        other => broken(other),
    }
}
