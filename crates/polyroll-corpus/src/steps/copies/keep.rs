//! The order in which records are visited, and so which of two similar ones is kept.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use polyroll_dataset::Dataset;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::format::FieldValue;
use polyroll_dataset::runtime::{Error, message};
use serde::{Deserialize, Serialize};

use crate::flags;

/// Which of several similar records is kept. Ties go by corpus order.
///
/// `FromStr` takes `first`, `longest`, `max:FIELD` and `min:FIELD`. The field holds either numbers
/// or strings, which compare by code point. Records where it is null, NaN or missing come last.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The first in the corpus.
    #[default]
    First,
    /// The one with most bytes of text.
    Longest,
    /// The one with the greatest value of this field.
    Max(String),
    /// The one with the least.
    Min(String),
}

impl Keep {
    pub(crate) fn field(&self) -> Option<&str> {
        match self {
            Self::Max(field) | Self::Min(field) => Some(field),
            Self::First | Self::Longest => None,
        }
    }
}

impl FromStr for Keep {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match (text, text.split_once(':').filter(|it| !it.1.is_empty())) {
            ("first", _) => Ok(Self::First),
            ("longest", _) => Ok(Self::Longest),
            (_, Some(("max", field))) => Ok(Self::Max(field.into())),
            (_, Some(("min", field))) => Ok(Self::Min(field.into())),
            _ => Err(Error::usage(format!(
                "{text:?} is no order to keep by: use first, longest, max:FIELD or min:FIELD"
            ))),
        }
    }
}

impl fmt::Display for Keep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::First => f.write_str("first"),
            Self::Longest => f.write_str("longest"),
            Self::Max(field) => write!(f, "max:{field}"),
            Self::Min(field) => write!(f, "min:{field}"),
        }
    }
}

/// A record's *key* is its value of the field that `Keep` names. This has the first record with each
/// kind of key.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Keys {
    number: Option<RecordId>,
    string: Option<RecordId>,
    /// A cell of CSV that reads as a number, and one that does not.
    numeric_cell: Option<RecordId>,
    other_cell: Option<RecordId>,
    null: Option<RecordId>,
    unordered: Option<RecordId>,
    absent: Option<RecordId>,
}

fn number(text: &[u8]) -> Option<f64> {
    str::from_utf8(text).ok()?.trim().parse().ok()
}

impl Keys {
    /// Notes a record's key, and returns its text unless it is to come last.
    pub(super) fn note<'k>(&mut self, key: FieldValue<'k>, record: RecordId) -> Option<&'k [u8]> {
        let (first, text) = match key {
            FieldValue::Absent => (&mut self.absent, None),
            FieldValue::Null | FieldValue::Cell(b"") => (&mut self.null, None),
            FieldValue::Text(text) => (&mut self.string, Some(text)),
            FieldValue::Nested => (&mut self.unordered, None),
            FieldValue::Scalar(text) => match number(text) {
                Some(value) if value.is_nan() => (&mut self.null, None),
                Some(_) => (&mut self.number, Some(text)),
                // Bytes of a fixed length, in hexadecimal.
                None if text.starts_with(b"\"") => (&mut self.string, Some(text)),
                None => (&mut self.unordered, None),
            },
            FieldValue::Cell(text) => match number(text) {
                Some(value) if value.is_nan() => (&mut self.null, None),
                Some(_) => (&mut self.numeric_cell, Some(text)),
                None => (&mut self.other_cell, Some(text)),
            },
        };
        first.get_or_insert(record);
        text
    }

    /// Adds the keys of a portion of the corpus that starts at this record.
    pub(super) fn merge(&mut self, other: Self, start: RecordId) {
        let first = |a: Option<_>, b: Option<RecordId>| {
            a.into_iter().chain(b.map(|it| it.after(start))).min()
        };
        *self = Self {
            number: first(self.number, other.number),
            string: first(self.string, other.string),
            numeric_cell: first(self.numeric_cell, other.numeric_cell),
            other_cell: first(self.other_cell, other.other_cell),
            null: first(self.null, other.null),
            unordered: first(self.unordered, other.unordered),
            absent: first(self.absent, other.absent),
        };
    }

    fn text(&self) -> Option<RecordId> {
        self.string.or(self.other_cell)
    }

    /// Fails unless the keys can be ordered.
    pub(super) fn check(&self, keep: &Keep, dataset: &Dataset) -> Result<(), Error> {
        let Some(field) = keep.field() else { return Ok(()) };
        let name = |RecordId { file, record }| format!("record {record} of {}", dataset.name(file));
        let about = |fault: String| message![flags::KEEP, format!(": the field {field:?} {fault}")];
        if let Some(record) = self.unordered {
            return Err(Error::data(about(format!(
                "is neither a number nor a string in {}",
                name(record)
            ))));
        }
        let mixed = |number, text| {
            format!("is a number in {}, but a string in {}", name(number), name(text))
        };
        match (self.number, self.numeric_cell, self.text()) {
            (Some(number), _, Some(text)) => return Err(Error::data(about(mixed(number, text)))),
            (None, Some(number), Some(text)) => {
                dataset
                    .context
                    .meter
                    .warn(about(mixed(number, text) + ", so all compare as strings"));
            }
            (None, None, None) if self.null.is_some() => {
                dataset
                    .context
                    .meter
                    .warn(about("has no value in any record, so the first is kept".into()));
            }
            (None, None, None) if self.absent.is_some() => {
                return Err(Error::data(about("is in no record".into())));
            }
            _ => {}
        }
        Ok(())
    }

    /// Returns the value of a text that [`note`](Self::note) returned.
    fn rank(&self, text: &[u8]) -> Rank {
        match number(text).filter(|_| self.text().is_none()) {
            None => Rank::Text(text.into()),
            Some(nearest) => {
                let whole = str::from_utf8(text).ok().and_then(|it| it.trim().parse::<i128>().ok());
                // Adding zero makes one of the two zeros.
                Rank::Number(nearest + 0.0, whole.map_or(0, |it| (it - nearest as i128) as i64))
            }
        }
    }
}

/// What ranks the records of a corpus.
#[derive(Clone, Copy)]
pub(super) struct Order<'a> {
    pub(super) keep: &'a Keep,
    pub(super) keys: &'a Keys,
}

impl Order<'_> {
    /// Takes the bytes of a record's text, and its key.
    pub(super) fn rank(self, bytes: u64, key: Option<&[u8]>) -> Option<Rank> {
        match self.keep {
            Keep::Longest => Some(Rank::Number(bytes as f64, 0)),
            _ => key.map(|key| self.keys.rank(key)),
        }
    }
}

/// A record's place in the order. Those of one corpus are all of one kind.
#[derive(PartialEq, PartialOrd, Serialize, Deserialize)]
pub(super) enum Rank {
    /// The nearest float, and what an integer too long for that differs by.
    Number(f64, i64),
    Text(Box<[u8]>),
}

/// Compares two records' ranks, the one to keep first.
pub(super) fn compare(keep: &Keep, a: &Option<Rank>, b: &Option<Rank>) -> Ordering {
    match (a, b, keep) {
        (Some(least), Some(other), Keep::Min(_)) | (Some(other), Some(least), _) => {
            least.partial_cmp(other).unwrap_or(Ordering::Equal)
        }
        _ => a.is_none().cmp(&b.is_none()),
    }
}
