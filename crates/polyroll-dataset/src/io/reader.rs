//! The layers between a file and its text.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::compression::Compression;
use super::encoding::{Charset, Decoder, Encoding};
use super::peek::{Peek, STEP};
use crate::runtime::Error;

/// The text of an input: decompressed, decoded to UTF-8, and without its byte-order mark.
///
/// It has no buffer to speak of, and waits for no more of a pipe than it needs. Its errors name
/// the file already, and `Error::from` turns them back into an [`Error`].
pub struct Reader {
    text: Decoded<'static>,
    file: Arc<File>,
    range: Option<Range<u64>>,
}

impl Reader {
    pub(super) fn new(mut file: File, path: &Path, encoding: Encoding) -> Result<Self, Error> {
        let metadata = file.metadata().map_err(|error| Error::io(path, error))?;
        // Standard input can be a file of which a part has been read.
        let start = if metadata.is_file() { file.stream_position().ok() } else { None };
        let file = Arc::new(file);
        let text = Decoded::new(Arc::clone(&file), path, encoding)?;
        // The size of a file in /proc or /sys says nothing of its content.
        let fits = |start| metadata.len().saturating_sub(start).min(STEP as u64) == text.seen;
        let range = start
            .filter(|&start| text.form.is_verbatim() && start <= metadata.len() && fits(start))
            .map(|start| start + text.form.charset.mark.len() as u64..metadata.len());
        Ok(Self { text, file, range })
    }

    /// Returns a regular file and a range of it, if the text is just those bytes. Several threads
    /// can then read it by position.
    pub fn as_file(&self) -> Option<(&File, Range<u64>)> {
        Some((&self.file, self.range.clone()?))
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.text.read(buffer)
    }
}

impl std::fmt::Debug for Reader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reader").field("path", &self.text.path).finish_non_exhaustive()
    }
}

/// How a text was saved.
#[derive(Clone, Copy, Debug, Default)]
pub struct Form {
    pub(crate) compression: Option<Compression>,
    pub charset: Charset,
}

impl Form {
    pub(crate) fn is_verbatim(self) -> bool {
        self.compression.is_none() && self.charset.foreign.is_none()
    }
}

/// The bytes within any stream of raw bytes, before they are taken for text.
pub(crate) struct Unpacked<'a> {
    pub(crate) compression: Option<Compression>,
    bytes: Peek<Box<dyn Read + Send + 'a>>,
    path: PathBuf,
    /// Raw bytes that it took to tell the compression.
    seen: u64,
}

impl<'a> Unpacked<'a> {
    pub fn new(raw: impl Read + Send + 'a, path: &Path) -> Result<Self, Error> {
        let named = |error| Error::io(path, error);
        let mut bytes = Peek::new(Box::new(raw) as Box<dyn Read + Send>);
        let compression = Compression::detect(&mut bytes).map_err(named)?;
        let seen = bytes.seen() as u64;
        if let Some(compression) = compression {
            bytes = Peek::new(Box::new(compression.reader(bytes).map_err(named)?));
        }
        Ok(Self { compression, bytes, path: path.into(), seen })
    }

    /// Takes bytes that have been decompressed already, whatever they start with.
    pub(crate) fn verbatim(bytes: impl Read + Send + 'a, path: &Path) -> Self {
        Self { compression: None, bytes: Peek::new(Box::new(bytes)), path: path.into(), seen: 0 }
    }

    /// Returns whether the bytes start with `magic`, and uses none of them up.
    pub fn starts_with(&mut self, magic: &[u8]) -> Result<bool, Error> {
        self.bytes.has(0, magic).map_err(|error| self.at_start(error))
    }

    /// Returns the first `len` bytes, or all if there are fewer, and uses none of them up.
    pub(crate) fn head(&mut self, len: usize) -> Result<&[u8], Error> {
        self.bytes.head(len).map(drop).map_err(|error| self.at_start(error))?;
        Ok(self.bytes.head(len)?)
    }

    fn at_start(&self, error: io::Error) -> Error {
        let error = Error::io(&self.path, error);
        if self.compression.is_some() { error.on_line(1) } else { error }
    }

    pub fn decode(mut self, encoding: Encoding) -> Result<Decoded<'a>, Error> {
        let charset = encoding.detect(&mut self.bytes).map_err(|error| self.at_start(error))?;
        let Self { compression, bytes, path, seen } = self;
        let text: Box<dyn Read + Send> = match charset.foreign {
            Some(foreign) => Box::new(Decoder::new(bytes, foreign)),
            None => Box::new(bytes),
        };
        let form = Form { compression, charset };
        Ok(Decoded { form, text, path, seen, line: (!form.is_verbatim()).then_some(1) })
    }
}

impl Read for Unpacked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer).map_err(|error| Error::io(&self.path, error).into())
    }
}

/// Returns how some raw bytes are compressed, and about the memory that decoding them takes.
pub(super) fn decoder_size(raw: impl Read) -> io::Result<Option<(Compression, u64)>> {
    let mut head = Peek::new(raw);
    let compression = Compression::detect(&mut head)?;
    compression.map(|kind| Ok((kind, kind.decoder_size(&mut head)?))).transpose()
}

/// The text within any stream of raw bytes.
pub struct Decoded<'a> {
    pub form: Form,
    text: Box<dyn Read + Send + 'a>,
    path: PathBuf,
    /// Raw bytes that it took to tell the form.
    seen: u64,
    /// The line being read, counted only where a decoder can fail on it.
    line: Option<u64>,
}

impl<'a> Decoded<'a> {
    pub fn new(raw: impl Read + Send + 'a, path: &Path, encoding: Encoding) -> Result<Self, Error> {
        Unpacked::new(raw, path)?.decode(encoding)
    }
}

impl Read for Decoded<'_> {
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
