//! A table that the caller holds as Arrow arrays, which takes the place of a file.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, UInt64Array};
use arrow_schema::{ArrowError, DataType, SchemaRef};
use arrow_select::interleave::interleave;
use arrow_select::take::take;

use crate::runtime::Error;

/// About the bytes of the rows that are gathered at once from a table with an order.
const GATHERED: u64 = 4 << 20;

/// Batches of rows, in memory or mapped from a file. They are read where they are.
#[derive(Debug)]
pub struct Table {
    /// The schema of every batch.
    pub schema: SchemaRef,
    /// The rows, before any order is applied.
    pub batches: Vec<RecordBatch>,
    /// Whether it stands for a list of documents. As for a list, no warning is given of their lengths.
    pub is_column: bool,
    /// The number of each batch's first row, and then that of all rows.
    firsts: Vec<u64>,
    order: Option<Vec<u64>>,
    row_bytes: f64,
}

impl Table {
    /// A field of bytes with this key in its metadata holds text, which may have lone surrogates.
    pub const TEXT_KEY: &str = "polyroll:text";

    /// With an `order`, the table has just the rows of those numbers.
    pub fn new(
        schema: SchemaRef,
        batches: Vec<RecordBatch>,
        order: Option<Vec<u64>>,
    ) -> Result<Self, Error> {
        let mut firsts = vec![0];
        batches.iter().for_each(|it| firsts.push(firsts[firsts.len() - 1] + it.num_rows() as u64));
        let rows = firsts[batches.len()];
        if let Some(row) = order.iter().flatten().find(|&&row| row >= rows) {
            return Err(Error::data(format!("row {row} is selected from a table of {rows}")));
        }
        let bytes: usize = batches.iter().flat_map(RecordBatch::columns).map(|it| size(it)).sum();
        let row_bytes = bytes as f64 / rows.max(1) as f64;
        Ok(Self { schema, batches, is_column: false, firsts, order, row_bytes })
    }

    /// Returns about the bytes of its rows.
    pub(crate) fn size(&self) -> u64 {
        let rows = self.order.as_ref().map_or(self.firsts[self.batches.len()], |it| it.len() as _);
        (self.row_bytes * rows as f64) as u64
    }

    /// Returns the batch of this index, with just these columns, and about its bytes.
    pub(crate) fn batch(
        &self,
        index: usize,
        columns: &[usize],
    ) -> Result<Option<(RecordBatch, usize)>, ArrowError> {
        let count = (GATHERED / (self.row_bytes as u64).max(64)).max(1) as usize;
        let (arrays, rows): (Result<Vec<_>, _>, _) = match &self.order {
            None => {
                let Some(batch) = self.batches.get(index) else { return Ok(None) };
                (columns.iter().map(|&it| compact(batch.column(it))).collect(), batch.num_rows())
            }
            Some(order) => {
                let Some(rows) = order.chunks(count).nth(index) else { return Ok(None) };
                (self.gather(rows, columns), rows.len())
            }
        };
        let (arrays, schema) = (arrays?, self.schema.project(columns)?.into());
        let bytes = arrays.iter().map(|it| size(it)).sum();
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(Some((RecordBatch::try_new_with_options(schema, arrays, &options)?, bytes)))
    }

    fn gather(&self, rows: &[u64], columns: &[usize]) -> Result<Vec<ArrayRef>, ArrowError> {
        let batch_of = |row: &u64| self.firsts.partition_point(|first| first <= row) - 1;
        // Naming only the batches that are used keeps the work for a table of many linear.
        let mut used = Vec::from_iter(rows.iter().map(batch_of));
        used.sort_unstable();
        used.dedup();
        let positions = Vec::from_iter(rows.iter().map(|row| {
            let index = used.partition_point(|&it| self.firsts[it + 1] <= *row);
            (index, (row - self.firsts[used[index]]) as usize)
        }));
        let arrays = |column| used.iter().map(move |&it| &**self.batches[it].column(column));
        columns.iter().map(|&it| interleave(&Vec::from_iter(arrays(it)), &positions)).collect()
    }
}

/// Copies a small slice of a nested array. Such a slice keeps its children whole, and a cut in each
/// of many slices would otherwise rebuild all of them.
fn compact(array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let is_nested = array.data_type().is_nested() && array.as_any_dictionary_opt().is_none();
    if is_nested && size(array) < array.get_buffer_memory_size() / 4 {
        return take(array, &UInt64Array::from_iter_values(0..array.len() as u64), None);
    }
    Ok(array.clone())
}

/// Returns about the bytes of the values that an array's rows reach.
fn size(array: &dyn Array) -> usize {
    let elements = |values: &ArrayRef, first: i64, end: i64| {
        array.len() * 4 + size(&values.slice(first as usize, (end - first) as usize))
    };
    match array.data_type() {
        DataType::Utf8View => array.len() * 16 + array.as_string_view().total_buffer_bytes_used(),
        DataType::BinaryView => array.len() * 16 + array.as_binary_view().total_buffer_bytes_used(),
        DataType::Struct(_) => array.as_struct().columns().iter().map(|it| size(it)).sum(),
        DataType::Dictionary(..) => {
            let values = array.as_any_dictionary().values();
            array.len() * (1 + size(values) / values.len().max(1))
        }
        DataType::List(_) => {
            let (list, offsets) = (array.as_list::<i32>(), array.as_list::<i32>().value_offsets());
            elements(list.values(), offsets[0].into(), offsets[array.len()].into())
        }
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            elements(list.values(), list.value_offsets()[0], list.value_offsets()[array.len()])
        }
        _ => array.to_data().get_slice_memory_size().unwrap_or(array.len()),
    }
}
