//! Tells a table's separator, its header, and the columns that the fields name.

use std::sync::atomic::AtomicBool;

use super::rows::{Dialect, Rows};
use crate::format::annotation::Replacements;
use crate::format::detect::Request;
use crate::format::textual::{Piece, Splitter};
use crate::format::{Field, Format, Layout, Selection};
use crate::runtime::Error;

/// The rows by which a table is judged.
const ROWS: usize = 100;

/// More full rows than this are a table and no titles, whatever follows them.
const TITLES: usize = 5;

pub(super) struct Header {
    pub(super) dialect: Dialect,
    /// Any title rows, and then the header.
    pub(super) preamble: Vec<u8>,
    /// `None` if the table has no header.
    pub(super) names: Option<Vec<String>>,
    pub(super) width: usize,
    /// The columns with the text and their names, in the order of the fields.
    pub(super) selected: Vec<(usize, String)>,
    /// A bit for each field that has a column.
    pub(super) fields_with_text: u64,
    /// The columns of the selection's `id` and `value`.
    pub(super) id: Option<usize>,
    pub(super) value: Option<usize>,
    pub(super) replaced: Replacements,
    /// Whether another row could as well be the header.
    pub(super) is_doubtful: bool,
    /// Whether a table without a header has had a row with more cells than its first.
    pub(super) has_longer_rows: AtomicBool,
}

/// One of the first rows. A blank line has no cells, and so has one that does not parse.
struct Row {
    end: usize,
    cells: Vec<String>,
    is_blank_line: bool,
}

impl Row {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim().is_empty()).count()
    }
}

fn sample(bytes: &[u8], ended: bool, dialect: Dialect) -> Vec<Row> {
    let (mut splitter, mut rows, mut end) = (Rows::new(dialect), Vec::new(), 0);
    while rows.len() < ROWS
        && let Ok(piece @ (Piece::Record(len) | Piece::Filler(len))) =
            splitter.next(&bytes[end..], ended)
    {
        let (row, mut cells) = (dialect.content(&bytes[end..end + len]), Vec::new());
        let parsed = dialect.cells(row, |cell| {
            let mut text = vec![0; cell.len()];
            let len = dialect.unquote(&row[cell], &mut text);
            cells.push(String::from_utf8_lossy(&text[..len]).into_owned());
        });
        let is_blank_line = piece == Piece::Filler(len);
        if parsed.is_err() || is_blank_line {
            cells.clear();
        }
        end += len;
        rows.push(Row { end, cells, is_blank_line });
    }
    rows
}

fn number(field: &Field) -> Option<usize> {
    field.path.bytes().all(|it| it.is_ascii_digit()).then(|| field.path.parse().ok()).flatten()
}

/// Returns the column that a field names: exactly, or else in any case.
fn column(names: &[String], field: &Field) -> Option<usize> {
    let loose = |name: &str| name.trim().to_lowercase();
    let exact = names.iter().position(|name| *name == field.path);
    exact.or_else(|| names.iter().position(|name| loose(name) == loose(&field.path)))
}

/// Returns whether row `index` can be a header with one of the fields.
fn is_header(rows: &[Row], index: usize, selection: &Selection) -> bool {
    let (above, row, below) = (&rows[..index], &rows[index], &rows[index + 1..]);
    // A title has fewer cells than the header, or an empty row below it. Anything else above is the
    // real header, and this row has the field's name as a value. A header from pandas has one cell
    // fewer too, but that is its first.
    let is_title = |it: &Row| {
        let is_smaller = it.filled() + usize::from(it.cells[0].trim().is_empty()) < row.filled();
        is_smaller || it.cells.len() == 1 && row.cells.len() == 1
    };
    let first = above.iter().rposition(|it| it.filled() == 0).map_or(0, |gap| gap + 1);
    let is_under_table =
        above.iter().filter(|it| it.filled() >= row.filled().max(2)).count() > TITLES;

    // A number may as well be a label, or a choice, in the first row of a table without a header.
    let is_value = |column: usize| {
        let mut others = below.iter().filter_map(|it| it.cells.get(column)).peekable();
        above.iter().any(|it| it.filled() > 0)
            || row.cells.iter().any(|cell| cell.trim().contains(char::is_whitespace))
            || others.peek().is_some() && others.all(|cell| cell.trim().parse::<f64>().is_ok())
    };
    let names = |field: &Field| {
        let may_count = number(field).is_some_and(|it| (1..=row.cells.len()).contains(&it));
        column(&row.cells, field).is_some_and(|column| !(may_count && is_value(column)))
    };
    above[first..].iter().all(is_title) && !is_under_table && selection.fields.iter().any(names)
}

/// How well rows fit a width: whether most do and there are several columns, and the share that does.
fn fit(rows: &[Row], width: usize) -> (bool, usize) {
    let rows = || rows.iter().filter(|row| !row.is_blank_line);
    let share = 100 * rows().filter(|row| row.cells.len() == width).count() / rows().count().max(1);
    (width > 1 && share >= 50, share)
}

/// The row that is taken for the header.
struct Choice {
    index: usize,
    /// Whether it may be a title, or a row above it may be the header.
    is_doubtful: bool,
}

