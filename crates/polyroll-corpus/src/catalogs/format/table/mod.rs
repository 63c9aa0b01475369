//! Postings in order of key and value, in a tree that is written once.
//!
//! A *leaf* is a page of postings, coded in bits. An *inner page* lists the first posting of each of
//! the pages below it. Each page is written once it is full, so the root is the file's last.

mod bits;
mod cursor;
#[cfg(test)]
mod tests;
mod writer;

use std::ops::Range;

pub(in crate::catalogs) use cursor::Cursor;
pub(in crate::catalogs) use writer::TableWriter;

use super::pages::{CONTENT, PagedFile};

/// The level, the order of the code for keys, the count of postings, and the first key.
const LEAF_HEAD: usize = 1 + 1 + 2 + NUMBER;
/// The level, and the count of children.
const INNER_HEAD: usize = 2;
/// A key, a value or the number of a page.
const NUMBER: usize = 5;
const CHILD: usize = 3 * NUMBER;
const MOST_CHILDREN: usize = (CONTENT - INNER_HEAD) / CHILD;

/// The orders of the codes for the step from one value of a key to the next, and for a limit.
const STEP_ORDER: u32 = 2;
const LIMIT_ORDER: u32 = 0;

/// The table of shingles starts with two numbers of four bytes for each record.
pub(in crate::catalogs) const SIZES_ENTRY: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::catalogs) enum Kind {
    /// From an anchor to the blocks in which it starts.
    Anchors,
    /// From a line to the records that have it.
    Lines,
    /// From a shingle to the records that have stored it.
    Shingles,
}

impl Kind {
    pub(in crate::catalogs) const ALL: [Self; 3] = [Self::Anchors, Self::Lines, Self::Shingles];

    /// Returns the extension of its files.
    pub(in crate::catalogs) fn name(self) -> &'static str {
        ["anchors", "lines", "shingles"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::catalogs) struct Posting {
    pub key: u64,
    /// The number of a block or of a record.
    pub value: u64,
    /// For a shingle, unless it is 0: the posting concerns only records with fewer shingles than this.
    pub limit: u64,
}

impl Posting {
    /// Returns the least posting with this key and this value.
    pub(in crate::catalogs) fn new(key: u64, value: u64) -> Self {
        Self { key, value, limit: 0 }
    }

    /// Returns it as one number that sorts in the same way.
    #[inline]
    pub(in crate::catalogs) fn pack(self) -> u128 {
        u128::from(self.key) << 88 | u128::from(self.value) << 48 | u128::from(self.limit)
    }

    #[inline]
    pub(in crate::catalogs) fn unpack(item: u128) -> Self {
        let bits = |shift: u32| (item >> shift) as u64 & ((1 << 40) - 1);
        Self { key: bits(88), value: bits(48), limit: bits(0) }
    }
}

/// What the writer and the reader of a table must agree on.
#[derive(Clone)]
pub(in crate::catalogs) struct Shape {
    pub kind: Kind,
    /// The numbers of the blocks or the records that it is about.
    pub values: Range<u64>,
}

impl Shape {
    fn value_bits(&self) -> u32 {
        u64::BITS - (self.values.end - self.values.start).saturating_sub(1).leading_zeros()
    }

    /// Returns the page at which the tree starts.
    pub(in crate::catalogs) fn first_page(&self) -> u64 {
        let sizes =
            if self.kind == Kind::Shingles { self.values.end - self.values.start } else { 0 };
        (sizes * SIZES_ENTRY as u64).div_ceil(CONTENT as u64)
    }
}

pub(in crate::catalogs) struct Table {
    pub file: PagedFile,
    pub shape: Shape,
}

fn number(bytes: &[u8]) -> u64 {
    let mut wide = [0; 8];
    wide[..NUMBER].copy_from_slice(&bytes[..NUMBER]);
    u64::from_le_bytes(wide)
}

fn put_number(out: &mut Vec<u8>, number: u64) {
    out.extend_from_slice(&number.to_le_bytes()[..NUMBER]);
}
