//! Reads a table from any posting on.

use std::ops::Range;

use polyroll::catalog::KEY_BITS;
use polyroll_dataset::runtime::Error;

use super::bits::BitReader;
use super::{CHILD, CONTENT, INNER_HEAD, Kind, LEAF_HEAD, LIMIT_ORDER, NUMBER};
use super::{Posting, STEP_ORDER, Table, number};
use crate::catalogs::cache::PageCache;

/// While the leaves that are wanted lie close together, up to so many pages are read at once.
const LONGEST_READ: u64 = 128;
const CLOSE: u64 = 4;

/// A place in one table, which every call must be given.
#[derive(Default)]
pub(in crate::catalogs) struct Cursor {
    /// Those of one leaf, and the next of them. There are none at the table's end.
    postings: Vec<Posting>,
    next: usize,
    /// That leaf's page, if there is one.
    page: Option<u64>,
    /// No earlier leaf has a greater posting than this.
    floor: Option<Posting>,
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

    fn decode(&self, leaf: &[u8], postings: &mut Vec<Posting>) -> Option<()> {
        let (order, count) = (leaf[1].into(), u16::from_le_bytes([leaf[2], leaf[3]]));
        let (values, value_bits) = (&self.shape.values, self.shape.value_bits());
        let mut posting = Posting::new(number(&leaf[4..]), values.start);
        let mut bits = BitReader::new(&leaf[LEAF_HEAD..]);
        postings.reserve(count.into());
        for _ in 0..count {
            if bits.get(1) == 1 {
                posting.key += bits.get_code(order)?;
                posting.value = values.start + bits.get(value_bits);
            } else {
                posting.value += bits.get_code(STEP_ORDER)?;
            }
            if self.shape.kind == Kind::Shingles {
                posting.limit = bits.get_code(LIMIT_ORDER)?;
            }
            (posting.value < values.end).then(|| postings.push(posting))?;
        }
        (posting.key >> KEY_BITS == 0).then_some(())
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
        let is_here = self.floor.is_some_and(|floor| floor < sought)
            && self.postings.last().is_none_or(|&last| sought <= last);
        if !is_here {
            self.find_leaf(table, sought, cache)?;
        }
        // Keys that are sought in order mostly lie within a few steps.
        let is_before = |index: usize| self.postings.get(index).is_some_and(|&it| it < sought);
        let is_ahead = self.next == 0 || is_before(self.next - 1);
        let near = (self.next..self.next + 8).find(|&index| !is_before(index)).filter(|_| is_ahead);
        self.next = near.unwrap_or_else(|| self.postings.partition_point(|&it| it < sought));
        Ok(())
    }

    #[inline(never)]
    fn find_leaf(
        &mut self,
        table: &Table,
        sought: Posting,
        cache: &mut PageCache,
    ) -> Result<(), Error> {
        let page = table.leaf(sought, cache)?;
        if self.page != Some(page) {
            self.load(table, page)?;
            self.floor = self.postings.first().map(|it| Posting::new(it.key, it.value));
        }
        if self.postings.last().is_some_and(|&last| last < sought) {
            self.next_leaf(table)?;
        }
        Ok(())
    }

    /// Returns the posting that it is at, or `None` at the table's end.
    #[inline]
    pub(in crate::catalogs) fn peek(&self) -> Option<Posting> {
        self.postings.get(self.next).copied()
    }

    #[inline]
    pub(in crate::catalogs) fn advance(&mut self, table: &Table) -> Result<(), Error> {
        self.next += 1;
        if self.next == self.postings.len() { self.next_leaf(table) } else { Ok(()) }
    }

    #[inline(never)]
    fn next_leaf(&mut self, table: &Table) -> Result<(), Error> {
        let floor = self.postings.last().copied();
        self.load(table, self.page.map_or(table.file.entry.pages, |page| page + 1))?;
        self.floor = floor;
        Ok(())
    }

    /// Moves to the start of the first leaf from this page on.
    fn load(&mut self, table: &Table, first: u64) -> Result<(), Error> {
        // After an error it must know nothing, so that the next use meets the error too.
        (self.page, self.floor, self.next) = (None, None, 0);
        self.postings.clear();
        for page in first..table.file.entry.pages {
            if !self.read.contains(&page) {
                let Range { start, end } = std::mem::take(&mut self.read);
                let is_close = (end..end + CLOSE).contains(&page);
                let count = if is_close { (2 * (end - start)).clamp(1, LONGEST_READ) } else { 1 };
                let pages = page..table.file.entry.pages.min(page + count);
                table.file.read_pages(pages.clone(), &mut self.content)?;
                self.read = pages;
            }
            let content = &self.content[(page - self.read.start) as usize * CONTENT..][..CONTENT];
            if content[0] == 0 {
                table.decode(content, &mut self.postings).ok_or_else(|| table.file.malformed())?;
                self.page = Some(page);
                break;
            }
        }
        Ok(())
    }
}
