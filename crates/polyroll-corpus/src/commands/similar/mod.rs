//! Records that are near-duplicates of others, found exactly.
//!
//! [`polyroll::similar`] says when two records are *similar*; a record's shingles are those of each
//! of its strings. Records are visited in the order of [`Keep`], and one is a *copy* if it is
//! similar to one that has been kept. With an other side, its records count as kept and are the only
//! ones compared with.
//!
//! | To | Use |
//! | --- | --- |
//! | list the copies in files, or report on them | [`find`] |
//! | also write the files without them | [`write()`] |
//! | list the copies among documents | [`in_memory`] |
//!
//! The answer does not depend on the scheme, the threads or [`Options::memory`]. What does not fit
//! that goes to the disk, but for about 100 bytes for each record of several shingles that may
//! be similar to another.

mod copies;
pub(super) mod differences;
mod report;

use std::path::PathBuf;

pub use copies::{Copies, Duplicate};
use polyroll::similar::stages::Original;
pub use polyroll::similar::{Pair, Rule, Threshold};
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::{Error, message};
use polyroll_dataset::{Output, Summary};
pub use report::{FileShare, Group, Report, Share};

use super::jobs::Job;
use super::row::Row;
use super::{as_bytes, output};
use crate::flags;
use crate::options::Options;
use crate::steps::copies::findings::{Finding, Overlap};
pub use crate::steps::copies::{Keep, Matching};
use crate::steps::{Action, Records};

/// Finds the copies in the files under `paths`, among which `-` is standard input.
///
/// It heeds the [`Options`] that are not about windows, and runs on the current rayon pool.
///
/// ```
/// use polyroll_corpus::{Options, similar};
///
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("a.csv");
/// std::fs::write(&path, "text\nto be or not\nthat is it\nTo be; or not?\n")?;
/// let copies = similar::find(&[path], None, &Options::default(), &Default::default())?;
/// copies.for_each(|copy| {
///     assert_eq!((copy.record.record, copy.kept.record, copy.similarity), (2, 0, 1.0));
///     Ok(())
/// })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn find(
    paths: &[PathBuf],
    against: Option<&[PathBuf]>,
    options: &Options,
    matching: &Matching,
) -> Result<Copies, Error> {
    let step = options.copies(matching, None);
    let dataset = Row::of(options, step.clone(), options.rereading()).open(paths, against, None)?;
    step.search(Records::all(&dataset)).map(|(scanned, found)| Copies { scanned, found })
}

/// Does as [`find`], and writes each input again as [`dedup`](crate::dedup()) would.
///
/// [`Action::Drop`] leaves the copies out. [`Action::Annotate`] keeps them, and sets a field
/// `similar` on every record: whether it is a `copy`, the `path` and `record` of the kept one (itself
/// if it is no copy), their `similarity`, and how many `copies` name it.
pub fn write(
    paths: &[PathBuf],
    against: Option<&[PathBuf]>,
    options: &Options,
    matching: &Matching,
    action: Action,
    output: Output,
) -> Result<(Copies, Summary), Error> {
    let step = options.copies(matching, Some(action));
    let job = Job::Similar(matching.clone(), Some(action));
    let row = Row::of(options, step.clone(), Rereading::ToRewrite).resuming(&job);
    let dataset = row.open(paths, against, Some(&output))?;
    let search = || {
        let (scanned, found) = step.search(Records::all(&dataset))?;
        Ok((scanned, step.decisions(&dataset.context, &found)?, found))
    };
    let recall = |notes: &mut _| step.recall(&dataset.context, notes);
    let (scanned, found, summary) = output::search_and_write(&dataset, output, search, recall)?;
    Ok((Copies { scanned, found }, summary))
}

/// Returns the copies among documents, in order. It is [`Scheme::similar`](polyroll::Scheme::similar)
/// on the current rayon pool and within [`Options::memory`].
///
/// ```
/// use polyroll_corpus::{Options, similar};
///
/// let mut matching = similar::Matching::default();
/// matching.keep = similar::Keep::Longest;
/// let pairs = similar::in_memory(&["a b c", "A, b c!"], None, &Options::default(), &matching)?;
/// assert_eq!((pairs[0].copy, pairs[0].kept), (0, 1));
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
pub fn in_memory<D: AsRef<[u8]> + Sync>(
    documents: &[D],
    against: Option<&[D]>,
    options: &Options,
    matching: &Matching,
) -> Result<Vec<Pair>, Error> {
    check_fits_documents(matching)?;
    let (ours, theirs, step) =
        (as_bytes(documents), against.map(as_bytes), options.copies(matching, None));
    let dataset =
        Row::of(options, step.clone(), Rereading::Never).open_lists(&ours, theirs.as_deref())?;
    let (_, found) = step.search(Records::all(&dataset))?;
    let mut pairs = Vec::new();
    found.findings.for_each(|finding| {
        if let Finding::Copy { copy, kept, overlap: Overlap { shared, all }, .. } = finding {
            let (copy, kept) = (copy.record.record as usize, kept.record.record as usize);
            pairs.push(Pair::new(copy, kept, Original { number: kept, shared, all }));
        }
        Ok(())
    })?;
    Ok(pairs)
}

pub(super) fn check_fits_documents(matching: &Matching) -> Result<(), Error> {
    let cause = message!["documents have no fields: ", flags::KEEP, " can be first or longest"];
    if matching.keep.field().is_some() { Err(Error::usage(cause)) } else { Ok(()) }
}
