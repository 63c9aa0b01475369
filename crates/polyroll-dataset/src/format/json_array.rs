//! A JSON file: an array of records, or else one or more objects of any layout.

use super::detect::{Attempt, Layout, Request};
use super::json::{self, Records, prefix_len};
use super::textual::{Parts, Piece, Splitter, Textual, lines, look_ahead};
use super::tree::Tree;
use super::{Format, Selection, json_lists, jsonl};
use crate::io::Unpacked;
use crate::runtime::{Error, Flag, Side, message};

pub(super) fn open<'a>(request: Request<'a>, bytes: Unpacked<'a>) -> Result<Attempt<'a>, Error> {
    let (selection, mut text) = (request.selection, request.text(bytes)?);
    if let Some(path) = &selection.records
        && request
            .known
            .map_or_else(|| json_lists::has_list(request, path), |it| Ok(it.has_lists))?
    {
        return json_lists::open(request, path, text);
    }
    if !request.is_certain() {
        if jsonl::fits(&mut text, selection)? {
            return Ok(jsonl::open(request, text));
        } else if !selection.named {
            return Ok(Attempt::Other);
        }
        let too_long =
            || Err(Error::data("its first record is not whole, or is longer than the limit"));
        if let Err(error) = look_ahead(&mut text, |it, ended| has_field(it, ended, selection))?
            .unwrap_or_else(too_long)
        {
            let is_object = text.peek(1)?.0.trim_ascii_start().starts_with(b"{");
            return if is_object {
                object_lacks(request, error)
            } else {
                Ok(Attempt::Lacks(error))
            };
        }
    }
    let opening = look_ahead(&mut text, |bytes, ended| {
        opening(bytes, ended).map(|(len, values)| (bytes[..len].to_vec(), values))
    });
    let (opening, values) =
        opening?.ok_or_else(|| Error::data("there is nothing but white space"))?;
    text.skip(opening.len());
    let (form, parts) = (text.get_ref().form, Parts::new(text, values, lines(&opening)));
    let layout = Layout { is_array: values == Values::First, ..Format::Json.into() };
    let records = Records::file(selection, opening);
    Ok(Attempt::records(layout, form, Textual::new(request, parts, records)))
}

/// Adds to the `error` of a top object without the fields that its records may lie deeper.
fn object_lacks(request: Request, error: Error) -> Result<Attempt, Error> {
    let Selection { side, records, .. } = request.selection;
    let flag = Flag::Records.on(*side);
    let Some(path) = records else {
        return Ok(Attempt::Lacks(error.advise(message![flag, " names a list of records in it"])));
    };
    let cause = message![flag, format!(" {:?} leads to no list, and there is ", path.path())];
    let error = Error::data(cause.and(error.message()));
    // A directory may hold other objects, such as settings.
    if request.file.entry.named && *side == Side::Ours {
        Err(error)
    } else {
        Ok(Attempt::Lacks(error))
    }
}

/// Returns the length of an array's bracket with the white space around it, and what comes next.
fn opening(bytes: &[u8], ended: bool) -> Option<(usize, Values)> {
    match bytes.trim_ascii_start() {
        [b'[', rest @ ..] => {
            let rest = rest.trim_ascii_start();
            (ended || !rest.is_empty()).then_some((bytes.len() - rest.len(), Values::First))
        }
        rest => (ended || !rest.is_empty()).then_some((0, Values::Outside)),
    }
}

/// Looks for a field in the first object, or in the elements of an array as far as they are whole.
/// Returns `None` if it takes more bytes to tell.
fn has_field(bytes: &[u8], ended: bool, selection: &Selection) -> Option<Result<(), Error>> {
    let (mut at, mut values) = opening(bytes, ended)?;
    let (mut tree, mut lack) = (Tree::default(), None);
    loop {
        match values.next(&bytes[at..], ended) {
            Ok(Piece::Filler(len)) => at += len,
            Ok(Piece::Record(len)) => {
                let raw = &bytes[at..at + len];
                let raw = &raw[prefix_len(raw)..];
                let parsed = json::parse(raw, |name| selection.needs(name), &mut tree);
                if parsed.is_ok() && selection.is_in(&tree) {
                    return Some(Ok(()));
                }
                lack.get_or_insert_with(|| json::why_no_record(raw, selection));
                if values == Values::Outside {
                    return lack.map(Err);
                }
                at += len;
            }
            // An empty array needs no field.
            Ok(Piece::Unfinished) => return lack.map(Err).or(ended.then_some(Ok(()))),
            Err(error) => return Some(Err(lack.unwrap_or(error))),
        }
    }
}

/// Splits a file into its values. The variants say where the splitter is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Values {
    /// The file is no array.
    Outside,
    /// After the opening bracket.
    First,
    /// After an element. The comma belongs to the next, and goes if that goes.
    Next,
    /// After the closing bracket.
    Closed,
}

impl Splitter for Values {
    fn next(&mut self, bytes: &[u8], ended: bool) -> Result<Piece, Error> {
        let broken = |cause| Err(Error::data(format!("broken JSON: {cause}")));
        let mut rest = bytes.trim_ascii_start();
        let space = bytes.len() - rest.len();
        match (*self, rest) {
            (Self::Outside | Self::Closed, _) if space > 0 => return Ok(Piece::Filler(space)),
            (Self::Outside | Self::Closed, []) => return Ok(Piece::Unfinished),
            (Self::Closed, _) => return broken("there is more after the array"),
            (Self::First | Self::Next, [b']', ..]) => {
                *self = Self::Closed;
                return Ok(Piece::Filler(space + 1));
            }
            (Self::Next, [b',', after @ ..]) => rest = after.trim_ascii_start(),
            (Self::Next, [_, ..]) => return broken("expected a comma or a closing bracket"),
            _ => {}
        }
        match value_len(rest) {
            Some(0) => broken("expected a value"),
            Some(len) => {
                *self = if *self == Self::Outside { Self::Outside } else { Self::Next };
                Ok(Piece::Record(bytes.len() - rest.len() + len))
            }
            None if ended => broken("the file ends too soon, or a quotation mark is not closed"),
            None => Ok(Piece::Unfinished),
        }
    }

    fn advice_if_too_long(&self) -> &'static str {
        "a quotation mark or a bracket may not be closed"
    }

    fn prefix_len(record: &[u8]) -> usize {
        prefix_len(record)
    }
}

/// Returns the length of the first value by its brackets and quotes alone, if it is all there.
pub(super) fn value_len(bytes: &[u8]) -> Option<usize> {
    if !matches!(bytes.first()?, b'"' | b'{' | b'[') {
        return bytes.iter().position(|byte| b",]}".contains(byte) || byte.is_ascii_whitespace());
    }
    let (mut at, mut depth) = (0, 0_usize);
    loop {
        match bytes.get(at)? {
            b'"' => {
                let string = &bytes[at + 1..];
                let escapes =
                    |end: usize| string[..end].iter().rev().take_while(|&&it| it == b'\\');
                at += 1 + memchr::memchr_iter(b'"', string)
                    .find(|&end| escapes(end).count() % 2 == 0)?;
            }
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
        if depth == 0 {
            return Some(at);
        }
    }
}
