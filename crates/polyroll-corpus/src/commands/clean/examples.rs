//! A fair sample of the records that each step takes, with their text.

use std::collections::BTreeMap;
use std::sync::Mutex;

use polyroll_dataset::Quotation;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Error, lock, wire};

use super::{Cleaned, reword};
use crate::commands::excerpt::Place;
use crate::steps::settle::log::{Reason, StoredEntry};

/// So much is quoted of a record that has cuts, and of any other.
const CUT_BYTES: u64 = 1 << 18;
const START_BYTES: u64 = 600;

/// A record that a step drops or cuts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Example {
    /// The step that it is an example of.
    pub reason: Reason,
    /// Where it is.
    pub place: Place,
    /// The bytes of its strings as they came.
    pub bytes: u64,
    /// The bytes of all its cuts.
    pub cut_bytes: u64,
    /// Its strings, joined by line feeds. A long one is quoted only in part.
    pub segments: Vec<Segment>,
    /// The item that it leaks or the record that is kept in its place, with the start of its text.
    pub matched: Option<(Place, String)>,
}

/// Text that stays, or one cut.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Segment {
    /// With U+FFFD for what is not UTF-8, and `…` where the quotation leaves text out.
    pub text: String,
    /// Why it is cut, if it is.
    pub cut: Option<Reason>,
}

/// By step, the entries with the least ranks.
#[derive(Default)]
struct Sample([BTreeMap<(u64, RecordId), StoredEntry>; Reason::ALL.len()]);

impl Sample {
    fn add(&mut self, entry: StoredEntry, most: usize) {
        // Passages are the rarer cuts, so a record that has both kinds stands for them.
        let has_passage = entry.cuts.iter().any(|cut| cut.reason == Reason::Passage);
        let cut = if has_passage { Reason::Passage } else { Reason::Boilerplate };
        let own = &mut self.0[entry.dropped.unwrap_or(cut) as usize];
        let rank = (rank(entry.record), entry.record);
        if own.len() < most || own.last_key_value().is_some_and(|last| rank < *last.0) {
            own.insert(rank, entry);
        }
        if own.len() > most {
            own.pop_last();
        }
    }
}

/// Returns a number that looks random, and is the same in every run.
fn rank(RecordId { file, record }: RecordId) -> u64 {
    let stir = |it: u64| (it ^ it >> 29).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    stir(stir(stir(file as u64) ^ record))
}

/// Quotes a record from shortly before its first cut, or else from its start.
fn quotation(record: RecordId, first_cut: Option<u64>) -> Quotation {
    let start = first_cut.map_or(0, |start| start.saturating_sub(CUT_BYTES / 2));
    let len = if first_cut.is_some() { CUT_BYTES } else { START_BYTES };
    Quotation { record, strings: 0..usize::MAX, bytes: start..start + len }
}

/// Divides the `text` of a quotation at the entry's cuts.
fn segments(entry: &StoredEntry, quotation: &Quotation, text: &[u8]) -> Vec<Segment> {
    let offset = |at: u64| (at.saturating_sub(quotation.bytes.start) as usize).min(text.len());
    let (mut segments, mut done) = (Vec::new(), 0);
    let mut push = |end: usize, cut| {
        if done < end {
            segments.push(Segment { text: String::from_utf8_lossy(&text[done..end]).into(), cut });
            done = end;
        }
    };
    for cut in &entry.cuts {
        push(offset(cut.range.start), None);
        push(offset(cut.range.end), Some(cut.reason));
    }
    push(text.len(), None);
    if let Some(first) = segments.first_mut().filter(|_| quotation.bytes.start > 0) {
        first.text = format!("…{}", first.text.trim_start_matches(char::REPLACEMENT_CHARACTER));
    }
    let is_cut_short = text.len() as u64 >= quotation.bytes.end - quotation.bytes.start;
    if let Some(last) = segments.last_mut().filter(|_| is_cut_short) {
        last.text = format!("{}…", last.text.trim_end_matches(char::REPLACEMENT_CHARACTER));
    }
    segments
}

impl Cleaned<'_> {
    /// Returns up to `most` records for each step, in the order of the steps.
    ///
    /// They are drawn evenly from all that the step takes, and are the same in every run. Those for a
    /// smaller `most` come first.
    pub fn examples(&self, most: usize) -> Result<Vec<Example>, Error> {
        let (scanned, all) = (&self.scanned, Mutex::new(Sample::default()));
        scanned.context().lanes.map(&self.log, |block| {
            let mut own = Sample::default();
            wire::items(&block.get()?).try_for_each(|entry| entry.map(|it| own.add(it, most)))?;
            own.0.into_iter().flatten().for_each(|(_, entry)| lock(&all).add(entry, most));
            Ok(())
        })?;
        let by_step = Reason::ALL.into_iter().zip(std::mem::take(&mut lock(&all).0));
        let entries = by_step.filter(|(reason, _)| *reason != Reason::Broken);
        let entries = Vec::from_iter(
            entries.flat_map(|(reason, it)| it.into_values().map(move |it| (reason, it))),
        );

        // Each entry has two quotations. One without a match quotes its own start again.
        let quotations = Vec::from_iter(entries.iter().flat_map(|(_, entry)| {
            let own = quotation(entry.record, entry.cuts.first().map(|cut| cut.range.start));
            [own, quotation(entry.matched.unwrap_or(entry.record), None)]
        }));
        let texts = scanned.quote(&quotations).map_err(reword)?;
        let example = |(index, (reason, entry)): (usize, &(Reason, StoredEntry))| {
            let text = |entry: &_, index: usize| segments(entry, &quotations[index], &texts[index]);
            let start = text(&StoredEntry::default(), 2 * index + 1).pop().map(|it| it.text);
            let id = Some(&entry.id[..]).filter(|id| !id.is_empty());
            Example {
                reason: *reason,
                place: Place::new(scanned, entry.record, id),
                bytes: entry.bytes,
                cut_bytes: entry.cuts.iter().map(|cut| cut.range.end - cut.range.start).sum(),
                segments: text(entry, 2 * index),
                matched: entry
                    .matched
                    .map(|it| (Place::new(scanned, it, None), start.unwrap_or_default())),
            }
        };
        Ok(entries.iter().enumerate().map(example).collect())
    }
}
