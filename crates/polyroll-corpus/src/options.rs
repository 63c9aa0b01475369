//! What a caller can choose.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use polyroll::Scheme;

use crate::runtime::choose;
use crate::{Copies, Encoding, Error, Monitor};

/// What counts as a repeat, how files are read, and what the search may use.
///
/// ```
/// let mut options = polyroll_corpus::Options::default();
/// options.min_len = 50;
/// options.fold = "case,space".parse()?;
/// options.memory = Some(polyroll_corpus::parse_size("2G")?);
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The length of a window in bytes, after folding. It is 100 by default, and at least 1.
    pub min_len: usize,
    /// Which copies count: by default all of them in `repeats`, and the later ones in `dedup`.
    /// It must be `None` in a search against other documents.
    pub copies: Option<Copies>,
    /// The differences that a comparison overlooks.
    pub fold: Fold,
    /// The format of every input. By default each file's name gives it.
    pub format: Option<Format>,
    /// The field or column that holds a record's text: `text` by default.
    pub field: String,
    /// The format of the other side's inputs, if it is not [`format`](Self::format).
    pub against_format: Option<Format>,
    /// The field of the other side's records, if it is not [`field`](Self::field).
    pub against_field: Option<String>,
    /// The encoding of inputs that have no byte-order mark.
    pub encoding: Encoding,
    /// Filters for what directories hold: a file is read if it matches one, and none that starts
    /// with `!`. Hidden entries and symbolic links are always skipped.
    pub globs: Vec<String>,
    /// A file or directory to pass over within directories, such as an earlier report.
    pub ignore: Option<PathBuf>,
    /// The memory to stay within, in bytes. By default it is half of what the process may have.
    /// Results do not depend on it.
    pub memory: Option<u64>,
    /// Where to put what does not fit in memory. By default it is [`std::env::temp_dir`].
    pub temp_dir: Option<PathBuf>,
    /// A promise not to ask for a report, which spares a copy of each pipe that is read.
    pub spans_only: bool,
    /// The scheme of the fingerprints, random by default. Results do not depend on it.
    pub scheme: Scheme,
    /// Who hears of progress and warnings, and can stop the job.
    pub monitor: Option<Arc<dyn Monitor>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            min_len: 100,
            copies: None,
            fold: Fold::default(),
            format: None,
            field: "text".into(),
            against_format: None,
            against_field: None,
            encoding: Encoding::default(),
            globs: Vec::new(),
            ignore: None,
            memory: None,
            temp_dir: None,
            spans_only: false,
            scheme: Scheme::random(),
            monitor: None,
        }
    }
}

/// What `dedup` does about the spans.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cleaning {
    /// What happens to a document that has spans.
    pub action: Action,
    /// Whether a cut shrinks so that it neither splits a word nor joins two.
    pub words: bool,
    /// Documents with fewer bytes left, white space at the ends aside, are left out.
    pub min_remaining: u64,
}

/// What `dedup` does to a document that has spans. `FromStr` takes the names in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Removes the spans, each shrunk to whole characters.
    #[default]
    Cut,
    /// Leaves the document out.
    Drop,
    /// Keeps the text, and lists the spans in each record's field `repeats`.
    Annotate,
}

/// How a file holds documents. `FromStr` takes `plain`, `jsonl` or `parquet`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// The file is one document.
    Plain,
    /// Each line is a JSON object, with a document in one field.
    JsonLines,
    /// Each row has a document in one column.
    Parquet,
}

/// The differences that a comparison overlooks. `FromStr` takes `case`, `space` or `case,space`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fold {
    /// Compares lower-cased text.
    pub case: bool,
    /// Reads any run of white space as one space.
    pub space: bool,
}

impl Fold {
    pub(crate) fn any(self) -> bool {
        self.case || self.space
    }
}

impl FromStr for Action {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let choices = [("cut", Self::Cut), ("drop", Self::Drop), ("annotate", Self::Annotate)];
        choose("action", name, &choices)
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let choices =
            [("plain", Self::Plain), ("jsonl", Self::JsonLines), ("parquet", Self::Parquet)];
        choose("format", name, &choices)
    }
}

impl FromStr for Fold {
    type Err = Error;

    fn from_str(names: &str) -> Result<Self, Error> {
        names.split(',').try_fold(Self::default(), |fold, name| {
            let choices =
                [("case", Self { case: true, ..fold }), ("space", Self { space: true, ..fold })];
            choose("fold", name.trim(), &choices)
        })
    }
}

/// Returns the bytes in a size such as `256M`, `1.5 GiB` or `4096`. Units are powers of 1024.
///
/// ```
/// assert_eq!(polyroll_corpus::parse_size("1.5k")?, 1536);
/// assert!(polyroll_corpus::parse_size("lots").is_err());
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
pub fn parse_size(text: &str) -> Result<u64, Error> {
    let lower = text.trim().to_ascii_lowercase();
    let digits = lower.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(lower.len());
    let (number, unit) = lower.split_at(digits);
    let power = match unit.trim_start().as_bytes() {
        [] | [b'b'] => Some(0),
        [prefix] | [prefix, b'b'] | [prefix, b'i'] | [prefix, b'i', b'b'] => {
            b"kmgt".iter().position(|known| known == prefix).map(|index| index as i32 + 1)
        }
        _ => None,
    };
    let bytes = number.parse::<f64>().ok().zip(power).map(|(n, power)| n * 1024_f64.powi(power));
    let bytes = bytes.filter(|bytes| (1.0..u64::MAX as f64).contains(bytes));
    bytes.map(|bytes| bytes as u64).ok_or_else(|| {
        Error::usage(format_args!("{text:?} is not a size: use one such as 512M or 1.5G"))
    })
}
