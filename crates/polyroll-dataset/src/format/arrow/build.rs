//! Makes new arrays: of texts that have been cut, and of an added column's values.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::{
    Array, ArrayRef, BinaryArray, BinaryViewArray, BooleanArray, Float64Array, Int16Array,
    Int32Array, Int64Array, LargeBinaryArray, LargeStringArray, ListArray, StringArray,
    StructArray, make_array,
};
use arrow_buffer::OffsetBuffer;
use arrow_data::ArrayData;
use arrow_schema::DataType;

use super::{guarded, schema};
use crate::format::{Type, Value};
use crate::runtime::Error;

/// Returns an array of strings or of bytes.
pub(super) fn of_texts<'t>(
    kind: &DataType,
    texts: impl Iterator<Item = Option<Cow<'t, [u8]>>>,
) -> Result<ArrayRef, Error> {
    if let DataType::RunEndEncoded(ends, values) = kind {
        return of_runs(kind, ends.data_type(), values.data_type(), texts.collect());
    }
    guarded(|| {
        Ok(match kind {
            DataType::Utf8 => Arc::new(StringArray::try_from_binary(texts.collect())?) as ArrayRef,
            DataType::LargeUtf8 => Arc::new(LargeStringArray::try_from_binary(texts.collect())?),
            DataType::Utf8View => Arc::new(BinaryViewArray::from_iter(texts).to_string_view()?),
            DataType::Binary => Arc::new(BinaryArray::from_iter(texts)),
            DataType::LargeBinary => Arc::new(LargeBinaryArray::from_iter(texts)),
            _ => Arc::new(BinaryViewArray::from_iter(texts)),
        })
    })
}

/// Returns an array of the type `kind`, in which equal neighbours are one run.
fn of_runs(
    kind: &DataType,
    end_type: &DataType,
    value_type: &DataType,
    texts: Vec<Option<Cow<[u8]>>>,
) -> Result<ArrayRef, Error> {
    let runs = texts.chunk_by(|a, b| a == b);
    let values =
        of_texts(value_type, Vec::from_iter(runs.clone().map(|run| run[0].clone())).into_iter())?;
    let ends = runs.scan(0, |end, run| {
        *end += run.len();
        Some(*end)
    });
    // The last end is the length, which fitted the type before.
    let ends = match end_type {
        DataType::Int16 => Int16Array::from_iter_values(ends.map(|it| it as i16)).into_data(),
        DataType::Int32 => Int32Array::from_iter_values(ends.map(|it| it as i32)).into_data(),
        _ => Int64Array::from_iter_values(ends.map(|it| it as i64)).into_data(),
    };
    let array = ArrayData::builder(kind.clone()).len(texts.len());
    guarded(|| array.child_data(vec![ends, values.to_data()]).build()).map(make_array)
}

pub(super) fn of_values(kind: &Type, values: Vec<&Value>) -> ArrayRef {
    macro_rules! collect {
        ($Array:ty, $value:pat => $converted:expr) => {
            Arc::new(<$Array>::from_iter(
                values.into_iter().map(|it| if let $value = it { Some($converted) } else { None }),
            ))
        };
    }
    match kind {
        Type::Bool => collect!(BooleanArray, Value::Bool(truth) => *truth),
        Type::Float => collect!(Float64Array, Value::Float(number) => *number),
        Type::Int => collect!(Int64Array, Value::Int(number) => *number),
        Type::Text => collect!(StringArray, Value::Text(text) => text),
        Type::List(element) => {
            let offsets = OffsetBuffer::from_lengths(values.iter().map(|list| list.parts().len()));
            let elements = of_values(element, values.into_iter().flat_map(Value::parts).collect());
            Arc::new(ListArray::new(schema::field("item", element), offsets, elements, None))
        }
        Type::Struct(members) => {
            let columns = members.iter().enumerate().map(|(index, member)| {
                let parts = values.iter().map(|value| &value.parts()[index]).collect();
                (schema::field(&member.name, &member.kind), of_values(&member.kind, parts))
            });
            Arc::new(StructArray::from(columns.collect::<Vec<_>>()))
        }
    }
}
