//! A small other side, past which shards are streamed.

use std::iter;

use polyroll::repeats::stages::{Member, Plan, Resolver, Sampler, Segment, Shard};

use super::screen::Screen;

/// Past this many segments the filter misses the cache, and partitions are quicker.
pub(super) const MAX_SEGMENTS: usize = 1 << 23;

/// A group of theirs is compared anew with every shard. Up to this size that costs a constant.
const SMALL_GROUP: usize = 32;

/// Members resolved at a time.
const BATCH: usize = 1 << 12;

pub(super) struct Lookup {
    screen: Option<Screen>,
    /// Two bits in one word for each key.
    filter: Vec<u64>,
    /// Each segment of theirs with its shard's rank, by key and then in order.
    segments: Vec<(Segment, u32)>,
}

impl Lookup {
    /// Takes their text, in pieces that hold every window, and the segments of each of their shards.
    pub(super) fn new(plan: &Plan, texts: &[&[u8]], shards: &[&[Segment]]) -> Self {
        let (screen, lookup) =
            rayon::join(|| Screen::new(plan, texts), || Self::unscreened(plan, shards));
        Self { screen, ..lookup }
    }

    fn unscreened(plan: &Plan, shards: &[&[Segment]]) -> Self {
        let mut segments = Vec::with_capacity(shards.iter().map(|shard| shard.len()).sum());
        for (rank, shard) in shards.iter().enumerate() {
            segments.extend(shard.iter().map(|&segment| (segment, rank as u32)));
        }
        segments
            .sort_unstable_by_key(|(segment, rank)| (segment.key(plan), *rank, segment.anchor()));
        let mut lookup = Self { screen: None, filter: vec![0; segments.len() / 4 + 64], segments };
        for (segment, _) in &lookup.segments {
            let (word, bits) = lookup.place(segment.key(plan));
            lookup.filter[word] |= bits;
        }
        lookup
    }

    /// Returns a lookup if a shard's work would then be in proportion to the shard.
    pub(super) fn if_small(plan: &Plan, texts: &[&[u8]], shards: &[&[Segment]]) -> Option<Self> {
        let lookup = Self::new(plan, texts, shards);
        let groups = lookup.segments.chunk_by(|a, b| a.0.key(plan) == b.0.key(plan));
        let crowded: usize = groups.map(<[_]>::len).filter(|&len| len > SMALL_GROUP).sum();
        (crowded <= 2 * plan.stride() / plan.segment_windows()).then_some(lookup)
    }

    #[inline(always)]
    fn place(&self, key: u64) -> (usize, u64) {
        let word = ((key >> 32) * self.filter.len() as u64) >> 32;
        (word as usize, 1 << (key >> 20 & 63) | 1 << (key >> 26 & 63))
    }

    /// Gives the start, length and source of the runs of one shard of ours. `theirs` has the text
    /// of each of their shards from its first window on.
    pub(super) fn scan(
        &self,
        plan: &Plan,
        theirs: &[&[u8]],
        sampler: &mut Sampler,
        shard: Shard<'_>,
        mut visit: impl FnMut(u32, u32, u64),
    ) {
        let wanted = |key| {
            let (word, bits) = self.place(key);
            self.filter[word] & bits == bits
        };
        let starts = match &self.screen {
            Some(screen) => screen.candidate_starts(plan, shard),
            None => iter::once(0..shard.text.len()).collect(),
        };
        // Only segments whose key may be one of theirs are made, which is few.
        let ours = sampler.sample_some(plan, shard, &starts, wanted);
        ours.sort_unstable_by_key(|segment| (segment.key(plan), segment.anchor()));

        // Our shard is ranked right after theirs, so the resolver takes it for no source.
        let rank = theirs.len() as u64;
        let mut resolver = Resolver::new(plan, rank);
        let mut flush = |members: &mut Vec<Member<'_>>| {
            resolver.resolve(members);
            members.clear();
            for run in resolver.runs.drain(..) {
                visit(plan.split(run.start).1, run.len, run.source);
            }
        };
        let mut members = Vec::new();
        for group in ours.chunk_by(|a, b| a.key(plan) == b.key(plan)) {
            let key = group[0].key(plan);
            let first = self.segments.partition_point(|(segment, _)| segment.key(plan) < key);
            let sources = self.segments[first..].iter().take_while(|(s, _)| s.key(plan) == key);
            let before = members.len();
            members
                .extend(sources.map(|&(s, r)| Member::new(plan, s, r.into(), theirs[r as usize])));
            // Otherwise the filter has let the key through by chance.
            if members.len() > before {
                members.extend(group.iter().map(|&s| Member::new(plan, s, rank, shard.own_text())));
            }
            if members.len() >= BATCH {
                flush(&mut members);
            }
        }
        flush(&mut members);
    }
}
