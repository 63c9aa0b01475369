//! JSON Lines: an object a line. A blank line is no record.

use super::detect::{Attempt, Request};
use super::json::{self, Records};
use super::textual::{Parts, Piece, Splitter, Textual, first_line, look_ahead};
use super::tree::Tree;
use super::{Format, Selection};
use crate::io::{Chunker, Decoded};
use crate::runtime::Error;

pub(super) fn open<'a>(request: Request<'a>, text: Chunker<Decoded<'a>>) -> Attempt<'a> {
    let (form, parts) = (text.get_ref().form, Parts::new(text, Lines, 0));
    let reader = Textual::new(request, parts, Records::lines(request.selection));
    Attempt::records(Format::JsonLines, form, reader)
}

/// Returns whether a text is blank, or its first line is an object with one of the fields.
pub(super) fn fits(text: &mut Chunker<Decoded>, selection: &Selection) -> Result<bool, Error> {
    let verdict = look_ahead(text, |bytes, ended| match bytes.trim_ascii_start() {
        [] => ended.then_some(true),
        rest @ [b'{', ..] => first_line(rest, b'\n', ended).map(|line| {
            let mut tree = Tree::default();
            json::parse(line, |name| selection.needs(name), &mut tree).is_ok()
                && selection.is_in(&tree)
        }),
        _ => Some(false),
    });
    Ok(verdict?.unwrap_or(false))
}

struct Lines;

impl Splitter for Lines {
    #[inline]
    fn next(&mut self, bytes: &[u8], ended: bool) -> Result<Piece, Error> {
        let Some(line) = first_line(bytes, b'\n', ended) else { return Ok(Piece::Unfinished) };
        let is_blank = json::without_mark(line).iter().all(u8::is_ascii_whitespace);
        Ok(if is_blank { Piece::Filler(line.len()) } else { Piece::Record(line.len()) })
    }

    fn suspicion(&self) -> &'static str {
        "the file may not be JSON Lines"
    }
}
