//! A record as it is read, and the edits that can be made to it.

use std::borrow::Cow;
use std::io::Write;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::json::write_string;
use super::packed::PackedParts;
use super::tree::{Kind, Tree};
use crate::runtime::Error;

/// A record's values, and those of them that were selected. It is used for one record after another.
#[derive(Default)]
pub(super) struct Parsed {
    pub(super) tree: Tree,
    /// Nodes of the tree, in the order of the fields and then of the record.
    pub(super) strings: Vec<usize>,
    /// The same with the selected scalars among them. It is empty if there are no such scalars.
    pub(super) with_scalars: Vec<usize>,
    pub(super) id: Option<usize>,
    pub(super) value: Option<usize>,
    /// Whether all its values are text, whatever they stand for.
    pub(super) is_untyped: bool,
    /// Whether a field is more than the name of a top-level string.
    pub(super) nested: bool,
    /// A bit for each field that gave a string. The last bit serves all from there on.
    pub(super) fields_with_text: u64,
    /// Where each cell of a row of text stands.
    pub(super) cells: Vec<Range<usize>>,
}

impl Parsed {
    /// Forgets what was selected.
    #[inline]
    pub(super) fn reset(&mut self) {
        self.strings.clear();
        self.with_scalars.clear();
        (self.id, self.nested, self.fields_with_text) = (None, false, 0);
        (self.value, self.is_untyped) = (None, false);
    }
}

#[derive(Clone, Copy)]
pub(super) enum Body<'a> {
    /// The record is just this string.
    Whole(&'a [u8]),
    Fields(&'a Parsed),
    /// It was read earlier, and has been kept.
    Packed(&'a PackedParts<'a>),
}

/// The value of a field that may have any type.
#[derive(Clone, Copy, Default)]
pub enum FieldValue<'a> {
    /// The record lacks the field.
    #[default]
    Absent,
    Null,
    /// The JSON of a number, a truth value or the like.
    Scalar(&'a [u8]),
    Text(&'a [u8]),
    /// A cell of CSV, which may stand for a number.
    Cell(&'a [u8]),
    /// A list or an object.
    Nested,
}

/// The selected strings of one record, which are its *documents*.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    /// Within its file, from 0.
    pub number: u64,
    /// Gives its line. Counting lines takes time, and few callers need them.
    pub(super) line: &'a dyn Fn() -> u64,
    pub(super) body: Body<'a>,
}

impl<'a> Record<'a> {
    /// A record that is one string, and is in no file.
    pub fn whole(number: u64, text: &'a [u8]) -> Self {
        Self { number, line: &|| 0, body: Body::Whole(text) }
    }

    /// Returns the line that it starts on, or the row of a table, from 1.
    pub fn line(&self) -> u64 {
        (self.line)()
    }

    fn parsed(&self) -> Option<&'a Parsed> {
        match self.body {
            Body::Whole(_) | Body::Packed(_) => None,
            Body::Fields(parsed) => Some(parsed),
        }
    }

    /// Returns the number of its strings.
    #[inline]
    pub fn len(&self) -> usize {
        match self.body {
            Body::Whole(_) => 1,
            Body::Fields(parsed) => parsed.strings.len(),
            Body::Packed(parts) => parts.strings.len(),
        }
    }

    #[inline]
    pub fn string(&self, index: usize) -> &'a [u8] {
        match self.body {
            Body::Whole(text) => text,
            Body::Fields(parsed) => parsed.tree.text(parsed.strings[index]),
            Body::Packed(parts) => parts.strings[index],
        }
    }

    #[inline]
    pub fn strings(self) -> impl Iterator<Item = &'a [u8]> {
        (0..self.len()).map(move |index| self.string(index))
    }

    /// Returns whether it has any of the values that
    /// [`Selection::takes_scalars`](super::Selection::takes_scalars) adds to its strings.
    #[inline]
    pub fn has_scalars(&self) -> bool {
        match self.body {
            Body::Whole(_) => false,
            Body::Fields(parsed) => !parsed.with_scalars.is_empty(),
            Body::Packed(parts) => !parts.values.is_empty(),
        }
    }

    /// Returns whether it has exactly one string, which is not reached through a list.
    #[inline]
    pub fn is_single(&self) -> bool {
        match self.body {
            _ if self.len() != 1 => false,
            Body::Whole(_) => true,
            Body::Fields(parsed) => !parsed.nested || !parsed.tree.is_in_list(parsed.strings[0]),
            Body::Packed(parts) => !parts.is_in_list,
        }
    }

    /// Returns its strings and its scalars in their order, if it [has any](Self::has_scalars). Each
    /// is a [`FieldValue::Scalar`] or a [`FieldValue::Text`], as a binary value is too.
    pub fn values(self) -> impl Iterator<Item = FieldValue<'a>> {
        let packed = if let Body::Packed(parts) = self.body { &parts.values[..] } else { &[] };
        let parsed = self.parsed().into_iter().flat_map(|Parsed { tree, with_scalars, .. }| {
            with_scalars.iter().map(|&node| match tree.node(node).kind {
                Kind::Scalar => FieldValue::Scalar(tree.text(node)),
                _ => FieldValue::Text(tree.text(node)),
            })
        });
        parsed.chain(packed.iter().copied())
    }

    /// Returns whether a string is of bytes, and not of characters.
    pub fn is_binary(&self, index: usize) -> bool {
        match self.body {
            #[cfg(feature = "parquet")]
            Body::Fields(parsed) => parsed.tree.node(parsed.strings[index]).kind == Kind::Bytes,
            Body::Packed(parts) => parts.binary.contains(&index),
            _ => false,
        }
    }

    /// Appends the path of a string, which is empty if the record has no fields.
    pub fn write_field(&self, index: usize, out: &mut Vec<u8>) {
        match self.body {
            Body::Whole(_) => {}
            Body::Fields(parsed) => parsed.tree.write_path(parsed.strings[index], true, out),
            Body::Packed(parts) => out.extend(parts.fields.get(index).copied().unwrap_or_default()),
        }
    }

    /// Returns whether it has the field for its id, be that null.
    pub(crate) fn has_id(&self) -> bool {
        self.parsed().is_some_and(|parsed| parsed.id.is_some())
    }

    /// Appends its id as JSON, if it has one.
    pub fn write_id(&self, out: &mut Vec<u8>) {
        match self.body {
            Body::Fields(Parsed { tree, id: Some(id), .. }) => tree.write_json(*id, out),
            Body::Packed(parts) => out.extend_from_slice(parts.id),
            _ => {}
        }
    }

    /// Returns the value of [`Selection::value`](super::Selection::value).
    pub fn value(&self) -> FieldValue<'a> {
        let Some(Parsed { tree, value: Some(node), is_untyped, .. }) = self.parsed() else {
            return if let Body::Packed(parts) = self.body {
                parts.value
            } else {
                FieldValue::Absent
            };
        };
        match tree.node(*node).kind {
            Kind::Null => FieldValue::Null,
            Kind::List | Kind::Object => FieldValue::Nested,
            Kind::Scalar => FieldValue::Scalar(tree.text(*node)),
            _ if *is_untyped => FieldValue::Cell(tree.text(*node)),
            _ => FieldValue::Text(tree.text(*node)),
        }
    }

    /// Returns whether a field reached below the top level, or ended at a list or an object.
    pub fn is_nested(&self) -> bool {
        self.parsed().is_some_and(|parsed| parsed.nested)
    }

    /// Returns a bit for each field that gave a string.
    pub(crate) fn fields_with_text(&self) -> u64 {
        self.parsed().map_or(u64::MAX, |parsed| parsed.fields_with_text)
    }
}

