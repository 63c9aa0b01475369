//! What the formats share whose records are stretches of a text.
//!
//! A [`Splitter`] finds where the records end, on one thread. A [`Syntax`] parses and edits them,
//! on any. All bytes between records, and all records that do not change, are copied as they are.

use std::cell::Cell;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use super::commas::Commas;
use super::detect::Request;
use super::record::{Body, Parsed};
use super::selection::Refusal;
use super::{
    Buffers, Column, Edit, Editor, Edits, Part, Reader, Record, Remark, Selection, Visitor, Written,
};
use crate::io::{Chunker, Cut, Decoded, Encoding};
use crate::runtime::{Error, Flag, Lanes, Message, message, pipeline};

/// The longest record, in bytes.
pub(super) const MAX_RECORD: usize = 256 << 20;

/// The most records in a part, which bounds their list however short they are.
const MAX_RECORDS: usize = 1 << 18;

/// The size of the parts that are rewritten.
const REWRITE_PART: usize = 1 << 20;

/// What some bytes start with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Piece {
    /// A record of this length, with what goes if it goes, such as its line end.
    Record(usize),
    /// So many bytes that belong to no record, such as a blank line.
    Filler(usize),
    /// It takes more bytes to tell, or there are none left.
    Unfinished,
}

pub(super) trait Splitter: Send {
    /// Finds the next piece. If the text has `ended`, `bytes` are all that is left of it.
    fn next(&mut self, bytes: &[u8], ended: bool) -> Result<Piece, Error>;

    /// Returns what must be said of the text that has been split.
    fn remark(&self) -> Option<Remark> {
        None
    }

    /// Says what may be wrong if a record is longer than the limit.
    fn advice_if_too_long(&self) -> &'static str;

    /// Returns how many bytes of a record come before the line that it is said to start on.
    fn prefix_len(_record: &[u8]) -> usize {
        0
    }
}

pub(super) trait Syntax: Send + Sync {
    /// Whether a record that is not UTF-8 is broken.
    const UTF8: bool = true;

    /// Parses a record. If there is an `annotation`, it also notes where that stands.
    fn parse<'r>(
        &self,
        raw: &'r [u8],
        annotation: Option<&Column>,
        parsed: &'r mut Parsed,
    ) -> Result<Body<'r>, Refusal>;

    /// Appends a record with its cuts and its annotation.
    fn write(
        &self,
        raw: &[u8],
        body: Body,
        edit: &Edit,
        annotation: Option<&Column>,
        out: &mut Vec<u8>,
    ) -> Result<(), Error>;

    /// Writes what comes before the first piece, and returns the annotation as readers will see it.
    fn begin(&self, annotation: Option<&Column>, _out: &mut Vec<u8>) -> Option<Column> {
        annotation.cloned()
    }

    /// Returns the length of what joins a record to the one before, such as a comma. A record
    /// without it starts a list, and the first record that is left of a list loses it.
    fn separator_len(&self, _record: &[u8]) -> usize {
        0
    }

    /// Returns whether a value that an annotation has replaced lacked the annotation's shape.
    fn replaced_other(&self) -> bool {
        false
    }

    /// Returns whether a file without records can be read.
    fn may_be_empty(&self) -> bool {
        true
    }
}

/// Cuts a text into parts of whole records.
pub(super) struct Parts<'a, P> {
    text: Chunker<Decoded<'a>>,
    splitter: P,
    records: u64,
    lines: u64,
}

/// Where a part is in its file. Its bytes and the list of its records are in its buffers.
#[derive(Clone, Default)]
pub(super) struct Extent {
    records: Range<u64>,
    lines_before: u64,
    len: usize,
}

impl<'a, P: Splitter> Parts<'a, P> {
    /// `lines` is the number of lines that were skipped at the start of the text.
    pub(super) fn new(text: Chunker<Decoded<'a>>, splitter: P, lines: u64) -> Self {
        Self { text, splitter, records: 0, lines }
    }

    /// Returns whether `test` holds for every record, and none is too long. Other errors are left
    /// for whoever reads the file next.
    pub(super) fn all(mut self, mut test: impl FnMut(&[u8]) -> bool) -> bool {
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
    pub(super) fn read_until(&mut self, test: impl Fn(&P) -> bool) -> bool {
        let mut buffers = Buffers::default();
        while !test(&self.splitter) && matches!(self.next(1 << 16, &mut buffers), Ok(Some(_))) {}
        test(&self.splitter)
    }

    fn next(&mut self, size: usize, buffers: &mut Buffers) -> Result<Option<Extent>, Error> {
        let Self { text, splitter, lines: lines_before, .. } = self;
        let Buffers { bytes, records, .. } = buffers;
        records.clear();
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
                at += len;
            }
            Ok(Cut::At(at))
        })?;
        let records = self.records..self.records + records.len() as u64;
        let extent = Extent { records, lines_before: self.lines, len };
        (self.records, self.lines) = (extent.records.end, self.lines + lines(&bytes[..len]));
        Ok((len > 0).then_some(extent))
    }
}

