//! The framing of WARC (ISO 28500), which both its reader and its compressor need.
//!
//! A record is a version line, headers, an empty line, a *block* of `Content-Length` bytes, and
//! line ends. Any line may end in LF alone.

use std::ops::Range;

use memchr::memchr;

use super::content;
use crate::runtime::Error;

/// The most bytes of a version line, with its end and a byte-order mark.
const MAX_VERSION_LINE: usize = 24;

/// Returns whether a text starts with a line such as `WARC/1.0`. Files that were joined with `cat`
/// have byte-order marks in the middle.
pub(crate) fn has_version(text: &[u8]) -> bool {
    let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    let Some(rest) = text.strip_prefix(b"WARC/") else { return false };
    let number = rest.iter().take_while(|&&byte| byte.is_ascii_digit() || byte == b'.').count();
    number > 0
        && matches!(rest[number..].iter().find(|&&byte| byte != b' '), None | Some(b'\r' | b'\n'))
}

/// Returns the length of the line ends that a text starts with.
pub(crate) fn line_ends(text: &[u8]) -> usize {
    text.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count()
}

/// One header of a record. The ranges are of the record.
pub(crate) struct Header<'a> {
    pub(crate) name: &'a [u8],
    /// Without the white space around it.
    pub(crate) value: Range<usize>,
    /// With its end, and with the indented lines that continue it.
    pub(crate) line: Range<usize>,
}

impl Header<'_> {
    pub(crate) fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name.as_bytes())
    }
}

fn line_end(record: &[u8], start: usize) -> Option<usize> {
    memchr(b'\n', &record[start..]).map(|at| start + at + 1)
}

/// Returns a record's headers, as far as their lines are whole.
pub(crate) fn headers(record: &[u8]) -> impl Iterator<Item = Header<'_>> {
    let mut next = line_end(record, 0);
    std::iter::from_fn(move || {
        let start = next?;
        let mut end =
            line_end(record, start).filter(|&it| !content(&record[start..it]).is_empty())?;
        while matches!(record.get(end), Some(b' ' | b'\t')) {
            end = line_end(record, end)?;
        }
        next = Some(end);
        let line = record[start..end].trim_ascii_end();
        let colon = line.iter().position(|&byte| byte == b':').unwrap_or(line.len());
        let value_len = line.get(colon + 1..).map_or(0, |value| value.trim_ascii_start().len());
        let value = start + line.len() - value_len..start + line.len();
        Some(Header { name: line[..colon].trim_ascii_end(), value, line: start..end })
    })
}

/// What a record's headers say of it.
pub(crate) struct Frame<'a> {
    kind: &'a [u8],
    /// Where the empty line after the headers starts.
    pub(crate) headers_end: usize,
    /// It may lie beyond the bytes that were read.
    pub(crate) block: Range<usize>,
}

impl<'a> Frame<'a> {
    /// Reads the headers that `text` starts with, unless it ends within them.
    pub(crate) fn read(text: &'a [u8]) -> Result<Option<Self>, Error> {
        let broken = |cause| Error::data(format!("broken WARC: {cause}"));
        if text.len() < MAX_VERSION_LINE && !text.contains(&b'\n') {
            return Ok(None);
        } else if !has_version(text) {
            let cause = "no record starts here, so the Content-Length before may be wrong";
            return Err(broken(cause));
        }
        let Some(mut headers_end) = line_end(text, 0) else { return Ok(None) };
        let (mut kind, mut len) = (None, None);
        for header in headers(text) {
            if header.is("WARC-Type") {
                kind = Some(&text[header.value]);
            } else if header.is("Content-Length") {
                len = str::from_utf8(&text[header.value]).ok().and_then(|it| it.parse().ok());
            }
            headers_end = header.line.end;
        }
        let start = line_end(text, headers_end);
        let Some(start) = start.filter(|&it| content(&text[headers_end..it]).is_empty()) else {
            return Ok(None);
        };
        let end = len.and_then(|len| start.checked_add(len));
        let end = end.ok_or_else(|| broken("the record has no valid Content-Length"))?;
        let kind = kind.ok_or_else(|| broken("the record has no WARC-Type"))?;
        Ok(Some(Self { kind, headers_end, block: start..end }))
    }

    /// Returns whether the record's `WARC-Type` is `kind`.
    pub(crate) fn is(&self, kind: &str) -> bool {
        self.kind.eq_ignore_ascii_case(kind.as_bytes())
    }

    /// Returns the record's length with its line ends, unless it takes more of `text` to tell.
    pub(crate) fn record_len(&self, text: &[u8], ended: bool) -> Option<usize> {
        let len = self.block.end + line_ends(text.get(self.block.end..)?);
        (ended || len < text.len()).then_some(len)
    }
}
