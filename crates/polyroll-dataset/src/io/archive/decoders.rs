//! Reads ranges of compressed tars without keeping what has been decompressed.
//!
//! A decoder only goes forwards. When a reader is done with one, the decoder is kept where it stands,
//! and the next reader takes the one that is nearest before its range. Members are read in order, so
//! one decoder does for a whole pass. Where each member is opened twice, a second decoder trails the
//! first, and the work is still linear.

use std::collections::VecDeque;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::io::Unpacked;
use crate::io::storage::Identity;
use crate::runtime::{Error, lock};

/// The most times that a thread opens one member: to tell its format, and to cut a plain text.
const IDLE_PER_THREAD: usize = 4;

/// Decompressed bytes, and how many of them have been read.
pub(super) struct Position {
    bytes: Unpacked<'static>,
    offset: u64,
}

impl Position {
    pub(super) fn new(bytes: Unpacked<'static>) -> Self {
        Self { bytes, offset: 0 }
    }
}

impl Read for Position {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer).inspect(|&count| self.offset += count as u64)
    }
}

impl Seek for Position {
    /// It goes only forwards, and stops at the end.
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let ahead = match to {
            SeekFrom::Start(offset) => offset.checked_sub(self.offset),
            SeekFrom::Current(ahead) => ahead.try_into().ok(),
            SeekFrom::End(0) => Some(u64::MAX),
            SeekFrom::End(_) => None,
        };
        let mut left = ahead.ok_or(io::ErrorKind::Unsupported)?;
        let mut buffer = vec![0; left.min(1 << 16) as usize];
        while left > 0 {
            let len = left.min(buffer.len() as u64) as usize;
            let count @ 1.. = self.read(&mut buffer[..len])? else { break };
            left -= count as u64;
        }
        Ok(self.offset)
    }
}

/// The idle decoders of all archives of a dataset, the longest idle first.
#[derive(Default)]
pub(crate) struct Decoders(Mutex<VecDeque<(Identity, Position)>>);

impl Decoders {
    /// Reads a range of an archive, which `open` decompresses from its start.
    pub(super) fn read(
        self: &Arc<Self>,
        archive: Identity,
        range: Range<u64>,
        open: impl FnOnce() -> io::Result<Unpacked<'static>>,
    ) -> io::Result<Box<dyn Read + Send>> {
        let mut idle = lock(&self.0);
        let usable =
            (0..idle.len()).filter(|&it| idle[it].0 == archive && idle[it].1.offset <= range.start);
        let nearest = usable.max_by_key(|&it| idle[it].1.offset).and_then(|it| idle.remove(it));
        drop(idle);
        let mut position = nearest.map_or_else(|| open().map(Position::new), |it| Ok(it.1))?;
        position.seek(SeekFrom::Start(range.start))?;
        Ok(Box::new(Loan {
            decoders: Arc::clone(self),
            archive,
            position: Some(position),
            end: range.end,
        }))
    }

    /// Frees those of an archive that has been gone through.
    pub(super) fn release(&self, archive: Identity) {
        lock(&self.0).retain(|idle| idle.0 != archive);
    }
}

struct Loan {
    decoders: Arc<Decoders>,
    archive: Identity,
    /// `None` once it has failed.
    position: Option<Position>,
    end: u64,
}

impl Read for Loan {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let position =
            self.position.as_mut().ok_or_else(|| Error::data("the archive is damaged"))?;
        let len = self.end.saturating_sub(position.offset).min(buffer.len() as u64) as usize;
        let read = if len == 0 { Ok(0) } else { position.read(&mut buffer[..len]) };
        read.inspect_err(|_| self.position = None)
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        let mut idle = lock(&self.decoders.0);
        idle.extend(self.position.take().map(|position| (self.archive, position)));
        if idle.len() > IDLE_PER_THREAD * rayon::current_num_threads() {
            idle.pop_front();
        }
    }
}
