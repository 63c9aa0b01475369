//! The inside of a JSON string. A lone surrogate becomes the three bytes that UTF-8 would give it.
//!
//! Source code has an escape every dozen bytes, so a search for each would be most of the work.
//! Instead one mask marks all that is special in a block, and the plain bytes between two marks
//! are copied by a move of fixed size.

use crate::io::mask::{BLOCK, mask};

/// The bytes past the end of a text that copying it may overwrite.
pub(super) const SLACK: usize = BLOCK;
/// The most bytes that one block can give: its last byte may start a surrogate pair.
const MAX_YIELD: usize = BLOCK + 3;

/// A place within a string of a line.
#[derive(Clone, Copy)]
pub(super) struct Quoted<'a> {
    line: &'a [u8],
    /// The offset in the line.
    pub(super) at: usize,
    /// The offset in the unescaped text.
    pub(super) len: usize,
}

impl<'a> Quoted<'a> {
    /// `at` is just after the opening quote.
    pub(super) fn new(line: &'a [u8], at: usize) -> Self {
        Self { line, at, len: 0 }
    }

    /// Moves to the closing quote, or else to the first flaw. With `COPY` the text goes to `out`.
    pub(super) fn scan<const COPY: bool>(mut self, out: &mut [u8]) -> Self {
        while let Some(window) = self.line[self.at..].first_chunk() {
            if !self.block::<COPY>(window, out) {
                return self;
            }
        }
        loop {
            // Past the end there are NULs, which no string may hold.
            let (rest, mut window) = (&self.line[self.at..], [0; 2 * BLOCK]);
            window[..rest.len()].copy_from_slice(rest);
            if !self.block::<COPY>(&window, out) {
                return self;
            }
        }
    }

    /// Moves on to `offset`, which lies between characters of a sound string's text, and returns
    /// where that is in the line.
    pub(super) fn find(&mut self, offset: usize) -> usize {
        while self.len + MAX_YIELD <= offset
            && let Some(window) = self.line[self.at..].first_chunk()
            && self.block::<false>(window, &mut [])
        {}
        while self.len < offset {
            let rest = &self.line[self.at..];
            let plain = memchr::memchr(b'\\', &rest[..offset - self.len]);
            let (_, len, used) = plain.and_then(|at| escape(&rest[at..])).unwrap_or_default();
            let plain = plain.unwrap_or(offset - self.len);
            self.at += plain + used;
            self.len += plain + len;
        }
        self.at
    }

    /// Passes over the first block of `window`, and returns whether the string goes on after it.
    #[inline(always)]
    fn block<const COPY: bool>(&mut self, window: &[u8; 2 * BLOCK], out: &mut [u8]) -> bool {
        let special = |byte| (byte == b'\\') | (byte == b'"') | (byte < b' ');
        let mut marks = mask(&window.as_chunks().0[0], special);
        let (mut from, mut len) = (0, self.len);
        let goes_on = loop {
            if from >= BLOCK {
                break true;
            }
            if COPY {
                out[len..len + BLOCK].copy_from_slice(&window[from..from + BLOCK]);
            }
            if marks == 0 {
                (len, from) = (len + BLOCK - from, BLOCK);
                break true;
            }
            let mark = marks.trailing_zeros() as usize;
            (len, from) = (len + mark - from, mark);
            let Some((bytes, count, used)) = escape(&window[mark..]) else { break false };
            if COPY {
                out[len..len + 4].copy_from_slice(&bytes);
            }
            marks &= !(((1 << used) - 1) << mark);
            (len, from) = (len + count, from + used);
        };
        (self.at, self.len) = (self.at + from, len);
        goes_on
    }
}

/// Decodes an escape or a surrogate pair of them: its bytes, their count, and its own length.
#[inline(always)]
fn escape(text: &[u8]) -> Option<([u8; 4], usize, usize)> {
    /// What each one-letter escape stands for, or 0.
    static LETTERS: [u8; 256] = {
        let (letters, bytes) = (b"\"\\/bfnrt", b"\"\\/\x08\x0c\n\r\t");
        let (mut table, mut index) = ([0; 256], 0);
        while index < letters.len() {
            table[letters[index] as usize] = bytes[index];
            index += 1;
        }
        table
    };
    let &[b'\\', letter, ..] = text else { return None };
    if let byte @ 1.. = LETTERS[usize::from(letter)] {
        return Some(([byte, 0, 0, 0], 1, 2));
    }
    let (mut code, mut used) = (code_unit(text)?, 6);
    if let 0xd800..0xdc00 = code
        && let Some(low @ 0xdc00..0xe000) = code_unit(&text[6..])
    {
        (code, used) = (0x10000 + ((code - 0xd800) << 10) + (low - 0xdc00), 12);
    }
    let tail = |shift: u32| 0x80 | (code >> shift) as u8 & 0x3f;
    Some(match code {
        ..0x80 => ([code as u8, 0, 0, 0], 1, used),
        0x80..0x800 => ([0xc0 | (code >> 6) as u8, tail(0), 0, 0], 2, used),
        0x800..0x10000 => ([0xe0 | (code >> 12) as u8, tail(6), tail(0), 0], 3, used),
        _ => ([0xf0 | (code >> 18) as u8, tail(12), tail(6), tail(0)], 4, used),
    })
}

/// Reads `\uXXXX`.
#[inline]
fn code_unit(text: &[u8]) -> Option<u32> {
    /// The value of each hexadecimal digit. A table spares a branch that text cannot predict.
    static DIGITS: [i8; 256] = {
        let (mut table, mut byte) = ([-1; 256], 0);
        while byte < 128 {
            if let Some(digit) = (byte as u8 as char).to_digit(16) {
                table[byte] = digit as i8;
            }
            byte += 1;
        }
        table
    };
    let [b'\\', b'u', digits @ ..] = text.first_chunk::<6>()? else { return None };
    let value = |&digit: &u8| i32::from(DIGITS[usize::from(digit)]);
    u32::try_from(digits.iter().map(value).fold(0, |code, digit| code << 4 | digit)).ok()
}
