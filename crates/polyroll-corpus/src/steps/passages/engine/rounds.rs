//! The work on one bucket in each round of a run that does not fit in memory.
//!
//! | Round | Reads | Sends | By |
//! | --- | --- | --- | --- |
//! | [`send_keys`] | a shard's segments | each with the shard's name | key |
//! | [`sift`] | a range of keys | the segments that are not alone | rank |
//! | [`carry`] | those, and the shards' text | members: segments with their bytes | key |
//! | [`resolve`] | a range of members | runs | rank |
//! | [`mark`] | the runs of some shards | | |
//!
//! Text is only ever read in order, and only the bytes that may repeat are moved.

use std::borrow::Cow;
use std::ops::Range;

use polyroll::repeats::stages::{
    Marks, Member, Plan, Resolver, Rule, Segment, Side, Sieve, halves,
};
use polyroll_dataset::runtime::exchange::Outbox;
use polyroll_dataset::runtime::{Blob, Numbers};

use super::limits::MEMBER_COST;
use super::stored::StoredShard;
use super::{Error, Setup};

/// A segment and a shard's number.
const KEY_LEN: usize = 16;

/// Set in the shard's number of a key of theirs.
const THEIRS: u32 = 1 << 31;

/// A member without its text.
const HEADER_LEN: usize = 24;

/// The buckets for each half of the offsets when a bucket is split.
const FAN_OUT: usize = 16;

/// How many keys ahead their places in a sieve are asked for.
const SIEVE_AHEAD: usize = 16;

/// About this many members are resolved together, so that their tables stay in the second cache.
const PIECE: usize = 4096;

fn put_key(outbox: &mut Outbox, bucket: usize, segment: Segment, shard: u32) -> Result<(), Error> {
    let record = outbox.record(bucket, KEY_LEN)?;
    record.extend_from_slice(&segment.to_bytes());
    record.extend_from_slice(&shard.to_le_bytes());
    Ok(())
}

pub(super) fn keys(block: &[u8]) -> impl Iterator<Item = (Segment, u32)> {
    Numbers(block).records(|fields| (Segment::from_bytes(fields.array()), fields.u32()))
}

fn put_member(record: &mut Vec<u8>, member: &Member<'_>) {
    record.extend_from_slice(&member.key.to_le_bytes());
    record.extend_from_slice(&member.anchor.to_le_bytes());
    record.extend_from_slice(&member.far.to_le_bytes());
    record.extend_from_slice(&member.near.to_le_bytes());
    record.extend_from_slice(member.text);
}

fn usual_member_len(plan: &Plan) -> usize {
    HEADER_LEN + plan.min_len() + plan.segment_windows()
}

fn members<'a>(plan: &Plan, block: &'a [u8]) -> impl Iterator<Item = Member<'a>> {
    let min_len = plan.min_len();
    Numbers(block).records(move |f| {
        let (key, anchor, far, near) = (f.u64(), f.u64(), f.u32(), f.u32());
        Member { key, anchor, far, near, text: f.bytes((far - near) as usize + min_len) }
    })
}

fn total_len(blocks: &[Blob]) -> usize {
    blocks.iter().fold(0, |total, block| total.saturating_add(block.len()))
}

pub(super) fn send_keys(
    segments: &[Segment],
    shard: u32,
    side: Side,
    outbox: &mut Outbox,
) -> Result<(), Error> {
    let (shard, buckets) =
        (if side == Side::Theirs { shard | THEIRS } else { shard }, outbox.buckets());
    segments.iter().try_for_each(|&s| put_key(outbox, s.bucket(buckets), s, shard))
}

/// `route` gives the rank and the bucket for a shard's number in `send_keys`.
pub(super) fn sift(
    setup: &Setup,
    blocks: &[Blob],
    route: impl Fn(u32) -> (u32, usize),
    outbox: &mut Outbox,
) -> Result<(), Error> {
    let (plan, mut buffer) = (&setup.plan, Vec::new());
    let mut sieve = Sieve::default();
    // A key that passes in vain is carried to disk with its text, so the sieve gets twice the room.
    sieve.reset(plan, 2 * (total_len(blocks) / KEY_LEN), setup.limits.working());
    // The keys are read twice, since one that is alone so far may have a match further on.
    for adding in [true, false] {
        for block in blocks {
            let block = block.load(&mut buffer)?;
            let mut ahead = keys(block).skip(SIEVE_AHEAD);
            for (segment, shard) in keys(block) {
                ahead.next().inspect(|(segment, _)| sieve.prefetch(segment.key(plan)));
                if adding {
                    let side = if shard & THEIRS == 0 { Side::Ours } else { Side::Theirs };
                    sieve.add(segment.key(plan), side);
                } else if sieve.passes(segment.key(plan)) {
                    let (rank, bucket) = route(shard & !THEIRS);
                    put_key(outbox, bucket, segment, rank)?;
                }
            }
        }
    }
    Ok(())
}

