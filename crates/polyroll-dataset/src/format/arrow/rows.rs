//! Takes rows out of arrays.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Decimal32Type, Decimal64Type, Decimal128Type, Float16Type, Float32Type, Float64Type,
};
use arrow_array::{
    Array, ArrayRef, downcast_dictionary_array, downcast_integer_array, downcast_temporal_array,
};
use arrow_buffer::ArrowNativeType;
use arrow_schema::{DataType, TimeUnit};

use super::Table;
use crate::format::json::embedded;
use crate::format::table::{Form, Rows, Scalar, Shape};
use crate::format::tree::{Key, Kind, NodeOrigin, Tree};
use crate::runtime::Error;

pub(super) struct BatchRows<'b> {
    pub(super) table: &'b Table<'b>,
    /// The top-level columns that are read.
    pub(super) columns: &'b [ArrayRef],
    pub(super) first: u64,
}

const NOWHERE: NodeOrigin = NodeOrigin::NONE;

impl Rows for BatchRows<'_> {
    fn fill(&mut self, row: u64, tree: &mut Tree) -> Result<(), Error> {
        tree.clear();
        tree.push(Key::Index(0), Kind::Object, 0..0, NOWHERE)?;
        let members = self.table.shape.members().iter().filter(|it| self.table.needs.any(it));
        for (member, column) in members.zip(self.columns) {
            let key = Key::Name(tree.store(member.name.as_bytes())?);
            self.add(member, (column, (row - self.first) as usize), key, tree)?;
        }
        tree.close();
        Ok(())
    }
}

impl BatchRows<'_> {
    fn add(
        &self,
        shape: &Shape,
        (array, index): (&dyn Array, usize),
        key: Key,
        tree: &mut Tree,
    ) -> Result<(), Error> {
        let Some((array, place)) = resolve(array, index) else {
            return tree.push(key, Kind::Null, 0..0, NOWHERE).map(drop);
        };
        match &shape.form {
            Form::Leaf(Kind::Scalar) => return scalar(array, place).push(key, NOWHERE, tree),
            Form::Leaf(Kind::JsonText)
                if self.table.request.opens_json(&shape.name, tree.is_at_top()) =>
            {
                return embedded::add(
                    bytes(array, place),
                    key,
                    NodeOrigin::in_leaf(shape.leaves.start, index),
                    tree,
                );
            }
            Form::Leaf(kind) => {
                let text = tree.store(bytes(array, place))?;
                return tree
                    .push(key, *kind, text, NodeOrigin::in_leaf(shape.leaves.start, index))
                    .map(drop);
            }
            Form::Struct(members) => {
                tree.push(key, Kind::Object, 0..0, NOWHERE)?;
                for (member, column) in members.iter().zip(array.as_struct().columns()) {
                    if self.table.needs.any(member) {
                        let key = Key::Name(tree.store(member.name.as_bytes())?);
                        self.add(member, (column, index), key, tree)?;
                    }
                }
            }
            Form::List(element) => {
                tree.push(key, Kind::List, 0..0, NOWHERE)?;
                let (values, places) = elements(array, index);
                for (index, place) in places.enumerate() {
                    self.add(element, (values, place), Key::Index(index), tree)?;
                }
            }
            Form::Map(parts) => {
                tree.push(key, Kind::Object, 0..0, NOWHERE)?;
                let map = array.as_map();
                for place in elements(array, index).1 {
                    self.add(&parts[0], (map.keys(), place), Key::Index(0), tree)?;
                    let key = Key::Name(tree.pop());
                    self.add(&parts[1], (map.values(), place), key, tree)?;
                }
            }
        }
        tree.close();
        Ok(())
    }
}

/// Returns the array and the place that hold a value, past any dictionary; or `None` for a null.
pub(super) fn resolve(array: &dyn Array, index: usize) -> Option<(&dyn Array, usize)> {
    downcast_dictionary_array!(
        array => resolve(array.values(), array.key(index)?),
        DataType::Null => None,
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

/// Returns the array that holds a list's elements, and their places in it.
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
                _ => Scalar::Other
            )
        ),
    }
}

fn nanoseconds(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}
