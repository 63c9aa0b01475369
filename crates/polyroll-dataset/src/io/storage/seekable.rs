//! Files that are read by position.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

#[cfg(feature = "parquet")]
use crate::runtime::Error;

/// Bytes that several threads can read at once.
pub(crate) trait ReadAt: Send + Sync {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Hears that only these ranges are worth fetching ahead.
    #[cfg_attr(not(feature = "parquet"), expect(dead_code, reason = "only tables say so"))]
    fn will_need(&self, _ranges: &mut dyn Iterator<Item = Range<u64>>) {}
}

impl ReadAt for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        FileExt::read_at(self, buffer, offset)
    }
}

/// A file that is read by position, so that threads can share it. Each clone has its own cursor.
#[derive(Clone)]
pub(crate) struct Seekable {
    file: Arc<dyn ReadAt>,
    /// Where in `file` it starts.
    start: u64,
    len: u64,
    offset: u64,
    /// Whether it is all of `file`, and not a member of an archive.
    #[cfg_attr(not(feature = "parquet"), expect(dead_code, reason = "only tables ask"))]
    is_whole: bool,
}

impl Seekable {
    pub(super) fn new(file: Arc<dyn ReadAt>, len: u64) -> Self {
        Self { file, start: 0, len, offset: 0, is_whole: true }
    }

    pub(crate) fn of_file(file: File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self::new(Arc::new(file), len))
    }

    /// Returns a range of it as a file of its own.
    pub(in crate::io) fn window(self, range: Range<u64>) -> Self {
        let (start, len) = (self.start + range.start, range.end - range.start);
        Self { start, len, offset: 0, is_whole: false, ..self }
    }
}

#[cfg(feature = "parquet")]
impl Seekable {
    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Says that only these ranges are worth fetching ahead. They are not looked at for a disk.
    pub(crate) fn will_need(&self, mut ranges: impl Iterator<Item = Range<u64>>) {
        if self.is_whole {
            self.file.will_need(&mut ranges);
        }
    }

    /// Returns a reader from `offset` on.
    pub(crate) fn at(&self, offset: u64) -> Self {
        Self { offset, ..self.clone() }
    }

    /// Returns `len` bytes from `offset`, or `None` if they lie outside the file.
    pub(crate) fn load(&self, offset: u64, len: u64) -> Result<Option<Vec<u8>>, Error> {
        if offset.saturating_add(len) > self.len {
            return Ok(None);
        }
        polyroll::memory::probe(len)
            .map_err(|it| Error::new(crate::runtime::ErrorKind::Memory, it.to_string()))?;
        let mut bytes = vec![0; len as usize];
        self.at(offset).read_exact(&mut bytes)?;
        Ok(Some(bytes))
    }

    pub(crate) fn ends_with(&self, magic: &[u8]) -> Result<bool, Error> {
        let len = magic.len() as u64;
        Ok(self.len >= 2 * len && self.load(self.len - len, len)?.as_deref() == Some(magic))
    }
}

impl Read for Seekable {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.len.saturating_sub(self.offset).min(buffer.len() as u64) as usize;
        if len == 0 {
            return Ok(0);
        }
        let count = self.file.read_at(&mut buffer[..len], self.start + self.offset)?;
        self.offset += count as u64;
        Ok(count)
    }
}

impl Seek for Seekable {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(ahead) => self.offset.checked_add_signed(ahead),
            SeekFrom::End(ahead) => self.len.checked_add_signed(ahead),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}
