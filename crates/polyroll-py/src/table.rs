//! Tables in and out through Arrow's C stream interface, for `_tables.py`.

use std::collections::HashMap;
use std::ffi::CStr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::builder::LargeBinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{
    Array, ArrayRef, LargeStringArray, RecordBatch, RecordBatchIterator, RecordBatchReader,
};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use numpy::PyReadonlyArray1;
use polyroll_corpus::tables;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList};

use crate::errors::{corpus_error, value_error};
use crate::options::Keywords;
use crate::strings::{Present, each};
use crate::utf8::{self, Encoded};
use crate::{arrays, memory};

const CAPSULE: &CStr = c"arrow_array_stream";
const JSON: &str = "arrow.json";

/// A column's name, its values, and whether they are JSON.
type ListColumn<'py> = (String, Bound<'py, PyList>, bool);

#[pyclass(module = "polyroll._polyroll", frozen)]
pub(crate) struct Table(pub(crate) Arc<tables::Table>);

/// One side of a job.
pub(crate) enum Input {
    Paths(Vec<PathBuf>),
    Table(Arc<tables::Table>),
}

impl FromPyObject<'_, '_> for Input {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        match object.cast::<Table>() {
            Ok(table) => Ok(Self::Table(Arc::clone(&table.get().0))),
            Err(_) => object.extract().map(Self::Paths),
        }
    }
}

/// Takes all batches of an object that has `__arrow_c_stream__`. None of their values is copied.
fn import(source: &Bound<'_, PyAny>) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let capsule = source.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let pointer = capsule.pointer_checked(Some(CAPSULE))?;
    #[expect(unsafe_code, reason = "the C stream interface hands over a pointer")]
    // SAFETY: by that interface, a capsule of this name holds a valid stream, which its consumer
    // may move out. `from_raw` does so, and leaves a released one for the capsule to drop.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
    let refusal = |error| PyTypeError::new_err(format!("cannot read the Arrow stream: {error}"));
    let mut reader = RecordBatchStreamReader::try_new(stream).map_err(refusal)?;
    let (py, mut batches) = (source.py(), Vec::new());
    // The crate panics on some arrays that break the format's rules.
    let unsound = |_| value_error("the Arrow stream has an array that is not sound");
    while let Some(batch) =
        py.detach(|| catch_unwind(AssertUnwindSafe(|| reader.next()))).map_err(unsound)?
    {
        py.check_signals()?;
        batches.push(batch.map_err(value_error)?);
    }
    Ok((reader.schema(), batches))
}

/// Makes a column of `str` or of `bytes`, of which some may be missing, or one of JSON.
fn column(name: String, values: &Bound<'_, PyList>, is_json: bool) -> PyResult<(Field, ArrayRef)> {
    let texts = Vec::from_iter(each::<Present<Encoded>>(values)?.into_iter().map(|it| it.0));
    crate::text::same_kind(texts.iter().flatten().map(|it| it.is_str))?;
    let bytes: usize = texts.iter().flatten().map(|it| it.bytes.len()).sum();
    memory::probe(bytes as u64)?;
    let mut array = LargeBinaryBuilder::with_capacity(texts.len(), bytes);
    values.py().detach(|| texts.iter().for_each(|text| array.append_option(text.as_ref())));
    let is_str = texts.iter().flatten().all(|it| it.is_str);
    let marks = [(is_str, tables::Table::TEXT_KEY, ""), (is_json, "ARROW:extension:name", JSON)];
    let metadata =
        HashMap::from_iter(marks.iter().filter(|it| it.0).map(|it| (it.1.into(), it.2.into())));
    let array: ArrayRef = if is_json {
        Arc::new(LargeStringArray::try_from_binary(array.finish()).map_err(value_error)?)
    } else {
        Arc::new(array.finish())
    };
    Ok((Field::new(name, array.data_type().clone(), true).with_metadata(metadata), array))
}

#[pymethods]
impl Table {
    /// Takes the columns of a stream, and then those in lists.
    #[new]
    fn new(
        stream: Option<&Bound<'_, PyAny>>,
        lists: Vec<ListColumn<'_>>,
        order: Option<PyReadonlyArray1<'_, u64>>,
        is_column: bool,
    ) -> PyResult<Self> {
        let (mut schema, mut batches) =
            stream.map_or_else(|| Ok((Schema::empty().into(), Vec::new())), import)?;
        let lists = lists.into_iter().map(|(name, values, is_json)| column(name, &values, is_json));
        let (fields, arrays): (Vec<_>, Vec<_>) = lists.collect::<PyResult<_>>()?;
        if let Some(rows) = arrays.first().map(|it| it.len()) {
            let all = schema.fields.iter().cloned().chain(fields.into_iter().map(Arc::new));
            schema = Schema::new(Vec::from_iter(all)).into();
            let mut parts = Vec::from_iter(batches.iter().map(|it| (it.columns(), it.num_rows())));
            parts.extend(stream.is_none().then_some((&[][..], rows)));
            if arrays.iter().any(|it| it.len() != parts.iter().map(|part| part.1).sum::<usize>()) {
                return Err(value_error("the columns differ in length"));
            }
            let mut end = 0;
            let joined = parts.into_iter().map(|(columns, len)| {
                end += len;
                let more = arrays.iter().map(|it| it.slice(end - len, len));
                RecordBatch::try_new(schema.clone(), columns.iter().cloned().chain(more).collect())
            });
            batches = joined.collect::<Result<_, _>>().map_err(value_error)?;
        }
        let order = order.map(|it| it.as_array().to_vec());
        let mut table = tables::Table::new(schema, batches, order).map_err(corpus_error)?;
        table.is_column = is_column;
        Ok(Self(Arc::new(table)))
    }

    /// Returns whether each of these columns is read.
    #[staticmethod]
    fn needed(
        names: Vec<String>,
        keywords: Keywords,
        is_against: bool,
        is_contamination: bool,
    ) -> Vec<bool> {
        let keep = keywords.words.keep();
        tables::needed_columns(&names, &keywords.options, is_against, is_contamination, &keep)
    }

    /// Whether any column has parts.
    #[getter]
    fn is_nested(&self) -> bool {
        self.0
            .schema
            .fields
            .iter()
            .any(|it| it.data_type().is_nested() || it.extension_type_name() == Some(JSON))
    }

    /// Returns the values of a column that was made from a list.
    fn strings<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyList>> {
        let (index, field) = (self.0.schema.column_with_name(name))
            .filter(|it| matches!(it.1.data_type(), DataType::LargeBinary | DataType::LargeUtf8))
            .ok_or_else(|| value_error("there is no such column"))?;
        let is_str = field.metadata().contains_key(tables::Table::TEXT_KEY);
        let arrays = Vec::from_iter(self.0.batches.iter().map(|it| {
            let column = it.column(index);
            let of_json = column.as_string_opt::<i64>().map(|it| it.clone().into());
            of_json.unwrap_or_else(|| column.as_binary::<i64>().clone())
        }));
        let values = arrays
            .iter()
            .flatten()
            .map(|it| it.map(|bytes| utf8::decode(py, bytes, is_str)).transpose());
        arrays::list(py, values.collect::<PyResult<Vec<_>>>()?)
    }

    #[pyo3(signature = (requested_schema=None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The interface lets a producer pass the request over.
        drop(requested_schema);
        let batches = self.0.batches.clone().into_iter().map(Ok);
        let reader = RecordBatchIterator::new(batches, self.0.schema.clone());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), CAPSULE)
    }
}
