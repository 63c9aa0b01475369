//! Takes rows out of arrays.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Decimal32Type, Decimal64Type, Decimal128Type, Float16Type, Float32Type, Float64Type,
};
use arrow_array::{
    Array, RecordBatch, downcast_dictionary_array, downcast_integer_array, downcast_run_array,
    downcast_temporal_array,
};
use arrow_buffer::ArrowNativeType;
use arrow_schema::{DataType, TimeUnit};

use super::Source;
use crate::format::json::embedded;
use crate::format::table::{Form, Rows, Scalar, Shape, push_null};
use crate::format::tree::{Key, Kind, NodeOrigin, Tree};
use crate::runtime::Error;

pub(super) struct BatchRows<'b> {
    source: &'b Source<'b>,
    batch: &'b RecordBatch,
    first_row: u64,
}

impl Rows for BatchRows<'_> {
    fn numbers(&self) -> Range<u64> {
        self.first_row..self.first_row + self.batch.num_rows() as u64
    }

    fn fill(&mut self, row: u64, tree: &mut Tree) -> Result<(), Error> {
        tree.clear();
        tree.push(Key::Index(0), Kind::Object, 0..0, NodeOrigin::NONE)?;
        let members = self.source.shape.members().iter().filter(|it| self.source.needs.any(it));
        for (member, column) in members.zip(self.batch.columns()) {
            let key = Key::Name(tree.store(member.name.as_bytes())?);
            self.add(member, column, (row - self.first_row) as usize, key, tree)?;
        }
        tree.close();
        Ok(())
    }
}

impl<'b> BatchRows<'b> {
    /// The `batch` has just the top-level columns that are read.
    pub(super) fn new(source: &'b Source<'b>, batch: &'b RecordBatch, first_row: u64) -> Self {
        Self { source, batch, first_row }
    }

    /// Adds the value at `index` of an array to the tree.
    fn add(
        &self,
        shape: &Shape,
        array: &dyn Array,
        index: usize,
        key: Key,
        tree: &mut Tree,
    ) -> Result<(), Error> {
        let Some((array, position)) = resolve(array, index) else { return push_null(key, tree) };
        // Rows can share a dictionary's value, so a cut must go by the index of the row's own key.
        let origin = NodeOrigin::in_leaf(shape.leaves.start, index);
        let needs = &self.source.needs;
        match &shape.form {
            Form::Leaf(_) if needs.is_undecoded_null(shape, bytes(array, position))? => {
                return push_null(key, tree);
            }
            Form::Leaf(Kind::Scalar) => {
                return scalar(array, position).push(key, needs.compares(shape.leaves.start), tree);
            }
            Form::Leaf(Kind::JsonText)
                if self.source.request.opens_json(&shape.name, tree.is_at_top()) =>
            {
                return embedded::add(bytes(array, position), key, origin, tree);
            }
            Form::Leaf(kind) => {
                let text = tree.store(bytes(array, position))?;
                return tree.push(key, *kind, text, origin).map(drop);
            }
            Form::Struct(members) => {
                tree.push(key, Kind::Object, 0..0, NodeOrigin::NONE)?;
                for (member, column) in members.iter().zip(array.as_struct().columns()) {
                    if needs.any(member) {
                        let key = Key::Name(tree.store(member.name.as_bytes())?);
                        self.add(member, column, index, key, tree)?;
                    }
                }
            }
            Form::List(element) => {
                tree.push(key, Kind::List, 0..0, NodeOrigin::NONE)?;
                let (values, positions) = elements(array, index);
                for (index, position) in positions.enumerate() {
                    self.add(element, values, position, Key::Index(index), tree)?;
                }
            }
            Form::Map(parts) => {
                tree.push(key, Kind::Object, 0..0, NodeOrigin::NONE)?;
                let map = array.as_map();
                for position in elements(array, index).1 {
                    // The key is added as a value, and taken back to be the name.
                    self.add(&parts[0], map.keys(), position, Key::Index(0), tree)?;
                    let key = Key::Name(tree.pop());
                    self.add(&parts[1], map.values(), position, key, tree)?;
                }
            }
        }
        tree.close();
        Ok(())
    }
}

/// Returns the array and the index that hold a value, past any dictionary or runs; or `None` for a null.
pub(super) fn resolve(array: &dyn Array, index: usize) -> Option<(&dyn Array, usize)> {
    downcast_dictionary_array!(
        array => resolve(array.values(), array.key(index)?),
        DataType::Null => None,
        DataType::RunEndEncoded(..) => downcast_run_array!(
            array => resolve(array.values(), array.get_physical_index(index)),
            _ => None
        ),
        _ => array.is_valid(index).then_some((array, index))
    )
}

