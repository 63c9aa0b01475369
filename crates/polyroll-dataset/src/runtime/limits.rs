//! How much memory the process may have, and how many files.

use std::fs;
use std::path::Path;

/// Half of the least that the machine, the process's control group and its limits allow; or 2 GiB
/// on a system that tells none of them.
pub(super) fn default_memory() -> u64 {
    limit(Path::new("/")).or_else(limit_without_proc).map_or(2 << 30, |bytes| bytes / 2)
}

#[cfg(target_os = "macos")]
fn limit_without_proc() -> Option<u64> {
    use rustix::process::{Resource, getrlimit};
    use sysctl::{Ctl, Sysctl};

    let machine = Ctl::new("hw.memsize").ok()?.value_string().ok()?.parse().ok()?;
    let limits = [Resource::Data, Resource::As].map(|resource| getrlimit(resource).current);
    limits.into_iter().flatten().chain([machine]).min()
}

#[cfg(not(target_os = "macos"))]
fn limit_without_proc() -> Option<u64> {
    None
}

/// Returns how many more files the process can open.
pub(super) fn spare_descriptors() -> usize {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    let open = fs::read_dir("/dev/fd").map_or(3, Iterator::count);
    limit.map_or(usize::MAX, |limit| (limit as usize).saturating_sub(open))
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
        // Past `memory.high` a process is not killed, but is slowed almost to a halt.
        let (mount, files, group): (_, &[&str], _) = match line.splitn(3, ':').collect::<Vec<_>>()[..]
        {
            [_, "", group] => ("sys/fs/cgroup", &["memory.max", "memory.high"], group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", &["memory.limit_in_bytes"], group),
            _ => continue,
        };
        // A group is bound by all above it.
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let limit = |file| read(&Path::new(mount).join(group).join(file)).trim().parse().ok();
            limits.extend(files.iter().map(limit));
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
        assert_eq!(write("sys/fs/cgroup/a/b/memory.high", "4500\n"), Some(4500));
        assert_eq!(write("sys/fs/cgroup/memory/memory.limit_in_bytes", "4000\n"), Some(4000));
        let limits = "Max data size  3000  unlimited  bytes\nMax address space  unlimited\n";
        assert_eq!(write("proc/self/limits", limits), Some(3000));
    }
}
