//! Thrift's compact protocol, without a schema.
//!
//! A value stays in its encoded form, as a slice of the bytes that it was read from, and is decoded
//! one level at a time on request. So a footer takes no more memory than in its file, and a field
//! that is not changed is written again byte for byte, whether or not this program knows the field.
//! The parquet crate's own Thrift is private.

use std::collections::BTreeMap;

use bytes::Bytes;

/// Footers nest less than ten deep.
const MAX_DEPTH: usize = 32;

const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const MAP: u8 = 11;
const STRUCT: u8 = 12;
const UUID: u8 = 13;

/// A value of any type. Asking it for another type than its own gives nothing.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Thrift {
    kind: u8,
    encoded: Bytes,
}

/// Fields by their numbers.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Struct(pub(super) BTreeMap<i16, Thrift>);

impl Thrift {
    pub(super) fn i16(value: i16) -> Self {
        Self { kind: I16, ..Self::i32(value.into()) }
    }

    pub(super) fn i32(value: i32) -> Self {
        Self { kind: I32, encoded: signed(value.into()).into() }
    }

    pub(super) fn i64(value: u64) -> Self {
        Self { kind: I64, encoded: signed(value as i64).into() }
    }

    pub(super) fn binary(bytes: &[u8]) -> Self {
        Self { kind: BINARY, encoded: [&unsigned(bytes.len() as u64), bytes].concat().into() }
    }

    /// An empty list is one of structs.
    pub(super) fn list(elements: &[Self]) -> Self {
        let mut encoded =
            list_header(elements.first().map_or(STRUCT, |it| it.kind), elements.len());
        elements.iter().for_each(|element| encoded.extend_from_slice(&element.encoded));
        Self { kind: LIST, encoded: encoded.into() }
    }

    pub(super) fn as_bytes(&self) -> Option<&[u8]> {
        let mut decoder = Decoder(&self.encoded);
        decoder.unsigned().filter(|_| self.kind == BINARY).map(|_| decoder.0)
    }

    pub(super) fn as_signed(&self) -> Option<i64> {
        Decoder(&self.encoded).signed().filter(|_| matches!(self.kind, I16..=I64))
    }

    pub(super) fn is_false(&self) -> bool {
        self.kind == FALSE
    }

    pub(super) fn as_struct(&self) -> Option<Struct> {
        Struct::parse(&self.encoded).filter(|_| self.kind == STRUCT).map(|(fields, _)| fields)
    }
}

impl From<Struct> for Thrift {
    fn from(fields: Struct) -> Self {
        Self { kind: STRUCT, encoded: fields.to_bytes().into() }
    }
}

impl Struct {
    /// Returns the struct that `bytes` start with, and its length.
    pub(super) fn parse(bytes: &Bytes) -> Option<(Self, usize)> {
        let (mut decoder, mut fields) = (Decoder(bytes), Self::default());
        decoder.fields(0, |id, kind, encoded| {
            fields.set(id, Thrift { kind, encoded: bytes.slice_ref(encoded) })
        })?;
        Some((fields, bytes.len() - decoder.0.len()))
    }

    pub(super) fn has(&self, id: i16) -> bool {
        self.0.contains_key(&id)
    }

    /// Returns an integer, unless it is negative.
    pub(super) fn number(&self, id: i16) -> Option<u64> {
        self.0.get(&id)?.as_signed()?.try_into().ok()
    }

    pub(super) fn bytes(&self, id: i16) -> Option<&[u8]> {
        self.0.get(&id)?.as_bytes()
    }

    pub(super) fn member(&self, id: i16) -> Option<Self> {
        self.0.get(&id)?.as_struct()
    }

    pub(super) fn list(&self, id: i16) -> Vec<Thrift> {
        let mut elements = Vec::new();
        if let Some(Thrift { kind: LIST, encoded: all }) = self.0.get(&id) {
            Decoder(all).elements(0, |kind, encoded| {
                elements.push(Thrift { kind, encoded: all.slice_ref(encoded) })
            });
        }
        elements
    }

    pub(super) fn structs(&self, id: i16) -> impl Iterator<Item = Self> + use<> {
        self.list(id).into_iter().filter_map(|element| element.as_struct())
    }

