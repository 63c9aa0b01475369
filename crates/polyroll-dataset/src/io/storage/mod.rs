//! Where files are kept. All above this module reaches them through a [`Storage`] to list them,
//! a [`StoredFile`] to read one, and a [`Publisher`] to write.

mod disk;
mod outputs;
mod pending;
mod place;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

pub(crate) use disk::table_with_log;
pub(crate) use outputs::Directory;
pub(crate) use place::Place;

use super::walk::{Walk, Walked};
use crate::runtime::Error;

/// A place that keeps files under paths.
pub(crate) trait Storage: Send + Sync {
    /// Adds the file at `path`, or those under it that `walk` wants, in byte order of path.
    fn list(&self, path: &Path, walk: &Walk, walked: &mut Walked);
}

/// A file that a storage has listed, or a member of an archive.
pub(crate) trait StoredFile: Send + Sync {
    /// Reads a range from its start to its end, or to the file's.
    fn read(&self, range: Range<u64>) -> io::Result<Box<dyn Read + Send>>;

    /// Opens the file to be read by position, unless it can only be read in order.
    fn open(&self) -> io::Result<Option<Seekable>>;

    /// Returns the version that the file has now.
    fn version(&self) -> io::Result<Version>;
}

/// Returns the storage of a path that a user has named.
pub(crate) fn of(_path: &Path) -> &'static dyn Storage {
    &disk::Disk
}

/// Writes an output's bytes, and returns whether the output stays.
pub(crate) type Content<'a> = &'a mut dyn FnMut(&mut (dyn Write + Send)) -> Result<bool, Error>;

/// Makes outputs that appear whole or not at all. Each stays open until the next flush.
pub(crate) trait Publisher {
    /// Writes the output of this name, with the permissions in `mode`.
    fn add(&mut self, name: &Path, mode: u32, content: Content) -> Result<(), Error>;

    /// Leaves out the output of this name. If it could be replaced, an earlier one is removed.
    fn omit(&mut self, name: &Path) -> Result<(), Error>;

    /// Returns once all that were added have their names.
    fn flush(&mut self) -> Result<(), Error>;
}

/// What is the same for all names of one file: on a disk, the device and the inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Identity(pub(super) u64, pub(super) u64);

/// What tells a file from a later state of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    pub(crate) size: u64,
    pub(crate) mode: u32,
    identity: Identity,
    /// In seconds and nanoseconds. A program can set this time back, but not the next.
    pub(crate) modified: [i64; 2],
    changed: [i64; 2],
}

impl Version {
    /// Returns that of a member of this size, which changes with its archive.
    pub(super) fn with_size(self, size: u64) -> Self {
        Self { size, ..self }
    }
}

/// Bytes that several threads can read at once.
pub(crate) trait ReadAt: Send + Sync {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;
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
}

impl Seekable {
    pub(crate) fn of_file(file: File) -> io::Result<Self> {
        Ok(Self { len: file.metadata()?.len(), file: Arc::new(file), start: 0, offset: 0 })
    }

    /// Returns a range of it as a file of its own.
    pub(super) fn window(self, range: Range<u64>) -> Self {
        Self { start: self.start + range.start, len: range.end - range.start, offset: 0, ..self }
    }
}

#[cfg(feature = "parquet")]
impl Seekable {
    pub(crate) fn len(&self) -> u64 {
        self.len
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
