//! Finds the longest pattern at a position, by binary search on its length.
//!
//! A *node* is a prefix of some patterns, stored under its fingerprint. A *rope* lists the lengths
//! to try, longest first. When the text has a node of one of them, the search goes on with that
//! node's rope, which holds greater lengths only: what is shorter was settled when the trie was
//! built. Each length on a rope halves the lengths that remain, whichever way it turns out.

use alloc::vec::Vec;
use core::iter;
use core::ops::Range;

use hashbrown::HashTable;

use super::text::{SHORT, Text};

/// Stands for no needle. The arena has fewer bytes than this, and so fewer needles.
const NONE: u32 = u32::MAX;

/// So few lengths are tried in turn, which needs no nodes but the patterns themselves.
const FEW_LENGTHS: usize = 3;

/// A string to look for: a pattern, or one rotation of it.
#[derive(Clone, Copy)]
pub(super) struct Needle {
    pub(super) pattern: u32,
    pub(super) start: u32,
    pub(super) len: u32,
    /// The longest other needle of its class that this one starts with.
    prefix: u32,
}

impl Needle {
    pub(super) fn new(pattern: u32, start: u32, len: u32) -> Self {
        Self { pattern, start, len, prefix: NONE }
    }

    pub(super) fn bytes(self, arena: &[u8]) -> &[u8] {
        &arena[self.start as usize..][..self.len as usize]
    }
}

/// Where a list of lengths starts in `Trie::ropes`. It ends with a zero.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Rope(usize);

const EMPTY: u32 = 0;

#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
struct Node {
    key: u64,
    len: u32,
    /// The shortest needle that starts with this node. If the rope is empty there is no other.
    needle: u32,
    rope: u32,
}

/// A needle on its way down the trie.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Member {
    /// The first needle to have reached the same node.
    leader: u32,
    len: u32,
    needle: u32,
}

#[derive(Clone)]
pub(super) struct Trie {
    needles: Vec<Needle>,
    nodes: HashTable<Node>,
    ropes: Vec<u32>,
    /// Whether equal needles of different patterns are all kept, or only the first.
    keep_equal: bool,
}

impl Trie {
    pub(super) fn new(needles: Vec<Needle>, keep_equal: bool) -> Self {
        let nodes = HashTable::with_capacity(needles.len() + needles.len() / 4);
        Self { needles, nodes, ropes: alloc::vec![0], keep_equal }
    }

