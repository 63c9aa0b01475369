//! The text of one document, of any size, and the bounds of its characters.

use std::borrow::Cow;
use std::io::Read;
use std::ops::Range;

use crate::runtime::Error;

const BLOCK: usize = 256 << 10;

/// Ranges of one document, in order, of which no two touch.
pub(crate) type Ranges<'a> = Box<dyn Iterator<Item = Result<Range<u64>, Error>> + 'a>;

/// A document that can be read any number of times, even at once.
#[derive(Clone, Copy)]
pub enum Document<'a> {
    InMemory(&'a [u8]),
    Stored(&'a dyn Fn() -> Result<Text<'a>, Error>),
}

impl<'a> Document<'a> {
    pub fn text(self) -> Result<Text<'a>, Error> {
        match self {
            Self::InMemory(bytes) => Ok(Text::in_memory(bytes)),
            Self::Stored(open) => open(),
        }
    }

    /// Returns all of it in memory.
    pub(crate) fn whole(self) -> Result<Cow<'a, [u8]>, Error> {
        if let Self::InMemory(bytes) = self {
            return Ok(bytes.into());
        }
        let (mut text, mut all) = (self.text()?, Vec::new());
        while let more @ [_, ..] = text.tail(all.len() as u64)? {
            all.try_reserve(more.len())?;
            all.extend_from_slice(more);
        }
        Ok(all.into())
    }
}

/// A forward cursor over a document, in blocks that split neither a character nor a CRLF.
pub struct Text<'a> {
    /// The block, and then the few bytes that were held back from it.
    buffer: Cow<'a, [u8]>,
    start: u64,
    len: usize,
    rest: Option<Box<dyn Read + 'a>>,
}

impl<'a> Text<'a> {
    pub fn in_memory(bytes: &'a [u8]) -> Self {
        Self { buffer: bytes.into(), start: 0, len: bytes.len(), rest: None }
    }

    pub fn streamed(reader: impl Read + 'a) -> Self {
        let buffer = Vec::with_capacity(BLOCK).into();
        Self { buffer, start: 0, len: 0, rest: Some(Box::new(reader)) }
    }

    /// Returns the block that holds the byte at `offset`, and that byte's index in it. Past the
    /// end, the index is the length of the last block. Offsets must not go back a block.
    #[inline]
    pub fn block(&mut self, offset: u64) -> Result<(&[u8], usize), Error> {
        while offset - self.start >= self.len as u64 && self.rest.is_some() {
            self.refill()?;
        }
        Ok((&self.buffer[..self.len], (offset - self.start).min(self.len as u64) as usize))
    }

    /// Returns the rest of the block from `offset`, which is empty only at the end.
    pub fn tail(&mut self, offset: u64) -> Result<&[u8], Error> {
        self.block(offset).map(|(block, index)| &block[index..])
    }

    fn refill(&mut self) -> Result<(), Error> {
        let Some(rest) = &mut self.rest else { return Ok(()) };
        let buffer = self.buffer.to_mut();
        buffer.drain(..self.len);
        self.start += self.len as u64;
        rest.take((BLOCK - buffer.len()) as u64).read_to_end(buffer)?;
        self.len = buffer.len();
        if self.len < BLOCK {
            self.rest = None;
        } else {
            let lead = (BLOCK - 3..BLOCK).rfind(|&index| buffer[index] >= 0xc0);
            self.len = lead.unwrap_or(BLOCK);
            self.len -= usize::from(buffer[self.len - 1] == b'\r');
        }
        Ok(())
    }
}

/// Returns the bounds of the character that `index` splits, or `index` twice if it splits none.
///
/// A lone surrogate is a character here, and so is each byte that is part of no other.
#[inline]
pub fn boundaries(bytes: &[u8], index: usize) -> (usize, usize) {
    let continues = |byte: &u8| byte & 0xc0 == 0x80;
    if bytes.get(index).is_some_and(continues)
        && let Some(lead) = (index.saturating_sub(3)..index).rfind(|&at| !continues(&bytes[at]))
        && let len @ 2..=4 = bytes[lead].leading_ones() as usize
        && lead + len > index
        && bytes.get(lead + 1..lead + len).is_some_and(|tail| tail.iter().all(continues))
    {
        return (lead, lead + len);
    }
    (index, index)
}