/// Of the rows that could be the header, returns the first that no empty row follows. Later ones
/// have a field's name as a value.
fn choose_header(rows: &[Row], selection: &Selection) -> Option<Choice> {
    let mut all = Vec::from_iter((0..rows.len()).filter(|&it| is_header(rows, it, selection)));
    // A lone cell cannot head the wider rows of a table, so it is that table's title.
    let heads_table = |&it: &usize| it + 1 < rows.len() && fit(&rows[it..], rows[it].cells.len()).0;
    if all.iter().any(heads_table) {
        all.retain(|&it| rows[it].cells.len() > 1);
    }
    let has_row_below = |&it: &usize| rows.get(it + 1).is_some_and(|next| next.filled() > 0);
    let has_several_names = |&it: &usize| rows[it].filled() > 1;
    let first = |test: &dyn Fn(&usize) -> bool| all.iter().copied().find(test);
    let index = first(&has_row_below).or(first(&has_several_names)).or(all.first().copied())?;
    let is_doubtful = first(&has_several_names).is_some_and(|other| other != index);
    Some(Choice { index, is_doubtful })
}

impl Header {
    /// Judges the first `bytes` of a table. The error says that it has none of the fields.
    pub(super) fn find(
        bytes: &[u8],
        ended: bool,
        layout: Layout,
        request: Request,
    ) -> Result<Self, Error> {
        let selection = request.selection;
        let separators: &[u8] = if layout.format == Format::Tsv { b"\t,;" } else { b",;\t" };
        // The first line end outside quotation marks says which kind the file has.
        let outside = bytes.split(|&byte| byte == b'"').step_by(2);
        let mut ends =
            outside.flat_map(|part| part.windows(2).filter(|it| b"\r\n".contains(&it[0])));
        let is_old_mac =
            ends.next().is_some_and(|end| end[0] == b'\r' && !b"\r\n".contains(&end[1]));
        let newline = if is_old_mac || !bytes.contains(&b'\n') && bytes.contains(&b'\r') {
            b'\r'
        } else {
            b'\n'
        };
        let dialects = separators.iter().map(|&separator| Dialect {
            separator,
            newline,
            quoting: layout.quoting,
        });
        // Of equally good separators `max_by_key` takes the last, so the usual one comes last.
        let samples: Vec<_> = dialects.rev().map(|it| (it, sample(bytes, ended, it))).collect();

        let headers = samples.iter().filter_map(|(dialect, rows)| {
            let Choice { index, is_doubtful } = choose_header(rows, selection)?;
            Some((*dialect, &rows[index..], is_doubtful))
        });
        if let Some((dialect, [row, ..], is_doubtful)) =
            headers.max_by_key(|(_, rows, _)| (fit(rows, rows[0].cells.len()), rows[0].filled()))
        {
            let header = Self::named(dialect, &bytes[..row.end], &row.cells, selection);
            return Ok(Self { is_doubtful, ..header });
        }

        let width =
            |rows: &[Row]| rows.iter().map(|row| row.cells.len()).find(|&it| it > 0).unwrap_or(0);
        // Without a header to go by, a mark with a space after it is taken for punctuation.
        let is_separator = |(dialect, rows): &&(Dialect, Vec<Row>)| {
            let is_prose =
                || rows.iter().filter_map(|row| row.cells.get(1)).all(|it| it.starts_with(' '));
            dialect.separator == separators[0] || layout.format == Format::Csv && !is_prose()
        };
        let best =
            samples.iter().filter(is_separator).max_by_key(|(_, rows)| fit(rows, width(rows)));
        let (dialect, rows) = best.expect("there are separators");
        let widest = rows.iter().map(|row| row.cells.len()).max().unwrap_or(usize::MAX);
        let counted =
            |field: &Field| number(field).filter(|it| (1..=widest).contains(it)).map(|it| it - 1);
        let header =
            Self::new(*dialect, width(rows), selection, counted, |column| (column + 1).to_string());
        let mut filled = rows.iter().filter(|row| !row.is_blank_line);
        match (filled.next(), filled.next()) {
            _ if !header.selected.is_empty() => Ok(header),
            // A table without rows needs no field.
            (None, _) if ended => Ok(header),
            (Some(row), None) if ended && request.is_certain() => {
                Ok(Self::named(*dialect, &bytes[..row.end], &row.cells, selection))
            }
            _ => {
                let most = rows.iter().take(10).map(Row::filled).max().unwrap_or(0);
                let likeliest = rows.iter().find(|row| 2 * row.filled() > most);
                let error = selection.missing("column", likeliest.map_or(&[], |row| &row.cells));
                Err(error.advise("without a header, give its number"))
            }
        }
    }

    fn named(dialect: Dialect, preamble: &[u8], names: &[String], selection: &Selection) -> Self {
        let header = Self::new(
            dialect,
            names.len(),
            selection,
            |it| column(names, it),
            |it| names[it].clone(),
        );
        Self { preamble: preamble.to_vec(), names: Some(names.to_vec()), ..header }
    }

    fn new(
        dialect: Dialect,
        width: usize,
        selection: &Selection,
        column: impl Fn(&Field) -> Option<usize>,
        name: impl Fn(usize) -> String,
    ) -> Self {
        let (mut selected, mut fields_with_text) = (Vec::<(usize, String)>::new(), 0);
        for (number, field) in selection.fields.iter().enumerate() {
            let Some(column) = column(field) else { continue };
            fields_with_text |= 1 << number.min(63);
            if selected.iter().all(|other| other.0 != column && !field.is_alternative) {
                selected.push((column, name(column)));
            }
        }
        let [id, value] = [&selection.id, &selection.value].map(|it| it.as_ref().and_then(&column));
        Self {
            dialect,
            preamble: Vec::new(),
            names: None,
            width,
            selected,
            fields_with_text,
            id,
            value,
            replaced: Replacements::default(),
            is_doubtful: false,
            has_longer_rows: AtomicBool::new(false),
        }
    }

    /// Returns the column of exactly this name, unless it has the text.
    pub(super) fn position(&self, name: &str) -> Option<usize> {
        let column = self.names.as_ref()?.iter().position(|it| it == name)?;
        self.selected.iter().all(|it| it.0 != column).then_some(column)
    }
}
