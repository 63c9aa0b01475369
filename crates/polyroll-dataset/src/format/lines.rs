//! A document a line. A blank line is one too.

use super::detect::{Attempt, Request};
use super::record::{Body, Parsed, kept};
use super::selection::Refusal;
use super::textual::{Parts, Piece, Splitter, Syntax, Textual, first_line};
use super::{Column, Edit, Format};
use crate::io::{Encoding, Misreading, Unpacked, content};
use crate::runtime::Error;

pub(super) fn open<'a>(request: Request<'a>, bytes: Unpacked<'a>) -> Result<Attempt<'a>, Error> {
    let mut text = request.text(bytes)?;
    if request.known.is_none()
        && request.selection.encoding != Encoding::NONE
        && let Some(misreading) = Misreading::about_lines(text.peek(1 << 16)?.0)
    {
        request.context.meter.warn(Error::data(misreading).in_file(request.file.path()).message());
    }
    let form = text.get_ref().form;
    Ok(Attempt::records(
        Format::Lines,
        form,
        Textual::new(request, Parts::new(text, Lines, 0), Lines),
    ))
}

struct Lines;

impl Splitter for Lines {
    const GIVES_LINES: bool = true;

    fn next(&mut self, bytes: &[u8], ended: bool) -> Result<Piece, Error> {
        Ok(first_line(bytes, b'\n', ended)
            .map_or(Piece::Unfinished, |line| Piece::Record(line.len())))
    }

    fn advice_if_too_long(&self) -> &'static str {
        "a plain file may have any size"
    }
}

impl Syntax for Lines {
    const UTF8: bool = false;

    fn parse<'r>(
        &self,
        raw: &'r [u8],
        _: Option<&Column>,
        _: &'r mut Parsed,
    ) -> Result<Body<'r>, Refusal> {
        Ok(Body::Whole(content(raw)))
    }

    fn write(
        &self,
        raw: &[u8],
        _: Body,
        edit: &Edit,
        _: Option<&Column>,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        kept(&edit.cuts, raw.len()).for_each(|range| out.extend_from_slice(&raw[range]));
        Ok(())
    }
}
