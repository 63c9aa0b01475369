//! The result of a cleaning.

use std::fmt;

use polyroll::words::Splitter;
use polyroll_dataset::Scanned;
use polyroll_dataset::runtime::{Blob, Error};

use super::Recipe;
use crate::catalogs::session::{Batch, Session};
use crate::commands::output::with_log;
use crate::steps::settle::log::{Entry, Reason};
use crate::steps::settle::{CutLine, Sums, Totals};

/// What goes, and why. It holds the decoded records, within the budget or in temporary files.
pub struct Cleaned<'a> {
    pub(crate) scanned: Scanned<'a>,
    pub(super) sums: Sums,
    pub(super) log: Vec<Blob>,
    pub(super) trials: Vec<Trial>,
    /// For the words of the examples.
    pub(super) splitter: Splitter,
    /// The recipe's catalog, and what has been added to it.
    pub(super) catalog: Option<Session>,
    pub(super) batch: Option<Batch>,
}

/// What would go with another value of one setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trial {
    /// [`Reason::Boilerplate`] for [`boilerplate`](super::Recipe::boilerplate), or [`Reason::Passage`]
    /// for [`min_len`](super::Recipe::min_len).
    pub step: Reason,
    /// The other value.
    pub value: u64,
    /// They are exact, except that a longer `min_len` may cut somewhat less than they say.
    pub totals: Totals,
}

impl<'a> Cleaned<'a> {
    /// Returns one without trials, and with no batch added.
    pub(super) fn new(
        scanned: Scanned<'a>,
        sums: Sums,
        log: Vec<Blob>,
        recipe: &Recipe,
        catalog: Option<Session>,
    ) -> Self {
        let punctuation = recipe
            .similar
            .as_ref()
            .map_or(recipe.checking.rule.punctuation, |it| it.rule.punctuation);
        let splitter = Splitter::new().with_punctuation(punctuation);
        Self { scanned, sums, log, trials: Vec::new(), splitter, catalog, batch: None }
    }

    /// Returns what each step takes.
    pub fn totals(&self) -> Totals {
        Totals(self.sums.tally)
    }

    /// Hands `each` the log: an entry for each record that is dropped or cut, in corpus order.
    pub fn for_each(&self, each: impl FnMut(Entry) -> Result<(), Error>) -> Result<(), Error> {
        with_log(&self.scanned, &self.log, |log| log.for_each(each))
    }

    /// Returns up to 1,000 lines, with the one first that is cut from the most records.
    pub fn cut_lines(&self) -> impl Iterator<Item = CutLine> {
        self.sums.most_cut.lines()
    }

    /// Returns the trials in order of step and value, if [`tries_others`](super::Recipe::tries_others)
    /// was set.
    pub fn trials(&self) -> &[Trial] {
        &self.trials
    }

    /// Returns the batch that has been added to the [catalog](super::Recipe::catalog), if any has.
    pub fn batch(&self) -> Option<Batch> {
        self.batch
    }

    /// Returns how many files, benchmarks too, could not be read and so were not searched.
    pub fn unsearched_file_count(&self) -> u64 {
        self.scanned.unsearched_files()
    }
}

impl fmt::Debug for Cleaned<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cleaned").field("totals", &self.totals()).finish_non_exhaustive()
    }
}
