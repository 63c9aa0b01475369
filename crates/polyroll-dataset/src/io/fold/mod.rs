//! Folding case and white space, and the way back from folded offsets.

use std::io::{self, Read};
use std::ops::Range;
use std::str::FromStr;
use std::sync::LazyLock;

use crate::io::chunker::space;
use crate::io::mask::{BLOCK, Squeezer, mask};
use crate::io::text::{Text, boundaries};
use crate::runtime::{Error, choose};

/// The differences that a comparison overlooks. `FromStr` takes `case`, `space` or `case,space`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fold {
    /// Compares lower-cased text.
    pub case: bool,
    /// Reads any run of white space as one space.
    pub space: bool,
}

impl Fold {
    #[doc(hidden)]
    pub fn any(self) -> bool {
        self.case || self.space
    }
}

impl FromStr for Fold {
    type Err = Error;

    fn from_str(names: &str) -> Result<Self, Error> {
        names.split(',').try_fold(Self::default(), |fold, name| {
            let choices =
                [("case", Self { case: true, ..fold }), ("space", Self { space: true, ..fold })];
            choose("fold", name.trim(), &choices)
        })
    }
}

fn is_space(byte: u8) -> bool {
    (byte == b' ') | (byte.wrapping_sub(b'\t') < 5)
}

/// Returns whether a byte may start a character beyond ASCII that a fold changes. Those of Arabic,
/// Hebrew, the scripts of India, Chinese and Korean have neither case nor spaces.
#[inline(always)]
fn is_cased_lead(byte: u8) -> bool {
    let within = |first: u8, last: u8| byte.wrapping_sub(first) <= last - first;
    (byte >= 0xc0) & !within(0xd6, 0xe0) & !within(0xe4, 0xe9) & !within(0xeb, 0xee)
}

/// Returns a bit for the first byte of most small letters of Greek and Cyrillic, and of kana. No fold
/// changes those, and texts have too many of them to look each up.
#[inline(always)]
fn common_letters(squeezer: Squeezer, block: &[u8; BLOCK]) -> u64 {
    let before_high = mask(squeezer, block, |byte| byte >= 0xb0) >> 1;
    let before_low = mask(squeezer, block, |byte| byte.wrapping_sub(0x81) < 0x1f) >> 1;
    mask(squeezer, block, |byte| (byte == 0xce) | (byte == 0xd0)) & before_high
        | mask(squeezer, block, |byte| (byte == 0xd1) | (byte == 0xe3)) & before_low
}

/// A bit for each character of two or three bytes that a fold changes. Most of any script is not
/// changed, and is copied with the ASCII around it.
type Changing = [u64; 1 << 10];

static CHANGING: LazyLock<Changing> = LazyLock::new(|| {
    let mut table = [0; 1 << 10];
    let is_cased = |it: &char| is_cased_lead(it.encode_utf8(&mut [0; 4]).as_bytes()[0]);
    let changes = |&it: &char| it.is_whitespace() || it == 'ς' || it.to_lowercase().ne([it]);
    for character in ('\u{80}'..='\u{ffff}').filter(is_cased).filter(changes) {
        table[character as usize / 64] |= 1 << (character as u32 % 64);
    }
    table
});

/// Returns whether a fold may change the character of several bytes that starts `text`.
#[inline(always)]
fn may_change(changing: &Changing, text: &[u8]) -> bool {
    let (row, last) = match *text {
        [first @ ..0xe0, last, ..] => (usize::from(first % 32), last),
        [first @ ..0xf0, second, last, ..] => {
            (usize::from(first % 16) * 64 + usize::from(second % 64), last)
        }
        // Characters of four bytes are rare, and too many to try each.
        _ => return true,
    };
    changing[row] >> (last % 64) & 1 == 1
}

/// Returns the first block of a text, which is copied to `padded` if it is short.
#[inline(always)]
fn first_block<'a>(text: &'a [u8], padded: &'a mut [u8; BLOCK]) -> &'a [u8; BLOCK] {
    text.first_chunk().unwrap_or_else(|| {
        *padded = [0; BLOCK];
        padded[..text.len()].copy_from_slice(text);
        padded
    })
}

/// The start of a block, in which each byte folds to one byte or to none.
struct Simple {
    len: usize,
    /// A bit for each byte that has a folded byte of its own.
    kept: u64,
}

