//! The layers between a file and its text.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::compression::Compression;
use super::encoding::{Charset, Decoder, Encoding};
use super::peek::{Peek, STEP};
use crate::Error;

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
pub(crate) struct Form {
    pub(crate) compression: Option<Compression>,
    pub(crate) charset: Charset,
}

impl Form {
    fn is_verbatim(self) -> bool {
        self.compression.is_none() && self.charset.foreign.is_none()
    }
}

/// The text within any stream of raw bytes.
pub(crate) struct Decoded<'a> {
    pub(crate) form: Form,
    text: Box<dyn Read + Send + 'a>,
    path: PathBuf,
    /// Raw bytes that it took to tell the form.
    seen: u64,
    /// The line being read, counted only where a decoder can fail on it.
    line: Option<u64>,
}

impl<'a> Decoded<'a> {
    pub(crate) fn new(
        raw: impl Read + Send + 'a,
        path: &Path,
        encoding: Encoding,
    ) -> Result<Self, Error> {
        let named = |error| Error::io(path, error);
        let mut raw = Peek::new(raw);
        let compression = Compression::detect(&mut raw).map_err(named)?;
        let seen = raw.seen() as u64;
        let (charset, mut text): (_, Box<dyn Read + Send + 'a>) = match compression {
            Some(compression) => {
                let mut bytes = Peek::new(compression.reader(raw).map_err(named)?);
                let charset = encoding.detect(&mut bytes);
                (charset.map_err(|error| named(error).on_line(1))?, Box::new(bytes))
            }
            None => (encoding.detect(&mut raw).map_err(named)?, Box::new(raw)),
        };
        if let Some(foreign) = charset.foreign {
            text = Box::new(Decoder::new(text, foreign));
        }
        let form = Form { compression, charset };
        Ok(Self { form, text, path: path.into(), seen, line: (!form.is_verbatim()).then_some(1) })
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