/// Sends the sifted segments of `shards`, whose ranks start at `first_rank`.
pub(super) fn carry(
    setup: &Setup,
    blocks: &[Blob],
    shards: &[StoredShard],
    first_rank: usize,
    outbox: &mut Outbox,
) -> Result<(), Error> {
    let mut buffer = Vec::new();
    by_shard(setup, blocks, first_rank..first_rank + shards.len(), |rank, segments| {
        let shard = &shards[rank - first_rank];
        if segments.is_empty() {
            return Ok(());
        }
        let text = shard.text.part(shard.lookback..shard.text.len(), &mut buffer)?;
        send_members(&setup.plan, segments, rank, text, outbox)
    })
}

/// Hands `each` every one of these ranks in order, with its sifted segments.
pub(super) fn by_shard(
    setup: &Setup,
    blocks: &[Blob],
    all: Range<usize>,
    mut each: impl FnMut(usize, &[Segment]) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut buffer = Vec::new();
    // A vector may have twice the room that it needs.
    let passes = total_len(blocks).div_ceil(setup.limits.working() / 2).max(1);
    let count = all.len().div_ceil(passes).max(1);
    for ranks in all.clone().step_by(count).map(|start| start..all.end.min(start + count)) {
        let mut segments = vec![Vec::new(); ranks.len()];
        for block in blocks {
            for (segment, rank) in keys(block.load(&mut buffer)?) {
                if ranks.contains(&(rank as usize)) {
                    segments[rank as usize - ranks.start].push(segment);
                }
            }
        }
        for (rank, segments) in ranks.zip(segments) {
            setup.check()?;
            each(rank, &segments)?;
        }
    }
    Ok(())
}

/// Sends segments of the shard with this rank, whose text starts at its first window.
pub(super) fn send_members(
    plan: &Plan,
    segments: &[Segment],
    rank: usize,
    text: &[u8],
    outbox: &mut Outbox,
) -> Result<(), Error> {
    let buckets = outbox.buckets();
    let member = |segment| Member::new(plan, segment, rank as u64, text);
    for (index, &segment) in segments.iter().enumerate() {
        segments.get(index + 8).inspect(|&&ahead| member(ahead).prefetch());
        let member = member(segment);
        let len = HEADER_LEN + member.text.len();
        put_member(outbox.record(segment.bucket(buckets), len)?, &member);
    }
    Ok(())
}

/// Resolves a bucket in which theirs come first. `route` gives the bucket for a rank.
pub(super) fn resolve(
    setup: &Setup,
    blocks: &[Blob],
    their_shards: usize,
    route: &dyn Fn(usize) -> usize,
    outbox: &mut Outbox,
) -> Result<(), Error> {
    let resolver = Resolver::new(&setup.plan, their_shards as u64);
    Resolution { setup, resolver, route, outbox }.bucket(blocks, 0..setup.plan.offsets())
}

struct Resolution<'a> {
    setup: &'a Setup,
    resolver: Resolver<'a>,
    route: &'a dyn Fn(usize) -> usize,
    outbox: &'a mut Outbox,
}

