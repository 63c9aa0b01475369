//! The formats that hold documents.

pub(crate) mod json;
pub(crate) mod jsonl;
#[cfg(feature = "parquet")]
pub(crate) mod parquet;
mod quoted;

use std::io::{self, Read};
use std::path::Path;

use crate::{Error, Format};

/// The field or column that annotation sets.
pub(crate) const ANNOTATION: &str = "repeats";

/// What a file's name says of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Extension {
    Of(Format),
    /// JSON Lines if the first line says so.
    Json,
    /// Text with a structure that a cut would break.
    Structured(&'static str),
    /// It may be a log, or one part of many, in JSON.
    Other,
    None,
}

impl Extension {
    pub(crate) fn of(path: &Path) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let name =
            [".gz", ".zst", ".zstd"].iter().find_map(|end| name.strip_suffix(end)).unwrap_or(&name);
        match name.rsplit_once('.').map(|parts| parts.1) {
            Some("jsonl" | "ndjson") => Self::Of(Format::JsonLines),
            Some("parquet") => Self::Of(Format::Parquet),
            Some("json") => Self::Json,
            Some("csv") => Self::Structured("CSV"),
            Some("tsv") => Self::Structured("TSV"),
            Some("xml" | "xsd" | "xsl" | "xslt" | "svg" | "rss") => Self::Structured("XML"),
            Some("geojson" | "ipynb" | "jsonld") => Self::Structured("JSON"),
            Some("txt") => Self::Of(Format::Plain),
            Some(_) => Self::Other,
            None => Self::None,
        }
    }
}

/// The start of a text, by which its structure is told.
pub(crate) struct Head {
    pub(crate) bytes: Vec<u8>,
    ended: bool,
}

impl Head {
    pub(crate) fn read(reader: &mut impl Read) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        let ended = jsonl::read_more(reader, &mut bytes, 0, 4096)?;
        Ok(Self { bytes, ended })
    }

    /// Reads on until it can tell whether the first line is a JSON object with the field.
    pub(crate) fn is_record(&mut self, reader: &mut impl Read, field: &str) -> Result<bool, Error> {
        let (mut start, mut seen) = (0, 0);
        loop {
            let bytes = &self.bytes;
            start = bytes.len() - bytes[start..].trim_ascii_start().len();
            let from = seen.max(start);
            let end = memchr::memchr(b'\n', &bytes[from..]).map(|index| from + index);
            seen = bytes.len();
            if bytes.get(start).is_some_and(|&first| first != b'{') {
                return Ok(false);
            }
            if end.is_some() || self.ended || seen > jsonl::MAX_RECORD {
                return Ok(json::has_field(&bytes[start..end.unwrap_or(seen)], field));
            }
            self.ended = jsonl::read_more(reader, &mut self.bytes, seen, 64 << 10)?;
        }
    }

    /// Names the structure that a file's name, or else its start, shows it to have.
    pub(crate) fn structure(&self, extension: Extension) -> Option<&'static str> {
        let start = self.bytes.trim_ascii_start();
        let mut marks =
            start.iter().skip_while(|&&byte| byte == b'[' || byte.is_ascii_whitespace());
        let json = marks.next() == Some(&b'{')
            && marks.find(|byte| !byte.is_ascii_whitespace()) == Some(&b'"')
            && marks.skip_while(|&&byte| byte != b'"').skip(1).find(|&&byte| byte != b' ')
                == Some(&b':');
        match extension {
            Extension::Json => Some("JSON"),
            Extension::Structured(name) => Some(name),
            Extension::None | Extension::Other if json => Some("JSON"),
            Extension::None if start.starts_with(b"<?xml") => Some("XML"),
            _ => None,
        }
    }

    /// Returns the whole text again. A terminal reports its end once only.
    pub(crate) fn before(self, rest: impl Read) -> impl Read {
        io::Cursor::new(self.bytes).chain(rest.take(if self.ended { 0 } else { u64::MAX }))
    }
}

/// The error for records that lack the field, with the names that they have.
fn missing(kind: &str, field: &str, names: &[String]) -> Error {
    let mut shown: Vec<_> = names.iter().take(8).map(|name| format!("\"{name:.40}\"")).collect();
    shown.extend((names.len() > shown.len()).then(|| "…".into()));
    let others =
        if shown.is_empty() { String::new() } else { format!(", only {}", shown.join(", ")) };
    Error::data(format_args!("no {kind} {field:?}{others}: name the text's {kind} with --field"))
}

#[cfg(not(feature = "parquet"))]
pub(crate) fn no_parquet() -> Error {
    Error::usage("this build reads no Parquet: turn on the feature `parquet`")
}
