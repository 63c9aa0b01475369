//! What was selected of a record, in a form that takes no parsing.
//!
//! A record is its file, its number, its *parts*, and the tag `END`. A part is a tag, a length and
//! that many bytes. The paths of its strings are kept only on demand.

use super::record::{Body, FieldValue, Record};
use crate::decisions::RecordId;
use crate::runtime::{Error, Numbers};

const END: u8 = 0;
/// In the place of `END`, for a record that could not be read.
const BROKEN: u8 = 1;
const STRING: u8 = 2;
const IN_LIST: u8 = 3;
const ID: u8 = 4;
/// The string before it is of bytes, and not of characters.
const BINARY: u8 = 5;
/// The path of the string before it.
const FIELD: u8 = 6;
/// One of [`Record::values`] has this tag plus its kind.
const AMONG_VALUES: u8 = 16;
/// The same for [`Record::value`].
const VALUE: u8 = 32;

/// The parts of one record.
#[derive(Default)]
pub(super) struct PackedParts<'a> {
    pub(super) strings: Vec<&'a [u8]>,
    /// The indices of the strings that are of bytes.
    pub(super) binary: Vec<usize>,
    /// The path of each string, or of none.
    pub(super) fields: Vec<&'a [u8]>,
    pub(super) values: Vec<FieldValue<'a>>,
    pub(super) id: &'a [u8],
    pub(super) value: FieldValue<'a>,
    pub(super) is_in_list: bool,
}

fn start(id: RecordId, out: &mut Vec<u8>) {
    out.extend((id.file as u32).to_le_bytes());
    out.extend(id.record.to_le_bytes());
}

fn part(tag: u8, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
    out.try_reserve(bytes.len() + 16)?;
    out.push(tag);
    out.extend((bytes.len() as u64).to_le_bytes());
    out.extend_from_slice(bytes);
    Ok(())
}

fn value_part(tag: u8, value: FieldValue, out: &mut Vec<u8>) -> Result<(), Error> {
    match value {
        FieldValue::Absent => Ok(()),
        FieldValue::Null => part(tag, &[], out),
        FieldValue::Scalar(bytes) => part(tag + 1, bytes, out),
        FieldValue::Text(bytes) => part(tag + 2, bytes, out),
        FieldValue::Cell(bytes) => part(tag + 3, bytes, out),
        FieldValue::Nested => part(tag + 4, &[], out),
    }
}

fn value(kind: u8, bytes: &[u8]) -> FieldValue<'_> {
    use FieldValue::{Cell, Nested, Null, Scalar, Text};
    [Null, Scalar(bytes), Text(bytes), Cell(bytes), Nested][usize::from(kind)]
}

/// Appends a record.
pub(crate) fn pack(
    file: usize,
    record: Record,
    has_fields: bool,
    buffer: &mut Vec<u8>,
    out: &mut Vec<u8>,
) -> Result<(), Error> {
    start(RecordId::new(file, record.number), out);
    for (index, text) in record.strings().enumerate() {
        part(STRING, text, out)?;
        if record.is_binary(index) {
            part(BINARY, &[], out)?;
        }
        if has_fields {
            buffer.clear();
            record.write_field(index, buffer);
            part(FIELD, buffer, out)?;
        }
    }
    record.values().try_for_each(|value| value_part(AMONG_VALUES, value, out))?;
    value_part(VALUE, record.value(), out)?;
    if record.len() == 1 && !record.is_single() {
        part(IN_LIST, &[], out)?;
    }
    buffer.clear();
    record.write_id(buffer);
    if !buffer.is_empty() {
        part(ID, buffer, out)?;
    }
    out.push(END);
    Ok(())
}

pub(crate) fn pack_broken(id: RecordId, out: &mut Vec<u8>) {
    start(id, out);
    out.push(BROKEN);
}

/// Hands `each` the records that lie end to end in `bytes`, with `None` for a broken one.
pub(crate) fn unpack(
    bytes: &[u8],
    mut each: impl FnMut(RecordId, Option<Record>) -> Result<(), Error>,
) -> Result<(), Error> {
    let (mut rest, mut parts) = (Numbers(bytes), PackedParts::default());
    while !rest.0.is_empty() {
        let id = RecordId::new(rest.u32() as usize, rest.u64());
        parts.strings.clear();
        parts.binary.clear();
        parts.values.clear();
        parts.fields.clear();
        (parts.id, parts.value, parts.is_in_list) = Default::default();
        let is_sound = loop {
            let [tag] = rest.array();
            if matches!(tag, END | BROKEN) {
                break tag == END;
            }
            let len = rest.u64() as usize;
            let bytes = rest.bytes(len);
            match tag {
                STRING => parts.strings.push(bytes),
                BINARY => parts.binary.push(parts.strings.len() - 1),
                FIELD => parts.fields.push(bytes),
                IN_LIST => parts.is_in_list = true,
                ID => parts.id = bytes,
                VALUE.. => parts.value = value(tag - VALUE, bytes),
                _ => parts.values.push(value(tag - AMONG_VALUES, bytes)),
            }
        };
        let record = Record { number: id.record, line: &|| 0, body: Body::Packed(&parts) };
        each(id, is_sound.then_some(record))?;
    }
    Ok(())
}
