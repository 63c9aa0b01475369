//! Writes a corpus again without what repeats.

mod edit;
pub(crate) mod plan;
mod rewrite;
#[cfg(feature = "parquet")]
mod table;
pub(crate) mod vet;

use std::io::{self, Seek, Write};
use std::ops::AddAssign;
use std::path::{Path, PathBuf};

use crate::io::pending::{self as output, Pending};
pub(crate) use edit::Editor;
use rewrite::Rewrite;

use crate::corpus::{Corpus, Inputs};
use crate::job::{Job, Purpose};
use crate::marks::Marks;
use crate::{Cleaning, Error, Format, Options};

/// Where [`dedup`] writes.
#[non_exhaustive]
pub enum Output<'a> {
    /// Each input goes under this directory, by its path below the directory that was named or
    /// else by its file name. The directory is not read as input.
    Directory {
        /// The directory, which is created if need be.
        path: &'a Path,
        /// Whether outputs that exist may be replaced. An input never is.
        force: bool,
    },
    /// The one input goes to this stream.
    Stream(&'a mut (dyn Write + Send)),
}

impl std::fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Directory { path, force } => {
                f.debug_struct("Directory").field("path", path).field("force", force).finish()
            }
            Self::Stream(_) => f.write_str("Stream"),
        }
    }
}

/// What [`dedup`] did. Bytes are those of the documents' decoded text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Files written.
    pub files: u64,
    /// Everything that was read, the other side aside.
    pub input: Amount,
    /// Documents that were kept but lost text, and the bytes that they lost.
    pub cut: Amount,
    /// Documents that were left out, and all their bytes.
    pub dropped: Amount,
    /// Documents that were annotated with at least one span, and the bytes in those spans.
    pub annotated: Amount,
}

/// A count of documents and of bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Amount {
    /// The documents.
    pub documents: u64,
    /// The bytes.
    pub bytes: u64,
}

impl Summary {
    /// Returns the documents and bytes that were written.
    pub fn output(&self) -> Amount {
        let documents = self.input.documents - self.dropped.documents;
        Amount { documents, bytes: self.input.bytes - self.cut.bytes - self.dropped.bytes }
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        self.documents += other.documents;
        self.bytes += other.bytes;
    }
}

impl AddAssign for Summary {
    fn add_assign(&mut self, other: Self) {
        self.files += other.files;
        self.input += other.input;
        self.cut += other.cut;
        self.dropped += other.dropped;
        self.annotated += other.annotated;
    }
}

/// Searches as [`repeats`](crate::repeats) does, and writes each input without its spans, in the
/// format, encoding and compression that it came in.
///
/// Every input is read twice, and one that changes in between is an error. Nothing is written
/// before all of them have been read once, and a file appears whole or not at all. A cut can join
/// text into a new repeat.
///
/// ```
/// use polyroll_corpus::{Cleaning, Options, Output, dedup};
///
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("a.jsonl");
/// std::fs::write(&path, r#"{"id": 7, "text": "abcd1abcd"}"#)?;
/// let mut options = Options::default();
/// options.min_len = 4;
///
/// let mut clean = Vec::new();
/// let summary = dedup(&[path], None, &options, Cleaning::default(), Output::Stream(&mut clean))?;
/// assert_eq!(clean, br#"{"id": 7, "text": "abcd1"}"#);
/// assert_eq!(summary.cut.bytes, 4);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn dedup(
    paths: &[PathBuf],
    against: Option<&[PathBuf]>,
    options: &Options,
    cleaning: Cleaning,
    output: Output,
) -> Result<Summary, Error> {
    let job = Job::new(options, Purpose::Dedup, against.is_some())?;
    match output {
        Output::Directory { path, force } => {
            let inputs = Inputs::list(&job, paths, against, Some(path))?;
            plan::check(&inputs, against.unwrap_or_default(), path, force)?;
            to_directory(&search(inputs, job, cleaning)?, cleaning, path, force)
        }
        Output::Stream(stream) => {
            let inputs = Inputs::list(&job, paths, against, options.ignore.as_deref())?;
            let count = inputs.sources.len() - inputs.ours;
            if count != 1 {
                let message = format_args!("-o - takes one input, not {count}: name a directory");
                return Err(Error::usage(message));
            }
            to_stream(&search(inputs, job, cleaning)?, cleaning, stream)
        }
    }
}

/// Runs the first pass, and refuses or warns of all that can be known before the second.
fn search(inputs: Inputs, job: Job, cleaning: Cleaning) -> Result<Corpus, Error> {
    vet::names(&job, &inputs, cleaning)?;
    let corpus = inputs.search(job)?;
    vet::contents(&corpus.job, &corpus.inputs, &corpus.contents, cleaning)?;
    corpus.job.meter.start(corpus.inputs.size(corpus.ours()));
    Ok(corpus)
}

impl Corpus {
    fn rewrite(
        &self,
        file: usize,
        cleaning: Cleaning,
        marks: &mut Marks,
        out: &mut (dyn Write + Send),
    ) -> Result<Summary, Error> {
        let (source, contents) = (&self.inputs.sources[file], &self.contents[file]);
        Rewrite { job: &self.job, source, contents, cleaning }.run(marks, out)
    }
}

pub(crate) fn to_directory(
    corpus: &Corpus,
    cleaning: Cleaning,
    directory: &Path,
    force: bool,
) -> Result<Summary, Error> {
    std::fs::create_dir_all(directory).map_err(|error| Error::io(directory, error))?;
    let summaries = corpus.job.lanes.map(&corpus.batches, |batch| {
        let mut total = Summary::default();
        corpus.each_file(batch, |file, marks| {
            let entry = &corpus.inputs.sources[file].entry;
            let mode = entry.stamp.map_or(0o666, |stamp| stamp.mode & 0o777 | 0o600);
            let mut pending = Pending::create(directory.join(entry.name()), mode)?;
            let summary = corpus.rewrite(file, cleaning, marks, &mut pending)?;
            total += summary;
            if summary.files == 0 { pending.omit(force) } else { pending.commit(force) }
        })?;
        Ok(total)
    })?;
    let mut total = Summary::default();
    summaries.into_iter().for_each(|summary| total += summary);
    Ok(total)
}

fn to_stream(
    corpus: &Corpus,
    cleaning: Cleaning,
    stream: &mut (dyn Write + Send),
) -> Result<Summary, Error> {
    let job = &corpus.job;
    let mut stream = output::Labelled { inner: stream, explain: |e| Error::io("the output", e) };
    let mut summary = Summary::default();
    corpus.each_file(&corpus.ours(), |file, marks| {
        if corpus.contents[file].format != Format::Plain || cleaning.min_remaining == 0 {
            summary = corpus.rewrite(file, cleaning, marks, &mut stream)?;
            return Ok(());
        }
        // Only at its end is it known whether the document stays.
        let explain = |error| job.scratch_error(error);
        let mut held = output::Labelled { inner: job.scratch_file()?, explain };
        summary = corpus.rewrite(file, cleaning, marks, &mut held)?;
        if summary.files > 0 {
            held.inner
                .rewind()
                .and_then(|()| io::copy(&mut held.inner, &mut stream))
                .map_err(explain)?;
        }
        Ok(())
    })?;
    stream.flush()?;
    Ok(summary)
}
