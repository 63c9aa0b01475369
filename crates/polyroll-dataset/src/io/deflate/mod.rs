//! A deflate encoder (RFC 1951) that gives about the size of `gzip -6` in much less time.
//!
//! The levels 3 to 6 of zlib-rs do not remember the text within a long match, which makes generated
//! HTML half as large again, and its higher levels are slow. Here [`matches`] remembers every place,
//! and [`block`] writes what that finds in the codes of [`huffman`].

mod block;
mod huffman;
mod matches;

use block::{Bits, Block};
use matches::Matcher;

/// How far back deflate can refer.
pub(super) const WINDOW: usize = 32 << 10;

/// Compresses `text[start..]`, and may refer to the text before that. No block of the result is a
/// stream's last, and the result ends on a byte boundary, so several join into one stream.
pub(super) fn deflate(text: &[u8], start: usize) -> Vec<u8> {
    let (mut matcher, mut block, mut out) = (Matcher::new(), Block::new(), Bits::default());
    let mut at = start;
    while at < text.len() {
        let first = at;
        while at < text.len() && !block.is_full() {
            at = matcher.parse(text, at, &mut block);
        }
        block.write(&text[first..at], &mut out);
    }
    out.finish()
}

#[cfg(test)]
mod tests;
