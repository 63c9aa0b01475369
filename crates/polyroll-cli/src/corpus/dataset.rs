//! The arguments that say how a dataset is read and written.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use polyroll_corpus::input::{self, Input};
use polyroll_corpus::{Compress, Encoding, Error, Format, Options, Output};

use super::progress::Progress;
use crate::{Global, inputs};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading")]
pub(crate) struct Dataset {
    /// Files, directories and s3:// URLs, or - [default: standard input]
    #[arg(value_name = "PATH", default_value = "-", hide_default_value = true, help_heading = None)]
    pub(crate) paths: Vec<PathBuf>,
    /// Compare with these files, and not within the corpus; may be repeated
    #[arg(long, value_name = "PATH", help_heading = None)]
    pub(crate) against: Vec<PathBuf>,

    #[command(flatten)]
    pub(super) reading: Reading,
    /// The format under --against, if it is another
    #[arg(long, value_name = "FORMAT", value_parser = one_of::<Format>(Format::names()), requires = "against")]
    against_format: Option<Format>,
    /// The field under --against, if it is another; may be repeated
    #[arg(long = "against-field", value_name = "PATH", requires = "against")]
    against_fields: Vec<String>,
    /// The field by which the JSON and the reports name each record under --against
    #[arg(long, value_name = "PATH", requires = "against")]
    against_id_field: Option<String>,
    /// The lists of records under --against, if they are others
    #[arg(long, value_name = "PATH", requires = "against")]
    against_records: Option<String>,
    /// The glob under --against, if it is another; may be repeated
    #[arg(long = "against-glob", value_name = "GLOB", requires = "against")]
    against_globs: Vec<String>,
}

/// How the corpus is read.
#[derive(clap::Args)]
#[command(next_help_heading = "Reading")]
pub(crate) struct Reading {
    /// The format of the inputs [default: by their names and first bytes]
    #[arg(long, value_parser = one_of::<Format>(Format::names()))]
    format: Option<Format>,
    /// A record's text, such as body, meta.title or messages[role=user].content; may be repeated
    /// [default: text]
    #[arg(long = "field", value_name = "PATH")]
    fields: Vec<String>,
    /// The field by which the JSON and the reports name each record of the corpus
    #[arg(long, value_name = "PATH")]
    id_field: Option<String>,
    /// In a JSON file that is one object, the lists of records, such as data or data[].paragraphs
    #[arg(long, value_name = "PATH")]
    records: Option<String>,
    /// Read only matching files within directories, or with ! all others; may be repeated
    #[arg(long = "glob", value_name = "GLOB")]
    globs: Vec<String>,
    /// The encoding of files without a byte-order mark, or none for raw bytes [default: utf-8]
    #[arg(long, value_name = "LABEL")]
    pub(super) encoding: Option<Encoding>,
    /// Follow symbolic links within directories
    #[arg(long)]
    follow: bool,
    /// Leave out broken records, with a warning
    #[arg(long)]
    skip_broken: bool,
    /// Read buckets without keys, as a public one can be
    #[arg(long)]
    anonymous: bool,
    #[command(flatten)]
    resources: Resources,
}

#[derive(clap::Args)]
pub(crate) struct Resources {
    /// Keep within this much memory, such as 4G, and use the disk beyond [default: half of all]
    #[arg(long, value_name = "SIZE", value_parser = polyroll_corpus::parse_size)]
    memory: Option<u64>,
    /// Where to put what does not fit in memory [default: $TMPDIR or /tmp]
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,
}

impl Resources {
    pub(crate) fn options(&self, global: &Global, progress: &Arc<Progress>) -> Options {
        let mut options = Options::default();
        options.memory = self.memory;
        options.temp_dir = self.temp_dir.clone();
        options.scheme = global.scheme();
        options.monitor = Some(progress.clone());
        options
    }
}

impl Reading {
    pub(crate) fn options(&self, global: &Global, progress: &Arc<Progress>) -> Options {
        let mut options = self.resources.options(global, progress);
        options.format = self.format;
        options.fields = self.fields.clone();
        options.id_field = self.id_field.clone();
        options.records = self.records.clone();
        options.globs = self.globs.clone();
        options.encoding = self.encoding.unwrap_or_default();
        options.follow = self.follow;
        options.skip_broken = self.skip_broken;
        options.anonymous = self.anonymous;
        options
    }
}

