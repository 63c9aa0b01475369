//! Thrift's compact protocol, without a schema.
//!
//! The parquet crate reads a footer into its own types and writes it anew, which loses what it does
//! not know and adds what older readers refuse. Here a footer stays a tree of numbered fields, of
//! which just those change that must.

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

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Thrift {
    Bool(bool),
    /// With its type, which is one of three widths.
    Int(u8, i64),
    Binary(Vec<u8>),
    /// With the type of its elements.
    List(u8, Vec<Thrift>),
    Struct(Struct),
    /// A value of another type, in its encoded form.
    Opaque(u8, Vec<u8>),
}

/// Fields by their numbers, in the order of those.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Struct(Vec<(i16, Thrift)>);

impl Thrift {
    pub(super) fn i16(value: i64) -> Self {
        Self::Int(I16, value)
    }

    pub(super) fn i32(value: impl Into<i64>) -> Self {
        Self::Int(I32, value.into())
    }

    pub(super) fn i64(value: u64) -> Self {
        Self::Int(I64, value as i64)
    }

    pub(super) fn binary(bytes: impl Into<Vec<u8>>) -> Self {
        Self::Binary(bytes.into())
    }

    /// An empty list is one of structs.
    pub(super) fn list(elements: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        let elements: Vec<Self> = elements.into_iter().map(Into::into).collect();
        let kind = elements.first().map_or(STRUCT, |first| first.kind());
        Self::List(if kind == FALSE { TRUE } else { kind }, elements)
    }

    fn kind(&self) -> u8 {
        match self {
            Self::Bool(truth) => {
                if *truth {
                    TRUE
                } else {
                    FALSE
                }
            }
            Self::Int(kind, _) | Self::Opaque(kind, _) => *kind,
            Self::Binary(_) => BINARY,
            Self::List(..) => LIST,
            Self::Struct(_) => STRUCT,
        }
    }

    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Bool(_) => out.push(self.kind()),
            Self::Int(_, value) => write_signed(*value, out),
            Self::Binary(bytes) => {
                write_unsigned(bytes.len() as u64, out);
                out.extend_from_slice(bytes);
            }
            Self::List(kind, elements) => {
                out.push((elements.len().min(15) as u8) << 4 | kind);
                if elements.len() >= 15 {
                    write_unsigned(elements.len() as u64, out);
                }
                elements.iter().for_each(|element| element.write(out));
            }
            Self::Struct(fields) => fields.write(out),
            Self::Opaque(_, bytes) => out.extend_from_slice(bytes),
        }
    }
}

impl From<Struct> for Thrift {
    fn from(fields: Struct) -> Self {
        Self::Struct(fields)
    }
}

impl<const N: usize> From<[(i16, Thrift); N]> for Struct {
    fn from(fields: [(i16, Thrift); N]) -> Self {
        let mut new = Self::default();
        fields.into_iter().for_each(|(id, value)| new.set(id, value));
        new
    }
}

impl Struct {
    /// Returns the struct that `bytes` start with, and its length.
    pub(super) fn parse(bytes: &[u8]) -> Option<(Self, usize)> {
        let mut decoder = Decoder(bytes);
        let fields = decoder.fields(0)?;
        Some((fields, bytes.len() - decoder.0.len()))
    }

    pub(super) fn get(&self, id: i16) -> Option<&Thrift> {
        self.0.iter().find(|field| field.0 == id).map(|field| &field.1)
    }

    pub(super) fn has(&self, id: i16) -> bool {
        self.get(id).is_some()
    }

    /// Returns an integer, unless it is negative.
    pub(super) fn number(&self, id: i16) -> Option<u64> {
        if let Thrift::Int(_, value) = self.get(id)? { u64::try_from(*value).ok() } else { None }
    }

    pub(super) fn bytes(&self, id: i16) -> Option<&[u8]> {
        if let Thrift::Binary(bytes) = self.get(id)? { Some(bytes) } else { None }
    }

