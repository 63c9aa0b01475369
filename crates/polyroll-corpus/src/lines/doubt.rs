//! Signs that an input is not the lines that it is taken for.

use std::fmt;

use memchr::memchr;

/// Bytes that are tried as UTF-16.
const SAMPLE: usize = 4096;

/// Why the results for an input may not be what was meant. It prints as advice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Doubt {
    /// It looks like little-endian UTF-16 without a byte-order mark.
    Utf16Le,
    /// It looks like big-endian UTF-16 without a byte-order mark.
    Utf16Be,
    /// Its lines end in CR alone.
    CrOnly,
}

impl Doubt {
    /// Judges an input by its first chunk, which is all of it if there is no LF.
    pub(super) fn about(text: &[u8]) -> Option<Self> {
        let sample = &text[..text.len().min(SAMPLE)];
        if memchr(0, sample).is_none() {
            let (_, before_last) = text.split_last()?;
            let cr_only = memchr(b'\n', text).is_none() && memchr(b'\r', before_last).is_some();
            cr_only.then_some(Self::CrOnly)
        } else if is_utf16(sample, u16::from_le_bytes) {
            Some(Self::Utf16Le)
        } else {
            is_utf16(sample, u16::from_be_bytes).then_some(Self::Utf16Be)
        }
    }
}

/// Binary data has control characters or stray surrogates when it is read as UTF-16, and a list
/// with NUL separators has its zeros in either half of a unit.
fn is_utf16(sample: &[u8], unit: fn([u8; 2]) -> u16) -> bool {
    let units = || sample.as_chunks().0.iter().map(|&pair| unit(pair));
    let is_text = |c: char| !c.is_control() || c.is_ascii_whitespace();
    // The sample may end within a surrogate pair.
    let cut = units().next_back().is_some_and(|last| last >> 10 == 0x36);
    let whole = units().take(sample.len() / 2 - usize::from(cut));
    if !char::decode_utf16(whole).all(|c| c.is_ok_and(is_text)) {
        return false;
    }
    let narrow = units().filter(|unit| unit >> 8 == 0).count();
    let swapped = units().filter(|unit| unit & 0xff == 0).count();
    let has_space = units().any(|unit| unit == 0x20 || unit == 0x0a);
    narrow >= 2 && narrow > 2 * swapped && (has_space || narrow == sample.len() / 2)
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = match self {
            Self::Utf16Le => "utf-16le",
            Self::Utf16Be => "utf-16be",
            Self::CrOnly => {
                return f.write_str("read as one line, as a CR alone ends none: convert CR to LF");
            }
        };
        write!(
            f,
            "looks like UTF-16 without a byte-order mark, but is read as bytes: use --encoding {label}"
        )
    }
}
