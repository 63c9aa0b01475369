//! Resolves spilled shards on this machine, with the buckets of each round in temporary files.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use polyroll_dataset::runtime::exchange::{Buckets, join};

use super::stored::{self, StoredShard};
use super::{Error, Setup, lock, rounds};

pub(super) fn resolve(
    setup: &Setup,
    shards: &mut [StoredShard],
    keys: Buckets,
) -> Result<(), Error> {
    let (exchange, buckets) = (setup.exchange(), keys.len());
    // A bucket by rank is for neighbouring shards, which are also neighbours on disk.
    let group_len = shards.len().div_ceil(buckets);
    let groups = shards.len().div_ceil(group_len);
    let (done, steps) = (AtomicU64::new(0), 2 * (buckets + groups) as u64);
    let step = || setup.resolved(done.fetch_add(1, Relaxed).min(steps), steps);

    // Keys were sent before all shards were known, so they name a shard by its serial, not its
    // rank.
    let mut routes = vec![(0, 0); shards.len()];
    for (rank, shard) in shards.iter().enumerate() {
        routes[shard.serial as usize] = (rank as u32, rank / group_len);
    }
    let sifted = exchange.scatter(buckets, groups, |bucket, outbox| {
        step();
        rounds::sift(setup, &keys[bucket], |serial| routes[serial as usize], outbox)
    })?;
    drop(keys);

    let theirs = stored::count_theirs(shards);
    let carry = |side: Range<usize>| {
        exchange.scatter(groups, buckets, |group, outbox| {
            let ranks = side.start.max(group * group_len)..side.end.min((group + 1) * group_len);
            if ranks.is_empty() {
                return Ok(());
            }
            step();
            rounds::carry(setup, &sifted[group], &shards[ranks.clone()], ranks.start, outbox)
        })
    };
    // `resolve` needs all of theirs in a bucket before any of ours.
    let members = join(carry(0..theirs)?, carry(theirs..shards.len())?);
    drop(sifted);

    let runs = exchange.scatter(buckets, groups, |bucket, outbox| {
        step();
        rounds::resolve(setup, &members[bucket], theirs, &|rank| rank / group_len, outbox)
    })?;
    drop(members);

    let shards: Vec<_> = shards.chunks_mut(group_len).map(Mutex::new).collect();
    exchange.scatter(groups, 1, |group, _| {
        step();
        rounds::mark(setup, &runs[group], &mut lock(&shards[group]), group * group_len)
    })?;
    Ok(())
}
