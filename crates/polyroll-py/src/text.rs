//! Symbols from a `str`, from `bytes` or from an array, in memory that cannot change.

use numpy::prelude::*;
use numpy::{Element, PyUntypedArray};
use pyo3::exceptions::{PyMemoryError, PyTypeError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::pybacked::{PyBackedBytes, PyBackedStr};
use pyo3::types::{PyBytes, PyMemoryView, PyString};

use crate::arrays;
use crate::errors::type_error;

/// Bytes that are borrowed from an immutable object, or are a copy.
pub(crate) enum Bytes {
    Object(PyBackedBytes),
    Ascii(PyBackedStr),
    Copied(Vec<u8>),
}

impl std::ops::Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Object(bytes) => bytes,
            Self::Ascii(text) => text.as_bytes(),
            Self::Copied(bytes) => bytes,
        }
    }
}

impl Bytes {
    /// Other strings are not borrowed, since Python would keep their UTF-8 for as long as they live.
    pub(crate) fn ascii(text: &Bound<'_, PyString>) -> PyResult<Option<Self>> {
        let ascii = text.call_method0(intern!(text.py(), "isascii"))?.is_truthy()?;
        ascii.then(|| text.clone().try_into().map(Self::Ascii)).transpose()
    }
}

/// A lone surrogate is encoded as any other code point is.
pub(crate) fn encode(text: &Bound<'_, PyString>, encoding: &str) -> PyResult<PyBackedBytes> {
    let bytes = text.call_method1(intern!(text.py(), "encode"), (encoding, "surrogatepass"))?;
    Ok(bytes.cast_into::<PyBytes>()?.into())
}

pub(crate) enum Symbols {
    U8(Bytes),
    U16(Vec<u16>),
    U32(Vec<u32>),
}

pub(crate) struct Text {
    pub symbols: Symbols,
    pub is_str: bool,
}

/// Evaluates `$body` with `$symbols` as a slice of the text's own type.
macro_rules! with_symbols {
    ($text:expr, $symbols:ident => $body:expr) => {
        match &$text.symbols {
            $crate::text::Symbols::U8(all) => match &all[..] {
                $symbols => $body,
            },
            $crate::text::Symbols::U16(all) => match &all[..] {
                $symbols => $body,
            },
            $crate::text::Symbols::U32(all) => match &all[..] {
                $symbols => $body,
            },
        }
    };
}

/// Evaluates `$body` with `$slices` as a vector of each text's symbols, in the narrowest type that
/// holds them all.
macro_rules! with_common_symbols {
    ($texts:expr, $slices:ident => $body:expr) => {{
        use std::borrow::Cow;
        use $crate::text::Symbols::{U8, U16, U32};
        let symbols = $texts.iter().map(|text| &text.symbols);
        if let Some($slices) = symbols
            .clone()
            .map(|symbols| if let U8(bytes) = symbols { Some(&bytes[..]) } else { None })
            .collect::<Option<Vec<_>>>()
        {
            $body
        } else {
            let widened: Vec<Cow<'_, [u32]>> = symbols
                .map(|symbols| match symbols {
                    U8(narrow) => narrow.iter().map(|&symbol| symbol.into()).collect(),
                    U16(narrow) => narrow.iter().map(|&symbol| symbol.into()).collect(),
                    U32(wide) => Cow::Borrowed(&wide[..]),
                })
                .collect();
            let $slices: Vec<&[u32]> = widened.iter().map(|symbols| &**symbols).collect();
            $body
        }
    }};
}

pub(crate) use {with_common_symbols, with_symbols};

impl Text {
    pub(crate) fn symbol_size(&self) -> usize {
        match self.symbols {
            Symbols::U8(_) => 1,
            Symbols::U16(_) => 2,
            Symbols::U32(_) => 4,
        }
    }

    pub(crate) fn len(&self) -> usize {
        with_symbols!(self, symbols => symbols.len())
    }
}

impl FromPyObject<'_, '_> for Text {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if let Ok(text) = object.cast::<PyString>() {
            return Ok(Self { symbols: code_points(&text)?, is_str: true });
        }
        if let Ok(bytes) = object.cast::<PyBytes>() {
            let symbols = Symbols::U8(Bytes::Object(bytes.to_owned().into()));
            return Ok(Self { symbols, is_str: false });
        }
        let array = symbol_array(&object)?;
        let symbols = match array.dtype().itemsize() {
            1 => Symbols::U8(Bytes::Copied(copy(&array)?)),
            2 => Symbols::U16(copy(&array)?),
            _ => Symbols::U32(copy(&array)?),
        };
        Ok(Self { symbols, is_str: false })
    }
}

/// Views a buffer as an array of `u8`, `u16` or `u32`.
pub(crate) fn symbol_array<'py>(
    object: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyUntypedArray>> {
    const WANTED: &str = "str, bytes or an array of uint8, uint16 or uint32";
    // While the view lives, a `bytearray` cannot be resized.
    let view = PyMemoryView::from(object).map_err(|_| type_error(WANTED, object))?;
    let array = arrays::vector(&view)?;
    match array.dtype() {
        dtype if dtype.kind() == b'u' && dtype.itemsize() <= 4 => Ok(array),
        dtype => Err(PyTypeError::new_err(format!(
            "expected {WANTED}, not an array of {dtype}: convert it with astype()"
        ))),
    }
}

fn copy<T: Element + Copy>(array: &Bound<'_, PyUntypedArray>) -> PyResult<Vec<T>> {
    try_collect(arrays::packed::<T>(array)?.as_slice()?.iter().copied())
}

fn try_collect<T>(symbols: impl ExactSizeIterator<Item = T>) -> PyResult<Vec<T>> {
    let mut all = Vec::new();
    all.try_reserve_exact(symbols.len()).map_err(|_| PyMemoryError::new_err(()))?;
    all.extend(symbols);
    Ok(all)
}

/// In the narrowest type that holds them. A symbol's type has no bearing on a fingerprint.
fn code_points(text: &Bound<'_, PyString>) -> PyResult<Symbols> {
    if let Some(ascii) = Bytes::ascii(text)? {
        return Ok(Symbols::U8(ascii));
    }
    let encoded = encode(text, "utf-32-le")?;
    let points = || encoded.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes));
    Ok(match points().fold(0, |bits, point| bits | point) {
        ..=0xff => Symbols::U8(Bytes::Copied(try_collect(points().map(|point| point as u8))?)),
        0x100..=0xffff => Symbols::U16(try_collect(points().map(|point| point as u16))?),
        _ => Symbols::U32(try_collect(points())?),
    })
}

/// As in Python's own operations, characters are not compared with bytes.
pub(crate) fn same_kind(is_str: impl IntoIterator<Item = bool>) -> PyResult<()> {
    let mut is_str = is_str.into_iter();
    match is_str.next() {
        Some(first) if is_str.any(|other| other != first) => {
            Err(PyTypeError::new_err("cannot compare str with bytes or an array"))
        }
        _ => Ok(()),
    }
}