fn too_long(advice_if_too_long: &str) -> Error {
    let limit = MAX_RECORD >> 20;
    Error::data(format!("the record is longer than the limit of {limit} MiB"))
        .advise(advice_if_too_long)
}

pub(super) fn lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}

/// Returns the first line with its end, unless it takes more bytes to tell.
#[inline]
pub(super) fn first_line(bytes: &[u8], newline: u8, ended: bool) -> Option<&[u8]> {
    let end = memchr::memchr(newline, bytes).map(|at| at + 1);
    end.or((ended && !bytes.is_empty()).then_some(bytes.len())).map(|end| &bytes[..end])
}

/// Looks at more and more of the start of a text, until `decide` gives an answer or the text
/// seen is longer than a record may be.
pub(super) fn look_ahead<T>(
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

/// A file in a textual format.
pub(super) struct Textual<'a, P, S> {
    parts: Parts<'a, P>,
    parser: Arc<Parser<'a, S>>,
    lanes: &'a Lanes,
}

impl<'a, P: Splitter, S: Syntax> Textual<'a, P, S> {
    pub(super) fn new(request: Request<'a>, parts: Parts<'a, P>, syntax: S) -> Self {
        let parser = Parser { syntax, selection: request.selection, prefix_len: P::prefix_len };
        Self { parts, parser: Arc::new(parser), lanes: &request.context.lanes }
    }
}

struct Parser<'a, S> {
    syntax: S,
    selection: &'a Selection,
    prefix_len: fn(&[u8]) -> usize,
}

/// A part's bytes, ready for its records to be parsed in order.
struct Chunk<'c> {
    bytes: &'c [u8],
    /// Whether no record's encoding need be checked.
    is_valid: bool,
    /// The latest offset whose line is known, and that line.
    counted: Cell<(usize, u64)>,
}

impl Chunk<'_> {
    /// Returns the line of an offset, which is no less than that of the last call.
    fn line_at(&self, offset: usize) -> u64 {
        let (from, line) = self.counted.get();
        self.counted.set((offset, line + lines(&self.bytes[from..offset])));
        self.counted.get().1
    }
}

fn not_utf8() -> Error {
    let advice: Message = message!["name the ", Flag::Encoding, ", or none for raw bytes"];
    Error::data("not valid UTF-8").advise(advice)
}

impl<S: Syntax> Parser<'_, S> {
    fn chunk<'c>(&self, extent: &Extent, bytes: &'c [u8]) -> Result<Chunk<'c>, Error> {
        let bytes = &bytes[..extent.len];
        let checked = S::UTF8 && self.selection.encoding != Encoding::NONE;
        let valid =
            if checked { encoding_rs::Encoding::utf8_valid_up_to(bytes) } else { extent.len };
        let counted = Cell::new((0, extent.lines_before + 1));
        let chunk = Chunk { bytes, is_valid: valid == extent.len, counted };
        // A wrong encoding explains whatever else is wrong.
        if !chunk.is_valid && !self.selection.skip_broken {
            return Refusal::Broken(not_utf8())
                .skip(self.selection, chunk.line_at(valid))
                .and_then(Err);
        }
        Ok(chunk)
    }

    /// Parses the record in `range`, and gives it to `each`; or else the error, if it is skipped.
    #[inline]
    fn parse(
        &self,
        chunk: &Chunk,
        number: u64,
        range: Range<usize>,
        annotation: Option<&Column>,
        parsed: &mut Parsed,
        each: impl FnOnce(Result<Record, Error>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let raw = &chunk.bytes[range.clone()];
        let line = || chunk.line_at(range.start + (self.prefix_len)(raw));
        let body = match chunk.is_valid || str::from_utf8(raw).is_ok() {
            true => self.syntax.parse(raw, annotation, parsed),
            false => Err(Refusal::Broken(not_utf8())),
        };
        match body {
            Ok(body) => each(Ok(Record { number, line: &line, body })),
            Err(refusal) => each(Err(refusal.skip(self.selection, line())?)),
        }
    }

    fn edit(&self, slot: &mut Slot, annotation: Option<&Column>) -> Result<(), Error> {
        let Slot { buffers: Buffers { bytes, records, parsed }, extent, out, commas, .. } = slot;
        let Some(mut editor) = slot.editor.take() else { return Ok(()) };
        // The first pass has checked the encoding, and has stopped unless records are skipped.
        let chunk = match self.selection.skip_broken {
            true => self.chunk(extent, bytes)?,
            false => {
                let counted = Cell::new((0, extent.lines_before + 1));
                Chunk { bytes: &bytes[..extent.len], is_valid: true, counted }
            }
        };
        out.clear();
        out.try_reserve(extent.len)?;
        *commas = Commas::default();
        let mut copied = 0;
        for (range, number) in records.iter().zip(extent.records.clone()) {
            let range = range.start as usize..range.end as usize;
            let raw = &chunk.bytes[range.clone()];
            let separator_len = self.syntax.separator_len(raw);
            if separator_len == 0 {
                commas.start_list();
            }
            if !editor.wants(number) {
                commas.keep(out.len() + range.start - copied, separator_len);
                continue;
            }
            out.extend_from_slice(&chunk.bytes[copied..range.start]);
            copied = range.end;
            self.parse(&chunk, number, range, annotation, parsed, |record| {
                let Ok(record) = record else { return Ok(()) };
                let edit = editor.edit(record)?;
                if edit.dropped {
                    return Ok(());
                }
                commas.keep(out.len(), separator_len);
                if edit.cuts.is_empty() && annotation.is_none() {
                    out.extend_from_slice(raw);
                    return Ok(());
                }
                let written = self.syntax.write(raw, record.body, edit, annotation, out);
                written.map_err(|error| error.on_line(record.line()))
            })?;
        }
        out.extend_from_slice(&chunk.bytes[copied..]);
        Ok(())
    }
}

