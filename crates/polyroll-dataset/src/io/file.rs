//! An input that a job may read more than once, and the watch that is kept on it.

use std::fs::{self, File};
use std::io::{self, BufRead, Read, Seek};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock};

use polyroll::{Fingerprint, Stream};
use serde::{Deserialize, Serialize};

use super::reader::decoder_size;
use super::{Compression, Entry, Stamp, Table, Unpacked};
use crate::runtime::{Context, Error, ErrorKind, ScratchFile, Stage, lock};

/// The most bytes read between two looks at the monitor.
const MAX_READ: usize = 4 << 20;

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
pub enum Slice {
    /// Whole lines.
    Bytes(Range<u64>),
    /// With the rows before them.
    RowGroups(Range<usize>, u64),
}

pub struct InputFile {
    pub entry: Entry,
    /// The part that is read, if it is not all.
    pub slice: Option<Slice>,
    rereading: Rereading,
    /// `None` for a regular file.
    pipe: Option<Box<Mutex<Pipe>>>,
    /// Of the raw bytes as they were first read, if they are to be rewritten.
    pub fingerprint: OnceLock<Fingerprint>,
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

impl InputFile {
    pub fn new(entry: Entry, rereading: Rereading) -> Self {
        let pipe = (entry.stamp.is_none() && entry.table.is_none()).then(Box::default);
        Self { entry, slice: None, rereading, pipe, fingerprint: OnceLock::new() }
    }

    pub fn path(&self) -> &Path {
        self.entry.input.path()
    }

    /// Returns the raw size, which a pipe does not have.
    pub fn size(&self) -> Option<u64> {
        self.entry.stamp.map(|stamp| stamp.size).or(self.table().map(Table::size))
    }

    /// Returns the table that stands in its place, and has no raw bytes.
    pub fn table(&self) -> Option<&Table> {
        self.entry.table.as_deref()
    }

    /// Opens the raw bytes. Reading them counts as progress of `stage`.
    pub fn raw<'a>(&'a self, context: &'a Context, stage: Option<Stage>) -> Result<Raw<'a>, Error> {
        let mut file = self.entry.stamp.map(|_| self.entry.input.file()).transpose()?;
        let mut range = 0..u64::MAX;
        if let (Some(file), Some(Slice::Bytes(bytes))) = (&mut file, &self.slice) {
            range = bytes.clone();
            file.seek(io::SeekFrom::Start(range.start)).map_err(|it| Error::io(self.path(), it))?;
        }
        // Output that is streamed cannot be taken back, so this cannot wait for the end.
        if let (Some(file), Some(Stage::Writing)) = (&file, stage) {
            self.compare(|| file.metadata())?;
        }
        // A write through a mapping, or within one tick of the clock, leaves the stamp as it was.
        let checked = file.is_some() && self.rereading == Rereading::ToRewrite;
        let stream = checked.then(|| context.scheme.stream());
        Ok(Raw {
            input: self,
            context,
            stage,
            file,
            offset: range.start,
            end: range.end,
            ended: false,
            stream,
        })
    }

    /// Opens the decompressed bytes.
    pub fn unpacked<'a>(
        &'a self,
        context: &'a Context,
        stage: Option<Stage>,
    ) -> Result<Unpacked<'a>, Error> {
        Unpacked::new(self.raw(context, stage)?, self.path())
    }

    /// Returns the decompressed bytes as a file that can be read by position: the input itself, or
    /// else a copy of `bytes`.
    pub fn seekable(&self, context: &Context, bytes: Unpacked) -> Result<Seekable, Error> {
        let file = if self.pipe.is_none() && bytes.compression.is_none() {
            self.entry.input.file()?
        } else {
            let mut copy = context.scratch.file()?;
            io::copy(&mut io::BufReader::with_capacity(1 << 18, bytes), &mut copy)?;
            copy.into_file()
        };
        Ok(Seekable { len: file.metadata()?.len(), file: Arc::new(file), offset: 0 })
    }

    /// Returns the compression, and about the memory that decoding it takes.
    pub fn decoder_size(&self, context: &Context) -> Option<(Compression, u64)> {
        // What cannot be read is reported when its turn comes.
        decoder_size(self.raw(context, None).ok()?).ok()?
    }

    /// Says that the format is known, so that a pipe need not be kept for that any more.
    pub fn format_is_known(&self) {
        if let Some(pipe) = &self.pipe {
            lock(pipe).last = self.rereading == Rereading::Never;
        }
    }

    /// Fails if the file is no longer what the walk found.
    pub fn verify(&self) -> Result<(), Error> {
        self.compare(|| fs::metadata(self.path()))
    }

    fn compare(&self, now: impl FnOnce() -> io::Result<fs::Metadata>) -> Result<(), Error> {
        match self.entry.stamp {
            Some(then) if !now().is_ok_and(|now| Stamp::of(&now) == then) => Err(self.changed()),
            _ => Ok(()),
        }
    }

    pub fn changed(&self) -> Error {
        let message = "the file changed while it was being read: run again when it is at rest";
        Error::new(ErrorKind::Io, message).in_file(self.path())
    }

    /// Names this input in an error, and tells a broken file from one that changed under us.
    pub fn blame(&self, error: Error) -> Error {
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
        let mut before =
            io::BufReader::with_capacity(1 << 18, self.entry.input.file()?.take(start));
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
pub struct Raw<'a> {
    input: &'a InputFile,
    context: &'a Context,
    stage: Option<Stage>,
    /// `None` for a pipe.
    file: Option<File>,
    offset: u64,
    end: u64,
    ended: bool,
    stream: Option<Stream>,
}

impl Raw<'_> {
    fn next(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        let Self { input, context, .. } = *self;
        context.meter.check()?;
        let count = match &mut self.file {
            Some(file) => file.take(self.end - self.offset).read(buffer)?,
            None => input.read_pipe(context, buffer, self.offset)?,
        };
        self.offset += count as u64;
        self.ended = count == 0;
        if let Some(stage) = self.stage {
            context.meter.advance(stage, count as u64);
        }
        // A file that keeps growing would never end.
        if let Some(file) = &self.file
            && (self.ended || input.size().is_some_and(|size| self.offset > size))
        {
            input.compare(|| file.metadata())?;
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

/// A file that is read by position, so that threads can share it. Each clone has its own cursor.
#[derive(Clone)]
pub struct Seekable {
    file: Arc<File>,
    len: u64,
    offset: u64,
}

#[cfg(feature = "parquet")]
impl Seekable {
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Returns a reader from `offset` on.
    pub fn at(&self, offset: u64) -> Self {
        Self { offset, ..self.clone() }
    }

    /// Returns `len` bytes from `offset`, or `None` if they lie outside the file.
    pub fn load(&self, offset: u64, len: u64) -> Result<Option<Vec<u8>>, Error> {
        if offset.saturating_add(len) > self.len {
            return Ok(None);
        }
        polyroll::memory::probe(len).map_err(|it| Error::new(ErrorKind::Memory, it.to_string()))?;
        let mut bytes = vec![0; len as usize];
        self.file.read_exact_at(&mut bytes, offset)?;
        Ok(Some(bytes))
    }

    pub fn ends_with(&self, magic: &[u8]) -> Result<bool, Error> {
        let len = magic.len() as u64;
        Ok(self.len >= 2 * len && self.load(self.len - len, len)?.as_deref() == Some(magic))
    }
}

impl Read for Seekable {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.len.saturating_sub(self.offset).min(buffer.len() as u64) as usize;
        let count = self.file.read_at(&mut buffer[..len], self.offset)?;
        self.offset += count as u64;
        Ok(count)
    }
}
