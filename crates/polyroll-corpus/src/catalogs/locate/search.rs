//! Finds where a part of one query first occurs in a catalog.
//!
//! Each window of the part has an anchor, and every occurrence has all those anchors. So it is enough
//! to read the blocks of the rarest. Keys only say which blocks are read: the text decides.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::sync::Arc;

use memchr::memmem::Finder;
use polyroll::catalog::Anchor;
use polyroll::repeats::stages::common_prefix;
use polyroll_dataset::runtime::{Error, ErrorKind, Meter};

use super::contexts::Contexts;
use crate::catalogs::format::block::{Block, Piece};
use crate::catalogs::format::table::{Kind, Posting};
use crate::catalogs::reader::{BlockList, Reader};

/// An anchor with so few blocks ends the search for a rarer one.
const FEW_BLOCKS: u64 = 2;

/// So many anchors are tried at each edge of a part, and as many between.
const TRIED_ANCHORS: usize = 24;

/// Times the patience, the blocks that any query may read before all its anchors are looked up.
const FIRST_READS: u64 = 64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Edge {
    Start,
    End,
}

/// A part of the query, with the address at which it first occurs.
#[derive(Clone)]
pub(super) struct Occurrence {
    pub(super) range: Range<usize>,
    pub(super) address: u64,
}

impl Occurrence {
    pub(super) fn widened(&self, edge: Edge, by: usize) -> Self {
        let (Range { start, end }, address) = (self.range.clone(), self.address);
        match edge {
            Edge::Start => {
                Self { range: start - by..end, address: address.saturating_sub(by as u64) }
            }
            Edge::End => Self { range: start..end + by, address },
        }
    }
}

/// The blocks of an anchor, and where in a pattern it starts.
struct Clue {
    offset: usize,
    list: Arc<BlockList>,
}

/// A part of the query that is ready to be sought.
pub(super) struct Pattern<'q> {
    whole: Finder<'q>,
    /// Its rarest anchor, with a finder for that one's bytes.
    rarest: Clue,
    gram: Finder<'q>,
    /// Other anchors, whose lists are complete.
    others: Vec<Clue>,
    /// The bytes of its first and its last anchor.
    edges: [&'q [u8]; 2],
}

