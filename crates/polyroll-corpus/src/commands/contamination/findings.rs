//! What files have of each item.

use std::fmt;

use polyroll::contamination::{Best, Finding, Rule, Status};
use polyroll_dataset::Scanned;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::runtime::{Error, Side};

use super::report::{self, Report};
use crate::commands::Record;
use crate::steps::leaks::Found;
use crate::steps::leaks::search::MatchName;

/// What [`find`](super::find) found. It holds the benchmarks until it is dropped.
pub struct Findings {
    pub(crate) scanned: Scanned<'static>,
    pub(crate) found: Found,
    pub(crate) rule: Rule,
}

/// What the corpus has of one item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Item<'a> {
    /// The record of the benchmarks that it comes from.
    pub record: Record<'a>,
    /// With [`Options::against_id_field`](crate::Options::against_id_field), that record's id as
    /// JSON, which may be `null`.
    pub id: Option<&'a str>,
    /// The field of its first string, if that has one.
    pub field: Option<&'a str>,
    /// Its own words: those in a sought n-gram.
    pub words: u64,
    /// Those that any record covers.
    pub covered: u64,
    /// The first record that covers most, if any covers a word.
    pub best: Option<Match<'a>>,
    /// The records that leak it.
    pub leaks: u64,
    /// The verdict.
    pub status: Status,
}

/// A record of the corpus that covers words of an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Match<'a> {
    /// The record.
    pub record: Record<'a>,
    /// With [`Options::id_field`](crate::Options::id_field), its id as JSON, which may be `null`.
    pub id: Option<&'a str>,
    /// The item's own words that it covers.
    pub covered: u64,
    /// The field of the string that has most of the match, if that has one.
    pub field: Option<&'a str>,
    /// Which of the record's selected strings that is, from 0.
    pub string: usize,
    /// The offset in that string's decoded text at which the first shared n-gram starts.
    pub start: u64,
    /// The offset at which the last one ends.
    pub end: u64,
}

fn unless_empty(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}

impl Findings {
    pub(super) fn all(&self) -> impl Iterator<Item = Finding<'_, MatchName>> {
        self.found.findings()
    }

    /// Returns a stored id, or `null` for a record that lacks its side's field for ids.
    pub(super) fn id<'a>(&self, side: Side, stored: &'a str) -> Option<&'a str> {
        unless_empty(stored).or(self.scanned.dataset.selection(side).id.as_ref().map(|_| "null"))
    }

    /// Returns every item in order.
    pub fn items(&self) -> impl Iterator<Item = Item<'_>> {
        let record = |id| Record::new(&self.scanned, id);
        self.all().zip(&self.found.benchmarks.sources).map(move |(finding, source)| Item {
            record: record(source.record),
            id: self.id(Side::Theirs, &source.id),
            field: unless_empty(&self.found.benchmarks.fields[source.field as usize]),
            words: finding.words,
            covered: finding.covered,
            best: finding.best.map(|Best { record: name, covered, bytes, string, .. }| Match {
                record: record(name.record),
                id: self.id(Side::Ours, &name.id),
                covered: *covered,
                field: unless_empty(&name.field),
                string: *string,
                start: bytes.start,
                end: bytes.end,
            }),
            leaks: finding.leaks,
            status: finding.status(),
        })
    }

    /// Returns the counts of each benchmark, with at most `most` items and `most` files of the corpus.
    ///
    /// It reads again the files that it quotes, and one that has changed is an error. So is a call
    /// after [`Options::spans_only`](crate::Options::spans_only).
    pub fn report(&self, most: usize) -> Result<Report, Error> {
        if self.scanned.dataset.settings().rereading == Rereading::Never {
            return Err(Error::usage("a search for items only has no report"));
        }
        report::build(self, most)
    }
}

impl fmt::Debug for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Findings")
            .field("items", &self.found.benchmarks.items)
            .finish_non_exhaustive()
    }
}