    /// The bytes of each needle with one of these lengths.
    pub(super) fn strings<'a>(
        &'a self,
        lengths: Range<usize>,
        arena: &'a [u8],
    ) -> impl Iterator<Item = &'a [u8]> + Clone {
        let needles =
            self.needles.iter().filter(move |needle| lengths.contains(&(needle.len as usize)));
        needles.map(|needle| needle.bytes(arena))
    }

    pub(super) fn memory_usage(&self) -> usize {
        let lists = size_of::<Needle>() * self.needles.capacity() + 4 * self.ropes.capacity();
        lists + self.nodes.allocation_size()
    }

    /// The longest needle under `root` that the text has at `at`.
    #[inline]
    pub(super) fn longest(&self, root: Rope, text: &mut Text, at: usize) -> Option<u32> {
        let room = text.bytes.len() - at;
        let (mut step, mut best) = (root.0, NONE);
        loop {
            let len = self.ropes[step] as usize;
            step += 1;
            if len == 0 {
                return (best != NONE).then_some(best);
            }
            if len > room {
                continue;
            }
            let key = text.key(at, len);
            let Some(node) = self.node(key, text, at, len) else { continue };
            let needle = self.needles[node.needle as usize];
            let whole = needle.len as usize == len
                || node.rope == EMPTY
                    && text.bytes[at + len..].starts_with(&needle.bytes(text.arena)[len..]);
            best = if whole { node.needle } else { needle.prefix };
            step = node.rope as usize;
        }
    }

    /// A needle and all that it starts with, longest first.
    #[inline]
    pub(super) fn prefixes(&self, longest: Option<u32>) -> impl Iterator<Item = &Needle> {
        let get = |needle: u32| self.needles.get(needle as usize);
        iter::successors(longest.and_then(get), move |needle| get(needle.prefix))
    }

    /// The node for the `len` bytes at `at`, whose fingerprint is `key`.
    #[inline]
    fn node(&self, key: u64, text: &mut Text, at: usize, len: usize) -> Option<Node> {
        let same = |node: &Node| {
            node.key == key
                && node.len as usize == len
                && text.equals(at, self.needles[node.needle as usize].start as usize, len)
        };
        self.nodes.find(key, same).copied()
    }

    /// Adds the needles with these lengths, and returns their root. With a `width`, a search tries
    /// that length first. `arena` is the arena as a text.
    pub(super) fn add_class(
        &mut self,
        lengths: Range<u32>,
        width: Option<u32>,
        arena: &mut Text,
    ) -> Rope {
        let members =
            self.needles.iter().zip(0..).filter(|(needle, _)| lengths.contains(&needle.len));
        let mut members: Vec<_> = members
            .map(|(&Needle { len, .. }, needle)| Member { leader: 0, len, needle })
            .collect();
        let Some(width) = width else {
            members.sort_unstable();
            return self.add_rope(&mut members, NONE, arena);
        };
        let root = Rope(self.ropes.len());
        self.ropes.extend([width, 0]);
        self.add_nodes(&mut members, root, NONE, arena);
        root
    }

    /// Adds what tells `members` apart. They are sorted by length, and all start with `inherited`.
    fn add_rope(&mut self, members: &mut [Member], inherited: u32, arena: &mut Text) -> Rope {
        let first = self.ropes.len();
        let mut rest = &*members;
        while !rest.is_empty() {
            let mut lengths = rest.chunk_by(|a, b| a.len == b.len);
            let count = lengths.clone().count();
            let chosen = if count <= FEW_LENGTHS { count - 1 } else { count / 2 };
            let len = lengths.nth(chosen).expect("counted")[0].len;
            self.ropes.push(len);
            rest = &rest[..rest.partition_point(|member| member.len < len)];
        }
        let end = self.ropes.len();
        self.ropes.push(0);
        // Shortest first, since each node looks up the needles that it starts with.
        let mut rest = members;
        for step in (first..end).rev() {
            let limit = if step == first { u32::MAX } else { self.ropes[step - 1] };
            let (these, longer) = rest.split_at_mut(rest.partition_point(|m| m.len < limit));
            self.add_nodes(these, Rope(step), inherited, arena);
            rest = longer;
        }
        Rope(first)
    }

    /// Adds a node for each prefix of `members` that has the first length of `rope`.
    fn add_nodes(&mut self, members: &mut [Member], rope: Rope, inherited: u32, arena: &mut Text) {
        let len = self.ropes[rope.0];
        for member in members.iter_mut() {
            let at = self.needles[member.needle as usize].start as usize;
            let key = arena.key(at, len as usize);
            if let Some(node) = self.node(key, arena, at, len as usize) {
                member.leader = node.needle;
                continue;
            }
            member.leader = member.needle;
            let node = Node { key, len, needle: member.needle, rope: EMPTY };
            self.nodes.insert_unique(key, node, |node| node.key);
            // The rest of the rope leads only to lengths below `len`, so it stays within the needle.
            let prefix = self.longest(Rope(rope.0 + 1), arena, at);
            self.needles[member.needle as usize].prefix = prefix.unwrap_or(inherited);
        }
        members.sort_unstable();
        for group in members.chunk_by_mut(|a, b| a.leader == b.leader) {
            if group.len() > 1 || (group[0].len - len) as usize > SHORT {
                self.branch(group, len, arena);
            }
        }
    }

    /// Completes the node of `len` bytes that `group` shares.
    fn branch(&mut self, group: &mut [Member], len: u32, arena: &mut Text) {
        let (leader, mut shortest) = (group[0].leader, group[0].needle);
        let Needle { start, prefix: mut longest, .. } = self.needles[leader as usize];
        self.needles[shortest as usize].prefix = longest;
        let (ending, longer) = group.split_at_mut(group.partition_point(|m| m.len == len));
        let mut last_pattern = None;
        for member in ending {
            let needle = &mut self.needles[member.needle as usize];
            if last_pattern.is_none_or(|last| self.keep_equal && last != needle.pattern) {
                (needle.prefix, last_pattern) = (longest, Some(needle.pattern));
                (shortest, longest) = (member.needle, member.needle);
            }
        }
        let rope = match longer {
            [] => EMPTY,
            _ => u32::try_from(self.add_rope(longer, longest, arena).0).expect("ropes fit 16 GiB"),
        };
        let key = arena.key(start as usize, len as usize);
        let node = self.nodes.find_mut(key, |node| node.len == len && node.needle == leader);
        *node.expect("the leader made a node") = Node { key, len, needle: shortest, rope };
    }
}
