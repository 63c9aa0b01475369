//! An input that a job may read more than once, and the watch that is kept on it.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, OnceLock};

use polyroll::{Fingerprint, Stream};
use serde::{Deserialize, Serialize};

use super::reader::decoder_size;
use super::storage::Seekable;
use super::walk::Origin;
use super::{Compression, ListedFile, Table, Unpacked, without_compression};
use crate::runtime::{Context, Error, ErrorKind, ScratchFile, Stage, lock};

/// The most bytes read between two looks at the monitor.
const MAX_READ: usize = 4 << 20;

/// How many times smaller text is taken to get when it is compressed. That is more than usual, since
/// a batch that is too small costs little, and one that is too large leaves the other threads idle.
const RATIO: u64 = 8;

/// So much of a pipe is kept in memory while its format is told, if no more of it need be kept.
const PIPE_HEAD: usize = 4 << 20;

/// Whether a job reads its inputs again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rereading {
    Never,
    /// A pipe is copied to a scratch file as it is read.
    ToQuote,
    /// Besides, a file must give the same bytes each time.
    ToRewrite,
}

/// Consecutive records of a file that is divided among tasks. They are numbered from 0.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Slice {
    /// Whole lines.
    Bytes(Range<u64>),
    /// With the rows before them.
    RowGroups(Range<usize>, u64),
}

pub(crate) struct InputFile<'a> {
    pub(crate) entry: ListedFile,
    /// The part that is read, if it is not all.
    pub(crate) slice: Option<Slice>,
    /// The caller's documents, if they stand in the place of a file.
    pub(crate) list: Option<&'a [&'a [u8]]>,
    rereading: Rereading,
    pipe: Option<Box<Mutex<Pipe>>>,
    /// Of the raw bytes as they were first read, if they are to be rewritten.
    pub(crate) fingerprint: OnceLock<Fingerprint>,
}

/// An input that gives its bytes once only, and those that it has given.
#[derive(Default)]
struct Pipe {
    file: Option<File>,
    ended: bool,
    /// The first bytes, and then the others.
    head: Vec<u8>,
    rest: Option<ScratchFile>,
    kept: u64,
    /// Whether the reading under way is the last.
    last: bool,
}

/// Returns the error for a file that is not what it was.
pub(super) fn changed(path: &Path) -> Error {
    let message = "the file changed while it was being read: run again when it is at rest";
    Error::new(ErrorKind::Io, message).in_file(path)
}

