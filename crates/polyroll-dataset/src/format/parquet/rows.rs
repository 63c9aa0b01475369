//! Puts rows together from the levels and values of their leaves.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{AsBytes, DataType};
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use super::file::{ParquetFile, RowGroup};
use super::source::{PageCache, Pages};
use super::{broken, guarded};
use crate::format::json::embedded;
use crate::format::table::{Form, Rows, Scalar, Shape, push_null};
use crate::format::tree::{Key, Kind, NodeOrigin, Tree};
use crate::runtime::Error;

/// Rows decoded at once. They keep their pages in memory, and a row can be a book.
pub(super) const BATCH_ROWS: u64 = 128;

/// Evaluates `$body` with `$T` as the parquet crate's type for a physical one.
macro_rules! with_type {
    ($physical:expr, $T:ident => $body:expr) => {
        with_type!($physical, $T, $body, BOOLEAN BoolType, INT32 Int32Type, INT64 Int64Type,
            INT96 Int96Type, FLOAT FloatType, DOUBLE DoubleType, BYTE_ARRAY ByteArrayType,
            FIXED_LEN_BYTE_ARRAY FixedLenByteArrayType)
    };
    ($physical:expr, $T:ident, $body:expr, $($variant:ident $name:ident),+) => {
        match $physical {
            $(parquet::basic::Type::$variant => {
                type $T = parquet::data_type::$name;
                $body
            })+
        }
    };
}
pub(super) use with_type;

/// Whole rows of one leaf. A *cell* is a value, a null or an empty list, and has two levels.
pub(super) struct Batch<T: DataType> {
    pub(super) definitions: Vec<i16>,
    pub(super) repetitions: Vec<i16>,
    pub(super) values: Vec<T::T>,
}

impl<T: DataType> Default for Batch<T> {
    fn default() -> Self {
        Self { definitions: Vec::new(), repetitions: Vec::new(), values: Vec::new() }
    }
}

/// Reads one leaf of a row group, a batch at a time.
pub(super) struct Batches<T: DataType> {
    reader: ColumnReaderImpl<T>,
    /// The definition level of a value.
    pub(super) defined: i16,
    pub(super) batch: Batch<T>,
}

impl<T: DataType> Batches<T> {
    pub(super) fn new(column: ColumnDescPtr, pages: Pages) -> Result<Self, Error> {
        let defined = column.max_def_level();
        Ok(Self {
            reader: guarded(|| Ok(ColumnReaderImpl::new(column, Box::new(pages))))?,
            defined,
            batch: Batch::default(),
        })
    }

    /// Replaces the batch with the next rows. Levels that the leaf does without are then zeros.
    pub(super) fn read(&mut self, rows: u64) -> Result<(), Error> {
        let Batch { definitions, repetitions, values } = &mut self.batch;
        definitions.clear();
        repetitions.clear();
        values.clear();
        guarded(|| {
            self.reader.read_records(rows as usize, Some(definitions), Some(repetitions), values)
        })?;
        // The crate gives no levels of which the greatest is 0.
        let cells = definitions.len().max(values.len());
        definitions.resize(cells, 0);
        repetitions.resize(cells, 0);
        // Callers index by these counts, so a corrupt page must not get past here.
        let is_sound = repetitions.first() == Some(&0)
            && repetitions.iter().filter(|&&level| level == 0).count() as u64 == rows
            && definitions.iter().filter(|&&level| level == self.defined).count() == values.len();
        if is_sound { Ok(()) } else { Err(broken("a column does not have its group's rows")) }
    }
}

struct Cell {
    definition: i16,
    repetition: i16,
    is_value: bool,
}

/// A leaf of any type.
trait AnyBatches {
    fn read(&mut self, rows: u64) -> Result<(), Error>;
    fn cell(&self, index: usize) -> Option<Cell>;
    fn values(&self) -> usize;
    fn value(&self, index: usize) -> &[u8];
}

impl<T: DataType> AnyBatches for Batches<T> {
    fn read(&mut self, rows: u64) -> Result<(), Error> {
        self.read(rows)
    }

    fn cell(&self, index: usize) -> Option<Cell> {
        let definition = *self.batch.definitions.get(index)?;
        let repetition = self.batch.repetitions[index];
        Some(Cell { definition, repetition, is_value: definition == self.defined })
    }

    fn values(&self) -> usize {
        self.batch.values.len()
    }

    fn value(&self, index: usize) -> &[u8] {
        self.batch.values[index].as_bytes()
    }
}

struct Cursor {
    batches: Box<dyn AnyBatches>,
    /// The next cell and the next value of the batch, and the values of the batches before it.
    cell: usize,
    value: usize,
    earlier: usize,
}

