//! Writes a corpus again without what repeats.

use std::path::PathBuf;

use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::{Error, Flag, message};
use polyroll_dataset::{Output, Summary};

use super::jobs::Job;
use super::row::Row;
use crate::flags;
use crate::options::Options;
use crate::steps::copies::CopyStep;
use crate::steps::passages::Cleaning;
use crate::steps::{Action, Step};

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
    let row = row(options, cleaning)?.resuming(&Job::Dedup(cleaning));
    let dataset = row.open(paths, against, Some(&output))?;
    let search = || row.decide(&dataset).map(|(scanned, decisions)| (scanned, decisions, ()));
    super::output::search_and_write(&dataset, output, search, |_| Ok(())).map(|it| it.2)
}

pub(super) fn row(options: &Options, cleaning: Cleaning) -> Result<Row<'_>, Error> {
    let mut steps: Vec<Box<dyn Step>> = Vec::new();
    if let Some(matching) = &options.similar {
        if cleaning.action == Action::Annotate {
            let cause = message![flags::SIMILAR, " does not go with ", Flag::Action, " annotate"];
            return Err(Error::usage(cause).advise(message!["`similar` can annotate the copies"]));
        }
        let copies = options.copies(matching, Some(Action::Drop));
        steps.push(Box::new(CopyStep { refuses_unread: false, ..copies }));
    }
    steps.push(Box::new(options.passages(Some(cleaning))));
    Ok(Row::new(options, steps, Rereading::ToRewrite))
}
