//! JSON Lines: an object a line. A blank line is no record.

use std::io::{BufRead, BufReader, Read};

use super::detect::{Attempt, Request};
use super::json::{self, Records};
use super::textual::{Parts, Piece, Splitter, Textual, first_line, look_ahead};
use super::tree::Tree;
use super::{Format, Selection};
use crate::io::{Chunker, Decoded, InputFile, Slice};
use crate::runtime::Error;

pub(super) fn open<'a>(request: Request<'a>, text: Chunker<Decoded<'a>>) -> Attempt<'a> {
    let (form, parts) = (text.get_ref().form, Parts::new(text, Lines, 0));
    let reader = Textual::new(request, parts, Records::lines(request.selection));
    Attempt::records(Format::JsonLines, form, reader)
}

/// Returns whether a text is blank, or its first line is an object with one of the fields.
pub(super) fn fits(text: &mut Chunker<Decoded>, selection: &Selection) -> Result<bool, Error> {
    let fits = look_ahead(text, |bytes, ended| match bytes.trim_ascii_start() {
        [] => ended.then_some(true),
        rest @ [b'{', ..] => first_line(rest, b'\n', ended).map(|line| is_record(line, selection)),
        _ => Some(false),
    });
    Ok(fits?.unwrap_or(false))
}

/// Returns whether a line is an object with one of the fields.
pub(super) fn is_record(line: &[u8], selection: &Selection) -> bool {
    let mut tree = Tree::default();
    json::parse(line, |name| selection.needs(name), &mut tree).is_ok() && selection.is_in(&tree)
}

/// Returns at most `count` slices of about one size. Each but the first starts with a brace, so
/// that nothing there is taken for a byte-order mark or for a compression's magic.
pub(super) fn slices(file: &InputFile, count: u64) -> Result<Vec<Slice>, Error> {
    let (size, mut starts) = (file.size().unwrap_or(0), vec![0]);
    let share = size / count;
    for aim in (1..count).map(|number| number * share) {
        let Some(bytes) = file.range(aim..size)? else { break };
        let mut rest = BufReader::new(bytes).take(share);
        while rest.skip_until(b'\n')? > 0 {
            if rest.fill_buf()?.starts_with(b"{") {
                starts.push(aim + share - rest.limit());
                break;
            }
        }
    }
    starts.push(size);
    Ok(starts.windows(2).map(|pair| Slice::Bytes(pair[0]..pair[1])).collect())
}

struct Lines;

impl Splitter for Lines {
    const GIVES_LINES: bool = true;

    #[inline]
    fn next(&mut self, bytes: &[u8], ended: bool) -> Result<Piece, Error> {
        let Some(line) = first_line(bytes, b'\n', ended) else { return Ok(Piece::Unfinished) };
        let is_blank = json::without_mark(line).iter().all(u8::is_ascii_whitespace);
        Ok(if is_blank { Piece::Filler(line.len()) } else { Piece::Record(line.len()) })
    }

    fn advice_if_too_long(&self) -> &'static str {
        "the file may not be JSON Lines"
    }
}
