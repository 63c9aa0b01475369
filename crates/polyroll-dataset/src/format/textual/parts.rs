//! Finds the records of a text, in order and on one thread.

use std::ops::Range;

use super::{Piece, REWRITE_PART, Splitter};
use crate::format::Buffers;
use crate::io::{Chunker, Cut, Decoded};
use crate::runtime::Error;

/// The longest record, in bytes.
const MAX_RECORD: usize = 256 << 20;

/// The most records in a part, which bounds their list however short they are.
const MAX_RECORDS: usize = 1 << 18;

/// Cuts a text into parts of whole records.
pub(in crate::format) struct Parts<'a, P> {
    text: Chunker<Decoded<'a>>,
    pub(super) splitter: P,
    records: u64,
    pub(super) lines: u64,
}

/// Where a part is in its file. Its bytes and the list of its records are in its buffers.
#[derive(Clone, Default)]
pub(super) struct Extent {
    pub(super) records: Range<u64>,
    pub(super) lines_before: u64,
    pub(super) len: usize,
}

impl<'a, P: Splitter> Parts<'a, P> {
    /// `lines` is the number of lines that were skipped at the start of the text.
    pub(in crate::format) fn new(text: Chunker<Decoded<'a>>, splitter: P, lines: u64) -> Self {
        Self { text, splitter, records: 0, lines }
    }

    /// Returns whether `test` holds for every record, and none is too long. Other errors are left
    /// for whoever reads the file next.
    pub(in crate::format) fn all(mut self, mut test: impl FnMut(&[u8]) -> bool) -> bool {
        let mut buffers = Buffers::default();
        loop {
            match self.next(REWRITE_PART, &mut buffers) {
                Ok(Some(_)) if raw_records(&buffers).all(|(_, raw)| test(raw)) => {}
                result => return matches!(result, Ok(None)),
            }
        }
    }

    /// Reads on until `test` holds for the splitter, and returns whether it does. Errors are left
    /// for whoever reads the file next.
    pub(in crate::format) fn read_until(&mut self, test: impl Fn(&P) -> bool) -> bool {
        let mut buffers = Buffers::default();
        while !test(&self.splitter) && matches!(self.next(1 << 16, &mut buffers), Ok(Some(_))) {}
        test(&self.splitter)
    }

    pub(super) fn next(
        &mut self,
        size: usize,
        buffers: &mut Buffers,
    ) -> Result<Option<Extent>, Error> {
        let Self { text, splitter, lines: lines_before, .. } = self;
        let Buffers { bytes, records, .. } = buffers;
        records.clear();
        let mut pieces = 0;
        let len = text.fill(bytes, size..=size, |bytes, ended| {
            let mut at = 0;
            let located = |error: Error, at| error.on_line(*lines_before + 1 + lines(&bytes[..at]));
            while records.len() < MAX_RECORDS {
                let rest = &bytes[at..];
                let piece = splitter.next(rest, ended);
                let len = match piece {
                    Ok(Piece::Record(len) | Piece::Filler(len)) => len,
                    // An error or a long record waits for the next part, as the real fault may lie
                    // in a record before it.
                    _ if at > 0 => break,
                    Ok(Piece::Unfinished) => rest.len(),
                    Err(error) => return Err(located(error, P::prefix_len(rest))),
                };
                // The limit leaves a line end out.
                if len > MAX_RECORD + 2 {
                    return Err(located(
                        too_long(splitter.advice_if_too_long()),
                        at + P::prefix_len(rest),
                    ));
                }
                match piece {
                    Ok(Piece::Record(_)) => records.push(at as u32..(at + len) as u32),
                    Ok(Piece::Unfinished) if ended => break,
                    // Growing by a share keeps the repeated splitting linear.
                    Ok(Piece::Unfinished) => {
                        let more = (len + size.max(len / 4)).min(MAX_RECORD + 3);
                        return Ok(Cut::Later(more..=more));
                    }
                    _ => {}
                }
                (at, pieces) = (at + len, pieces + 1);
            }
            Ok(Cut::At(at))
        })?;
        let records = self.records..self.records + records.len() as u64;
        let extent = Extent { records, lines_before: self.lines, len };
        self.records = extent.records.end;
        self.lines += match bytes[..len] {
            [.., b'\n'] if P::GIVES_LINES => pieces,
            _ => lines(&bytes[..len]),
        };
        Ok((len > 0).then_some(extent))
    }
}

fn too_long(advice_if_too_long: &str) -> Error {
    let limit = MAX_RECORD >> 20;
    Error::data(format!("the record is longer than the limit of {limit} MiB"))
        .advise(advice_if_too_long)
}

pub(in crate::format) fn lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}

/// Returns the first line with its end, unless it takes more bytes to tell.
#[inline]
pub(in crate::format) fn first_line(bytes: &[u8], newline: u8, ended: bool) -> Option<&[u8]> {
    let end = memchr::memchr(newline, bytes).map(|at| at + 1);
    end.or((ended && !bytes.is_empty()).then_some(bytes.len())).map(|end| &bytes[..end])
}

/// Looks at more and more of the start of a text, until `decide` gives an answer or the text
/// seen is longer than a record may be.
pub(in crate::format) fn look_ahead<T>(
    text: &mut Chunker<Decoded>,
    mut decide: impl FnMut(&[u8], bool) -> Option<T>,
) -> Result<Option<T>, Error> {
    let mut len = 1 << 16;
    loop {
        let (bytes, ended) = text.peek(len)?;
        let answer = decide(bytes, ended);
        if answer.is_some() || ended || len > MAX_RECORD {
            return Ok(answer);
        }
        len = (len + len / 2).min(MAX_RECORD + 3);
    }
}

fn raw_records(buffers: &Buffers) -> impl Iterator<Item = (usize, &[u8])> {
    let ranges = buffers.records.iter().map(|range| range.start as usize..range.end as usize);
    ranges.map(|range| (range.start, &buffers.bytes[range]))
}
