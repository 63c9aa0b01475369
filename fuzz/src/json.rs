//! A line of JSON Lines, as serde_json reads it.

use std::fmt;
use std::ops::Range;

use serde::de::{Deserializer as _, MapAccess, Visitor};
use serde_json::Deserializer;
use serde_json::value::RawValue;

/// The byte-order mark, which any line may start with.
pub const MARK: &[u8] = b"\xef\xbb\xbf";

/// A line that is an object whose field `text` is a string or null.
pub struct Record {
    /// The text, unescaped.
    pub text: Vec<u8>,
    /// Where the text stands, with its quotes.
    pub quoted: Range<usize>,
    /// Where the value of the field `repeats` stands.
    pub annotation: Option<Range<usize>>,
    /// The end of the last value.
    pub end: usize,
}

impl Record {
    /// Returns the record, if the line is one.
    pub fn parse(line: &[u8]) -> Option<Self> {
        let standard = standardize(line);
        let mut parser = Deserializer::from_slice(&standard);
        let members = parser.deserialize_map(Members).ok()?;
        parser.end().ok()?;
        let place = |raw: &RawValue| {
            let start = raw.get().as_ptr().addr() - standard.as_ptr().addr();
            start..start + raw.get().len()
        };
        let field = |name: &[u8]| {
            let member = members.iter().rfind(|it| unescape(&line[place(it.0)]).unwrap() == name);
            member.map(|it| place(it.1))
        };
        let quoted = field(b"text")?;
        let value = &line[quoted.clone()];
        let text = if value == b"null" { Vec::new() } else { unescape(value)? };
        Some(Self {
            text,
            quoted,
            annotation: field(b"repeats"),
            end: place(members.last()?.1).end,
        })
    }
}

/// Returns the bytes of a JSON string, in which a lone surrogate takes three.
fn unescape(quoted: &[u8]) -> Option<Vec<u8>> {
    Deserializer::from_slice(quoted).deserialize_bytes(Bytes).ok()
}

/// Overwrites what polyroll takes beyond RFC 8259 with standard JSON of the same length.
fn standardize(line: &[u8]) -> Vec<u8> {
    const STAND_INS: [(&[u8], &[u8]); 3] =
        [(b"NaN", b"[ ]"), (b"-Infinity", b"[       ]"), (b"Infinity", b"[      ]")];
    let mut bytes: Vec<_> = line.iter().map(|&it| if it.is_ascii() { it } else { b'?' }).collect();
    if line.starts_with(MARK) {
        bytes[..MARK.len()].fill(b' ');
    }
    let (mut in_string, mut escaped) = (false, false);
    for at in 0..bytes.len() {
        in_string ^= bytes[at] == b'"' && !escaped;
        escaped = bytes[at] == b'\\' && !escaped;
        if !in_string
            && let Some((_, new)) = STAND_INS.iter().find(|it| bytes[at..].starts_with(it.0))
        {
            bytes[at..at + new.len()].copy_from_slice(new);
        }
    }
    bytes
}

/// Reads an object's names and values as they were written, repeated names too.
struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(&'a RawValue, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Self::Value, M::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

struct Bytes;

impl Visitor<'_> for Bytes {
    type Value = Vec<u8>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
        Ok(bytes.into())
    }
}
