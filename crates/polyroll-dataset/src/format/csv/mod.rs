//! CSV and TSV, as RFC 4180 has them and as spreadsheets save them.
//!
//! The usual parsers forgive a stray quotation mark by swallowing the rows after it, and do not say
//! where a cell stood. This one refuses such a row, and changes no cell but those that are cut.

mod header;
mod rows;

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use header::Header;
pub(super) use rows::Quoting;
use rows::Rows;

use super::detect::{Attempt, Request};
use super::record::{Body, Parsed, left};
use super::selection::Refusal;
use super::textual::{Parts, Syntax, Textual, lines};
use super::tree::{Key, Kind, NodeOrigin};
use super::{Column, Edit, Format, Layout, Remark, Type};
use crate::io::{Chunker, Decoded, Unpacked};
use crate::runtime::Error;

/// The bytes by which the header and the separator are told.
const SAMPLE: usize = 1 << 20;

pub(super) fn open<'a>(
    format: Format,
    request: Request<'a>,
    bytes: Unpacked<'a>,
) -> Result<Attempt<'a>, Error> {
    let mut text = request.text(bytes)?;
    let mut find = |quoting| {
        let (bytes, ended) = text.peek(SAMPLE)?;
        Ok::<_, Error>(Header::find(bytes, ended, Layout { quoting, ..format.into() }, request))
    };
    let mut header = find(request.known.map_or(Quoting::Full, |layout| layout.quoting))?;
    if format == Format::Tsv && request.known.is_none() {
        let by_line = find(Quoting::WithinCells)?.ok();
        match by_line.as_ref().map_or(Ok(Lines::Uneven), |it| survey_lines(request, it))? {
            Lines::Even if header.is_ok() => {}
            Lines::Even | Lines::EvenWithStrayQuotes => header = by_line.map_or(header, Ok),
            Lines::Uneven => {
                if !header.as_ref().map_or(Ok(false), |header| quotes_parse(request, header))? {
                    header = find(Quoting::None)?.or(header);
                }
            }
        }
    }
    let header = match header {
        Ok(header) => header,
        Err(error) => return Ok(Attempt::Lacks(error)),
    };
    let layout = Layout { quoting: header.dialect.quoting, ..format.into() };
    let (form, parts) = (text.get_ref().form, parts(text, &header));
    Ok(Attempt::records(layout, form, Textual::new(request, parts, header)))
}

fn parts<'a>(mut text: Chunker<Decoded<'a>>, header: &Header) -> Parts<'a, Rows> {
    text.skip(header.preamble.len());
    Parts::new(text, Rows::new(header.dialect), lines(&header.preamble))
}

/// Opens a table once more, and returns whether `test` holds for each row below the header.
fn all_rows(
    request: Request,
    header: &Header,
    test: impl FnMut(&[u8]) -> bool,
) -> Result<bool, Error> {
    let mut text = request.text(Request { stage: None, ..request }.unpacked()?)?;
    text.peek(header.preamble.len())?;
    Ok(parts(text, header).all(test))
}

/// Whether a TSV has several columns, and as many tabs on each line as in its header.
enum Lines {
    Uneven,
    /// It has, and reads the same as CSV would.
    Even,
    /// It has, and a cell starts with a quotation mark that does not enclose it.
    EvenWithStrayQuotes,
}

fn survey_lines(request: Request, header: &Header) -> Result<Lines, Error> {
    let dialect = header.dialect;
    if dialect.separator != b'\t' || header.width < 2 {
        return Ok(Lines::Uneven);
    }
    let mut has_stray = false;
    let mut count_cells = |line: &[u8]| {
        let (line, mut count) = (dialect.content(line), 0);
        // Without quoting across cells, every line parses.
        let _ = dialect.cells(line, |cell| {
            has_stray |= line[cell.clone()].starts_with(b"\"") && !rows::is_quoted(&line[cell]);
            count += 1;
        });
        count
    };
    // The names may have a stray mark too.
    dialect
        .content(&header.preamble)
        .rsplit(|&it| it == dialect.newline)
        .take(1)
        .for_each(|names| _ = count_cells(names));
    Ok(match all_rows(request, header, |line| count_cells(line) == header.width)? {
        false => Lines::Uneven,
        true if has_stray => Lines::EvenWithStrayQuotes,
        true => Lines::Even,
    })
}

/// Reads all of a TSV, and returns whether its quotation marks enclose cells as in CSV.
fn quotes_parse(request: Request, header: &Header) -> Result<bool, Error> {
    let dialect = header.dialect;
    all_rows(request, header, |row| {
        let (row, mut count) = (dialect.content(row), 0);
        // Two stray marks can pair up across rows, and then seldom leave the right number of cells.
        memchr::memchr(b'"', row).is_none()
            || dialect.cells(row, |_| count += 1).is_ok()
                && (count == header.width || !row.contains(&dialect.newline))
    })
}

