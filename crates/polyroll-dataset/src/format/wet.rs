//! WET: a WARC in which each record of type `conversion` holds the text of a page.
//!
//! Such a record's block is the field `text`, and each of its headers is a field too. Records of
//! other types are copied.

use std::ops::Range;

use super::annotation::Replacements;
use super::detect::{Attempt, Request};
use super::record::{Body, Parsed, kept};
use super::selection::Refusal;
use super::textual::{Parts, Piece, Splitter, Syntax, Textual};
use super::tree::{Key, Kind, NodeOrigin};
use super::{Column, Edit, Format, Remark, Selection, Type};
use crate::io::warc::{self, Frame};
use crate::io::{Chunker, Decoded, Encoding};
use crate::runtime::{Error, Flag, Side, message};

/// The field that has a record's block.
const BLOCK_FIELD: &str = "text";

pub(super) fn open<'a>(
    request: Request<'a>,
    mut text: Chunker<Decoded<'a>>,
) -> Result<Attempt<'a>, Error> {
    // Lengths count the file's own bytes, and an encoding that was named may be meant for others.
    let charset = text.get_ref().form.charset;
    let ignores_encoding = charset.foreign.is_some() && charset.mark.is_empty();
    if ignores_encoding {
        text = Chunker::new(request.unpacked()?.decode(Encoding::default())?);
    }
    let Request { selection, .. } = request;
    let (form, parts) = (text.get_ref().form, Parts::new(text, Records::new(selection.side), 0));
    let syntax = Conversions { selection, ignores_encoding, replaced: Replacements::default() };
    Ok(Attempt::records(Format::Wet, form, Textual::new(request, parts, syntax)))
}

/// Returns whether a text with this start is a WARC.
pub(super) fn is_warc(head: &[u8]) -> bool {
    warc::has_version(&head[warc::line_ends(head)..])
}

/// Returns whether a text with this start is a WARC of HTTP responses, which are not read. Crawlers
/// write the first response within a few KiB.
pub(super) fn holds_responses(mut head: &[u8]) -> bool {
    loop {
        head = &head[warc::line_ends(head)..];
        match Frame::read(head) {
            Ok(Some(frame)) if frame.is("response") => return true,
            Ok(Some(frame)) => head = head.get(frame.block.end..).unwrap_or_default(),
            _ => return false,
        }
    }
}

struct Records {
    side: Side,
    has_conversions: bool,
    has_metadata: bool,
    /// Whether a record of another type holds a document, or the rest of one.
    has_other_content: bool,
}

impl Records {
    fn new(side: Side) -> Self {
        Self { side, has_conversions: false, has_metadata: false, has_other_content: false }
    }
}

impl Splitter for Records {
    fn next(&mut self, bytes: &[u8], ended: bool) -> Result<Piece, Error> {
        if let len @ 1.. = warc::line_ends(bytes) {
            return Ok(Piece::Filler(len));
        }
        let frame = Frame::read(bytes)?;
        if frame.as_ref().is_some_and(|frame| frame.is("response")) {
            let advice = message![
                "extract their text first, as a WET file has it; ",
                Flag::Format.on(self.side),
                " plain takes the file as its bytes"
            ];
            return Err(
                Error::data("this is a WARC of HTTP responses, which are not read").advise(advice)
            );
        }
        match frame.and_then(|frame| Some((frame.record_len(bytes, ended)?, frame))) {
            Some((len, frame)) if frame.is("conversion") => {
                self.has_conversions = true;
                Ok(Piece::Record(len))
            }
            Some((len, frame)) => {
                self.has_metadata |= frame.is("metadata");
                self.has_other_content |= frame.is("resource") || frame.is("continuation");
                Ok(Piece::Filler(len))
            }
            None if ended && !bytes.is_empty() => {
                Err(Error::data("broken WARC: the file ends within the record"))
            }
            None => Ok(Piece::Unfinished),
        }
    }

    fn remark(&self) -> Option<Remark> {
        // A WAT file has nothing but metadata.
        let is_unsearched = self.has_other_content || self.has_metadata && !self.has_conversions;
        is_unsearched.then_some(Remark::UnsearchedWarcRecords)
    }

    fn advice_if_too_long(&self) -> &'static str {
        "its Content-Length may be wrong"
    }
}

