//! Reads the pages of a chunk, and keeps some for a second reading.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, BufReader};
use std::sync::{Arc, Mutex};

use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use super::file::{Chunk, ParquetFile};
use super::guarded;
use crate::io::Seekable;
use crate::runtime::{Error, lock};

/// The first pages of a group's leaves, decompressed. Deciding on the rows reads them, and writing
/// the rows needs them again.
#[derive(Default)]
pub(super) struct PageCache {
    /// The bytes that more pages may take. Once one has not fitted, none does.
    room: u64,
    leaves: BTreeMap<usize, VecDeque<Page>>,
}

impl PageCache {
    pub(super) fn new(room: u64) -> Arc<Mutex<Self>> {
        Arc::new(Mutex::new(Self { room, leaves: BTreeMap::new() }))
    }

    fn offer(&mut self, leaf: usize, page: &Page) {
        self.room = self.room.saturating_sub((size_of::<Page>() + page.buffer().len()) as u64);
        if self.room > 0 {
            self.leaves.entry(leaf).or_default().push_back(page.clone());
        }
    }
}

/// A chunk's pages, but for those without values, which the crate would take for its end.
pub(super) struct Pages {
    reader: SerializedPageReader<Seekable>,
    leaf: usize,
    /// Is offered each page that is read.
    cache: Option<Arc<Mutex<PageCache>>>,
    /// The next pages, if they need not be read.
    cached: VecDeque<Page>,
}

impl ParquetFile<'_> {
    pub(super) fn pages(&self, chunk: &Chunk) -> Result<Pages, Error> {
        let leaf = chunk.leaf;
        let metadata = ColumnChunkMetaData::builder(self.schema.column(leaf))
            .set_compression(chunk.compression()?)
            .set_data_page_offset(chunk.bytes.start as i64)
            .set_total_compressed_size((chunk.bytes.end - chunk.bytes.start) as i64);
        let rows = (chunk.rows.end - chunk.rows.start) as usize;
        guarded(|| {
            SerializedPageReader::new(Arc::clone(&self.bytes), &metadata.build()?, rows, None)
        })
        .map(|reader| Pages { reader, leaf, cache: None, cached: VecDeque::new() })
    }
}

impl Pages {
    pub(super) fn caching(self, cache: Option<Arc<Mutex<PageCache>>>) -> Self {
        Self { cache, ..self }
    }

    pub(super) fn reusing(self, cache: &Mutex<PageCache>) -> Self {
        Self { cached: lock(cache).leaves.remove(&self.leaf).unwrap_or_default(), ..self }
    }
}

impl Iterator for Pages {
    type Item = Result<Page, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>, ParquetError> {
        // This passes over empty pages.
        self.peek_next_page()?;
        if let Some(page) = self.cached.pop_front() {
            return self.reader.skip_next_page().map(|()| Some(page));
        }
        let page = self.reader.get_next_page()?;
        if let Some((cache, page)) = self.cache.as_ref().zip(page.as_ref()) {
            lock(cache).offer(self.leaf, page);
        }
        Ok(page)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>, ParquetError> {
        loop {
            match self.reader.peek_next_page()? {
                Some(page) if !page.is_dict && page.num_levels == Some(0) => {
                    self.reader.skip_next_page()?
                }
                other => return Ok(other),
            }
        }
    }

    fn skip_next_page(&mut self) -> Result<(), ParquetError> {
        // A cache holds the first pages without a gap, so it can take none after this.
        self.cache = None;
        self.cached.pop_front();
        self.peek_next_page().and_then(|_| self.reader.skip_next_page())
    }
}

impl Length for Seekable {
    fn len(&self) -> u64 {
        self.len()
    }
}

impl ChunkReader for Seekable {
    type T = BufReader<Self>;

    fn get_read(&self, offset: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(self.at(offset)))
    }

    fn get_bytes(&self, offset: u64, len: usize) -> Result<bytes::Bytes, ParquetError> {
        let bytes = self.load(offset, len as u64).map_err(io::Error::from)?;
        bytes
            .map(Into::into)
            .ok_or_else(|| ParquetError::EOF("a page lies past the end of the file".into()))
    }
}
