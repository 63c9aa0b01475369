//! One line of JSON Lines: checks it, finds a top-level field, and maps the text back to the line.
//!
//! A general parser would build every value, lose lone surrogates and forget where things stood.
//! This one takes RFC 8259, and also the `NaN` and `Infinity` that Python writes. A lone surrogate
//! becomes the three bytes that UTF-8 would give it.

use std::ops::Range;

use super::ANNOTATION;
use crate::Error;

/// The deepest nesting of arrays and objects, the record itself included.
const MAX_DEPTH: usize = 1000;
const WORD: usize = 8;
const ONES: u64 = u64::MAX / 255;

/// Where the parts of a record stand in its line.
pub(crate) struct Record<'a> {
    /// The field's text, unescaped.
    pub(crate) text: &'a [u8],
    /// The field's text between its quotes, or an empty range for null.
    pub(crate) escaped: Range<usize>,
    /// The value of the annotation, if there is one.
    pub(crate) annotation: Option<Range<usize>>,
    /// The end of the last value.
    pub(crate) end: usize,
}

/// Parses a record, with `scratch` to hold its text. Of fields with one name, the last counts.
pub(crate) fn parse<'a>(
    line: &[u8],
    field: &str,
    scratch: &'a mut Vec<u8>,
) -> Result<Record<'a>, Error> {
    // The text is no longer than the line, but it is copied in whole words.
    if let Some(more) = (line.len() + WORD).checked_sub(scratch.len()) {
        scratch.try_reserve_exact(more)?;
        scratch.resize(line.len() + WORD, 0);
    }
    let (mut value, mut len, mut annotation, mut end) = (None, 0, None, 0);
    let scanned = Scanner::new(line).record(|scanner, name| {
        let start = scanner.at;
        let wanted = name == field.as_bytes();
        if wanted && scanner.peek() == b'"' {
            len = scanner.string::<true>(scratch)?;
        } else {
            scanner.value(1)?;
        }
        end = scanner.at;
        if wanted {
            value = Some(start..end);
        } else if name == ANNOTATION.as_bytes() {
            annotation = Some(start..end);
        }
        Ok(())
    });
    scanned.map_err(|flaw| flaw.explain(line))?;
    let value = value.ok_or_else(|| super::missing("field", field, &names(line)))?;
    let (escaped, len) = match line[value.start] {
        b'"' => (value.start + 1..value.end - 1, len),
        b'n' => (value.start..value.start, 0),
        _ => {
            let advice = "name the text's field with --field";
            return Err(Error::data(format_args!("the field {field:?} is not a string: {advice}")));
        }
    };
    Ok(Record { text: &scratch[..len], escaped, annotation, end })
}

/// Returns `None` unless the line is an object, and else whether it has the field.
pub(super) fn has_field(line: &[u8], field: &str) -> Option<bool> {
    let mut found = false;
    let scanned = Scanner::new(line).record(|scanner, name| {
        found |= name == field.as_bytes();
        scanner.value(1)
    });
    scanned.ok().map(|()| found)
}

/// Returns the first names of a record that is known to be sound.
fn names(line: &[u8]) -> Vec<String> {
    let mut names = Vec::new();
    let _ = Scanner::new(line).record(|scanner, name| {
        names.extend((names.len() < 20).then(|| String::from_utf8_lossy(name).into_owned()));
        scanner.value(1)
    });
    names
}

/// Turns rising offsets of a record's text into offsets of its line.
pub(crate) struct Offsets<'a> {
    scanner: Scanner<'a>,
    unescaped: usize,
}

impl<'a> Offsets<'a> {
    pub(crate) fn new(line: &'a [u8], record: &Record) -> Self {
        Self { scanner: Scanner { line, at: record.escaped.start }, unescaped: 0 }
    }

    /// `offset` must lie between characters of the text.
    pub(crate) fn find(&mut self, offset: usize) -> usize {
        let scanner = &mut self.scanner;
        while self.unescaped < offset {
            let plain = (equal(scanner.word(), b'\\').trailing_zeros() / 8) as usize;
            let step = plain.min(offset - self.unescaped);
            scanner.at += step;
            self.unescaped += step;
            if plain < WORD && self.unescaped < offset {
                self.unescaped += scanner.escape().map_or(1, |(_, len)| len);
            }
        }
        scanner.at
    }
}

/// Sets the top bit of the first byte below `limit`, and of no byte before it.
fn below(word: u64, limit: u8) -> u64 {
    word.wrapping_sub(ONES * u64::from(limit)) & !word & (ONES << 7)
}

