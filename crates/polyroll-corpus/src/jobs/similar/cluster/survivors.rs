//! How survivors are numbered and sent, and what every task knows of them.

use polyroll_dataset::runtime::exchange::Outbox;
use polyroll_dataset::runtime::{Blob, Error, Numbers};
use serde::{Deserialize, Serialize};

use crate::jobs::cluster::{Group, Task, bytes, send};

/// A survivor's *number* counts those before it in the corpus.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Census {
    /// The number of each group's first, and then that of all.
    firsts: Vec<u64>,
    /// If there is an other side, how many of the groups are that.
    pub(super) theirs: Option<usize>,
}

impl Census {
    pub(super) fn new(counts: &[u64], theirs: Option<usize>) -> Self {
        let mut firsts = vec![0];
        counts.iter().for_each(|count| firsts.push(firsts[firsts.len() - 1] + count));
        Self { firsts, theirs }
    }

    pub(super) fn groups(&self) -> usize {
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
pub(super) struct View {
    pub(super) census: Census,
    /// By survivor, eight bytes and one. There are none for corpus order, and in the first turn.
    ranks: Option<Blob>,
    states: Option<Blob>,
}

impl View {
    /// Takes the task's next two inputs.
    pub(super) fn new(task: &mut Task, census: Census) -> Self {
        Self { census, ranks: task.blocks().pop(), states: task.blocks().pop() }
    }

    /// Returns a survivor's place in the order of the visit.
    pub(super) fn rank(&self, number: u64) -> u64 {
        self.ranks.as_ref().map_or(number, |it| Numbers(&bytes(it)[8 * number as usize..]).u64())
    }

    pub(super) fn state(&self, number: u64) -> State {
        match (&self.states, self.census.theirs) {
            (Some(states), _) => State::from_byte(bytes(states)[number as usize]),
            (None, Some(groups)) if number < self.census.first(groups) => State::JustKept,
            (None, Some(_)) => State::Seeking,
            (None, None) => State::Undecided,
        }
    }
}

/// Takes bytes that come after their length.
pub(super) fn sized<'a>(fields: &mut Numbers<'a>) -> &'a [u8] {
    let len = fields.u64() as usize;
    fields.bytes(len)
}

pub(super) fn length(bytes: &[u8]) -> [u8; 8] {
    (bytes.len() as u64).to_le_bytes()
}

/// A survivor as it is sent.
#[derive(Clone, Copy)]
pub(super) struct Survivor<'a> {
    /// In the corpus.
    pub(super) place: (usize, u64),
    /// As JSON. It is empty if there is none.
    pub(super) id: &'a [u8],
    pub(super) sketch: &'a [u8],
    pub(super) spelling: &'a [u8],
}

impl<'a> Survivor<'a> {
    pub(super) fn read(f: &mut Numbers<'a>) -> Self {
        Self { place: Group::read_place(f), id: sized(f), sketch: sized(f), spelling: sized(f) }
    }

    /// Returns those in blocks that hold nothing else.
    pub(super) fn all(blocks: &'a [Blob]) -> impl Iterator<Item = Self> {
        blocks.iter().flat_map(|block| Numbers(bytes(block)).records(Self::read))
    }

    /// Sends it in one record with some bytes that go before it.
    pub(super) fn send(
        self,
        outbox: &mut Outbox,
        column: usize,
        before: &[u8],
    ) -> Result<(), Error> {
        let (Self { id, sketch, spelling, .. }, place) = (self, Group::place_to_bytes(self.place));
        let lengths = [id, sketch, spelling].map(length);
        let parts = [before, &place, &lengths[0], id, &lengths[1], sketch, &lengths[2], spelling];
        send(outbox, column, &parts)
    }
}

/// A record's candidates or the records that it is similar to, as they are sent.
#[derive(Clone, Copy)]
pub(super) struct List<'a> {
    pub(super) number: u64,
    /// Whether undecided records that may be similar to it are missing.
    pub(super) is_blocked: bool,
    others: &'a [[u8; 8]],
}

impl<'a> List<'a> {
    pub(super) fn all(blocks: &'a [Blob]) -> impl Iterator<Item = Self> {
        let read = |f: &mut Numbers<'a>| {
            let (number, count) = (f.u64(), f.u64());
            let others = f.bytes(count as usize / 2 * 8).as_chunks().0;
            Self { number, is_blocked: count % 2 == 1, others }
        };
        blocks.iter().flat_map(move |block| Numbers(bytes(block)).records(read))
    }

    pub(super) fn others(self) -> impl Iterator<Item = u64> + Clone {
        self.others.iter().map(|&bytes| u64::from_le_bytes(bytes))
    }

    pub(super) fn send(
        outbox: &mut Outbox,
        column: usize,
        (number, is_blocked): (u64, bool),
        others: &[u64],
    ) -> Result<(), Error> {
        let header = [number, 2 * others.len() as u64 + u64::from(is_blocked)];
        let record = outbox.record(column, 8 * (2 + others.len()))?;
        record.extend(header.iter().chain(others).flat_map(|it| it.to_le_bytes()));
        Ok(())
    }
}
