//! Lets a decoder seek in a stream, of which no more is read than it asks for.

use std::io::{self, Read, Seek, SeekFrom};

/// Bytes asked of the stream at a time.
const STEP: usize = 1 << 16;

pub(super) struct Replay<R> {
    /// `None` once it has ended or failed.
    stream: Option<R>,
    seen: Vec<u8>,
    position: u64,
    failure: Option<io::Error>,
}

impl<R: Read> Replay<R> {
    pub(super) fn new(stream: R) -> Self {
        Self { stream: Some(stream), seen: Vec::new(), position: 0, failure: None }
    }

    /// Returns the stream's error, which a decoder has seen only as an early end. With `drain`, the
    /// rest is read first, as a checksum comes last.
    pub(super) fn finish(self, drain: bool) -> io::Result<()> {
        if let Some(mut stream) = self.stream.filter(|_| drain) {
            io::copy(&mut stream, &mut io::sink())?;
        }
        self.failure.map_or(Ok(()), Err)
    }

    /// Reads until the byte at `position` has been seen, or there is no more.
    fn reach(&mut self, position: u64) {
        while self.seen.len() as u64 <= position
            && let Some(stream) = &mut self.stream
        {
            let mut step = [0; STEP];
            let count = stream.read(&mut step).and_then(|count| {
                self.seen.try_reserve(count)?;
                Ok(count)
            });
            match count {
                Ok(0) => self.stream = None,
                Ok(count) => self.seen.extend_from_slice(&step[..count]),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => (self.stream, self.failure) = (None, Some(error)),
            }
        }
    }
}

impl<R: Read> Read for Replay<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reach(self.position);
        let start = self.position.min(self.seen.len() as u64) as usize;
        let count = (&self.seen[start..]).read(buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl<R: Read> Seek for Replay<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => {
                self.reach(u64::MAX);
                (self.seen.len() as u64).checked_add_signed(offset)
            }
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
