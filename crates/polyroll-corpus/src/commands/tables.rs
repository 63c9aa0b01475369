//! What the jobs need besides [`Options::tables`] to run on the caller's tables.

use std::path::PathBuf;

pub use polyroll_dataset::format::Edited;
use polyroll_dataset::format::Field;
use polyroll_dataset::io::Rereading;
pub use polyroll_dataset::io::Table;
use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{Output, Revisited, Rewriter, Scanned};

use super::clean::{self, Cleaned, Recipe};
use super::contamination::{Checking, Findings};
use super::dedup;
use super::repeats::Repeats;
use super::row::Row;
use super::similar::Keep;
use crate::options::Options;
use crate::steps::Action;
use crate::steps::passages::Cleaning;

/// Does as [`dedup`](crate::dedup()) where our side is one of [`Options::tables`].
pub fn dedup_table(
    against: Option<&[PathBuf]>,
    options: &Options,
    cleaning: Cleaning,
    wants_rows: bool,
) -> Result<Edited, Error> {
    edit(dedup::row(options, cleaning)?, against, wants_rows)
}

/// Leaves out the rows that leak, where our side is one of [`Options::tables`].
pub fn decontaminate_table(
    against: &[PathBuf],
    options: &Options,
    checking: Checking,
    wants_rows: bool,
) -> Result<Edited, Error> {
    let step = options.leaks(checking, Some(Action::Drop));
    edit(Row::of(options, step, Rereading::ToRewrite), Some(against), wants_rows)
}

/// Does as [`clean::write`] where our side is one of [`Options::tables`].
pub fn clean_table(
    benchmarks: Option<&[PathBuf]>,
    options: &Options,
    recipe: &Recipe,
    wants_rows: bool,
) -> Result<(Cleaned<'static>, Edited), Error> {
    let sink = &mut std::io::sink();
    let clean::Decided { cleaned, decisions, .. } =
        clean::decide_on_files(&[], benchmarks, options, recipe, Some(&Output::Stream(sink)))?;
    let edited =
        Rewriter::new(&cleaned.scanned, &decisions).and_then(|it| it.edit_table(wants_rows));
    Ok((cleaned, edited.map_err(clean::reword)?))
}

fn edit(row: Row, against: Option<&[PathBuf]>, wants_rows: bool) -> Result<Edited, Error> {
    let dataset = row.open(&[], against, Some(&Output::Stream(&mut std::io::sink())))?;
    let (scanned, decisions) = row.decide(&dataset)?;
    Rewriter::new(&scanned, &decisions)?.edit_table(wants_rows)
}

/// Returns whether each of a table's columns must be passed. None need be if none has text.
pub fn needed_columns(
    names: &[String],
    options: &Options,
    is_against: bool,
    is_contamination: bool,
    keep: &Keep,
) -> Vec<bool> {
    let mut settings = options.settings(Rereading::Never);
    if is_contamination {
        options.leaks(Checking::default(), None).select(&mut settings);
    }
    settings.ours.value = keep.field().map(Field::new);
    let selection = if is_against { settings.theirs } else { settings.ours };
    let is_text = |name: &String| selection.fields.iter().any(|it| it.starts_at(name.as_bytes()));
    let has_text = names.iter().any(is_text);
    names.iter().map(|name| has_text && selection.needs(name.as_bytes())).collect()
}

/// The strings of our table, once a job has found something in them.
pub struct Strings<'a>(&'a Scanned<'static>);

impl<'a> From<&'a Repeats> for Strings<'a> {
    fn from(repeats: &'a Repeats) -> Self {
        Self(&repeats.searched.scanned)
    }
}

impl<'a> From<&'a Findings> for Strings<'a> {
    fn from(findings: &'a Findings) -> Self {
        Self(&findings.scanned)
    }
}

impl<'a> From<&'a Cleaned<'static>> for Strings<'a> {
    fn from(cleaned: &'a Cleaned<'static>) -> Self {
        Self(&cleaned.scanned)
    }
}

impl Strings<'_> {
    /// Hands `each` every run of `places` that lie in one string of characters, with that string.
    /// `place` gives the row and the index of the string, by which they are in order.
    pub fn for_each_text<T>(
        &self,
        places: &mut [T],
        place: impl Fn(&T) -> (u64, usize),
        mut each: impl FnMut(&mut [T], &[u8]),
    ) -> Result<(), Error> {
        let mut runs = places.chunk_by_mut(|a, b| place(a) == place(b)).peekable();
        let Some(first) = runs.peek().map(|run| place(&run[0]).0) else { return Ok(()) };
        self.0.revisit(self.0.dataset.of(Side::Ours).start, first, &mut |record| {
            let Revisited::Record(record) = record else { return Ok(None) };
            while let Some(run) = runs.next_if(|run| place(&run[0]).0 <= record.number) {
                let string = place(&run[0]).1;
                if string < record.len() && !record.is_binary(string) {
                    each(run, record.string(string));
                }
            }
            Ok(runs.peek().map(|run| place(&run[0]).0))
        })
    }
}
