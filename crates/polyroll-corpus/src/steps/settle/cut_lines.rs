//! The lines that are cut from the most records, counted exactly.

use std::cmp::Reverse;

use polyroll::Scheme;
use polyroll::boilerplate::stages::{LineCounter, is_neutral, key, lines};
use polyroll_dataset::format::Record;
use polyroll_dataset::runtime::{Blob, Context, Error};
use serde::{Deserialize, Serialize};

use super::log::StoredCut;
use crate::steps::line_counts;

/// No report shows more of a line.
const MOST_BYTES: usize = 2000;

/// A line of words that is cut, be it from records that are then dropped as short.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CutLine {
    /// Its first 2,000 bytes, with U+FFFD for what is not UTF-8.
    pub text: String,
    /// The bytes of all its text.
    pub len: u64,
    /// The records that lose it.
    pub records: u64,
}

/// Counts the lines of a record's cuts.
pub(super) fn count(
    scheme: &Scheme,
    record: Record,
    cuts: &[StoredCut],
    counter: &mut LineCounter,
) -> Result<(), Error> {
    counter.next_text();
    for StoredCut { string, range, .. } in cuts {
        let text = &record.string(*string)[range.start as usize..range.end as usize];
        for line in lines(text).map(|range| &text[range]).filter(|line| !is_neutral(line)) {
            counter.add(key(scheme, line), line)?;
        }
    }
    Ok(())
}

/// They compare with the most records first.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct RankedLine {
    records: Reverse<u64>,
    start: Vec<u8>,
    len: u64,
}

/// The first lines by rank, in that order.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct MostCut(Vec<RankedLine>);

impl MostCut {
    pub(crate) const MOST_LINES: usize = 1000;

    pub(crate) fn of_bucket(context: &Context, blocks: &[Blob]) -> Result<Self, Error> {
        let mut most = Self::default();
        line_counts::merge(context, blocks, |table, counts| {
            let mut all = Vec::from_iter(table.iter().map(|(_, line)| (Reverse(0), line)));
            counts.iter().for_each(|it| all[it.number as usize].0.0 += u64::from(it.records));
            all.sort_unstable();
            most.add(all.into_iter().take(Self::MOST_LINES).map(|(records, line)| RankedLine {
                records,
                start: line[..line.len().min(MOST_BYTES)].into(),
                len: line.len() as u64,
            }));
            Ok(())
        })?;
        Ok(most)
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.add(other.0);
    }

    fn add(&mut self, lines: impl IntoIterator<Item = RankedLine>) {
        self.0.extend(lines);
        self.0.sort();
        self.0.truncate(Self::MOST_LINES);
    }

    pub(crate) fn lines(&self) -> impl Iterator<Item = CutLine> {
        self.0.iter().map(|RankedLine { records, start, len }| CutLine {
            text: String::from_utf8_lossy(start).into(),
            len: *len,
            records: records.0,
        })
    }
}
