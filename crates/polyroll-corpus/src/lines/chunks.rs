//! Cuts inputs into chunks of whole lines.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use memchr::{memchr, memrchr};

use crate::Error;
use crate::input::{Doubt, Encoding, Input, Reader};

/// The usual bytes in a chunk, which stay in the second cache from being read to being searched.
const CHUNK: usize = 1 << 18;

/// Bytes read past a piece of a file, in the hope that its last line ends in them.
const OVERHANG: usize = 1 << 10;

/// Whole lines of one input. Every input gives at least one chunk.
#[derive(Default)]
pub(super) struct Chunk {
    /// The input's place in the list.
    pub(super) input: usize,
    /// Whether the input has no more.
    pub(super) last: bool,
    /// What kept the text from being read.
    pub(super) error: Option<Error>,
    /// Whether it is the first of an input that is meant to be text.
    opens_text: bool,
    buffer: Vec<u8>,
    text: Range<usize>,
    unread: Option<Unread>,
}

/// What is left to be read in parallel.
enum Unread {
    Piece(Piece),
    SmallFile(Reader),
}

/// Stands for the lines that start in `own`, which any thread can read.
struct Piece {
    file: Arc<File>,
    whole: Range<u64>,
    own: Range<u64>,
}

impl Chunk {
    pub(super) fn text(&self) -> &[u8] {
        &self.buffer[self.text.clone()]
    }

    /// Returns what a user should be told about the input. Only its first chunk has anything.
    pub(super) fn doubt(&self) -> Option<Doubt> {
        self.opens_text.then(|| Doubt::about_lines(self.text())).flatten()
    }

    /// Reads the text, if [`Chunks::fetch`] has left that to be done in parallel.
    pub(super) fn load(&mut self, inputs: &[Input]) {
        let read = match self.unread.take() {
            Some(Unread::Piece(piece)) => self.read_piece(&piece),
            Some(Unread::SmallFile(mut reader)) => {
                self.read_stream(&mut reader, &mut Vec::new(), usize::MAX)
            }
            None => Ok(()),
        };
        if let Err(error) = read {
            self.error = Some(Error::io(inputs[self.input].path(), error));
        }
    }

    fn read_piece(&mut self, Piece { file, whole, own }: &Piece) -> io::Result<()> {
        // The byte before tells whether a line starts at the first one.
        let origin = own.start.saturating_sub(1).max(whole.start);
        let last = (own.end - 1 - origin) as usize;
        let mut filled = 0;
        let mut extend = |buffer: &mut Vec<u8>, wanted: usize| {
            let at = origin + filled as u64;
            let space = space(buffer, filled, (whole.end - at).min(wanted as u64) as usize)?;
            file.read_exact_at(space, at).map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => io::Error::other("it shrank while it was read"),
                _ => error,
            })?;
            filled += space.len();
            io::Result::Ok(filled)
        };
        let mut fresh = last..extend(&mut self.buffer, last + OVERHANG)?;
        let start = match memchr(b'\n', &self.buffer[..last]) {
            _ if own.start == whole.start => 0,
            Some(at) => at + 1,
            None => return Ok(()),
        };
        let end = loop {
            match memchr(b'\n', &self.buffer[fresh.clone()]) {
                Some(at) => break fresh.start + at + 1,
                None if fresh.is_empty() => break fresh.end,
                None => fresh = fresh.end..extend(&mut self.buffer, CHUNK)?,
            }
        };
        self.text = start..end;
        Ok(())
    }

    /// Reads until a line ends after `least` bytes. `rest` holds the start of a line, before and after.
    fn read_stream(
        &mut self,
        reader: &mut Reader,
        rest: &mut Vec<u8>,
        least: usize,
    ) -> io::Result<()> {
        let mut filled = rest.len();
        space(&mut self.buffer, 0, filled)?.copy_from_slice(rest);
        let end = loop {
            let space = space(&mut self.buffer, filled, CHUNK)?;
            let count = match reader.read(space) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                result => result?,
            };
            filled += count;
            self.last = count == 0;
            match memrchr(b'\n', &space[..count]) {
                Some(at) if filled >= least => break filled - count + at + 1,
                None if self.last => break filled,
                _ => {}
            }
        };
        rest.clear();
        rest.extend_from_slice(&self.buffer[end..filled]);
        self.text = 0..end;
        Ok(())
    }
}

/// The `len` bytes of `buffer` from `at`, which it grows to have.
fn space(buffer: &mut Vec<u8>, at: usize, len: usize) -> io::Result<&mut [u8]> {
    if let Some(missing) = (at + len).checked_sub(buffer.len()) {
        buffer.try_reserve(missing)?;
        buffer.resize(at + len, 0);
    }
    Ok(&mut buffer[at..at + len])
}

/// Hands out the chunks of a list of inputs, in order.
pub(super) struct Chunks<'a> {
    inputs: &'a [Input],
    encoding: Encoding,
    current: usize,
    source: Option<Source>,
}

enum Source {
    File { file: Arc<File>, whole: Range<u64>, next: u64 },
    Stream { reader: Reader, rest: Vec<u8> },
}

impl<'a> Chunks<'a> {
    pub(super) fn new(inputs: &'a [Input], encoding: Encoding) -> Self {
        Self { inputs, encoding, current: 0, source: None }
    }

    /// Leaves the rest of an input unread, if it is the current one. It then has no last chunk.
    pub(super) fn abandon(&mut self, input: usize) {
        if input == self.current {
            (self.current, self.source) = (input + 1, None);
        }
    }

    /// Makes `chunk` the next one, or returns false at the end. It is then to be loaded.
    pub(super) fn fetch(&mut self, chunk: &mut Chunk) -> bool {
        let Some(input) = self.inputs.get(self.current) else { return false };
        let mut buffer = std::mem::take(&mut chunk.buffer);
        if buffer.len() > 4 * CHUNK {
            // One long line should not cost its length in every buffer for good.
            buffer = Vec::new();
        }
        let opens_text = self.source.is_none() && self.encoding != Encoding::NONE;
        *chunk = Chunk { input: self.current, opens_text, buffer, ..Chunk::default() };
        if let Err(error) = self.fill(input, chunk) {
            (chunk.error, chunk.last) = (Some(Error::io(input.path(), error)), true);
        }
        if chunk.last {
            self.abandon(self.current);
        }
        true
    }

    fn fill(&mut self, input: &Input, chunk: &mut Chunk) -> io::Result<()> {
        let source = match &mut self.source {
            Some(source) => source,
            none => {
                let reader = input.open(self.encoding)?;
                none.insert(match reader.as_file() {
                    Some((file, whole)) if whole.end - whole.start > CHUNK as u64 => {
                        Source::File { file: Arc::new(file.try_clone()?), next: whole.start, whole }
                    }
                    // Small files are read to their end, as those of /proc and /sys misstate their size.
                    Some(_) => {
                        (chunk.unread, chunk.last) = (Some(Unread::SmallFile(reader)), true);
                        return Ok(());
                    }
                    None => Source::Stream { reader, rest: Vec::new() },
                })
            }
        };
        match source {
            Source::Stream { reader, rest } => chunk.read_stream(reader, rest, 0),
            Source::File { file, whole, next } => {
                let own = *next..whole.end.min(*next + CHUNK as u64);
                (*next, chunk.last) = (own.end, own.end == whole.end);
                let piece = Piece { file: Arc::clone(file), whole: whole.clone(), own };
                chunk.unread = Some(Unread::Piece(piece));
                Ok(())
            }
        }
    }
}
