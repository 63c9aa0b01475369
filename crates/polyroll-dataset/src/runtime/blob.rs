//! Bytes that are in memory or on disk.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use memmap2::MmapMut;

use super::{Error, Scratch, ScratchFile, lock};

/// The usual size of a huge page.
pub(crate) const HUGE_PAGE: usize = 2 << 20;

pub enum Blob {
    Heap(Vec<u8>),
    /// The start of some anonymous memory.
    Pages(MmapMut, usize),
    /// Some of the bytes that another task of a cluster has sent.
    Lent(Arc<dyn AsRef<[u8]> + Send + Sync>, Range<usize>),
    /// The file has no name, and goes with its last blob or with the process.
    Disk {
        file: Arc<ScratchFile>,
        offset: u64,
        len: usize,
    },
}

impl Default for Blob {
    fn default() -> Self {
        Self::Heap(Vec::new())
    }
}

impl Blob {
    pub fn len(&self) -> usize {
        match self {
            Self::Heap(bytes) => bytes.len(),
            Self::Lent(_, range) => range.len(),
            Self::Pages(_, len) | Self::Disk { len, .. } => *len,
        }
    }

    /// Returns a part, which is read into `buffer` if it is on disk.
    pub fn part<'a>(
        &'a self,
        range: Range<usize>,
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a [u8], Error> {
        match self {
            Self::Heap(bytes) => Ok(&bytes[range]),
            Self::Pages(pages, _) => Ok(&pages[range]),
            Self::Lent(all, own) => Ok(&(**all).as_ref()[own.clone()][range]),
            Self::Disk { file, offset, .. } => {
                buffer.resize(buffer.len().max(range.len()), 0);
                let buffer = &mut buffer[..range.len()];
                file.read_at(buffer, offset + range.start as u64)?;
                Ok(buffer)
            }
        }
    }

    /// Fills `buffer` from an offset on.
    #[cfg(feature = "s3")]
    pub(crate) fn read_at(&self, buffer: &mut [u8], start: usize) -> Result<(), Error> {
        if let Self::Disk { file, offset, .. } = self {
            return file.read_at(buffer, offset + start as u64);
        }
        buffer.copy_from_slice(self.part(start..start + buffer.len(), &mut Vec::new())?);
        Ok(())
    }

    /// As [`Self::part`], for the whole.
    pub fn load<'a>(&'a self, buffer: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        self.part(0..self.len(), buffer)
    }

    /// Borrows the whole from memory, or reads it into a buffer of its own.
    pub fn get(&self) -> Result<Cow<'_, [u8]>, Error> {
        let mut buffer = Vec::new();
        match self.in_memory() {
            Some(bytes) => Ok(bytes.into()),
            None => self.load(&mut buffer).map(drop).map(|()| buffer.into()),
        }
    }

    pub fn in_memory(&self) -> Option<&[u8]> {
        match self {
            Self::Heap(bytes) => Some(bytes),
            Self::Pages(pages, len) => Some(&pages[..*len]),
            Self::Lent(all, own) => Some(&(**all).as_ref()[own.clone()]),
            Self::Disk { .. } => None,
        }
    }

    /// Returns a part as a blob of its own, which is a copy unless this one is lent.
    pub fn slice(&self, range: Range<usize>) -> Result<Self, Error> {
        Ok(match self {
            Self::Lent(all, own) => {
                Self::Lent(Arc::clone(all), own.start + range.start..own.start + range.end)
            }
            _ => Self::Heap(self.part(range, &mut Vec::new())?.to_vec()),
        })
    }
}

/// Zeroed memory, in huge pages where the system has them: they spare page faults and TLB misses.
pub fn huge_pages(len: usize) -> Result<MmapMut, Error> {
    let pages = MmapMut::map_anon(len).map_err(|_| Error::out_of_memory())?;
    // Refusal costs only speed.
    #[cfg(target_os = "linux")]
    let _ = pages.advise(memmap2::Advice::HugePage);
    Ok(pages)
}

