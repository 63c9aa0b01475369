//! The last round of every job that writes. A file is written by one task, whoever has read it.

use std::ffi::OsString;

use polyroll_dataset::decisions::{Decisions, Overview};
use polyroll_dataset::runtime::Error;
use polyroll_dataset::{Learnt, Outcome, Pass, Portion, Rewriter, Scanned, Scope, Summary, Whole};
use serde::{Deserialize, Serialize};

use super::channel::DECISIONS;
use super::{Assignment, Driver, Task, Work};

/// The files that one task writes.
#[derive(Serialize, Deserialize)]
struct Files {
    portion: Portion,
    /// By file, from the last pass, which had this scope.
    learnt: Vec<Learnt>,
    scope: Scope,
    /// For each of the groups that have read them, the records that come before it in its file.
    records_before: Vec<u64>,
    directory: OsString,
    whole: Whole,
}

impl Driver<'_> {
    /// If the run has an output, carries out all decisions in a round of this name, and then writes
    /// the side files.
    pub(crate) fn write(&mut self, name: &'static str) -> Result<Option<Summary>, Error> {
        let run = self.run;
        let (Some(path), Some(output)) = (run.output, run.output()) else { return Ok(None) };
        let (directory, ours) = (std::path::absolute(path)?.into_os_string(), self.ours());
        // The slices of one file go to one task.
        let tasks = self.groups[ours.clone()].chunk_by(|a, b| a.first.file == b.first.file);
        let tasks = Vec::from_iter(tasks.map(|it| it[0].number..it[0].number + it.len()));
        let may_drop = self.decisions.iter().flat_map(|it| &it.overviews).any(|it| it.may_drop);
        let (outcomes, []) = self.round(&Work(name, write), tasks.len(), [], |driver, task| {
            let Driver { dataset, manifests, .. } = driver;
            let (groups, mut own) = (&driver.groups[tasks[task].clone()], Overview::default());
            for step in &driver.decisions {
                groups.iter().for_each(|it| own.merge(&step.overviews[it.number - ours.start]));
            }
            let named = own.named_files.into_iter().chain(groups[0].files());
            let paths = named.map(|it| (it, dataset.path(it).to_string_lossy().into())).collect();
            let files = Files {
                portion: groups[0].portion.whole(),
                learnt: groups[0].files().map(|it| dataset.learnt(it, &manifests[it])).collect(),
                scope: driver.scope,
                records_before: groups.iter().map(|group| group.first.record).collect(),
                directory: directory.clone(),
                whole: Whole { first_file: groups[0].first.file, paths, may_drop },
            };
            Assignment::new(files, driver.decisions_on(tasks[task].clone()))
        })?;
        let outcomes = Vec::from_iter(outcomes.into_iter().flatten());
        self.dataset.finish(&self.manifests, &outcomes, &output).map(Some)
    }
}

impl Task<'_> {
    /// Returns the report, if this task's round is the one that writes under this name.
    pub(crate) fn perform_write(&mut self, name: &'static str) -> Option<Result<Vec<u8>, Error>> {
        self.perform(&(), &[&Work(name, write)])
    }
}

fn write((): &(), task: &mut Task, files: Files) -> Result<Vec<Outcome>, Error> {
    // Each step in turn has a parcel for each group.
    let parcels = task.receive(DECISIONS)?.parcels.into_iter();
    let decisions = parcels.zip(files.records_before.iter().cycle()).map(|(blocks, &before)| {
        Decisions::from_blobs(blocks).map(|decisions| decisions.shifted(before))
    });
    let (decisions, dataset) = (decisions.collect::<Result<_, _>>()?, task.open(&files.portion)?);
    let manifests =
        files.learnt.into_iter().enumerate().map(|(at, it)| dataset.adopt(at, vec![it]));
    let (manifests, pass) =
        (manifests.collect::<Result<_, _>>()?, Pass::new(dataset.settings(), files.scope));
    let scanned = Scanned::new(dataset, pass, manifests);
    // Each output replaces what an earlier attempt at this task wrote, in one step.
    Rewriter::new(&scanned, &decisions)?
        .within(&files.whole)
        .write_files(files.directory.as_ref(), true)
}
