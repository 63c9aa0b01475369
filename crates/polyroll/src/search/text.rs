//! Fingerprints and checks stretches of a text, at a cost that does not grow with their length.

use alloc::boxed::Box;

use hashbrown::HashTable;

use crate::seed::mix;
use crate::{Index, Scheme};

/// Stretches of up to this many bytes are simply read.
pub(super) const SHORT: usize = 256;

/// A text that is being compared with the arena of patterns.
pub(super) struct Text<'a> {
    scheme: &'a Scheme,
    pub(super) bytes: &'a [u8],
    pub(super) arena: &'a [u8],
    history: Option<Box<History<'a>>>,
}

/// What has been learnt from long stretches.
#[derive(Default)]
struct History<'a> {
    /// Bytes hashed directly. The index is built once they have cost as much as it would.
    hashed: usize,
    index: Option<Index<'a, u8>>,
    /// The latest of each length.
    checks: HashTable<Check>,
    /// Each `[len, a, b]` for which the arena has the same `len` bytes at `a` and at `b`.
    overlaps: HashTable<[usize; 3]>,
}

/// The text at `at` has the same `len` bytes as the arena at `start`.
#[derive(Clone, Copy)]
struct Check {
    len: usize,
    at: usize,
    start: usize,
}

impl<'a> Text<'a> {
    pub(super) fn new(scheme: &'a Scheme, bytes: &'a [u8], arena: &'a [u8]) -> Self {
        Self { scheme, bytes, arena, history: None }
    }

    /// A well-mixed fingerprint of the `len` bytes at `at`.
    #[inline]
    pub(super) fn key(&mut self, at: usize, len: usize) -> u64 {
        if len <= SHORT {
            return mix(self.scheme.bases[0].key(&self.bytes[at..at + len]));
        }
        mix(self.long_value(at, len) ^ mix(len as u64))
    }

    fn long_value(&mut self, at: usize, len: usize) -> u64 {
        let history = self.history.get_or_insert_default();
        if history.hashed < 4 * self.bytes.len() {
            history.hashed += len;
            return self.scheme.hash(&self.bytes[at..at + len]).value();
        }
        history
            .index
            .get_or_insert_with(|| self.scheme.index(self.bytes))
            .hash(at..at + len)
            .value()
    }

    /// Whether the `len` bytes at `at` are those of the arena at `start`.
    #[inline]
    pub(super) fn equals(&mut self, at: usize, start: usize, len: usize) -> bool {
        if len <= SHORT {
            return self.bytes[at..at + len] == self.arena[start..start + len];
        }
        self.long_equals(Check { len, at, start })
    }

    /// Where the last check of this length covers most of the text, the question is whether two
    /// stretches of the arena agree. Periodic text asks the same few of those over and over.
    fn long_equals(&mut self, check: Check) -> bool {
        let Check { len, at, start } = check;
        let History { checks, overlaps, .. } = &mut **self.history.get_or_insert_default();
        let hash = |check: &Check| mix(check.len as u64);
        let last = checks.find(hash(&check), |last| last.len == len);
        let mut known = 0;
        if let Some(last) = last.filter(|last| (last.at..last.at + len / 2).contains(&at)) {
            let shift = at - last.at;
            known = len - shift;
            if !agree(self.arena, [known, last.start + shift, start], overlaps) {
                return false;
            }
        }
        let equal = self.bytes[at + known..at + len] == self.arena[start + known..start + len];
        if equal {
            checks.entry(hash(&check), |last| last.len == len, hash).insert(check);
        }
        equal
    }
}

/// Whether the arena has the same `len` bytes at `a` and `b`, remembering it if so.
fn agree(
    arena: &[u8],
    overlap @ [len, a, b]: [usize; 3],
    known: &mut HashTable<[usize; 3]>,
) -> bool {
    let hash = |overlap: &[usize; 3]| overlap.iter().fold(0, |hash, &n| mix(hash ^ n as u64));
    if a == b || known.find(hash(&overlap), |&other| other == overlap).is_some() {
        return true;
    }
    let equal = arena[a..a + len] == arena[b..b + len];
    if equal {
        // Room for several overlaps of every long pattern, in less memory than the patterns take.
        if known.len() > arena.len() / 64 {
            known.clear();
        }
        known.insert_unique(hash(&overlap), overlap, hash);
    }
    equal
}
