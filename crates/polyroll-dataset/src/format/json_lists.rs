//! A JSON file that is one object, whose records are the elements of the lists at a path.
//!
//! With the path `data[].paragraphs`, the splitter enters the top object, the list `data`, each
//! object in that, and each list `paragraphs`. All but the elements of those last lists is filler,
//! which is passed over in pieces and so may have any size.

use memchr::memchr;

use super::detect::{Attempt, Layout, Request};
use super::field::PathStep;
use super::json::{self, Records};
use super::json_array::value_len;
use super::textual::{Parts, Piece, Splitter, Textual};
use super::tree::{ROOT, Tree};
use super::{Field, Format};
use crate::io::{Chunker, Decoded};
use crate::runtime::{Error, Flag, Side, message};

pub(super) fn open<'a>(
    request: Request<'a>,
    path: &Field,
    text: Chunker<Decoded<'a>>,
) -> Result<Attempt<'a>, Error> {
    let lists = Lists::new(path, request.selection.side)?;
    let (form, parts) = (text.get_ref().form, Parts::new(text, lists, 0));
    let layout = Layout { is_array: true, has_lists: true, ..Format::Json.into() };
    Ok(Attempt::records(
        layout,
        form,
        Textual::new(request, parts, Records::lists(request.selection)),
    ))
}

/// Reads a file's first object as far as it takes to tell whether it has a list at `path`. What is
/// broken before any such list has none.
pub(super) fn has_list(request: Request, path: &Field) -> Result<bool, Error> {
    let text = request.text(Request { stage: None, ..request }.unpacked()?)?;
    let mut parts = Parts::new(text, Lists::new(path, request.selection.side)?, 0);
    Ok(parts.read_until(|lists| lists.has_list))
}

/// An object or a list that the splitter is in, since the path leads into it.
#[derive(Clone, Copy)]
struct Container {
    /// The bracket that closes it.
    close: u8,
    /// The steps of the path that lead to it. With all of them, its elements are records.
    steps: usize,
    /// Its members or elements so far.
    count: usize,
}

struct Lists {
    path: String,
    steps: Vec<PathStep>,
    side: Side,
    /// From the top object inwards.
    open: Vec<Container>,
    /// The brackets that are open in a value off the path.
    skipped_depth: usize,
    has_started: bool,
    has_list: bool,
}

fn broken<T>(cause: &str) -> Result<T, Error> {
    Err(Error::data(format!("broken JSON: {cause}")))
}

impl Lists {
    fn new(path: &Field, side: Side) -> Result<Self, Error> {
        let steps = match &path.steps[..] {
            [] => vec![PathStep::Name(path.path.clone())],
            steps => steps.to_vec(),
        };
        // The member that selects an element may come after any amount of its records.
        if steps.iter().any(|step| matches!(step, PathStep::Where(..))) {
            let cause = " cannot select elements by a member's value: use [] or an index";
            return Err(Error::usage(message![Flag::Records.on(side), cause]));
        }
        let (path, open) = (path.path.clone(), Vec::new());
        Ok(Self { path, steps, side, open, skipped_depth: 0, has_started: false, has_list: false })
    }

    /// Passes over as much of a value off the path as is there, in whole strings.
    fn skip(&mut self, bytes: &[u8]) -> Option<Piece> {
        let mut at = 0;
        while self.skipped_depth > 0 && at < bytes.len() {
            match bytes[at] {
                b'"' => match value_len(&bytes[at..]) {
                    Some(len) => at += len - 1,
                    None => break,
                },
                b'{' | b'[' => self.skipped_depth += 1,
                b'}' | b']' => self.skipped_depth -= 1,
                _ => {}
            }
            at += 1;
        }
        (at > 0).then_some(Piece::Filler(at))
    }

    /// Returns how many steps of the path lead to a member, or `None` if it is off the path.
    fn steps_to_member(&self, object: Container, quoted: &[u8]) -> Option<usize> {
        let mut tree = Tree::default();
        let name = match memchr(b'\\', quoted) {
            None => &quoted[1..quoted.len() - 1],
            Some(_) => json::parse(quoted, |_| true, &mut tree).ok().map(|()| tree.text(ROOT))?,
        };
        match &self.steps[object.steps] {
            _ if object.steps == 0 && name == self.path.as_bytes() => Some(self.steps.len()),
            PathStep::Name(wanted) if wanted.as_bytes() == name => Some(object.steps + 1),
            _ => None,
        }
    }

