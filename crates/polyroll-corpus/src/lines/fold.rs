//! Removes differences of letter case, as `grep -i` does in a UTF-8 locale.

use std::sync::LazyLock;

use bstr::ByteSlice;

/// A text with each character replaced by its capital. Bytes that are not UTF-8 stay.
#[derive(Default)]
pub(super) struct Folded {
    text: Vec<u8>,
    /// The folded and the original offset after each character whose length changed.
    shifts: Vec<(usize, usize)>,
}

impl Folded {
    /// Folds `original` in place of the text held so far, and returns the result.
    pub(super) fn fold(&mut self, original: &[u8]) -> &[u8] {
        self.text.clear();
        self.shifts.clear();
        let mut rest = original;
        loop {
            let ascii;
            (ascii, rest) = rest.split_at(rest.find_non_ascii_byte().unwrap_or(rest.len()));
            self.text.extend(ascii.iter().map(u8::to_ascii_uppercase));
            if rest.is_empty() {
                return &self.text;
            }
            while rest.first().is_some_and(|byte| !byte.is_ascii()) {
                let (character, len) = bstr::decode_utf8(rest);
                let mut buffer = [0; 4];
                let bytes = character
                    .map_or(&rest[..len], |c| capital(c).encode_utf8(&mut buffer).as_bytes());
                self.text.extend(bytes.iter().copied());
                rest = &rest[len..];
                if bytes.len() != len {
                    self.shifts.push((self.text.len(), original.len() - rest.len()));
                }
            }
        }
    }

    pub(super) fn text(&self) -> &[u8] {
        &self.text
    }

    /// The original's offset for one in the folded text. Before any folding it is the same.
    #[inline]
    pub(super) fn original(&self, offset: usize) -> usize {
        let before = &self.shifts[..self.shifts.partition_point(|shift| shift.0 <= offset)];
        before.last().map_or(offset, |(folded, original)| original + (offset - folded))
    }
}

#[inline]
fn capital(character: char) -> char {
    /// For the characters of two bytes, which are most of the letters that have a case.
    static TABLE: LazyLock<Vec<char>> =
        LazyLock::new(|| ('\0'..'\u{800}').map(simple_uppercase).collect());
    TABLE.get(character as usize).copied().unwrap_or_else(|| simple_uppercase(character))
}

/// Unicode's simple mapping, which takes a character to one character: ß stays ß.
fn simple_uppercase(character: char) -> char {
    let mut full = character.to_uppercase();
    if full.len() == 1 {
        return full.next().unwrap_or(character);
    }
    // Only the Greek letters with an iota below have a simple mapping beside a longer one.
    let distance = match character {
        '\u{1f80}'..='\u{1f87}' | '\u{1f90}'..='\u{1f97}' | '\u{1fa0}'..='\u{1fa7}' => 8,
        '\u{1fb3}' | '\u{1fc3}' | '\u{1ff3}' => 9,
        _ => 0,
    };
    char::from_u32(u32::from(character) + distance).unwrap_or(character)
}
