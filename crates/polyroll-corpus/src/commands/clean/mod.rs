//! The whole cleaning in one run, with a record of all that goes.
//!
//! | Step | A record that the steps above have left |
//! | --- | --- |
//! | leak | is dropped if it leaks an item of the benchmarks, as in [`contamination`](crate::contamination) |
//! | similar | is dropped if it is a copy, as in [`similar`](crate::similar) |
//! | boilerplate | loses [blocks of lines](polyroll::boilerplate) that many earlier records have |
//! | passage | loses runs of whole lines that repeat |
//! | short | is dropped if it has lost text, and has too little left |
//!
//! Both cuts are decided on the text as it came. Only a record with exactly one string, which is not
//! reached through a list, takes part in them. Each input is decoded once to decide and once to write.
//!
//! | To | Use |
//! | --- | --- |
//! | see what would go | [`preview`] |
//! | write the files without that | [`write()`] |
//! | clean documents | [`in_memory`] |
//!
//! They heed the [`Options`] that are about files and resources, and take the benchmarks for the other
//! side. All else is in the [`Recipe`]. They run on the current rayon pool.

mod catalog;
mod cleaned;
mod examples;
mod journal;
#[cfg(test)]
mod oracle;
mod recipe;
mod run;
#[cfg(test)]
mod tests;
mod turn;

use std::borrow::Cow;
use std::path::{Path, PathBuf};

pub use cleaned::{Cleaned, Trial};
pub use examples::{Example, Segment};
pub use polyroll::boilerplate::KeptLines;
use polyroll_dataset::io::{Encoding, Input};
use polyroll_dataset::runtime::Error;
use polyroll_dataset::{Output, Rewriter, Summary};
pub use recipe::Recipe;
pub(super) use recipe::{Steps, reword};
pub(super) use run::{Decided, decide_on_files, warn};

use super::{as_bytes, output, similar};
use crate::options::Options;
pub use crate::steps::settle::{CutLine, Totals};

/// Reads a file for [`KeptLines`]. It has the `encoding` of the corpus, unless it is UTF-8.
#[doc(hidden)]
pub fn read_kept_lines(path: &Path, encoding: Encoding) -> Result<Vec<u8>, Error> {
    let list = Input::new(path).read_to_end(Encoding::default())?;
    if str::from_utf8(&list).is_ok() { Ok(list) } else { Input::new(path).read_to_end(encoding) }
}

/// Decides on the files under `paths`, and writes nothing.
///
/// ```
/// use polyroll_corpus::{Options, clean, log::Reason};
///
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("a.csv");
/// std::fs::write(&path, "text\nto be or not\nthat is it\nTo be; or not?\n")?;
/// let cleaned = clean::preview(&[path], None, &Options::default(), &Default::default())?;
/// assert_eq!(cleaned.totals().taken(Reason::Similar).records, 1);
/// cleaned.for_each(|entry| {
///     assert_eq!((entry.record.record, entry.matched.map(|it| it.record)), (2, Some(0)));
///     Ok(())
/// })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn preview(
    paths: &[PathBuf],
    benchmarks: Option<&[PathBuf]>,
    options: &Options,
    recipe: &Recipe,
) -> Result<Cleaned<'static>, Error> {
    decide_on_files(paths, benchmarks, options, recipe, None).map(|it| it.cleaned)
}

/// Does as [`preview`], and writes each input again as [`dedup`](crate::dedup()) would.
///
/// An earlier path has priority. If several directories are named, each is written under its own last
/// name. Once all outputs are there, the batch is added to any [`catalog`](Recipe::catalog).
pub fn write(
    paths: &[PathBuf],
    benchmarks: Option<&[PathBuf]>,
    options: &Options,
    recipe: &Recipe,
    output: Output,
) -> Result<(Cleaned<'static>, Summary), Error> {
    let Decided { mut cleaned, decisions, batch, .. } =
        decide_on_files(paths, benchmarks, options, recipe, Some(&output))?;
    let (scanned, meter) = (&cleaned.scanned, &cleaned.scanned.context().meter);
    meter.step("write");
    let summary = output::write(scanned, &decisions, &cleaned.log, output).map_err(reword)?;
    if let Some((session, batch)) = cleaned.catalog.as_mut().zip(batch) {
        meter.step("catalog");
        let note = |id, added| journal::note_batch(&scanned.dataset, id, added);
        cleaned.batch =
            session.add(scanned, &batch.drops, &batch.files, batch.description, note)?;
    }
    Ok((cleaned, summary))
}

/// Returns what is left of each document, or `None` for one that is dropped. `inspect` is shown the
/// log and the totals, in which a record is known by the index of its document or item. It adds
/// nothing to a catalog.
///
/// ```
/// use polyroll_corpus::{Options, clean};
///
/// let (documents, recipe) = (["a b c", "x", "A, b c!"], clean::Recipe::default());
/// let left = clean::in_memory(&documents, None, &Options::default(), &recipe, |_| Ok(()))?;
/// assert_eq!(left.iter().flatten().count(), 2);
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
pub fn in_memory<'a, D: AsRef<[u8]> + Sync>(
    documents: &'a [D],
    items: Option<&[D]>,
    options: &Options,
    recipe: &Recipe,
    inspect: impl FnOnce(&Cleaned) -> Result<(), Error>,
) -> Result<Vec<Option<Cow<'a, [u8]>>>, Error> {
    recipe.similar.iter().try_for_each(similar::check_fits_documents)?;
    let (ours, theirs, steps) =
        (as_bytes(documents), items.map(as_bytes), Steps::new(options, recipe));
    let clean = || {
        let session = catalog::open(&[], None, options, recipe, None)?;
        let row = steps.row(options).with_catalog(session.as_ref());
        let dataset = row.open_lists(&ours, theirs.as_deref())?;
        let Decided { cleaned, decisions, .. } =
            run::decide(&dataset, &steps, recipe, session, None)?;
        inspect(&cleaned)?;
        Rewriter::new(&cleaned.scanned, &decisions)?.edit_list(&ours)
    };
    clean().map_err(reword)
}
