//! Resolves shards that are all in memory, a partition to a thread.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use polyroll::repeats::stages::{
    FIRST_PARTITIONS, Gatherer, Marks, Matches, PARTITIONS, Plan, Resolver, Run, Sampled, Shard,
    Side,
};
use rayon::prelude::*;

use super::stored::{Held, StoredShard};
use super::{Error, Setup, lock};

/// Runs that a thread collects before it takes the shards' locks.
const BATCH: usize = 1 << 14;

/// Runs whose marks are asked for before any is added.
const AHEAD: usize = 64;

/// What has been found in one shard.
struct Findings {
    marks: Marks,
    /// They are gathered until they have been followed.
    matches: Option<Matches>,
}

pub(super) fn resolve(setup: &Setup, stored: &mut [StoredShard]) -> Result<(), Error> {
    let plan = &setup.plan;
    let (mut segments, findings): (Vec<_>, Vec<_>) = (stored.iter_mut())
        .filter_map(|shard| shard.held.take())
        .map(|Held { segments, marks, matches }| {
            (segments, Mutex::new(Findings { marks, matches: Some(matches) }))
        })
        .unzip();
    let layouts = stored.par_iter().map(StoredShard::layout).collect::<Result<Vec<_>, _>>()?;
    let shards = Vec::from_iter(
        stored.iter().zip(&layouts).map(|(it, layout)| Shard { text: it.whole_text(), layout }),
    );
    let sides = Vec::from_iter(stored.iter().map(|shard| shard.unit.side));

    let sampled = Sampled::all(&shards, &sides, &segments);
    resolve_partitions(setup, &sampled, 0..FIRST_PARTITIONS, &findings)?;
    let matches = Vec::from_iter(findings.iter().filter_map(|it| lock(it).matches.take()));
    segments.par_iter_mut().zip(matches).enumerate().try_for_each_init(
        || Delivery::new(plan, &findings),
        |delivery, (rank, (segments, matches))| {
            delivery.deliver(&mut matches.follow(plan, &shards, rank, segments));
            setup.check()
        },
    )?;
    let sampled = Sampled::all(&shards, &sides, &segments);
    resolve_partitions(setup, &sampled, FIRST_PARTITIONS..PARTITIONS, &findings)?;

    drop((segments, layouts));
    stored.par_iter_mut().zip(findings).try_for_each(|(shard, findings)| {
        shard.set_marks(plan, std::mem::take(&mut lock(&findings).marks), &setup.results)
    })
}

fn resolve_partitions(
    setup: &Setup,
    shards: &[Sampled],
    partitions: Range<usize>,
    findings: &[Mutex<Findings>],
) -> Result<(), Error> {
    let (plan, next) = (&setup.plan, AtomicUsize::new(partitions.start));
    let their_shards = shards.partition_point(|shard| shard.side == Side::Theirs) as u64;
    (0..rayon::current_num_threads()).into_par_iter().with_max_len(1).try_for_each(|_| {
        let (mut resolver, mut gatherer) = (Resolver::new(plan, their_shards), Gatherer::default());
        let mut delivery = Delivery::new(plan, findings);
        // Partitions differ in their work, so each thread takes the next as it becomes free.
        while let partition = next.fetch_add(1, Relaxed)
            && partition < partitions.end
        {
            setup.check()?;
            setup.resolved(partition as u64, PARTITIONS as u64);
            resolver.resolve(gatherer.gather(plan, shards, partition));
            if resolver.runs.len() >= BATCH {
                delivery.deliver(&mut resolver.runs);
            }
        }
        delivery.deliver(&mut resolver.runs);
        Ok(())
    })
}

/// Takes one thread's runs to their shards.
struct Delivery<'a> {
    plan: &'a Plan,
    findings: &'a [Mutex<Findings>],
    by_rank: Vec<Vec<Run>>,
    /// The ranks that have any.
    ranks: Vec<usize>,
}

impl<'a> Delivery<'a> {
    fn new(plan: &'a Plan, findings: &'a [Mutex<Findings>]) -> Self {
        Self { plan, findings, by_rank: vec![Vec::new(); findings.len()], ranks: Vec::new() }
    }

    fn deliver(&mut self, runs: &mut Vec<Run>) {
        let Self { plan, findings, by_rank, ranks } = self;
        // Sorted by shard first, so that each lock is taken once.
        for run in runs.drain(..) {
            let (rank, _) = plan.split(run.start);
            ranks.extend(by_rank[rank].is_empty().then_some(rank));
            by_rank[rank].push(run);
        }
        for rank in ranks.drain(..) {
            let (runs, first) = (&mut by_rank[rank], rank as u64 * plan.stride() as u64);
            let window = |run: &Run| (run.start - first) as u32;
            let Findings { marks, matches } = &mut *lock(&findings[rank]);
            for runs in runs.chunks(AHEAD) {
                runs.iter().for_each(|run| marks.prefetch(plan, window(run)));
                if let Some(matches) = matches {
                    runs.iter().for_each(|run| matches.prefetch(plan, window(run)));
                    runs.iter().for_each(|run| matches.add(plan, window(run), run));
                }
                runs.iter().for_each(|run| marks.add(plan, window(run), run.len, run.source));
            }
            runs.clear();
        }
    }
}
