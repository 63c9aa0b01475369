//! Makes the statistics of a rewritten chunk say what the input's said, and no more.
//!
//! What a writer leaves out can matter. DuckDB and polars give no bounds to floats among which is a
//! NaN, and a reader that finds bounds skips the chunk when it looks for NaN.

use parquet::basic::{LogicalType, SortOrder, Type as Physical};
use parquet::schema::types::ColumnDescriptor;

use super::file::{Chunk, ParquetFile};
use super::ids::statistics::*;
use super::ids::{chunk, column, column_index, offsets};
use super::output::NewChunk;
use super::thrift::{Struct, Thrift};
use crate::runtime::Error;

/// The fields that a new chunk's statistics and page indexes may have. With `None` it lacks the whole.
pub(super) struct Allowed {
    statistics: Option<Vec<i16>>,
    size_statistics: bool,
    column_index: Option<Vec<i16>>,
    offset_index: Option<Vec<i16>>,
}

impl Allowed {
    /// Allows just what a chunk has.
    pub(super) fn as_in(file: &ParquetFile, old: &Chunk) -> Result<Self, Error> {
        let ids = |fields: Struct| fields.0.into_keys().collect();
        Ok(Self {
            statistics: old.metadata.member(column::STATISTICS).map(ids),
            size_statistics: old.metadata.has(column::SIZE_STATISTICS),
            column_index: file.page_index(old, chunk::COLUMN_INDEX)?.map(ids),
            offset_index: file.page_index(old, chunk::OFFSET_INDEX)?.map(ids),
        })
    }

    /// For an added column, allows the usual fields of whatever a chunk of another column has.
    pub(super) fn beside(other: &Chunk) -> Self {
        let usual = vec![NULLS, MAX, MIN, MAX_IS_EXACT, MIN_IS_EXACT];
        let has = |id| other.outer.has(id);
        Self {
            statistics: other.metadata.has(column::STATISTICS).then_some(usual),
            size_statistics: false,
            column_index: has(chunk::COLUMN_INDEX).then(|| (1..=column_index::NULLS).collect()),
            offset_index: has(chunk::OFFSET_INDEX).then(|| vec![offsets::PAGES]),
        }
    }

    /// Takes all else out of what the parquet crate has said about a chunk.
    pub(super) fn restrict(&self, new: &mut NewChunk, leaf: &ColumnDescriptor) {
        let found = new.metadata.member(column::STATISTICS).unwrap_or_default();
        let mut kept = only(Some(found.clone()), &self.statistics);
        if let Some(kept) = &mut kept {
            [LOWER, UPPER].iter().for_each(|side| side.correct(kept, &found, leaf));
        }
        // The pages' bounds would hide a NaN just as the chunk's would.
        let would_hide_nan = found.number(NANS).is_some_and(|count| count > 0)
            && !kept.as_ref().is_some_and(|it| it.has(MAX) || it.has(DEPRECATED_MAX))
            && !self.column_index.as_ref().is_some_and(|it| it.contains(&column_index::NANS));
        new.metadata.set(column::STATISTICS, kept.map(Thrift::from));
        new.metadata.0.retain(|&id, _| id != column::SIZE_STATISTICS || self.size_statistics);
        new.offset_index = only(new.offset_index.take(), &self.offset_index);
        let index = only(new.column_index.take().filter(|_| !would_hide_nan), &self.column_index);
        new.column_index = index.and_then(|mut index| {
            for side in [LOWER, UPPER] {
                let pages = index.list(side.of_pages);
                let bounds = pages.iter().map(|bound| side.portable(bound.as_bytes()?, leaf));
                index.set(side.of_pages, Thrift::list(&bounds.collect::<Option<Vec<_>>>()?));
            }
            Some(index)
        });
    }
}

/// Takes the bounds from a chunk that may be of polars' integers of 128 bits. polars orders those as
/// numbers, but the schema calls them bytes, and so the crate has ordered them.
pub(super) fn unbound_wide_integers(new: &mut NewChunk, leaf: &ColumnDescriptor) {
    if leaf.type_length() == 16 && leaf.logical_type_ref().is_none() {
        let nulls = only(new.metadata.member(column::STATISTICS), &Some(vec![NULLS]));
        new.metadata.set(column::STATISTICS, nulls.map(Thrift::from));
        new.column_index = None;
    }
}

fn only(fields: Option<Struct>, allowed: &Option<Vec<i16>>) -> Option<Struct> {
    let (mut fields, allowed) = fields.zip(allowed.as_ref())?;
    fields.0.retain(|id, _| allowed.contains(id));
    Some(fields)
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
    /// Puts this bound right in those fields of `found` that are `kept`.
    fn correct(&self, kept: &mut Struct, found: &Struct, leaf: &ColumnDescriptor) {
        let bound = found.bytes(self.value).and_then(|it| self.portable(it, leaf));
        // The deprecated fields compare every type as signed numbers, and bytes one by one.
        let is_number =
            !matches!(leaf.physical_type(), Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY);
        kept.set(self.deprecated, bound.clone().filter(|_| kept.has(self.deprecated) && is_number));
        kept.set(self.value, bound.filter(|_| kept.has(self.value)));
        // A bound that was cut short says so even where the old one, which was whole, had no need.
        let is_exact =
            found.0.get(&self.is_exact).filter(|it| it.is_false() || kept.has(self.is_exact));
        kept.set(self.is_exact, is_exact.cloned().filter(|_| kept.has(self.value)));
    }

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