impl Syntax for Header {
    fn parse<'r>(
        &self,
        raw: &'r [u8],
        _: Option<&Column>,
        parsed: &'r mut Parsed,
    ) -> Result<Body<'r>, Refusal> {
        let row = self.dialect.content(raw);
        parsed.reset();
        let Parsed { tree, strings, id, value, is_untyped, fields_with_text, cells, .. } = parsed;
        cells.clear();
        self.dialect.cells(row, |cell| cells.push(cell)).map_err(Refusal::Broken)?;
        // Spreadsheets pad rows with empty cells.
        if cells.iter().skip(self.width).any(|cell| !cell.is_empty()) {
            if self.names.is_some() {
                return Err(Refusal::Broken(Error::data(format!(
                    "the row has {} cells and the header {}, so a cell may lack its quotation marks",
                    cells.len(),
                    self.width
                ))));
            }
            // Without a header, rows may differ in length by design.
            self.has_longer_rows.store(true, Relaxed);
        }
        // A short row that lacks the text may be the rest of a cell, which would go unsearched.
        if self.selected.iter().all(|(column, _)| *column >= cells.len())
            && cells.iter().any(|it| !it.is_empty())
        {
            let cause =
                "the row ends before the text's column, so a cell may lack its quotation marks";
            return Err(Refusal::Broken(Error::data(cause)));
        }
        tree.clear();
        tree.push(Key::Index(0), Kind::Object, 0..0, NodeOrigin::NONE)?;
        let mut add = |column: usize, name: &str| {
            let key = Key::Name(tree.store(name.as_bytes())?);
            let Some(cell) = cells.get(column) else {
                return tree.push(key, Kind::Null, 0..0, NodeOrigin::NONE);
            };
            let len = self.dialect.unquote(&row[cell.clone()], tree.spare(cell.len())?);
            let text = tree.commit(len);
            tree.push(key, Kind::Text, text, NodeOrigin::in_text(cell.clone()))
        };
        for (column, name) in &self.selected {
            strings.push(add(*column, name)?);
        }
        *id = self.id.map(|column| add(column, "")).transpose()?;
        *value = self.value.map(|column| add(column, "")).transpose()?;
        (*fields_with_text, *is_untyped) = (self.fields_with_text, true);
        tree.close();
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
        let Body::Fields(Parsed { tree, strings, cells, .. }) = body else {
            unreachable!("it has fields")
        };
        // Each new cell, with the range of the row that it replaces.
        let mut changes: Vec<(Range<usize>, Vec<u8>)> = Vec::new();
        for (string, cuts) in edit.cut_strings() {
            let cell = tree.node(strings[string]).origin.range();
            let text = left(cuts, tree.text(strings[string]));
            // A row that is blank is no row.
            let quoted = self.dialect.has_quotes(&raw[cell.clone()])
                || (cells.len() == 1 && rows::is_blank(&text));
            changes.push((cell, self.dialect.cell(&text, quoted)));
        }
        if let Some((column, value)) = annotation.zip(edit.annotation.as_ref()) {
            let mut json = Vec::new();
            value.write_json(&column.kind, &mut json);
            // Many readers of TSV know no quoting, and JSON needs none there.
            let cell = self.dialect.cell(&json, self.dialect.separator != b'\t');
            let last = if self.names.is_some() { self.width } else { self.width.max(cells.len()) };
            let position = self.position(&column.name).unwrap_or(last);
            let end = self.dialect.content(raw).len();
            changes.push(match cells.get(position) {
                Some(old) => {
                    let mut text = vec![0; old.len()];
                    let len = self.dialect.unquote(&raw[old.clone()], &mut text);
                    self.replaced.note_text(&text[..len], &column.kind);
                    (old.clone(), cell)
                }
                None => (
                    end..end,
                    [vec![self.dialect.separator; position + 1 - cells.len()], cell].concat(),
                ),
            });
        }
        changes.sort_unstable_by_key(|change| change.0.start);
        let mut copied = 0;
        for (range, cell) in changes {
            out.extend_from_slice(&raw[copied..range.start]);
            out.extend(cell);
            copied = range.end;
        }
        out.extend_from_slice(&raw[copied..]);
        Ok(())
    }

    fn begin(&self, annotation: Option<&Column>, out: &mut Vec<u8>) -> Option<Column> {
        let end = self.dialect.content(&self.preamble).len();
        out.extend_from_slice(&self.preamble[..end]);
        if let Some(column) =
            annotation.filter(|it| self.names.is_some() && self.position(&it.name).is_none())
        {
            out.push(self.dialect.separator);
            out.extend(self.dialect.cell(column.name.as_bytes(), false));
        }
        out.extend_from_slice(&self.preamble[end..]);
        annotation.map(|column| Column::new(&column.name, Type::Text))
    }

    fn remark(&self) -> Option<Remark> {
        let longer = self.has_longer_rows.load(Relaxed).then_some(Remark::LongerRows);
        self.is_doubtful.then_some(Remark::DoubtfulHeader).or(longer)
    }

    fn replaced_other(&self) -> bool {
        self.replaced.any_other()
    }
}
