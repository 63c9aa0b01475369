//! Bytes that are in memory or on disk.

use std::borrow::Cow;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use memmap2::MmapMut;

use super::{Fault, lock};

pub(super) enum Blob {
    Heap(Vec<u8>),
    /// The start of some anonymous memory.
    Pages(MmapMut, usize),
    /// The file has no name, and goes with its last blob or with the process.
    Disk {
        file: Arc<File>,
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
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Heap(bytes) => bytes.len(),
            Self::Pages(_, len) | Self::Disk { len, .. } => *len,
        }
    }

    /// Returns a part, which is read into `buffer` if it is on disk.
    pub(super) fn part<'a>(
        &'a self,
        range: Range<usize>,
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a [u8], Fault> {
        match self {
            Self::Heap(bytes) => Ok(&bytes[range]),
            Self::Pages(pages, _) => Ok(&pages[range]),
            Self::Disk { file, offset, .. } => {
                buffer.resize(buffer.len().max(range.len()), 0);
                let buffer = &mut buffer[..range.len()];
                read_at(file, buffer, offset + range.start as u64).map_err(Fault::Spill)?;
                Ok(buffer)
            }
        }
    }

    /// As [`Self::part`], for the whole.
    pub(super) fn load<'a>(&'a self, buffer: &'a mut Vec<u8>) -> Result<&'a [u8], Fault> {
        self.part(0..self.len(), buffer)
    }

    /// Borrows the whole from memory, or reads it into a buffer of its own.
    pub(super) fn get(&self) -> Result<Cow<'_, [u8]>, Fault> {
        match self {
            Self::Heap(bytes) => Ok(bytes.into()),
            Self::Pages(pages, len) => Ok(pages[..*len].into()),
            Self::Disk { .. } => {
                let mut buffer = Vec::new();
                self.load(&mut buffer)?;
                Ok(buffer.into())
            }
        }
    }
}

/// Zeroed memory, in huge pages where the system has them: they spare page faults and TLB misses.
pub(super) fn huge_pages(len: usize) -> Result<MmapMut, Fault> {
    let pages = MmapMut::map_anon(len).map_err(|_| Fault::Memory)?;
    // Refusal costs only speed.
    #[cfg(target_os = "linux")]
    let _ = pages.advise(memmap2::Advice::HugePage);
    Ok(pages)
}

/// Makes blobs: in memory while its allowance lasts, and then in a file of its own.
pub(super) struct Store {
    dir: PathBuf,
    state: Mutex<State>,
}

struct State {
    allowance: usize,
    file: Option<Arc<File>>,
    end: u64,
}

impl Store {
    pub(super) fn new(dir: &Path, allowance: usize) -> Self {
        Self { dir: dir.into(), state: Mutex::new(State { allowance, file: None, end: 0 }) }
    }

    pub(super) fn put(&self, bytes: &[u8]) -> Result<Blob, Fault> {
        let mut state = lock(&self.state);
        if let Some(left) = state.allowance.checked_sub(bytes.len()) {
            state.allowance = left;
            drop(state);
            return Ok(Blob::Heap(bytes.to_vec()));
        }
        let file = match &state.file {
            Some(file) => Arc::clone(file),
            None => {
                let file = tempfile::tempfile_in(&self.dir).map_err(Fault::Spill)?;
                Arc::clone(state.file.insert(Arc::new(file)))
            }
        };
        let offset = state.end;
        state.end += bytes.len() as u64;
        drop(state);
        write_at(&file, bytes, offset).map_err(Fault::Spill)?;
        Ok(Blob::Disk { file, offset, len: bytes.len() })
    }
}

#[cfg(unix)]
fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, buffer, offset)
}

#[cfg(unix)]
fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, offset)
}

/// Without positioned reads and writes, a file's cursor needs a lock.
#[cfg(not(unix))]
static CURSOR: Mutex<()> = Mutex::new(());

#[cfg(not(unix))]
fn read_at(mut file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    let _cursor = lock(&CURSOR);
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Read::read_exact(&mut file, buffer)
}

#[cfg(not(unix))]
fn write_at(mut file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    let _cursor = lock(&CURSOR);
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Write::write_all(&mut file, bytes)
}

/// Takes little-endian numbers off the front of bytes that the engine wrote.
pub(super) struct Fields<'a>(pub(super) &'a [u8]);

impl<'a> Fields<'a> {
    #[inline(always)]
    pub(super) fn bytes(&mut self, len: usize) -> &'a [u8] {
        let (head, rest) = self.0.split_at(len);
        self.0 = rest;
        head
    }

    #[inline(always)]
    pub(super) fn array<const N: usize>(&mut self) -> [u8; N] {
        let mut array = [0; N];
        array.copy_from_slice(self.bytes(N));
        array
    }

    #[inline(always)]
    pub(super) fn u32(&mut self) -> u32 {
        u32::from_le_bytes(self.array())
    }

    #[inline(always)]
    pub(super) fn u64(&mut self) -> u64 {
        u64::from_le_bytes(self.array())
    }

    /// Applies `record` until the bytes are used up.
    #[inline(always)]
    pub(super) fn records<T>(
        mut self,
        mut record: impl FnMut(&mut Self) -> T,
    ) -> impl Iterator<Item = T> {
        std::iter::from_fn(move || (!self.0.is_empty()).then(|| record(&mut self)))
    }
}