impl Cursor {
    fn advance(&mut self) {
        self.value += usize::from(self.batches.cell(self.cell).is_some_and(|cell| cell.is_value));
        self.cell += 1;
    }

    /// Returns the repetition level of the next cell, which is 0 at the start of a row.
    fn repetition(&self) -> i16 {
        self.batches.cell(self.cell).map_or(0, |cell| cell.repetition)
    }
}

/// The rows of one group. Nothing is read before a row is asked for.
pub(super) struct GroupRows<'t> {
    file: &'t ParquetFile<'t>,
    group: &'t RowGroup,
    cache: Option<Arc<Mutex<PageCache>>>,
    /// By leaf, for those that are read.
    cursors: Vec<Option<Cursor>>,
    /// The rows of the batch that are left are `next..end`.
    next: u64,
    end: u64,
}

impl<'t> GroupRows<'t> {
    pub(super) fn new(
        file: &'t ParquetFile<'t>,
        group: &'t RowGroup,
        cache: Option<Arc<Mutex<PageCache>>>,
    ) -> Self {
        let next = group.rows.start;
        Self { file, group, cache, cursors: Vec::new(), next, end: next }
    }

    fn read_batch(&mut self) -> Result<(), Error> {
        let Self { file, group, .. } = *self;
        file.request.context.meter.check()?;
        if self.cursors.is_empty() {
            self.cursors.resize_with(file.needs.read.len(), || None);
            for chunk in group.chunks(|leaf| file.needs.read[leaf]) {
                let column = file.schema.column(chunk.leaf);
                let pages = file.pages(&chunk)?.caching(self.cache.clone());
                let batches: Box<dyn AnyBatches> = with_type!(column.physical_type(),
                    T => Box::new(Batches::<T>::new(column, pages)?));
                self.cursors[chunk.leaf] = Some(Cursor { batches, cell: 0, value: 0, earlier: 0 });
            }
        }
        (self.next, self.end) = (self.end, group.rows.end.min(self.end + BATCH_ROWS));
        self.cursors.iter_mut().flatten().try_for_each(|cursor| {
            (cursor.cell, cursor.value, cursor.earlier) =
                (0, 0, cursor.earlier + cursor.batches.values());
            cursor.batches.read(self.end - self.next)
        })
    }

    fn cursors(&mut self, shape: &Shape) -> impl Iterator<Item = &mut Cursor> {
        self.cursors[shape.leaves.clone()].iter_mut().flatten()
    }

    /// Adds the next value of a column of which some leaf is read.
    fn assemble(&mut self, shape: &Shape, key: Key, tree: &mut Tree) -> Result<(), Error> {
        let file = self.file;
        // All leaves under a column agree on whether the column is null or empty, so one can tell.
        let first = self.cursors(shape).next().and_then(|it| it.batches.cell(it.cell));
        let Cell { definition, is_value, .. } =
            first.ok_or_else(|| broken("a row's columns disagree"))?;
        match &shape.form {
            Form::Leaf(kind) if is_value && *kind != Kind::Null => {
                let leaf = shape.leaves.start;
                let cursor = self.cursors[leaf].as_ref().expect("it has a cell");
                let bytes = cursor.batches.value(cursor.value);
                let origin = NodeOrigin::in_leaf(leaf, cursor.earlier + cursor.value);
                if file.needs.is_undecoded_null(shape, bytes)? {
                    push_null(key, tree)?;
                } else if *kind == Kind::Scalar {
                    let value = scalar(&file.schema.column(leaf), bytes);
                    value.push(key, file.needs.compares(leaf), tree)?;
                } else if *kind == Kind::JsonText
                    && file.request.opens_json(&shape.name, tree.is_at_top())
                {
                    embedded::add(bytes, key, origin, tree)?;
                } else {
                    let text = tree.store(bytes)?;
                    tree.push(key, *kind, text, origin)?;
                }
            }
            Form::Leaf(_) => push_null(key, tree)?,
            _ if definition < shape.levels.definition => push_null(key, tree)?,
            Form::Struct(members) => {
                tree.push(key, Kind::Object, 0..0, NodeOrigin::NONE)?;
                for member in members.iter().filter(|member| file.needs.any(member)) {
                    let key = Key::Name(tree.store(member.name.as_bytes())?);
                    self.assemble(member, key, tree)?;
                }
                tree.close();
                // The members have taken their own cells.
                return Ok(());
            }
            form @ (Form::List(_) | Form::Map(_)) => {
                let kind = if matches!(form, Form::List(_)) { Kind::List } else { Kind::Object };
                tree.push(key, kind, 0..0, NodeOrigin::NONE)?;
                let is_empty = definition == shape.levels.definition;
                for index in (0..).take_while(|_| !is_empty) {
                    match form {
                        Form::List(element) => self.assemble(element, Key::Index(index), tree)?,
                        Form::Map(parts) => {
                            // The key is added as a value, and taken back to be the name.
                            self.assemble(&parts[0], Key::Index(index), tree)?;
                            let key = Key::Name(tree.pop());
                            if file.needs.any(&parts[1]) {
                                self.assemble(&parts[1], key, tree)?;
                            }
                        }
                        _ => {}
                    }
                    // A cell that repeats at no deeper level belongs to the next list, or row.
                    if self
                        .cursors(shape)
                        .next()
                        .is_none_or(|it| it.repetition() <= shape.levels.repetition)
                    {
                        break;
                    }
                }
                tree.close();
                if !is_empty {
                    return Ok(());
                }
            }
        }
        // A value, a null and an empty list each have one cell in every leaf under them.
        self.cursors(shape).for_each(Cursor::advance);
        Ok(())
    }
}

