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
//! that goes to the disk, but for about 100 bytes for each record that may be similar to another.

mod clean;
pub(crate) mod cluster;
mod copies;
mod differences;
mod keep;
mod report;
mod search;
mod spellings;
mod turns;
mod visit;

use std::path::PathBuf;

pub use copies::{Copies, Duplicate};
pub use keep::Keep;
pub use polyroll::similar::{Pair, Rule, Threshold};
pub use report::{FileShare, Group, Report, Share};

use crate::flags;
use crate::jobs::options::Options;
use crate::jobs::repeats::clean::Action;
use clean::{ANNOTATION, Annotator};
use polyroll_dataset::format::Field;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::memory::Documents;
use polyroll_dataset::runtime::{Error, Flag, Side, message};
use polyroll_dataset::{Dataset, Manifest, Output, Settings, Summary};
use search::Found;
use spellings::Speller;

/// Which records are similar, and which of them is kept.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Matching {
    /// When two records are similar.
    pub rule: Rule,
    /// The order in which records are visited.
    pub keep: Keep,
}

impl Matching {
    /// Has both sides read as a search for similar records needs them.
    pub(crate) fn select(&self, settings: &mut Settings) {
        (settings.ours.named, settings.theirs.named) = (true, true);
        settings.ours.value = self.keep.field().map(Field::new);
    }
}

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
    let rereading = if options.spans_only { Rereading::Never } else { Rereading::ToQuote };
    let settings = settings(options, matching, rereading);
    conclude(Dataset::list(options.context()?, settings, &options.paths(paths, against))?, matching)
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
    let settings = settings_to_write(options, matching, action)?;
    let paths = options.paths(paths, against);
    let mut copies =
        conclude(Dataset::list_for(options.context()?, settings, paths, &output)?, matching)?;
    if action == Action::Drop {
        copies.scanned.dataset.left_out = copies.found.places();
    }
    let summary = copies.scanned.rewrite(&Annotator::of(&copies, action), output)?;
    Ok((copies, summary))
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
    if matching.keep.field().is_some() {
        return Err(Error::usage(message![
            "documents have no fields: ",
            flags::KEEP,
            " can be first or longest"
        ]));
    }
    let (context, documents) = (options.context()?, Documents::new(documents, against));
    let speller = Speller::new(&context, matching);
    documents.start_reading(&context);
    documents.scan(&context, Side::Theirs, &speller)?;
    documents.scan(&context, Side::Ours, &speller)?;
    let found = Found::new(&context, speller.finish(), &matching.keep, against.is_some())?;
    let pairs = found.copies().map(|(copy, kept, original)| {
        Pair::new(copy.record as usize, kept.record as usize, original)
    });
    Ok(pairs.collect())
}

/// Has later passes over a dataset go without its copies. They give the warnings about reading it.
pub(crate) fn leave_out_copies(dataset: &mut Dataset, matching: &Matching) -> Result<(), Error> {
    // A file that cannot be cut can still be a copy.
    let by_string = std::mem::replace(&mut dataset.settings.by_string, false);
    dataset.left_out = search(dataset, matching)?.0.places();
    (dataset.settings.by_string, dataset.settings.ours.value) = (by_string, None);
    Ok(())
}

pub(crate) fn settings_to_write(
    options: &Options,
    matching: &Matching,
    action: Action,
) -> Result<Settings, Error> {
    let mut settings = settings(options, matching, Rereading::ToRewrite);
    if action.annotates_records()? {
        settings.annotate(ANNOTATION, message!["`polyroll similar --json` gives its copies"])?;
    }
    Ok(settings)
}

pub(crate) fn settings(options: &Options, matching: &Matching, rereading: Rereading) -> Settings {
    let mut settings = Settings { by_string: false, ..options.settings(rereading) };
    matching.select(&mut settings);
    settings
}

fn conclude(mut dataset: Dataset, matching: &Matching) -> Result<Copies, Error> {
    dataset.make_room()?;
    let (found, manifests) = search(&dataset, matching)?;
    dataset.warn_of_reading(Side::Theirs, &manifests);
    Ok(Copies { scanned: dataset.conclude(manifests), found })
}

fn search(dataset: &Dataset, matching: &Matching) -> Result<(Found, Vec<Manifest>), Error> {
    let speller = Speller::new(&dataset.context, matching);
    dataset.start_reading();
    let mut manifests = dataset.scan(Side::Theirs, &speller)?;
    check_other_side(dataset, &manifests, speller.shingles())?;
    manifests.extend(dataset.scan(Side::Ours, &speller)?);
    let spellings = speller.finish();
    spellings.keys.check(&matching.keep, dataset)?;
    let found = Found::new(&dataset.context, spellings, &matching.keep, dataset.has_other_side())?;
    Ok((found, manifests))
}

/// Fails if the other side, which has so many shingles, has files but nothing that could match.
fn check_other_side(dataset: &Dataset, manifests: &[Manifest], shingles: u64) -> Result<(), Error> {
    dataset.check_other_side(manifests)?;
    if shingles == 0 && !dataset.of(Side::Theirs).is_empty() && !dataset.is_against_documents() {
        let cause = message!["there is no word under ", Flag::Against, ", so nothing could match"];
        return Err(Error::data(cause).on_side(Side::Theirs));
    }
    Ok(())
}
