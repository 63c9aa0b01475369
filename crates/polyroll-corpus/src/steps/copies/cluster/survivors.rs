//! How survivors are numbered and sent, and what every task knows of them.

use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::{Blob, Error, Numbers, wire};
use serde::{Deserialize, Serialize};

use crate::cluster::{Channel, Raw, Task, bytes};

/// A group's own, in order.
pub(super) const SURVIVORS: Channel<Survivor> = Channel::new("survivors");
/// One block with eight bytes for every survivor: its place in the order of the visit.
pub(super) const RANKS: Channel<Raw> = Channel::new("ranks");
/// One block with a byte for every survivor: its [`State`].
pub(super) const STATES: Channel<Raw> = Channel::new("states");

/// A survivor's *number* counts those before it in the corpus.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SurvivorNumbers {
    /// The number of each group's first survivor, and then the count of all survivors.
    firsts: Vec<u64>,
    /// If there is an other side, how many of the groups are that.
    pub(super) their_groups: Option<usize>,
}

impl SurvivorNumbers {
    pub(super) fn new(counts: &[u64], their_groups: Option<usize>) -> Self {
        let mut firsts = vec![0];
        counts.iter().for_each(|count| firsts.push(firsts[firsts.len() - 1] + count));
        Self { firsts, their_groups }
    }

    fn groups(&self) -> usize {
        self.firsts.len() - 1
    }

    pub(super) fn first(&self, group: usize) -> u64 {
        self.firsts[group]
    }

    pub(super) fn count(&self, group: usize) -> u64 {
        self.firsts[group + 1] - self.firsts[group]
    }

    pub(super) fn total(&self) -> u64 {
        self.firsts[self.groups()]
    }

    pub(super) fn group(&self, number: u64) -> usize {
        self.firsts.partition_point(|&first| first <= number) - 1
    }
}

/// The argument of a task that works on the survivors of one group.
#[derive(Serialize, Deserialize)]
pub(super) struct InGroup {
    pub(super) numbers: SurvivorNumbers,
    pub(super) group: usize,
}

/// What is known of a survivor when a turn starts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Undecided,
    /// The last turn has kept it, so later records have yet to be compared with it.
    JustKept,
    Kept,
    /// It is compared with what is kept, but is never kept itself. It is a copy whose first kept
    /// record may not have been found yet, or ours in a search against others.
    Seeking,
    Copy,
}

impl State {
    pub(super) fn from_byte(byte: u8) -> Self {
        [Self::Undecided, Self::JustKept, Self::Kept, Self::Seeking, Self::Copy][usize::from(byte)]
    }

    pub(super) fn is_kept(self) -> bool {
        matches!(self, Self::JustKept | Self::Kept)
    }
}

/// The order of the visit and the states, which all tasks are sent whole.
pub(super) struct VisitState {
    pub(super) numbers: SurvivorNumbers,
    /// There are no ranks for corpus order, and no states in the first turn.
    ranks: Option<Blob>,
    states: Option<Blob>,
}

impl VisitState {
    pub(super) fn receive(task: &mut Task, numbers: SurvivorNumbers) -> Result<Self, Error> {
        let ranks = task.receive(RANKS)?.into_blocks().pop();
        Ok(Self { numbers, ranks, states: task.receive(STATES)?.into_blocks().pop() })
    }

    /// Returns a survivor's place in the order of the visit.
    pub(super) fn rank(&self, number: u64) -> u64 {
        self.ranks.as_ref().map_or(number, |it| Numbers(&bytes(it)[8 * number as usize..]).u64())
    }

    pub(super) fn state(&self, number: u64) -> State {
        match (&self.states, self.numbers.their_groups) {
            (Some(states), _) => State::from_byte(bytes(states)[number as usize]),
            (None, Some(groups)) if number < self.numbers.first(groups) => State::JustKept,
            (None, Some(_)) => State::Seeking,
            (None, None) => State::Undecided,
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Survivor<'a> {
    /// In the corpus.
    pub(super) record: RecordId,
    /// As JSON. It is empty if there is none.
    #[serde(serialize_with = "wire::as_bytes")]
    pub(super) id: &'a [u8],
    #[serde(serialize_with = "wire::as_bytes")]
    pub(super) sketch: &'a [u8],
    #[serde(serialize_with = "wire::as_bytes")]
    pub(super) spelling: &'a [u8],
}

/// A survivor's candidates, or the survivors that it is similar to.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct List<'a> {
    pub(super) number: u64,
    /// Whether undecided records that may be similar to it are missing.
    pub(super) is_blocked: bool,
    /// Their numbers in eight bytes each, so that a receiver can leave them in the object store.
    #[serde(serialize_with = "wire::as_bytes")]
    others: &'a [u8],
}

impl List<'_> {
    pub(super) fn others(self) -> impl Iterator<Item = u64> + Clone {
        self.others.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes))
    }

    pub(super) fn send(
        task: &mut Task,
        channel: Channel<List>,
        column: usize,
        number: u64,
        is_blocked: bool,
        others: &[u64],
    ) -> Result<(), Error> {
        let others = &Vec::from_iter(others.iter().flat_map(|it| it.to_le_bytes()));
        task.send(channel, column, &List { number, is_blocked, others })
    }
}
