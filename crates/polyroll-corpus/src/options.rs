//! What a caller can choose.

use std::path::PathBuf;
use std::slice;
use std::sync::Arc;

use polyroll::Scheme;
use polyroll::repeats::Copies;
use polyroll_dataset::format::{Field, Format, Selection};
use polyroll_dataset::io::fold::Fold;
use polyroll_dataset::io::{Compress, Encoding, Rereading, Table};
use polyroll_dataset::runtime::{Context, Error, Meter, Monitor, Rewording, Side};
use polyroll_dataset::{Paths, Settings};

use crate::catalogs;
use crate::steps::Action;
use crate::steps::copies::{CandidateLimits, CopyStep, Matching};
use crate::steps::leaks::{Checking, LeakStep};
use crate::steps::passages::{Cleaning, PassageStep};

const DEFAULT_FIELD: &str = "text";

/// What counts as a repeat, how files are read, and what a job may use.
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
    /// For `dedup`: the records that are copies by this are left out first, and take no part in
    /// the search. JSON arrays, CSV, TSV and WET are then read as records.
    pub similar: Option<Matching>,
    /// The format of every input. By default each file's name and first bytes give it.
    pub format: Option<Format>,
    /// The path to a record's text, if there are no [`fields`](Self::fields): `text` by default.
    pub field: String,
    /// The paths to a record's strings, such as `body`, `meta.title`, `messages[].content` or
    /// `messages[role=user].content`.
    ///
    /// JSON arrays, CSV, TSV and WET are read as records only once a field or a format is named:
    /// here, or by a [`field`](Self::field) other than `text`.
    pub fields: Vec<String>,
    /// The path to a value by which each record of the corpus is known.
    pub id_field: Option<String>,
    /// For a JSON file that is one object, the path to the lists whose elements are its records,
    /// such as `data` or `data[].paragraphs`. Fields start at an element.
    pub records: Option<String>,
    /// The same for the other side, if it is not [`records`](Self::records).
    pub against_records: Option<String>,
    /// The format of the other side's inputs, if it is not [`format`](Self::format).
    pub against_format: Option<Format>,
    /// The field of the other side's records, if it is not that of the corpus.
    pub against_field: Option<String>,
    /// Its fields, if there are several. They take the place of
    /// [`against_field`](Self::against_field).
    pub against_fields: Vec<String>,
    /// The path to a value by which each record of the other side is known.
    pub against_id_field: Option<String>,
    /// The encoding of inputs that have no byte-order mark.
    pub encoding: Encoding,
    /// Filters for what directories hold: a file is read if it matches one, and none that starts
    /// with `!`. Hidden entries are always skipped.
    pub globs: Vec<String>,
    /// The filters for the other side, if they are not [`globs`](Self::globs).
    pub against_globs: Vec<String>,
    /// Whether symbolic links within directories are followed. They are anyway in a directory that
    /// has no other files.
    pub follow: bool,
    /// Whether a broken record is left out with a warning, instead of being an error.
    pub skip_broken: bool,
    /// The compression of outputs that are text. By default each has that of its input.
    pub compress: Option<Compress>,
    /// For a job that writes files, a directory for the records that it leaves out. They are written
    /// whole, in the format and under the names of the outputs. The directory is never read, and must
    /// not overlap the output's.
    pub removed: Option<PathBuf>,
    /// Whether the [`log`](Self::log) and the files under [`removed`](Self::removed) may replace earlier
    /// ones when the output is a stream. With a directory, the output's own `force` decides.
    pub force_with_stream: bool,
    /// A file in which a job that writes lists each record that it drops or cuts, as a line of
    /// [JSON](crate::log::Entry::write_json).
    pub log: Option<PathBuf>,
    /// Whether a job that writes to a directory keeps a hidden journal there. The same job then goes on
    /// where it has stopped. Another is an error, unless the output's `force` has it start anew.
    pub resume: bool,
    /// Whether inputs in buckets are read without keys, as those of a public bucket can be.
    pub anonymous: bool,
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
    /// For ours and for theirs, a table that takes the place of the paths.
    #[doc(hidden)]
    pub tables: [Option<Arc<Table>>; 2],
    pub(crate) candidate_limits: CandidateLimits,
    pub(crate) catalog_limits: catalogs::Limits,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            min_len: 100,
            copies: None,
            fold: Fold::default(),
            similar: None,
            format: None,
            field: DEFAULT_FIELD.into(),
            fields: Vec::new(),
            id_field: None,
            records: None,
            against_records: None,
            against_format: None,
            against_field: None,
            against_fields: Vec::new(),
            against_id_field: None,
            encoding: Encoding::default(),
            globs: Vec::new(),
            against_globs: Vec::new(),
            follow: false,
            skip_broken: false,
            compress: None,
            removed: None,
            force_with_stream: false,
            log: None,
            resume: false,
            anonymous: false,
            ignore: None,
            memory: None,
            temp_dir: None,
            spans_only: false,
            scheme: Scheme::random(),
            monitor: None,
            tables: [None, None],
            candidate_limits: CandidateLimits::default(),
            catalog_limits: catalogs::Limits::default(),
        }
    }
}

