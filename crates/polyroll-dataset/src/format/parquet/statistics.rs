//! Makes the statistics of a rewritten chunk true for every reader of its file.

use parquet::basic::{LogicalType, SortOrder, Type as Physical};
use parquet::schema::types::ColumnDescriptor;

use super::file::Chunk;
use super::ids::statistics::*;
use super::ids::{column, column_index};
use super::output::NewChunk;
use super::thrift::{Struct, Thrift};

/// Takes out of the statistics that the parquet crate has made what the `old` chunk did without.
pub(super) fn restrict(new: &mut NewChunk, leaf: &ColumnDescriptor, old: &Chunk, is_same: bool) {
    let found = new.metadata.member(column::STATISTICS).unwrap_or_default();
    let restricted = old.metadata.member(column::STATISTICS).map(|old| {
        // The deprecated fields compare every type as signed numbers.
        let is_number =
            !matches!(leaf.physical_type(), Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY);
        let has_deprecated = is_same && is_number && old.has(DEPRECATED_MIN);
        let mut kept = Struct::default();
        kept.set(NULLS, found.0.get(&NULLS).cloned());
        for side in [LOWER, UPPER] {
            if let Some(bound) = found.bytes(side.value).and_then(|it| side.portable(it, leaf)) {
                let is_signed = leaf.sort_order() != SortOrder::UNSIGNED;
                kept.set(side.deprecated, (has_deprecated && is_signed).then(|| bound.clone()));
                kept.set(side.value, bound);
                kept.set(side.is_exact, found.0.get(&side.is_exact).cloned());
            }
        }
        kept.into()
    });
    new.metadata.set(column::STATISTICS, restricted);
    new.column_index = new.column_index.take().and_then(|mut index| {
        index.0.retain(|&id, _| id <= column_index::NULLS);
        for side in [LOWER, UPPER] {
            let pages = index.list(side.of_pages);
            let bounds = pages.iter().map(|bound| side.portable(bound.as_bytes()?, leaf));
            index.set(side.of_pages, Thrift::list(&bounds.collect::<Option<Vec<_>>>()?));
        }
        Some(index)
    });
}

/// The fields that hold the least value, or the greatest.
struct Bound {
    value: i16,
    deprecated: i16,
    is_exact: i16,
    /// In a column index.
    of_pages: i16,
    /// The top byte of a floating-point zero on this side, where it stands for both signs.
    zero: u8,
}

const LOWER: Bound = Bound {
    value: MIN,
    deprecated: DEPRECATED_MIN,
    is_exact: MIN_IS_EXACT,
    of_pages: column_index::MINS,
    zero: 0x80,
};
const UPPER: Bound = Bound {
    value: MAX,
    deprecated: DEPRECATED_MAX,
    is_exact: MAX_IS_EXACT,
    of_pages: column_index::MAXES,
    zero: 0,
};

impl Bound {
    /// Returns a bound that holds in every order that a file can name, if there is one. The crate's
    /// own hold only in its newer orders for floats and for INT96.
    fn portable(&self, bound: &[u8], leaf: &ColumnDescriptor) -> Option<Thrift> {
        let infinity: u64 = match leaf.physical_type() {
            kind if kind == Physical::INT96 || leaf.sort_order() == SortOrder::UNDEFINED => {
                return None;
            }
            Physical::FLOAT => f32::INFINITY.to_bits().into(),
            Physical::DOUBLE => f64::INFINITY.to_bits(),
            _ if leaf.logical_type_ref() == Some(&LogicalType::Float16) => 0x7c00,
            _ => return Some(Thrift::binary(bound)),
        };
        // A page of nothing but nulls has empty bounds.
        let Some((top, rest)) = bound.split_last() else { return Some(Thrift::binary(bound)) };
        match rest.iter().rfold(u64::from(top & 0x7f), |bits, &byte| bits << 8 | u64::from(byte)) {
            0 => Some(Thrift::binary(&[rest, &[self.zero]].concat())),
            // What lies above infinity is NaN, which bounds nothing.
            magnitude => (magnitude <= infinity).then(|| Thrift::binary(bound)),
        }
    }
}