pub(super) struct Search<'a> {
    pub(super) reader: Reader<'a>,
    contexts: &'a Contexts,
    meter: &'a Meter,
    pub(super) query: &'a [u8],
    anchors: Vec<Anchor>,
    /// Texts of an anchor's windows, none of which occurs.
    absent: HashSet<&'a [u8]>,
    buffer: Vec<u8>,
    /// The blocks that it has read, and after how many it asks whether a sweep would be quicker.
    reads: u64,
    most_reads: u64,
    patience: u64,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        mut reader: Reader<'a>,
        contexts: &'a Contexts,
        meter: &'a Meter,
        query: &'a [u8],
        patience: u64,
    ) -> Self {
        let mut anchors = Vec::new();
        reader.buffers().anchorer.for_each(query, |anchor, _| anchors.push(anchor));
        let (absent, buffer, reads) = Default::default();
        let most_reads = patience * FIRST_READS;
        Self {
            reader,
            contexts,
            meter,
            query,
            anchors,
            absent,
            buffer,
            reads,
            most_reads,
            patience,
        }
    }

    /// Hands `each` the list of each distinct anchor.
    fn for_each_list(
        &mut self,
        mut each: impl FnMut(&mut Reader, &BlockList) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let grams = HashSet::<_>::from_iter((0..self.anchors.len()).map(|it| self.gram(it)));
        grams.into_iter().try_for_each(|gram| {
            let list = self.meter.check().and_then(|()| self.reader.blocks_with(gram))?;
            each(&mut self.reader, &list)
        })
    }

    /// Reads a block. It gives up with an error once it has read far more than it has distinct
    /// anchors, and than all of those have blocks.
    fn block(&mut self, number: u64) -> Result<Arc<Block>, Error> {
        if self.reads == self.most_reads {
            let (manifest, mut anchors, mut listed) = (&self.reader.snapshot.manifest, 0, 0);
            self.for_each_list(|_, list| {
                (anchors, listed) = (anchors + 1, listed + list.count);
                Ok(())
            })?;
            let all = manifest.blocks(manifest.all_batches()).end;
            self.most_reads = self.most_reads.max(self.patience * (anchors + listed.min(all)));
        }
        self.reads += 1;
        if self.reads > self.most_reads {
            return Err(Error::new(ErrorKind::Cancelled, "the search has given up"));
        }
        self.reader.block(number)
    }

    /// Returns the blocks that have any of its anchors, if it has given up.
    pub(super) fn blocks_to_sweep(&mut self) -> Result<Option<BTreeSet<u64>>, Error> {
        if self.reads <= self.most_reads {
            return Ok(None);
        }
        let mut blocks = BTreeSet::new();
        self.for_each_list(|reader, list| {
            reader.postings(Kind::Anchors, Posting::new(list.key, 0), |posting| {
                blocks.insert(posting.value);
                Ok(true)
            })
        })?;
        Ok(Some(blocks))
    }

    pub(super) fn window(&self) -> usize {
        self.reader.snapshot.window
    }

    /// Returns the index of the anchor of the window that starts here.
    fn anchor_of(&self, window: usize) -> usize {
        self.anchors.partition_point(|anchor| anchor.next_window <= window)
    }

    fn gram(&self, anchor: usize) -> &'a [u8] {
        &self.query[self.anchors[anchor].start..][..self.reader.snapshot.gram]
    }

    /// Returns how many of the query's bytes in a `range` the text has too, from an address on.
    fn common_after(&mut self, address: u64, range: Range<usize>) -> Result<usize, Error> {
        let (wanted, mut len) = (&self.query[range], 0);
        self.reader.forwards(address, |text| {
            let common = common_prefix(text, &wanted[len..]);
            len += common;
            common == text.len() && len < wanted.len()
        })?;
        Ok(len)
    }

    /// The same from the range's end back, for the text before the address.
    fn common_before(&mut self, address: u64, range: Range<usize>) -> Result<usize, Error> {
        let (wanted, mut len) = (&self.query[range], 0);
        self.reader.backwards(address, |text| {
            let pairs = text.iter().rev().zip(wanted[..wanted.len() - len].iter().rev());
            let common = pairs.take_while(|(a, b)| a == b).count();
            len += common;
            common == text.len() && len < wanted.len()
        })?;
        Ok(len)
    }

    /// Returns how far beyond one edge, and at `most`, an occurrence goes on as the query does.
    pub(super) fn common_beyond(
        &mut self,
        own: &Occurrence,
        edge: Edge,
        most: usize,
    ) -> Result<usize, Error> {
        let Range { start, end } = own.range;
        match edge {
            Edge::Start => self.common_before(own.address, start - most..start),
            // The byte after it may be another string's, so the comparison starts with its last.
            Edge::End => {
                let last = own.address + (end - start - 1) as u64;
                Ok(self.common_after(last, end - 1..end + most)?.saturating_sub(1))
            }
        }
    }

    /// Returns the first window from the one at `first` on that occurs, or a longer part that starts
    /// with that. If it is the one at `first`, and that is to be `exact`, it is no longer.
    pub(super) fn first_window(
        &mut self,
        first: usize,
        exact: bool,
    ) -> Result<Option<Occurrence>, Error> {
        let mut start = first;
        for anchor in self.anchor_of(first)..self.anchors.len() {
            let end = self.anchors[anchor].next_window;
            let windows = std::mem::replace(&mut start, end)..end;
            let list = self.reader.blocks_with(self.gram(anchor))?;
            let text = &self.query[windows.start..end - 1 + self.window()];
            if list.count == 0 || self.absent.contains(text) {
                continue;
            }
            if list.count > FEW_BLOCKS
                && !(exact && windows.start == first)
                && let found @ Some(_) = self.up_to_rarer(windows.start, anchor, list.count)?
            {
                return Ok(found);
            }
            if let found @ Some(_) = self.first_with_anchor(anchor, windows, &list)? {
                return Ok(found);
            }
            self.absent.insert(text);
        }
        Ok(None)
    }

    /// Tries the part from `start` up to a later anchor that has far fewer blocks than this one's `count`.
    fn up_to_rarer(
        &mut self,
        start: usize,
        anchor: usize,
        count: u64,
    ) -> Result<Option<Occurrence>, Error> {
        let (mut least, mut end) = (count / 2, None);
        for later in (anchor + 1..self.anchors.len()).take(TRIED_ANCHORS) {
            match self.reader.blocks_with(self.gram(later))?.count {
                0 => break,
                own if own < least => (least, end) = (own, Some(self.anchors[later].first_window)),
                _ => {}
            }
            if least <= FEW_BLOCKS && end.is_some() {
                break;
            }
        }
        end.map_or(Ok(None), |last| self.occurrence(start..last + self.window()))
    }

    fn occurrence(&mut self, range: Range<usize>) -> Result<Option<Occurrence>, Error> {
        let Some(pattern) = self.pattern(range.clone(), Edge::End)? else { return Ok(None) };
        Ok(self.find(&pattern, 0, 0)?.map(|address| Occurrence { range, address }))
    }

    /// Returns the first of an anchor's `windows` that occurs. It reads the anchor's blocks once for all.
    fn first_with_anchor(
        &mut self,
        anchor: usize,
        windows: Range<usize>,
        list: &BlockList,
    ) -> Result<Option<Occurrence>, Error> {
        let (gram, at, window) = (self.gram(anchor), self.anchors[anchor].start, self.window());
        if self.contexts.of(&mut self.reader, gram, list, self.meter)?.is_some() {
            let mut found = windows.map(|start| self.occurrence(start..start + window));
            return found.find_map(Result::transpose).transpose();
        }
        let (finder, mut best, mut next, mut read) = (Finder::new(gram), None::<Occurrence>, 0, 0);
        'blocks: while let numbers @ [.., last] = &self.reader.blocks_from(list, next)?[..] {
            self.meter.check()?;
            next = last + 1;
            for &number in numbers {
                let block = self.block(number)?;
                for offset in block.starts(&finder, 0..block.text().len()) {
                    let address = block.address + offset as u64;
                    let start = at - self.common_before(address, windows.start..at)?;
                    if start < best.as_ref().map_or(windows.end, |best| best.range.start)
                        && at + self.common_after(address, at..start + window)? == start + window
                    {
                        let address = address - (at - start) as u64;
                        best = Some(Occurrence { range: start..start + window, address });
                        if start == windows.start {
                            break 'blocks;
                        }
                    }
                }
                read += 1;
            }
        }
        self.contexts.charge(gram, read);
        Ok(best)
    }

    /// Returns `None` if a part that has at least one window surely does not occur. Its anchors are tried
    /// from this `edge` on.
    pub(super) fn pattern(
        &mut self,
        range: Range<usize>,
        edge: Edge,
    ) -> Result<Option<Pattern<'a>>, Error> {
        let (first, last) =
            (self.anchor_of(range.start), self.anchor_of(range.end - self.window()));
        let count = last + 1 - first;
        let far = count.saturating_sub(TRIED_ANCHORS).max(TRIED_ANCHORS.min(count));
        let between = (TRIED_ANCHORS..far).step_by(count.div_ceil(TRIED_ANCHORS));
        let mut clues = Vec::new();
        for distance in (0..TRIED_ANCHORS.min(count)).chain(between).chain(far..count) {
            let anchor = if edge == Edge::Start { first + distance } else { last - distance };
            let list = self.reader.blocks_with(self.gram(anchor))?;
            let is_rare = list.count <= FEW_BLOCKS;
            clues.push(Clue { offset: self.anchors[anchor].start - range.start, list });
            if is_rare {
                break;
            }
        }
        let (needle, gram_len) = (&self.query[range.clone()], self.reader.snapshot.gram);
        if clues.iter().all(|clue| self.contexts.is_long(clue.list.count)) {
            for anchor in [first, last] {
                let (gram, offset) = (self.gram(anchor), self.anchors[anchor].start - range.start);
                let list = self.reader.blocks_with(gram)?;
                let contexts = self.contexts.of(&mut self.reader, gram, &list, self.meter)?;
                let blocks = contexts
                    .and_then(|it| it.blocks(&needle[..offset], &needle[offset + gram_len..]));
                let list = blocks.map(|first| BlockList {
                    key: list.key,
                    count: first.len() as u64,
                    first,
                });
                clues.extend(list.map(|list| Clue { offset, list: list.into() }));
            }
        }
        clues.sort_by_key(|clue| clue.list.count);
        let mut clues = clues.into_iter();
        Ok(clues.next().filter(|rarest| rarest.list.count > 0).map(|rarest| Pattern {
            whole: Finder::new(needle),
            gram: Finder::new(&needle[rarest.offset..][..gram_len]),
            rarest,
            others: clues.filter(|clue| clue.list.is_complete()).collect(),
            edges: [first, last].map(|anchor| self.gram(anchor)),
        }))
    }

    /// Returns the first address from `from` on at which a pattern occurs, in this `record` or a later one.
    pub(super) fn find(
        &mut self,
        pattern: &Pattern,
        mut from: u64,
        record: u64,
    ) -> Result<Option<u64>, Error> {
        let (block_len, offset) = (self.reader.block_len(), pattern.rarest.offset as u64);
        let (mut next, mut read, mut found) = (0, 0, None);
        // Each other anchor lies at a known distance, and so in one of two blocks.
        let has_others = |number: u64| {
            pattern.others.iter().all(|other| {
                let addresses =
                    [0, block_len - 1].map(|it| number * block_len + it + other.offset as u64);
                let [low, high] =
                    addresses.map(|address| address.saturating_sub(offset) / block_len);
                let blocks = &other.list.first;
                blocks.get(blocks.partition_point(|&it| it < low)).is_some_and(|&it| it <= high)
            })
        };
        'blocks: while let numbers @ [.., last] = &self
            .reader
            .blocks_from(&pattern.rarest.list, next.max((from + offset) / block_len))?[..]
        {
            self.meter.check()?;
            next = last + 1;
            for &number in numbers {
                if number < (from + offset) / block_len || !has_others(number) {
                    continue;
                }
                let block = self.block(number)?;
                for piece in &block.pieces[block.pieces.partition_point(|it| it.record < record)..]
                {
                    found = self.find_in_piece(pattern, &block, piece, &mut from)?;
                    if found.is_some() {
                        break 'blocks;
                    }
                }
                read += 1;
            }
        }
        pattern.edges.iter().for_each(|gram| self.contexts.charge(gram, read));
        Ok(found)
    }

    /// Returns the first occurrence whose rarest anchor starts in a piece, or maybe one later in its string.
    /// It moves `from` past what it has ruled out in later blocks.
    fn find_in_piece(
        &mut self,
        pattern: &Pattern,
        block: &Block,
        piece: &Piece,
        from: &mut u64,
    ) -> Result<Option<u64>, Error> {
        let (len, offset) = (pattern.whole.needle().len() as u64, pattern.rarest.offset as u64);
        let [low, high] = [piece.text.start, piece.text.end].map(|it| block.address + it as u64);
        // Other blocks are decompressed only for an occurrence whose anchor is here.
        let first_possible = |least: u64| {
            let fits = (piece.string_goes_on() || least + len <= high) && least + offset < high;
            let anchors =
                fits.then(|| (low.max(least + offset) - block.address) as usize..piece.text.end)?;
            block.starts(&pattern.gram, anchors).next().map(|it| block.address + it as u64 - offset)
        };
        let Some(mut start) = first_possible(block.string_address(piece).max(*from)) else {
            return Ok(None);
        };
        if start >= low {
            let text = &block.text()[(start - block.address) as usize..piece.text.end];
            let within = pattern.whole.find(text).map(|at| start + at as u64);
            let over_the_end = || first_possible(start.max((high + 1).saturating_sub(len)));
            match within.is_none().then(over_the_end).flatten() {
                Some(later) => start = later,
                None => return Ok(within),
            }
        }
        // A long pattern takes in as much again, so that no text is copied for each of its blocks.
        let more = if len > self.reader.block_len() { len } else { 0 };
        let last_start = high - 1 - offset + more;
        self.reader.text(start..last_start + len, &mut self.buffer)?;
        *from = (last_start + 1).min(start + self.buffer.len() as u64);
        Ok(pattern.whole.find(&self.buffer).map(|at| start + at as u64))
    }
}
