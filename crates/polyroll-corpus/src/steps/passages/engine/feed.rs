//! Cuts a stream of documents into shards.

use std::io::{self, Read};
use std::sync::Arc;

use memmap2::MmapMut;
use polyroll::repeats::stages::Layout;

use super::intake::{Filled, Intake};
use super::{Error, Unit};

/// Takes the documents of one unit, in order.
pub(crate) struct Feed<'e> {
    intake: &'e Arc<Intake>,
    unit: Unit,
    sequence: u32,
    layout: Layout,
    pages: Option<MmapMut>,
    len: usize,
}

impl<'e> Feed<'e> {
    pub(super) fn new(intake: &'e Arc<Intake>, unit: Unit) -> Self {
        Self { intake, unit, sequence: 0, layout: Layout::default(), pages: None, len: 0 }
    }

    pub(crate) fn push(&mut self, mut document: &[u8]) -> Result<(), Error> {
        while !document.is_empty() {
            let room = self.room()?;
            let (head, rest) = document.split_at(document.len().min(room.len()));
            room[..head.len()].copy_from_slice(head);
            self.len += head.len();
            document = rest;
        }
        self.layout.ends.push(self.len as u32);
        Ok(())
    }

    /// Takes all that `reader` has as one document, and returns its length.
    pub(crate) fn read(&mut self, reader: &mut dyn Read) -> Result<u64, Error> {
        let mut total = 0;
        loop {
            match reader.read(self.room()?) {
                Ok(0) => break,
                Ok(len) => (self.len, total) = (self.len + len, total + len as u64),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {
                    self.intake.setup.check()?
                }
                Err(error) => return Err(error.into()),
            }
        }
        self.layout.ends.push(self.len as u32);
        Ok(total)
    }

    pub(crate) fn finish(mut self) -> Result<(), Error> {
        // Bytes past the stride need a rank of their own, even if no window starts in them.
        if self.len > self.layout.lookback as usize + self.intake.setup.plan.stride() {
            self.roll()?;
        }
        let Self { intake, unit, sequence, layout, pages, len } = self;
        match pages {
            Some(pages) if len > 0 => intake.submit(Filled { unit, sequence, layout, pages, len }),
            _ => Ok(()),
        }
    }

    /// The free part of the current shard, or of the next if that is full.
    fn room(&mut self) -> Result<&mut [u8], Error> {
        let plan = &self.intake.setup.plan;
        // A shard is full when it has the whole of the last window that starts within its stride.
        let full = |layout: &Layout| layout.lookback as usize + plan.stride() + plan.min_len() - 1;
        if self.len == full(&self.layout) {
            self.roll()?;
        }
        let pages = self.pages.take().map_or_else(|| self.intake.pages(), Ok)?;
        Ok(&mut self.pages.insert(pages)[self.len..full(&self.layout)])
    }

    /// Submits the current shard, and starts the next with the bytes that they share.
    fn roll(&mut self) -> Result<(), Error> {
        let Some(pages) = self.pages.take() else { return Ok(()) };
        let plan = &self.intake.setup.plan;
        let shared =
            &pages[self.layout.lookback as usize + plan.stride() - plan.lookback()..self.len];
        self.pages.insert(self.intake.pages()?)[..shared.len()].copy_from_slice(shared);
        let len = std::mem::replace(&mut self.len, shared.len());
        let next = self.layout.next(plan);
        let layout = std::mem::replace(&mut self.layout, next);
        self.sequence += 1;
        self.intake.submit(Filled {
            unit: self.unit,
            sequence: self.sequence - 1,
            layout,
            pages,
            len,
        })
    }
}
