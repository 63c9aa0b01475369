//! Turning a stream's bytes into symbols, a buffer at a time.

use anyhow::{Result, bail};
use polyroll::textbook::letter;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Symbols {
    /// Each byte
    Bytes,
    /// Each character of UTF-8 text, as its code point
    Chars,
    /// a to z as 1 to 26, with a final line end skipped
    Letters,
}

/// Where a buffer lies in its stream.
#[derive(Clone, Copy, Default)]
pub(super) struct StreamPosition {
    /// The bytes before it.
    pub(super) offset: u64,
    /// The line ends before it, if they are counted.
    pub(super) lines: u64,
    pub(super) is_last: bool,
}

// Each function takes the symbols at the start of a buffer. It leaves the few bytes that the next
// buffer must explain.

pub(super) fn chars(bytes: &[u8], place: StreamPosition) -> Result<&str> {
    let error = match str::from_utf8(bytes) {
        Ok(text) => return Ok(text),
        Err(error) => error,
    };
    let valid = &bytes[..error.valid_up_to()];
    if error.error_len().is_some() || place.is_last {
        bail!(
            "line {}: invalid UTF-8 at byte {}: convert the file, or use --symbols bytes",
            place.lines + line_ends(valid) + 1,
            place.offset + valid.len() as u64
        );
    }
    Ok(str::from_utf8(valid)?)
}

/// Numbers the letters in place.
pub(super) fn letters(bytes: &mut [u8], place: StreamPosition) -> Result<&[u8]> {
    let number = |byte: &mut u8| letter(*byte).map(|number| *byte = number);
    let count = bytes.iter_mut().map_while(number).count();
    let (letters, rest) = bytes.split_at(count);
    let found = match rest {
        b"" | b"\n" | b"\r\n" => return Ok(letters),
        b"\r" if !place.is_last => return Ok(letters),
        [b'\n', ..] | [b'\r', b'\n', ..] => "a line end before the last".into(),
        [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => "a byte-order mark".into(),
        [byte, ..] => format!("'{}'", byte.escape_ascii()),
    };
    bail!(
        "line 1: {found} at byte {} is not a letter from a to z: use --symbols bytes or chars",
        place.offset + count as u64
    )
}

pub(super) fn line_ends(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}
