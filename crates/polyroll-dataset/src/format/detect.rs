//! Tells a file's format by the options, its first bytes and its name, and opens it.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::csv::Quoting;
use super::plain::{self, Plain};
use super::unreadable;
use super::{Format, Reader, Selection, csv, json_array, json_lists, jsonl, lines, list, wet};
use crate::io::{
    Chunker, Decoded, Encoding, Form, InputFile, Slice, Unpacked, without_compression,
};
use crate::runtime::{Context, Error, Side, Stage};

/// The start of a Git LFS pointer, which stands in for a file that has not been fetched.
const LFS_POINTER: &[u8] = b"version https://git-lfs.github.com/spec/v1";

/// What the first pass finds out, so that later ones open the file in the same way at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Layout {
    #[serde(with = "FormatCode")]
    pub(crate) format: Format,
    pub(super) quoting: Quoting,
    /// Whether the records are the elements of a JSON array.
    pub(crate) is_array: bool,
    /// Whether those arrays lie in one object, at the path [`Selection::records`].
    pub(crate) has_lists: bool,
}

/// Keeps serde out of the public type's interface.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Format")]
enum FormatCode {
    Plain,
    JsonLines,
    Parquet,
    Lines,
    Json,
    Csv,
    Tsv,
    Arrow,
    Wet,
}

impl From<Format> for Layout {
    fn from(format: Format) -> Self {
        Self { format, quoting: Quoting::Full, is_array: false, has_lists: false }
    }
}

/// A file to be opened.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) file: &'a InputFile<'a>,
    pub(crate) selection: &'a Selection,
    pub(crate) context: &'a Context,
    /// What reading it counts as progress of.
    pub(crate) stage: Option<Stage>,
    pub(crate) known: Option<Layout>,
    /// Whether the caller uses offsets in strings, and not just their words.
    #[cfg_attr(not(feature = "parquet"), expect(dead_code, reason = "only tables ask"))]
    pub(crate) by_string: bool,
}

impl<'a> Request<'a> {
    pub(super) fn unpacked(&self) -> Result<Unpacked<'a>, Error> {
        self.file.unpacked(self.context, self.stage)
    }

    pub(super) fn text(&self, bytes: Unpacked<'a>) -> Result<Chunker<Decoded<'a>>, Error> {
        bytes.decode(self.selection.encoding).map(Chunker::new)
    }

    /// Returns whether the JSON in a column is read as what it stands for. It is not where a field
    /// names a file's whole column, and offsets are to refer to that.
    #[cfg(feature = "parquet")]
    pub(super) fn opens_json(&self, column: &str, is_top: bool) -> bool {
        let is_named = is_top && self.selection.fields.iter().any(|it| it.path == column);
        !(is_named && self.by_string && self.file.table().is_none())
    }

    /// Returns whether the file must be of the format that is tried.
    pub(super) fn is_certain(&self) -> bool {
        self.selection.format.is_some() || self.known.is_some() || self.file.table().is_some()
    }
}

pub(crate) struct Opened<'a> {
    pub(crate) layout: Layout,
    pub(crate) form: Form,
    pub(crate) content: Content<'a>,
}

impl Opened<'_> {
    fn unreadable(cause: String) -> Self {
        Self {
            layout: Format::Plain.into(),
            form: Form::default(),
            content: Content::Unreadable(cause),
        }
    }
}

pub(crate) enum Content<'a> {
    Plain(Plain<'a>),
    Records(Box<dyn Reader<'a> + 'a>),
    /// No reader can get at its text, for this cause.
    Unreadable(String),
}

/// What a format makes of a file.
#[expect(clippy::large_enum_variant, reason = "one is made for each file, and is not kept")]
pub(super) enum Attempt<'a> {
    Opened(Opened<'a>),
    /// It has none of the fields, as the error says.
    Lacks(Error),
    /// It is not of this format after all.
    Other,
}

impl<'a> Attempt<'a> {
    pub(super) fn records(
        layout: impl Into<Layout>,
        form: Form,
        reader: impl Reader<'a> + 'a,
    ) -> Self {
        let content = Content::Records(Box::new(reader));
        Self::Opened(Opened { layout: layout.into(), form, content })
    }
}

/// Returns a name's extension in lower case, before that of any compression.
pub(super) fn extension(path: &Path) -> String {
    let name = without_compression(path.file_name().unwrap_or_default().as_encoded_bytes());
    let dot = name.iter().rposition(|&byte| byte == b'.');
    String::from_utf8_lossy(dot.map_or(&[], |dot| &name[dot + 1..])).to_ascii_lowercase()
}

/// Returns the format that a file's name suggests.
pub(crate) fn by_name(path: &Path) -> Format {
    match extension(path).as_str() {
        "jsonl" | "ndjson" => Format::JsonLines,
        "json" => Format::Json,
        "csv" => Format::Csv,
        "tsv" => Format::Tsv,
        "parquet" => Format::Parquet,
        "arrow" | "arrows" => Format::Arrow,
        _ => Format::Plain,
    }
}

fn by_magic(bytes: &mut Unpacked) -> Result<Option<Format>, Error> {
    Ok(if !cfg!(feature = "parquet") {
        None
    } else if bytes.starts_with(b"PAR1")? {
        Some(Format::Parquet)
    } else {
        let is_arrow = bytes.starts_with(b"ARROW1\0\0")? || bytes.starts_with(&[0xff; 4])?;
        is_arrow.then_some(Format::Arrow)
    })
}

/// Returns whether a file that cannot be read as Arrow is an error, and not plain text.
pub(super) fn claims_to_be_arrow(request: Request, bytes: &mut Unpacked) -> Result<bool, Error> {
    let path = request.file.path();
    Ok(match by_name(path) {
        Format::Plain if request.selection.named => {
            extension(path) == "feather" || bytes.starts_with(b"ARROW1")?
        }
        named => {
            named == Format::Arrow || request.selection.named && bytes.starts_with(b"ARROW1\0")?
        }
    })
}

