//! Arrays whose rows share values, or that hold values which no row has.
//!
//! A list view or a dense union is offsets into its children, and a string view points into buffers.
//! Taking rows from one leaves what it points into as it is. So a cut in one row could show in
//! another, and the text of a row that is gone could stay in the output's bytes.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BinaryViewArray, RecordBatch, StringViewArray, make_array};
use arrow_data::ArrayData;
use arrow_data::transform::MutableArrayData;
use arrow_schema::{ArrowError, DataType, UnionMode};

use super::schema::contains;
use super::{guarded, with_columns};
use crate::runtime::Error;

/// Returns a batch in which each element of a list or a union belongs to exactly one row.
pub(super) fn unshare(batch: &RecordBatch) -> Result<RecordBatch, Error> {
    use DataType::{LargeListView, ListView, Union};

    let shares =
        |it: &DataType| matches!(it, ListView(_) | LargeListView(_) | Union(_, UnionMode::Dense));
    replace_columns(batch, &shares, |data| {
        // This copies the elements of one row after another, at every depth.
        let mut copy = MutableArrayData::try_new(vec![&data], false, data.len())?;
        copy.try_extend(0, 0, data.len())?;
        Ok(copy.freeze())
    })
}

/// Returns a batch that holds no values but those of its rows, and its categories.
pub(super) fn compact(batch: &RecordBatch) -> Result<RecordBatch, Error> {
    replace_columns(&unshare(batch)?, &is_string_view, compact_views)
}

fn is_string_view(kind: &DataType) -> bool {
    matches!(kind, DataType::Utf8View | DataType::BinaryView)
}

fn compact_views(data: ArrayData) -> Result<ArrayData, ArrowError> {
    match data.data_type() {
        DataType::Utf8View => Ok(StringViewArray::from(data).gc().into_data()),
        DataType::BinaryView => Ok(BinaryViewArray::from(data).gc().into_data()),
        // All batches of a file must have the same dictionary.
        kind if matches!(kind, DataType::Dictionary(..)) || !contains(kind, &is_string_view) => {
            Ok(data)
        }
        _ => {
            let children = data.child_data().iter().cloned().map(compact_views);
            let children = children.collect::<Result<_, _>>()?;
            data.into_builder().child_data(children).build()
        }
    }
}

/// Applies `replace` to each column whose type has a part that is `wanted`.
fn replace_columns(
    batch: &RecordBatch,
    wanted: &dyn Fn(&DataType) -> bool,
    replace: impl Fn(ArrayData) -> Result<ArrayData, ArrowError>,
) -> Result<RecordBatch, Error> {
    let column = |old: &ArrayRef| match contains(old.data_type(), wanted) {
        true => replace(old.to_data()).map(make_array),
        false => Ok(Arc::clone(old)),
    };
    let columns = guarded(|| batch.columns().iter().map(column).collect())?;
    with_columns(batch.schema(), columns, batch.num_rows())
}