impl Rows for GroupRows<'_> {
    fn numbers(&self) -> Range<u64> {
        self.group.rows.clone()
    }

    fn fill(&mut self, row: u64, tree: &mut Tree) -> Result<(), Error> {
        while row >= self.end {
            self.read_batch()?;
        }
        // Pass over the rows that were not asked for.
        for cursor in self.cursors.iter_mut().flatten() {
            for _ in self.next..row {
                cursor.advance();
                while cursor.repetition() > 0 {
                    cursor.advance();
                }
            }
        }
        self.next = row + 1;
        tree.clear();
        self.assemble(&self.file.shape, Key::Index(0), tree)?;
        let is_whole = self.cursors.iter().flatten().all(|cursor| cursor.repetition() == 0);
        if is_whole { Ok(()) } else { Err(broken("a row's columns disagree")) }
    }
}

/// Interprets the bytes of a value as they are in memory.
fn scalar(column: &ColumnDescriptor, bytes: &[u8]) -> Scalar {
    use ConvertedType::*;

    fn array<const N: usize>(bytes: &[u8]) -> [u8; N] {
        bytes.first_chunk().copied().unwrap_or([0; N])
    }
    let converted = column.converted_type();
    let is_unsigned = matches!(converted, UINT_8 | UINT_16 | UINT_32 | UINT_64);
    let number = match column.physical_type() {
        Physical::BOOLEAN => return Scalar::Bool(bytes != [0]),
        Physical::FLOAT => return Scalar::Float(f32::from_ne_bytes(array(bytes)).into()),
        Physical::DOUBLE => return Scalar::Float(f64::from_ne_bytes(array(bytes))),
        Physical::INT32 if is_unsigned => u32::from_ne_bytes(array(bytes)).into(),
        Physical::INT32 => i32::from_ne_bytes(array(bytes)).into(),
        Physical::INT64 if is_unsigned => u64::from_ne_bytes(array(bytes)).into(),
        Physical::INT64 => i64::from_ne_bytes(array(bytes)).into(),
        // The nanoseconds of a Julian day, and that day.
        Physical::INT96 => {
            let days = i128::from(i32::from_ne_bytes(array(&bytes[8..]))) - 2_440_588;
            days * 86_400_000_000_000 + i128::from(i64::from_ne_bytes(array(bytes)))
        }
        _ if converted == DECIMAL && bytes.len() <= 16 => {
            let sign = -i128::from(bytes.first().is_some_and(|&byte| byte >= 0x80));
            bytes.iter().fold(sign, |number, &byte| number << 8 | i128::from(byte))
        }
        _ if converted == DECIMAL || column.logical_type_ref() == Some(&LogicalType::Float16) => {
            return Scalar::Other(bytes.to_vec());
        }
        _ => return Scalar::Binary(bytes.to_vec()),
    };
    if converted == DECIMAL {
        Scalar::Decimal(number, column.type_scale())
    } else {
        Scalar::Int(number * nanoseconds(column))
    }
}

/// Returns the nanoseconds in one unit of a column of dates or times, and 1 for any other column.
fn nanoseconds(column: &ColumnDescriptor) -> i128 {
    // Each logical type of time has one of these converted types too, unless it counts nanoseconds.
    match column.converted_type() {
        ConvertedType::DATE => 86_400_000_000_000,
        ConvertedType::TIME_MILLIS | ConvertedType::TIMESTAMP_MILLIS => 1_000_000,
        ConvertedType::TIME_MICROS | ConvertedType::TIMESTAMP_MICROS => 1_000,
        _ => 1,
    }
}
