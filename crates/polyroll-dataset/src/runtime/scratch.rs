//! Temporary files. They have no name, and so cannot outlive the process.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Error, Flag, message};

/// The directory for temporary files.
#[derive(Clone, Debug)]
pub struct Scratch(Arc<Path>);

impl Scratch {
    pub fn new(dir: PathBuf) -> Self {
        Self(dir.into())
    }

    pub fn file(&self) -> Result<ScratchFile, Error> {
        let file = tempfile::tempfile_in(&self.0).map_err(|error| self.explain(error))?;
        Ok(ScratchFile { file, scratch: self.clone() })
    }

    /// Returns the room that its file system has, or 0 if that does not tell.
    #[cfg(feature = "s3")]
    pub(crate) fn free_bytes(&self) -> u64 {
        rustix::fs::statvfs(&*self.0).map_or(0, |it| it.f_bavail.saturating_mul(it.f_frsize))
    }

    fn explain(&self, error: io::Error) -> Error {
        Error::io(&self.0, error).advise(message!["name another ", Flag::TempDir])
    }
}

/// A temporary file, whose errors name its directory.
#[derive(Debug)]
pub struct ScratchFile {
    file: File,
    scratch: Scratch,
}

impl ScratchFile {
    pub(crate) fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<(), Error> {
        self.file.read_exact_at(buffer, offset).map_err(|error| self.scratch.explain(error))
    }

    pub(crate) fn write_at(&self, bytes: &[u8], offset: u64) -> Result<(), Error> {
        self.file.write_all_at(bytes, offset).map_err(|error| self.scratch.explain(error))
    }

    pub fn as_file(&self) -> &File {
        &self.file
    }

    pub(crate) fn into_file(self) -> File {
        self.file
    }
}

impl Write for ScratchFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|error| self.scratch.explain(error).into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Takes bytes that are to be read back once. The first few megabytes stay in memory.
pub(crate) struct Spool {
    scratch: Scratch,
    head: Vec<u8>,
    rest: Option<ScratchFile>,
    len: u64,
}

impl Spool {
    const IN_MEMORY: usize = 4 << 20;

    pub(crate) fn new(scratch: &Scratch) -> Self {
        Self { scratch: scratch.clone(), head: Vec::new(), rest: None, len: 0 }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn into_reader(self) -> io::Result<Box<dyn Read>> {
        let head = io::Cursor::new(self.head);
        let Some(mut rest) = self.rest.map(ScratchFile::into_file) else {
            return Ok(Box::new(head));
        };
        rest.rewind().map(|()| Box::new(head.chain(rest)) as _)
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = match &mut self.rest {
            Some(rest) => rest.write(bytes)?,
            None if self.head.len() + bytes.len() <= Self::IN_MEMORY => self.head.write(bytes)?,
            None => self.rest.insert(self.scratch.file()?).write(bytes)?,
        };
        self.len += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
