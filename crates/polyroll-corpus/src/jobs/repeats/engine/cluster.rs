//! The [`rounds`] as tasks on several machines, which hand each other buckets in memory.
//!
//! A group of files has a fixed range of ranks, so no task needs to know how long another group is.
//! What a task sends depends on its input alone, not on its threads, so the buckets of a task that
//! ran twice can be mixed.

use std::sync::{Arc, Mutex};

use polyroll::repeats::stages::{Marks, PARTITIONS, Plan, Sampler, Segment, Shard};

use super::entry::Entry;
use super::intake::Intake;
use super::{Engine, Error, Found, Setup, Side, Unit, lock, rounds};
use crate::runtime::exchange::Outbox;
use crate::runtime::{Blob, Numbers, Store};

/// The most groups, and the most buckets.
pub(crate) const MAX_PARTS: usize = PARTITIONS;

/// The ranks of one group, which are enough for 8 TiB. A key has 31 bits for its rank.
const RANKS: usize = (1 << 31) / MAX_PARTS;

/// Short enough for a thousand buffers, and long enough for an object store.
const BLOCK_LEN: usize = 1 << 20;

/// The blocks of each bucket, or of each group.
pub(crate) type Parcels = Vec<Vec<Vec<u8>>>;

/// How a run is divided.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub(crate) groups: usize,
    /// How many of the groups, which come first, are theirs.
    pub(crate) theirs: usize,
    pub(crate) buckets: usize,
}

/// The blocks that a task is sent: in memory while its budget allows, and then on disk.
pub(crate) struct Inbox {
    store: Store,
    blocks: Vec<Blob>,
}

impl Inbox {
    pub(crate) fn push(&mut self, block: &[u8]) -> Result<(), Error> {
        self.store.put(block).map(|block| self.blocks.push(block))
    }
}

/// What later tasks need to know of a shard.
struct Summary {
    entry: Entry,
    /// Of its text.
    fingerprint: u64,
}

/// One reading of a group, whose documents are fed to `engine`.
pub(crate) struct Pass<T> {
    pub(crate) engine: Engine,
    result: Box<dyn FnOnce() -> Result<T, Error>>,
}

impl<T> Pass<T> {
    pub(crate) fn finish(self) -> Result<T, Error> {
        self.engine.intake.wait().and_then(|()| (self.result)())
    }
}

/// One task's view of a run.
pub(crate) struct Node {
    setup: Arc<Setup>,
    shape: Shape,
}

/// Shards have one length on every machine, whatever its budget.
fn with_fixed_shards(setup: &Setup) -> Setup {
    Setup {
        plan: setup.plan.clone().with_shard_len(Plan::SHARD_LEN),
        budget: setup.budget,
        scratch: setup.scratch.clone(),
        meter: Arc::clone(&setup.meter),
        results: Store::new(&setup.scratch, setup.budget.results()),
    }
}

fn outbox(buckets: usize) -> Outbox {
    Outbox::new(Store::in_memory(), buckets, BLOCK_LEN.min(128 * BLOCK_LEN / buckets))
}

fn parcels(outbox: &mut Outbox) -> Result<Parcels, Error> {
    let bytes = |block| match block {
        Blob::Heap(bytes) => Ok(bytes),
        other => Ok(other.get()?.into_owned()),
    };
    outbox.finish()?.into_iter().map(|blocks| blocks.into_iter().map(bytes).collect()).collect()
}

impl Node {
    /// Takes the settings of `engine`.
    pub(crate) fn new(engine: &Engine, shape: Shape) -> Self {
        Self { setup: Arc::new(with_fixed_shards(&engine.intake.setup)), shape }
    }

    pub(crate) fn inbox(&self) -> Inbox {
        Inbox {
            store: Store::new(&self.setup.scratch, self.setup.budget.held()),
            blocks: Vec::new(),
        }
    }

    /// Starts a pass that hands each shard to `take`, and keeps none.
    fn pass<T>(
        &self,
        take: impl Fn(Unit, u32, Shard<'_>) -> Result<(), Error> + Send + Sync + 'static,
        result: impl FnOnce() -> Result<T, Error> + 'static,
    ) -> Pass<T> {
        let mut intake = Intake::new(with_fixed_shards(&self.setup));
        intake.taker = Some(Box::new(take));
        Pass { engine: Engine { intake: Arc::new(intake) }, result: Box::new(result) }
    }

    /// Starts the pass that gives a group's state, and its keys by bucket.
    pub(crate) fn sample(&self, group: usize) -> Pass<(Vec<u8>, Parcels)> {
        let (sampled, samplers) = (Arc::new(Mutex::new(Vec::new())), Mutex::new(Vec::new()));
        let (plan, kept, buckets) =
            (self.setup.plan.clone(), Arc::clone(&sampled), self.shape.buckets);
        let take = move |unit: Unit, sequence, shard: Shard<'_>| {
            let mut sampler: Sampler = lock(&samplers).pop().unwrap_or_default();
            let mut marks = Marks::default();
            let segments = sampler.sample(&plan, shard, unit.side, &mut marks).to_vec();
            let mut entry = Entry::new(unit, sequence, Blob::default(), shard.layout);
            entry.set_marks(&plan, marks, &Store::in_memory())?;
            let summary = Summary { entry, fingerprint: plan.scheme().hash(shard.text).value() };
            lock(&kept).push((summary, segments));
            lock(&samplers).push(sampler);
            Ok(())
        };
        self.pass(take, move || {
            let mut sampled = std::mem::take(&mut *lock(&sampled));
            if sampled.len() > RANKS {
                return Err(Error::out_of_memory());
            }
            sampled.sort_unstable_by_key(|(summary, _)| summary.order());
            let (mut state, mut keys) = (Vec::new(), outbox(buckets));
            for ((summary, segments), rank) in sampled.into_iter().zip(group * RANKS..) {
                rounds::send_keys(&segments, rank as u32, summary.entry.unit.side, &mut keys)?;
                summary.write(&mut state)?;
            }
            Ok((state, parcels(&mut keys)?))
        })
    }

