//! What each character is to a word. The answers are worked out a page at a time, when first needed.

use alloc::boxed::Box;
use alloc::string::String;
use core::{array, iter};

use once_cell::race::OnceBox;
use unicase::UniCase;
use unicode_normalization::char::canonical_combining_class;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfkc_quick};
use unicode_properties::{GeneralCategory, GeneralCategoryGroup as Group, UnicodeGeneralCategory};
use unicode_script::{Script, UnicodeScript};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// A letter or a digit that joins its neighbours.
    Letter,
    /// A letter of a script that is written without spaces.
    Unspaced,
    Mark,
    /// A punctuation mark or a symbol.
    Punctuation,
    /// A format character, a variation selector or the tatweel: read as if it were not there.
    Ignored,
    Gap,
}

#[derive(Clone, Copy)]
#[repr(align(8))]
pub(super) struct Character {
    /// The character as it is spelt in a word: UTF-8, and so many of its bytes. There are none if its
    /// case folds to more than four.
    pub(super) bytes: [u8; 4],
    pub(super) len: u8,
    pub(super) kind: Kind,
    /// Whether normalising never joins it to what comes before, and this spelling is right unless
    /// a character that is not simple follows.
    pub(super) is_simple: bool,
}

impl Character {
    /// A lone surrogate, which JSON can hold.
    const SURROGATE: Self = Self { bytes: [0; 4], len: 0, kind: Kind::Gap, is_simple: true };

    #[inline(always)]
    pub(super) fn of(code: u32) -> Self {
        const PAGES: usize = (char::MAX as usize >> 8) + 1;
        static TABLE: [OnceBox<[Character; 256]>; PAGES] = [const { OnceBox::new() }; PAGES];
        let page = || Box::new(array::from_fn(|low| Self::compute(code & !0xff | low as u32)));
        TABLE[code as usize >> 8].get_or_init(page)[code as usize & 0xff]
    }

    /// A byte that is not UTF-8 counts as a letter, so that texts in an unknown encoding differ.
    pub(super) fn stray(byte: u8) -> Self {
        Self { bytes: [byte, 0, 0, 0], len: 1, kind: Kind::Letter, is_simple: true }
    }

    /// A character that is normalised and folded already.
    pub(super) fn verbatim(character: char) -> Self {
        let mut bytes = [0; 4];
        let len = character.encode_utf8(&mut bytes).len() as u8;
        Self { bytes, len, kind: kind(character), is_simple: false }
    }

    /// Returns whether it is spelt with an `i` at its end.
    pub(super) fn ends_with_i(self) -> bool {
        self.bytes[..self.len.into()].ends_with(b"i")
    }

    #[cold]
    fn compute(code: u32) -> Self {
        let Some(character) = char::from_u32(code) else { return Self::SURROGATE };
        // Chinese and Korean have over a hundred pages, in which all characters are alike.
        let kind = match character {
            '\u{4e00}'..='\u{9fff}' => Kind::Unspaced,
            '\u{ac00}'..='\u{d7a3}' => Kind::Letter,
            _ => return Self::look_up(character),
        };
        let mut bytes = [0; 4];
        let len = character.encode_utf8(&mut bytes).len() as u8;
        Self { bytes, len, kind, is_simple: true }
    }

    fn look_up(character: char) -> Self {
        let is_stable = |&it: &char| {
            canonical_combining_class(it) == 0 && is_nfkc_quick(iter::once(it)) == IsNormalized::Yes
        };
        let normal = only(iter::once(character).nfkc()).filter(is_stable);
        // Only a letter folds to several characters, and then to letters and marks of one word.
        let folded = fold(normal.unwrap_or(character));
        let kind = folded.chars().next().map_or(Kind::Gap, kind);
        let (mut bytes, len) = ([0; 4], if folded.len() <= 4 { folded.len() } else { 0 });
        bytes[..len].copy_from_slice(&folded.as_bytes()[..len]);
        let is_simple = normal.is_some() && len > 0 && kind != Kind::Ignored;
        Self { bytes, len: len as u8, kind, is_simple }
    }
}

