//! Text for the searches that work on bytes, and the way back to the offsets of a `str`.

use std::ops::Range;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use crate::errors::type_error;
use crate::text::{Bytes, Symbols, Text, encode};

/// The bytes between two counts of characters.
const BLOCK: usize = 64;

pub(crate) struct Encoded {
    pub bytes: Bytes,
    pub is_str: bool,
}

impl AsRef<[u8]> for Encoded {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl FromPyObject<'_, '_> for Encoded {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if let Ok(text) = object.cast::<PyString>() {
            let bytes = match Bytes::ascii(&text)? {
                Some(ascii) => ascii,
                None => Bytes::Object(encode(&text, "utf-8")?),
            };
            return Ok(Self { bytes, is_str: true });
        }
        match object.extract::<Text>() {
            Ok(Text { symbols: Symbols::U8(bytes), .. }) => Ok(Self { bytes, is_str: false }),
            Err(error) if !error.is_instance_of::<PyTypeError>(object.py()) => Err(error),
            _ => Err(type_error("str, bytes or an array of uint8", &object)),
        }
    }
}

/// Returns a `str` or a `bytes`.
pub(crate) fn decode<'py>(
    py: Python<'py>,
    bytes: &[u8],
    is_str: bool,
) -> PyResult<Bound<'py, PyAny>> {
    let bytes = PyBytes::new(py, bytes).into_any();
    if !is_str {
        return Ok(bytes);
    }
    PyString::from_encoded_object(&bytes, Some(c"utf-8"), Some(c"surrogatepass"))
        .map(Bound::into_any)
}

/// Turns ranges of bytes into slices of the object that they came from, each in O(1) time.
pub(crate) struct Slices<'a> {
    bytes: &'a [u8],
    /// The characters that start before each block, or nothing if each byte is an element.
    before: Vec<usize>,
}

impl<'a> Slices<'a> {
    pub(crate) fn new(text: &'a Encoded) -> Self {
        match text.is_str && !matches!(text.bytes, Bytes::Ascii(_)) {
            true => Self::of_str(&text.bytes),
            false => Self { bytes: &text.bytes, before: Vec::new() },
        }
    }

    pub(crate) fn of_str(bytes: &'a [u8]) -> Self {
        let mut before = Vec::new();
        if !bytes.is_ascii() {
            before.push(0);
            before.extend(bytes.chunks(BLOCK).scan(0, |total, block| {
                *total += starts(block);
                Some(*total)
            }));
        }
        Self { bytes, before }
    }

    /// Returns the whole elements within a range, which may be none.
    pub(crate) fn within(&self, range: Range<usize>) -> Range<usize> {
        if self.before.is_empty() {
            return range;
        }
        let before = |at: usize| self.before[at / BLOCK] + starts(&self.bytes[at - at % BLOCK..at]);
        let split = self.bytes.get(range.end).is_some_and(|&byte| continues(byte));
        before(range.start)..before(range.end).saturating_sub(split.into())
    }
}

fn continues(byte: u8) -> bool {
    byte & 0xc0 == 0x80
}

fn starts(bytes: &[u8]) -> usize {
    bytes.iter().filter(|&&byte| !continues(byte)).count()
}
