//! What a journal keeps of a search for leaks.
//!
//! A tally knows the grams by their places in the index, which another release may make differently.
//! So what it says of each item is kept instead.

use std::collections::BTreeMap;
use std::ops::Range;

use polyroll::contamination::{Finding, Tally};
use polyroll_dataset::Dataset;
use polyroll_dataset::journal::{Notes, Recalled, differs};
use polyroll_dataset::runtime::Error;
use serde::{Deserialize, Serialize};

use super::benchmarks::Benchmarks;
use super::search::{MatchName, Searched};
use super::{Found, LeakStep};

const SECTION: &str = "leaks";

#[derive(Serialize, Deserialize)]
struct Noted {
    items: usize,
    /// In order, those of which a word is covered.
    touched: Vec<Touched>,
    /// By file, the records that leak.
    files: BTreeMap<usize, u64>,
}

#[derive(Serialize, Deserialize)]
struct Touched {
    item: usize,
    covered: u64,
    leaks: u64,
    best: MatchName,
    best_covered: u64,
    string: usize,
    bytes: Range<u64>,
}

impl Found {
    /// Returns what the corpus has of each item, in order.
    pub(crate) fn findings(&self) -> impl Iterator<Item = Finding<'_, MatchName>> {
        self.benchmarks.items.findings(&self.searched.tally).enumerate().map(
            |(item, mut finding)| {
                finding.covered =
                    self.recalled_words.get(&item).copied().unwrap_or(finding.covered);
                finding
            },
        )
    }

    pub(crate) fn note(&self, notes: &mut Notes) -> Result<(), Error> {
        let touched = self.findings().enumerate().filter_map(|(item, finding)| {
            let (Finding { covered, leaks, .. }, best) = (&finding, finding.best?);
            Some(Touched {
                item,
                covered: *covered,
                leaks: *leaks,
                best: best.record.clone(),
                best_covered: best.covered,
                string: best.string,
                bytes: best.bytes.clone(),
            })
        });
        let (items, files) = (self.benchmarks.sources.len(), self.searched.files.clone());
        notes.value(SECTION, &Noted { items, touched: touched.collect(), files })
    }
}

impl LeakStep {
    /// Returns what an earlier run has found. It reads the benchmarks again, and none of the corpus.
    pub(crate) fn recall(&self, dataset: &Dataset, notes: &mut Recalled) -> Result<Found, Error> {
        let Noted { items, touched, files } = notes.value(SECTION)?;
        let (benchmarks, _) = Benchmarks::read_quietly(dataset, self.checking)?;
        if items != benchmarks.sources.len() {
            return Err(differs("this release finds other items in the benchmarks"));
        }
        let recalled_words = touched.iter().map(|it| (it.item, it.covered)).collect();
        let rows = touched.iter().flat_map(
            |Touched { item, leaks, best_covered, string, bytes, .. }| {
                [*item as u64, *leaks, *best_covered, *string as u64, bytes.start, bytes.end]
            },
        );
        // It has seen no gram.
        let numbers = Vec::from_iter([0].into_iter().chain(rows));
        let mut tally = benchmarks.items.search().finish();
        tally.merge(Tally::unpack(&numbers, touched.into_iter().map(|it| it.best).collect()));
        Ok(Found {
            benchmarks,
            searched: Searched { tally, files, leaking: Vec::new() },
            recalled_words,
        })
    }
}
