//! Writes a corpus again without what repeats.

use std::path::PathBuf;

use polyroll::repeats::Copies;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::{Error, Flag, message};
use polyroll_dataset::{Dataset, Output, Settings, Summary};

use super::clean::{ANNOTATION, Action, Cleaning, Cutter};
use super::search::{self, Searched};
use crate::flags;
use crate::jobs::options::Options;
use crate::jobs::similar;

/// Searches as [`repeats`](crate::repeats()) does, and writes each input without its spans, in the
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
    let searched = search(paths, against, options, cleaning, &output)?;
    searched.scanned.rewrite(&Cutter::new(&searched, cleaning), output)
}

/// Does as [`dedup`] where our side is one of [`Options::tables`].
#[cfg(feature = "parquet")]
pub fn dedup_table(
    against: Option<&[PathBuf]>,
    options: &Options,
    cleaning: Cleaning,
    wants_rows: bool,
) -> Result<polyroll_dataset::format::Edited, Error> {
    let searched = search(&[], against, options, cleaning, &Output::Stream(&mut std::io::sink()))?;
    searched.scanned.edit_table(&Cutter::new(&searched, cleaning), wants_rows)
}

fn search(
    paths: &[PathBuf],
    against: Option<&[PathBuf]>,
    options: &Options,
    cleaning: Cleaning,
    output: &Output,
) -> Result<Searched, Error> {
    let plan = search::plan(options, Copies::Later, against.is_some())?;
    let mut dataset = list(paths, against, options, cleaning, output)?;
    dataset.make_room()?;
    if let Some(matching) = &options.similar {
        similar::leave_out_copies(&mut dataset, matching)?;
    }
    Searched::with_room(dataset, &plan, options.fold)
}

pub(crate) fn settings(
    options: &Options,
    cleaning: Cleaning,
    against: bool,
) -> Result<Settings, Error> {
    let mut settings = options.settings(Rereading::ToRewrite);
    // Within a corpus, a file that stays whole must not take text from the others.
    settings.spares_uncuttable = !against;
    if let Some(matching) = &options.similar {
        if cleaning.action == Action::Annotate {
            let cause = message![flags::SIMILAR, " does not go with ", Flag::Action, " annotate"];
            return Err(Error::usage(cause).advise(message!["`similar` can annotate the copies"]));
        }
        matching.select(&mut settings);
    }
    if cleaning.action == Action::Annotate {
        let remedy = message!["`polyroll repeats --json` gives its spans"];
        settings.annotate(ANNOTATION, remedy)?;
    }
    Ok(settings)
}

fn list(
    paths: &[PathBuf],
    against: Option<&[PathBuf]>,
    options: &Options,
    cleaning: Cleaning,
    output: &Output,
) -> Result<Dataset, Error> {
    let settings = settings(options, cleaning, against.is_some())?;
    Dataset::list_for(options.context()?, settings, options.paths(paths, against), output)
}