struct TextPart<'a, S> {
    parser: Arc<Parser<'a, S>>,
    extent: Extent,
}

impl<S: Syntax> Part for TextPart<'_, S> {
    fn records(&self) -> Range<u64> {
        self.extent.records.clone()
    }

    fn weight(&self) -> u64 {
        self.extent.len as u64
    }

    fn read(&self, buffers: &mut Buffers, visitor: &mut dyn Visitor) -> Result<(), Error> {
        let Buffers { bytes, records, parsed } = buffers;
        let chunk = self.parser.chunk(&self.extent, bytes)?;
        for (range, number) in records.iter().zip(self.records()) {
            if visitor.wants(number) {
                let range = range.start as usize..range.end as usize;
                self.parser
                    .parse(&chunk, number, range, None, parsed, |record| visitor.visit(record))?;
            }
        }
        Ok(())
    }
}

/// A part on its way to the output.
#[derive(Default)]
struct Slot<'e> {
    buffers: Buffers,
    extent: Extent,
    editor: Option<Box<dyn Editor + 'e>>,
    out: Vec<u8>,
    commas: Commas,
}

impl<'a, P: Splitter, S: Syntax + 'a> Reader<'a> for Textual<'a, P, S> {
    fn next(
        &mut self,
        size: usize,
        buffers: &mut Buffers,
    ) -> Result<Option<Box<dyn Part + 'a>>, Error> {
        let part = |extent| Box::new(TextPart { parser: Arc::clone(&self.parser), extent }) as _;
        Ok(self.parts.next(size, buffers)?.map(part))
    }

    fn remark(&self) -> Option<Remark> {
        self.parts.splitter.remark()
    }

    fn lines(&self) -> Option<u64> {
        Some(self.parts.lines)
    }

    fn rewrite(
        self: Box<Self>,
        edits: &mut dyn Edits<'_>,
        out: &mut (dyn Write + Send),
    ) -> Result<Written, Error> {
        let Self { mut parts, parser, lanes } = *self;
        let (annotation, mut start, mut is_empty) = (edits.annotation(), Vec::new(), true);
        let columns = Vec::from_iter(parser.syntax.begin(annotation, &mut start));
        out.write_all(&start)?;
        let mut is_list_empty = true;
        pipeline::run(
            || lanes.allowance(),
            &mut |slot: &mut Slot| {
                let Some(extent) = parts.next(REWRITE_PART, &mut slot.buffers)? else {
                    return Ok(None);
                };
                (slot.editor, slot.extent) = (Some(edits.until(extent.records.end)?), extent);
                Ok(Some(slot.extent.len as u64))
            },
            |slot| parser.edit(slot, annotation),
            [&mut |slot: &mut Slot| {
                is_empty &= !slot.commas.any_kept;
                Ok(slot.commas.write(&slot.out, &mut is_list_empty, out)?)
            }],
        )?;
        Ok(Written {
            columns,
            void: is_empty && !parser.syntax.may_be_empty(),
            replaced_other: parser.syntax.replaced_other(),
        })
    }
}
