//! Signs that an input is not the text that it is taken for.

use std::fmt;
use std::path::Path;

use memchr::memchr;

use crate::runtime::{Flag, Message, Spelling, message};

/// Bytes that are tried as UTF-16.
const SAMPLE: usize = 4096;

/// How files begin that are not decoded here, and in which no text would be found.
const SIGNATURES: [(&[u8], &str); 8] = [
    (b"7z\xbc\xaf\x27\x1c", "7z"),
    (b"PK\x03\x04", "zip"),
    (b"\x04\x22\x4d\x18", "lz4"),
    (b"PAR1\x15", "Parquet"),
    (b"ARROW1\0\0", "Arrow"),
    // The outer layer has been taken off already.
    (b"\x1f\x8b\x08", "gzip within another compression"),
    (b"\x28\xb5\x2f\xfd", "zstd within another compression"),
    (b"\xfd7zXZ\0", "xz within another compression"),
];

/// Why the results for an input may not be what was meant. It prints as advice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Misreading {
    /// It looks like little-endian UTF-16 without a byte-order mark.
    Utf16Le,
    /// It looks like big-endian UTF-16 without a byte-order mark.
    Utf16Be,
    /// Its lines end in CR alone.
    CrOnly,
    /// It is an archive or a table of this kind.
    Packed(&'static str),
}

impl Misreading {
    /// Judges lines by their first chunk, which is all of them if there is no LF.
    pub fn about_lines(text: &[u8]) -> Option<Self> {
        let (_, before_last) = text.split_last()?;
        let cr_only = memchr(b'\n', text).is_none() && memchr(b'\r', before_last).is_some();
        let is_text = || memchr(0, &text[..text.len().min(SAMPLE)]).is_none();
        Self::about(text).or_else(|| (cr_only && is_text()).then_some(Self::CrOnly))
    }

    /// Judges an input by its name, as some compressed files have no signature.
    pub(crate) fn about_name(path: &Path) -> Option<Self> {
        let is = |kind: &&str| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(kind));
        ["7z", "br", "lz4", "lzma", "zip"].into_iter().find(is).map(Self::Packed)
    }

    /// Judges an input by its start.
    pub fn about(text: &[u8]) -> Option<Self> {
        let sample = &text[..text.len().min(SAMPLE)];
        if let Some((_, kind)) = SIGNATURES.iter().find(|(start, _)| sample.starts_with(start)) {
            Some(Self::Packed(kind))
        } else if sample.starts_with(b"BZh") && sample.get(4..10) == Some(b"1AY&SY") {
            Some(Self::Packed("bzip2 within another compression"))
        } else if memchr(0, sample).is_none() {
            None
        } else if is_utf16(sample, u16::from_le_bytes) {
            Some(Self::Utf16Le)
        } else {
            is_utf16(sample, u16::from_be_bytes).then_some(Self::Utf16Be)
        }
    }
}

/// Says what a file with a NUL seems to be, by its start and its extension in lower case. Returns
/// `None` for text that has a few NULs, and for UTF-16.
pub(crate) fn binary_kind_of(head: &[u8], extension: &str) -> Option<&'static str> {
    const KINDS: [(&[u8], &str); 9] = [
        (b"\x93NUMPY", "a NumPy array"),
        (b"MMIDIDX", "the index of a file of token ids"),
        (b"\x89PNG", "an image"),
        (b"\xff\xd8\xff", "an image"),
        (b"GIF8", "an image"),
        (b"%PDF-", "a PDF"),
        (b"\x7fELF", "a program"),
        (b"SQLite format 3", "a database"),
        (b"\x89HDF", "an HDF5 file"),
    ];
    if let Some((_, kind)) = KINDS.iter().find(|(start, _)| head.starts_with(start)) {
        return Some(kind);
    }
    let is_control = |byte: &&u8| matches!(byte, 1..=8 | 14..=26 | 28..=31);
    let nuls = memchr::memchr_iter(0, head).count();
    let is_text =
        head.iter().filter(is_control).count() <= head.len() / 100 && nuls <= head.len() / 4;
    match Misreading::about(head) {
        Some(Misreading::Packed(_)) => Some("an archive or a table"),
        _ if extension == "bin" && !is_text => Some("token ids or other numbers"),
        Some(_) => None,
        None => (!is_text).then_some("binary data"),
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

impl From<Misreading> for Message {
    fn from(misreading: Misreading) -> Self {
        let unmarked = |label| {
            let cause = "looks like UTF-16 without a byte-order mark, but is read as bytes: use ";
            message![cause, Flag::Encoding, label]
        };
        match misreading {
            Misreading::Utf16Le => unmarked(" utf-16le"),
            Misreading::Utf16Be => unmarked(" utf-16be"),
            Misreading::Packed(table @ ("Parquet" | "Arrow")) => message![format!(
                "looks like {table}, but is read as bytes: only the commands for datasets read its \
                 rows, and only if the file is whole"
            )],
            Misreading::Packed(kind) => {
                message![format!("read as raw bytes, but looks like {kind}: unpack it first")]
            }
            Misreading::CrOnly => {
                message!["read as one line, as a CR alone ends none: convert CR to LF"]
            }
        }
    }
}

impl fmt::Display for Misreading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Message::from(*self).spell(Spelling::Flags))
    }
}
