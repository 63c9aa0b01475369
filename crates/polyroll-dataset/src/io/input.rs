//! A named input.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use super::{Encoding, Reader};
use crate::runtime::Error;

/// A file, or standard input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Input {
    path: PathBuf,
}

impl Input {
    /// Names an input without opening it. `-` is standard input.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into() }
    }

    /// Returns the path as it was given, or as `walk` reached it.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns whether this is standard input.
    pub fn is_stdin(&self) -> bool {
        self.path.as_os_str() == "-"
    }

    /// Opens the input, and reads as much as it takes to tell its compression and encoding.
    pub fn open(&self, encoding: Encoding) -> Result<Reader, Error> {
        Reader::new(self.file()?, &self.path, encoding)
    }

    /// Returns all of the decompressed and decoded text.
    pub fn read_to_end(&self, encoding: Encoding) -> Result<Vec<u8>, Error> {
        let mut reader = self.open(encoding)?;
        let size = reader.as_file().map_or(0, |(_, range)| range.end - range.start);
        let mut text = Vec::new();
        text.try_reserve_exact(usize::try_from(size).unwrap_or(usize::MAX))
            .map_err(io::Error::from)
            .and_then(|()| reader.read_to_end(&mut text))
            .map_err(|error| Error::io(&self.path, error))?;
        Ok(text)
    }

    /// Opens the raw bytes.
    pub fn file(&self) -> Result<File, Error> {
        let file = if self.is_stdin() {
            io::stdin().as_fd().try_clone_to_owned().map(File::from)
        } else {
            File::open(&self.path)
        };
        file.map_err(|error| Error::io(&self.path, error))
    }
}
