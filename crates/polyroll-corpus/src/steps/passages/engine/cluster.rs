//! The [`rounds`] as tasks on several machines.
//!
//! A group of files has a fixed range of ranks, so no task needs to know how long another group is.
//! What a task sends depends on its input alone, not on its threads, so the buckets of a task that
//! ran twice can be mixed.

use std::sync::{Arc, Mutex};

use polyroll::repeats::stages::{Marks, PARTITIONS, Plan, Sampler, Segment, Shard};
use polyroll_dataset::runtime::exchange::Outbox;
use polyroll_dataset::runtime::{Blob, Context, Numbers, Store};

use super::intake::Intake;
use super::stored::StoredShard;
use super::{Engine, Error, Found, Setup, Side, Unit, lock, rounds};

/// The ranks of one group, which are enough for 8 TiB. A key has 31 bits for its rank.
const RANKS: usize = (1 << 31) / PARTITIONS;

/// What later tasks need to know of a shard.
struct Summary {
    stored: StoredShard,
    /// Of its text.
    fingerprint: u64,
}

/// One reading of a group, whose documents are fed to `engine`.
pub(crate) struct GroupReading<T> {
    pub(crate) engine: Engine,
    result: Box<dyn FnOnce() -> Result<T, Error>>,
}

impl<T> GroupReading<T> {
    pub(crate) fn finish(self) -> Result<T, Error> {
        self.engine.intake.wait().and_then(|()| (self.result)())
    }
}

/// One task's view of a run.
pub(crate) struct Node {
    setup: Arc<Setup>,
}

/// Shards have one length on every machine, whatever its budget.
fn with_fixed_shards(setup: &Setup) -> Setup {
    Setup {
        plan: setup.plan.clone().with_shard_len(Plan::SHARD_LEN),
        limits: setup.limits,
        scratch: setup.scratch.clone(),
        meter: Arc::clone(&setup.meter),
        results: Store::new(&setup.scratch, setup.limits.results()),
    }
}

fn store_segments(store: &Store, segments: &[Segment]) -> Result<Blob, Error> {
    store.put(Vec::from_iter(segments.iter().map(|it| it.to_bytes())).as_flattened())
}

fn load_segments(blob: &Blob) -> Result<Vec<Segment>, Error> {
    Ok(blob.get()?.as_chunks().0.iter().map(|&bytes| Segment::from_bytes(bytes)).collect())
}

impl Node {
    pub(crate) fn new(context: &Context, plan: &Plan) -> Self {
        Self { setup: Arc::new(with_fixed_shards(&Engine::new(context, plan).intake.setup)) }
    }

    /// Starts a reading that hands each shard to `take`, and keeps none.
    fn reading<T>(
        &self,
        take: impl Fn(Unit, u32, Shard<'_>) -> Result<(), Error> + Send + Sync + 'static,
        result: impl FnOnce() -> Result<T, Error> + 'static,
    ) -> GroupReading<T> {
        let mut intake = Intake::new(with_fixed_shards(&self.setup));
        intake.handler = Some(Box::new(take));
        GroupReading { engine: Engine { intake: Arc::new(intake) }, result: Box::new(result) }
    }

    /// Starts the reading that sends a group's keys by bucket, and gives a block for each shard.
    pub(crate) fn sample(
        &self,
        group: usize,
        mut keys: Outbox,
    ) -> GroupReading<(Vec<Blob>, Outbox)> {
        let (sampled, samplers) = (Arc::new(Mutex::new(Vec::new())), Mutex::new(Vec::new()));
        let (setup, kept) = (Arc::clone(&self.setup), Arc::clone(&sampled));
        let take = move |unit: Unit, sequence, shard: Shard<'_>| {
            let Setup { plan, results: store, .. } = &*setup;
            let mut sampler: Sampler = lock(&samplers).pop().unwrap_or_default();
            let mut marks = Marks::default();
            let segments =
                store_segments(store, sampler.sample(plan, shard, unit.side, &mut marks))?;
            let mut stored = StoredShard::new(unit, sequence, Blob::default(), shard.layout);
            stored.set_marks(plan, marks, &Store::in_memory())?;
            let summary = Summary { stored, fingerprint: plan.scheme().hash(shard.text).value() };
            let block = store.put(&summary.to_bytes()?)?;
            lock(&kept).push((summary.order(), block, segments));
            lock(&samplers).push(sampler);
            Ok(())
        };
        self.reading(take, move || {
            let (mut sampled, mut state) = (std::mem::take(&mut *lock(&sampled)), Vec::new());
            if sampled.len() > RANKS {
                return Err(super::out_of_memory());
            }
            // Threads finish in any order, and a shard's rank must not depend on that.
            sampled.sort_unstable_by_key(|shard| shard.0);
            for (((unit, _), block, segments), rank) in sampled.into_iter().zip(group * RANKS..) {
                rounds::send_keys(&load_segments(&segments)?, rank as u32, unit.side, &mut keys)?;
                state.push(block);
            }
            Ok((state, keys))
        })
    }

