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

mod benchmarks;
mod clean;
pub(crate) mod cluster;
mod findings;
mod report;
mod search;

use std::path::PathBuf;

pub use findings::{Findings, Item, Match};
use polyroll::contamination::Finding;
pub use polyroll::contamination::{Rule, Status};
pub use report::{Benchmark, Counts, Evidence, FileLeaks, Report};

use crate::jobs::options::Options;
use crate::jobs::repeats::clean::Action;
use benchmarks::Benchmarks;
use clean::{ANNOTATION, Annotator};
use polyroll_dataset::format::Field;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::memory::Documents;
use polyroll_dataset::runtime::{Error, Side, message};
use polyroll_dataset::{Dataset, Manifest, Output, Settings, Summary};
use search::Searcher;

/// The fields that a benchmark's text is looked for in, in any case, unless one is named.
const USUAL_FIELDS: [&str; 7] =
    ["question", "prompt", "problem", "instruction", "input", "query", "text"];

/// What the items are, and what leaks one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Checking {
    /// What is sought, and what is a leak.
    pub rule: Rule,
    /// Whether each string of a record is an item of its own. It is anyway in a `.json` file that is
    /// one object.
    pub separate: bool,
}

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
    let rereading = if options.spans_only { Rereading::Never } else { Rereading::ToQuote };
    let paths = options.paths(paths, Some(against));
    check(Dataset::list(options.context()?, settings(options, rereading), &paths)?, checking)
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
    let findings = check_to_write(paths, against, options, checking, action, &output)?;
    let summary = findings.scanned.rewrite(&Annotator::of(&findings, action), output)?;
    Ok((findings, summary))
}

/// Leaves out the rows that leak, where our side is one of [`Options::tables`].
#[cfg(feature = "parquet")]
#[doc(hidden)]
pub fn clean_table(
    against: &[PathBuf],
    options: &Options,
    checking: Checking,
    wants_rows: bool,
) -> Result<polyroll_dataset::format::Edited, Error> {
    let output = &Output::Stream(&mut std::io::sink());
    let findings = check_to_write(&[], against, options, checking, Action::Drop, output)?;
    findings.scanned.edit_table(&Annotator::of(&findings, Action::Drop), wants_rows)
}

fn check_to_write(
    paths: &[PathBuf],
    against: &[PathBuf],
    options: &Options,
    checking: Checking,
    action: Action,
    output: &Output,
) -> Result<Findings, Error> {
    let (settings, paths) =
        (settings_to_write(options, action)?, options.paths(paths, Some(against)));
    let mut findings =
        check(Dataset::list_for(options.context()?, settings, paths, output)?, checking)?;
    if action == Action::Drop {
        clean::warn_of_quotations(
            &findings.scanned.dataset,
            &findings.benchmarks,
            &findings.searched.tally,
        );
        findings.scanned.dataset.left_out =
            findings.searched.leaking.iter().map(|it| it.0).collect();
    }
    Ok(findings)
}

pub(crate) fn settings_to_write(options: &Options, action: Action) -> Result<Settings, Error> {
    let mut settings = settings(options, Rereading::ToRewrite);
    if action.annotates_records()? {
        settings
            .annotate(ANNOTATION, message!["`polyroll contamination --json` gives its matches"])?;
    }
    Ok(settings)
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
    let (context, documents) = (options.context()?, Documents::new(documents, None));
    let mut builder = context.scheme.items(rule);
    items
        .iter()
        .try_for_each(|item| context.meter.check().and_then(|()| Ok(builder.push([item])?)))?;
    let items = builder.build()?;
    if items.checked() == 0 {
        context.meter.warn(message!["no item can be checked: ", benchmarks::why_unchecked(rule)]);
    }
    let searcher = Searcher::new(&items, false, |_, record, _| record.number as usize);
    documents.start_reading(&context);
    documents.scan(&context, Side::Ours, &searcher)?;
    Ok(items.findings(&searcher.finish().tally).map(each).collect())
}

pub(crate) fn settings(options: &Options, rereading: Rereading) -> Settings {
    let mut settings = Settings { by_string: false, ..options.settings(rereading) };
    let theirs = &mut settings.theirs;
    (settings.ours.named, theirs.named, theirs.required) = (true, true, true);
    theirs.format = options.against_format;
    if options.their_fields().is_none() {
        theirs.fields = USUAL_FIELDS.map(Field::alternative).into();
    }
    settings
}

fn check(mut dataset: Dataset, checking: Checking) -> Result<Findings, Error> {
    dataset.make_room()?;
    dataset.start_reading();
    let (benchmarks, mut manifests) = Benchmarks::read(&dataset, checking)?;
    let writes = dataset.settings.rereading == Rereading::ToRewrite;
    let searcher = Searcher::new(&benchmarks.items, writes, findings::Name::new);
    manifests.extend(dataset.scan(Side::Ours, &searcher)?);
    warn_of_no_text(&dataset, &manifests);
    let searched = searcher.finish();
    Ok(Findings { scanned: dataset.conclude(manifests), benchmarks, searched, rule: checking.rule })
}

fn warn_of_no_text(dataset: &Dataset, manifests: &[Manifest]) {
    if manifests[dataset.of(Side::Ours)].iter().map(|it| it.bytes).max() == Some(0) {
        dataset.context.meter.warn("there is no text in the corpus, so no item is found");
    }
}
