//! Picks windows from the spans, and finds all their copies in the text that the engine kept.

use std::ops::Range;

use polyroll::Scheme;
use polyroll::repeats::stages::{Marks, Plan, Rule, Sampler, Shard, Side, cut};
use rayon::prelude::*;

use super::Error;
use super::found::{DocumentOffset, Found, place};
use super::lookup::Lookup;

/// Probes by bytes covered, and as many again by span.
const PROBES: u64 = 512;

/// The most text in the probes of one kind, unless one alone has more.
const PROBE_BYTES: u64 = 4 << 20;

/// So many copies take no time to speak of.
const FEW_COPIES: u64 = 1 << 19;

/// The bytes of a shard in which copies are counted for a trial.
const TRIAL_LEN: usize = 16 << 10;

/// One copy of a probe.
#[derive(Clone, Copy)]
pub(super) struct Occurrence {
    pub(super) position: u64,
    pub(super) place: DocumentOffset,
    /// The bytes of its document after the window.
    pub(super) after: u64,
}

impl Found {
    /// How far, up to `limit`, two texts agree. `pieces` gives their positions at some distances.
    pub(super) fn agreement(
        &self,
        limit: u64,
        common: fn(&[u8], &[u8]) -> usize,
        pieces: impl Fn(Range<u64>) -> [Range<u64>; 2],
    ) -> Result<u64, Error> {
        let (mut done, mut buffers) = (0, (Vec::new(), Vec::new()));
        while done < limit {
            // Most texts differ soon, so the pieces start small and double.
            let end = limit.min(done + done.clamp(4 << 10, 1 << 20));
            let [a, b] = pieces(done..end);
            done += common(self.text(a, &mut buffers.0)?, self.text(b, &mut buffers.1)?) as u64;
            if done < end {
                break;
            }
        }
        Ok(done)
    }