fn equal(word: u64, byte: u8) -> u64 {
    below(word ^ (ONES * u64::from(byte)), 1)
}

/// What each one-letter escape stands for, or 0.
const ESCAPES: [u8; 256] = {
    let (letters, bytes) = (b"\"\\/bfnrt", b"\"\\/\x08\x0c\n\r\t");
    let (mut table, mut index) = ([0; 256], 0);
    while index < letters.len() {
        table[letters[index] as usize] = bytes[index];
        index += 1;
    }
    table
};

enum Flaw {
    Expected(&'static str, usize),
    TooDeep,
}

impl Flaw {
    #[cold]
    fn explain(self, line: &[u8]) -> Error {
        Error::data(match self {
            Self::TooDeep => format!("the record is nested deeper than the limit of {MAX_DEPTH}"),
            Self::Expected(_, at) if at >= line.trim_ascii_end().len() => {
                "broken JSON: the line ends within the record".into()
            }
            Self::Expected(what, at) => format!("broken JSON: expected {what} at byte {}", at + 1),
        })
        .advise("each line must be an object, unless --format is plain")
    }
}

struct Scanner<'a> {
    line: &'a [u8],
    at: usize,
}

impl<'a> Scanner<'a> {
    fn new(line: &'a [u8]) -> Self {
        // Files that were joined with `cat` have byte-order marks in the middle.
        Self { line, at: if line.starts_with(b"\xef\xbb\xbf") { 3 } else { 0 } }
    }

    /// Past the end there are NULs, which are wrong everywhere.
    fn peek(&self) -> u8 {
        self.line.get(self.at).copied().unwrap_or(0)
    }

    #[inline]
    fn word(&self) -> u64 {
        let rest = self.line.get(self.at..).unwrap_or_default();
        match rest.first_chunk() {
            Some(&word) => u64::from_le_bytes(word),
            None => rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
        }
    }

    fn eat(&mut self, token: &[u8]) -> bool {
        let found = self.line[self.at..].starts_with(token);
        self.at += if found { token.len() } else { 0 };
        found
    }

    fn require(&self, condition: bool, what: &'static str) -> Result<(), Flaw> {
        if condition { Ok(()) } else { Err(Flaw::Expected(what, self.at)) }
    }

    fn skip_space(&mut self) {
        while matches!(self.peek(), b' ' | b'\t' | b'\r' | b'\n') {
            self.at += 1;
        }
    }

    /// Scans a line that is one object. `member` gets each name, and must pass over its value.
    fn record(
        mut self,
        mut member: impl FnMut(&mut Self, &[u8]) -> Result<(), Flaw>,
    ) -> Result<(), Flaw> {
        self.skip_space();
        self.require(self.peek() == b'{', "an object")?;
        self.list(b'}', |scanner| {
            let (line, quoted) = (scanner.line, scanner.name()?);
            let name = &line[quoted.start + 1..quoted.end - 1];
            if !name.contains(&b'\\') {
                return member(scanner, name);
            }
            let mut plain = vec![0; quoted.len() + WORD];
            let len = Scanner { line, at: quoted.start }.string::<true>(&mut plain)?;
            member(scanner, &plain[..len])
        })?;
        self.skip_space();
        self.require(self.at == self.line.len(), "the end of the line")
    }

    /// Passes over an opening bracket, items between commas, and the closing bracket.
    fn list(
        &mut self,
        close: u8,
        mut item: impl FnMut(&mut Self) -> Result<(), Flaw>,
    ) -> Result<(), Flaw> {
        self.at += 1;
        self.skip_space();
        let mut more = self.peek() != close;
        while more {
            self.skip_space();
            item(self)?;
            self.skip_space();
            more = self.eat(b",");
        }
        self.require(self.peek() == close, "a comma or a closing bracket")?;
        self.at += 1;
        Ok(())
    }

    /// Passes over a name and its colon, and returns where the name stands with its quotes.
    fn name(&mut self) -> Result<Range<usize>, Flaw> {
        let start = self.at;
        self.require(self.peek() == b'"', "a name in quotes")?;
        self.string::<false>(&mut [])?;
        let quoted = start..self.at;
        self.skip_space();
        self.require(self.peek() == b':', "a colon")?;
        self.at += 1;
        self.skip_space();
        Ok(quoted)
    }

