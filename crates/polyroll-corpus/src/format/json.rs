//! One line of JSON Lines: checks it, and finds a top-level field.
//!
//! A general parser would build every value, lose lone surrogates and forget where things stood.
//! This one takes RFC 8259, and also the `NaN` and `Infinity` that Python writes.

use std::ops::Range;

use super::ANNOTATION;
use super::quoted::{Quoted, SLACK};
use crate::Error;

/// The deepest nesting of arrays and objects, the record itself included.
const MAX_DEPTH: usize = 1000;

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

impl Record<'_> {
    /// Returns a cursor that turns rising offsets of the text into offsets of the line.
    pub(crate) fn offsets<'a>(&self, line: &'a [u8]) -> Quoted<'a> {
        Quoted::new(line, self.escaped.start)
    }
}

/// Parses a record, with `scratch` to hold its text. Of fields with one name, the last counts.
pub(crate) fn parse<'a>(
    line: &[u8],
    field: &str,
    scratch: &'a mut Vec<u8>,
) -> Result<Record<'a>, Error> {
    // The text is no longer than the line.
    if let Some(more) = (line.len() + SLACK).checked_sub(scratch.len()) {
        scratch.try_reserve_exact(more)?;
        scratch.resize(line.len() + SLACK, 0);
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

/// Returns whether the line is a JSON object with the field.
pub(super) fn has_field(line: &[u8], field: &str) -> bool {
    let mut found = false;
    let scanned = Scanner::new(line).record(|scanner, name| {
        found |= name == field.as_bytes();
        scanner.value(1)
    });
    scanned.is_ok() && found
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

enum Flaw {
    Expected(&'static str, usize),
    TooDeep,
}

impl Flaw {
    #[cold]
    fn explain(self, line: &[u8]) -> Error {
        let Self::Expected(what, at) = self else {
            return Error::data(format_args!(
                "the record is nested deeper than the limit of {MAX_DEPTH}"
            ));
        };
        let error = if at >= line.trim_ascii_end().len() {
            Error::data("broken JSON: the line ends within the record")
        } else {
            Error::data(format_args!("broken JSON: expected {what} at byte {}", at + 1))
        };
        error.advise(if line.iter().take(4).any(|&byte| byte == 0) {
            "UTF-16 without a byte-order mark needs --encoding"
        } else {
            "each line must be an object, unless --format or --against-format is plain"
        })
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
            let mut plain = vec![0; quoted.len() + SLACK];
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
    /// text goes to `out`, which must have [`SLACK`] to spare.
    fn string<const COPY: bool>(&mut self, out: &mut [u8]) -> Result<usize, Flaw> {
        let end = Quoted::new(self.line, self.at + 1).scan::<COPY>(out);
        self.at = end.at;
        self.require(self.peek() != b'\\', "a valid escape")?;
        self.require(self.peek() == b'"', "an escape, not a control character,")?;
        self.at += 1;
        Ok(end.len)
    }
}
