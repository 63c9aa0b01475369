//! Files of pages, each of which ends in a checksum. Nothing above this module sees an unchecked byte.
//!
//! A file's *content* is its pages without their checksums. Offsets count bytes of the content.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use polyroll::Scheme;
use polyroll_dataset::io::storage::sync;
use polyroll_dataset::runtime::Error;

use super::damaged;

/// A look-up reads and checks a whole page, so it is small.
const PAGE: usize = 1024;
/// The bytes of a page before its checksum.
pub(in crate::catalogs) const CONTENT: usize = PAGE - 4;

const BUFFER: usize = 256 * PAGE;

/// What the manifest says of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::catalogs) struct FileEntry {
    /// A random number. It gives the file its name, and is part of each checksum.
    pub id: u64,
    pub pages: u64,
}

impl FileEntry {
    /// Returns the bytes of the file.
    pub(in crate::catalogs) fn len(self) -> u64 {
        self.pages * PAGE as u64
    }

    pub(in crate::catalogs) fn name(self, extension: &str) -> String {
        format!("{:016x}.{extension}", self.id)
    }
}

/// A page of another file, or from another place in this one, has another checksum.
fn checksum(id: u64, page: u64, content: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update([id, page].map(u64::to_le_bytes).as_flattened());
    hasher.update(content);
    hasher.finalize().to_le_bytes()
}

pub(in crate::catalogs) struct PagedFile {
    file: File,
    pub path: PathBuf,
    pub entry: FileEntry,
}

impl PagedFile {
    /// Fails unless the file has the length that the manifest gives it.
    pub(in crate::catalogs) fn open(
        directory: &Path,
        entry: FileEntry,
        extension: &str,
    ) -> Result<Self, Error> {
        let path = directory.join(entry.name(extension));
        let file = File::open(&path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => damaged(&path, "it is missing"),
            _ => Error::io(&path, error),
        })?;
        let len = file.metadata().map_err(|error| Error::io(&path, error))?.len();
        let wanted = entry.len();
        if len != wanted {
            return Err(damaged(&path, &format!("it has {len} bytes in place of {wanted}")));
        }
        Ok(Self { file, path, entry })
    }

    pub(in crate::catalogs) fn mode(&self) -> Result<u32, Error> {
        Ok(self.file.metadata().map_err(|error| Error::io(&self.path, error))?.mode())
    }

    /// Returns the error for content that has the right checksum, and yet breaks the format.
    pub(in crate::catalogs) fn malformed(&self) -> Error {
        damaged(&self.path, "its content breaks the format")
    }

    /// Replaces `content` with that of some pages.
    pub(in crate::catalogs) fn read_pages(
        &self,
        pages: Range<u64>,
        content: &mut Vec<u8>,
    ) -> Result<(), Error> {
        if pages.start > pages.end || pages.end > self.entry.pages {
            return Err(self.malformed());
        }
        let count = (pages.end - pages.start) as usize;
        content.try_reserve((count * PAGE).saturating_sub(content.len()))?;
        content.resize(count * PAGE, 0);
        let read = self.file.read_exact_at(content, pages.start * PAGE as u64);
        read.map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => damaged(&self.path, "it has been cut short"),
            _ => Error::io(&self.path, error),
        })?;
        for (index, page) in pages.enumerate() {
            let (own, sum) = content[index * PAGE..][..PAGE].split_at(CONTENT);
            if checksum(self.entry.id, page, own) != sum {
                return Err(damaged(&self.path, &format!("page {page} has a wrong checksum")));
            }
            content.copy_within(index * PAGE..index * PAGE + CONTENT, index * CONTENT);
        }
        content.truncate(count * CONTENT);
        Ok(())
    }

    /// Returns a range of the content, which it reads into `buffer`.
    pub(in crate::catalogs) fn read<'b>(
        &self,
        range: Range<u64>,
        buffer: &'b mut Vec<u8>,
    ) -> Result<&'b [u8], Error> {
        let len = range.end.checked_sub(range.start).ok_or_else(|| self.malformed())?;
        self.read_pages(range.start / CONTENT as u64..range.end.div_ceil(CONTENT as u64), buffer)?;
        Ok(&buffer[(range.start % CONTENT as u64) as usize..][..len as usize])
    }

    /// Hands `each` the content of some pages, a stretch at a time.
    pub(in crate::catalogs) fn stream(
        &self,
        pages: Range<u64>,
        mut each: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (step, mut content) = (BUFFER / PAGE, Vec::new());
        pages.clone().step_by(step).try_for_each(|first| {
            self.read_pages(first..pages.end.min(first + step as u64), &mut content)?;
            each(&content)
        })
    }
}

/// Writes a new file. Until a manifest names it, it is no part of the catalog.
pub(in crate::catalogs) struct PageWriter {
    file: File,
    path: PathBuf,
    /// Its pages are those that are complete.
    entry: FileEntry,
    /// Whole pages, and the start of the next.
    buffer: Vec<u8>,
}

impl PageWriter {
    pub(in crate::catalogs) fn create(
        directory: &Path,
        extension: &str,
        mode: u32,
    ) -> Result<Self, Error> {
        let entry = FileEntry { id: Scheme::random().base(), pages: 0 };
        let path = directory.join(entry.name(extension));
        let file = File::options().write(true).create_new(true).mode(mode & 0o666).open(&path);
        Ok(Self { file: file.map_err(|it| Error::io(&path, it))?, path, entry, buffer: Vec::new() })
    }

    /// Returns the number of the page that is being filled.
    pub(in crate::catalogs) fn page(&self) -> u64 {
        self.entry.pages
    }

    pub(in crate::catalogs) fn offset(&self) -> u64 {
        self.entry.pages * CONTENT as u64 + (self.buffer.len() % PAGE) as u64
    }

    pub(in crate::catalogs) fn write(&mut self, mut bytes: &[u8]) -> Result<(), Error> {
        while !bytes.is_empty() {
            let room = CONTENT - self.buffer.len() % PAGE;
            let (head, rest) = bytes.split_at(bytes.len().min(room));
            self.buffer.extend_from_slice(head);
            bytes = rest;
            if head.len() == room {
                let content = &self.buffer[self.buffer.len() - CONTENT..];
                self.buffer.extend(checksum(self.entry.id, self.entry.pages, content));
                self.entry.pages += 1;
                self.drain(BUFFER)?;
            }
        }
        Ok(())
    }

    /// Fills the rest of a page that has been begun with zeros.
    pub(in crate::catalogs) fn end_page(&mut self) -> Result<(), Error> {
        self.write(&[0; CONTENT][..(CONTENT - self.buffer.len() % PAGE) % CONTENT])
    }

    /// Writes the buffer out, if it has at `least` so many bytes.
    fn drain(&mut self, least: usize) -> Result<(), Error> {
        if self.buffer.len() >= least {
            self.file.write_all(&self.buffer).map_err(|error| Error::io(&self.path, error))?;
            self.buffer.clear();
        }
        Ok(())
    }

    /// Returns once the disk has all of it.
    pub(in crate::catalogs) fn finish(mut self) -> Result<FileEntry, Error> {
        self.end_page().and_then(|()| self.drain(0))?;
        sync(&self.file).map(|()| self.entry).map_err(|error| Error::io(&self.path, error))
    }
}
