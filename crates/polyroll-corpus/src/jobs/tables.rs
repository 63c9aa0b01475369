//! What the jobs need besides [`Options::tables`] to run on the caller's tables.

use super::contamination::{self, Findings};
use super::options::Options;
pub use super::repeats::dedup::dedup_table;
use super::repeats::spans::Repeats;
use super::similar::Matching;
pub use polyroll_dataset::format::Edited;
use polyroll_dataset::io::Rereading;
pub use polyroll_dataset::io::Table;
use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{Revisited, Scanned};

/// Returns whether each of a table's columns must be passed. None need be if none has text.
pub fn needed_columns(
    names: &[String],
    options: &Options,
    is_against: bool,
    is_contamination: bool,
    matching: &Matching,
) -> Vec<bool> {
    let mut settings = match is_contamination {
        true => contamination::settings(options, Rereading::Never),
        false => options.settings(Rereading::Never),
    };
    matching.select(&mut settings);
    let selection = if is_against { settings.theirs } else { settings.ours };
    let is_text = |name: &String| selection.fields.iter().any(|it| it.starts_at(name.as_bytes()));
    let has_text = names.iter().any(is_text);
    names.iter().map(|name| has_text && selection.needs(name.as_bytes())).collect()
}

/// The strings of our table, once a job has found something in them.
pub struct Strings<'a>(&'a Scanned);

impl<'a> From<&'a Repeats> for Strings<'a> {
    fn from(repeats: &'a Repeats) -> Self {
        Self(repeats.scanned())
    }
}

impl<'a> From<&'a Findings> for Strings<'a> {
    fn from(findings: &'a Findings) -> Self {
        Self(&findings.scanned)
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
