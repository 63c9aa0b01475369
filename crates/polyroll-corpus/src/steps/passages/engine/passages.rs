//! The passages that waste most bytes, for a report.
//!
//! Windows spread evenly over the spans serve as probes, so a passage is probed in proportion to
//! what it wastes. One pass finds the copies of all probes. Each probe then grows to the longest
//! text that its copies share: first by a few of them, and for the best, in a second pass, by all.
//! The choice of passages is thus a sample, and the figures of those chosen are exact.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;

use polyroll::repeats::stages::{Rule, common_prefix, common_suffix};

use super::Error;
use super::found::{DocumentOffset, Found};
use super::probes::Occurrence;

/// The places given for a passage.
const PLACES: usize = 8;

/// With more groups of spans than this, the less wasteful half is forgotten.
const MAX_GROUPS: usize = 1 << 16;

/// Text that occurs several times.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Passage {
    pub len: u64,
    /// No two of them overlap. With [`Rule::Against`] they are one window of theirs and the spans
    /// of this length that start with it.
    pub copies: u64,
    /// The first few, in corpus order.
    pub places: Vec<DocumentOffset>,
}

#[derive(Clone, Default)]
struct Candidate {
    copies: u64,
    /// The first few copies, and a few from further on.
    known: Vec<Occurrence>,
    /// The position of the latest copy, and the least room between two.
    latest: u64,
    gap: u64,
    /// How far the passage reaches beyond the probe's window.
    before: u64,
    after: u64,
}

impl Candidate {
    /// Whether a copy is clear of the last one that was counted.
    fn accepts(&mut self, copy: &Occurrence, window: u64) -> bool {
        let clear = self.known.is_empty() || copy.position >= self.latest + window;
        if clear {
            self.gap = match self.known.len() {
                0 => u64::MAX,
                _ => self.gap.min(copy.position - self.latest - window),
            };
            self.latest = copy.position;
        }
        clear
    }

    /// The positions that the passage takes around a copy of its probe.
    fn around(&self, copy: &Occurrence, window: u64) -> Range<u64> {
        copy.position - self.before..copy.position + window + self.after.min(self.gap - self.before)
    }

    fn len(&self, window: u64) -> u64 {
        let range = self.around(&self.known[0], window);
        range.end - range.start
    }

    fn waste(&self, window: u64) -> u64 {
        self.len(window) * (self.copies - 1)
    }
}

impl Found {
    /// Up to `most` passages, those that waste most first.
    pub(crate) fn passages(&self, most: usize) -> Result<Vec<Passage>, Error> {
        if self.setup.plan.rule() == Rule::Against {
            return self.passages_of_theirs(most);
        }
        let window = self.setup.plan.min_len() as u64;
        let mut candidates = self.candidates()?;
        // A candidate wastes no more than it seems to, so those far down need no second look.
        let mut effort = 8 * self.shards.len() as u64 * self.setup.plan.stride() as u64;
        let worthwhile = candidates.iter().take_while(|candidate| {
            effort = effort.saturating_sub(candidate.waste(window));
            effort > 0
        });
        candidates.truncate(worthwhile.count().clamp(most, 16 * most));
        self.grow_by_all_copies(&mut candidates)?;
        candidates.sort_by_key(|c| (Reverse(c.waste(window)), c.known[0].position));

        let mut chosen: Vec<Candidate> = Vec::new();
        for candidate in candidates {
            // One that shares text with a better one, and has about as many copies, says nothing new.
            let variant = |better: &Candidate| {
                let overlap = |a: Range<u64>, b: Range<u64>| a.start < b.end && b.start < a.end;
                better.copies.max(candidate.copies) < 2 * better.copies.min(candidate.copies)
                    && candidate.known.iter().any(|a| {
                        let a = candidate.around(a, window);
                        better.known.iter().any(|b| overlap(a.clone(), better.around(b, window)))
                    })
            };
            if chosen.len() < most && !chosen.iter().any(variant) {
                chosen.push(candidate);
            }
        }
        let passage = |candidate: Candidate| {
            let start = |copy: &Occurrence| DocumentOffset {
                offset: copy.place.offset - candidate.before,
                ..copy.place
            };
            let places = candidate.known.iter().take(PLACES).map(start).collect();
            Passage { len: candidate.len(window), copies: candidate.copies, places }
        };
        Ok(chosen.into_iter().map(passage).collect())
    }