    /// The bytes at some positions of one document.
    fn text<'a>(&'a self, range: Range<u64>, buffer: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        let piece = |at: u64| {
            let (rank, offset) = self.setup.plan.split(at);
            let (stored, offset) = (&self.shards[rank], offset as usize);
            let len = (range.end - at).min((self.setup.plan.stride() - offset) as u64) as usize;
            (&stored.text, stored.lookback + offset..stored.lookback + offset + len)
        };
        let (blob, part) = piece(range.start);
        if part.len() as u64 == range.end - range.start {
            return blob.part(part, buffer);
        }
        // The range runs over the end of a shard, and is joined from several.
        buffer.clear();
        while range.start + (buffer.len() as u64) < range.end {
            let (blob, part) = piece(range.start + buffer.len() as u64);
            buffer.extend_from_slice(blob.part(part, &mut Vec::new())?);
        }
        Ok(buffer)
    }

    /// The positions of windows spread over the bytes of the marks, and over their starts.
    pub(super) fn probes(&self) -> Result<Vec<u64>, Error> {
        let plan = &self.setup.plan;
        let window = plan.min_len() as u64;
        let weight = |start: u32, end: u32| u64::from(end - start) + window - 1;
        let (mut bytes, mut count) = (0, 0u64);
        for stored in &self.shards {
            for mark in stored.marks()? {
                (bytes, count) = (bytes + weight(mark.start, mark.end), count + 1);
            }
        }
        let wanted = (PROBE_BYTES / window).clamp(1, PROBES);
        let (byte_step, count_step) = (bytes.div_ceil(wanted).max(window), count.div_ceil(wanted));
        let (mut probes, mut next_byte, mut seen) = (Vec::new(), byte_step / 2, 0);
        for (rank, stored) in self.shards.iter().enumerate() {
            for mark in stored.marks()? {
                let start = (rank * plan.stride()) as u64 + u64::from(mark.start);
                if seen % count_step == 0 {
                    probes.push(start);
                }
                seen += 1;
                while next_byte < weight(mark.start, mark.end) {
                    let last = u64::from(mark.end - mark.start - 1);
                    probes.push(start + next_byte.saturating_sub(window / 2).min(last));
                    next_byte += byte_step;
                }
                next_byte -= weight(mark.start, mark.end);
            }
        }
        self.thinned(probes)
    }

    /// Drops probes until a trial shows their copies to be few. In self-similar text every window
    /// may be a copy of one.
    fn thinned(&self, mut probes: Vec<u64>) -> Result<Vec<u64>, Error> {
        let total: u64 = self.shards.iter().map(|stored| stored.text.len() as u64).sum();
        let allowed = FEW_COPIES + total / 32;
        while probes.len() > 1 && total > allowed {
            let (scanner, mut buffer) = (self.scanner(&probes)?, Vec::new());
            let (mut hits, mut tried) = (0, 0);
            for stored in self.shards.iter().step_by(self.shards.len().div_ceil(16)) {
                let len = stored.text.len().min(TRIAL_LEN + self.setup.plan.margins());
                let (text, layout) = (stored.text.part(0..len, &mut buffer)?, &stored.layout()?);
                hits += scanner.hits(Shard { text, layout }).len();
                tried += len;
            }
            if hits as f64 / tried as f64 * total as f64 <= allowed as f64 {
                break;
            }
            probes = probes.into_iter().step_by(3).collect();
        }
        Ok(probes)
    }

    fn scanner(&self, probes: &[u64]) -> Result<Scanner, Error> {
        let (window, mut text) = (self.setup.plan.min_len() as u64, Vec::new());
        for &position in probes {
            text.extend_from_slice(self.text(position..position + window, &mut Vec::new())?);
        }
        Scanner::new(&self.setup.plan, text)
    }

    /// Gives each copy of each probe in corpus order, to the first of the probes that are equal.
    /// Of the copies within periodic text it gives about one in each window's length.
    pub(super) fn each_copy(
        &self,
        probes: &[u64],
        mut visit: impl FnMut(usize, Occurrence) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if probes.is_empty() {
            return Ok(());
        }
        let (window, stride) = (self.setup.plan.min_len(), self.setup.plan.stride());
        let scanner = self.scanner(probes)?;
        // Where the first document to end from each shard's first window on does so.
        let mut closing = vec![0; self.shards.len() + 1];
        for (rank, stored) in self.shards.iter().enumerate().rev() {
            let end = stored.first_end.map(|end| (rank * stride) as u64 + u64::from(end));
            closing[rank] = end.unwrap_or(closing[rank + 1]);
        }
        let scan = |rank: usize| {
            self.setup.check()?;
            let stored = &self.shards[rank];
            let (text, layout) = (stored.text.get()?, stored.layout()?);
            Ok((scanner.hits(Shard { text: &text, layout: &layout }), layout))
        };
        let ranks: Vec<_> = (0..self.shards.len()).collect();
        // A few shards at a time are scanned in parallel, and then visited in order.
        for ranks in ranks.chunks(4 * self.setup.limits.workers()) {
            let scans: Result<Vec<_>, Error> = ranks.par_iter().map(|&rank| scan(rank)).collect();
            for (&rank, (hits, layout)) in ranks.iter().zip(scans?) {
                let stored = &self.shards[rank];
                for (start, probe) in hits {
                    let position = (rank * stride) as u64 + u64::from(start);
                    let at = stored.lookback + start as usize;
                    // A document that does not end in this shard ends in a later one.
                    let rest = match layout.document_around(at).end {
                        usize::MAX => closing[rank + 1] - position,
                        end => (end - at) as u64,
                    };
                    let place = place(stored, &layout, start);
                    visit(
                        probe as usize,
                        Occurrence { position, place, after: rest - window as u64 },
                    )?;
                }
            }
        }
        Ok(())
    }
}

/// Finds the copies of some windows, as if they were documents of theirs.
struct Scanner {
    plan: Plan,
    /// The windows, end to end.
    text: Vec<u8>,
    lookup: Lookup,
}

impl Scanner {
    fn new(like: &Plan, text: Vec<u8>) -> Result<Self, Error> {
        // Which copies periodic text yields depends on the anchors, and a report should not vary.
        let plan = super::plan(&Scheme::from_seed(0), like.min_len(), Rule::Against);
        let plan = plan?.with_shard_len(like.stride() + like.margins());
        let ends: Vec<_> = (0..=text.len()).step_by(plan.min_len()).skip(1).collect();
        let sample = |(text, layout): &(&[u8], _)| {
            let marks = &mut Marks::default();
            Sampler::default().sample(&plan, Shard { text, layout }, Side::Theirs, marks).to_vec()
        };
        let segments: Vec<_> = cut(&plan, &text, &ends, 0).iter().map(sample).collect();
        let lookup =
            Lookup::new(&plan, &[&text], &segments.iter().map(Vec::as_slice).collect::<Vec<_>>());
        Ok(Self { plan, text, lookup })
    }

    /// The offset of each copy from the shard's first window, with its probe, in order.
    fn hits(&self, shard: Shard<'_>) -> Vec<(u32, u32)> {
        let Self { plan, text, lookup } = self;
        let theirs: Vec<_> = (0..text.len()).step_by(plan.stride()).map(|at| &text[at..]).collect();
        let mut hits = Vec::new();
        lookup.scan(plan, &theirs, &mut Sampler::default(), shard, |start, _, source| {
            hits.push((start, (source / plan.min_len() as u64) as u32));
        });
        hits.sort_unstable();
        hits.dedup_by_key(|hit| hit.0);
        hits
    }
}