/// Folds a text piece by piece. Bytes that are not UTF-8 stay as they are.
#[derive(Clone, Copy)]
pub struct Folder {
    fold: Fold,
    after_space: bool,
    changing: &'static Changing,
}

impl Folder {
    pub fn new(fold: Fold) -> Self {
        Self { fold, after_space: false, changing: &CHANGING }
    }

    /// Replaces `folded` with the folded form of the next piece, which splits no character.
    pub fn fold(&mut self, piece: &[u8], folded: &mut Vec<u8>) -> Result<(), Error> {
        self.fold_into(piece, folded).map(|len| folded.truncate(len))
    }

    /// Puts that at the start of `folded`, and returns its length. The buffer never shrinks, so it is
    /// zeroed only once.
    pub fn fold_into(&mut self, mut piece: &[u8], folded: &mut Vec<u8>) -> Result<usize, Error> {
        let (mut padded, mut written) = ([0; BLOCK], 0);
        Squeezer::run(
            #[inline(always)]
            |squeezer| {
                while !piece.is_empty() {
                    // Only a few characters grow, so that room seldom runs out.
                    if folded.len() < written + 2 * BLOCK {
                        space(folded, written, piece.len() + 2 * BLOCK)?;
                    }
                    let block = first_block(piece, &mut padded);
                    let Simple { len, kept } = self.simple(squeezer, block, piece);
                    let room: &mut [u8; 2 * BLOCK] =
                        folded[written..].first_chunk_mut().expect("there is room");
                    // Most blocks have no run of white space, and lose nothing before their end.
                    if kept & kept.wrapping_add(1) == 0 {
                        room[..BLOCK].copy_from_slice(&self.fold_ascii(*block));
                        written += kept.count_ones() as usize;
                    } else {
                        written += squeezer.squeeze(&self.fold_ascii(*block), kept, room);
                    }
                    piece = &piece[len..];
                    if len < BLOCK && !piece.is_empty() {
                        let len = self.character(piece, |bytes| {
                            folded[written..][..bytes.len()].copy_from_slice(bytes);
                            written += bytes.len();
                        });
                        piece = &piece[len..];
                    }
                }
                Ok(written)
            },
        )
    }

    /// Passes over the first block of `text`, up to a character beyond ASCII that may change.
    #[inline(always)]
    fn simple(&mut self, squeezer: Squeezer, block: &[u8; BLOCK], text: &[u8]) -> Simple {
        let mut leads = mask(squeezer, block, is_cased_lead);
        if leads.count_ones() > 4 {
            leads &= !common_letters(squeezer, block);
        }
        while leads != 0 && !may_change(self.changing, &text[leads.trailing_zeros() as usize..]) {
            leads &= leads - 1;
        }
        let len = text.len().min(leads.trailing_zeros() as usize);
        if len == 0 {
            return Simple { len, kept: 0 };
        }
        let spaces = if self.fold.space { mask(squeezer, block, is_space) } else { 0 };
        let after_spaces = spaces << 1 | u64::from(self.after_space);
        self.after_space = spaces >> (len - 1) & 1 == 1;
        Simple { len, kept: !(spaces & after_spaces) & u64::MAX >> (BLOCK - len) }
    }

    /// Folds each byte of ASCII, and leaves runs of white space as long as they are.
    #[inline(always)]
    fn fold_ascii(&self, mut block: [u8; BLOCK]) -> [u8; BLOCK] {
        if self.fold.space {
            block.iter_mut().for_each(|it| *it = if is_space(*it) { b' ' } else { *it });
        }
        if self.fold.case {
            block.make_ascii_lowercase();
        }
        block
    }

    /// Folds the first character of `bytes`, and returns its length.
    #[inline]
    fn character(&mut self, bytes: &[u8], mut emit: impl FnMut(&[u8])) -> usize {
        let (character, len) = bstr::decode_utf8(bytes);
        let len = if character.is_some() { len } else { boundaries(bytes, 1).1 };
        let space = self.fold.space && character.is_some_and(char::is_whitespace);
        match character {
            _ if space && self.after_space => {}
            _ if space => emit(b" "),
            // Σ has two lower-case forms, by its place in the word.
            Some('ς') if self.fold.case => emit("σ".as_bytes()),
            Some(character) if self.fold.case => {
                for lower in character.to_lowercase() {
                    emit(lower.encode_utf8(&mut [0; 4]).as_bytes());
                }
            }
            _ => emit(&bytes[..len]),
        }
        self.after_space = space;
        len
    }
}

