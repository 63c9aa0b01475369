//! Reads a table from any posting on.

use std::ops::Range;

use polyroll::catalog::KEY_BITS;
use polyroll_dataset::runtime::Error;

use super::bits::BitPosition;
use super::{CHILD, CONTENT, INNER_HEAD, Kind, LEAF_HEAD, LIMIT_ORDER, NUMBER};
use super::{Posting, STEP_ORDER, Table, number};
use crate::catalogs::cache::PageCache;

/// While the leaves that are wanted lie close together, up to so many pages are read at once.
const LONGEST_READ: u64 = 128;
const CLOSE: u64 = 4;

/// A place in one table, which every call must be given.
#[derive(Default)]
pub(in crate::catalogs) struct Cursor {
    /// The posting that it is at, in a leaf on some page. It is `None` at the table's end.
    next: Option<Posting>,
    leaf: Leaf,
    page: u64,
    /// The posting before that, if it is known.
    passed: Option<Posting>,
    /// The pages that were last read, and their content.
    read: Range<u64>,
    content: Vec<u8>,
}

impl Table {
    /// Returns the last leaf that starts before a key and a value, or else the first.
    pub(in crate::catalogs) fn leaf(
        &self,
        sought: Posting,
        cache: &mut PageCache,
    ) -> Result<u64, Error> {
        let mut page = self.file.entry.pages.saturating_sub(1);
        loop {
            let content = cache.get(&self.file, page)?;
            let (level, count) = (content[0], usize::from(content[1]));
            if level == 0 {
                return Ok(page);
            }
            let children = content[INNER_HEAD..].as_chunks::<CHILD>().0.get(..count);
            let child = children.and_then(|children| {
                let is_before =
                    |it: &[u8; CHILD]| Posting::new(number(it), number(&it[NUMBER..])) < sought;
                children.get(children.partition_point(is_before).saturating_sub(1))
            });
            let child = child.map(|child| number(&child[2 * NUMBER..])).filter(|&it| it < page);
            page = child.ok_or_else(|| self.file.malformed())?;
            if level == 1 {
                return Ok(page);
            }
        }
    }
}

impl Cursor {
    /// Moves to the first posting that is not less than the one `sought`, whose limit is 0.
    #[inline]
    pub(in crate::catalogs) fn seek(
        &mut self,
        table: &Table,
        sought: Posting,
        cache: &mut PageCache,
    ) -> Result<(), Error> {
        if self.passed.is_some_and(|passed| passed < sought) {
            // Keys that are sought in order mostly lie within a few steps.
            let reach = u64::from(self.leaf.left + 1) << (self.leaf.order.min(KEY_BITS) + 1);
            if self.next.is_some_and(|next| next < sought && sought.key - next.key <= reach) {
                self.skip_in_leaf(table, sought)?;
            }
            if self.next.is_none_or(|next| sought <= next) {
                return Ok(());
            }
        }
        self.descend(table, sought, cache)
    }

    #[inline(never)]
    fn descend(
        &mut self,
        table: &Table,
        sought: Posting,
        cache: &mut PageCache,
    ) -> Result<(), Error> {
        let page = table.leaf(sought, cache)?;
        if self.page != page || self.next.is_none_or(|next| sought <= next) {
            self.load(table, page)?;
        }
        self.skip_in_leaf(table, sought)?;
        if self.next.is_some_and(|next| next < sought) { self.advance(table) } else { Ok(()) }
    }

    /// Moves on to the posting `sought`, or else to the last of the leaf.
    #[inline(always)]
    fn skip_in_leaf(&mut self, table: &Table, sought: Posting) -> Result<(), Error> {
        let Some(mut next) = self.next else { return Ok(()) };
        // Copies can stay in registers.
        let (mut leaf, mut passed) = (self.leaf, self.passed);
        while leaf.left > 0 && (next.key, next.value) < (sought.key, sought.value) {
            passed = Some(next);
            next = leaf.decode(&self.content, next).ok_or_else(|| table.file.malformed())?;
        }
        (self.leaf, self.passed, self.next) = (leaf, passed, Some(next));
        Ok(())
    }

    /// Returns the posting that it is at, or `None` at the table's end.
    #[inline]
    pub(in crate::catalogs) fn peek(&self) -> Option<Posting> {
        self.next
    }

    #[inline]
    pub(in crate::catalogs) fn advance(&mut self, table: &Table) -> Result<(), Error> {
        let Some(last) = self.next else { return Ok(()) };
        if self.leaf.left == 0 {
            self.load(table, self.page + 1)?;
        } else {
            let next = self.leaf.decode(&self.content, last);
            self.next = Some(next.ok_or_else(|| table.file.malformed())?);
        }
        self.passed = Some(last);
        Ok(())
    }

    /// Moves to the start of the first leaf from this page on.
    #[inline(never)]
    fn load(&mut self, table: &Table, first: u64) -> Result<(), Error> {
        // After an error it must know nothing, so that the next use meets the error too.
        (self.passed, self.next) = (None, None);
        for page in first..table.file.entry.pages {
            if !self.read.contains(&page) {
                let Range { start, end } = std::mem::take(&mut self.read);
                let is_close = (end..end + CLOSE).contains(&page);
                let count = if is_close { (2 * (end - start)).clamp(1, LONGEST_READ) } else { 1 };
                let pages = page..table.file.entry.pages.min(page + count);
                table.file.read_pages(pages.clone(), &mut self.content)?;
                self.read = pages;
            }
            let start = (page - self.read.start) as usize * CONTENT;
            let head = &self.content[start..start + LEAF_HEAD];
            let (order, left) = (head[1].into(), u16::from_le_bytes([head[2], head[3]]).into());
            if head[0] == 0 && left > 0 {
                let (Range { start: first, end }, shape) =
                    (table.shape.values.clone(), &table.shape);
                let (value_bits, has_limits) = (shape.value_bits(), shape.kind == Kind::Shingles);
                let bits = BitPosition(8 * (start + LEAF_HEAD));
                self.leaf = Leaf { bits, left, order, value_bits, has_limits, first, end };
                let before = Posting::new(number(&head[4..]), first);
                let next =
                    (order < KEY_BITS).then(|| self.leaf.decode(&self.content, before)).flatten();
                (self.page, self.next) = (page, Some(next.ok_or_else(|| table.file.malformed())?));
                break;
            }
        }
        Ok(())
    }
}

/// How far a leaf has been read, and how it is coded.
#[derive(Clone, Copy, Default)]
struct Leaf {
    bits: BitPosition,
    /// The postings that are still to come.
    left: u32,
    order: u32,
    value_bits: u32,
    has_limits: bool,
    /// The range of the values.
    first: u64,
    end: u64,
}

impl Leaf {
    /// Returns the posting after the `last`, or `None` if the bytes break the format.
    #[inline(always)]
    fn decode(&mut self, bytes: &[u8], last: Posting) -> Option<Posting> {
        let mut next = last;
        match self.bits.flagged_code(bytes, [STEP_ORDER, self.order])? {
            (true, gap) => {
                next.key += gap;
                next.value = self.first + self.bits.number(bytes, self.value_bits);
            }
            (false, step) => next.value += step,
        }
        if self.has_limits {
            next.limit = self.bits.code(bytes, LIMIT_ORDER)?;
        }
        self.left -= 1;
        (next.value < self.end && next.key >> KEY_BITS == 0).then_some(next)
    }
}
