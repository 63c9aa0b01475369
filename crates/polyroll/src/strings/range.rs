//! Ranges as people write them.

use core::fmt;
use core::ops::Range;
use core::str::FromStr;

/// A zero-based, half-open range of symbols, yet to be held against a text.
///
/// It parses from `A..B`, where either end may be left out. The default is the whole text.
///
/// ```
/// let range: polyroll::strings::TextRange = "2..".parse()?;
/// assert_eq!(range.within(6)?, 2..6);
/// assert!(range.within(1).is_err());
/// # Ok::<(), polyroll::strings::RangeError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct TextRange {
    start: u64,
    end: Option<u64>,
}

/// A range that is badly written, or does not fit its text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RangeError {
    /// It is not of the form `A..B`.
    #[error("a range is written START..END, such as 0..4, in whole numbers below 2^64")]
    Syntax,
    /// Its start is after its end.
    #[error("the range {}..{} starts after its end", .0.start, .0.end)]
    Reversed(Range<u64>),
    /// It reaches beyond the text.
    #[error("the range {range} is out of bounds for a length of {len}")]
    OutOfBounds {
        /// The range.
        range: TextRange,
        /// The number of symbols in the text.
        len: u64,
    },
}

impl TextRange {
    /// Returns the range from `start` to `end`, or without one, to the end of the text.
    ///
    /// # Errors
    ///
    /// If it starts after its end.
    pub fn new(start: u64, end: Option<u64>) -> Result<Self, RangeError> {
        match end {
            Some(end) if start > end => Err(RangeError::Reversed(start..end)),
            _ => Ok(Self { start, end }),
        }
    }

    /// Returns the first position.
    pub fn start(self) -> u64 {
        self.start
    }

    /// Returns the position after the last, if it was given.
    pub fn end(self) -> Option<u64> {
        self.end
    }

    /// Returns the positions in a text of `len` symbols.
    ///
    /// # Errors
    ///
    /// If the range reaches beyond the text.
    pub fn within(self, len: u64) -> Result<Range<u64>, RangeError> {
        let end = self.end.unwrap_or(len);
        if self.start.max(end) > len {
            return Err(RangeError::OutOfBounds { range: self, len });
        }
        Ok(self.start..end)
    }
}

impl FromStr for TextRange {
    type Err = RangeError;

    fn from_str(text: &str) -> Result<Self, RangeError> {
        let bound = |digits: &str| match digits.trim() {
            "" => Ok(None),
            digits if digits.starts_with('+') => Err(RangeError::Syntax),
            digits => digits.parse().map(Some).map_err(|_| RangeError::Syntax),
        };
        let (start, end) = text.split_once("..").ok_or(RangeError::Syntax)?;
        Self::new(bound(start)?.unwrap_or(0), bound(end)?)
    }
}

impl fmt::Display for TextRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}..", self.start)?;
        self.end.map_or(Ok(()), |end| write!(f, "{end}"))
    }
}