    /// Sets a field, or with `None` removes it.
    pub(super) fn set(&mut self, id: i16, value: impl Into<Option<Thrift>>) {
        match value.into() {
            Some(value) => self.0.insert(id, value),
            None => self.0.remove(&id),
        };
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let (mut bytes, mut last) = (Vec::new(), 0);
        for (&id, value) in &self.0 {
            match i32::from(id) - i32::from(last) {
                step @ 1..=15 => bytes.push((step as u8) << 4 | value.kind),
                _ => bytes.extend([value.kind].into_iter().chain(signed(id.into()))),
            }
            bytes.extend_from_slice(&value.encoded);
            last = id;
        }
        bytes.push(0);
        bytes
    }

    /// Makes the field `id` a list of `len` structs, and returns the bytes before those structs and
    /// the bytes after them. So the structs need not all be in memory.
    pub(super) fn bytes_around_list(mut self, id: i16, len: usize) -> [Vec<u8>; 2] {
        self.set(id, Thrift { kind: LIST, encoded: list_header(STRUCT, len).into() });
        let mut before = self.to_bytes();
        self.0.retain(|&other, _| other <= id);
        // The last byte of a struct marks its end.
        let after = before.split_off(self.to_bytes().len() - 1);
        [before, after]
    }
}

fn list_header(kind: u8, len: usize) -> Vec<u8> {
    match len {
        ..15 => vec![(len as u8) << 4 | kind],
        _ => [vec![15 << 4 | kind], unsigned(len as u64)].concat(),
    }
}

fn unsigned(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value > 0x7f {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

fn signed(value: i64) -> Vec<u8> {
    unsigned((value << 1 ^ value >> 63) as u64)
}

/// The bytes that are left. Every element takes at least one, so no count can outgrow them.
struct Decoder<'a>(&'a [u8]);

impl<'a> Decoder<'a> {
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn unsigned(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    fn signed(&mut self) -> Option<i64> {
        self.unsigned().map(|value| (value >> 1) as i64 ^ -((value & 1) as i64))
    }

    /// Hands `each` the number, the type and the bytes of a struct's fields.
    fn fields(&mut self, depth: usize, mut each: impl FnMut(i16, u8, &'a [u8])) -> Option<()> {
        let mut id = 0_i16;
        while let header @ 1.. = self.byte()? {
            id = match header >> 4 {
                0 => self.signed()?.try_into().ok()?,
                step => id.checked_add(step.into())?,
            };
            // A field's truth is in its type, and takes no bytes.
            let kind = header & 15;
            each(
                id,
                kind,
                if matches!(kind, TRUE | FALSE) { &[] } else { self.value(kind, depth)? },
            );
        }
        Some(())
    }

    /// Hands `each` the type and the bytes of a list's elements.
    fn elements(&mut self, depth: usize, mut each: impl FnMut(u8, &'a [u8])) -> Option<()> {
        let header = self.byte()?;
        let len = if header >> 4 == 15 { self.unsigned()? } else { (header >> 4).into() };
        (0..len).try_for_each(|_| self.value(header & 15, depth).map(|it| each(header & 15, it)))
    }

    /// Takes the bytes of one value. Each level of a footer is passed over once for every level
    /// above it, so the values without parts, which are most, take no call.
    #[inline(always)]
    fn value(&mut self, kind: u8, depth: usize) -> Option<&'a [u8]> {
        let start = self.0;
        let to_skip = match kind {
            I16 | I32 | I64 => self.0.iter().position(|&byte| byte < 0x80)? + 1,
            BINARY => self.unsigned()?.try_into().ok()?,
            TRUE | FALSE | BYTE => 1,
            DOUBLE => 8,
            UUID => 16,
            _ => self.skip_parts(kind, depth + 1).and(Some(0))?,
        };
        self.0 = self.0.get(to_skip..)?;
        Some(&start[..start.len() - self.0.len()])
    }

    fn skip_parts(&mut self, kind: u8, depth: usize) -> Option<()> {
        match kind {
            _ if depth > MAX_DEPTH => None,
            STRUCT => self.fields(depth, |_, _, _| {}),
            LIST | SET => self.elements(depth, |_, _| {}),
            MAP => {
                let len = self.unsigned()?;
                let kinds = if len > 0 { self.byte()? } else { 0 };
                let mut kinds = (0..len).flat_map(|_| [kinds >> 4, kinds & 15]);
                kinds.try_for_each(|kind| self.value(kind, depth).map(drop))
            }
            _ => None,
        }
    }
}
