//! What one thread has lately read. Each number has one slot, which the latest to come takes.

use std::sync::Arc;

use polyroll_dataset::runtime::Error;

use super::format::pages::PagedFile;

pub(super) struct Cache<T> {
    slots: Vec<Option<(u64, Arc<T>)>>,
}

impl<T> Cache<T> {
    pub(super) fn new(slots: usize) -> Self {
        Self { slots: vec![None; slots.max(1)] }
    }

    fn slot(&self, number: u64) -> usize {
        (number % self.slots.len() as u64) as usize
    }

    pub(super) fn get(&self, number: u64) -> Option<Arc<T>> {
        let slot = self.slots[self.slot(number)].as_ref();
        slot.filter(|it| it.0 == number).map(|it| Arc::clone(&it.1))
    }

    pub(super) fn put(&mut self, number: u64, value: T) -> Arc<T> {
        let slot = self.slot(number);
        Arc::clone(&self.slots[slot].insert((number, value.into())).1)
    }
}

/// For the pages that are read again and again: the inner ones of tables, and lists of blocks and sizes.
pub(super) struct PageCache {
    slots: Vec<Option<Box<Page>>>,
}

struct Page {
    /// The id of its file, and its number there.
    name: [u64; 2],
    content: Vec<u8>,
}

impl PageCache {
    pub(super) fn new(slots: usize) -> Self {
        Self { slots: (0..slots.max(1)).map(|_| None).collect() }
    }

    /// Returns a page's content.
    #[inline]
    pub(super) fn get(&mut self, file: &PagedFile, page: u64) -> Result<&[u8], Error> {
        let (name, len) = ([file.entry.id, page], self.slots.len());
        let mixed = file.entry.id.wrapping_add(page).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let slot = &mut self.slots[((u128::from(mixed) * len as u128) >> 64) as usize];
        let own = match slot.take() {
            Some(own) if own.name == name => own,
            other => {
                let mut content = other.map(|it| it.content).unwrap_or_default();
                file.read_pages(page..page + 1, &mut content)?;
                Box::new(Page { name, content })
            }
        };
        Ok(&slot.insert(own).content)
    }

    /// Returns the bytes at an offset of a file's content.
    pub(super) fn bytes<const N: usize>(
        &mut self,
        file: &PagedFile,
        offset: u64,
    ) -> Result<[u8; N], Error> {
        const CONTENT: u64 = super::format::pages::CONTENT as u64;
        let (mut bytes, mut done) = ([0; N], 0);
        while done < N {
            let at = offset + done as u64;
            let rest = &self.get(file, at / CONTENT)?[(at % CONTENT) as usize..];
            let len = rest.len().min(N - done);
            bytes[done..done + len].copy_from_slice(&rest[..len]);
            done += len;
        }
        Ok(bytes)
    }
}