/// What becomes of a record.
#[derive(Default)]
pub(crate) struct Edit {
    /// Whether it is left out, whatever else is said here.
    pub dropped: bool,
    /// The ranges that go, each with the index of its string, in order. None splits a character.
    pub cuts: Vec<(usize, Range<usize>)>,
    /// The value of the annotation.
    pub annotation: Option<Value>,
}

impl Edit {
    pub fn clear(&mut self) {
        self.cuts.clear();
        (self.dropped, self.annotation) = (false, None);
    }

    /// Returns each string that is cut, with its cuts.
    pub(crate) fn cut_strings(&self) -> impl Iterator<Item = (usize, &[(usize, Range<usize>)])> {
        self.cuts.chunk_by(|a, b| a.0 == b.0).map(|cuts| (cuts[0].0, cuts))
    }
}

/// Returns the ranges of a text of `len` bytes that lie outside its cuts. None is empty.
pub(super) fn kept<T>(
    cuts: &[(T, Range<usize>)],
    len: usize,
) -> impl Iterator<Item = Range<usize>> {
    let starts = [0].into_iter().chain(cuts.iter().map(|cut| cut.1.end));
    let ends = cuts.iter().map(|cut| cut.1.start).chain([len]);
    // A cut can lie out of bounds if its file has changed, which is reported at the file's end.
    starts.zip(ends).map(move |(start, end)| start..end.min(len)).filter(|it| !it.is_empty())
}