    pub(super) fn member(&self, id: i16) -> Option<&Self> {
        if let Thrift::Struct(fields) = self.get(id)? { Some(fields) } else { None }
    }

    pub(super) fn list(&self, id: i16) -> &[Thrift] {
        if let Some(Thrift::List(_, elements)) = self.get(id) { elements } else { &[] }
    }

    pub(super) fn structs(&self, id: i16) -> impl Iterator<Item = &Self> {
        self.list(id)
            .iter()
            .filter_map(|it| if let Thrift::Struct(it) = it { Some(it) } else { None })
    }

    pub(super) fn set(&mut self, id: i16, value: impl Into<Thrift>) {
        self.remove(id);
        self.0.insert(self.0.partition_point(|field| field.0 < id), (id, value.into()));
    }

    pub(super) fn remove(&mut self, id: i16) -> Option<Thrift> {
        self.0.iter().position(|field| field.0 == id).map(|index| self.0.remove(index).1)
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.write(&mut bytes);
        bytes
    }

    fn write(&self, out: &mut Vec<u8>) {
        let mut last = 0;
        for (id, value) in &self.0 {
            match i32::from(*id) - i32::from(last) {
                step @ 1..=15 => out.push((step as u8) << 4 | value.kind()),
                _ => {
                    out.push(value.kind());
                    write_signed((*id).into(), out);
                }
            }
            // A field's truth is in its type.
            if !matches!(value, Thrift::Bool(_)) {
                value.write(out);
            }
            last = *id;
        }
        out.push(0);
    }
}

fn write_unsigned(mut value: u64, out: &mut Vec<u8>) {
    while value > 0x7f {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

fn write_signed(value: i64, out: &mut Vec<u8>) {
    write_unsigned((value << 1 ^ value >> 63) as u64, out);
}

/// The bytes that are left. Every value takes at least one, so no count can outgrow them.
struct Decoder<'a>(&'a [u8]);

impl<'a> Decoder<'a> {
    fn take(&mut self, len: u64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(len).ok()?)
    }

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

    fn fields(&mut self, depth: usize) -> Option<Struct> {
        let (mut fields, mut id) = (Vec::new(), 0_i16);
        while let header @ 1.. = self.byte()? {
            id = match header >> 4 {
                0 => self.signed()?.try_into().ok()?,
                step => id.checked_add(step.into())?,
            };
            fields.push(match header & 15 {
                kind @ (TRUE | FALSE) => (id, Thrift::Bool(kind == TRUE)),
                kind => (id, self.value(kind, depth + 1)?),
            });
        }
        fields.sort_by_key(|field| field.0);
        Some(Struct(fields))
    }

    fn value(&mut self, kind: u8, depth: usize) -> Option<Thrift> {
        let start = Some(self.0).filter(|_| depth < MAX_DEPTH)?;
        match kind {
            I16 | I32 | I64 => return Some(Thrift::Int(kind, self.signed()?)),
            BINARY => return self.unsigned().and_then(|len| self.take(len)).map(Thrift::binary),
            STRUCT => return self.fields(depth).map(Thrift::Struct),
            LIST | SET => {
                let header = self.byte()?;
                let len = if header >> 4 == 15 { self.unsigned()? } else { (header >> 4).into() };
                let elements =
                    (0..len).map(|_| self.value(header & 15, depth + 1)).collect::<Option<_>>()?;
                if kind == LIST {
                    return Some(Thrift::List(header & 15, elements));
                }
            }
            MAP => {
                let len = self.unsigned()?;
                let kinds = if len > 0 { self.byte()? } else { 0 };
                for _ in 0..len {
                    self.value(kinds >> 4, depth + 1)
                        .and_then(|_| self.value(kinds & 15, depth + 1))?;
                }
            }
            TRUE | FALSE | BYTE => _ = self.take(1)?,
            DOUBLE => _ = self.take(8)?,
            UUID => _ = self.take(16)?,
            _ => return None,
        }
        Some(Thrift::Opaque(kind, start[..start.len() - self.0.len()].to_vec()))
    }
}