impl Options {
    pub(crate) fn context(&self) -> Result<Context, Error> {
        self.reworded_context(&[])
    }

    pub(crate) fn reworded_context(
        &self,
        rewordings: &'static [Rewording],
    ) -> Result<Context, Error> {
        let meter = Meter::new(self.monitor.clone()).with_rewordings(rewordings);
        Context::new(self.memory, self.temp_dir.clone(), self.scheme.clone(), meter)
    }

    pub(crate) fn passages(&self, cleaning: Option<Cleaning>) -> PassageStep {
        let Self { min_len, copies, fold, .. } = *self;
        PassageStep {
            scheme: self.scheme.clone(),
            min_len,
            copies,
            fold,
            cleaning,
            takes_single_strings: false,
        }
    }

    pub(crate) fn copies(&self, matching: &Matching, action: Option<Action>) -> CopyStep {
        CopyStep {
            matching: matching.clone(),
            action,
            refuses_unread: true,
            limits: self.candidate_limits,
        }
    }

    pub(crate) fn leaks(&self, checking: Checking, action: Option<Action>) -> LeakStep {
        let has_named_fields = self.their_fields().is_some();
        LeakStep {
            checking,
            action,
            format: self.against_format,
            records: self.against_records.clone(),
            has_named_fields,
        }
    }

    /// Returns whether a job that writes nothing must be able to read its inputs again.
    pub(crate) fn rereading(&self) -> Rereading {
        if self.spans_only { Rereading::Never } else { Rereading::ToQuote }
    }

    pub(crate) fn paths<'a>(
        &'a self,
        ours: &'a [PathBuf],
        theirs: Option<&'a [PathBuf]>,
    ) -> Paths<'a> {
        Paths {
            ours,
            theirs,
            tables: &self.tables,
            globs: &self.globs,
            against_globs: &self.against_globs,
            follow: self.follow,
            ignore: self.ignore.as_deref(),
            output: None,
            has_against_field: self.their_fields().is_some(),
        }
    }

    /// Returns the fields, if any were named.
    pub(crate) fn our_fields(&self) -> Option<&[String]> {
        let one = (self.field != DEFAULT_FIELD).then_some(slice::from_ref(&self.field));
        Some(&self.fields[..]).filter(|fields| !fields.is_empty()).or(one)
    }

    pub(crate) fn their_fields(&self) -> Option<&[String]> {
        let one = self.against_field.as_ref().map(slice::from_ref);
        Some(&self.against_fields[..]).filter(|fields| !fields.is_empty()).or(one)
    }

    pub(crate) fn settings(&self, rereading: Rereading) -> Settings {
        let select = |side, format, paths: Option<&[String]>, id: Option<&str>| {
            let mut fields = Vec::new();
            for field in
                paths.unwrap_or(slice::from_ref(&self.field)).iter().map(|it| Field::new(it))
            {
                fields.extend((!fields.contains(&field)).then_some(field));
            }
            let their_records = self.against_records.as_deref().filter(|_| side == Side::Theirs);
            let records = their_records.or(self.records.as_deref()).map(Field::new);
            let (named, id) =
                (paths.is_some() || id.is_some() || records.is_some(), id.map(Field::new));
            let Self { encoding, skip_broken, .. } = *self;
            Selection {
                format,
                id,
                records,
                named,
                encoding,
                skip_broken,
                ..Selection::new(side, fields)
            }
        };
        let (format, fields) =
            (self.against_format.or(self.format), self.their_fields().or(self.our_fields()));
        let ours = select(Side::Ours, self.format, self.our_fields(), self.id_field.as_deref());
        let theirs = select(Side::Theirs, format, fields, self.against_id_field.as_deref());
        Settings {
            compress: self.compress,
            removed: self.removed.clone(),
            force_with_stream: self.force_with_stream,
            log: self.log.clone(),
            is_anonymous: self.anonymous,
            ..Settings::new(ours, theirs, rereading)
        }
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
