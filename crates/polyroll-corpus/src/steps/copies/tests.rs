//! The ways of the local search against brute force, and its progress.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use polyroll::Scheme;
use polyroll::similar::stages::Effort;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Context, Meter, Monitor, Stage, lock};
use serde_json::json;

use super::findings::{Collector, Finding, Identified, Overlap};
use super::pace::{Done, Pace};
use super::{Keep, Matching};
use crate::{Options, similar};

struct Chat {
    strings: Vec<String>,
    score: Option<u8>,
}

impl Chat {
    fn bytes(&self) -> usize {
        self.strings.iter().map(String::len).sum()
    }

    fn shingles(&self, matching: &Matching) -> BTreeSet<String> {
        if matching.rule.identical {
            return BTreeSet::from_iter((self.bytes() > 0).then(|| format!("{:?}", self.strings)));
        }
        let of_string = |string: &String| {
            let words = Vec::from_iter(string.split_whitespace());
            let len = matching.rule.ngram.get().min(words.len()).max(1);
            Vec::from_iter(words.windows(len).map(|it| it.join(" ")))
        };
        self.strings.iter().flat_map(of_string).collect()
    }
}

/// Records of one shingle in all its forms, records of a few, and chains of longer ones.
fn chats(rng: &mut Rng, count: usize) -> Vec<Chat> {
    let chat = |_| {
        let (kind, first) = (rng.u8(..4), rng.usize(..300));
        let words = match kind {
            0 => vec![first % 3; rng.usize(..7)],
            1 => Vec::from_iter((0..rng.usize(..6)).map(|_| rng.usize(..3))),
            2 => Vec::from_iter((0..rng.usize(1..6)).map(|_| rng.usize(..9999))),
            _ => Vec::from_iter(first..first + rng.usize(50..70)),
        };
        let gap = if rng.u8(..4) == 0 { "  " } else { " " };
        let mut strings = vec![Vec::from_iter(words.iter().map(|it| format!("w{it}"))).join(gap)];
        match rng.u8(..8) {
            0 => strings.push(strings[0].clone()),
            1 => strings.push("w0".into()),
            _ => {}
        }
        Chat { strings, score: rng.bool().then(|| rng.u8(..)) }
    };
    (0..count).map(chat).collect()
}

/// Returns each copy with its kept record and their similarity, by holding it against all.
fn brute_force(ours: &[Chat], theirs: Option<&[Chat]>, of: &Matching) -> Vec<(usize, usize, f64)> {
    let mut order = Vec::from_iter(0..ours.len());
    match of.keep {
        Keep::Longest => order.sort_by_key(|&it| Reverse(ours[it].bytes())),
        Keep::Max(_) => order.sort_by_key(|&it| Reverse(ours[it].score)),
        _ => {}
    }
    let threshold = of.rule.threshold.to_string().parse::<f64>().unwrap();
    let percent = (100.0 * threshold).round() as usize;
    let mut kept =
        Vec::from_iter(theirs.unwrap_or(&[]).iter().map(|it| it.shingles(of)).enumerate());
    let mut copies = Vec::new();
    for copy in order {
        let own = ours[copy].shingles(of);
        let found = kept.iter().find_map(|(kept, other)| {
            let shared = own.intersection(other).count();
            let all = own.len() + other.len() - shared;
            (shared > 0 && 100 * shared >= percent * all).then_some((
                copy,
                *kept,
                shared as f64 / all as f64,
            ))
        });
        kept.extend((found.is_none() && theirs.is_none()).then_some((copy, own)));
        copies.extend(found);
    }
    copies.sort_by_key(|it| it.0);
    copies
}

fn save(root: &Path, name: &str, chats: &[Chat]) -> Vec<PathBuf> {
    let line = |(id, chat): (usize, &Chat)| {
        format!("{}\n", json!({ "id": id, "say": chat.strings, "score": chat.score }))
    };
    std::fs::write(root.join(name), String::from_iter(chats.iter().enumerate().map(line))).unwrap();
    vec![root.join(name)]
}

fn on_threads<T: Send>(count: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(count).build().unwrap().install(work)
}