/// Folds a character's case in full. Which `i` has a dot in which case depends on the language, so
/// all of them are one.
pub(super) fn fold(character: char) -> String {
    match character {
        'İ' | 'ı' => "i".into(),
        _ => UniCase::unicode(character.encode_utf8(&mut [0; 4])).to_folded_case(),
    }
}

/// Whether a word of a spelling is a whole word, or one letter of a script without spaces.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WordKind {
    Whole,
    /// A letter of Han, Hiragana or Katakana.
    Syllable,
    /// A letter of Thai, Lao, Khmer or Myanmar.
    Letter,
}

impl WordKind {
    /// Takes a word as it is spelt.
    pub(crate) fn of(word: &[u8]) -> Self {
        let is_unspaced = |it: &char| Character::of((*it).into()).kind == Kind::Unspaced;
        let letter = decode(word).and_then(|it| char::from_u32(it.0)).filter(is_unspaced);
        match letter.map(|it| it.script()) {
            None => Self::Whole,
            Some(Script::Han | Script::Hiragana | Script::Katakana) => Self::Syllable,
            Some(_) => Self::Letter,
        }
    }
}

fn only(mut characters: impl Iterator<Item = char>) -> Option<char> {
    characters.next().filter(|_| characters.next().is_none())
}

fn kind(character: char) -> Kind {
    use Script::{Han, Hiragana, Katakana, Khmer, Lao, Myanmar, Thai};
    const TATWEEL: char = '\u{640}';
    let is_variation_selector = matches!(
        character,
        '\u{180b}'..='\u{180d}' | '\u{180f}' | '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}'
    );
    match character.general_category_group() {
        _ if is_variation_selector || character == TATWEEL => Kind::Ignored,
        Group::Letter => match character.script() {
            Han | Hiragana | Katakana | Thai | Lao | Khmer | Myanmar => Kind::Unspaced,
            _ => Kind::Letter,
        },
        Group::Number => Kind::Letter,
        Group::Mark => Kind::Mark,
        Group::Punctuation | Group::Symbol => Kind::Punctuation,
        _ if character.general_category() == GeneralCategory::Format => Kind::Ignored,
        _ => Kind::Gap,
    }
}

/// Returns the code point that `text` starts with, be it a surrogate, and its length.
#[inline(always)]
pub(crate) fn decode(text: &[u8]) -> Option<(u32, usize)> {
    let low = |byte: u8| u32::from(byte & 0x3f);
    match *text {
        [a @ ..0x80, ..] => Some((a.into(), 1)),
        [a @ 0xc2..0xe0, b @ 0x80..0xc0, ..] => Some((low(a) << 6 | low(b), 2)),
        [a @ 0xe0..0xf0, b @ 0x80..0xc0, c @ 0x80..0xc0, ..] => {
            Some((low(a & 0xf) << 12 | low(b) << 6 | low(c), 3)).filter(|it| it.0 >= 0x800)
        }
        [a @ 0xf0..0xf5, b @ 0x80..0xc0, c @ 0x80..0xc0, d @ 0x80..0xc0, ..] => {
            let code = low(a & 7) << 18 | low(b) << 12 | low(c) << 6 | low(d);
            (0x10000..0x110000).contains(&code).then_some((code, 4))
        }
        _ => None,
    }
}

/// Returns the character that `text` starts with, and its length. The text's end is a gap.
#[inline(always)]
pub(super) fn first(text: &[u8]) -> (Character, usize) {
    match (decode(text), text) {
        (Some((code, len)), _) => (Character::of(code), len),
        (None, [byte, ..]) => (Character::stray(*byte), 1),
        (None, []) => (Character::SURROGATE, 0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ranges_that_are_not_looked_up_agree_with_the_tables_of_unicode() {
        let parts = |it: Character| (it.bytes, it.len, it.kind, it.is_simple);
        for character in '\u{4000}'..='\u{e000}' {
            let (ours, theirs) = (Character::of(character.into()), Character::look_up(character));
            assert!(parts(ours) == parts(theirs), "{character:?}");
        }
    }
}
