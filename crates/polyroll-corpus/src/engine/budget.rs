//! How much memory there is, and what each part of the engine may take.
//!
//! The shares in use at any one time sum to about three quarters of the budget. The rest is left
//! for decoding and for the allocator's waste.

use std::fs;
use std::path::Path;

use polyroll::repeats::stages::Plan;

/// The least that a thread works in, however small the budget.
const MIN_SHARE: usize = 1 << 20;

/// No more threads work on spilled data than can each have this much.
const GOOD_SHARE: usize = 32 << 20;

/// The bytes that resolving takes for each member, apart from its text: the member in two orders,
/// its slots in the grouping, and its runs.
pub(super) const MEMBER_COST: usize = 160;

#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    bytes: usize,
    threads: usize,
}

impl Budget {
    pub(super) fn new(bytes: u64, threads: usize) -> Self {
        Self { bytes: usize::try_from(bytes).unwrap_or(usize::MAX), threads }
    }

    /// Each thread has two shards under way, and the segments of one in two orders.
    pub(super) fn shard_len(&self, plan: &Plan) -> usize {
        let cost = self.threads * (2 + 24usize.div_ceil(plan.segment_windows()));
        let len = (self.bytes / 8 / cost).clamp(64 << 10, Plan::SHARD_LEN);
        1 << len.ilog2()
    }

    /// For the shards in memory, with their segments and marks.
    pub(super) fn held(&self) -> usize {
        self.bytes / 2
    }

    /// For finished marks; or for one partition's members on each thread.
    pub(super) fn results(&self) -> usize {
        self.bytes / 8
    }

    /// Whether every thread can resolve a partition of this many segments beside the held shards.
    pub(super) fn fits_partition(&self, segments: usize) -> bool {
        segments.saturating_mul(MEMBER_COST) <= (self.bytes / 4 / self.threads).max(MIN_SHARE)
    }

    /// The threads that work on spilled data.
    pub(super) fn workers(&self) -> usize {
        (self.bytes / 2 / GOOD_SHARE).clamp(1, self.threads)
    }

    /// For the data that one of those has read.
    pub(super) fn working(&self) -> usize {
        (self.bytes / 3 / self.workers()).max(MIN_SHARE)
    }

    /// For the buffers of one outbox.
    pub(super) fn outbox(&self) -> usize {
        (self.bytes / 8 / self.workers()).max(MIN_SHARE / 4)
    }

    /// How many buckets an outbox can fill in blocks long enough for a disk.
    pub(super) fn buckets(&self) -> usize {
        (self.outbox() / (64 << 10)).clamp(8, 256)
    }
}

/// Half of the least that the machine, the process's control group and its limits allow; or 2 GiB
/// on a system that tells none of them.
pub(crate) fn default_memory() -> u64 {
    limit(Path::new("/")).map_or(2 << 30, |bytes| bytes / 2)
}

fn limit(root: &Path) -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap_or_default();
    let number_after = |file: &str, label: &str| -> Option<u64> {
        let text = read(file.as_ref());
        text.lines()
            .find_map(|line| line.strip_prefix(label))?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    };
    let mut limits = vec![
        number_after("proc/meminfo", "MemTotal:").map(|kibibytes| kibibytes << 10),
        number_after("proc/self/limits", "Max data size"),
        number_after("proc/self/limits", "Max address space"),
    ];
    for line in read("proc/self/cgroup".as_ref()).lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        // A group is bound by all above it.
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            limits.push(read(&Path::new(mount).join(group).join(file)).trim().parse().ok());
        }
    }
    limits.into_iter().flatten().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_of_the_machine_its_groups_and_the_limits_binds() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            fs::write(root.path().join(path), text).unwrap();
            limit(root.path())
        };
        assert_eq!(write("proc/self/cgroup", "4:memory:/old\n0::/a/b\n"), None);
        assert_eq!(write("proc/meminfo", "MemTotal:   8 kB\n"), Some(8192));
        assert_eq!(write("sys/fs/cgroup/a/b/memory.max", "max\n"), Some(8192));
        assert_eq!(write("sys/fs/cgroup/a/memory.max", "5000\n"), Some(5000));
        assert_eq!(write("sys/fs/cgroup/memory/memory.limit_in_bytes", "4000\n"), Some(4000));
        let limits = "Max data size  3000  unlimited  bytes\nMax address space  unlimited\n";
        assert_eq!(write("proc/self/limits", limits), Some(3000));
    }
}