/// Makes [`huge_pages`] of one length, several at a time. Linux joins a new mapping to its
/// neighbour, and for that waits until no other thread is clearing a page of the neighbour.
#[derive(Default)]
pub struct PageSupply(Mutex<(Vec<MmapMut>, usize)>);

impl PageSupply {
    /// The most mappings that are made ahead. They take no memory until they are touched.
    const MOST_AHEAD: usize = 32;

    /// Returns `len` bytes, which must be the same at each call.
    pub fn take(&self, len: usize) -> Result<MmapMut, Error> {
        let (ahead, taken) = &mut *lock(&self.0);
        *taken += 1;
        if ahead.is_empty() {
            // They count towards a limit on the address space, so they are at most as many as are in use.
            ahead.extend((0..Self::MOST_AHEAD.min(*taken)).map_while(|_| huge_pages(len).ok()));
        }
        ahead.pop().map_or_else(|| huge_pages(len), Ok)
    }
}

/// Makes blobs: in memory while its allowance lasts, and then in a file of its own.
#[derive(Default)]
pub struct Store {
    /// `None` if the allowance has no end.
    scratch: Option<Scratch>,
    state: Mutex<State>,
    pages: PageSupply,
}

#[derive(Default)]
struct State {
    allowance: usize,
    file: Option<Arc<ScratchFile>>,
    end: u64,
}

impl Store {
    pub fn new(scratch: &Scratch, allowance: usize) -> Self {
        let state = Mutex::new(State { allowance, file: None, end: 0 });
        Self { scratch: Some(scratch.clone()), state, pages: PageSupply::default() }
    }

    pub fn in_memory() -> Self {
        Self::default()
    }

    pub fn put(&self, bytes: &[u8]) -> Result<Blob, Error> {
        // Bytes that nearly fill huge pages are worth the rest of those.
        let paged =
            Some(bytes.len().next_multiple_of(HUGE_PAGE)).filter(|it| it - bytes.len() < it / 8);
        let (mut state, cost) = (lock(&self.state), paged.unwrap_or(bytes.len()));
        let Some(scratch) = self.scratch.as_ref().filter(|_| cost > state.allowance) else {
            state.allowance = state.allowance.saturating_sub(cost);
            drop(state);
            let mut pages = match paged {
                None => return Ok(Blob::Heap(bytes.to_vec())),
                Some(HUGE_PAGE) => self.pages.take(HUGE_PAGE)?,
                Some(len) => huge_pages(len)?,
            };
            pages[..bytes.len()].copy_from_slice(bytes);
            return Ok(Blob::Pages(pages, bytes.len()));
        };
        let file = match &state.file {
            Some(file) => Arc::clone(file),
            None => Arc::clone(state.file.insert(Arc::new(scratch.file()?))),
        };
        let offset = state.end;
        state.end += bytes.len() as u64;
        drop(state);
        file.write_at(bytes, offset)?;
        Ok(Blob::Disk { file, offset, len: bytes.len() })
    }
}

/// Takes little-endian numbers off the front of bytes that this crate wrote.
pub struct Numbers<'a>(pub &'a [u8]);

impl<'a> Numbers<'a> {
    #[inline(always)]
    pub fn bytes(&mut self, len: usize) -> &'a [u8] {
        let (head, rest) = self.0.split_at(len);
        self.0 = rest;
        head
    }

    #[inline(always)]
    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        let mut array = [0; N];
        array.copy_from_slice(self.bytes(N));
        array
    }

    #[inline(always)]
    pub fn u32(&mut self) -> u32 {
        u32::from_le_bytes(self.array())
    }

    #[inline(always)]
    pub fn u64(&mut self) -> u64 {
        u64::from_le_bytes(self.array())
    }

    /// Applies `record` until the bytes are used up.
    #[inline(always)]
    pub fn records<T>(mut self, mut record: impl FnMut(&mut Self) -> T) -> impl Iterator<Item = T> {
        std::iter::from_fn(move || (!self.0.is_empty()).then(|| record(&mut self)))
    }
}