    /// Returns the next piece within a container, or `None` if it takes more bytes to tell. The
    /// state changes only with a piece, as the same bytes come again after anything else.
    fn within(&mut self, container: Container, bytes: &[u8]) -> Result<Option<Piece>, Error> {
        let offset = |rest: &[u8]| bytes.len() - rest.len();
        let mut rest = match bytes.trim_ascii_start() {
            [] => return Ok(None),
            [close, rest @ ..] if *close == container.close => {
                self.open.pop();
                return Ok(Some(Piece::Filler(offset(rest))));
            }
            rest if container.count == 0 => rest,
            [b',', rest @ ..] => rest.trim_ascii_start(),
            _ => return broken("expected a comma or a closing bracket"),
        };
        let steps = match self.steps.get(container.steps) {
            None => None,
            Some(_) if container.close == b'}' => {
                if rest.first().is_some_and(|&byte| byte != b'"') {
                    return broken("expected a name in quotes");
                }
                let Some(len) = value_len(rest) else { return Ok(None) };
                let steps = self.steps_to_member(container, &rest[..len]);
                rest = match rest[len..].trim_ascii_start() {
                    [] => return Ok(None),
                    [b':', value @ ..] => value.trim_ascii_start(),
                    _ => return broken("expected a colon"),
                };
                steps
            }
            Some(PathStep::Index(wanted)) if *wanted != container.count => None,
            Some(_) => Some(container.steps + 1),
        };
        let holds_records = container.steps == self.steps.len();
        let (mut entered, mut skipped_depth) = (None, 0);
        let len = match rest {
            [b'{' | b'[', inside @ ..] if !holds_records => {
                let Some(&first) = inside.trim_ascii_start().first() else { return Ok(None) };
                entered = steps.and_then(|steps| self.enter(rest[0], first, steps));
                skipped_depth = usize::from(entered.is_none());
                // The white space before a list's first element stays if that element goes.
                rest.len() - inside.trim_ascii_start().len()
            }
            _ => match value_len(rest) {
                None => return Ok(None),
                Some(0) => return broken("expected a value"),
                Some(len) => len,
            },
        };
        // Text where a list of records should be would go unsearched.
        if steps == Some(self.steps.len()) && entered.is_none() && &rest[..len] != b"null" {
            let cause = format!(" {:?} leads to a value that is not a list", self.path);
            return Err(Error::data(message![Flag::Records.on(self.side), cause]));
        }
        self.open.last_mut().into_iter().for_each(|container| container.count += 1);
        self.open.extend(entered);
        self.has_list |= entered.is_some_and(|it| it.steps == self.steps.len());
        self.skipped_depth = skipped_depth;
        Ok(Some(if holds_records { Piece::Record } else { Piece::Filler }(offset(rest) + len)))
    }

    /// Returns a value as a container, if the path goes on into it. `bracket` opens the value, and
    /// `first` is the next byte that is not white space.
    fn enter(&self, bracket: u8, first: u8, steps: usize) -> Option<Container> {
        let (close, steps) = match (bracket, &self.steps[steps..]) {
            (b'{', [PathStep::Name(_), ..]) => (b'}', steps),
            // Unless `data` is a list of lists, `data[]` can only mean its own elements.
            (b'[', [PathStep::Each]) if matches!(first, b'{' | b'"' | b']') => (b']', steps + 1),
            (b'[', [] | [PathStep::Each | PathStep::Index(_), ..]) => (b']', steps),
            _ => return None,
        };
        Some(Container { close, steps, count: 0 })
    }
}

impl Splitter for Lists {
    fn next(&mut self, bytes: &[u8], ended: bool) -> Result<Piece, Error> {
        let piece = match (self.open.last(), bytes) {
            _ if self.skipped_depth > 0 => self.skip(bytes),
            (Some(&container), _) => self.within(container, bytes)?,
            (None, []) => return Ok(Piece::Unfinished),
            (None, [b'{', ..]) if !self.has_started => {
                self.open.push(Container { close: b'}', steps: 0, count: 0 });
                self.has_started = true;
                Some(Piece::Filler(1))
            }
            (None, [byte, ..]) if byte.is_ascii_whitespace() => Some(Piece::Filler(1)),
            (None, _) => {
                let cause = " is for a file that is one object, and here is another value";
                return Err(Error::data(message![Flag::Records.on(self.side), cause]));
            }
        };
        match piece {
            None if ended => broken("the file ends too soon, or a quotation mark is not closed"),
            piece => Ok(piece.unwrap_or(Piece::Unfinished)),
        }
    }

    fn advice_if_too_long(&self) -> &'static str {
        "a quotation mark or a bracket may not be closed"
    }

    fn prefix_len(record: &[u8]) -> usize {
        json::prefix_len(record)
    }
}
