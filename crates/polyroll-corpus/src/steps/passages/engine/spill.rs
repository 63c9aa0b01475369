//! Resolves spilled shards on this machine, with the buckets of each round in temporary files.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use polyroll_dataset::runtime::exchange::{Buckets, join};

use super::entry::{self, Entry};
use super::{Error, Setup, lock, rounds};

pub(super) fn resolve(setup: &Setup, entries: &mut [Entry], keys: Buckets) -> Result<(), Error> {
    let (exchange, buckets) = (setup.exchange(), keys.len());
    // A bucket by rank is for neighbouring shards, which are also neighbours on disk.
    let group_len = entries.len().div_ceil(buckets);
    let groups = entries.len().div_ceil(group_len);
    let (done, steps) = (AtomicU64::new(0), 2 * (buckets + groups) as u64);
    let step = || setup.resolved(done.fetch_add(1, Relaxed).min(steps), steps);

    let mut routes = vec![(0, 0); entries.len()];
    for (rank, entry) in entries.iter().enumerate() {
        routes[entry.serial as usize] = (rank as u32, rank / group_len);
    }
    let sifted = exchange.scatter(buckets, groups, |bucket, outbox| {
        step();
        rounds::sift(setup, &keys[bucket], |serial| routes[serial as usize], outbox)
    })?;
    drop(keys);

    let theirs = entry::count_theirs(entries);
    let carry = |side: Range<usize>| {
        exchange.scatter(groups, buckets, |group, outbox| {
            let ranks = side.start.max(group * group_len)..side.end.min((group + 1) * group_len);
            if ranks.is_empty() {
                return Ok(());
            }
            step();
            rounds::carry(setup, &sifted[group], &entries[ranks.clone()], ranks.start, outbox)
        })
    };
    let members = join(carry(0..theirs)?, carry(theirs..entries.len())?);
    drop(sifted);

    let runs = exchange.scatter(buckets, groups, |bucket, outbox| {
        step();
        rounds::resolve(setup, &members[bucket], theirs, &|rank| rank / group_len, outbox)
    })?;
    drop(members);

    let entries: Vec<_> = entries.chunks_mut(group_len).map(Mutex::new).collect();
    exchange.scatter(groups, 1, |group, _| {
        step();
        rounds::mark(setup, &runs[group], &mut lock(&entries[group]), group * group_len)
    })?;
    Ok(())
}
