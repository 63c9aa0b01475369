//! The words of a text, as [`similar`](crate::similar) and [`contamination`](crate::contamination) see them.
//!
//! Format characters, such as the soft hyphen, variation selectors and the Arabic tatweel are
//! removed. The rest is brought to NFKC and its case is folded in full, so `ß` is `ss`. `İ`, `ı`, `i`
//! and `i` with U+0307 are one letter. A *word* is then a letter or digit, with all the letters,
//! marks and digits that follow. In Han, Hiragana, Katakana, Thai, Lao, Khmer and Myanmar, which are
//! written without spaces, each letter with its marks is a word.
//!
//! ```
//! use polyroll::words::Splitter;
//!
//! assert_eq!(Splitter::new().split("Cafe\u{301} ＮＯ. 12, 東京"), ["café", "no", "12", "東", "京"]);
//! assert_eq!(Splitter::new().with_punctuation(true).split("3x+4"), ["3x", "+", "4"]);
//! ```

mod characters;
mod places;
mod roll;
#[cfg(test)]
pub(crate) mod tests;

use alloc::collections::TryReserveError;
use alloc::string::String;
use alloc::vec::Vec;

use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfkc_quick};

use crate::Kernel;
use crate::kernel::BLOCK;
use characters::{Character, Kind, first, fold};
pub(crate) use characters::{WordKind, decode};
pub(crate) use places::next_break;
pub(crate) use roll::{Bases, Roll, Width};

/// Finds words. It takes linear time, and ASCII goes through the [`Kernel`] 64 bytes at a time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Splitter {
    punctuation: bool,
    kernel: Kernel,
}

impl Splitter {
    /// Returns a splitter that passes over punctuation.
    pub fn new() -> Self {
        Self::default()
    }

    /// Says whether each punctuation mark and symbol is a word too, as code and formulas need.
    pub fn with_punctuation(self, punctuation: bool) -> Self {
        Self { punctuation, ..self }
    }

    /// Uses this kernel. All give the same words.
    pub fn with_kernel(self, kernel: Kernel) -> Self {
        Self { kernel, ..self }
    }

    /// Returns the words of `text`.
    ///
    /// # Panics
    ///
    /// If there is no memory for them.
    pub fn split(self, text: &str) -> Vec<String> {
        let mut spelt = Vec::new();
        self.spell(text.as_bytes(), &mut spelt).expect("the words fit in memory");
        String::from_utf8_lossy(&spelt).split_terminator(' ').map(String::from).collect()
    }

    /// Appends each word of `text` and a space. A byte that is not UTF-8 counts as a letter. It is no
    /// part of the public interface.
    #[doc(hidden)]
    pub fn spell(self, mut text: &[u8], out: &mut Vec<u8>) -> Result<(), TryReserveError> {
        let mut writer = Writer { len: out.len(), out, open: None, punctuation: self.punctuation };
        while !text.is_empty() {
            if !self.punctuation && text[0].is_ascii() {
                writer.make_room(text.len().min(1 << 14) + BLOCK + 1)?;
                if writer.open == Some(Kind::Unspaced) {
                    writer.close();
                }
                let (mut in_word, room) = (writer.open.is_some(), &mut writer.out[writer.len..]);
                let (read, written) = self.kernel.spell(text, &mut in_word, room);
                (writer.len, writer.open) = (writer.len + written, in_word.then_some(Kind::Letter));
                text = &text[read..];
            }
            if !text.is_empty() {
                text = writer.characters(text)?;
            }
        }
        writer.make_room(1)?;
        writer.close();
        let len = writer.len;
        out.truncate(len);
        Ok(())
    }
}

/// Spells words out, a character at a time.
struct Writer<'a> {
    /// Beyond `len` it is room to write in.
    out: &'a mut Vec<u8>,
    len: usize,
    /// The kind of the word that still lacks its space: `Letter` or `Unspaced`.
    open: Option<Kind>,
    punctuation: bool,
}

impl Writer<'_> {
    /// The most that one character writes: itself between two spaces.
    const STEP: usize = 6;

    #[inline(always)]
    fn make_room(&mut self, bytes: usize) -> Result<(), TryReserveError> {
        if self.out.len() < self.len + bytes {
            self.out.try_reserve(self.len + bytes - self.out.len())?;
            self.out.resize(self.len + bytes, 0);
        }
        Ok(())
    }

    #[inline(always)]
    fn close(&mut self) {
        self.out[self.len] = b' ';
        self.len += usize::from(self.open.take().is_some());
    }

    #[inline(always)]
    fn push(&mut self, character: Character) {
        let open = match (character.kind, self.open) {
            (Kind::Letter, Some(Kind::Letter) | None) => Kind::Letter,
            (Kind::Mark, Some(open)) => open,
            (kind @ (Kind::Letter | Kind::Unspaced), _) => {
                self.close();
                kind
            }
            (Kind::Punctuation, _) if self.punctuation => {
                self.close();
                Kind::Punctuation
            }
            _ => return self.close(),
        };
        self.out[self.len..self.len + 4].copy_from_slice(&character.bytes);
        (self.len, self.open) = (self.len + usize::from(character.len), Some(open));
        if open == Kind::Punctuation {
            self.close();
        }
    }

    /// Takes about a block of `text` or stops at ASCII, and returns the rest, which starts with a simple character.
    fn characters<'t>(&mut self, mut text: &'t [u8]) -> Result<&'t [u8], TryReserveError> {
        let (stop, (mut character, mut len)) = (text.len().saturating_sub(BLOCK), first(text));
        self.make_room(BLOCK * Self::STEP)?;
        while text.len() > stop {
            let next = first(&text[len..]);
            if !(character.is_simple && next.0.is_simple) {
                return self.normalise(text);
            }
            self.push(character);
            (text, (character, len)) = (&text[len..], next);
            if !self.punctuation && text.first_chunk::<16>().is_some_and(|it| it.is_ascii()) {
                break;
            }
        }
        Ok(text)
    }

    /// Takes the first character, and all that follow it and are not simple.
    #[inline(never)]
    fn normalise<'t>(&mut self, text: &'t [u8]) -> Result<&'t [u8], TryReserveError> {
        let (head, mut end) = first(text);
        let start =
            if decode(text).is_some_and(|it| char::from_u32(it.0).is_some()) { 0 } else { end };
        if start > 0 {
            self.push(head);
        }
        while let (Character { is_simple: false, .. }, len) = first(&text[end..]) {
            end += len;
        }
        let visible = str::from_utf8(&text[start..end]).unwrap_or_default().chars();
        let visible = visible.filter(|&it| Character::of(it.into()).kind != Kind::Ignored);
        let mut follows_i = false;
        let mut push = |normal: char| {
            self.make_room(3 * Self::STEP)?;
            let folded = Character::of(normal.into());
            // Some presentation forms of Arabic normalise to a tatweel.
            if folded.kind == Kind::Ignored || follows_i && normal == '\u{307}' {
                return Ok(());
            }
            match folded.len {
                0 => fold(normal).chars().for_each(|it| self.push(Character::verbatim(it))),
                _ => self.push(folded),
            }
            follows_i = folded.ends_with_i();
            Ok::<_, TryReserveError>(())
        };
        match is_nfkc_quick(visible.clone()) {
            IsNormalized::Yes => visible.into_iter().try_for_each(&mut push)?,
            _ => visible.nfkc().try_for_each(&mut push)?,
        }
        Ok(&text[end..])
    }
}