    fn value(&mut self, depth: usize) -> Result<(), Flaw> {
        match self.peek() {
            b'"' => self.string::<false>(&mut []).map(drop),
            b'{' | b'[' if depth == MAX_DEPTH => Err(Flaw::TooDeep),
            b'{' => self.list(b'}', |this| this.name().and_then(|_| this.value(depth + 1))),
            b'[' => self.list(b']', |this| this.value(depth + 1)),
            _ if self.eat(b"null") || self.eat(b"true") || self.eat(b"false") => Ok(()),
            _ if self.eat(b"NaN") => Ok(()),
            _ => self.number(),
        }
    }

    fn number(&mut self) -> Result<(), Flaw> {
        self.eat(b"-");
        if self.eat(b"Infinity") {
            return Ok(());
        }
        if !self.eat(b"0") {
            self.digits("a value")?;
        }
        if self.eat(b".") {
            self.digits("a digit")?;
        }
        if self.eat(b"e") || self.eat(b"E") {
            self.at += usize::from(matches!(self.peek(), b'+' | b'-'));
            self.digits("a digit")?;
        }
        Ok(())
    }

    fn digits(&mut self, what: &'static str) -> Result<(), Flaw> {
        self.require(self.peek().is_ascii_digit(), what)?;
        while self.peek().is_ascii_digit() {
            self.at += 1;
        }
        Ok(())
    }

    /// Passes over a string with its quotes, and returns the length of its text. With `COPY` the
    /// text goes to `out`, which must have a word to spare.
    fn string<const COPY: bool>(&mut self, out: &mut [u8]) -> Result<usize, Flaw> {
        // A local copy stays in registers.
        let mut this = Self { line: self.line, at: self.at + 1 };
        let mut len = 0;
        loop {
            let word = this.word();
            if COPY {
                out[len..len + WORD].copy_from_slice(&word.to_le_bytes());
            }
            let special = equal(word, b'\\') | equal(word, b'"') | below(word, b' ');
            if special == 0 {
                this.at += WORD;
                len += WORD;
                continue;
            }
            let plain = (special.trailing_zeros() / 8) as usize;
            this.at += plain;
            len += plain;
            match this.peek() {
                b'\\' => {
                    let (bytes, count) = this.escape()?;
                    if COPY {
                        out[len..len + 4].copy_from_slice(&bytes);
                    }
                    len += count;
                }
                b'"' => {
                    self.at = this.at + 1;
                    return Ok(len);
                }
                _ => return Err(Flaw::Expected("an escape, not a control character,", this.at)),
            }
        }
    }

    /// Passes over an escape, or a surrogate pair of them, and returns its bytes and their count.
    #[inline(always)]
    fn escape(&mut self) -> Result<([u8; 4], usize), Flaw> {
        let byte = ESCAPES[usize::from(self.line.get(self.at + 1).copied().unwrap_or(0))];
        if byte != 0 {
            self.at += 2;
            return Ok(([byte, 0, 0, 0], 1));
        }
        let mut code = code_unit(self.line, self.at).ok_or(Flaw::Expected("an escape", self.at))?;
        self.at += 6;
        if let 0xd800..0xdc00 = code
            && let Some(low @ 0xdc00..0xe000) = code_unit(self.line, self.at)
        {
            code = 0x10000 + ((code - 0xd800) << 10) + (low - 0xdc00);
            self.at += 6;
        }
        let tail = |shift: u32| 0x80 | (code >> shift) as u8 & 0x3f;
        Ok(match code {
            ..0x80 => ([code as u8, 0, 0, 0], 1),
            0x80..0x800 => ([0xc0 | (code >> 6) as u8, tail(0), 0, 0], 2),
            0x800..0x10000 => ([0xe0 | (code >> 12) as u8, tail(6), tail(0), 0], 3),
            _ => ([0xf0 | (code >> 18) as u8, tail(12), tail(6), tail(0)], 4),
        })
    }
}

/// Reads `\uXXXX`.
#[inline]
fn code_unit(line: &[u8], at: usize) -> Option<u32> {
    /// The value of each hexadecimal digit. A table spares a branch that text cannot predict.
    const DIGITS: [i8; 256] = {
        let (mut table, mut byte) = ([-1; 256], 0);
        while byte < 128 {
            if let Some(digit) = (byte as u8 as char).to_digit(16) {
                table[byte] = digit as i8;
            }
            byte += 1;
        }
        table
    };
    let [b'\\', b'u', digits @ ..] = line.get(at..)?.first_chunk::<6>()? else { return None };
    let value = |&digit: &u8| i32::from(DIGITS[usize::from(digit)]);
    u32::try_from(digits.iter().map(value).fold(0, |code, digit| code << 4 | digit)).ok()
}
