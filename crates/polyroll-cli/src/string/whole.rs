//! The answers for a whole string, for a person or as JSON.

use std::io::{Result, Write};

use polyroll::strings::{self, Common};

use super::text::{Shown, cite, quote};

pub(super) struct Printer<W> {
    pub(super) out: W,
    pub(super) json: bool,
}

impl<W: Write> Printer<W> {
    /// An answer that is one list.
    pub(super) fn list(&mut self, key: &str, numbers: &[usize]) -> Result<()> {
        if self.json {
            write!(self.out, r#"{{"{key}":"#)?;
        }
        self.numbers(numbers)?;
        self.end()
    }

    pub(super) fn count(&mut self, count: u128) -> Result<()> {
        if self.json {
            write!(self.out, r#"{{"count":{count}"#)?;
        } else {
            write!(self.out, "{count}")?;
        }
        self.end()
    }

    pub(super) fn palindromes(&mut self, text: &[impl Shown], all: bool) -> Result<()> {
        let found = strings::palindromes(text);
        let (count, longest) = (found.count(), found.longest());
        if self.json {
            let (start, end) = (longest.start, longest.end);
            write!(self.out, r#"{{"count":{count},"longest":{{"start":{start},"end":{end}}}"#)?;
        } else {
            write!(self.out, "count: {count}\nlongest: {}", cite(text, longest))?;
        }
        if all {
            self.further_list("lengths", found.lengths())?;
        }
        self.end()
    }

    pub(super) fn rotations(&mut self, text: &[impl Shown], all: bool) -> Result<()> {
        let least = strings::least_rotation(text);
        if self.json {
            write!(self.out, r#"{{"least":{least}"#)?;
        } else {
            let rotation = [&text[least..], &text[..least]].concat();
            write!(self.out, "least: {least} {}", quote(&rotation))?;
        }
        if all {
            self.further_list("order", &strings::rotation_order(text))?;
        }
        self.end()
    }

    /// `text` is the one that `found.a` refers to.
    pub(super) fn common(&mut self, text: &[impl Shown], found: Option<Common>) -> Result<()> {
        let Common { len, a, b, .. } = found.unwrap_or_default();
        if self.json {
            write!(self.out, r#"{{"len":{len},"a":{a},"b":{b}"#)?;
        } else if found.is_some() {
            write!(self.out, "length {len}, at {a} and {b}: {}", quote(&text[a..a + len]))?;
        } else {
            write!(self.out, "length 0")?;
        }
        self.end()
    }

    fn further_list(&mut self, key: &str, numbers: &[usize]) -> Result<()> {
        if self.json {
            write!(self.out, r#","{key}":"#)?;
        } else {
            write!(self.out, "\n{key}: ")?;
        }
        self.numbers(numbers)
    }

    fn numbers(&mut self, numbers: &[usize]) -> Result<()> {
        let [open, between, close] = if self.json { ["[", ",", "]"] } else { ["", " ", ""] };
        let mut digits = itoa::Buffer::new();
        self.out.write_all(open.as_bytes())?;
        for (i, &number) in numbers.iter().enumerate() {
            if i > 0 {
                self.out.write_all(between.as_bytes())?;
            }
            self.out.write_all(digits.format(number).as_bytes())?;
        }
        self.out.write_all(close.as_bytes())
    }

    fn end(&mut self) -> Result<()> {
        self.out.write_all(if self.json { b"}\n" } else { b"\n" })
    }
}
