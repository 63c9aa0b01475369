//! A task's side of a run: what it has been sent, and what it sends.

use std::fs::File;
use std::marker::PhantomData;
use std::sync::Arc;

use polyroll_dataset::decisions::{Decisions, Overview};
use polyroll_dataset::io::storage::Storages;
use polyroll_dataset::runtime::exchange::{Buckets, Outbox};
use polyroll_dataset::runtime::{Blob, Budget, Context, Error, Store, budget, wire};
use polyroll_dataset::{Dataset, Portion, Settings};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::channel::DECISIONS;
use super::{Channel, Raw, Received, Work};

/// Short enough for a thousand buffers, and long enough for an object store.
const BLOCK_LEN: usize = 1 << 20;

/// A block that has been sent to a task. It must not change.
pub type Lent = Arc<dyn AsRef<[u8]> + Send + Sync>;

/// By channel and by column, the blocks that a task sends.
pub type Sent = Vec<Vec<Vec<Block>>>;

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

/// All that the driver tells a task.
#[derive(Serialize, Deserialize)]
pub(super) struct Instructions<'a> {
    pub(super) has_other_side: bool,
    /// The name of the channel of each input.
    #[serde(borrow)]
    pub(super) inputs: Vec<&'a str>,
    /// The name and the columns of each channel that it fills.
    #[serde(borrow)]
    pub(super) outputs: Vec<(&'a str, usize)>,
    #[serde(serialize_with = "wire::as_bytes")]
    pub(super) argument: &'a [u8],
}

/// [`Work`] with its types of argument and report erased.
pub(crate) trait AnyWork<S> {
    /// Returns the report, if the task is one of this work's.
    fn perform(&self, step: &S, task: &mut Task) -> Option<Result<Vec<u8>, Error>>;
}

impl<S, A: DeserializeOwned, R: Serialize> AnyWork<S> for Work<S, A, R> {
    fn perform(&self, step: &S, task: &mut Task) -> Option<Result<Vec<u8>, Error>> {
        let argument = (task.round == self.0).then_some(task.instructions.argument)?;
        Some(wire::decode(argument).and_then(|it| wire::encode(&self.1(step, task, it)?)))
    }
}

pub(crate) struct Task<'a> {
    pub(crate) context: Context,
    round: &'a str,
    instructions: Instructions<'a>,
    settings: Settings,
    /// The context's, less what the decoders of its files take.
    budget: Budget,
    /// The parcels of each input that has not been received yet, with its channel's name.
    inputs: Vec<(&'a str, Vec<Vec<Blob>>)>,
    /// For each of the instructions' outputs.
    outboxes: Vec<Option<Outbox>>,
    buffer: Vec<u8>,
}

impl<'a> Task<'a> {
    /// `settings` is told whether the job has an other side.
    pub(crate) fn new(
        context: Context,
        settings: impl FnOnce(bool) -> Result<Settings, Error>,
        round: &'a str,
        argument: &'a [u8],
        inputs: Vec<Vec<Vec<Lent>>>,
    ) -> Result<Self, Error> {
        let instructions: Instructions = wire::decode(argument)?;
        let blob = |block: Lent| Blob::Lent(Arc::clone(&block), 0..(*block).as_ref().len());
        let parcel = |blocks: Vec<Lent>| blocks.into_iter().map(blob).collect();
        let inputs = inputs.into_iter().map(|it| it.into_iter().map(parcel).collect());
        Ok(Self {
            settings: settings(instructions.has_other_side)?,
            inputs: instructions.inputs.iter().copied().zip(inputs).collect(),
            outboxes: instructions.outputs.iter().map(|_| None).collect(),
            budget: context.budget,
            buffer: Vec::new(),
            context,
            round,
            instructions,
        })
    }

    /// Returns the report, if this task's round is one of a step's `works`.
    pub(crate) fn perform<S>(
        &mut self,
        step: &S,
        works: &[&dyn AnyWork<S>],
    ) -> Option<Result<Vec<u8>, Error>> {
        works.iter().find_map(|work| work.perform(step, self))
    }

    pub(crate) fn has_other_side(&self) -> bool {
        self.instructions.has_other_side
    }

    /// Returns storages for what it reads or writes besides a dataset.
    pub(crate) fn storages(&self) -> Storages {
        Storages::new(&self.context, self.settings.is_anonymous)
    }

