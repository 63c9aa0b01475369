//! Writes a table in one pass, with one page for each level in memory.

use polyroll::catalog::KEY_BITS;
use polyroll_dataset::runtime::Error;

use super::bits::{BitWriter, code_len};
use super::{CHILD, CONTENT, Kind, LEAF_HEAD, LIMIT_ORDER, MOST_CHILDREN};
use super::{Posting, STEP_ORDER, Shape, put_number};
use crate::catalogs::format::pages::{FileEntry, PageWriter};

const LEAF_BITS: usize = 8 * (CONTENT - LEAF_HEAD);

pub(in crate::catalogs) struct TableWriter {
    pages: PageWriter,
    shape: Shape,
    value_bits: u32,
    /// Of the leaf that is being filled: its postings and their keys, counted, its first and last
    /// posting, and the order of its code for keys.
    bits: BitWriter,
    count: u16,
    keys: u64,
    first: Posting,
    last: Posting,
    order: u32,
    /// For each level above the leaves, the children of the page that is being filled.
    levels: Vec<Vec<u8>>,
}

/// Returns the best order for the gaps between so many keys that are spread over a range.
fn order(range: u64, keys: u64) -> u32 {
    (range / keys.max(1) * 3 / 4).max(1).ilog2()
}

impl TableWriter {
    /// `pages` has all that comes before the tree. About `expected` postings will follow.
    pub(in crate::catalogs) fn new(pages: PageWriter, shape: Shape, expected: u64) -> Self {
        let none = Posting::new(0, shape.values.start);
        Self {
            pages,
            value_bits: shape.value_bits(),
            shape,
            bits: BitWriter::new(CONTENT),
            count: 0,
            keys: 0,
            first: none,
            last: none,
            order: order(1 << KEY_BITS, expected),
            levels: Vec::new(),
        }
    }

    /// Takes the postings in order.
    #[inline]
    pub(in crate::catalogs) fn push(&mut self, posting: Posting) -> Result<(), Error> {
        let has_limit = self.shape.kind == Kind::Shingles;
        let len = match posting.key - self.last.key {
            0 => code_len(posting.value - self.last.value, STEP_ORDER),
            gap => code_len(gap, self.order) + self.value_bits as usize,
        };
        let limit_len = if has_limit { code_len(posting.limit, LIMIT_ORDER) } else { 0 };
        if self.bits.len + 1 + len + limit_len > LEAF_BITS {
            self.close_leaf()?;
        }
        if self.count == 0 {
            (self.first, self.last) = (posting, posting);
        }
        let is_new_key = self.count == 0 || posting.key != self.last.key;
        self.bits.put(is_new_key.into(), 1);
        if is_new_key {
            self.bits.put_code(posting.key - self.last.key, self.order);
            self.bits.put(posting.value - self.shape.values.start, self.value_bits);
        } else {
            self.bits.put_code(posting.value - self.last.value, STEP_ORDER);
        }
        if has_limit {
            self.bits.put_code(posting.limit, LIMIT_ORDER);
        }
        (self.count, self.keys) = (self.count + 1, self.keys + u64::from(is_new_key));
        self.last = posting;
        Ok(())
    }

    #[inline(never)]
    fn close_leaf(&mut self) -> Result<(), Error> {
        let mut page = vec![0, self.order as u8];
        page.extend(std::mem::take(&mut self.count).to_le_bytes());
        put_number(&mut page, self.first.key);
        page.extend_from_slice(self.bits.take());
        // A leaf within a long list says too little of the gaps between keys.
        if let keys @ 16.. = std::mem::take(&mut self.keys) {
            self.order = order(self.last.key - self.first.key, keys);
        }
        let mut first = Vec::new();
        [self.first.key, self.first.value].into_iter().for_each(|it| put_number(&mut first, it));
        self.write_page(0, &page, &first)
    }

    /// Writes a page of a `level`, and lists it in the level above after its `first` key and value.
    fn write_page(&mut self, level: usize, page: &[u8], first: &[u8]) -> Result<(), Error> {
        self.levels.resize(self.levels.len().max(level + 1), Vec::new());
        self.levels[level].extend_from_slice(first);
        put_number(&mut self.levels[level], self.pages.page());
        self.pages.write(page).and_then(|()| self.pages.end_page())?;
        let is_full = self.levels[level].len() == MOST_CHILDREN * CHILD;
        if is_full { self.close_inner(level) } else { Ok(()) }
    }

    /// Writes the page above some of this `level`.
    fn close_inner(&mut self, level: usize) -> Result<(), Error> {
        let children = std::mem::take(&mut self.levels[level]);
        let page = [&[level as u8 + 1, (children.len() / CHILD) as u8][..], &children].concat();
        self.write_page(level + 1, &page, &children[..CHILD / 3 * 2])
    }

    pub(in crate::catalogs) fn finish(mut self) -> Result<FileEntry, Error> {
        self.close_leaf()?;
        let mut level = 0;
        // The root is alone on the highest level.
        while level + 1 < self.levels.len() || self.levels[level].len() > CHILD {
            if !self.levels[level].is_empty() {
                self.close_inner(level)?;
            }
            level += 1;
        }
        self.pages.finish()
    }
}
