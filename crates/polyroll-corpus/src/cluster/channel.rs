//! What carries the bulk from the tasks of one round to those of a later one.
//!
//! A channel has a *column* for each task that is to receive from it, or just one. A *parcel* is
//! what one sender has put in one column.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::runtime::{Blob, wire};
use serde::Deserialize;

/// Names a channel whose items are of type `T`. The driver, the senders and the receivers all use
/// the same constant, so they agree on the type.
pub(crate) struct Channel<T> {
    pub(super) name: &'static str,
    item: PhantomData<fn() -> T>,
}

/// The type of a channel whose bytes a step lays out itself: because they also go to temporary files
/// in that form, or because there are too many items to spend a call on each.
pub(crate) enum Raw {}

/// A parcel of it is one step's decisions on one group, whose files and records count from 0.
pub(super) const DECISIONS: Channel<Decisions> = Channel::new("decisions");

impl<T> Channel<T> {
    pub(crate) const fn new(name: &'static str) -> Self {
        Self { name, item: PhantomData }
    }

    /// Declares that a round fills it, with so many columns.
    pub(crate) fn columns(self, columns: usize) -> Output {
        Output { name: self.name, columns }
    }

    /// Returns an input which tells a task that nothing has been sent yet.
    pub(crate) fn empty(self) -> Selected {
        Selected { name: self.name, input: Input { channel: 0, senders: 0..0, column: 0 } }
    }
}

/// A channel that a round is to fill.
#[derive(Clone, Copy)]
pub(crate) struct Output {
    pub(super) name: &'static str,
    pub(super) columns: usize,
}

/// The driver's handle on a channel that a round has filled. Dropping it frees the channel.
pub(crate) struct Filled {
    pub(super) name: &'static str,
    pub(super) number: Arc<usize>,
    pub(super) senders: usize,
}

impl Filled {
    pub(crate) fn number(&self) -> usize {
        *self.number
    }

    /// Selects what all senders have for one receiver.
    pub(crate) fn column(&self, column: usize) -> Selected {
        let input = Input { channel: self.number(), senders: 0..self.senders, column };
        Selected { name: self.name, input }
    }

    /// Selects what some senders have put in the only column.
    pub(crate) fn of(&self, senders: Range<usize>) -> Selected {
        Selected { name: self.name, input: Input { channel: self.number(), senders, column: 0 } }
    }

    pub(crate) fn own(&self, sender: usize) -> Selected {
        self.of(sender..sender + 1)
    }
}

/// Some parcels that a task is to be sent, under their channel's name.
#[derive(Clone)]
pub(crate) struct Selected {
    pub(super) name: &'static str,
    pub(super) input: Input,
}

/// What some senders have put in one column of a channel. Of several columns, all senders are read.
#[derive(Clone, Debug)]
pub struct Input {
    /// The channel's number, which is not looked at if there are no senders.
    pub channel: usize,
    /// The tasks that filled it, by their places in their round.
    pub senders: Range<usize>,
    /// From 0.
    pub column: usize,
}

/// The parcels that a task has been sent on one channel, by sender.
pub(crate) struct Received<T> {
    pub(crate) parcels: Vec<Vec<Blob>>,
    pub(super) item: PhantomData<fn() -> T>,
}

impl<T> Received<T> {
    /// Returns the items of each sender.
    pub(crate) fn by_sender<'a>(&'a self) -> impl Iterator<Item = impl Iterator<Item = T> + 'a>
    where
        T: Deserialize<'a> + 'a,
    {
        let item = |item: Result<T, _>| item.expect("a channel has one type for all its users");
        let of_block = move |block| wire::items(bytes(block)).map(item);
        self.parcels.iter().map(move |parcel| parcel.iter().flat_map(of_block))
    }

    pub(crate) fn items<'a>(&'a self) -> impl Iterator<Item = T> + 'a
    where
        T: Deserialize<'a> + 'a,
    {
        self.by_sender().flatten()
    }
}

impl Received<Raw> {
    /// Returns the blocks, whoever has sent them.
    pub(crate) fn into_blocks(self) -> Vec<Blob> {
        self.parcels.into_iter().flatten().collect()
    }
}

/// Returns the bytes of a block that was received.
pub(crate) fn bytes(block: &Blob) -> &[u8] {
    block.in_memory().expect("what a task is sent is lent to it")
}
