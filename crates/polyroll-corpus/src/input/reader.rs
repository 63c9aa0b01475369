//! The layers between a file and its text.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::compression::Compression;
use super::encoding::{Decoder, Encoding};
use super::peek::Peek;
use crate::Error;

/// The text of an input: decompressed, decoded to UTF-8, and without its byte-order mark.
///
/// It has no buffer to speak of, and waits for no more of a pipe than it needs. Its errors name
/// the file already, and `Error::from` turns them back into an [`Error`].
pub struct Reader {
    text: Box<dyn Read + Send>,
    path: PathBuf,
    file: Arc<File>,
    range: Option<Range<u64>>,
    /// The line being read, counted only where a decoder can fail on it.
    line: Option<u64>,
}

impl Reader {
    pub(crate) fn new(file: File, path: &Path, encoding: Encoding) -> Result<Self, Error> {
        Self::stack(Arc::new(file), path, encoding).map_err(|error| Error::io(path, error))
    }

    fn stack(mut file: Arc<File>, path: &Path, encoding: Encoding) -> io::Result<Self> {
        let metadata = file.metadata()?;
        // Standard input can be a file of which a part has been read.
        let start = if metadata.is_file() { file.stream_position().ok() } else { None };
        let mut raw = Peek::new(Arc::clone(&file));
        let compression = Compression::detect(&mut raw)?;
        let mut range = None;
        let (charset, mut text): (_, Box<dyn Read + Send>) = match compression {
            Some(compression) => {
                let mut bytes = Peek::new(compression.reader(raw)?);
                let charset = encoding.detect(&mut bytes);
                (charset.map_err(|error| Error::from(error).on_line(1))?, Box::new(bytes))
            }
            None => {
                let charset = encoding.detect(&mut raw)?;
                let fits = |start| metadata.len().checked_sub(start).is_some_and(|n| raw.fits(n));
                if let Some(start) = start.filter(|&start| charset.foreign.is_none() && fits(start))
                {
                    range = Some(start + charset.mark.len() as u64..metadata.len());
                }
                (charset, Box::new(raw))
            }
        };
        if let Some(foreign) = charset.foreign {
            text = Box::new(Decoder::new(text, foreign));
        }
        let line = (compression.is_some() || charset.foreign.is_some()).then_some(1);
        Ok(Self { text, path: path.into(), file, range, line })
    }

    /// Returns a regular file and a range of it, if the text is just those bytes. Several threads
    /// can then read it by position.
    pub fn as_file(&self) -> Option<(&File, Range<u64>)> {
        Some((&self.file, self.range.clone()?))
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match (self.text.read(buffer), &mut self.line) {
            (Ok(count), Some(line)) => {
                *line += memchr::memchr_iter(b'\n', &buffer[..count]).count() as u64;
                Ok(count)
            }
            (Ok(count), None) => Ok(count),
            (Err(error), Some(line)) => Err(Error::io(&self.path, error).on_line(*line).into()),
            (Err(error), None) => Err(Error::io(&self.path, error).into()),
        }
    }
}

impl std::fmt::Debug for Reader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reader").field("path", &self.path).finish_non_exhaustive()
    }
}