    /// Finds some files on this machine, and fails if one has changed since they were listed.
    pub(crate) fn open(&mut self, files: &Portion) -> Result<Arc<Dataset<'static>>, Error> {
        let dataset = files.open(self.context.fork(), self.settings.clone())?;
        self.budget = dataset.context.budget;
        Ok(Arc::new(dataset))
    }

    /// Takes all that it has been sent on a channel. It is an error if the driver has selected
    /// nothing of that channel for it, not even [`Channel::empty`].
    pub(crate) fn receive<T>(&mut self, channel: Channel<T>) -> Result<Received<T>, Error> {
        let own = Vec::from_iter(self.inputs.extract_if(.., |input| input.0 == channel.name));
        if own.is_empty() {
            return Err(self.lacks("input", channel.name));
        }
        Ok(Received { parcels: own.into_iter().flat_map(|it| it.1).collect(), item: PhantomData })
    }

    /// Takes the decisions of the earlier steps on one group.
    pub(crate) fn earlier_decisions(&mut self) -> Result<Decisions, Error> {
        self.receive(DECISIONS)?.parcels.into_iter().map(Decisions::from_blobs).collect()
    }

    /// Sends a step's decisions on one group, and returns what the task is to report of them.
    pub(crate) fn decide(&mut self, decisions: Decisions) -> Result<Overview, Error> {
        let (overview, outbox) = (decisions.overview.clone(), self.outbox(DECISIONS.name)?);
        decisions.into_blobs()?.into_iter().try_for_each(|it| outbox.block(0, it))?;
        Ok(overview)
    }

    pub(crate) fn send<T: Serialize>(
        &mut self,
        channel: Channel<T>,
        column: usize,
        item: &T,
    ) -> Result<(), Error> {
        let mut bytes = std::mem::take(&mut self.buffer);
        bytes.clear();
        wire::append(item, &mut bytes)?;
        self.outbox(channel.name)?.push(column, &bytes).map(|()| self.buffer = bytes)
    }

    /// Returns the outbox of a channel whose bytes the step lays out itself.
    pub(crate) fn raw(&mut self, channel: Channel<Raw>) -> Result<&mut Outbox, Error> {
        self.outbox(channel.name)
    }

    /// Sends the blocks of each bucket to the column of its number.
    pub(crate) fn send_all(&mut self, channel: Channel<Raw>, all: Buckets) -> Result<(), Error> {
        let outbox = self.raw(channel)?;
        all.into_iter().enumerate().try_for_each(|(column, blocks)| {
            blocks.into_iter().try_for_each(|block| outbox.block(column, block))
        })
    }

    /// Returns an outbox for such a channel that other threads can own. What it is given is sent only
    /// once it has taken the place of the one that [`raw`](Self::raw) returns.
    pub(crate) fn detached(&self, channel: Channel<Raw>) -> Result<Outbox, Error> {
        self.index(channel.name).map(|index| self.new_outbox(index))
    }

    /// Returns the columns of a channel that it fills.
    pub(crate) fn columns<T>(&mut self, channel: Channel<T>) -> Result<usize, Error> {
        self.outbox(channel.name).map(|outbox| outbox.buckets())
    }

    fn outbox(&mut self, name: &str) -> Result<&mut Outbox, Error> {
        let index = self.index(name)?;
        if self.outboxes[index].is_none() {
            self.outboxes[index] = Some(self.new_outbox(index));
        }
        Ok(self.outboxes[index].get_or_insert_default())
    }

    fn new_outbox(&self, index: usize) -> Outbox {
        let (_, columns) = self.instructions.outputs[index];
        let store = Store::new(&self.context.scratch, self.budget.of(budget::RESULTS));
        let block_len = self.budget.of(budget::CHANNEL) / columns.max(1);
        Outbox::new(store, columns, block_len.clamp(1 << 12, BLOCK_LEN))
    }

    fn index(&self, name: &str) -> Result<usize, Error> {
        let index = self.instructions.outputs.iter().position(|it| it.0 == name);
        index.ok_or_else(|| self.lacks("output", name))
    }

    fn lacks(&self, what: &str, channel: &str) -> Error {
        Error::data(format!("a task of the round {:?} has no {what} {channel:?}", self.round))
    }

    /// Returns what it sends, in the order of its outputs.
    pub(crate) fn into_sent(mut self) -> Result<Sent, Error> {
        let blocks = |blobs: Vec<Blob>| blobs.into_iter().map(Block).collect();
        let outputs = self.instructions.outputs.clone().into_iter();
        outputs
            .map(|it| Ok(self.outbox(it.0)?.finish()?.into_iter().map(blocks).collect()))
            .collect()
    }
}
