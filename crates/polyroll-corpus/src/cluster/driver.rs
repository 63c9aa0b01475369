//! The driver's side of a run: it orders rounds, and holds no more than the tasks report.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use polyroll_dataset::decisions::Overview;
use polyroll_dataset::runtime::{Error, wire};
use polyroll_dataset::{Dataset, Manifest, Scope};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::channel::{DECISIONS, Output};
use super::task::Instructions;
use super::{Filled, Group, Input, Selected, Task};

/// What carries rounds out.
pub trait Cluster: Send {
    /// Returns the report of each task, once all are done.
    fn run(&mut self, round: Round) -> Result<Vec<Vec<u8>>, Error>;
}

/// Tasks that do the same work, and need nothing of each other.
#[derive(Debug)]
pub struct Round {
    /// The name of that work.
    pub name: &'static str,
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
    /// What it is told.
    pub argument: Vec<u8>,
    /// What it is sent.
    pub inputs: Vec<Input>,
    /// The bytes that it may need besides its budget, for tables with an entry for each record.
    pub extra_memory: u64,
}

/// The files of a run, and how they are divided.
#[derive(Clone, Copy, Debug)]
pub struct Run<'a> {
    /// Files and directories, which every machine has under the same absolute paths or URLs.
    pub paths: &'a [PathBuf],
    /// Those of the other side.
    pub against: Option<&'a [PathBuf]>,
    /// For a job that writes, the directory.
    pub output: Option<&'a Path>,
    /// Whether files in that directory may be replaced.
    pub force: bool,
    /// About how many groups there are to be, if that is not to follow from the files' sizes.
    pub groups: Option<usize>,
    /// The tasks that can run at once.
    pub slots: usize,
}

impl Run<'_> {
    pub(crate) fn output(&self) -> Option<polyroll_dataset::Output<'_>> {
        self.output.map(|path| polyroll_dataset::Output::Directory { path, force: self.force })
    }
}

/// A round's name, and how each of its tasks gets from the step `S` and an argument `A` to a
/// report `R`.
pub(crate) struct Work<S, A, R>(pub &'static str, pub fn(&S, &mut Task, A) -> Result<R, Error>);

/// One task as the driver describes it. [`Order`] has its serialised form.
pub(crate) struct Assignment<A> {
    argument: A,
    inputs: Vec<Selected>,
    extra_memory: u64,
}

impl<A> Assignment<A> {
    pub(crate) fn new(argument: A, inputs: impl IntoIterator<Item = Selected>) -> Self {
        Self { argument, inputs: inputs.into_iter().collect(), extra_memory: 0 }
    }

    pub(crate) fn with_extra_memory(self, extra_memory: u64) -> Self {
        Self { extra_memory, ..self }
    }
}

/// The decisions of one step, which stay on the cluster.
pub(super) struct StepDecisions {
    pub(super) channel: Filled,
    /// By group of ours.
    pub(super) overviews: Vec<Overview>,
}

pub(crate) struct Driver<'a> {
    cluster: &'a mut dyn Cluster,
    /// By number. A channel is open while a [`Filled`] holds its number.
    channels: Vec<Weak<usize>>,
    pub(crate) run: Run<'a>,
    pub(crate) dataset: Arc<Dataset<'static>>,
    /// In corpus order, once the files have been divided.
    pub(crate) groups: Vec<Group>,
    /// By file, from the latest pass over the groups, which had this scope.
    pub(crate) manifests: Vec<Manifest>,
    pub(crate) scope: Scope,
    pub(super) decisions: Vec<StepDecisions>,
    /// Whether the step under way is the last, which alone gives the warnings about reading.
    pub(crate) is_last_step: bool,
}

impl<'a> Driver<'a> {
    pub(crate) fn new(
        cluster: &'a mut dyn Cluster,
        dataset: Dataset<'static>,
        run: Run<'a>,
    ) -> Self {
        let (channels, groups, manifests, decisions) = Default::default();
        let (dataset, scope, is_last_step) = (Arc::new(dataset), Scope::Records, true);
        Self { cluster, channels, run, dataset, groups, manifests, scope, decisions, is_last_step }
    }

    /// Has `count` tasks do some work. Returns their reports, and the `outputs` that they have filled.
    ///
    /// A channel that `assign` owns is freed after this round.
    pub(crate) fn round<S, A: Serialize, R: DeserializeOwned, const N: usize>(
        &mut self,
        work: &Work<S, A, R>,
        count: usize,
        outputs: [Output; N],
        mut assign: impl FnMut(&Self, usize) -> Assignment<A>,
    ) -> Result<(Vec<R>, [Filled; N]), Error> {
        let orders = (0..count).map(|task| {
            let Assignment { argument, inputs, extra_memory } = assign(self, task);
            let instructions = Instructions {
                has_other_side: self.dataset.compares_sides(),
                inputs: inputs.iter().map(|it| it.name).collect(),
                outputs: outputs.iter().map(|it| (it.name, it.columns)).collect(),
                argument: &wire::encode(&argument)?,
            };
            let inputs = inputs.into_iter().map(|it| it.input).collect();
            Ok(Order { argument: wire::encode(&instructions)?, inputs, extra_memory })
        });
        let round = Round {
            name: work.0,
            orders: orders.collect::<Result<_, Error>>()?,
            outputs: (self.channels.len()..).zip(outputs.map(|it| it.columns)).collect(),
            open: self.channels.iter().filter_map(|it| Some(*it.upgrade()?)).collect(),
        };
        let filled = outputs.map(|Output { name, .. }| {
            let number = Arc::new(self.channels.len());
            self.channels.push(Arc::downgrade(&number));
            Filled { name, number, senders: count }
        });
        let reports = self.cluster.run(round)?;
        Ok((reports.iter().map(|it| wire::decode(it)).collect::<Result<_, _>>()?, filled))
    }

    /// Declares that a round's tasks, one for each group of ours, call [`Task::decide`].
    pub(crate) fn decisions_output(&self) -> Output {
        DECISIONS.columns(1)
    }

    /// Takes what such a round has filled and reported.
    pub(crate) fn add_decisions(&mut self, channel: Filled, overviews: Vec<Overview>) {
        self.decisions.push(StepDecisions { channel, overviews });
    }

    pub(crate) fn writes(&self) -> bool {
        self.run.output.is_some()
    }

    /// Forgets the decisions so far, for others that sum them up.
    pub(crate) fn forget_decisions(&mut self) {
        self.decisions.clear();
    }

    /// Selects all decisions so far on some groups, step by step.
    pub(crate) fn decisions_on(&self, groups: Range<usize>) -> Vec<Selected> {
        // Nothing is decided on the other side's groups, which come first.
        let sender = |group: usize| group.saturating_sub(self.ours().start);
        let senders = sender(groups.start)..sender(groups.end);
        let steps = self.decisions.iter().map(|step| step.channel.of(senders.clone()));
        steps.chain([DECISIONS.empty()]).collect()
    }
}
