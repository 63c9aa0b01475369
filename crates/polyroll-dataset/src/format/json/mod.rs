//! JSON values as records, for JSON Lines and for JSON files.

#[cfg(feature = "parquet")]
pub(super) mod embedded;
mod quoted;
mod scan;
mod value;

use std::io::Write;
use std::ops::Range;

use quoted::Quoted;
pub(super) use scan::{parse, without_mark};
pub(crate) use value::Json;

use super::annotation::Replacements;
use super::record::{Body, Parsed, kept};
use super::selection::Refusal;
use super::textual::Syntax;
use super::tree::{Kind, ROOT, Tree};
use super::{Column, Edit, Format, Selection};
use crate::runtime::{Error, Flag, message};

/// Returns whether a text is a sound JSON object or array.
pub fn is_json(text: &[u8]) -> bool {
    matches!(text.trim_ascii(), [b'{', .., b'}'] | [b'[', .., b']']) && scan::check(text).is_ok()
}

/// Appends a JSON string, with U+FFFD for what is not UTF-8.
pub fn write_string(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    // Most names need no escape. A test of all bytes with no early exit becomes vector code.
    let is_plain = |byte: u8| (b' '..0x80).contains(&byte) & (byte != b'"') & (byte != b'\\');
    if text.iter().fold(true, |all, &byte| all & is_plain(byte)) {
        out.extend_from_slice(text);
        return out.push(b'"');
    }
    for &byte in String::from_utf8_lossy(text).as_bytes() {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            // Writing to a vector cannot fail.
            ..b' ' => drop(write!(out, "\\u{byte:04x}")),
            _ => out.push(byte),
        }
    }
    out.push(b'"');
}

/// Returns the length of the comma and the white space before an element of an array.
pub(super) fn prefix_len(record: &[u8]) -> usize {
    let rest = record.trim_ascii_start();
    record.len() - rest.strip_prefix(b",").unwrap_or(rest).trim_ascii_start().len()
}

/// Says why a value is not a record with one of the fields.
pub(super) fn why_no_record(value: &[u8], selection: &Selection) -> Error {
    let mut tree = Tree::default();
    match parse(value, |_| true, &mut tree) {
        Err(flaw) => flaw.explain(value, "value"),
        Ok(()) if tree.node(ROOT).kind == Kind::Object => selection.missing("field", &tree.paths()),
        Ok(()) => Error::data("a record must be an object").advise(message![
            "for an array of strings, use ",
            Flag::Format.on(selection.side),
            " json"
        ]),
    }
}

/// Parses and edits records. All that is not cut keeps its bytes, escapes too.
pub(super) struct Records<'a> {
    selection: &'a Selection,
    container: Container,
    replaced: Replacements,
}

/// What the records are in.
#[derive(PartialEq, Eq)]
enum Container {
    Lines,
    /// A JSON file, with what comes before its first record. That is empty unless it is an array.
    File(Vec<u8>),
    /// Lists within one object.
    Lists,
}

impl<'a> Records<'a> {
    pub(super) fn lines(selection: &'a Selection) -> Self {
        Self { selection, container: Container::Lines, replaced: Replacements::default() }
    }

    pub(super) fn file(selection: &'a Selection, opening: Vec<u8>) -> Self {
        Self { container: Container::File(opening), ..Self::lines(selection) }
    }

    pub(super) fn lists(selection: &'a Selection) -> Self {
        Self { container: Container::Lists, ..Self::lines(selection) }
    }

    #[cold]
    fn broken_line(&self, line: &[u8], error: Error) -> Refusal {
        Refusal::Broken(error.advise(if line.iter().take(4).any(|&byte| byte == 0) {
            message!["UTF-16 without a byte-order mark needs ", Flag::Encoding]
        } else {
            let flag = Flag::Format.on(self.selection.side);
            message!["each line must be an object, unless ", flag, " names another format"]
        }))
    }
}

