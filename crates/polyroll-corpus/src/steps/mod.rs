//! The steps that commands are made of. None imports another.
//!
//! A [`Step`] reads the records that earlier decisions leave, and returns its own. It writes nothing
//! and changes nothing. After the last one, [`settle`] can work out what all decisions come to.

pub(crate) mod boilerplate;
pub(crate) mod copies;
pub(crate) mod leaks;
mod line_counts;
pub(crate) mod passages;
pub(crate) mod settle;

use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::runtime::{Error, Flag, Side, choose, message};
use polyroll_dataset::{Dataset, Manifest, Pass, Scanned, Scanner, Settings};

use crate::cluster::{Driver, Task};

pub(crate) trait Step {
    /// Says how the files must be read for it, or refuses its options. Nothing has been listed yet.
    fn prepare(&self, settings: &mut Settings, has_other_side: bool) -> Result<(), Error>;

    /// Decides on this machine, and also returns what its pass has learnt of the files.
    fn decide<'a>(&self, records: Records<'_, 'a>) -> Result<(Scanned<'a>, Decisions), Error>;

    /// Orders the rounds that decide on a cluster, and leaves the decisions with the driver.
    fn drive(&self, driver: &mut Driver) -> Result<(), Error>;

    /// Does a task and returns its report, if the task belongs to one of this step's rounds.
    fn perform(&self, task: &mut Task) -> Option<Result<Vec<u8>, Error>>;
}

/// What a step is given on one machine.
#[derive(Clone, Copy)]
pub(crate) struct Records<'r, 'a> {
    pub(crate) dataset: &'r Arc<Dataset<'a>>,
    pub(crate) earlier: &'r Decisions,
    /// The manifests of an other side that only the first step reads.
    pub(crate) theirs: &'r [Manifest],
    /// Whether no step follows. Only the last gives the warnings about reading, so each comes once.
    pub(crate) is_last_step: bool,
    /// In order, the files that take part, if not all do.
    pub(crate) files: Option<&'r Arc<[usize]>>,
}

impl<'r, 'a> Records<'r, 'a> {
    /// Returns all records, for a step that runs alone.
    pub(crate) fn all(dataset: &'r Arc<Dataset<'a>>) -> Self {
        static NONE: LazyLock<Decisions> = LazyLock::new(Decisions::default);
        Self { dataset, earlier: &NONE, theirs: &[], is_last_step: true, files: None }
    }

    pub(crate) fn scan(
        self,
        side: Side,
        pass: &Pass,
        scanner: &dyn Scanner,
    ) -> Result<Vec<Manifest>, Error> {
        if side == Side::Theirs && !self.dataset.compares_sides() {
            return Ok(self.theirs.to_vec());
        }
        let narrowed = self.files.map(|files| pass.clone().within(Arc::clone(files)));
        self.dataset.scan(side, narrowed.as_ref().unwrap_or(pass), self.earlier, scanner)
    }

    /// Fails if the other side has no text. The last step first gives the warnings about that side.
    pub(crate) fn check_other_side(self, manifests: &[Manifest]) -> Result<(), Error> {
        self.dataset.check_other_side(manifests, self.is_last_step)
    }

    /// Ends a pass over both sides.
    pub(crate) fn conclude(
        self,
        pass: Pass,
        mut manifests: Vec<Manifest>,
    ) -> Result<Scanned<'a>, Error> {
        if self.is_last_step {
            self.dataset.conclude(pass.scope(), &mut manifests)?;
        }
        Ok(Scanned::new(Arc::clone(self.dataset), pass, manifests))
    }
}

/// What `dedup` does to a record that has spans. `FromStr` takes the names in lower case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Removes the spans, each shrunk to whole characters.
    #[default]
    Cut,
    /// Leaves the record out.
    Drop,
    /// Keeps the text, and lists the spans in each record's field `repeats`.
    Annotate,
}

impl Action {
    /// For a job that decides on whole records: returns whether it annotates them, or drops them.
    pub(crate) fn annotates_records(self) -> Result<bool, Error> {
        let cause = message!["only `dedup` cuts: use ", Flag::Action, " drop or annotate"];
        if self == Self::Cut { Err(Error::usage(cause)) } else { Ok(self == Self::Annotate) }
    }
}

impl FromStr for Action {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let choices = [("cut", Self::Cut), ("drop", Self::Drop), ("annotate", Self::Annotate)];
        choose("action", name, &choices)
    }
}
