//! The last round of every job that writes. A file is written by one task, whoever has read it.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::ops::Range;

use polyroll_dataset::runtime::Error;
use polyroll_dataset::{Cleaner, Outcome, Output, Scanned, Summary};
use serde::{Deserialize, Serialize};

use super::{Driver, Group, Input, Outline, Step, Task};

/// About the bytes that a task needs for each record that it leaves out or annotates.
pub(crate) const WRITE_COST: u64 = 160;

/// The files that one task writes.
#[derive(Serialize, Deserialize)]
pub(crate) struct Files {
    group: Group,
    outline: Outline,
    /// For each of the groups that have read them, the records that come before it in its file.
    before: Vec<u64>,
    directory: OsString,
    /// Whether any task leaves a record out.
    leaves_out: bool,
    /// The paths that annotations name, by file.
    paths: BTreeMap<usize, String>,
}

/// Those files, open on this machine.
pub(crate) struct Opened {
    pub(crate) scanned: Scanned,
    /// The number in the corpus of the first.
    pub(crate) first_file: usize,
    pub(crate) before: Vec<u64>,
    pub(crate) paths: BTreeMap<usize, String>,
    directory: OsString,
}

impl Files {
    /// The task's next input has the places that each group leaves out.
    pub(crate) fn open(self, task: &mut Task) -> Result<Opened, Error> {
        let Self { group, outline, before, directory, leaves_out, paths } = self;
        let mut dataset = group.open(task)?;
        dataset.others_leave_out = leaves_out;
        for (parcel, before) in task.parcels().iter().zip(&before) {
            dataset.left_out.extend(Group::places(parcel).map(|(file, it)| (file, before + it)));
        }
        let manifests = outline.restore(&dataset);
        let scanned = Scanned::new(dataset, manifests);
        Ok(Opened { scanned, first_file: group.first.0, before, paths, directory })
    }
}

impl Opened {
    /// Each output replaces what an earlier attempt wrote, in one step.
    pub(crate) fn write(&self, cleaner: &dyn Cleaner) -> Result<Vec<Outcome>, Error> {
        self.scanned.write_files(cleaner, self.directory.as_ref(), true)
    }
}

impl Driver<'_> {
    /// Has our files written, and then writes the side files. For the groups that have read some
    /// files, `order` gives the task's inputs, its extra memory, and the files that it names.
    pub(crate) fn write(
        &mut self,
        step: &Step<Files, Vec<Outcome>>,
        leaves_out: bool,
        order: impl Fn(Range<usize>) -> (Vec<Input>, u64, Vec<usize>),
    ) -> Result<Option<Summary>, Error> {
        let Some((path, force)) = self.run.output else { return Ok(None) };
        let (directory, mut end) = (std::path::absolute(path)?.into_os_string(), self.ours().start);
        let readers = self.groups[self.ours()].chunk_by(|a, b| a.first.0 == b.first.0);
        let readers = Vec::from_iter(readers.map(|groups| {
            end += groups.len();
            end - groups.len()..end
        }));
        let (outcomes, []) = self.round(step, (readers.len(), []), |driver, task| {
            let groups = &driver.groups[readers[task].clone()];
            let (inputs, extra_memory, named) = order(readers[task].clone());
            let path =
                |file: usize| (file, driver.dataset.files[file].path().to_string_lossy().into());
            let files = Files {
                group: groups[0].whole(),
                outline: driver.outline(groups[0].files()),
                before: groups.iter().map(|group| group.first.1).collect(),
                directory: directory.clone(),
                leaves_out,
                paths: named.into_iter().map(path).collect(),
            };
            (files, inputs, extra_memory)
        })?;
        let outcomes = Vec::from_iter(outcomes.into_iter().flatten());
        self.dataset
            .finish(&self.manifests, &outcomes, &Output::Directory { path, force })
            .map(Some)
    }
}
