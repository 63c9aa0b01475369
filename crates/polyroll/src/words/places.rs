//! Where words lie in the text that they were found in.

use alloc::collections::TryReserveError;
use alloc::vec::Vec;
use core::iter;
use core::ops::Range;

use super::Splitter;
use super::characters::{Character, Kind, first};

/// Returns whether no word goes on with this character, and none before it is changed by it.
fn is_break(character: Character) -> bool {
    character.is_simple && !matches!(character.kind, Kind::Letter | Kind::Mark)
}

/// Returns the first offset from `from` on at which a text can be split without changing its words.
pub(crate) fn next_break(text: &[u8], from: usize) -> Option<usize> {
    (from..text.len()).find(|&at| is_break(first(&text[at..]).0))
}

fn locate_ascii(text: &[u8], places: &mut Vec<Range<usize>>) -> Result<(), TryReserveError> {
    let mut open = None;
    for (block, offset) in text.chunks(64).zip((0..).step_by(64)) {
        let mut flags = [0; 64];
        flags
            .iter_mut()
            .zip(block)
            .for_each(|(flag, byte)| *flag = u8::from(byte.is_ascii_alphanumeric()));
        let words = flags.as_chunks().0.iter().rev().fold(0, |mask, &eight| {
            mask << 8 | u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56
        });
        let mut edges = words ^ (words << 1 | u64::from(open.is_some()));
        places.try_reserve(33)?;
        while edges != 0 {
            let at = offset + edges.trailing_zeros() as usize;
            match open.take() {
                Some(start) => places.push(start..at),
                None => open = Some(at),
            }
            edges &= edges - 1;
        }
    }
    places.extend(open.map(|start| start..text.len()));
    Ok(())
}

impl Splitter {
    /// Appends where each word lies in `text`. Words that come of one character, as those of `½` do,
    /// share their place. It is slower than finding them, and no part of the public interface.
    #[doc(hidden)]
    pub fn locate(
        self,
        text: &[u8],
        places: &mut Vec<Range<usize>>,
    ) -> Result<(), TryReserveError> {
        if !self.punctuation && text.is_ascii() {
            return locate_ascii(text, places);
        }
        let (mut at, mut spelling) = (0, Vec::new());
        while at < text.len() {
            // A piece is spelt alone as it is within the text.
            let (mut start, (head, len)) = (at, first(&text[at..]));
            let (mut last, mut is_plain) = (head, head.is_simple && head.kind != Kind::Mark);
            at += len;
            while let (next, len @ 1..) = first(&text[at..])
                && !is_break(next)
                && !(is_break(last) && next.is_simple && next.kind == Kind::Letter)
            {
                is_plain &= next.is_simple && !is_break(head);
                (last, at) = (next, at + len);
            }
            let words = match head.kind {
                Kind::Punctuation if is_plain => usize::from(self.punctuation),
                kind if is_plain => usize::from(kind != Kind::Gap),
                _ => {
                    spelling.clear();
                    self.spell(&text[start..at], &mut spelling)?;
                    spelling.iter().filter(|&&byte| byte == b' ').count()
                }
            };
            let is_silent =
                head.kind == Kind::Gap || head.kind == Kind::Punctuation && !self.punctuation;
            start += if is_silent && head.is_simple { len } else { 0 };
            // Marks that follow no letter are a gap too.
            while let (Character { kind: Kind::Mark | Kind::Ignored, .. }, len) =
                first(&text[start..at])
            {
                start += len;
            }
            places.try_reserve(words)?;
            places.extend(iter::repeat_n(start..at, words));
        }
        Ok(())
    }
}
