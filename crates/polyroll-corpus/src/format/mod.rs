//! The formats that hold documents.

pub(crate) mod json;
pub(crate) mod jsonl;
#[cfg(feature = "parquet")]
pub(crate) mod parquet;
mod quoted;

use std::io::Read;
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
            Some(_) => Self::Of(Format::Plain),
            None => Self::None,
        }
    }
}

/// The start of a text, as far as it takes to tell whether the first line is a JSON object.
#[derive(Default)]
pub(crate) struct Head {
    pub(crate) bytes: Vec<u8>,
    line: std::ops::Range<usize>,
}

impl Head {
    pub(crate) fn read(reader: &mut impl Read) -> Result<Self, Error> {
        const STEP: usize = 64 << 10;
        let (mut head, mut start, mut ended) = (Self::default(), 0, false);
        while !ended && head.bytes.len() <= jsonl::MAX_RECORD {
            let seen = head.bytes.len();
            ended = jsonl::read_more(reader, &mut head.bytes, seen, STEP)?;
            let bytes = &head.bytes;
            start = bytes.len() - bytes[start..].trim_ascii_start().len();
            let from = seen.max(start);
            let end = memchr::memchr(b'\n', &bytes[from..]).map(|index| from + index);
            head.line = start..end.unwrap_or(bytes.len());
            if end.is_some() || bytes.get(start).is_some_and(|&first| first != b'{') {
                break;
            }
        }
        Ok(head)
    }

    /// Returns `None` unless the first line is a JSON object, and else whether it has the field.
    pub(crate) fn has_field(&self, field: &str) -> Option<bool> {
        json::has_field(&self.bytes[self.line.clone()], field)
    }

    /// Names the structure of a text whose file has no telling name.
    pub(crate) fn structure(&self) -> Option<&'static str> {
        let line = &self.bytes[self.line.clone()];
        let json = line.contains(&b':') && self.has_field("").is_some();
        json.then_some("JSON").or(line.starts_with(b"<?xml").then_some("XML"))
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
