//! The driver's side of a run: it orders rounds, and holds no more than the tasks report.

use std::ops::Range;
use std::sync::{Arc, Weak};

use polyroll_dataset::runtime::Error;
use polyroll_dataset::{Dataset, Manifest};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Group, Run, Task, decode, encode};

/// What carries rounds out.
pub trait Cluster: Send {
    /// Returns the report of each task, once all are done.
    fn run(&mut self, round: Round) -> Result<Vec<Vec<u8>>, Error>;
}

/// Tasks that do one step, and need nothing of each other.
#[derive(Debug)]
pub struct Round {
    /// The name of the step.
    pub step: &'static str,
    /// The tasks, which are the senders of its channels.
    pub orders: Vec<Order>,
    /// The number of each channel that they fill, and its columns.
    pub outputs: Vec<(usize, usize)>,
    /// The earlier channels that may yet be read. The others can be freed.
    pub open: Vec<usize>,
}

/// One task.
#[derive(Debug)]
pub struct Order {
    /// What the step is given.
    pub argument: Vec<u8>,
    /// What it is sent.
    pub inputs: Vec<Input>,
    /// The bytes that it may need besides its budget, for tables with an entry for each record.
    pub extra_memory: u64,
}

/// What some senders have put in one column of a channel. Of several columns, all senders are read.
#[derive(Clone, Debug)]
pub struct Input {
    /// The channel's number.
    pub channel: usize,
    /// The tasks that filled it, by their places in their round.
    pub senders: Range<usize>,
    /// From 0.
    pub column: usize,
}

impl Input {
    /// One without senders, whose channel is not looked at.
    pub(crate) const NONE: Self = Self { channel: 0, senders: 0..0, column: 0 };
}

/// A channel, which is freed once this is dropped.
pub(crate) struct Channel {
    number: Arc<usize>,
    senders: usize,
}

impl Channel {
    pub(crate) fn number(&self) -> usize {
        *self.number
    }

    /// What all senders have for one receiver.
    pub(crate) fn column(&self, column: usize) -> Input {
        Input { channel: self.number(), senders: 0..self.senders, column }
    }

    /// What some senders have put in the only column.
    pub(crate) fn of(&self, senders: Range<usize>) -> Input {
        Input { channel: self.number(), senders, column: 0 }
    }

    pub(crate) fn own(&self, sender: usize) -> Input {
        self.of(sender..sender + 1)
    }
}

/// A step's name, and what a task does with its argument to make its report.
pub(crate) struct Step<A, R>(pub &'static str, pub fn(&mut Task, A) -> Result<R, Error>);

pub(crate) trait AnyStep {
    fn name(&self) -> &'static str;

    fn perform(&self, task: &mut Task, argument: &[u8]) -> Result<Vec<u8>, Error>;
}

impl<A: DeserializeOwned, R: Serialize> AnyStep for Step<A, R> {
    fn name(&self) -> &'static str {
        self.0
    }

    fn perform(&self, task: &mut Task, argument: &[u8]) -> Result<Vec<u8>, Error> {
        encode(&self.1(task, decode(argument)?)?)
    }
}

pub(crate) struct Driver<'a> {
    cluster: &'a mut dyn Cluster,
    channels: Vec<Weak<usize>>,
    pub(super) run: Run<'a>,
    pub(crate) dataset: Dataset,
    /// In corpus order, once the files have been divided.
    pub(crate) groups: Vec<Group>,
    /// By file, once the groups have been read.
    pub(crate) manifests: Vec<Manifest>,
    /// By file, of the raw bytes of those that are to be written again.
    pub(super) fingerprints: Vec<Option<String>>,
}

impl<'a> Driver<'a> {
    pub(super) fn new(cluster: &'a mut dyn Cluster, dataset: Dataset, run: Run<'a>) -> Self {
        let (channels, groups, manifests, fingerprints) = Default::default();
        Self { cluster, channels, run, dataset, groups, manifests, fingerprints }
    }

    /// Has `count` tasks do a step. `order` gives each one's argument, inputs and extra memory, and
    /// `columns` the width of each channel that they fill.
    pub(crate) fn round<A: Serialize, R: DeserializeOwned, const N: usize>(
        &mut self,
        step: &Step<A, R>,
        (count, columns): (usize, [usize; N]),
        mut order: impl FnMut(&Self, usize) -> (A, Vec<Input>, u64),
    ) -> Result<(Vec<R>, [Channel; N]), Error> {
        let orders = (0..count).map(|task| {
            let (argument, inputs, extra_memory) = order(self, task);
            Ok(Order { argument: encode(&argument)?, inputs, extra_memory })
        });
        let orders = orders.collect::<Result<_, Error>>()?;
        let open = self.channels.iter().filter_map(|it| Some(*it.upgrade()?)).collect();
        let outputs = (self.channels.len()..).zip(columns).collect();
        let channels = columns.map(|_| {
            let number = Arc::new(self.channels.len());
            self.channels.push(Arc::downgrade(&number));
            Channel { number, senders: count }
        });
        let reports = self.cluster.run(Round { step: step.0, orders, outputs, open })?;
        Ok((reports.iter().map(|it| decode(it)).collect::<Result<_, _>>()?, channels))
    }
}
