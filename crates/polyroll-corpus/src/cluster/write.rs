//! The last round of every job that writes. A file is written by one task, whoever has read it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use polyroll_dataset::decisions::{Decisions, Overview};
use polyroll_dataset::runtime::Error;
use polyroll_dataset::{
    Destination, Learnt, Outcome, Pass, Portion, Rewriter, Scanned, Scope, Summary, Whole,
};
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
    whole: Whole,
}

#[derive(Serialize, Deserialize)]
struct Writing {
    files: Files,
    destination: Destination,
}

#[derive(Serialize, Deserialize)]
struct Aligning {
    files: Files,
    /// Those whose dropped lines are to be reported, by their numbers in the task.
    wanted: Vec<usize>,
}

const ALIGN: Work<(), Aligning, Vec<Vec<u64>>> = Work("align", align);

impl Driver<'_> {
    /// If the run has an output, carries out all decisions in a round of this name, and then writes
    /// the side files.
    pub(crate) fn write(&mut self, name: &'static str) -> Result<Option<Summary>, Error> {
        let run = self.run;
        let (Some(path), Some(output)) = (run.output, run.output()) else { return Ok(None) };
        // The slices of one file go to one task.
        let tasks = self.groups[self.ours()].chunk_by(|a, b| a.first.file == b.first.file);
        let tasks = Vec::from_iter(tasks.map(|it| it[0].number..it[0].number + it.len()));
        self.check_alignment(&tasks)?;
        let (all, mut due) = (self.dataset.destination(path, run.force), Vec::new());
        for groups in tasks {
            let files = self.groups[groups.start].files();
            if !self.dataset.outputs(files.clone()).all(|first| all.is_done(first)) {
                due.push((groups, all.for_task(files)?));
            }
        }
        let (outcomes, []) = self.round(&Work(name, write), due.len(), [], |driver, task| {
            let (groups, destination) = due[task].clone();
            let writing = Writing { files: driver.files(&groups), destination };
            Assignment::new(writing, driver.decisions_on(groups))
        })?;
        let outcomes = outcomes.into_iter().flatten().collect();
        self.dataset.finish(&self.manifests, outcomes, &output).map(Some)
    }

    /// Files whose lines belong together may lie with different tasks, of which none may have written
    /// when it turns out that they part.
    fn check_alignment(&mut self, tasks: &[Range<usize>]) -> Result<(), Error> {
        let sets = self.dataset.aligned_files(&self.manifests);
        let all = BTreeSet::from_iter(sets.iter().flatten().copied());
        let wanted =
            |groups: &Range<usize>| Vec::from_iter(all.range(self.groups[groups.start].files()));
        let tasks =
            Vec::from_iter(tasks.iter().map(|it| (it, wanted(it))).filter(|it| !it.1.is_empty()));
        if tasks.is_empty() {
            return Ok(());
        }
        let (dropped, []) = self.round(&ALIGN, tasks.len(), [], |driver, task| {
            let (groups, files) = &tasks[task];
            let own = files.iter().map(|&file| file - driver.groups[groups.start].first.file);
            Assignment::new(
                Aligning { files: driver.files(groups), wanted: own.collect() },
                driver.decisions_on((*groups).clone()),
            )
        })?;
        let mut dropped = BTreeMap::from_iter(all.iter().zip(dropped.into_iter().flatten()));
        self.dataset.check_alignment(&sets, |file| Ok(dropped.remove(&file).unwrap_or_default()))
    }

    /// Describes the files that these groups have read.
    fn files(&self, groups: &Range<usize>) -> Files {
        let (Self { dataset, manifests, .. }, ours) = (self, self.ours());
        let (first, mut own) = (&self.groups[groups.start], Overview::default());
        for step in &self.decisions {
            groups.clone().for_each(|group| own.merge(&step.overviews[group - ours.start]));
        }
        let named = own.named_files.into_iter().chain(first.files());
        let paths = named.map(|it| (it, dataset.path(it).to_string_lossy().into())).collect();
        let may_drop = self.decisions.iter().flat_map(|it| &it.overviews).any(|it| it.may_drop);
        Files {
            portion: first.portion.whole(),
            learnt: first.files().map(|it| dataset.learnt(it, &manifests[it])).collect(),
            scope: self.scope,
            records_before: self.groups[groups.clone()].iter().map(|it| it.first.record).collect(),
            whole: Whole { first_file: first.first.file, paths, may_drop },
        }
    }
}

impl Task<'_> {
    /// Returns the report, if this task's round is the one that writes under this name, or its check.
    pub(crate) fn perform_write(&mut self, name: &'static str) -> Option<Result<Vec<u8>, Error>> {
        self.perform(&(), &[&ALIGN, &Work(name, write)])
    }
}

impl Files {
    /// Finds them on this machine, and gives `work` what carries out the decisions on them.
    fn open<T>(
        self,
        task: &mut Task,
        work: impl FnOnce(Rewriter) -> Result<T, Error>,
    ) -> Result<T, Error> {
        // Each step in turn has a parcel for each group.
        let parcels = task.receive(DECISIONS)?.parcels.into_iter();
        let decisions = parcels.zip(self.records_before.iter().cycle()).map(|(blocks, &before)| {
            Decisions::from_blobs(blocks).map(|decisions| decisions.shifted(before))
        });
        let (decisions, dataset) =
            (decisions.collect::<Result<_, _>>()?, task.open(&self.portion)?);
        let manifests =
            self.learnt.into_iter().enumerate().map(|(at, it)| dataset.adopt(at, vec![it]));
        let (manifests, pass) =
            (manifests.collect::<Result<_, _>>()?, Pass::new(dataset.settings(), self.scope));
        work(
            Rewriter::new(&Scanned::new(dataset, pass, manifests), &decisions)?.within(&self.whole),
        )
    }
}

fn align(
    (): &(),
    task: &mut Task,
    Aligning { files, wanted }: Aligning,
) -> Result<Vec<Vec<u64>>, Error> {
    files.open(task, |rewriter| {
        wanted.iter().map(|&file| rewriter.dropped(file, usize::MAX)).collect()
    })
}

fn write(
    (): &(),
    task: &mut Task,
    Writing { files, destination }: Writing,
) -> Result<Vec<(usize, Outcome)>, Error> {
    files.open(task, |rewriter| rewriter.write_files(&destination))
}