fn dispatch<'a>(
    format: Format,
    request: Request<'a>,
    bytes: Unpacked<'a>,
) -> Result<Attempt<'a>, Error> {
    match format {
        Format::Plain if request.selection.named && !request.is_certain() => {
            open_by_content(request, request.text(bytes)?)
        }
        Format::Plain => Plain::open(request, request.text(bytes)?, None).map(Attempt::Opened),
        Format::Wet => wet::open(request, request.text(bytes)?),
        Format::Lines => lines::open(request, bytes),
        Format::JsonLines => Ok(jsonl::open(request, request.text(bytes)?)),
        Format::Json => json_array::open(request, bytes),
        Format::Csv | Format::Tsv => csv::open(format, request, bytes),
        #[cfg(feature = "parquet")]
        Format::Parquet => super::parquet::open(request, bytes),
        #[cfg(feature = "parquet")]
        Format::Arrow => super::arrow::open(request, bytes),
        #[cfg(not(feature = "parquet"))]
        Format::Parquet | Format::Arrow => Err(Error::usage(
            "this build reads neither Parquet nor Arrow: turn on the feature `parquet`",
        )),
    }
}

/// Opens a text whose name gives no format as the records that it starts with, or else as plain.
fn open_by_content<'a>(
    request: Request<'a>,
    mut text: Chunker<Decoded<'a>>,
) -> Result<Attempt<'a>, Error> {
    let (selection, head) = (request.selection, text.peek(plain::HEAD)?.0);
    // A job that does not refuse responses takes them for plain text, which no cut touches.
    if wet::is_warc(head) && !wet::holds_responses(head) {
        return wet::open(request, text);
    }
    if head.trim_ascii_start().starts_with(b"{")
        && !plain::is_known(&extension(request.file.path()))
    {
        if let Some(path) = &selection.records
            && json_lists::has_list(request, path)?
        {
            return json_lists::open(request, path, text);
        } else if jsonl::fits(&mut text, selection)? {
            return Ok(jsonl::open(request, text));
        }
    }
    Plain::open(request, text, None).map(Attempt::Opened)
}

/// Opens a file, and reads as much of it as it takes to tell its format.
pub(crate) fn open(request: Request<'_>) -> Result<Opened<'_>, Error> {
    let Request { file, selection, known, .. } = request;
    if let Some(documents) = file.list {
        return Ok(list::open(request, documents));
    }
    let mut bytes = request.unpacked()?;
    let is_arrow = claims_to_be_arrow(request, &mut bytes)?;
    let named = if is_arrow { Format::Arrow } else { by_name(file.path()) };
    if selection.refuses_unread
        && selection.format != Some(Format::Plain)
        && known.is_none()
        && let Some(cause) = unreadable::why(&mut bytes, file.path())?
    {
        return Ok(Opened::unreadable(cause));
    }
    let mut format = match known.map(|layout| layout.format).or(selection.format) {
        _ if file.table().is_some() => Format::Arrow,
        Some(format) => format,
        None => by_magic(&mut bytes)?.unwrap_or(named),
    };
    let is_pointer = selection.format != Some(Format::Plain) && bytes.starts_with(LFS_POINTER)?;
    if is_pointer && known.is_none() {
        let is_named_other_side = selection.side == Side::Theirs && file.entry.named;
        let is_wet = selection.named && extension(file.path()) == "wet";
        if named != Format::Plain || is_wet || is_named_other_side {
            return Err(Error::data("this is a Git LFS pointer, not the file: run `git lfs pull`"));
        }
        if selection.side == Side::Theirs {
            return Plain::pointer(request, request.text(bytes)?);
        } else if selection.refuses_unread {
            return Ok(Opened::unreadable("it is a Git LFS pointer: run `git lfs pull`".into()));
        }
    }
    if matches!(format, Format::Csv | Format::Tsv) && !selection.named && !request.is_certain() {
        format = Format::Plain;
    }
    let lack = match dispatch(format, request, bytes)? {
        Attempt::Opened(opened) => return Ok(opened),
        Attempt::Lacks(error) => Some(error),
        Attempt::Other => None,
    };
    match lack {
        Some(error) if request.is_certain() || selection.required || named == Format::Parquet => {
            Err(error)
        }
        _ => Plain::open(request, request.text(request.unpacked()?)?, lack),
    }
}

/// Returns a file's layout and two to `count` slices of it, if tasks can read those apart.
pub(crate) fn divide(request: Request, count: u64) -> Result<Option<(Layout, Vec<Slice>)>, Error> {
    let Request { file, selection, .. } = request;
    let mut bytes = request.unpacked()?;
    let format = selection.format.or(by_magic(&mut bytes)?).unwrap_or(by_name(file.path()));
    let may_divide = matches!(format, Format::JsonLines | Format::Json | Format::Parquet)
        || format == Format::Plain && selection.format.is_none() && selection.named;
    if !may_divide || bytes.compression.is_some() {
        return Ok(None);
    }
    let Opened { layout, form, content } = open(request)?;
    // A mark overrides an encoding that was named, but only the first slice has it.
    let is_utf8 = [Encoding::default(), Encoding::NONE].contains(&selection.encoding);
    let slices = match content {
        _ if layout.format == Format::JsonLines && form.is_verbatim() && is_utf8 => {
            jsonl::slices(file, count)?
        }
        Content::Records(reader) => reader.slices(count),
        Content::Plain(_) | Content::Unreadable(_) => Vec::new(),
    };
    Ok((slices.len() > 1).then_some((layout, slices)))
}
