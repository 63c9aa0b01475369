//! Where rows and cells end.

use std::ops::Range;

use memchr::{memchr, memchr_iter, memchr2};
use serde::{Deserialize, Serialize};

use crate::format::textual::{Piece, Splitter, first_line};
use crate::runtime::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Dialect {
    pub(super) separator: u8,
    /// LF, with or without a CR before it; or CR alone, as Excel for the Mac writes.
    pub(super) newline: u8,
    pub(super) quoting: Quoting,
}

/// What a quotation mark at the start of a cell means. Elsewhere one is always text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::format) enum Quoting {
    /// It opens the cell, which may then hold separators and line ends.
    Full,
    /// Every separator and line end counts. A cell between them is quoted if it parses as such.
    WithinCells,
    /// It is text.
    None,
}

/// Returns whether a cell is enclosed in quotation marks, and has no others but doubled ones.
pub(super) fn is_quoted(cell: &[u8]) -> bool {
    cell.starts_with(b"\"") && close(cell, 0) == Some(cell.len())
}

pub(super) fn is_blank(row: &[u8]) -> bool {
    row.iter().all(|&byte| byte == b' ')
}

/// Returns the offset after the quotation mark that closes the one at `open`.
#[inline]
fn close(bytes: &[u8], open: usize) -> Option<usize> {
    let mut marks = memchr_iter(b'"', &bytes[open + 1..]).map(|at| open + 1 + at);
    loop {
        let mark = marks.next()?;
        if bytes.get(mark + 1) != Some(&b'"') {
            return Some(mark + 1);
        }
        marks.next();
    }
}

impl Dialect {
    /// Returns a row without its end.
    #[inline]
    pub(super) fn content(self, row: &[u8]) -> &[u8] {
        let row = row.strip_suffix(&[self.newline]).unwrap_or(row);
        row.strip_suffix(b"\r").unwrap_or(row)
    }

    /// Hands `each` the range of every cell of a row's content, with its quotation marks.
    #[inline]
    pub(super) fn cells(self, row: &[u8], mut each: impl FnMut(Range<usize>)) -> Result<(), Error> {
        let mut start = 0;
        loop {
            let end = if self.quoting == Quoting::Full && row.get(start) == Some(&b'"') {
                let closed = close(row, start)
                    .filter(|&end| row.get(end).is_none_or(|&it| it == self.separator));
                closed.ok_or_else(|| {
                    Error::data("broken row: a quotation mark opens a cell, and none ends it before a separator")
                })?
            } else {
                memchr(self.separator, &row[start..]).map_or(row.len(), |at| start + at)
            };
            each(start..end);
            if end == row.len() {
                return Ok(());
            }
            start = end + 1;
        }
    }

    /// Returns whether a sound cell is in quotation marks.
    #[inline]
    pub(super) fn has_quotes(self, cell: &[u8]) -> bool {
        match self.quoting {
            Quoting::Full => cell.starts_with(b"\""),
            Quoting::WithinCells => is_quoted(cell),
            Quoting::None => false,
        }
    }

    /// Copies a sound cell's text to `out`, which is as long as the cell, and returns its length.
    #[inline]
    pub(super) fn unquote(self, cell: &[u8], out: &mut [u8]) -> usize {
        let (inner, marks) = match cell {
            [b'"', inner @ .., b'"'] if self.has_quotes(cell) => (inner, inner),
            _ => (cell, &[][..]),
        };
        let (mut from, mut len) = (0, 0);
        for end in memchr_iter(b'"', marks).skip(1).step_by(2).chain([inner.len()]) {
            out[len..len + end - from].copy_from_slice(&inner[from..end]);
            (len, from) = (len + end - from, end + 1);
        }
        len
    }

    /// Returns a text as a cell, in quotation marks if it is to be `quoted` or needs them.
    pub(super) fn cell(self, text: &[u8], quoted: bool) -> Vec<u8> {
        let is_special = |byte: &u8| [self.separator, b'\r', b'\n'].contains(byte);
        let needs_quotes =
            self.has_quotes(text) || self.quoting == Quoting::Full && text.iter().any(is_special);
        if self.quoting == Quoting::None || !(quoted || needs_quotes) {
            return text.to_vec();
        }
        let (mut cell, mut from) = (Vec::with_capacity(text.len() + text.len() / 16 + 2), 0);
        cell.push(b'"');
        for mark in memchr_iter(b'"', text) {
            cell.extend_from_slice(&text[from..=mark]);
            from = mark;
        }
        cell.extend_from_slice(&text[from..]);
        cell.push(b'"');
        cell
    }
}

/// Splits rows. One whose quotation marks do not parse is just its first line, so that the lines
/// after it are not lost with it.
pub(super) struct Rows {
    dialect: Dialect,
    /// The bytes up to the latest flaw. A row that starts among them and leaves a cell open at the
    /// end of its line would meet the same flaw, and need not be followed there again.
    before_flaw: usize,
}

/// Where a row ends, by its quotation marks.
enum End {
    At(usize),
    Flaw(usize),
    Unknown,
}

impl Rows {
    pub(super) fn new(dialect: Dialect) -> Self {
        Self { dialect, before_flaw: 0 }
    }

    #[inline]
    fn end(&self, bytes: &[u8], ended: bool) -> End {
        let Dialect { separator, newline, .. } = self.dialect;
        let at_end = |end| if ended { end } else { End::Unknown };
        let mut at = 0;
        while let Some(next) = memchr2(b'"', newline, &bytes[at..]).map(|next| at + next) {
            at = next + 1;
            if bytes[next] == newline {
                return End::At(at);
            } else if next == 0 || bytes[next - 1] == separator {
                let Some(end) = close(bytes, next) else { return at_end(End::Flaw(bytes.len())) };
                match bytes[end..] {
                    [byte, ..] if byte == separator || byte == newline => {}
                    [] | [b'\r'] | [b'\r', b'\n', ..] => {}
                    _ => return End::Flaw(end),
                }
                at = end;
            }
        }
        at_end(End::At(bytes.len()))
    }
}

impl Splitter for Rows {
    #[inline]
    fn next(&mut self, bytes: &[u8], ended: bool) -> Result<Piece, Error> {
        let Some(line) = first_line(bytes, self.dialect.newline, ended) else {
            return Ok(Piece::Unfinished);
        };
        let mut len = line.len();
        if self.dialect.quoting == Quoting::Full && len > self.before_flaw {
            match self.end(bytes, ended) {
                End::At(end) => len = end,
                End::Flaw(flaw) => self.before_flaw = flaw,
                End::Unknown => return Ok(Piece::Unfinished),
            }
        }
        self.before_flaw = self.before_flaw.saturating_sub(len);
        Ok(if is_blank(self.dialect.content(line)) {
            Piece::Filler(len)
        } else {
            Piece::Record(len)
        })
    }

    fn advice_if_too_long(&self) -> &'static str {
        "a quotation mark may not be closed"
    }
}
