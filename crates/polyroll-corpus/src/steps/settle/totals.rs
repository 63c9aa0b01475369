//! The sums of a log.

use std::ops::AddAssign;

use polyroll_dataset::Amount;
use polyroll_dataset::decisions::{Fate, FateCut};
use polyroll_dataset::format::Record;
use serde::{Deserialize, Serialize};

use super::log::Reason;

/// What each step takes, in bytes of the records' strings. The input less all that is taken is the
/// output, to the byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals(pub(crate) Tally);

impl Totals {
    /// Returns all sound records.
    pub fn input(&self) -> Amount {
        self.0.input.into()
    }

    /// Returns the records that are dropped for this reason, whole; or for a reason that cuts, the
    /// records that stay with such a cut and the bytes of those cuts.
    ///
    /// Broken records have no bytes, and are no part of the input.
    pub fn taken(&self, reason: Reason) -> Amount {
        self.0.taken[reason as usize].into()
    }

    /// Returns the records that stay with any cut, and the bytes that they lose.
    pub fn cut(&self) -> Amount {
        self.0.cut.into()
    }

    /// Returns what is left.
    pub fn output(&self) -> Amount {
        let Tally { input, cut, dropped, .. } = self.0;
        let bytes = input.bytes - dropped.bytes - cut.bytes;
        Amount::new(input.records - dropped.records, input.documents - dropped.documents, bytes)
    }
}

/// An [`Amount`] that can be sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Count {
    records: u64,
    documents: u64,
    bytes: u64,
}

impl Count {
    /// Counts some cuts of one record.
    fn of<'a>(cuts: impl Iterator<Item = &'a FateCut<'a>>) -> Self {
        let (mut count, mut last) = (Self::default(), None);
        for cut in cuts {
            count.documents += u64::from(last.replace(cut.string) != Some(cut.string));
            (count.records, count.bytes) = (1, count.bytes + cut.range.len() as u64);
        }
        count
    }
}

impl From<Count> for Amount {
    fn from(Count { records, documents, bytes }: Count) -> Self {
        Self::new(records, documents, bytes)
    }
}

impl AddAssign for Count {
    fn add_assign(&mut self, other: Self) {
        self.records += other.records;
        self.documents += other.documents;
        self.bytes += other.bytes;
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tally {
    input: Count,
    cut: Count,
    dropped: Count,
    /// By reason.
    taken: [Count; Reason::ALL.len()],
    /// Of the records that no step drops, those that take part in `clean`'s cuts, and those whose
    /// strings cannot.
    pub(crate) single_records: u64,
    pub(crate) other_records: u64,
}

impl Tally {
    /// Adds a sound record, with its fate if it has one.
    pub(super) fn add(&mut self, record: Record, fate: Option<&Fate>) {
        let bytes = record.strings().map(|text| text.len() as u64).sum();
        let whole = Count { records: 1, documents: record.len() as u64, bytes };
        self.input += whole;
        let dropped = fate.and_then(|fate| fate.dropped).map(Reason::of_step);
        if dropped.is_none_or(|reason| reason == Reason::Short) {
            self.single_records += u64::from(record.is_single());
            self.other_records += u64::from(!record.is_single() && record.len() > 0);
        }
        if let Some(reason) = dropped {
            self.dropped += whole;
            self.taken[reason as usize] += whole;
        } else if let Some(fate) = fate {
            self.cut += Count::of(fate.cuts.iter());
            for reason in [Reason::Boilerplate, Reason::Passage] {
                let own = fate.cuts.iter().filter(|cut| cut.reason == reason.name());
                self.taken[reason as usize] += Count::of(own);
            }
        }
    }

    pub(super) fn add_broken(&mut self) {
        self.taken[Reason::Broken as usize].records += 1;
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.input += other.input;
        self.cut += other.cut;
        self.dropped += other.dropped;
        self.taken.iter_mut().zip(other.taken).for_each(|(own, more)| *own += more);
        self.single_records += other.single_records;
        self.other_records += other.other_records;
    }
}
