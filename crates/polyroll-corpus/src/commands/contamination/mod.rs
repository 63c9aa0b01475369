//! Which items of some benchmarks a corpus leaks, item by item.
//!
//! [`polyroll::contamination`] says what is sought and what a leak is. An *item* is a record of the
//! benchmarks: the words of its strings, one after another.
//!
//! | To | Use |
//! | --- | --- |
//! | check files, or report on them | [`find`] |
//! | also write them without the records that leak | [`write()`] |
//! | check documents | [`in_memory`] |
//!
//! The benchmarks are held in memory, whatever [`Options::memory`] says, and the corpus streams past.

mod findings;
mod report;

use std::path::PathBuf;

pub use findings::{Findings, Item, Match};
use polyroll::contamination::Finding;
pub use polyroll::contamination::{Rule, Status};
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::{Error, Side, message};
use polyroll_dataset::{Dataset, Output, Summary};
pub use report::{Benchmark, Counts, Evidence, FileLeaks, Report};

use super::jobs::Job;
use super::row::Row;
use super::{as_bytes, output};
use crate::options::Options;
pub use crate::steps::leaks::Checking;
use crate::steps::leaks::search::Searcher;
use crate::steps::leaks::{self, benchmarks};
use crate::steps::{Action, Records};

/// Checks the files under `paths` for the items of those under `against`.
///
/// It heeds the [`Options`] that are not about windows, and runs on the current rayon pool. The
/// benchmarks do not take the corpus's format or fields. Without [`Options::against_fields`], each
/// gives the first that it has of `question`, `prompt`, `problem`, `instruction`, `input`, `query`
/// and `text`.
///
/// If no item can be checked, that is an error; with [`Options::spans_only`], a warning.
///
/// ```
/// use polyroll_corpus::contamination::{self, Status};
///
/// # let dir = tempfile::tempdir()?;
/// # let (train, test) = (dir.path().join("a.txt"), dir.path().join("b.csv"));
/// std::fs::write(&train, "So: is the sky really blue?")?;
/// std::fs::write(&test, "id,Question\n1,Is the sky really blue\n")?;
/// let findings = contamination::find(&[train], &[test], &Default::default(), Default::default())?;
/// let item = findings.items().next().unwrap();
/// assert_eq!((item.field, item.status), (Some("Question"), Status::Dirty));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn find(
    paths: &[PathBuf],
    against: &[PathBuf],
    options: &Options,
    checking: Checking,
) -> Result<Findings, Error> {
    let step = options.leaks(checking, None);
    let dataset =
        Row::of(options, step.clone(), options.rereading()).open(paths, Some(against), None)?;
    let (scanned, found) = step.search(Records::all(&dataset))?;
    Ok(Findings { scanned, found, rule: checking.rule })
}

/// Does as [`find`], and writes each input again as [`dedup`](crate::dedup()) would.
///
/// [`Action::Drop`] leaves out the records that leak an item. [`Action::Annotate`] keeps them, and
/// sets a field `contamination` on every record: how many items it `leaks`, and the `path` and
/// `record` of the first, which are `""` and -1 if there is none.
pub fn write(
    paths: &[PathBuf],
    against: &[PathBuf],
    options: &Options,
    checking: Checking,
    action: Action,
    output: Output,
) -> Result<(Findings, Summary), Error> {
    let step = options.leaks(checking, Some(action));
    let job = Job::Contamination(checking, Some(action));
    let row = Row::of(options, step.clone(), Rereading::ToRewrite).resuming(&job);
    let dataset = row.open(paths, Some(against), Some(&output))?;
    let search = || {
        let (scanned, found) = step.search(Records::all(&dataset))?;
        Ok((scanned, step.decisions(&dataset.context, &found)?, found))
    };
    let recall = |notes: &mut _| step.recall(&dataset, notes);
    let (scanned, found, summary) = output::search_and_write(&dataset, output, search, recall)?;
    Ok((Findings { scanned, found, rule: checking.rule }, summary))
}

/// Checks documents for items, on the current rayon pool, and maps each item's finding in order. A
/// record is known by the index of its document.
///
/// ```
/// use polyroll_corpus::{Options, contamination};
///
/// let (corpus, items) = (["no", "So: is the sky really blue?"], ["Is the sky really blue"]);
/// let best = contamination::in_memory(&corpus, &items, &Options::default(), Default::default(), |it| {
///     it.best.map(|best| best.record)
/// })?;
/// assert_eq!(best, [Some(1)]);
/// # Ok::<(), polyroll_corpus::Error>(())
/// ```
pub fn in_memory<D: AsRef<[u8]> + Sync, T>(
    documents: &[D],
    items: &[D],
    options: &Options,
    rule: Rule,
    each: impl FnMut(Finding<usize>) -> T,
) -> Result<Vec<T>, Error> {
    let (ours, settings) = (as_bytes(documents), options.settings(Rereading::Never));
    let dataset = Dataset::of_lists(options.context()?, settings, &ours, None);
    let context = &dataset.context;
    let mut builder = context.scheme.items(rule);
    items
        .iter()
        .try_for_each(|item| context.meter.check().and_then(|()| Ok(builder.push([item])?)))?;
    let items = builder.build()?;
    if items.checked() == 0 {
        context.meter.warn(message!["no item can be checked: ", benchmarks::why_unchecked(rule)]);
    }
    let searcher = Searcher::new(&items, false, |_, record, _| record.number as usize);
    dataset.start_reading();
    dataset.scan(Side::Ours, &leaks::pass(&dataset), &Default::default(), &searcher)?;
    Ok(items.findings(&searcher.finish().tally).map(each).collect())
}
