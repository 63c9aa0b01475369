//! The formats that hold records, each with its reader and its writer.
//!
//! `open` tells a file's format, and gives a `Reader`, which cuts the file into `Part`s for
//! threads to take. A part parses each record into one kind of tree, from which the side's
//! `Selection` picks the strings, and hands a `Visitor` the `Record`. To write, the reader
//! asks `Edits` what becomes of each record, and changes no more of the file than that.
//!
//! A format whose records are stretches of text implements the two small traits of `textual`, and
//! one with typed columns builds on `table`. Each is one line of `detect::dispatch`.

mod annotation;
#[cfg(feature = "parquet")]
mod arrow;
mod csv;
mod detect;
mod field;
pub mod json;
mod json_array;
mod json_lists;
mod jsonl;
mod lines;
mod list;
pub(crate) mod packed;
#[cfg(feature = "parquet")]
mod parquet;
mod plain;
mod record;
mod remark;
pub(crate) mod schemas;
mod selection;
#[cfg(feature = "parquet")]
mod table;
mod textual;
mod tree;
mod unreadable;
mod wet;

use std::io::Write;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

pub(crate) use detect::{Content, Opened};
pub(crate) use detect::{Layout, Request, by_name, divide, open};
pub use field::Field;
pub(crate) use plain::{Plain, Structure};
pub(crate) use record::{Column, Edit, Editor, Edits, Relabelling, Type, Value, Visitor, left};
pub use record::{FieldValue, Record};
pub(crate) use remark::Remark;
pub use selection::Selection;

use crate::io::Slice;
use crate::runtime::{Error, choose};

/// How a file holds records. `FromStr` takes `plain`, `lines`, `jsonl`, `json`, `csv`, `tsv`,
/// `parquet`, `arrow` or `wet`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// The file is one document.
    Plain,
    /// Each line is a JSON object.
    JsonLines,
    /// Each row is a record.
    Parquet,
    /// Each line is a document, less its end.
    Lines,
    /// Each element of the top array is a record, or else the top object is.
    Json,
    /// Each row is a record. Commas, semicolons or tabs lie between the cells.
    Csv,
    /// Each row is a record. Tabs lie between the cells.
    Tsv,
    /// Each row of an Arrow file or stream is a record.
    Arrow,
    /// Each record of type `conversion` in a WARC is a record. Its block is the field `text`, and
    /// each of its headers is a field.
    Wet,
}

impl Format {
    const NAMED: [(&str, Self); 9] = [
        ("plain", Self::Plain),
        ("lines", Self::Lines),
        ("jsonl", Self::JsonLines),
        ("json", Self::Json),
        ("csv", Self::Csv),
        ("tsv", Self::Tsv),
        ("parquet", Self::Parquet),
        ("arrow", Self::Arrow),
        ("wet", Self::Wet),
    ];

    /// Returns the names that `FromStr` takes.
    pub fn names() -> impl Iterator<Item = &'static str> {
        Self::NAMED.iter().map(|named| named.0)
    }

    /// Returns it as `FromStr` takes it.
    #[doc(hidden)]
    pub fn label(self) -> &'static str {
        Self::NAMED.iter().find(|named| named.1 == self).map_or("", |named| named.0)
    }

    /// Returns whether it is binary, with a compression of its own.
    pub(crate) fn is_table(self) -> bool {
        matches!(self, Self::Parquet | Self::Arrow)
    }

    /// Returns whether its records have fields.
    pub(crate) fn has_fields(self) -> bool {
        !matches!(self, Self::Plain | Self::Lines)
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        choose("format", name, &Self::NAMED)
    }
}

/// The labels `start`, `start + step` and so on that pandas gives a table's rows without a column.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RowLabels {
    /// As JSON.
    pub name: String,
    pub start: i64,
    pub stop: i64,
    pub step: i64,
}

impl RowLabels {
    pub(crate) fn are_row_numbers(&self) -> bool {
        (self.start, self.step) == (0, 1) && self.name == "null"
    }

    pub fn count(&self) -> u64 {
        let (span, step) = (i128::from(self.stop) - i128::from(self.start), i128::from(self.step));
        (span + step - step.signum()).checked_div(step).unwrap_or(0).max(0) as u64
    }
}

/// The memory that one part after another is read into.
#[derive(Default)]
pub(crate) struct Buffers {
    bytes: Vec<u8>,
    /// Where each record is in `bytes`.
    records: Vec<Range<u32>>,
    parsed: record::Parsed,
}

impl Buffers {
    /// Returns about the bytes of the largest part or record that they have held.
    pub(crate) fn capacity(&self) -> usize {
        self.bytes.capacity().max(self.parsed.tree.capacity())
    }
}

/// An open file of records.
pub(crate) trait Reader<'a>: Send {
    /// Takes the next records, of about `size` bytes. It does just the work that must be in order.
    fn next(
        &mut self,
        size: usize,
        buffers: &mut Buffers,
    ) -> Result<Option<Box<dyn Part + 'a>>, Error>;

    /// Writes the file with these edits. No part may have been taken.
    fn rewrite(
        self: Box<Self>,
        edits: &mut dyn Edits<'_>,
        out: &mut (dyn Write + Send),
    ) -> Result<Written, Error>;

    /// As `rewrite`, for a table in memory.
    #[cfg(feature = "parquet")]
    fn edit(self: Box<Self>, _: &mut dyn Edits<'_>, _wants_rows: bool) -> Result<Edited, Error> {
        Err(Error::usage("only a table is edited in memory"))
    }

    fn row_labels(&self) -> Option<RowLabels> {
        None
    }

    /// Returns what the user must hear of the file. It is asked once all parts have been taken.
    fn remark(&self) -> Option<Remark> {
        None
    }

    /// Returns the lines that it has read, unless its errors name rows.
    fn lines(&self) -> Option<u64> {
        None
    }

    /// Returns at most so many slices of about one size, if its records are stored in groups.
    fn slices(&self, _count: u64) -> Vec<Slice> {
        Vec::new()
    }
}

/// Consecutive records of a file.
pub(crate) trait Part: Send {
    fn records(&self) -> Range<u64>;

    /// Returns about the bytes that it takes in memory.
    fn weight(&self) -> u64;

    /// Parses the records. `buffers` are those that it was taken with.
    fn read(&self, buffers: &mut Buffers, visitor: &mut dyn Visitor) -> Result<(), Error>;
}

/// What is left of a table.
#[cfg(feature = "parquet")]
#[derive(Debug)]
pub struct Edited {
    /// The numbers of the rows that are left out, in order.
    pub dropped: Vec<u64>,
    /// The others with their cuts, if they were wanted.
    pub rows: crate::io::Table,
}

/// What a format has made of a file.
#[derive(Default)]
pub(crate) struct Written {
    /// The columns that it has set, with the types that a reader will find.
    pub columns: Vec<Column>,
    /// Whether nothing is left that could be read, so that the file is to be left out.
    pub(crate) void: bool,
    /// Whether the annotation has replaced a field of its name that had another shape.
    pub(crate) replaced_other: bool,
}
