//! What Parquet and Arrow share: typed columns, and metadata about them.
//!
//! A format describes its schema as a [`Shape`], which says what must be read for the side's fields.
//! It then gives its [`Rows`] one by one as trees, from which records are made as from JSON.

mod changes;
mod metadata;
mod needs;
mod scalar;
mod shape;

use std::ops::Range;

pub(super) use changes::{Categories, Changes};
pub(super) use metadata::{Additions, Enums, PANDAS, replace, row_labels};
pub(super) use needs::Needs;
pub(super) use scalar::Scalar;
pub(super) use shape::{Detail, Form, Levels, Shape};

use super::record::{Body, Parsed};
use super::selection::Refusal;
use super::tree::{Key, Kind, NodeOrigin, Tree};
use super::{Record, Selection, Visitor};
use crate::runtime::Error;

/// Consecutive rows of a table.
pub(super) trait Rows {
    /// Returns their numbers in the file.
    fn numbers(&self) -> Range<u64>;

    /// Replaces `tree` with the needed columns of a row. Rows are asked for in rising order.
    ///
    /// The origin of a value is its leaf, and its index among that leaf's values in these rows.
    fn fill(&mut self, row: u64, tree: &mut Tree) -> Result<(), Error>;
}

pub(super) fn push_null(key: Key, tree: &mut Tree) -> Result<(), Error> {
    tree.push(key, Kind::Null, 0..0, NodeOrigin::NONE).map(drop)
}

/// Parses a row and gives `each` the record, or the error of a broken row that is to be skipped.
fn parse(
    rows: &mut dyn Rows,
    row: u64,
    selection: &Selection,
    parsed: &mut Parsed,
    each: impl FnOnce(Result<Record, Error>) -> Result<(), Error>,
) -> Result<(), Error> {
    rows.fill(row, &mut parsed.tree)?;
    let refusal = match selection.pick(parsed) {
        Ok(true) => {
            return each(Ok(Record { number: row, line: &|| row + 1, body: Body::Fields(parsed) }));
        }
        Ok(false) => Refusal::Fatal(selection.missing("field", &parsed.tree.paths())),
        Err(refusal) => refusal,
    };
    let on_row = |error: Error| error.on_row(row + 1);
    each(Err(refusal.skip(selection, row + 1).map(on_row).map_err(on_row)?))
}

pub(super) fn visit(
    rows: &mut dyn Rows,
    selection: &Selection,
    parsed: &mut Parsed,
    visitor: &mut dyn Visitor,
) -> Result<(), Error> {
    for row in rows.numbers() {
        if visitor.wants(row) {
            parse(rows, row, selection, parsed, |record| visitor.visit(record))?;
        }
    }
    Ok(())
}