/// Returns what is left of a text after its cuts.
pub fn left<'t, T>(cuts: &[(T, Range<usize>)], text: &'t [u8]) -> Cow<'t, [u8]> {
    if cuts.is_empty() {
        return text.into();
    }
    Vec::from_iter(kept(cuts, text.len()).map(|range| &text[range])).concat().into()
}

/// A field that is set on every record.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Column {
    pub name: String,
    pub kind: Type,
}

impl Column {
    pub fn new(name: &str, kind: Type) -> Self {
        Self { name: name.into(), kind }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Type {
    Bool,
    Int,
    Float,
    Text,
    List(Box<Type>),
    Struct(Vec<Column>),
}

impl Type {
    /// Returns a struct with these members.
    pub fn of<const N: usize>(members: [(&str, Self); N]) -> Self {
        Self::Struct(members.map(|(name, kind)| Column::new(name, kind)).into())
    }
}

/// A value of a [`Type`]. It is never null.
#[derive(Clone, Debug)]
pub enum Value {
    Bool(bool),
    Int(i64),
    /// It is finite.
    Float(f64),
    Text(String),
    List(Vec<Value>),
    /// In the order of its type's members.
    Struct(Vec<Value>),
}

impl Value {
    /// Returns the elements of a list, or the members of a struct.
    pub(super) fn parts(&self) -> &[Self] {
        match self {
            Self::List(parts) | Self::Struct(parts) => parts,
            _ => &[],
        }
    }

    pub(super) fn write_json(&self, kind: &Type, out: &mut Vec<u8>) {
        match (self, kind) {
            // Writing to a vector cannot fail.
            (Self::Int(number), _) => drop(write!(out, "{number}")),
            (Self::Bool(truth), _) => drop(write!(out, "{truth}")),
            // With its point, so that readers take no column of ones for integers.
            (Self::Float(number), _) => drop(write!(out, "{number:?}")),
            (Self::Text(text), _) => write_string(text.as_bytes(), out),
            (_, Type::Struct(members)) => {
                out.push(b'{');
                for (index, (value, member)) in self.parts().iter().zip(members).enumerate() {
                    out.extend((index > 0).then_some(b','));
                    write_string(member.name.as_bytes(), out);
                    out.push(b':');
                    value.write_json(&member.kind, out);
                }
                out.push(b'}');
            }
            (_, Type::List(element)) => {
                out.push(b'[');
                for (index, value) in self.parts().iter().enumerate() {
                    out.extend((index > 0).then_some(b','));
                    value.write_json(element, out);
                }
                out.push(b']');
            }
            _ => unreachable!("an annotation's values have the type of its column"),
        }
    }
}

/// Takes the records of a part of a file, in order.
pub(crate) trait Visitor {
    /// Returns whether a record is to be parsed at all.
    fn wants(&mut self, _number: u64) -> bool {
        true
    }

    fn record(&mut self, record: Record) -> Result<(), Error>;

    /// Takes the error of a broken record that is skipped.
    fn broken(&mut self, _error: Error) -> Result<(), Error> {
        Ok(())
    }

    #[inline]
    fn visit(&mut self, record: Result<Record, Error>) -> Result<(), Error> {
        match record {
            Ok(record) => self.record(record),
            Err(error) => self.broken(error),
        }
    }
}

/// Decides on the records of a part of a file, in order.
pub(crate) trait Editor: Send {
    /// Returns whether a record can change. One that cannot is copied without being parsed.
    fn wants(&mut self, number: u64) -> bool;

    fn edit(&mut self, record: Record) -> Result<&Edit, Error>;
}

/// What becomes of the labels that a table's metadata gives its rows by their position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Relabelling {
    /// No row goes, so they stay true.
    Keep,
    /// They were just the rows' numbers, and are removed.
    Forget,
    /// They become a column.
    Store,
}

/// All that is to become of one file.
pub(crate) trait Edits<'e>: Send {
    fn annotation(&self) -> Option<&'e Column>;

    #[cfg_attr(not(feature = "parquet"), expect(dead_code, reason = "only tables ask"))]
    fn relabelling(&self) -> Relabelling;

    /// Returns the editor of the next records, up to `end`. It may go to another thread.
    fn until(&mut self, end: u64) -> Result<Box<dyn Editor + 'e>, Error>;

    /// Returns the same edits from the first record on, for a pass that writes nothing.
    #[cfg_attr(not(feature = "parquet"), allow(dead_code, reason = "only tables ask"))]
    fn dry_run(&self) -> Box<dyn Edits<'e> + 'e>;

    /// Returns whether just the records that are dropped or broken are to be written, as they came.
    fn is_inverted(&self) -> bool {
        false
    }
}
