//! The arguments that `repeats` and `dedup` share.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use polyroll_corpus::input::Encoding;
use polyroll_corpus::{Copies, Error, Fold, Format, Options};

use super::progress::Progress;
use crate::Global;

#[derive(clap::Args)]
pub(crate) struct Search {
    /// Files and directories, or - [default: standard input]
    #[arg(value_name = "PATH", default_value = "-", hide_default_value = true)]
    pub(crate) paths: Vec<PathBuf>,

    /// The shortest repeat, in bytes
    #[arg(short = 'l', long, value_name = "N", default_value = "100", value_parser = min_len)]
    #[arg(allow_negative_numbers = true)]
    pub(crate) min_len: usize,
    /// Count every copy, or all but the first [default: all in repeats, later in dedup]
    #[arg(long, value_name = "WHICH", value_parser = copies())]
    pub(crate) copies: Option<Copies>,
    /// Count only what also occurs in these files; may be repeated
    #[arg(long, value_name = "PATH", conflicts_with = "copies")]
    pub(crate) against: Vec<PathBuf>,
    /// Overlook differences of case, of white space, or both
    #[arg(long, value_name = "case,space")]
    pub(crate) fold: Option<Fold>,

    /// The format of the inputs [default: by extension]
    #[arg(long, value_parser = one_of::<Format>(FORMATS))]
    format: Option<Format>,
    /// The field or column with a record's text
    #[arg(long, value_name = "NAME", default_value = "text")]
    field: String,
    /// The format under --against, if it is another
    #[arg(long, value_name = "FORMAT", value_parser = one_of::<Format>(FORMATS), requires = "against")]
    against_format: Option<Format>,
    /// The field under --against, if it is another
    #[arg(long, value_name = "NAME", requires = "against")]
    against_field: Option<String>,
    /// The encoding of files without a byte-order mark, or none for raw bytes [default: utf-8]
    #[arg(long, value_name = "LABEL")]
    encoding: Option<Encoding>,
    /// Read only matching files within directories, or with ! all others; may be repeated
    #[arg(long = "glob", value_name = "GLOB")]
    pub(super) globs: Vec<String>,

    /// Keep within this much memory, such as 4G, and use the disk beyond [default: half of all]
    #[arg(long, value_name = "SIZE", value_parser = polyroll_corpus::parse_size)]
    memory: Option<u64>,
    /// Where to put what does not fit in memory [default: $TMPDIR or /tmp]
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,
}

const FORMATS: &[&str] = &["plain", "jsonl", "parquet"];

/// Parses a name with the library, and lists the names for help and completion.
pub(crate) fn one_of<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err = Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}

fn copies() -> impl TypedValueParser<Value = Copies> {
    let names = PossibleValuesParser::new(["all", "later"]);
    names.map(|name| if name == "all" { Copies::All } else { Copies::Later })
}

fn min_len(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|&len| len > 0).ok_or("use a number of bytes, at least 1")
}

impl Search {
    pub(crate) fn against(&self) -> Option<&[PathBuf]> {
        (!self.against.is_empty()).then_some(&self.against)
    }

    pub(crate) fn options(&self, global: &Global, progress: &Arc<Progress>) -> Options {
        let mut options = Options::default();
        options.min_len = self.min_len;
        options.copies = self.copies;
        options.fold = self.fold.unwrap_or_default();
        options.format = self.format;
        options.field = self.field.clone();
        options.against_format = self.against_format;
        options.against_field = self.against_field.clone();
        options.encoding = self.encoding.unwrap_or_default();
        options.globs = self.globs.clone();
        options.memory = self.memory;
        options.temp_dir = self.temp_dir.clone();
        options.scheme = global.scheme();
        options.monitor = Some(progress.clone());
        options
    }
}

/// Lets a closed pipe be recognised as one.
pub(crate) fn unwrap_closed_pipe(error: Error) -> anyhow::Error {
    match error.io_error().map(io::Error::kind) {
        Some(io::ErrorKind::BrokenPipe) => io::Error::from(error).into(),
        _ => error.into(),
    }
}