    /// Sends the keys of a bucket that are not alone, by group.
    pub(crate) fn sift(&self, keys: &[Blob], sifted: &mut Outbox) -> Result<(), Error> {
        rounds::sift(&self.setup, keys, |rank| (rank, rank as usize / RANKS), sifted)
    }

    /// Starts the reading that sends a group's sifted keys as members by bucket. It gives `None` if
    /// the text is not what was sampled.
    pub(crate) fn carry(
        &self,
        group: usize,
        state: &[Blob],
        sifted: &[Blob],
        members: Outbox,
    ) -> Result<GroupReading<Option<Outbox>>, Error> {
        let (mut shards, ranks) = (Vec::new(), group * RANKS..group * RANKS + state.len());
        rounds::by_shard(&self.setup, sifted, ranks, |rank, segments| {
            let segments = store_segments(&self.setup.results, segments)?;
            shards.push((Summary::read(&state[rank % RANKS])?, segments));
            Ok(())
        })?;
        // The members, and how many shards have yet to be seen as they were.
        let sent = Arc::new(Mutex::new((Some(members), shards.len())));
        let (plan, shared) = (self.setup.plan.clone(), Arc::clone(&sent));
        let take = move |unit, sequence, shard: Shard<'_>| {
            // The segments were cut from the text of the first reading, and fit no other.
            let index = shards.binary_search_by_key(&(unit, sequence), |(it, _)| it.order());
            let fingerprint = plan.scheme().hash(shard.text).value();
            let (outbox, missing) = &mut *lock(&shared);
            match (index.map(|index| (group * RANKS + index, &shards[index])), outbox.as_mut()) {
                (Ok((rank, (summary, segments))), Some(members))
                    if summary.fingerprint == fingerprint
                        && summary.stored.layout()? == *shard.layout =>
                {
                    *missing -= 1;
                    let text = &shard.text[summary.stored.lookback..];
                    rounds::send_members(&plan, &load_segments(segments)?, rank, text, members)?;
                }
                _ => *outbox = None,
            }
            Ok(())
        };
        Ok(self.reading(take, move || {
            let (members, missing) = &mut *lock(&sent);
            Ok(members.take().filter(|_| *missing == 0))
        }))
    }

    /// Sends the runs of a bucket of members by group. So many groups are theirs, and come first.
    pub(crate) fn resolve(
        &self,
        members: &[Blob],
        theirs: usize,
        runs: &mut Outbox,
    ) -> Result<(), Error> {
        rounds::resolve(&self.setup, members, theirs * RANKS, &|rank| rank / RANKS, runs)
    }

    /// Finishes the marks of one of our groups. Its spans have no sources.
    pub(crate) fn mark(&self, group: usize, state: &[Blob], runs: &[Blob]) -> Result<Found, Error> {
        let stored = state.iter().map(|block| Ok(Summary::read(block)?.stored));
        let mut stored = stored.collect::<Result<Vec<_>, Error>>()?;
        rounds::mark(&self.setup, runs, &mut stored, group * RANKS)?;
        Found::new(Arc::clone(&self.setup), stored)
    }
}

impl Summary {
    /// Six numbers of four bytes, the fingerprint, and the length of the layout.
    const HEADER: usize = 6 * 4 + 2 * 8;

    fn order(&self) -> (Unit, u32) {
        (self.stored.unit, self.stored.sequence)
    }

    fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        let StoredShard { unit, sequence, lookback, first_end, layout, marks, .. } = &self.stored;
        let first_end = first_end.unwrap_or(u32::MAX);
        let narrow =
            [unit.side as u32, unit.file, unit.part, *sequence, *lookback as u32, first_end];
        let (narrow, wide) = (
            narrow.map(u32::to_le_bytes),
            [self.fingerprint, layout.len() as u64].map(u64::to_le_bytes),
        );
        Ok([narrow.as_flattened(), wide.as_flattened(), &layout.get()?, &marks.get()?].concat())
    }

    fn read(block: &Blob) -> Result<Self, Error> {
        let mut buffer = Vec::new();
        let mut f = Numbers(block.part(0..Self::HEADER, &mut buffer)?);
        let side = if f.u32() == Side::Theirs as u32 { Side::Theirs } else { Side::Ours };
        let [file, part, sequence, lookback, first_end] = [(); 5].map(|()| f.u32());
        let (fingerprint, marks) = (f.u64(), Self::HEADER + f.u64() as usize);
        let stored = StoredShard {
            unit: Unit { side, file, part },
            sequence,
            lookback: lookback as usize,
            first_end: Some(first_end).filter(|&end| end != u32::MAX),
            layout: block.slice(Self::HEADER..marks)?,
            marks: block.slice(marks..block.len())?,
            serial: 0,
            text: Blob::default(),
            held: None,
        };
        Ok(Self { stored, fingerprint })
    }
}