impl InputFile<'_> {
    pub(crate) fn new(entry: ListedFile, rereading: Rereading) -> Self {
        let pipe = matches!(entry.origin, Origin::Pipe).then(Box::default);
        Self { entry, slice: None, list: None, rereading, pipe, fingerprint: OnceLock::new() }
    }

    pub(crate) fn path(&self) -> &Path {
        self.entry.input.path()
    }

    /// Returns the raw size, which a pipe does not have.
    pub(crate) fn size(&self) -> Option<u64> {
        let of_list = || Some(self.list?.iter().map(|text| text.len() as u64).sum());
        self.entry.version().map(|it| it.size()).or(self.table().map(Table::size)).or_else(of_list)
    }

    /// Guesses by its name how much text it holds, so that work can be shared out evenly.
    pub(crate) fn likely_text_size(&self) -> Option<u64> {
        let name = self.path().as_os_str().as_encoded_bytes();
        let ratio = if without_compression(name).len() < name.len() { RATIO } else { 1 };
        self.size().map(|size| size.saturating_mul(ratio))
    }

    /// Returns the table that stands in its place, and has no raw bytes.
    pub(crate) fn table(&self) -> Option<&Table> {
        if let Origin::Memory(table) = &self.entry.origin { table.as_deref() } else { None }
    }

    /// Reads a range of the raw bytes with no watch kept on them, if it is a stored file.
    pub(crate) fn range(&self, range: Range<u64>) -> Result<Option<Box<dyn Read + Send>>, Error> {
        let Origin::Stored(file, _) = &self.entry.origin else { return Ok(None) };
        file.read(range).map(Some).map_err(|error| Error::io(self.path(), error))
    }

    /// Opens the raw bytes. Reading them counts as progress of `stage`.
    pub(crate) fn raw<'a>(
        &'a self,
        context: &'a Context,
        stage: Option<Stage>,
    ) -> Result<Raw<'a>, Error> {
        let range = if let Some(Slice::Bytes(it)) = &self.slice { it.clone() } else { 0..u64::MAX };
        let (offset, file) = (range.start, self.range(range)?);
        // Output that is streamed cannot be taken back, so this cannot wait for the end.
        if stage == Some(Stage::Writing) {
            self.verify()?;
        }
        // A write through a mapping, or within one tick of the clock, leaves the version as it was.
        let checked = file.is_some() && self.rereading == Rereading::ToRewrite;
        let stream = checked.then(|| context.scheme.stream());
        Ok(Raw { input: self, context, stage, file, offset, ended: false, stream })
    }

    /// Opens the decompressed bytes.
    pub(crate) fn unpacked<'a>(
        &'a self,
        context: &'a Context,
        stage: Option<Stage>,
    ) -> Result<Unpacked<'a>, Error> {
        Unpacked::new(self.raw(context, stage)?, self.path())
    }

    /// Returns the decompressed bytes as a file that can be read by position: the input itself, or
    /// else a copy of `bytes`.
    pub(crate) fn seekable(&self, context: &Context, bytes: Unpacked) -> Result<Seekable, Error> {
        if let (Origin::Stored(stored, _), None) = (&self.entry.origin, bytes.compression)
            && let Some(file) = stored.open()?
        {
            return Ok(file);
        }
        let mut copy = context.scratch.file()?;
        io::copy(&mut io::BufReader::with_capacity(1 << 18, bytes), &mut copy)?;
        Ok(Seekable::of_file(copy.into_file())?)
    }

    /// Returns the compression, and about the memory that decoding it takes.
    pub(crate) fn decoder_size(&self, context: &Context) -> Option<(Compression, u64)> {
        // What cannot be read is reported when its turn comes.
        decoder_size(self.raw(context, None).ok()?).ok()?
    }

    /// Says that the format is known, so that a pipe need not be kept for that any more.
    pub(crate) fn format_is_known(&self) {
        if let Some(pipe) = &self.pipe {
            lock(pipe).last = self.rereading == Rereading::Never;
        }
    }

    /// Fails if the file is no longer what the walk found.
    pub(crate) fn verify(&self) -> Result<(), Error> {
        let Origin::Stored(file, then) = &self.entry.origin else { return Ok(()) };
        let is_same = file.version().is_ok_and(|now| now == *then);
        if is_same { Ok(()) } else { Err(self.changed()) }
    }

    pub(crate) fn changed(&self) -> Error {
        changed(self.path())
    }

    /// Names this input in an error, and tells a broken file from one that changed under us.
    pub(crate) fn blame(&self, error: Error) -> Error {
        let changed = (error.kind() == ErrorKind::Data).then(|| self.verify().err()).flatten();
        let error = changed.unwrap_or(error).in_file(self.path());
        match error.line().map(|_| self.lines_before()) {
            Some(Ok(lines)) => error.after_lines(lines),
            Some(Err(unread)) => unread.in_file(self.path()),
            None => error,
        }
    }

    /// Returns the lines or the rows that come before its slice.
    fn lines_before(&self) -> Result<u64, Error> {
        let start = match &self.slice {
            None => return Ok(0),
            Some(Slice::RowGroups(_, rows)) => return Ok(*rows),
            Some(Slice::Bytes(bytes)) => bytes.start,
        };
        let Some(before) = self.range(0..start)? else { return Ok(0) };
        let mut before = io::BufReader::with_capacity(1 << 18, before);
        let mut lines = 0;
        while let bytes @ [_, ..] = before.fill_buf()? {
            lines += memchr::memchr_iter(b'\n', bytes).count() as u64;
            let len = bytes.len();
            before.consume(len);
        }
        Ok(lines)
    }

    fn read_pipe(&self, context: &Context, buffer: &mut [u8], at: u64) -> Result<usize, Error> {
        let Some(pipe) = &self.pipe else { return Ok(0) };
        let pipe = &mut *lock(pipe);
        let head = pipe.head.len() as u64;
        if at < head {
            return Ok((&pipe.head[at as usize..]).read(buffer)?);
        }
        if let Some(rest) = pipe.rest.as_ref().filter(|_| at < pipe.kept) {
            let count = (pipe.kept - at).min(buffer.len() as u64) as usize;
            return rest.read_at(&mut buffer[..count], at - head).map(|()| count);
        }
        if pipe.ended {
            return Ok(0);
        }
        let file = pipe.file.take().map_or_else(|| self.entry.input.file(), Ok)?;
        let count = pipe.file.insert(file).read(buffer)?;
        let fresh = &buffer[..count];
        pipe.ended = count == 0;
        if pipe.last || pipe.ended {
            return Ok(count);
        }
        if self.rereading == Rereading::Never && pipe.head.len() < PIPE_HEAD {
            pipe.head.extend_from_slice(fresh);
        } else {
            let rest = pipe.rest.take().map_or_else(|| context.scratch.file(), Ok)?;
            pipe.rest.insert(rest).write_at(fresh, pipe.kept - head)?;
        }
        pipe.kept += count as u64;
        Ok(count)
    }
}

/// The raw bytes of an input. It reports progress, heeds cancellation, and at its end fails unless
/// the bytes were those of the first pass.
pub(crate) struct Raw<'a> {
    input: &'a InputFile<'a>,
    context: &'a Context,
    stage: Option<Stage>,
    /// `None` for a pipe.
    file: Option<Box<dyn Read + Send>>,
    offset: u64,
    ended: bool,
    stream: Option<Stream>,
}

impl Raw<'_> {
    fn next(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        let Self { input, context, .. } = *self;
        context.meter.check()?;
        let count = match &mut self.file {
            Some(file) => file.read(buffer)?,
            None => input.read_pipe(context, buffer, self.offset)?,
        };
        self.offset += count as u64;
        self.ended = count == 0;
        if let Some(stage) = self.stage {
            context.meter.advance(stage, count as u64);
        }
        // A file that keeps growing would never end.
        if self.ended || input.entry.version().is_some_and(|it| self.offset > it.size()) {
            input.verify()?;
        }
        if let Some(stream) = &mut self.stream {
            let now = stream.update(&buffer[..count]).fingerprint();
            if self.ended && *input.fingerprint.get_or_init(|| now) != now {
                return Err(input.changed());
            }
        }
        Ok(count)
    }
}

impl Read for Raw<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ended || buffer.is_empty() {
            return Ok(0);
        }
        let len = buffer.len().min(MAX_READ);
        self.next(&mut buffer[..len]).map_err(|error| error.in_file(self.input.path()).into())
    }
}
