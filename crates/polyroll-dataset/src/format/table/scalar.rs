//! The values of a table that are not text, as JSON: for ids, and for selectors to compare.

use std::fmt::Write;

use super::push_null;
use crate::format::tree::{Key, Kind, NodeOrigin, Tree};
use crate::runtime::Error;

pub(in crate::format) enum Scalar {
    Bool(bool),
    /// Dates and times too, in nanoseconds: files may differ in their units.
    Int(i128),
    Float(f64),
    /// The digits, and how many of them follow the point.
    Decimal(i128, i32),
    /// Shown in hexadecimal, and with dashes if it has the length of a UUID.
    Binary(Vec<u8>),
    /// The bytes of a value that has no form in JSON. It is shown as null.
    Other(Vec<u8>),
}

impl Scalar {
    /// A value that `is_compared` with those of other rows never becomes a null.
    pub fn push(self, key: Key, is_compared: bool, tree: &mut Tree) -> Result<(), Error> {
        let json = match self {
            Self::Bool(truth) => truth.to_string(),
            Self::Int(number) => number.to_string(),
            Self::Float(number) if number.is_finite() => format!("{number:?}"),
            Self::Float(number) if number.is_nan() && is_compared => "NaN".into(),
            // This is how pandas writes a missing value.
            Self::Float(number) if number.is_nan() => return push_null(key, tree),
            Self::Float(number) => if number > 0.0 { "Infinity" } else { "-Infinity" }.into(),
            Self::Decimal(digits, scale @ 1..=76) => {
                let mut text = format!("{:01$}", digits.unsigned_abs(), scale as usize + 1);
                text.insert(text.len() - scale as usize, '.');
                if digits < 0 { format!("-{text}") } else { text }
            }
            Self::Decimal(digits, 0) => digits.to_string(),
            Self::Decimal(digits, scale) => format!("{digits}e{}", -i64::from(scale)),
            Self::Other(_) if !is_compared => "null".into(),
            Self::Binary(bytes) | Self::Other(bytes) => {
                let mut text = String::from('"');
                for (index, byte) in bytes.iter().enumerate() {
                    let dash =
                        if bytes.len() == 16 && [4, 6, 8, 10].contains(&index) { "-" } else { "" };
                    // Writing to a string cannot fail.
                    let _ = write!(text, "{dash}{byte:02x}");
                }
                text + "\""
            }
        };
        let text = tree.store(json.as_bytes())?;
        tree.push(key, Kind::Scalar, text, NodeOrigin::NONE).map(drop)
    }
}