impl Resolution<'_> {
    /// Whenever memory fills, keeps only the members that later ones may need. If even those are
    /// too many, splits the bucket.
    fn bucket(&mut self, blocks: &[Blob], offsets: Range<u32>) -> Result<(), Error> {
        let plan = &self.setup.plan;
        let record = usual_member_len(plan);
        // Splitting cannot make a window shorter, so there must be room for a fair number.
        let count = (self.setup.limits.working() / (2 * record + MEMBER_COST)).max(128);
        let mut limit = count.saturating_mul(record);
        // A bucket that is already in memory, and fits, needs no copy.
        if total_len(blocks) <= limit && blocks.iter().all(|it| it.in_memory().is_some()) {
            return self.finish(&blocks.iter().map(Blob::get).collect::<Result<Vec<_>, _>>()?);
        }
        let mut buffer = Vec::new();
        let mut gathered = Vec::with_capacity(total_len(blocks).min(limit));
        for (index, block) in blocks.iter().enumerate() {
            if gathered.len() + block.len() > limit && !gathered.is_empty() {
                self.setup.check()?;
                gathered = self.thin(&gathered)?;
                let first = members(plan, &gathered).next().map(|member| member.key);
                let alike = || members(plan, &gathered).all(|member| Some(member.key) == first);
                // Thinning that frees under half would come again too soon, and take quadratic
                // time.
                if gathered.len() > limit / 2 && (offsets.len() > 1 || !alike()) {
                    return self.split(Blob::Heap(gathered), &blocks[index..], offsets);
                }
                // Only colliding fingerprints can fill memory with one offset and one key.
                limit = limit.max(2 * gathered.len());
            }
            gathered.extend_from_slice(block.load(&mut buffer)?);
        }
        self.finish(&[gathered.into()])
    }

    /// Resolves all that is left of a bucket.
    fn finish(&mut self, blocks: &[Cow<'_, [u8]>]) -> Result<(), Error> {
        let plan = &self.setup.plan;
        let record = usual_member_len(plan);
        let count = blocks.iter().map(|block| block.len()).sum::<usize>() / record / PIECE + 1;
        let mut pieces = vec![Vec::new(); count];
        for member in blocks.iter().flat_map(|block| members(plan, block)) {
            // The keys of a bucket share their high bits, and may have zeros for low ones.
            let share = member.key.rotate_right(22).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32;
            pieces[((share * count as u64) >> 32) as usize].push(member);
        }
        pieces.into_iter().try_for_each(|piece| {
            self.setup.check()?;
            self.resolver.resolve(&piece);
            self.send_runs()
        })
    }

    fn thin(&mut self, gathered: &[u8]) -> Result<Vec<u8>, Error> {
        let mut members: Vec<_> = members(&self.setup.plan, gathered).collect();
        // Any source may still match a member to come, so only its exact copies can go. Ours
        // against theirs are no sources, and go once they are resolved.
        if members.iter().all(|member| self.resolver.is_source(member)) {
            members = self.resolver.drop_identical(&members);
        } else {
            self.resolver.resolve(&members);
            members.retain(|member| self.resolver.is_source(member));
        }
        self.send_runs()?;
        let mut kept = Vec::with_capacity(gathered.len());
        members.iter().for_each(|member| put_member(&mut kept, member));
        Ok(kept)
    }

    fn split(&mut self, gathered: Blob, rest: &[Blob], offsets: Range<u32>) -> Result<(), Error> {
        let (plan, halves) = (&self.setup.plan, halves(&offsets));
        let (mut parts, mut buffer) = (self.setup.exchange().outbox(2 * FAN_OUT), Vec::new());
        for block in [&gathered].into_iter().chain(rest) {
            self.setup.check()?;
            for member in members(plan, block.load(&mut buffer)?) {
                // A member may have windows in both halves. Its new key takes in more of its bytes,
                // which spreads a crowd with one anchor over the buckets.
                for (side, half) in halves.iter().enumerate() {
                    if let Some(member) = member.narrow(plan, &offsets, half) {
                        let bucket = side * FAN_OUT + member.key as usize % FAN_OUT;
                        put_member(parts.record(bucket, HEADER_LEN + member.text.len())?, &member);
                    }
                }
            }
        }
        drop((gathered, buffer));
        let mut parts = parts.finish()?.into_iter().enumerate();
        parts
            .try_for_each(|(bucket, blocks)| self.bucket(&blocks, halves[bucket / FAN_OUT].clone()))
    }

    fn send_runs(&mut self) -> Result<(), Error> {
        let plan = &self.setup.plan;
        for run in self.resolver.runs.drain(..) {
            let (rank, start) = plan.split(run.start);
            let record = self.outbox.record((self.route)(rank), 20)?;
            for number in [rank as u32, start, run.len] {
                record.extend_from_slice(&number.to_le_bytes());
            }
            if plan.rule() == Rule::Against {
                record.extend_from_slice(&run.source.to_le_bytes());
            }
        }
        Ok(())
    }
}

/// Finishes the marks of `shards`, whose ranks start at `first_rank`.
pub(super) fn mark(
    setup: &Setup,
    blocks: &[Blob],
    shards: &mut [StoredShard],
    first_rank: usize,
) -> Result<(), Error> {
    let (plan, mut buffer) = (&setup.plan, Vec::new());
    let against = plan.rule() == Rule::Against;
    let mut ranks = first_rank..first_rank;
    // Marks take far more room than the runs, so the runs are read again for each few shards.
    for shards in shards.chunks_mut((setup.limits.working() / Marks::memory_usage(plan)).max(1)) {
        setup.check()?;
        ranks = ranks.end..ranks.end + shards.len();
        let mut marks = vec![Marks::default(); shards.len()];
        for block in blocks {
            let run = |f: &mut Numbers<'_>| {
                (f.u32() as usize, f.u32(), f.u32(), if against { f.u64() } else { 0 })
            };
            for (rank, start, len, source) in Numbers(block.load(&mut buffer)?).records(run) {
                if ranks.contains(&rank) {
                    marks[rank - ranks.start].add(plan, start, len, source);
                }
            }
        }
        for (shard, mut marks) in shards.iter_mut().zip(marks) {
            // Sampling has marked the copies that lie within the shard.
            for mark in shard.marks()? {
                marks.add(plan, mark.start, mark.end - mark.start, mark.source);
            }
            shard.set_marks(plan, marks, &setup.results)?;
        }
    }
    Ok(())
}