/// Parses a name with the library, and lists the names for help and completion.
pub(crate) fn one_of<T>(
    names: impl IntoIterator<Item = &'static str>,
) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err = Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}

impl Dataset {
    /// Returns that of a command which has no other side.
    pub(crate) fn of(paths: Vec<PathBuf>, reading: Reading) -> Self {
        Self {
            paths,
            reading,
            against: Vec::new(),
            against_format: None,
            against_fields: Vec::new(),
            against_id_field: None,
            against_records: None,
            against_globs: Vec::new(),
        }
    }

    pub(crate) fn against(&self) -> Option<&[PathBuf]> {
        (!self.against.is_empty()).then_some(&self.against)
    }

    pub(crate) fn options(&self, global: &Global, progress: &Arc<Progress>) -> Options {
        let mut options = self.reading.options(global, progress);
        options.against_records = self.against_records.clone();
        options.against_format = self.against_format;
        options.against_fields = self.against_fields.clone();
        options.against_id_field = self.against_id_field.clone();
        options.against_globs = self.against_globs.clone();
        options
    }

    /// Returns the flags that name fields, each after a space.
    pub(crate) fn field_flags(&self) -> String {
        let sides = [("field", &self.reading.fields), ("against-field", &self.against_fields)];
        let all = sides.iter().flat_map(|(flag, paths)| paths.iter().map(move |path| (flag, path)));
        all.map(|(flag, path)| format!(" --{flag} {}", crate::terminal::Escaped(path))).collect()
    }

    /// Returns the files of both sides.
    pub(crate) fn reached(&self) -> Result<Vec<Input>, Error> {
        let Reading { globs, follow, .. } = &self.reading;
        let theirs = if self.against_globs.is_empty() { globs } else { &self.against_globs };
        let ours = input::reached(&self.paths, globs, *follow)?;
        // A bad glob of theirs is reported by the job, which names its flag.
        Ok([ours, input::reached(&self.against, theirs, *follow).unwrap_or_default()].concat())
    }
}

/// How outputs are written.
#[derive(clap::Args)]
pub(crate) struct Writing {
    /// Replace outputs that exist
    #[arg(long, requires = "output")]
    force: bool,
    /// Keep a hidden journal among the outputs, so that the same command goes on where it stopped
    #[arg(long, requires = "output")]
    resume: bool,
    /// Write text as none, gzip[:LEVEL] or zstd[:LEVEL], and name it so [default: as it came]
    #[arg(long, value_name = "HOW", requires = "output")]
    compress: Option<Compress>,
    /// Also write the records that are left out to this directory, whole and under the same names
    #[arg(long, value_name = "DIR", requires = "output")]
    removed: Option<PathBuf>,
    /// Also list each record that is dropped or cut in this file, as JSON Lines
    #[arg(long, value_name = "FILE", requires = "output")]
    pub(super) log: Option<PathBuf>,
}

impl Writing {
    /// Sets the options that these flags stand for.
    pub(crate) fn apply(&self, options: &mut Options) {
        options.compress = self.compress;
        options.removed = self.removed.clone();
        options.log = self.log.clone();
        options.force_with_stream = self.force;
        options.resume = self.resume;
    }

    /// Returns the output at `path`, which is `stdout` if that is `-`.
    pub(crate) fn output<'a>(
        &self,
        path: &'a Path,
        stdout: &'a mut io::Stdout,
        dataset: &Dataset,
        progress: &Progress,
    ) -> Result<Output<'a>> {
        if [Some(path), self.removed.as_deref(), self.log.as_deref()]
            .into_iter()
            .flatten()
            .any(input::is_in_bucket)
        {
            progress.signals.defer()?;
        }
        if path != Path::new("-") {
            return Ok(Output::Directory { path, force: self.force });
        } else if stdout.is_terminal() {
            progress.clear();
        } else if let Some(input) = dataset.reached()?.into_iter().find(inputs::is_output()) {
            bail!(
                "{}: it is also the output, and an input is never written to",
                inputs::name(&input)
            );
        }
        Ok(Output::Stream(stdout))
    }
}

/// Lets a closed pipe be recognised as one.
pub(crate) fn unwrap_closed_pipe(error: Error) -> anyhow::Error {
    match error.io_error().map(io::Error::kind) {
        Some(io::ErrorKind::BrokenPipe) => io::Error::from(error).into(),
        _ => error.into(),
    }
}
