//! A task's side of a run: what it has been sent, and what it sends.

use std::collections::VecDeque;
use std::fs::File;
use std::sync::Arc;

use polyroll_dataset::runtime::exchange::{Buckets, Outbox};
use polyroll_dataset::runtime::{Blob, Context, Error, Store, budget};
use serde::{Deserialize, Serialize};

use super::Job;
use crate::jobs::options::Options;

/// Short enough for a thousand buffers, and long enough for an object store.
const BLOCK_LEN: usize = 1 << 20;

/// A block that has been sent to a task. It must not change.
pub type Lent = Arc<dyn AsRef<[u8]> + Send + Sync>;

/// By channel and by column, the blocks that a task sends.
pub type Sent = Vec<Vec<Vec<Block>>>;

/// The blocks that one task has sent to another.
pub(crate) type Parcel = Vec<Blob>;

/// Some bytes that a task sends.
pub struct Block(Blob);

impl Block {
    /// Returns a temporary file with the offset and the length of the bytes, if they did not fit in
    /// memory.
    pub fn in_file(&self) -> Option<(&File, u64, usize)> {
        match &self.0 {
            Blob::Disk { file, offset, len } => Some((file.as_file(), *offset, *len)),
            _ => None,
        }
    }

    /// Returns the bytes.
    pub fn into_vec(self) -> Result<Vec<u8>, Error> {
        match self.0 {
            Blob::Heap(bytes) => Ok(bytes),
            other => Ok(other.get()?.into_owned()),
        }
    }
}

pub(crate) fn encode(value: &impl Serialize) -> Result<Vec<u8>, Error> {
    postcard::to_allocvec(value)
        .map_err(|error| Error::data(format!("cannot pass a task's state on: {error}")))
}

pub(crate) fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, Error> {
    postcard::from_bytes(bytes)
        .map_err(|error| Error::data(format!("a task's state is corrupt: {error}")))
}

/// Returns the bytes of a block that was received.
pub(crate) fn bytes(block: &Blob) -> &[u8] {
    block.in_memory().expect("what a task is sent is lent to it")
}

/// Sends one record that is made of these parts.
pub(crate) fn send(outbox: &mut Outbox, column: usize, parts: &[&[u8]]) -> Result<(), Error> {
    let record = outbox.record(column, parts.iter().map(|part| part.len()).sum())?;
    parts.iter().for_each(|part| record.extend_from_slice(part));
    Ok(())
}

pub(crate) struct Task<'a> {
    pub(crate) job: &'a Job,
    pub(crate) options: &'a Options,
    pub(crate) context: Context,
    inputs: VecDeque<Vec<Parcel>>,
    outputs: Vec<Buckets>,
}

impl<'a> Task<'a> {
    pub(super) fn new(
        job: &'a Job,
        options: &'a Options,
        inputs: Vec<Vec<Vec<Lent>>>,
    ) -> Result<Self, Error> {
        let blob = |block: Lent| Blob::Lent(Arc::clone(&block), 0..(*block).as_ref().len());
        let parcel = |blocks: Vec<Lent>| blocks.into_iter().map(blob).collect();
        let inputs = inputs.into_iter().map(|it| it.into_iter().map(parcel).collect()).collect();
        Ok(Self { job, options, context: options.context()?, inputs, outputs: Vec::new() })
    }

    /// Takes the next input, by sender. One that the order lacks has none.
    pub(crate) fn parcels(&mut self) -> Vec<Parcel> {
        self.inputs.pop_front().unwrap_or_default()
    }

    /// Takes the next input, whoever has sent it.
    pub(crate) fn blocks(&mut self) -> Vec<Blob> {
        self.parcels().into_iter().flatten().collect()
    }

    /// Takes all inputs that are left.
    pub(crate) fn rest(&mut self) -> Vec<Blob> {
        self.inputs.drain(..).flatten().flatten().collect()
    }

    /// Returns a store that keeps an eighth of the budget in memory.
    pub(crate) fn store(&self) -> Store {
        self.context.store(budget::RESULTS)
    }

    /// Returns an outbox that takes at most an eighth of the budget and a sixteenth.
    pub(crate) fn outbox(&self, columns: usize) -> Outbox {
        let block_len = self.context.budget.of(budget::CHANNEL) / columns.max(1);
        Outbox::new(self.store(), columns, block_len.clamp(1 << 12, BLOCK_LEN))
    }

    /// Fills the next channel.
    pub(crate) fn post(&mut self, mut outbox: Outbox) -> Result<(), Error> {
        outbox.finish().map(|columns| self.outputs.push(columns))
    }

    /// Fills the next channel, which has one column.
    pub(crate) fn post_blocks(&mut self, blocks: Vec<Blob>) {
        self.outputs.push(vec![blocks]);
    }

    pub(super) fn into_sent(self) -> Sent {
        let blocks = |blobs: Vec<Blob>| blobs.into_iter().map(Block).collect();
        self.outputs.into_iter().map(|it| it.into_iter().map(blocks).collect()).collect()
    }
}
