//! Looking at the start of a stream without using it up.

use std::io::{self, Read};

/// Bytes asked for at a time.
pub(super) const STEP: usize = 4096;

/// A reader whose first bytes can be looked at before they are read.
pub(super) struct Peek<R> {
    inner: R,
    head: Vec<u8>,
    consumed: usize,
    /// A terminal reports its end once only, so the end must be remembered.
    ended: bool,
}

impl<R: Read> Peek<R> {
    pub(super) fn new(inner: R) -> Self {
        Self { inner, head: Vec::new(), consumed: 0, ended: false }
    }

    /// Returns the byte at `offset`, and waits for no later one.
    pub(super) fn byte(&mut self, offset: usize) -> io::Result<Option<u8>> {
        while self.head.len() <= offset && !self.ended {
            let mut step = [0; STEP];
            match self.inner.read(&mut step) {
                Ok(0) => self.ended = true,
                Ok(count) => self.head.extend_from_slice(&step[..count]),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(self.head.get(offset).copied())
    }

    /// Returns whether `bytes` stand at `offset`, and stops at the first one that differs.
    pub(super) fn has(&mut self, offset: usize, bytes: &[u8]) -> io::Result<bool> {
        for (offset, &byte) in (offset..).zip(bytes) {
            if self.byte(offset)? != Some(byte) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Returns the first `len` bytes, or all if there are fewer.
    pub(super) fn head(&mut self, len: usize) -> io::Result<&[u8]> {
        self.byte(len - 1).map(|_| &self.head[..len.min(self.head.len())])
    }

    /// Returns how many bytes have been read ahead.
    pub(super) fn seen(&self) -> usize {
        self.head.len()
    }

    /// Drops bytes that have been looked at.
    pub(super) fn skip(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl<R: Read> Read for Peek<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.consumed == self.head.len() && !self.ended {
            return self.inner.read(buffer);
        }
        let count = (&self.head[self.consumed..]).read(buffer)?;
        self.consumed += count;
        Ok(count)
    }
}