/// Returns a string or a binary value. Any other is empty.
pub(super) fn bytes(array: &dyn Array, index: usize) -> &[u8] {
    match array.data_type() {
        DataType::Utf8 => array.as_string::<i32>().value(index).as_bytes(),
        DataType::LargeUtf8 => array.as_string::<i64>().value(index).as_bytes(),
        DataType::Utf8View => array.as_string_view().value(index).as_bytes(),
        DataType::Binary => array.as_binary::<i32>().value(index),
        DataType::LargeBinary => array.as_binary::<i64>().value(index),
        DataType::BinaryView => array.as_binary_view().value(index),
        _ => &[],
    }
}

/// Returns the array that holds a list's elements, and their indexes in it.
fn elements(array: &dyn Array, index: usize) -> (&dyn Array, Range<usize>) {
    fn between<O: ArrowNativeType>(offsets: &[O], index: usize) -> Range<usize> {
        offsets[index].as_usize()..offsets[index + 1].as_usize()
    }
    fn sized<O: ArrowNativeType>(start: O, len: O) -> Range<usize> {
        start.as_usize()..start.as_usize() + len.as_usize()
    }
    match array.data_type() {
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            (list.values(), between(list.value_offsets(), index))
        }
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            (list.values(), between(list.value_offsets(), index))
        }
        DataType::ListView(_) => {
            let list = array.as_list_view::<i32>();
            (list.values(), sized(list.value_offset(index), list.value_size(index)))
        }
        DataType::LargeListView(_) => {
            let list = array.as_list_view::<i64>();
            (list.values(), sized(list.value_offset(index), list.value_size(index)))
        }
        DataType::Map(..) => {
            (array.as_map().entries(), between(array.as_map().value_offsets(), index))
        }
        _ => {
            let list = array.as_fixed_size_list();
            let len = list.value_length() as usize;
            (list.values(), index * len..(index + 1) * len)
        }
    }
}

fn scalar(array: &dyn Array, index: usize) -> Scalar {
    match array.data_type() {
        DataType::Boolean => Scalar::Bool(array.as_boolean().value(index)),
        DataType::Float16 => Scalar::Float(array.as_primitive::<Float16Type>().value(index).into()),
        DataType::Float32 => Scalar::Float(array.as_primitive::<Float32Type>().value(index).into()),
        DataType::Float64 => Scalar::Float(array.as_primitive::<Float64Type>().value(index)),
        &DataType::Decimal32(_, scale) => {
            Scalar::Decimal(array.as_primitive::<Decimal32Type>().value(index).into(), scale.into())
        }
        &DataType::Decimal64(_, scale) => {
            Scalar::Decimal(array.as_primitive::<Decimal64Type>().value(index).into(), scale.into())
        }
        &DataType::Decimal128(_, scale) => {
            Scalar::Decimal(array.as_primitive::<Decimal128Type>().value(index), scale.into())
        }
        DataType::FixedSizeBinary(_) => {
            Scalar::Binary(array.as_fixed_size_binary().value(index).to_vec())
        }
        DataType::Duration(unit) => {
            Scalar::Int(i128::from(array.to_data().buffer::<i64>(0)[index]) * nanoseconds(*unit))
        }
        kind => downcast_integer_array!(
            array => Scalar::Int(array.value(index).into()),
            _ => downcast_temporal_array!(
                array => Scalar::Int(i128::from(array.value(index)) * match kind {
                    DataType::Timestamp(unit, _) | DataType::Time32(unit) | DataType::Time64(unit) => {
                        nanoseconds(*unit)
                    }
                    DataType::Date32 => 86_400 * nanoseconds(TimeUnit::Second),
                    _ => nanoseconds(TimeUnit::Millisecond),
                }),
                _ => Scalar::Other(fixed_width_bytes(array, index))
            )
        ),
    }
}

/// Returns the bytes of an interval or a long decimal. A value with parts has none.
fn fixed_width_bytes(array: &dyn Array, index: usize) -> Vec<u8> {
    let Some(width) = array.data_type().primitive_width() else { return Vec::new() };
    let data = array.to_data();
    data.buffers()[0][(data.offset() + index) * width..][..width].to_vec()
}

fn nanoseconds(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}
