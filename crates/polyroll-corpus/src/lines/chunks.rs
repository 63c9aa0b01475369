//! Cuts inputs into chunks of whole lines.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use memchr::{memchr, memrchr};
use polyroll_dataset::io::{Chunker, Cut, Encoding, Input, Misreading, Reader, space};
use polyroll_dataset::runtime::Error;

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
    pub(super) fn misreading(&self) -> Option<Misreading> {
        self.opens_text.then(|| Misreading::about_lines(self.text())).flatten()
    }

    /// Reads the text, if [`Chunks::fetch`] has left that to be done in parallel.
    pub(super) fn load(&mut self, inputs: &[Input]) {
        let read = match self.unread.take() {
            Some(Unread::Piece(piece)) => self.read_piece(&piece).map_err(Error::from),
            Some(Unread::SmallFile(reader)) => self.read_whole(reader),
            None => Ok(()),
        };
        if let Err(error) = read {
            self.error = Some(error.in_file(inputs[self.input].path()));
        }
    }

    fn read_whole(&mut self, reader: Reader) -> Result<(), Error> {
        let all = |text: &[u8], ended| {
            Ok(if ended {
                Cut::At(text.len())
            } else {
                Cut::Later(text.len() + 1..=text.len() + CHUNK)
            })
        };
        self.text = 0..Chunker::new(reader).fill(&mut self.buffer, 1..=CHUNK, all)?;
        Ok(())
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

    /// Reads until a line ends, and waits for no more.
    fn read_stream(&mut self, chunker: &mut Chunker<Reader>) -> Result<(), Error> {
        let mut searched = 0;
        let end = chunker.fill(&mut self.buffer, 1..=CHUNK, |text, ended| {
            let fresh = std::mem::replace(&mut searched, text.len());
            Ok(match memrchr(b'\n', &text[fresh..]) {
                _ if ended => Cut::At(text.len()),
                Some(at) => Cut::At(fresh + at + 1),
                None => Cut::Later(text.len() + 1..=text.len() + CHUNK),
            })
        })?;
        (self.text, self.last) = (0..end, chunker.is_done());
        Ok(())
    }
}

/// Hands out the chunks of a list of inputs, in order.
pub(super) struct Chunks<'a> {
    inputs: &'a [Input],
    encoding: Encoding,
    current: usize,
    open: Option<Open>,
}

/// The input that is being cut.
enum Open {
    File { file: Arc<File>, whole: Range<u64>, next: u64 },
    Stream(Chunker<Reader>),
}

impl<'a> Chunks<'a> {
    pub(super) fn new(inputs: &'a [Input], encoding: Encoding) -> Self {
        Self { inputs, encoding, current: 0, open: None }
    }

    /// Leaves the rest of an input unread, if it is the current one. It then has no last chunk.
    pub(super) fn abandon(&mut self, input: usize) {
        if input == self.current {
            (self.current, self.open) = (input + 1, None);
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
        let opens_text = self.open.is_none() && self.encoding != Encoding::NONE;
        *chunk = Chunk { input: self.current, opens_text, buffer, ..Chunk::default() };
        if let Err(error) = self.fill(input, chunk) {
            (chunk.error, chunk.last) = (Some(error.in_file(input.path())), true);
        }
        if chunk.last {
            self.abandon(self.current);
        }
        true
    }

    fn fill(&mut self, input: &Input, chunk: &mut Chunk) -> Result<(), Error> {
        let open = match &mut self.open {
            Some(open) => open,
            none => {
                let reader = input.open(self.encoding)?;
                none.insert(match reader.as_file() {
                    Some((file, whole)) if whole.end - whole.start > CHUNK as u64 => {
                        Open::File { file: Arc::new(file.try_clone()?), next: whole.start, whole }
                    }
                    // Small files are read to their end, as those of /proc and /sys misstate their size.
                    Some(_) => {
                        (chunk.unread, chunk.last) = (Some(Unread::SmallFile(reader)), true);
                        return Ok(());
                    }
                    None => Open::Stream(Chunker::new(reader)),
                })
            }
        };
        match open {
            Open::Stream(chunker) => chunk.read_stream(chunker),
            Open::File { file, whole, next } => {
                let own = *next..whole.end.min(*next + CHUNK as u64);
                (*next, chunk.last) = (own.end, own.end == whole.end);
                let piece = Piece { file: Arc::clone(file), whole: whole.clone(), own };
                chunk.unread = Some(Unread::Piece(piece));
                Ok(())
            }
        }
    }
}
