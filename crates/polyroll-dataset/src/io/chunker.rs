//! Cuts a stream into chunks of whole lines or records.

use std::io::{self, Read};
use std::ops::RangeInclusive;

use crate::runtime::Error;

/// What is to be done with the bytes that have been read.
pub enum Cut {
    /// So many are a chunk, and the rest start the next.
    At(usize),
    /// They hold no whole record: read on until their number is in this range.
    Later(RangeInclusive<usize>),
}

/// A reader that can be looked ahead in, and that is taken a chunk at a time.
pub struct Chunker<R> {
    reader: R,
    /// Bytes that were read, of which the first `taken` have been handed out.
    ahead: Vec<u8>,
    taken: usize,
    /// A terminal reports its end once only, so the end must be remembered.
    ended: bool,
}

impl<R: Read> Chunker<R> {
    pub fn new(reader: R) -> Self {
        Self { reader, ahead: Vec::new(), taken: 0, ended: false }
    }

    pub(crate) fn get_ref(&self) -> &R {
        &self.reader
    }

    /// Returns whether every byte has been handed out.
    pub fn is_done(&self) -> bool {
        self.ended && self.taken == self.ahead.len()
    }

    /// Returns at least the next `len` bytes, or all that are left, and whether those are all.
    pub fn peek(&mut self, len: usize) -> Result<(&[u8], bool), Error> {
        let mut ahead = std::mem::take(&mut self.ahead);
        let (filled, end) = (ahead.len(), self.taken + len);
        let filled = self.read_until(&mut ahead, filled, end..=end)?;
        ahead.truncate(filled);
        self.ahead = ahead;
        Ok((&self.ahead[self.taken..], self.ended))
    }

    /// Drops bytes that have been looked at.
    pub fn skip(&mut self, count: usize) {
        self.taken += count;
    }

    /// Puts the next chunk at the start of `buffer`, and returns its length.
    ///
    /// It reads until the number of bytes is in `wanted` or the stream ends, and asks `cut`, which
    /// is told whether the stream has ended. The buffer never shrinks, so it is zeroed only once.
    pub fn fill(
        &mut self,
        buffer: &mut Vec<u8>,
        mut wanted: RangeInclusive<usize>,
        mut cut: impl FnMut(&[u8], bool) -> Result<Cut, Error>,
    ) -> Result<usize, Error> {
        let mut filled = self.ahead.len() - self.taken;
        if self.taken == 0 && filled > buffer.len() {
            std::mem::swap(buffer, &mut self.ahead);
        } else {
            space(buffer, 0, filled)?.copy_from_slice(&self.ahead[self.taken..]);
        }
        self.ahead.clear();
        self.taken = 0;
        loop {
            filled = self.read_until(buffer, filled, wanted)?;
            match cut(&buffer[..filled], self.ended)? {
                Cut::At(end) => {
                    self.ahead.try_reserve(filled - end)?;
                    self.ahead.extend_from_slice(&buffer[end..filled]);
                    return Ok(end);
                }
                Cut::Later(more) => wanted = more,
            }
        }
    }

    fn read_until(
        &mut self,
        buffer: &mut Vec<u8>,
        mut filled: usize,
        wanted: RangeInclusive<usize>,
    ) -> Result<usize, Error> {
        while filled < *wanted.start() && !self.ended {
            // A buffer grows in steps, as most files are much smaller than a chunk.
            let room = (buffer.len() - filled).max(filled.clamp(1 << 16, 4 << 20));
            match self.reader.read(space(buffer, filled, room.min(wanted.end() - filled))?) {
                Ok(0) => self.ended = true,
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(filled)
    }
}

impl<R: Read> Read for Chunker<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.taken == self.ahead.len() && !self.ended {
            return self.reader.read(buffer);
        }
        let count = (&self.ahead[self.taken..]).read(buffer)?;
        self.taken += count;
        Ok(count)
    }
}

/// Returns the `len` bytes of `buffer` from `at`, which it grows to have.
pub fn space(buffer: &mut Vec<u8>, at: usize, len: usize) -> Result<&mut [u8], Error> {
    if let Some(missing) = (at + len).checked_sub(buffer.len()) {
        if buffer.capacity() < at + len {
            // Doubling could take twice the memory that the longest record needs.
            buffer.try_reserve_exact(missing + at / 8)?;
        }
        polyroll::memory::populate(&mut buffer.spare_capacity_mut()[..missing]);
        buffer.resize(at + len, 0);
    }
    Ok(&mut buffer[at..at + len])
}

/// Returns `line` without its LF or CRLF.
#[inline]
pub fn content(line: &[u8]) -> &[u8] {
    match line {
        [content @ .., b'\r', b'\n'] | [content @ .., b'\n'] => content,
        _ => line,
    }
}
