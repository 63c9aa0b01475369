//! Runs steps one after another: on files, on lists of documents, or on a cluster.

use std::path::PathBuf;
use std::sync::Arc;

use polyroll_dataset::decisions::Decisions;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::journal::Choices;
use polyroll_dataset::runtime::{Error, Rewording};
use polyroll_dataset::{Dataset, Output, Scanned, Settings};

use super::jobs::Job;
use crate::catalogs::session::Session;
use crate::cluster::{Cluster, Driver, Lent, Run, Sent, Task};
use crate::options::Options;
use crate::steps::settle::{Purpose, Settling};
use crate::steps::{Records, Step};

/// Steps of which each reads the records that those before it leave.
pub(crate) struct Row<'o> {
    pub(crate) options: &'o Options,
    pub(crate) steps: Vec<Box<dyn Step>>,
    pub(crate) rereading: Rereading,
    /// How the decisions of all steps are summed up, where that is needed.
    pub(crate) settling: Settling,
    pub(crate) rewordings: &'static [Rewording],
    /// Says how the files must be read and written, whichever steps there are.
    pub(crate) prepare: fn(&mut Settings),
    /// The directory of its catalog, and whether that holds the scalars of records too.
    pub(crate) catalog: Option<(PathBuf, bool)>,
    /// What its journal is begun for, if it keeps one.
    pub(crate) resuming: Option<Choices>,
}

impl<'o> Row<'o> {
    pub(crate) fn new(
        options: &'o Options,
        steps: Vec<Box<dyn Step>>,
        rereading: Rereading,
    ) -> Self {
        Self {
            options,
            steps,
            rereading,
            settling: Settling::default(),
            rewordings: &[],
            prepare: |_| {},
            catalog: None,
            resuming: None,
        }
    }

    pub(crate) fn of(
        options: &'o Options,
        step: impl Step + 'static,
        rereading: Rereading,
    ) -> Self {
        Self::new(options, vec![Box::new(step)], rereading)
    }

    /// Has the records read as a catalog is to hold them.
    pub(crate) fn with_catalog(self, session: Option<&Session>) -> Self {
        Self { catalog: session.map(|it| (it.directory().into(), it.takes_scalars())), ..self }
    }

    /// Has it keep the journal of this job on one machine, if the options ask for one.
    pub(crate) fn resuming(self, job: &Job) -> Self {
        Self { resuming: job.choices(self.options, false), ..self }
    }

    fn settings(&self, has_other_side: bool) -> Result<Settings, Error> {
        let mut settings = self.options.settings(self.rereading);
        (self.prepare)(&mut settings);
        let compares_sides = has_other_side && !settings.has_private_other_side;
        self.steps.iter().try_for_each(|step| step.prepare(&mut settings, compares_sides))?;
        if let Some((directory, takes_scalars)) = self.catalog.clone() {
            (settings.reserved, settings.keeps_fields) = (Some(directory), true);
            settings.ours.takes_scalars |= takes_scalars;
        }
        Ok(settings)
    }

    /// Lists the files, and checks that they can be written to any `output`.
    pub(crate) fn list(
        &self,
        paths: &[PathBuf],
        against: Option<&[PathBuf]>,
        output: Option<&Output>,
    ) -> Result<Dataset<'static>, Error> {
        let settings =
            Settings { resuming: self.resuming.clone(), ..self.settings(against.is_some())? };
        let paths = self.options.paths(paths, against);
        Dataset::list(self.options.reworded_context(self.rewordings)?, settings, paths, output)
    }

    /// Returns the files, ready to be read on this machine.
    pub(crate) fn open(
        &self,
        paths: &[PathBuf],
        against: Option<&[PathBuf]>,
        output: Option<&Output>,
    ) -> Result<Arc<Dataset<'static>>, Error> {
        self.list(paths, against, output)?.make_room().map(Arc::new)
    }

    /// The same for lists of documents.
    pub(crate) fn open_lists<'a>(
        &self,
        ours: &'a [&'a [u8]],
        theirs: Option<&'a [&'a [u8]]>,
    ) -> Result<Arc<Dataset<'a>>, Error> {
        let settings = self.settings(theirs.is_some())?;
        Ok(Arc::new(Dataset::of_lists(
            self.options.reworded_context(self.rewordings)?,
            settings,
            ours,
            theirs,
        )))
    }

    /// Returns the decisions of all steps, with what the last has learnt of the files. There is
    /// at least one.
    pub(crate) fn decide<'a>(
        &self,
        dataset: &Arc<Dataset<'a>>,
    ) -> Result<(Scanned<'a>, Decisions), Error> {
        let (mut all, mut last) = (Decisions::default(), None);
        for (index, step) in self.steps.iter().enumerate() {
            let is_last_step = index + 1 == self.steps.len();
            let (scanned, own) =
                step.decide(Records { earlier: &all, is_last_step, ..Records::all(dataset) })?;
            all.merge(own);
            last = is_last_step.then_some(scanned);
        }
        Ok((last.expect("a row has a step"), all))
    }

    /// Lists the files of a run on a cluster.
    pub(crate) fn driver<'a>(
        &self,
        run: Run<'a>,
        cluster: &'a mut dyn Cluster,
    ) -> Result<Driver<'a>, Error> {
        Ok(Driver::new(cluster, self.list(run.paths, run.against, run.output().as_ref())?, run))
    }

    /// Has all steps decide on the cluster.
    pub(crate) fn drive(&self, driver: &mut Driver) -> Result<(), Error> {
        self.steps.iter().enumerate().try_for_each(|(index, step)| {
            driver.is_last_step =
                index + 1 == self.steps.len() && self.settling.purpose != Purpose::Clean;
            step.drive(driver)
        })
    }

    /// Does a task of the `round`, which is one of a step's or the one named `write_round`.
    pub(crate) fn perform(
        &self,
        write_round: &'static str,
        round: &str,
        argument: &[u8],
        inputs: Vec<Vec<Vec<Lent>>>,
    ) -> Result<(Vec<u8>, Sent), Error> {
        let settings = |has_other_side| self.settings(has_other_side);
        let mut task = Task::new(
            self.options.reworded_context(self.rewordings)?,
            settings,
            round,
            argument,
            inputs,
        )?;
        let report = self.steps.iter().find_map(|step| step.perform(&mut task));
        let report = report.or_else(|| self.settling.perform(&mut task));
        let report = report.or_else(|| task.perform_write(write_round));
        let report = report.or_else(|| task.perform_for_journal());
        let report = report.ok_or_else(|| Error::usage(format!("there is no round {round:?}")))?;
        Ok((report?, task.into_sent()?))
    }
}