struct Conversions<'a> {
    selection: &'a Selection,
    /// Whether an encoding was named, so that a block which is not UTF-8 would be misread.
    ignores_encoding: bool,
    replaced: Replacements,
}

fn frame(raw: &[u8]) -> Result<Frame<'_>, Error> {
    Ok(Frame::read(raw)?.expect("the splitter has read the same headers"))
}

impl Syntax for Conversions<'_> {
    const UTF8: bool = false;

    fn parse<'r>(
        &self,
        raw: &'r [u8],
        _: Option<&Column>,
        parsed: &'r mut Parsed,
    ) -> Result<Body<'r>, Refusal> {
        let (selection, tree, block) = (self.selection, &mut parsed.tree, frame(raw)?.block);
        if self.ignores_encoding && str::from_utf8(&raw[block.clone()]).is_err() {
            let cause = message!["not valid UTF-8, and ", Flag::Encoding, " does not apply to WET"];
            return Err(Refusal::Broken(Error::data(cause)));
        }
        tree.clear();
        tree.push(Key::Index(0), Kind::Object, 0..0, NodeOrigin::NONE)?;
        for field in selection.all_fields() {
            // The names of headers match in any letter case.
            let value = match field.path() {
                BLOCK_FIELD => Some(block.clone()),
                name => warc::headers(raw).find(|it| it.is(name)).map(|header| header.value),
            };
            if let Some(value) = value {
                let name = tree.store(field.path().as_bytes())?;
                let text = tree.store(&raw[value.clone()])?;
                tree.push(Key::Name(name), Kind::Text, text, NodeOrigin::in_text(value))?;
            }
        }
        tree.close();
        if !selection.pick(parsed)? {
            let names = warc::headers(raw).map(|it| String::from_utf8_lossy(it.name).into_owned());
            let names = Vec::from_iter([BLOCK_FIELD.into()].into_iter().chain(names));
            return Err(Refusal::Fatal(selection.missing("field", &names)));
        }
        parsed.is_untyped = true;
        Ok(Body::Fields(parsed))
    }

    fn write(
        &self,
        raw: &[u8],
        body: Body,
        edit: &Edit,
        annotation: Option<&Column>,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let Body::Fields(Parsed { tree, strings, .. }) = body else {
            unreachable!("it has fields")
        };
        let Frame { headers_end, block, .. } = frame(raw)?;
        if edit.cut_strings().any(|(string, _)| tree.node(strings[string]).origin.range() != block)
        {
            let advice = message!["use ", Flag::Action, " drop or annotate"];
            return Err(Error::data("a cut would break a header of WARC").advise(advice));
        }
        let (text, is_cut) = (&raw[block.clone()], !edit.cuts.is_empty());
        let annotation = annotation.zip(edit.annotation.as_ref());

        let mut copied = 0;
        let mut leave_out = |range: Range<usize>, out: &mut Vec<u8>| {
            out.extend_from_slice(&raw[copied..range.start]);
            copied = range.end;
        };
        for header in warc::headers(raw) {
            if is_cut && header.is("Content-Length") {
                leave_out(header.value, out);
                let len: usize = kept(&edit.cuts, text.len()).map(|range| range.len()).sum();
                out.extend(len.to_string().bytes());
            } else if is_cut && (header.is("WARC-Block-Digest") || header.is("WARC-Payload-Digest"))
            {
                leave_out(header.line, out);
            } else if let Some((column, _)) = annotation.filter(|it| header.is(&it.0.name)) {
                self.replaced.note_text(&raw[header.value], &column.kind);
                leave_out(header.line, out);
            }
        }
        leave_out(headers_end..block.end, out);
        let empty_line = &raw[headers_end..block.start];
        if let Some((column, value)) = annotation {
            out.extend(column.name.bytes().chain(*b": "));
            value.write_json(&column.kind, out);
            out.extend_from_slice(empty_line);
        }
        out.extend_from_slice(empty_line);
        kept(&edit.cuts, text.len()).for_each(|range| out.extend_from_slice(&text[range]));
        out.extend_from_slice(&raw[block.end..]);
        Ok(())
    }

    fn begin(&self, annotation: Option<&Column>, _: &mut Vec<u8>) -> Option<Column> {
        annotation.map(|column| Column::new(&column.name, Type::Text))
    }

    fn replaced_other(&self) -> bool {
        self.replaced.any_other()
    }
}
