//! Resolves shards that are all in memory, a partition to a thread.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use polyroll::repeats::stages::{Gatherer, Marks, PARTITIONS, Plan, Resolver, Run, Sampled};
use rayon::prelude::*;

use super::stored::{self, StoredShard};
use super::{Error, Setup, lock};

/// Runs that a thread collects before it takes the shards' locks.
const BATCH: usize = 1 << 14;

pub(super) fn resolve(setup: &Setup, shards: &mut [StoredShard]) -> Result<(), Error> {
    let plan = &setup.plan;
    let (segments, marks): (Vec<_>, Vec<_>) = (shards.iter_mut())
        .filter_map(|shard| shard.held.take())
        .map(|(segments, marks)| (segments, Mutex::new(marks)))
        .unzip();
    let sampled: Vec<_> = (shards.iter().zip(&segments))
        .map(|(shard, segments)| Sampled {
            text: shard.held_text(),
            side: shard.unit.side,
            segments,
        })
        .collect();
    let their_shards = stored::count_theirs(shards) as u64;
    let next = AtomicUsize::new(0);
    (0..rayon::current_num_threads()).into_par_iter().with_max_len(1).try_for_each(|_| {
        let (mut resolver, mut gatherer) = (Resolver::new(plan, their_shards), Gatherer::default());
        let mut by_rank = vec![Vec::new(); sampled.len()];
        // Partitions differ in their work, so each thread takes the next as it becomes free.
        while let partition @ ..PARTITIONS = next.fetch_add(1, Relaxed) {
            setup.check()?;
            setup.resolved(partition as u64, PARTITIONS as u64);
            resolver.resolve(gatherer.gather(plan, &sampled, partition));
            if resolver.runs.len() >= BATCH {
                deliver(plan, &mut resolver.runs, &mut by_rank, &marks);
            }
        }
        deliver(plan, &mut resolver.runs, &mut by_rank, &marks);
        Ok::<_, Error>(())
    })?;
    drop(segments);
    shards.par_iter_mut().zip(marks).try_for_each(|(shard, marks)| {
        shard.set_marks(plan, std::mem::take(&mut *lock(&marks)), &setup.results)
    })
}

fn deliver(plan: &Plan, runs: &mut Vec<Run>, by_rank: &mut [Vec<Run>], marks: &[Mutex<Marks>]) {
    // Sorted by shard first, so that each lock is taken once.
    for run in runs.drain(..) {
        let (rank, start) = plan.split(run.start);
        by_rank[rank].push(Run { start: start.into(), ..run });
    }
    for (runs, marks) in by_rank.iter_mut().zip(marks).filter(|(runs, _)| !runs.is_empty()) {
        let mut marks = lock(marks);
        for (index, run) in runs.iter().enumerate() {
            runs.get(index + 16).inspect(|ahead| marks.prefetch(plan, ahead.start as u32));
            marks.add(plan, run.start as u32, run.len, run.source);
        }
        runs.clear();
    }
}