/// Reads a text in its folded form.
pub struct Folded<'a> {
    text: Text<'a>,
    offset: u64,
    folder: Folder,
    block: io::Cursor<Vec<u8>>,
}

impl<'a> Folded<'a> {
    pub fn new(text: Text<'a>, fold: Fold) -> Self {
        Self { text, offset: 0, folder: Folder::new(fold), block: io::Cursor::default() }
    }
}

impl Read for Folded<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.block.position() == self.block.get_ref().len() as u64 {
            let piece = self.text.tail(self.offset)?;
            if piece.is_empty() {
                break;
            }
            self.offset += piece.len() as u64;
            self.folder.fold(piece, self.block.get_mut())?;
            self.block.set_position(0);
        }
        self.block.read(buffer)
    }
}

/// Turns rising offsets of the folded text into offsets of the original.
pub struct Unfolder<'a> {
    text: Text<'a>,
    folder: Folder,
    original: u64,
    folded: u64,
}

impl<'a> Unfolder<'a> {
    pub fn new(text: Text<'a>, fold: Fold) -> Self {
        Self { text, folder: Folder::new(fold), original: 0, folded: 0 }
    }

    /// Returns where the character or run of white space starts that folds onto `target`.
    pub fn start(&mut self, target: u64) -> Result<u64, Error> {
        self.advance(target, false)
    }

    /// Stops at `target`. If that splits a character, stops before it, or after it to `round_up`.
    fn advance(&mut self, target: u64, round_up: bool) -> Result<u64, Error> {
        Squeezer::run(
            #[inline(always)]
            |squeezer| self.advance_with(squeezer, target, round_up),
        )
    }

    #[inline(always)]
    fn advance_with(
        &mut self,
        squeezer: Squeezer,
        target: u64,
        round_up: bool,
    ) -> Result<u64, Error> {
        let mut padded = [0; BLOCK];
        loop {
            let tail = self.text.tail(self.original)?;
            let mut rest = tail;
            let mut stopped = tail.is_empty();
            while !rest.is_empty() && !stopped {
                let Simple { len, mut kept } =
                    self.folder.simple(squeezer, first_block(rest, &mut padded), rest);
                let (count, wanted) =
                    (u64::from(kept.count_ones()), target.saturating_sub(self.folded));
                if wanted < count {
                    (0..wanted).for_each(|_| kept &= kept - 1);
                    let at = tail.len() - rest.len() + kept.trailing_zeros() as usize;
                    let (before, after) = boundaries(tail, at);
                    let stop = if round_up { after } else { before };
                    // The character that is split, if any, is its own folded form.
                    self.folded = self.folded + wanted + stop as u64 - at as u64;
                    // A byte that is kept does not continue a run of white space.
                    self.folder.after_space = false;
                    self.original += stop as u64;
                    return Ok(self.original);
                }
                (self.folded, rest) = (self.folded + count, &rest[len..]);
                if len == BLOCK || rest.is_empty() {
                    continue;
                }
                let (mut folder, mut folded) = (self.folder, self.folded);
                let len = folder.character(rest, |bytes| folded += bytes.len() as u64);
                let inside = folded <= target || (round_up && self.folded < target);
                stopped = !inside && folded > self.folded;
                if !stopped {
                    (self.folder, self.folded, rest) = (folder, folded, &rest[len..]);
                }
            }
            self.original += (tail.len() - rest.len()) as u64;
            if stopped {
                return Ok(self.original);
            }
        }
    }

    /// Maps spans to whole characters and runs of white space, and merges those that then touch.
    /// A merged span keeps the tag of its first part.
    pub fn spans<T>(
        mut self,
        mut spans: impl Iterator<Item = Result<(Range<u64>, T), Error>>,
    ) -> impl Iterator<Item = Result<(Range<u64>, T), Error>> {
        let mut pending: Option<(Range<u64>, T)> = None;
        let mut next = move || {
            while let Some((span, tag)) = spans.next().transpose()? {
                let span = self.start(span.start)?..self.advance(span.end, true)?;
                match &mut pending {
                    Some((last, _)) if last.end == span.start => last.end = span.end,
                    Some(_) => return Ok(pending.replace((span, tag))),
                    None => pending = Some((span, tag)),
                }
            }
            Ok(pending.take())
        };
        std::iter::from_fn(move || next().transpose())
    }
}

#[cfg(test)]
mod tests;
