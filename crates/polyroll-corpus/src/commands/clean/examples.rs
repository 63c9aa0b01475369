//! A fair sample of the records that each step takes, with their text.

use std::collections::{BTreeMap, HashSet};
use std::sync::Mutex;

use polyroll::words::Splitter;
use polyroll_dataset::Quotation;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Error, lock, wire};

use super::{Cleaned, reword};
use crate::commands::excerpt::{Excerpt, Place, Words};
use crate::commands::similar::differences;
use crate::steps::settle::log::{Reason, StoredEntry};

/// So much is quoted of a record.
const MOST_BYTES: u64 = differences::MOST_BYTES as u64;

/// A leak is shown by its runs of so many words, with so many more on each side.
const RUN: usize = 5;
const CONTEXT: usize = 10;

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
    /// If it has cuts, its text. A long one is quoted only around its first cut.
    pub segments: Vec<Segment>,
    /// The item that it leaks, or the record that is kept in its place.
    pub matched: Option<Place>,
    /// If it has such a match, its own words beside those of the match. The marked words are those
    /// that it shares with an item, or in which a copy differs.
    pub excerpts: Vec<[Excerpt; 2]>,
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
    let start = first_cut.map_or(0, |start| start.saturating_sub(MOST_BYTES / 2));
    Quotation { record, strings: 0..usize::MAX, bytes: start..start + MOST_BYTES }
}

/// Quotes two texts where they have the same runs of words.
fn shared(splitter: Splitter, texts: [&[u8]; 2]) -> Result<[Excerpt; 2], Error> {
    let words = [Words::new(splitter, texts[0])?, Words::new(splitter, texts[1])?];
    let lists = words.each_ref().map(Words::list);
    let len = lists[1].len().clamp(1, RUN);
    Ok([0, 1].map(|side| {
        let others = HashSet::<_>::from_iter(lists[1 - side].windows(len));
        let mut is_marked = vec![false; lists[side].len()];
        for (start, _) in lists[side].windows(len).enumerate().filter(|it| others.contains(it.1)) {
            is_marked[start..start + len].fill(true);
        }
        words[side].around(&is_marked, CONTEXT)
    }))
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
    let is_cut_short = text.len() as u64 >= MOST_BYTES;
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

        let of_entry = |(_, entry): &(Reason, StoredEntry)| {
            let own = quotation(entry.record, entry.cuts.first().map(|cut| cut.range.start));
            let matched = entry.matched.as_ref().filter(|it| it.outside.is_none());
            [own].into_iter().chain(matched.map(|it| quotation(it.record, None)))
        };
        let quotations = Vec::from_iter(entries.iter().flat_map(of_entry));
        let texts = scanned.quote(&quotations).map_err(reword)?;
        let mut quoted = quotations.iter().zip(&texts);
        let example = |(reason, entry): (Reason, StoredEntry)| {
            let (quotation, own) = quoted.next().expect("each entry is quoted");
            let matched = match entry
                .matched
                .as_ref()
                .map(|it| it.outside.as_ref().zip(self.catalog.as_ref()))
            {
                Some(Some((outside, catalog))) => {
                    Some(catalog.quote(outside.handle, MOST_BYTES as usize)?)
                }
                Some(None) => quoted.next().map(|it| it.1.clone()),
                None => None,
            };
            let (segments, excerpts) = match (&matched, reason) {
                (Some(item), Reason::Leak) => (vec![], vec![shared(self.splitter, [own, item])?]),
                (Some(kept), _) => (vec![], differences::between(self.splitter, [own, kept])?),
                (None, _) => (segments(&entry, quotation, own), vec![]),
            };
            let place = |record, id: &str| {
                Place::new(scanned, record, Some(id).filter(|id| !id.is_empty()))
            };
            Ok(Example {
                reason,
                place: place(entry.record, &entry.id),
                bytes: entry.bytes,
                cut_bytes: entry.cuts.iter().map(|cut| cut.range.end - cut.range.start).sum(),
                segments,
                matched: entry.matched.map(|it| match it.outside {
                    None => place(it.record, &it.id),
                    Some(outside) => Place {
                        path: outside.path().into(),
                        record: (!outside.is_plain).then_some(it.record.record),
                        id: Some(it.id.into()).filter(|id: &String| !id.is_empty()),
                    },
                }),
                excerpts,
            })
        };
        entries.into_iter().map(example).collect()
    }
}
