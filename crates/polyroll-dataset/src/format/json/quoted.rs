//! The inside of a JSON string. A lone surrogate becomes the three bytes that UTF-8 would give it.
//!
//! Source code has an escape every dozen bytes, so a search for each would be most of the work.
//! A block that has only the usual escapes is decoded all at once, with no branch. In any other, one
//! mask marks all that is special, and the plain bytes between two marks are copied by a move of
//! fixed size.

use crate::io::mask::{BLOCK, Squeezer, mask};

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
        // Most strings end in their first block, and need no kernel.
        if let Some(window) = self.line[self.at..].first_chunk()
            && !(self.block::<COPY>(Squeezer::PORTABLE, window, out)
                && self.blocks::<COPY>(usize::MAX, out))
        {
            return self;
        }
        loop {
            // Past the end there are NULs, which no string may hold.
            let (rest, mut window) = (&self.line[self.at..], [0; 2 * BLOCK]);
            window[..rest.len()].copy_from_slice(rest);
            if !self.block::<COPY>(Squeezer::PORTABLE, &window, out) {
                return self;
            }
        }
    }

    /// Moves on to `offset`, which lies between characters of a sound string's text, and returns
    /// where that is in the line.
    pub(super) fn find(&mut self, offset: usize) -> usize {
        self.blocks::<false>(offset, &mut []);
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

    /// Passes over blocks until the line is near its end, or the text near `most` bytes. Returns
    /// whether the string goes on.
    fn blocks<const COPY: bool>(&mut self, most: usize, out: &mut [u8]) -> bool {
        Squeezer::run(
            #[inline(always)]
            |squeezer| {
                // A copy can stay in registers.
                let (mut place, mut goes_on) = (*self, true);
                while goes_on && let Some(window) = place.pass_usual::<COPY>(squeezer, most, out) {
                    goes_on = place.block::<COPY>(squeezer, window, out);
                }
                *self = place;
                goes_on
            },
        )
    }

    /// Returns the next two blocks, unless the line or `most` bytes of text end too soon.
    #[inline(always)]
    fn window(&self, most: usize) -> Option<&'a [u8; 2 * BLOCK]> {
        self.line[self.at..].first_chunk().filter(|_| self.len + MAX_YIELD <= most)
    }

    /// Passes over the blocks that do not end the string, and have no escapes but `\n`, `\t`, `\r`,
    /// `\"` and `\/`. Returns the [`window`](Self::window) after those.
    #[inline(always)]
    fn pass_usual<const COPY: bool>(
        &mut self,
        squeezer: Squeezer,
        most: usize,
        out: &mut [u8],
    ) -> Option<&'a [u8; 2 * BLOCK]> {
        // 1 if the block before has ended in a backslash. Passing over its letter at once would make
        // each load wait for the one before.
        let mut carry = 0;
        while let Some(window) = self.window(most) {
            let block = &window.as_chunks().0[0];
            let backslashes = mask(squeezer, block, |byte| byte == b'\\');
            let ends = mask(squeezer, block, |byte| (byte == b'"') | (byte < b' '));
            let mut meanings: [u8; BLOCK] = *window[1..].first_chunk().expect("a block");
            for byte in &mut meanings {
                let is = |letter, meaning: u8| u8::from(*byte == letter).wrapping_neg() & meaning;
                *byte = is(b'n', b'\n')
                    | is(b't', b'\t')
                    | is(b'r', b'\r')
                    | is(b'"', b'"')
                    | is(b'/', b'/');
            }
            let unusual = backslashes & mask(squeezer, &meanings, |byte| byte == 0);
            let letters = backslashes << 1 | carry;
            if unusual | (ends & !letters) != 0 {
                break;
            }
            if COPY {
                // Each backslash becomes what its escape stands for, and the letter after it goes.
                for (meaning, &byte) in meanings.iter_mut().zip(block) {
                    *meaning = if byte == b'\\' { *meaning } else { byte };
                }
                let out = out[self.len..].first_chunk_mut().expect("no text outgrows its line");
                squeezer.squeeze(&meanings, !letters, out);
            }
            (self.at, self.len) = (self.at + BLOCK, self.len + letters.count_zeros() as usize);
            carry = backslashes >> (BLOCK - 1);
        }
        self.at += carry as usize;
        self.window(most)
    }

    /// Passes over the first block of `window`, and returns whether the string goes on after it.
    #[inline(always)]
    fn block<const COPY: bool>(
        &mut self,
        squeezer: Squeezer,
        window: &[u8; 2 * BLOCK],
        out: &mut [u8],
    ) -> bool {
        let special = |byte| (byte == b'\\') | (byte == b'"') | (byte < b' ');
        let mut marks = mask(squeezer, &window.as_chunks().0[0], special);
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Pieces of a string, with what they stand for. The first six are usual.
    const PIECES: [(&str, &str); 12] = [
        ("n", "n"),
        (r"\n", "\n"),
        (r"\t", "\t"),
        (r"\r", "\r"),
        (r#"\""#, "\""),
        (r"\/", "/"),
        ("é", "é"),
        (r"\\", "\\"),
        (r"\b", "\x08"),
        (r"\f", "\x0c"),
        (r"\u00e9", "é"),
        (r"\ud83d\ude00", "😀"),
    ];

    #[test]
    fn escapes_and_ends_are_found_at_every_place_in_a_block() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..3000 {
            let (mut line, mut text, mut bounds) = (String::new(), String::new(), Vec::new());
            for _ in 0..rng.usize(..400) {
                let choices = if rng.usize(..1 << (round % 8)) == 0 { PIECES.len() } else { 6 };
                let (escaped, plain) = PIECES[rng.usize(..choices)];
                bounds.push((text.len(), line.len()));
                line += escaped;
                text += plain;
            }
            let end = line.len();
            line += ["\"", "\n", r"\x", r"\u12", "\\\n"][round % 5];
            line += &"n".repeat(rng.usize(..200));

            let (start, mut out) = (Quoted::new(line.as_bytes(), 0), vec![0; line.len() + SLACK]);
            for stop in [start.scan::<true>(&mut out), start.scan::<false>(&mut [])] {
                assert_eq!((stop.at, &out[..stop.len]), (end, text.as_bytes()), "{line}");
            }
            let mut offsets = start;
            for (offset, at) in bounds.into_iter().step_by(rng.usize(1..200)) {
                assert_eq!(offsets.find(offset), at, "{line}");
            }
        }
    }
}
