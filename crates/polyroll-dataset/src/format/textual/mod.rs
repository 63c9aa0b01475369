//! What the formats share whose records are stretches of a text.
//!
//! A [`Splitter`] finds where the records end, on one thread. A [`Syntax`] parses and edits them,
//! on any. All bytes between records, and all records that do not change, are copied as they are.

mod commas;
mod parts;

use std::cell::Cell;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use commas::Commas;
use parts::Extent;
pub(super) use parts::{Parts, first_line, lines, look_ahead};

use super::detect::Request;
use super::record::{Body, Parsed};
use super::selection::Refusal;
use super::{
    Buffers, Column, Edit, Editor, Edits, Part, Reader, Record, Remark, Selection, Visitor, Written,
};
use crate::io::Encoding;
use crate::runtime::{Error, Flag, Lanes, Message, message, pipeline};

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
    /// Whether each piece is one line, so that the lines need not be counted again.
    const GIVES_LINES: bool = false;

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

    /// Returns what must be said of the records that have been parsed.
    fn remark(&self) -> Option<Remark> {
        None
    }

    /// Returns whether the bytes between records are syntax, without which no record can be read.
    fn needs_filler(&self) -> bool {
        false
    }

    /// Returns whether a file without records can be read.
    fn may_be_empty(&self) -> bool {
        true
    }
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

    fn edit(
        &self,
        slot: &mut Slot,
        annotation: Option<&Column>,
        is_inverted: bool,
    ) -> Result<(), Error> {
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
        let (mut copied, keeps_filler) = (0, !is_inverted || self.syntax.needs_filler());
        for (range, number) in records.iter().zip(extent.records.clone()) {
            let range = range.start as usize..range.end as usize;
            let raw = &chunk.bytes[range.clone()];
            let separator_len = self.syntax.separator_len(raw);
            if separator_len == 0 {
                commas.start_list();
            }
            let is_wanted = editor.wants(number);
            if !is_wanted && !is_inverted {
                commas.keep(out.len() + range.start - copied, separator_len);
                continue;
            }
            if keeps_filler {
                out.extend_from_slice(&chunk.bytes[copied..range.start]);
            }
            copied = range.end;
            if !is_wanted {
                continue;
            }
            self.parse(&chunk, number, range, annotation, parsed, |record| {
                if is_inverted {
                    if record.map_or(Ok(true), |it| editor.edit(it).map(|edit| edit.dropped))? {
                        commas.keep(out.len(), separator_len);
                        out.extend_from_slice(raw);
                    }
                    return Ok(());
                }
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
        if keeps_filler {
            out.extend_from_slice(&chunk.bytes[copied..]);
        }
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
        self.parts.splitter.remark().or_else(|| self.parser.syntax.remark())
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
        let (mut is_list_empty, is_inverted) = (true, edits.is_inverted());
        pipeline::run(
            || lanes.allowance(),
            &mut |slot: &mut Slot| {
                let Some(extent) = parts.next(REWRITE_PART, &mut slot.buffers)? else {
                    return Ok(None);
                };
                (slot.editor, slot.extent) = (Some(edits.until(extent.records.end)?), extent);
                Ok(Some(slot.extent.len as u64))
            },
            |slot| parser.edit(slot, annotation, is_inverted),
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