    /// The probes that have several copies, grown by those that are known, the most wasteful first.
    fn candidates(&self) -> Result<Vec<Candidate>, Error> {
        let window = self.setup.plan.min_len() as u64;
        let probes = self.probes()?;
        let mut found = vec![Candidate::default(); probes.len()];
        self.each_copy(&probes, |probe, copy| {
            let candidate = &mut found[probe];
            if candidate.accepts(&copy, window) {
                candidate.copies += 1;
                // Copies at each power of two give a sample from the whole corpus in little room.
                if candidate.known.len() < PLACES || candidate.copies.is_power_of_two() {
                    candidate.known.push(copy);
                }
            }
            Ok(())
        })?;
        let mut candidates: Vec<Candidate> = Vec::new();
        for mut candidate in found.into_iter().filter(|candidate| candidate.copies > 1) {
            let first = candidate.known[0];
            let has_it = |other: &Candidate| {
                let range = other.around(&other.known[0], window);
                other.copies == candidate.copies
                    && range.start <= first.position
                    && first.position + window <= range.end
            };
            // Most probes of one passage are passed over here, before any text is compared.
            if !candidates.iter().any(has_it) {
                candidate.before = first.place.offset.min(candidate.gap);
                candidate.after = first.after.min(candidate.gap);
                for copy in candidate.known.clone().iter().skip(1) {
                    self.fit(&mut candidate, copy)?;
                }
                candidates.push(candidate);
            }
        }
        candidates.sort_by_key(|c| (Reverse(c.waste(window)), c.known[0].position));
        Ok(candidates)
    }

    fn grow_by_all_copies(&self, candidates: &mut [Candidate]) -> Result<(), Error> {
        let window = self.setup.plan.min_len() as u64;
        let mut open: Vec<_> = candidates.iter_mut().filter(|c| c.copies > PLACES as u64).collect();
        open.iter_mut().for_each(|candidate| candidate.latest = candidate.known[0].position);
        let probes: Vec<_> = open.iter().map(|candidate| candidate.latest).collect();
        self.each_copy(&probes, |probe, copy| match open[probe].accepts(&copy, window) {
            true => self.fit(open[probe], &copy),
            false => Ok(()),
        })
    }

    /// Shrinks a passage to what its first copy shares with this one.
    fn fit(&self, candidate: &mut Candidate, copy: &Occurrence) -> Result<(), Error> {
        let (a, b) = (candidate.known[0].position, copy.position);
        let window = self.setup.plan.min_len() as u64;
        candidate.before =
            self.agreement(candidate.before.min(copy.place.offset), common_suffix, |r| {
                [a, b].map(|at| at - r.end..at - r.start)
            })?;
        candidate.after = self.agreement(candidate.after.min(copy.after), common_prefix, |r| {
            [a, b].map(|at| at + window + r.start..at + window + r.end)
        })?;
        Ok(())
    }

    /// Groups the spans by their length and the window of theirs that they start with.
    fn passages_of_theirs(&self, most: usize) -> Result<Vec<Passage>, Error> {
        let mut by_source: HashMap<(DocumentOffset, u64), Passage> = HashMap::new();
        let rank = |passage: &Passage| {
            (Reverse(passage.len * (passage.copies - 1)), passage.places[0], passage.len)
        };
        for shards in self.shards.chunk_by(|a, b| a.unit == b.unit) {
            let unit = shards[0].unit;
            for span in self.spans(unit) {
                let span = span?;
                let Some(source) = span.source else { continue };
                // Memory is bounded by forgetting the less wasteful half.
                if by_source.len() >= MAX_GROUPS.max(2 * most) {
                    let mut ranks: Vec<_> = by_source.values().map(rank).collect();
                    let median = *ranks.select_nth_unstable(by_source.len() / 2).1;
                    by_source.retain(|_, passage| rank(passage) < median);
                }
                let len = span.end - span.start;
                let first = || Passage { len, copies: 1, places: vec![source] };
                let passage = by_source.entry((source, len)).or_insert_with(first);
                passage.copies += 1;
                if passage.places.len() < PLACES {
                    passage.places.push(DocumentOffset {
                        unit,
                        document: span.document,
                        offset: span.start,
                    });
                }
            }
        }
        let mut passages: Vec<_> = by_source.into_values().collect();
        passages.sort_unstable_by_key(rank);
        passages.truncate(most);
        Ok(passages)
    }
}
