//! Checks one JSON value, and puts the parts of it that are needed in a tree.
//!
//! A general parser would build every value, lose lone surrogates and forget where things stood.
//! This one takes RFC 8259, and also the `NaN` and `Infinity` that Python writes.

use std::ops::Range;

use super::quoted::{Quoted, SLACK};
use crate::format::tree::{Key, Kind, NodeOrigin, Tree};
use crate::runtime::Error;

/// The deepest nesting of arrays and objects, the record itself included.
const MAX_DEPTH: usize = 1000;

/// Files that were joined with `cat` have byte-order marks in the middle.
pub(in crate::format) fn without_mark(line: &[u8]) -> &[u8] {
    line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line)
}

/// Replaces `tree` with a value. Of an object, it takes just the members that are `needed`.
/// Each node's origin is its start and its end in `text`.
#[inline]
pub(in crate::format) fn parse(
    text: &[u8],
    needed: impl Fn(&[u8]) -> bool,
    tree: &mut Tree,
) -> Result<(), Flaw> {
    tree.clear();
    Scanner::whole(text, |scanner| {
        if scanner.peek() != b'{' {
            return scanner.keep(Key::Index(0), 0, tree);
        }
        let start = scanner.at;
        tree.push(Key::Index(0), Kind::Object, 0..0, NodeOrigin::NONE)?;
        scanner.list(b'}', |scanner| {
            let name = scanner.kept_name(tree)?;
            match needed(tree.stored(name.clone())) {
                true => scanner.keep(Key::Name(name), 1, tree),
                false => scanner.skip(1),
            }
        })?;
        tree.close().origin = NodeOrigin::in_text(start..scanner.at);
        Ok(())
    })
}

/// Adds a whole value to the open list or object of a tree.
#[cfg(feature = "parquet")]
pub(super) fn append(text: &[u8], key: Key, tree: &mut Tree) -> Result<(), Flaw> {
    Scanner::whole(text, |scanner| scanner.keep(key, 0, tree))
}

pub(super) fn check(text: &[u8]) -> Result<(), Flaw> {
    Scanner::whole(text, |scanner| scanner.skip(0))
}

pub(in crate::format) enum Flaw {
    Expected(&'static str, usize),
    TooDeep,
    Memory(Error),
}

impl From<Error> for Flaw {
    fn from(error: Error) -> Self {
        Self::Memory(error)
    }
}

impl Flaw {
    /// `text` is a line or a value, as `noun` says.
    #[cold]
    pub(super) fn explain(self, text: &[u8], noun: &str) -> Error {
        Error::data(match self {
            Self::Memory(error) => return error,
            Self::TooDeep => format!("the record is nested deeper than the limit of {MAX_DEPTH}"),
            Self::Expected(_, at) if at >= text.trim_ascii_end().len() => {
                format!("broken JSON: the {noun} ends within the record")
            }
            Self::Expected(what, at) => {
                format!("broken JSON: expected {what} at byte {} of the {noun}", at + 1)
            }
        })
    }
}

struct Scanner<'a> {
    text: &'a [u8],
    at: usize,
}

impl<'a> Scanner<'a> {
    /// Scans a text that is one value, which `value` must pass over.
    #[inline]
    fn whole(
        text: &'a [u8],
        value: impl FnOnce(&mut Self) -> Result<(), Flaw>,
    ) -> Result<(), Flaw> {
        let mut scanner = Self { text, at: text.len() - without_mark(text).len() };
        scanner.skip_space();
        value(&mut scanner)?;
        scanner.skip_space();
        scanner.require(scanner.at == text.len(), "the end")
    }

    /// Past the end there are NULs, which are wrong everywhere.
    fn peek(&self) -> u8 {
        self.text.get(self.at).copied().unwrap_or(0)
    }

    fn eat(&mut self, token: &[u8]) -> bool {
        let found = self.text[self.at..].starts_with(token);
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

    /// Passes over a name, which `string` must take, and its colon.
    #[inline]
    fn name<T>(&mut self, string: impl FnOnce(&mut Self) -> Result<T, Flaw>) -> Result<T, Flaw> {
        self.require(self.peek() == b'"', "a name in quotes")?;
        let name = string(self)?;
        self.skip_space();
        self.require(self.peek() == b':', "a colon")?;
        self.at += 1;
        self.skip_space();
        Ok(name)
    }

    #[inline]
    fn kept_name(&mut self, tree: &mut Tree) -> Result<Range<usize>, Flaw> {
        self.name(|scanner| {
            // Most names are short and plain, and the search by blocks is made for long texts.
            let rest = &scanner.text[scanner.at + 1..];
            match rest.iter().position(|&byte| byte == b'"' || byte == b'\\' || byte < b' ') {
                Some(len) if rest[len] == b'"' => {
                    scanner.at += len + 2;
                    Ok(tree.store(&rest[..len])?)
                }
                _ => scanner.kept_string(tree),
            }
        })
    }

    #[inline]
    fn kept_string(&mut self, tree: &mut Tree) -> Result<Range<usize>, Flaw> {
        // A string's text is no longer than the rest of the value.
        let len = self.string::<true>(tree.spare(self.text.len() - self.at + SLACK)?)?;
        Ok(tree.commit(len))
    }

    /// Passes over a value, and adds it to the tree.
    fn keep(&mut self, key: Key, depth: usize, tree: &mut Tree) -> Result<(), Flaw> {
        let start = self.at;
        let (kind, text) = match self.peek() {
            b'{' | b'[' if depth == MAX_DEPTH => return Err(Flaw::TooDeep),
            b'"' => (Kind::Text, self.kept_string(tree)?),
            b'{' => (Kind::Object, 0..0),
            b'[' => (Kind::List, 0..0),
            _ if self.eat(b"null") => (Kind::Null, 0..0),
            _ => {
                (Kind::Scalar, self.skip(depth).map(|()| tree.store(&self.text[start..self.at]))??)
            }
        };
        tree.push(key, kind, text, NodeOrigin::in_text(start..self.at))?;
        let mut count = 0;
        match kind {
            Kind::Object => self.list(b'}', |this| {
                let name = this.kept_name(tree)?;
                this.keep(Key::Name(name), depth + 1, tree)
            })?,
            Kind::List => self.list(b']', |this| {
                count += 1;
                this.keep(Key::Index(count - 1), depth + 1, tree)
            })?,
            _ => return Ok(()),
        }
        tree.close().origin = NodeOrigin::in_text(start..self.at);
        Ok(())
    }

    /// Passes over a value.
    fn skip(&mut self, depth: usize) -> Result<(), Flaw> {
        let string = |this: &mut Self| this.string::<false>(&mut []).map(drop);
        match self.peek() {
            b'"' => string(self),
            b'{' | b'[' if depth == MAX_DEPTH => Err(Flaw::TooDeep),
            b'{' => self.list(b'}', |this| this.name(string).and_then(|()| this.skip(depth + 1))),
            b'[' => self.list(b']', |this| this.skip(depth + 1)),
            b'0'..=b'9' => self.number(),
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
        let end = Quoted::new(self.text, self.at + 1).scan::<COPY>(out);
        self.at = end.at;
        self.require(self.peek() != b'\\', "a valid escape")?;
        self.require(self.peek() == b'"', "an escape, not a control character,")?;
        self.at += 1;
        Ok(end.len)
    }
}