/// A sound base, and the two that force collisions.
fn schemes(seed: u64) -> [Scheme; 3] {
    let weak = |base| Scheme::with_base(base).unwrap();
    [Scheme::from_seed(seed), weak(1), weak((1 << 61) - 2)]
}

#[test]
fn copies_ids_and_groups_are_those_of_brute_force_on_any_threads_and_budget() {
    for seed in 0..24 {
        let (mut rng, root) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let (ours, theirs) = (chats(&mut rng, 1200), (seed % 5 == 4).then(|| chats(&mut rng, 200)));
        let mut matching = Matching::default();
        matching.rule.identical = seed % 4 == 0;
        matching.rule.threshold = ["0.8", "0.5", "0.51", "0.9"][seed as usize % 4].parse().unwrap();
        matching.rule.ngram = rng.usize(1..5).try_into().unwrap();
        matching.keep = ["first", "longest", "max:score"][seed as usize % 3].parse().unwrap();
        let wanted = brute_force(&ours, theirs.as_deref(), &matching);
        let mut groups = BTreeMap::new();
        for &(copy, kept, similarity) in &wanted {
            let (count, bytes, example, least) = groups.entry(kept).or_insert((0, 0, copy, 1.0));
            (*count, *bytes) = (*count + 1, *bytes + ours[copy].bytes() as u64);
            if similarity < *least {
                (*example, *least) = (copy, similarity);
            }
        }
        let mut groups = Vec::from_iter(groups);
        groups.sort_by_key(|(_, group)| Reverse((group.0, group.1)));
        assert!(groups.len() > 10, "seed {seed}");

        let paths = save(root.path(), "ours.jsonl", &ours);
        let against = theirs.map(|theirs| save(root.path(), "theirs.jsonl", &theirs));
        let ways = [(1, None), (2, None), (3, None), (1, Some(1 << 10)), (1, Some(1 << 16))];
        for (threads, memory) in ways {
            let scheme = rng.choice(schemes(seed)).unwrap();
            let label = format!("seed {seed}, {threads} threads, {memory:?} bytes, {scheme:?}");
            let (field, id_field) = ("say[]".into(), Some("id".into()));
            let options = Options { field, id_field, memory, scheme, ..Options::default() };
            let find = || similar::find(&paths, against.as_deref(), &options, &matching);
            let (copies, mut found) = (on_threads(threads, find).unwrap(), Vec::new());
            let each = |it: similar::Duplicate| {
                assert_eq!(it.id, Some(&*it.record.record.to_string()), "{label}");
                let kept_id = against.is_none().then(|| it.kept.record.to_string());
                assert_eq!(it.kept_id, kept_id.as_deref(), "{label}");
                found.push((it.record.record as usize, it.kept.record as usize, it.similarity));
                Ok(())
            };
            copies.for_each(each).unwrap();
            assert_eq!(found, wanted, "{label}");

            let report = copies.report(10).unwrap();
            let shown = report.groups.iter().map(|it| {
                let example = it.example.record.unwrap() as usize;
                (
                    it.kept.record.unwrap() as usize,
                    (it.copies, it.copied_bytes, example, it.similarity),
                )
            });
            assert_eq!(Vec::from_iter(shown), groups[..10], "{label}");
            assert_eq!(report.group_count, groups.len() as u64, "{label}");
        }
    }
}

#[test]
fn buckets_that_outgrow_the_budget_give_the_same_copies() {
    let mut rng = Rng::with_seed(1);
    // The lengths lie around the one at which a string's length is spelt in another way.
    let mut keys = Vec::from_iter((0..40_000).map(|_| format!("{:x}", rng.u32(..100_000))));
    keys.extend((250..260).chain(250..260).chain([9000, 9000]).map(|len| "x".repeat(len)));
    let mut firsts = BTreeMap::new();
    let pairs = keys.iter().enumerate().map(|(it, key)| (it, *firsts.entry(key).or_insert(it)));
    let wanted = Vec::from_iter(pairs.filter(|(copy, kept)| copy != kept));
    let mut matching = Matching::default();
    matching.rule.identical = true;
    for scheme in schemes(1) {
        let options = Options { memory: Some(1 << 10), scheme, ..Options::default() };
        let pairs = similar::in_memory(&keys, None, &options, &matching).unwrap();
        assert_eq!(Vec::from_iter(pairs.iter().map(|it| (it.copy, it.kept))), wanted);
    }
}

