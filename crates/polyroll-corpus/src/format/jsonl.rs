//! JSON Lines, cut into chunks that threads can take.

use std::io::{self, Read};
use std::ops::Range;

use super::json::{self, Record};
use crate::Error;
use crate::io::Encoding;

/// The longest line, in bytes.
pub(super) const MAX_RECORD: usize = 256 << 20;

/// Reads `count` bytes, or all that are left, into `bytes` from `at` on, and cuts it off after
/// them. Old content is overwritten and not zeroed first. Returns whether the reader ended.
pub(super) fn read_more(
    reader: &mut impl Read,
    bytes: &mut Vec<u8>,
    mut at: usize,
    count: usize,
) -> Result<bool, Error> {
    let end = at + count;
    // Doubling could take twice the memory that the longest line needs.
    if bytes.capacity() < end {
        bytes.try_reserve_exact(end + at / 8 - bytes.len())?;
    }
    bytes.truncate(end);
    while at < end {
        if at == bytes.len() {
            // In steps, as most files are much smaller than a chunk.
            bytes.resize(end.min(2 * at + 4096), 0);
        }
        match reader.read(&mut bytes[at..]) {
            Ok(0) => break,
            Ok(read) => at += read,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error.into()),
        }
    }
    bytes.truncate(at);
    Ok(at < end)
}

/// Whole lines of a file.
#[derive(Default)]
pub(crate) struct Chunk {
    pub(crate) bytes: Vec<u8>,
    /// The numbers of its records within the file.
    pub(crate) records: Range<u64>,
    lines_before: u64,
}

/// A line with its line end.
pub(crate) struct Line<'a> {
    pub(crate) bytes: &'a [u8],
    /// Counted from 1.
    pub(crate) number: u64,
    /// `None` if the line is blank.
    pub(crate) record: Option<u64>,
}

impl Chunk {
    pub(crate) fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        let (mut number, mut records) = (self.lines_before, self.records.start..);
        bstr::ByteSlice::lines_with_terminator(&self.bytes[..]).map(move |bytes| {
            number += 1;
            let content = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
            let blank = content.iter().all(u8::is_ascii_whitespace);
            Line { bytes, number, record: if blank { None } else { records.next() } }
        })
    }

    /// Fails unless the chunk is UTF-8, as JSON must be, or raw bytes were asked for.
    pub(crate) fn check_encoding(&self, encoding: Encoding) -> Result<(), Error> {
        let valid = &self.bytes[..encoding_rs::Encoding::utf8_valid_up_to(&self.bytes)];
        if valid.len() == self.bytes.len() || encoding == Encoding::NONE {
            return Ok(());
        }
        let line = self.lines_before + 1 + memchr::memchr_iter(b'\n', valid).count() as u64;
        Err(Error::data("not valid UTF-8: name the --encoding, or none for raw bytes")
            .on_line(line))
    }
}

impl Line<'_> {
    pub(crate) fn parse<'a>(
        &self,
        field: &str,
        scratch: &'a mut Vec<u8>,
    ) -> Result<Record<'a>, Error> {
        json::parse(self.bytes, field, scratch).map_err(|error| error.on_line(self.number))
    }
}

/// Cuts a text into chunks of about one size, or of one line if that is longer.
pub(crate) struct Chunker<R> {
    reader: R,
    size: usize,
    /// The start of a line, left over from the last chunk.
    carry: Vec<u8>,
    ended: bool,
    lines: u64,
    records: u64,
}

impl<R: Read> Chunker<R> {
    pub(crate) fn new(reader: R, size: usize) -> Self {
        Self { reader, size, carry: Vec::new(), ended: false, lines: 0, records: 0 }
    }

    /// Replaces `chunk` with the next one and returns its size, or `None` at the end.
    pub(crate) fn fill(&mut self, chunk: &mut Chunk) -> Result<Option<u64>, Error> {
        let bytes = &mut chunk.bytes;
        if self.ended {
            return Ok(None);
        }
        let mut seen = self.carry.len();
        bytes.splice(..seen.min(bytes.len()), self.carry.drain(..));
        while !self.ended {
            self.ended = read_more(&mut self.reader, bytes, seen, self.size)?;
            // Only the first line can be longer than what was just read.
            let first = memchr::memchr(b'\n', &bytes[seen..]).map_or(bytes.len(), |at| seen + at);
            if first > MAX_RECORD {
                let limit = MAX_RECORD >> 20;
                let error = Error::data(format_args!(
                    "the record is longer than the limit of {limit} MiB: if the file is not JSON \
                     Lines, use --format plain"
                ));
                return Err(error.on_line(self.lines + 1));
            }
            if let Some(last) = memchr::memrchr(b'\n', &bytes[first..]).filter(|_| !self.ended) {
                self.carry.extend(bytes.drain(first + last + 1..));
                break;
            }
            seen = bytes.len();
        }
        (chunk.lines_before, chunk.records.start) = (self.lines, self.records);
        for line in chunk.lines() {
            self.lines = line.number;
            self.records += u64::from(line.record.is_some());
        }
        chunk.records.end = self.records;
        Ok((!chunk.bytes.is_empty()).then_some(chunk.bytes.len() as u64))
    }
}
