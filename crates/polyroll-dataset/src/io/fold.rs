//! Folding case and white space, and the way back from folded offsets.

use std::io::{self, Read};
use std::ops::Range;
use std::str::FromStr;

use crate::io::mask::{BLOCK, mask};
use crate::io::text::{Text, boundaries};
use crate::runtime::{Error, choose};
use bstr::ByteSlice;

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

/// Folds a text piece by piece. Bytes that are not UTF-8 stay as they are.
#[derive(Clone, Copy)]
pub struct Folder {
    fold: Fold,
    after_space: bool,
}

impl Folder {
    pub fn new(fold: Fold) -> Self {
        Self { fold, after_space: false }
    }

    /// Replaces `folded` with the folded form of the next piece, which splits no character.
    pub fn fold(&mut self, mut piece: &[u8], folded: &mut Vec<u8>) -> Result<(), Error> {
        folded.clear();
        folded.try_reserve(piece.len() + BLOCK)?;
        while let Some(first) = piece.first() {
            let used = if first.is_ascii() {
                let run = piece.find_non_ascii_byte().unwrap_or(piece.len());
                self.ascii(&piece[..run], folded);
                run
            } else {
                self.character(piece, |bytes| folded.extend_from_slice(bytes))
            };
            piece = &piece[used..];
        }
        Ok(())
    }

    fn ascii(&mut self, run: &[u8], folded: &mut Vec<u8>) {
        let start = folded.len();
        if self.fold.space {
            let (blocks, rest) = run.as_chunks();
            blocks.iter().for_each(|block| self.squeeze(block, folded));
            for &byte in rest {
                let space = is_space(byte);
                folded.push(if space { b' ' } else { byte });
                folded.truncate(folded.len() - usize::from(space & self.after_space));
                self.after_space = space;
            }
        } else {
            folded.extend_from_slice(run);
        }
        if self.fold.case {
            folded[start..].make_ascii_lowercase();
        }
    }

    /// Appends ASCII bytes with one space for each run of white space.
    fn squeeze(&mut self, block: &[u8; BLOCK], folded: &mut Vec<u8>) {
        let mut window = [0; 2 * BLOCK];
        for (to, &byte) in window.iter_mut().zip(block) {
            *to = if is_space(byte) { b' ' } else { byte };
        }
        let mut kept = self.survivors(block);
        while kept != 0 {
            // A copy of fixed size that is then cut back is quicker than an exact one.
            let from = kept.trailing_zeros() as usize;
            let len = folded.len() + (kept >> from).trailing_ones() as usize;
            folded.extend_from_slice(&window[from..from + BLOCK]);
            folded.truncate(len);
            kept &= kept.wrapping_add(1 << from);
        }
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
            Some(ascii @ '\0'..='\x7f') if self.fold.case => {
                emit(&[ascii.to_ascii_lowercase() as u8])
            }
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

    /// Passes over ASCII bytes, and returns a bit for each that has a folded byte of its own.
    #[inline]
    fn survivors(&mut self, block: &[u8; BLOCK]) -> u64 {
        let spaces = if self.fold.space { mask(block, is_space) } else { 0 };
        let after_spaces = spaces << 1 | u64::from(self.after_space);
        self.after_space = spaces >> (BLOCK - 1) == 1;
        !(spaces & after_spaces)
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
        loop {
            let tail = self.text.tail(self.original)?;
            let mut rest = tail;
            let mut stopped = tail.is_empty();
            while !rest.is_empty() && !stopped {
                if let Some(block) = rest.first_chunk()
                    && block.is_ascii()
                {
                    let mut kept = self.folder.survivors(block);
                    let count = u64::from(kept.count_ones());
                    let wanted = target.saturating_sub(self.folded);
                    stopped = wanted < count;
                    let mut len = BLOCK;
                    if stopped {
                        (0..wanted).for_each(|_| kept &= kept - 1);
                        len = kept.trailing_zeros() as usize;
                        // A byte that survives does not continue a run of white space.
                        self.folder.after_space = false;
                    }
                    (self.folded, rest) = (self.folded + wanted.min(count), &rest[len..]);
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