#[test]
fn copies_are_found_across_slabs_in_memory_and_on_disk() {
    let mut rng = Rng::with_seed(1);
    let mut text =
        |words| Vec::from_iter((0..words).map(|_| format!("{:x}", rng.u32(..)))).join(" ");
    // One text is longer than a slab.
    let mut texts =
        Vec::from_iter((0..5000).map(|it| text(if it == 1400 { 300_000 } else { 100 })));
    let wanted = Vec::from_iter((texts.len()..).zip((0..texts.len()).step_by(7)));
    wanted.iter().for_each(|&(_, kept)| texts.push(format!("a {}", texts[kept])));
    for (threads, memory) in [(1, None), (3, None), (1, Some(1 << 20)), (1, Some(32 << 20))] {
        let options = Options { memory, ..Options::default() };
        let find = || similar::in_memory(&texts, None, &options, &Matching::default());
        let pairs = on_threads(threads, find).unwrap();
        assert_eq!(Vec::from_iter(pairs.iter().map(|it| (it.copy, it.kept))), wanted);
    }
}

#[test]
fn findings_come_in_corpus_order_however_little_can_be_sorted_at_once() {
    let records = Vec::from_iter((0..9000).map(|it| RecordId::new(it / 700, it as u64 % 700)));
    let mut shuffled = records.clone();
    Rng::with_seed(1).shuffle(&mut shuffled);
    for (memory, marks) in [(1 << 10, 2000), (1 << 10, 0), (1 << 30, 2000), (1 << 30, 3)] {
        let context =
            Context::new(Some(memory), None, Scheme::from_seed(1), Meter::default()).unwrap();
        let collector = Collector::new(&context, shuffled[..marks].into());
        for &record in &shuffled {
            let (copy, overlap) = (Identified { record, id: b"" }, Overlap { shared: 1, all: 1 });
            let finding = Finding::Copy { copy, bytes: 0, kept: copy, overlap };
            collector.with(|sender| sender.send(finding)).unwrap();
        }
        let mut found = Vec::new();
        let each = |finding: Finding| {
            let Finding::Copy { copy, .. } = finding else { panic!("only copies were sent") };
            found.push(copy.record);
            Ok(())
        };
        collector.finish(&context).unwrap().for_each(each).unwrap();
        assert_eq!(found, records, "{memory} bytes, {marks} marks");
    }
}

#[derive(Default)]
struct Heard {
    share: Mutex<f64>,
    warnings: Mutex<Vec<String>>,
}

impl Monitor for Heard {
    fn progress(&self, _: Stage, done: u64, total: u64) {
        *lock(&self.share) = done as f64 / total as f64;
    }

    fn warning(&self, message: &str) {
        lock(&self.warnings).push(message.into());
    }
}

#[test]
fn progress_is_the_share_of_the_effort_and_only_a_long_dense_search_gets_a_warning() {
    for (slope, dense_effort, warnings) in [(0, 0, 0), (50, 100_000, 1), (50, u64::MAX, 0)] {
        let heard = Arc::new(Heard::default());
        let meter = Meter::new(Some(heard.clone()));
        let efforts = (0..1000).map(|visited| Effort { fixed: 100, growing: slope * visited });
        let total = efforts.clone().map(|it| it.fixed + it.growing).sum::<u64>();
        let (mut pace, mut spent) = (Pace::new(&meter, dense_effort), 0);
        for (visited, effort) in (1..).zip(efforts) {
            pace.add(effort);
            spent += effort.fixed + effort.growing;
            let records = f64::from(visited) / 1000.0;
            pace.report(Done { records, pairs: records * records }).unwrap();
            let error = *lock(&heard.share) - spent as f64 / total as f64;
            assert!(error.abs() < 0.01, "{error} after {visited} records");
        }
        assert_eq!(lock(&heard.warnings).len(), warnings);
        assert!(lock(&heard.warnings).iter().all(|it| it.contains("--field")));
    }
}