impl Syntax for Records<'_> {
    #[inline]
    fn parse<'r>(
        &self,
        raw: &'r [u8],
        annotation: Option<&Column>,
        parsed: &'r mut Parsed,
    ) -> Result<Body<'r>, Refusal> {
        let (selection, value) = (self.selection, &raw[self.separator_len(raw)..]);
        let is_needed = |name: &[u8]| {
            selection.needs(name) || annotation.is_some_and(|it| it.name.as_bytes() == name)
        };
        match (parse(value, is_needed, &mut parsed.tree), &self.container) {
            (Ok(()), _) => {}
            (Err(scan::Flaw::Memory(error)), _) => return Err(Refusal::Fatal(error)),
            (Err(flaw), Container::Lines) => {
                return Err(self.broken_line(value, flaw.explain(value, "line")));
            }
            (Err(flaw), _) => return Err(Refusal::Broken(flaw.explain(value, "value"))),
        }
        let kind = parsed.tree.node(ROOT).kind;
        match kind {
            Kind::Object if selection.pick(parsed)? => {}
            Kind::Object => return Err(Refusal::Fatal(why_no_record(value, selection))),
            Kind::Text | Kind::Null
                if selection.format == Some(Format::Json) || self.container == Container::Lists =>
            {
                parsed.reset();
                parsed.strings.push(ROOT);
                parsed.fields_with_text = u64::MAX;
            }
            _ if self.container != Container::Lines => {
                return Err(Refusal::Broken(why_no_record(value, selection)));
            }
            _ => return Err(self.broken_line(value, Error::data("expected an object"))),
        }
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
        let (prefix, value) = raw.split_at(self.separator_len(raw));
        out.extend_from_slice(prefix);

        // Each change, with the range of the value that it replaces.
        let cut = |(string, cuts)| {
            (tree.node(strings[string]).origin.range(), Some((strings[string], cuts)))
        };
        let mut changes: Vec<_> = edit.cut_strings().map(cut).collect();
        let annotation = annotation.zip(edit.annotation.as_ref());
        if let Some((column, _)) = annotation {
            if tree.node(ROOT).kind != Kind::Object {
                return Err(Error::usage("an element that is a string cannot be annotated"));
            }
            let end = value[..tree.node(ROOT).origin.range().end - 1].trim_ascii_end().len();
            let old = tree.member(ROOT, column.name.as_bytes());
            old.into_iter().for_each(|old| self.replaced.note(tree, old, &column.kind));
            changes.push((old.map_or(end..end, |node| tree.node(node).origin.range()), None));
        }
        changes.sort_unstable_by_key(|change| change.0.start);

        let mut copied = 0;
        for (Range { start, end }, change) in changes {
            out.extend_from_slice(&value[copied..start]);
            copied = end;
            if let Some((node, cuts)) = change {
                let (len, mut offsets) = (tree.text(node).len(), Quoted::new(value, start + 1));
                out.push(b'"');
                for range in kept(cuts, len) {
                    let from = offsets.find(range.start);
                    let to = if range.end == len { end - 1 } else { offsets.find(range.end) };
                    out.extend_from_slice(&value[from..to]);
                }
                out.push(b'"');
            } else if let Some((column, new)) = annotation {
                if start == end {
                    out.push(b',');
                    write_string(column.name.as_bytes(), out);
                    out.push(b':');
                }
                new.write_json(&column.kind, out);
            }
        }
        out.extend_from_slice(&value[copied..]);
        Ok(())
    }

    fn begin(&self, annotation: Option<&Column>, out: &mut Vec<u8>) -> Option<Column> {
        if let Container::File(opening) = &self.container {
            out.extend(opening);
        }
        annotation.cloned()
    }

    #[inline]
    fn separator_len(&self, record: &[u8]) -> usize {
        if self.container == Container::Lines { 0 } else { prefix_len(record) }
    }

    fn needs_filler(&self) -> bool {
        self.container != Container::Lines
    }

    fn may_be_empty(&self) -> bool {
        self.container != Container::File(Vec::new())
    }

    fn replaced_other(&self) -> bool {
        self.replaced.any_other()
    }
}
