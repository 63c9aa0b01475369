//! Samples each shard as it fills, and decides where it goes.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::thread;
use std::time::Duration;

use memmap2::MmapMut;
use polyroll::repeats::stages::{
    Arena, Layout, Marks, Matches, PARTITIONS, Partitioned, Plan, Sampler, Segment, Shard,
};
use polyroll_dataset::runtime::exchange::{Buckets, Outbox};
use polyroll_dataset::runtime::{Blob, PageSupply, Store};

use super::lookup::{Lookup, MAX_SEGMENTS};
use super::stored::{self, Held, StoredShard};
use super::{Error, Setup, Unit, lock, rounds};

/// A shard from a feed.
pub(super) struct Filled {
    pub(super) unit: Unit,
    pub(super) sequence: u32,
    pub(super) layout: Layout,
    pub(super) pages: MmapMut,
    pub(super) len: usize,
}

/// Takes each shard, with its unit and sequence, in place of the intake.
pub(super) type ShardHandler = Box<dyn Fn(Unit, u32, Shard<'_>) -> Result<(), Error> + Send + Sync>;

#[derive(Default)]
struct Kept {
    held: Vec<StoredShard>,
    /// What `held` has cost, which never goes down: once past the budget, all is spilled.
    cost: usize,
    /// Spilled, or already resolved.
    passed: Vec<StoredShard>,
}

pub(super) struct Intake {
    pub(super) setup: Arc<Setup>,
    pub(super) handler: Option<ShardHandler>,
    kept: Mutex<Kept>,
    texts: Store,
    /// The keys of the spilled shards, and how many of those there are.
    keys: Mutex<(Outbox, u32)>,
    /// Theirs, if ours are resolved as they come.
    lookup: RwLock<Option<(Lookup, Vec<StoredShard>)>>,
    looks_up: AtomicBool,
    fresh_pages: PageSupply,
    spare_pages: Mutex<Vec<MmapMut>>,
    spare_samplers: Mutex<Vec<Sampler>>,
    /// For the tables of long shards that are held.
    spare_arenas: Mutex<Vec<Arena>>,
    /// Shards that were left to other threads, and the first error or panic among them.
    pending: AtomicUsize,
    failure: Mutex<Option<thread::Result<Error>>>,
}

impl Intake {
    pub(super) fn new(setup: Setup) -> Self {
        Self {
            handler: None,
            kept: Mutex::default(),
            texts: setup.disk(),
            keys: Mutex::new((setup.exchange().outbox(setup.limits.buckets()), 0)),
            lookup: RwLock::default(),
            looks_up: AtomicBool::new(false),
            fresh_pages: PageSupply::default(),
            spare_pages: Mutex::default(),
            spare_samplers: Mutex::default(),
            spare_arenas: Mutex::default(),
            pending: AtomicUsize::new(0),
            failure: Mutex::default(),
            setup: Arc::new(setup),
        }
    }

    /// Memory for one shard's text.
    pub(super) fn pages(&self) -> Result<MmapMut, Error> {
        if let Some(pages) = lock(&self.spare_pages).pop() {
            return Ok(pages);
        }
        let len = self.setup.plan.stride() + self.setup.plan.margins();
        self.fresh_pages.take(len).map_err(|_| super::out_of_memory())
    }

    /// Leaves the shard to another thread, unless they have enough to do.
    pub(super) fn submit(self: &Arc<Self>, filled: Filled) -> Result<(), Error> {
        self.setup.check()?;
        self.check_failure()?;
        // A bound on waiting shards keeps a fast reader within the budget: it then samples its own.
        let most = 2 * (rayon::current_num_threads() - 1);
        if self.pending.fetch_update(SeqCst, SeqCst, |n| (n < most).then_some(n + 1)).is_err() {
            return self.accept(filled);
        }
        let intake = Arc::clone(self);
        rayon::spawn(move || {
            // Rayon would answer a panic here by aborting the process.
            let outcome = panic::catch_unwind(AssertUnwindSafe(|| intake.accept(filled).err()));
            if let Some(failure) = outcome.transpose() {
                lock(&intake.failure).get_or_insert(failure);
            }
            intake.pending.fetch_sub(1, SeqCst);
        });
        Ok(())
    }

    /// Passes on what went wrong on another thread.
    fn check_failure(&self) -> Result<(), Error> {
        let failure = lock(&self.failure).take();
        failure.map_or(Ok(()), |it| Err(it.unwrap_or_else(|panic| panic::resume_unwind(panic))))
    }

    /// Returns when every submitted shard has been accepted.
    pub(super) fn wait(&self) -> Result<(), Error> {
        while self.pending.load(SeqCst) > 0 {
            if rayon::yield_now() != Some(rayon::Yield::Executed) {
                thread::sleep(Duration::from_micros(50));
            }
        }
        self.check_failure()
    }

    fn accept(&self, Filled { unit, sequence, layout, pages, len }: Filled) -> Result<(), Error> {
        let plan = &self.setup.plan;
        let shard = Shard { text: &pages[..len], layout: &layout };
        if let Some(handler) = &self.handler {
            return handler(unit, sequence, shard).map(|()| lock(&self.spare_pages).push(pages));
        }
        let mut sampler = lock(&self.spare_samplers).pop().unwrap_or_default();
        let mut marks = Marks::default();
        // Against a small other side the shard is resolved now, and only its marks are kept.
        if let Some((lookup, theirs)) = &*self.lookup.read().unwrap_or_else(PoisonError::into_inner)
        {
            let texts: Vec<_> = theirs.iter().map(StoredShard::held_text).collect();
            lookup.scan(plan, &texts, &mut sampler, shard, |start, len, source| {
                marks.add(plan, start, len, source);
            });
            lock(&self.spare_samplers).push(sampler);
            lock(&self.spare_pages).push(pages);
            let mut stored = StoredShard::new(unit, sequence, Blob::default(), &layout);
            stored.set_marks(plan, marks, &self.setup.results)?;
            if stored.marks.len() > 0 {
                stored.layout = self.setup.results.put(&stored.layout.get()?)?;
                lock(&self.kept).passed.push(stored);
            }
            return Ok(());
        }

        // An arena rounds up to huge pages, which pays only beside shards that take some too.
        let is_long = len > Plan::SHARD_LEN / 2 && !self.is_spilling();
        let mut arena = is_long.then(|| lock(&self.spare_arenas).pop().unwrap_or_default());
        if let Some(arena) = &mut arena {
            marks = Marks::new_in(plan, arena);
        }
        let sampled = sampler.sample(plan, shard, unit.side, &mut marks);
        // A short shard is copied out, so that it does not hold all of its pages.
        let text = if len >= pages.len() / 2 {
            Blob::Pages(pages, len)
        } else {
            let text = Blob::Heap(pages[..len].to_vec());
            lock(&self.spare_pages).push(pages);
            text
        };
        let mut stored = StoredShard::new(unit, sequence, text, &layout);
        if self.is_spilling() {
            let spilled = self.spill(stored, sampled, marks);
            lock(&self.spare_samplers).push(sampler);
            return spilled;
        }
        let (segments, matches) = match &mut arena {
            Some(arena) => {
                (Partitioned::new_in(plan, sampled, arena), Matches::new_in(plan, arena))
            }
            None => (Partitioned::new(plan, sampled), Matches::default()),
        };
        stored.held = Some(Held { segments, marks, matches });
        lock(&self.spare_arenas).extend(arena);
        lock(&self.spare_samplers).push(sampler);
        let mut kept = lock(&self.kept);
        kept.cost = kept.cost.saturating_add(stored.cost(plan));
        kept.held.push(stored);
        let over = kept.cost > self.setup.limits.held();
        drop(kept);
        // Held and spilled shards cannot be resolved together, so the first to go takes all along.
        if over { self.spill_held() } else { Ok(()) }
    }

    fn is_spilling(&self) -> bool {
        lock(&self.kept).cost > self.setup.limits.held()
    }

    fn spill_held(&self) -> Result<(), Error> {
        lock(&self.spare_arenas).clear();
        let next = || lock(&self.kept).held.pop();
        while let Some(mut stored) = next() {
            let segments = stored.segments(&self.setup.plan);
            let marks = stored.held.take().map(|held| held.marks).unwrap_or_default();
            self.spill(stored, &segments, marks)?;
        }
        Ok(())
    }

    fn spill(
        &self,
        mut stored: StoredShard,
        segments: &[Segment],
        marks: Marks,
    ) -> Result<(), Error> {
        stored.set_marks(&self.setup.plan, marks, &self.texts)?;
        {
            let (keys, count) = &mut *lock(&self.keys);
            (stored.serial, *count) = (*count, *count + 1);
            rounds::send_keys(segments, stored.serial, stored.unit.side, keys)?;
        }
        stored.layout = self.texts.put(&stored.layout.get()?)?;
        let text = self.texts.put(&stored.text.get()?)?;
        if let Blob::Pages(pages, _) = std::mem::replace(&mut stored.text, text) {
            let mut spare = lock(&self.spare_pages);
            // More spare pages than threads would only count against the budget.
            if spare.len() < rayon::current_num_threads() {
                spare.push(pages);
            }
        }
        lock(&self.kept).passed.push(stored);
        Ok(())
    }

    /// Makes a lookup of the shards so far, if they are all in memory and that pays.
    pub(super) fn look_up_if_small(&self) {
        let mut kept = lock(&self.kept);
        let count: usize =
            kept.held.iter().flat_map(|stored| &stored.held).map(|it| it.segments.count()).sum();
        // The lookup adds up to as much again, and 28 bytes a segment while it is built.
        if count > MAX_SEGMENTS || kept.cost.max(14 * count) > self.setup.limits.held() / 2 {
            return;
        }
        stored::sort(&mut kept.held);
        let segments: Vec<_> =
            kept.held.iter().map(|stored| stored.segments(&self.setup.plan)).collect();
        let segments: Vec<_> = segments.iter().map(Vec::as_slice).collect();
        let texts: Vec<_> = kept.held.iter().map(StoredShard::held_text).collect();
        if let Some(lookup) = Lookup::if_small(&self.setup.plan, &texts, &segments) {
            let mut theirs = std::mem::take(&mut kept.held);
            theirs.iter_mut().for_each(|stored| stored.held = None);
            *self.lookup.write().unwrap_or_else(PoisonError::into_inner) = Some((lookup, theirs));
            self.looks_up.store(true, SeqCst);
        }
    }

    /// Whether the marks are already finished.
    pub(super) fn looks_up(&self) -> bool {
        self.looks_up.load(SeqCst)
    }

    /// Returns all shards in order of rank, and their keys if they are spilled.
    pub(super) fn close(&self) -> Result<(Vec<StoredShard>, Option<Buckets>), Error> {
        lock(&self.spare_samplers).clear();
        lock(&self.spare_arenas).clear();
        let largest = {
            let kept = lock(&self.kept);
            let held = || kept.held.iter().filter_map(|stored| stored.held.as_ref());
            (0..PARTITIONS).map(|p| held().map(|it| it.segments.range(p).len()).sum()).max()
        };
        // The shards fit, but a crowded partition's members may not. Only the rounds can split one.
        if !self.setup.limits.fits_partition(largest.unwrap_or(0)) {
            self.spill_held()?;
        }
        lock(&self.spare_pages).clear();
        let Kept { held: mut shards, passed, .. } = std::mem::take(&mut *lock(&self.kept));
        shards.extend(passed);
        let lookup = self.lookup.write().unwrap_or_else(PoisonError::into_inner).take();
        shards.extend(lookup.into_iter().flat_map(|(_, theirs)| theirs));
        stored::sort(&mut shards);
        let (keys, spilled) = &mut *lock(&self.keys);
        Ok((shards, (*spilled > 0).then(|| keys.finish()).transpose()?))
    }
}
