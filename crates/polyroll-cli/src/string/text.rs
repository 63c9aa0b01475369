//! Reading a string, and choosing its symbols.

use std::ffi::OsString;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, bail};
use polyroll::Symbol;
use polyroll::memory;
use polyroll_corpus::input::{Encoding, Input};

use crate::inputs;
use crate::terminal::Escaped;

/// Symbols of a passage that are shown.
const EXCERPT: usize = 60;

/// A string as it was read, less its final line end.
pub(super) struct Text {
    /// What an error calls it.
    pub(super) name: String,
    bytes: Vec<u8>,
}

impl Text {
    pub(super) fn read(path: &Path, encoding: Encoding) -> Result<Self> {
        let input = Input::new(path);
        Ok(Self::new(inputs::name(&input), input.read_to_end(encoding)?))
    }

    pub(super) fn from_argument(text: &OsString) -> Self {
        Self::new("--text".into(), text.as_encoded_bytes().into())
    }

    fn new(name: String, mut bytes: Vec<u8>) -> Self {
        if bytes.pop_if(|byte| *byte == b'\n').is_some() {
            bytes.pop_if(|byte| *byte == b'\r');
        }
        Self { name, bytes }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn chars(&self) -> Result<Vec<char>> {
        let at = match str::from_utf8(&self.bytes) {
            Ok(text) => {
                let count = text.chars().count();
                memory::probe(4 * count as u64).with_context(|| self.name.clone())?;
                let mut chars = Vec::with_capacity(count);
                chars.extend(text.chars());
                return Ok(chars);
            }
            Err(error) => error.valid_up_to(),
        };
        bail!(
            "{}: line {}: invalid UTF-8 at byte {at}: name a file's encoding with --encoding, \
             or use --bytes",
            self.name,
            memchr::memchr_iter(b'\n', &self.bytes[..at]).count() + 1
        )
    }
}

/// A symbol that can be shown to a person.
pub(super) trait Shown: Symbol {
    fn escaped(symbols: &[Self]) -> String;
}

impl Shown for char {
    fn escaped(symbols: &[char]) -> String {
        Escaped(&String::from_iter(symbols)).to_string()
    }
}

impl Shown for u8 {
    fn escaped(symbols: &[u8]) -> String {
        let show = |chunk: std::str::Utf8Chunk<'_>| {
            format!("{}{}", Escaped(chunk.valid()), chunk.invalid().escape_ascii())
        };
        symbols.utf8_chunks().map(show).collect()
    }
}

/// The start of a passage, in quotes.
pub(super) fn quote<S: Shown>(passage: &[S]) -> String {
    let (shown, rest) = passage.split_at(passage.len().min(EXCERPT));
    format!("\"{}\"{}", S::escaped(shown), if rest.is_empty() { "" } else { "…" })
}

/// A range and the start of what it holds.
pub(super) fn cite<S: Shown>(text: &[S], range: Range<usize>) -> String {
    format!("{range:?} {}", quote(&text[range.clone()]))
}
