//! Gathers blocks until they fill a huge page, which the system supplies and takes back much faster
//! than as many small ones.

use std::mem::take;
use std::ops::Range;
use std::sync::Arc;

use polyroll_dataset::Unit;
use polyroll_dataset::runtime::{Blob, Error, Store};

/// A block is closed once it has this many bytes. Threads take one at a time, and wait for the last.
pub(crate) const BLOCK: usize = 1 << 18;

/// A slab is stored once it has this many bytes. Its last record seldom takes it beyond 2 MiB.
pub(super) const SLAB: usize = (2 << 20) - (1 << 17);

/// Closed blocks, and after them an open one.
#[derive(Default)]
pub(super) struct Slab {
    pub(super) bytes: Vec<u8>,
    closed: Vec<(Unit, Range<usize>)>,
}

impl Slab {
    fn open_block(&self) -> Range<usize> {
        self.closed.last().map_or(0, |block| block.1.end)..self.bytes.len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() >= SLAB
    }

    pub(super) fn is_block_full(&self) -> bool {
        self.open_block().len() >= BLOCK || self.is_full()
    }

    pub(super) fn close_block(&mut self, unit: Unit) {
        let block = self.open_block();
        self.closed.extend((!block.is_empty()).then_some((unit, block)));
    }

    /// Stores its blocks, which must all be closed, and leaves it empty.
    pub(super) fn store(&mut self, store: &Store) -> Result<Vec<(Unit, Blob)>, Error> {
        if self.bytes.is_empty() {
            return Ok(Vec::new());
        }
        let whole = store.put(&self.bytes)?;
        self.bytes.clear();
        self.bytes.shrink_to(2 * SLAB);
        Ok(self.blocks_of(whole))
    }

    /// Returns its blocks, which must all be closed, and stay in memory.
    pub(super) fn into_blocks(mut self) -> Vec<(Unit, Blob)> {
        let whole = Blob::Heap(take(&mut self.bytes));
        self.blocks_of(whole)
    }

    /// Takes the closed blocks, whose bytes are now `whole`.
    fn blocks_of(&mut self, whole: Blob) -> Vec<(Unit, Blob)> {
        let blocks = self.closed.drain(..);
        let (bytes, start): (Arc<dyn AsRef<[u8]> + Send + Sync>, _) = match whole {
            Blob::Heap(bytes) => (Arc::new(bytes), 0),
            Blob::Pages(pages, _) => (Arc::new(pages), 0),
            Blob::Lent(bytes, range) => (bytes, range.start),
            Blob::Disk { file, offset, .. } => {
                let part = |range: Range<usize>| {
                    let offset = offset + range.start as u64;
                    Blob::Disk { file: Arc::clone(&file), offset, len: range.len() }
                };
                return blocks.map(|(unit, range)| (unit, part(range))).collect();
            }
        };
        let part =
            |it: Range<usize>| Blob::Lent(Arc::clone(&bytes), start + it.start..start + it.end);
        blocks.map(|(unit, range)| (unit, part(range))).collect()
    }
}
