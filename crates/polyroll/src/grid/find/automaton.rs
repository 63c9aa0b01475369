//! Bird and Baker's search, which is linear on any input.
//!
//! Along each row of the haystack, an Aho–Corasick automaton names the row of the needle that ends
//! at each cell. Down each column, Knuth–Morris–Pratt matches those names against the needle's.

use alloc::vec::Vec;

use hashbrown::HashTable;

use crate::grid::Grid;
use crate::grid::view::{MAX_SIDE, same_cell};
use crate::kernel::as_bytes;
use crate::seed::mix;
use crate::{Scheme, Symbol};

/// Rows and columns are kept as `u32`, whose largest value is free to name no row.
const NO_ROW: u32 = u32::MAX;
const _: () = assert!(MAX_SIDE < NO_ROW as usize);

#[derive(Clone)]
pub(super) struct Automaton<'a, S> {
    trie: Trie<'a, S>,
    haystack: Grid<'a, S>,
    /// For each row of the needle, the first that equals it.
    names: Vec<u32>,
    /// For each length, the longest proper border of that many `names`.
    borders: Vec<u32>,
    /// For each column, how many rows of the needle end just above row `unread`.
    matched: Vec<u32>,
    unread: usize,
}

impl<'a, S: Symbol> Automaton<'a, S> {
    /// Starts at row `top`. The needle must have cells, and fit the haystack.
    pub(super) fn new(
        scheme: &Scheme,
        needle: Grid<'a, S>,
        haystack: Grid<'a, S>,
        top: usize,
    ) -> Self {
        let (trie, names) = Trie::new(scheme, needle);
        let mut borders = alloc::vec![0; names.len() + 1];
        for len in 1..names.len() {
            borders[len + 1] = extend(&names, &borders, borders[len], names[len]);
        }
        let matched = alloc::vec![0; haystack.cols() - needle.cols() + 1];
        Self { trie, haystack, names, borders, matched, unread: top }
    }

    /// Adds the columns of the occurrences that start in row `top`. Rows must be asked in order.
    pub(super) fn search(&mut self, top: usize, found: &mut Vec<usize>) {
        for row in self.unread..top + self.names.len() {
            // Constant arguments unroll the loop over a cell.
            match self.haystack.channels() {
                1 => self.read(row, 1, found),
                3 => self.read(row, 3, found),
                4 => self.read(row, 4, found),
                channels => self.read(row, channels, found),
            }
        }
        self.unread = top + self.names.len();
    }

    /// Adds the columns of the occurrences that end in `row`.
    #[inline(always)]
    fn read(&mut self, row: usize, channels: usize, found: &mut Vec<usize>) {
        let width = self.trie.needle.cols();
        let mut cells = self.haystack.row(row).chunks_exact(channels);
        let mut node =
            cells.by_ref().take(width - 1).fold(ROOT, |at, cell| self.trie.step(at, cell));
        for (col, (cell, matched)) in cells.zip(&mut self.matched).enumerate() {
            node = self.trie.step(node, cell);
            let mut name = NO_ROW;
            if node.depth as usize == width {
                (name, node) = (node.row, self.trie.suffix(node));
            }
            *matched = extend(&self.names, &self.borders, *matched, name);
            if *matched as usize == self.names.len() {
                found.push(col);
                *matched = self.borders[self.names.len()];
            }
        }
    }
}

/// How many of `names` are matched after `name`, if `matched` were before it.
#[inline(always)]
fn extend(names: &[u32], borders: &[u32], mut matched: u32, name: u32) -> u32 {
    while names[matched as usize] != name {
        if matched == 0 || name == NO_ROW {
            return 0;
        }
        matched = borders[matched as usize];
    }
    matched + 1
}

/// The first `depth` cells of a row of the needle: of the first row that starts with them.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Node {
    row: u32,
    depth: u32,
}

const ROOT: Node = Node { row: 0, depth: 0 };

/// The prefixes of the needle's rows. A node's child along its own row is implicit, so only the
/// forks are stored, at most one a row.
#[derive(Clone)]
struct Trie<'a, S> {
    scheme: Scheme,
    needle: Grid<'a, S>,
    /// A node, and a later row that parts from the node's own there, under a hash of the node and
    /// that row's next cell.
    forks: HashTable<(Node, u32)>,
    /// For each node but the root, its longest proper suffix that is a node, by depth and then row.
    suffixes: Vec<Node>,
}

impl<'a, S: Symbol> Trie<'a, S> {
    /// The trie, and for each row the first that equals it.
    fn new(scheme: &Scheme, needle: Grid<'a, S>) -> (Self, Vec<u32>) {
        let mut trie = Self {
            scheme: scheme.clone(),
            needle,
            forks: HashTable::new(),
            suffixes: Vec::with_capacity(needle.rows() * needle.cols()),
        };
        let names = (0..needle.rows() as u32).map(|row| trie.insert(row)).collect();
        trie.suffixes.resize(needle.rows(), ROOT);
        for col in 1..needle.cols() {
            for row in 0..needle.rows() {
                let shorter = trie.suffixes[(col - 1) * needle.rows() + row];
                trie.suffixes.push(trie.step(shorter, needle.cell(row, col)));
            }
        }
        (trie, names)
    }

    fn insert(&mut self, row: u32) -> u32 {
        let mut node = ROOT;
        for cell in self.needle.row(row as usize).chunks_exact(self.needle.channels()) {
            let Some(child) = self.child(node, cell) else {
                let Self { scheme, needle, forks, .. } = self;
                forks.insert_unique(hash(scheme, node, cell), (node, row), |&(from, row)| {
                    hash(scheme, from, needle.cell(row as usize, from.depth as usize))
                });
                return row;
            };
            node = child;
        }
        node.row
    }

    /// `node` must be shorter than a row.
    #[inline(always)]
    fn child(&self, node: Node, cell: &[S]) -> Option<Node> {
        let continues = |row: u32| {
            let at = row as usize * self.needle.stride + node.depth as usize * cell.len();
            same_cell(&self.needle.symbols[at..][..cell.len()], cell)
        };
        let row = if continues(node.row) {
            node.row
        } else {
            let hash = hash(&self.scheme, node, cell);
            self.forks.find(hash, |&(from, row)| from == node && continues(row))?.1
        };
        Some(Node { row, depth: node.depth + 1 })
    }

    #[inline(always)]
    fn suffix(&self, node: Node) -> Node {
        self.suffixes[(node.depth as usize - 1) * self.needle.rows() + node.row as usize]
    }

    /// The longest suffix of `node` and then `cell` that is a node.
    #[inline(always)]
    fn step(&self, mut node: Node, cell: &[S]) -> Node {
        loop {
            match self.child(node, cell) {
                Some(child) => return child,
                None if node.depth == 0 => return ROOT,
                None => node = self.suffix(node),
            }
        }
    }
}

/// The cell enters by its fingerprint, so that no needle can aim its forks at one bucket.
#[inline(always)]
fn hash<S: Symbol>(scheme: &Scheme, node: Node, cell: &[S]) -> u64 {
    let node = u64::from(node.row) << 32 | u64::from(node.depth);
    mix(scheme.bases[0].key(as_bytes(cell)) ^ node)
}