    /// Returns the keys of a bucket that are not alone, by group.
    pub(crate) fn sift(&self, keys: Inbox) -> Result<Parcels, Error> {
        let mut sifted = outbox(self.shape.groups);
        rounds::sift(&self.setup, &keys.blocks, |rank| (rank, rank as usize / RANKS), &mut sifted)?;
        parcels(&mut sifted)
    }

    /// Starts the pass that gives a group's sifted keys as members by bucket; or `None` if the text
    /// is not what was sampled.
    pub(crate) fn carry(
        &self,
        (group, state): (usize, &[u8]),
        sifted: Inbox,
    ) -> Result<Pass<Option<Parcels>>, Error> {
        let mut shards: Vec<(_, Vec<Segment>)> = summaries(state).map(|it| (it, vec![])).collect();
        let mut buffer = Vec::new();
        for block in sifted.blocks {
            for (segment, rank) in rounds::keys(block.load(&mut buffer)?) {
                shards[rank as usize % RANKS].1.push(segment);
            }
        }
        // The members, and how many shards have yet to be seen as they were.
        let sent = Arc::new(Mutex::new((outbox(self.shape.buckets), shards.len() as isize)));
        let (plan, shared) = (self.setup.plan.clone(), Arc::clone(&sent));
        let take = move |unit, sequence, shard: Shard<'_>| {
            let index = shards.binary_search_by_key(&(unit, sequence), |(it, _)| it.order());
            let fingerprint = plan.scheme().hash(shard.text).value();
            let (members, missing) = &mut *lock(&shared);
            match index.map(|index| (group * RANKS + index, &shards[index])) {
                Ok((rank, (summary, segments)))
                    if summary.fingerprint == fingerprint
                        && summary.entry.layout()? == *shard.layout =>
                {
                    *missing -= 1;
                    let text = &shard.text[summary.entry.lookback..];
                    rounds::send_members(&plan, segments, (rank, text), members)
                }
                _ => {
                    *missing = -1;
                    Ok(())
                }
            }
        };
        Ok(self.pass(take, move || {
            let (members, missing) = &mut *lock(&sent);
            (*missing == 0).then(|| parcels(members)).transpose()
        }))
    }

    /// Returns the runs of a bucket of members, in which theirs come first, by group.
    pub(crate) fn resolve(&self, members: Inbox) -> Result<Parcels, Error> {
        let (mut runs, theirs) = (outbox(self.shape.groups), self.shape.theirs * RANKS);
        rounds::resolve(&self.setup, &members.blocks, theirs, &|rank| rank / RANKS, &mut runs)?;
        parcels(&mut runs)
    }

    /// Finishes the marks of one of our groups. Its spans have no sources.
    pub(crate) fn mark(&self, (group, state): (usize, &[u8]), runs: Inbox) -> Result<Found, Error> {
        let mut entries: Vec<_> = summaries(state).map(|summary| summary.entry).collect();
        rounds::mark(&self.setup, &runs.blocks, (&mut entries, group * RANKS))?;
        Found::new(Arc::clone(&self.setup), entries)
    }
}

impl Summary {
    fn order(&self) -> (Unit, u32) {
        (self.entry.unit, self.entry.sequence)
    }

    fn write(&self, state: &mut Vec<u8>) -> Result<(), Error> {
        let Entry { unit, sequence, lookback, first_end, layout, marks, .. } = &self.entry;
        let first_end = first_end.unwrap_or(u32::MAX);
        let numbers =
            [unit.side as u32, unit.file, unit.part, *sequence, *lookback as u32, first_end];
        state.extend(numbers.into_iter().flat_map(u32::to_le_bytes));
        for blob in [layout, marks] {
            state.extend((blob.len() as u64).to_le_bytes());
            state.extend_from_slice(&blob.get()?);
        }
        state.extend(self.fingerprint.to_le_bytes());
        Ok(())
    }
}

fn summaries(state: &[u8]) -> impl Iterator<Item = Summary> {
    let blob = |fields: &mut Numbers<'_>| {
        let len = fields.u64() as usize;
        Blob::Heap(fields.bytes(len).to_vec())
    };
    Numbers(state).records(move |f| {
        let side = if f.u32() == Side::Theirs as u32 { Side::Theirs } else { Side::Ours };
        let entry = Entry {
            unit: Unit { side, file: f.u32(), part: f.u32() },
            sequence: f.u32(),
            lookback: f.u32() as usize,
            first_end: Some(f.u32()).filter(|&end| end != u32::MAX),
            layout: blob(f),
            marks: blob(f),
            serial: 0,
            text: Blob::default(),
            held: None,
        };
        Summary { entry, fingerprint: f.u64() }
    })
}
