//! Writes the searched files into a directory.

use std::ffi::OsString;
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{names, new_file};
use crate::dataset::journal::{Noting, Progress, Written};
use crate::dataset::{Dataset, Outcome, Rewriter, Scanned};
use crate::decisions::{DecisionReader, RecordId};
use crate::io::storage::{Flushes, NewFile, Publisher, Storages, absolute, is_in_bucket, random};
use crate::runtime::{Error, Flag, Side, Stage, budget};

/// Where a job writes, and what earlier runs have left there. Any machine can write by it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Destination {
    pub(super) directory: OsString,
    pub(super) removed: Option<OsString>,
    force: bool,
    /// That of [`NewFile`].
    run: Option<u64>,
    progress: Option<Progress>,
}

impl Dataset<'_> {
    pub fn destination(&self, directory: &Path, force: bool) -> Destination {
        Destination {
            directory: directory.into(),
            removed: self.settings.removed.clone().map(Into::into),
            force,
            run: None,
            progress: self.journal.as_ref().map(|journal| journal.progress.clone()),
        }
    }
}

impl Destination {
    /// Returns it for a task that writes these files, and that may run twice.
    pub fn for_task(&self, files: Range<usize>) -> Result<Self, Error> {
        let absolute = |path: &OsString| absolute(path.as_ref()).map(OsString::from);
        let progress = self.progress.as_ref().map(|Progress { folder, done, replacing }| {
            let [done, replacing] =
                [done, replacing].map(|it| it.range(files.clone()).copied().collect());
            folder.absolute().map(|folder| Progress { folder, done, replacing })
        });
        Ok(Self {
            directory: absolute(&self.directory)?,
            removed: self.removed.as_ref().map(absolute).transpose()?,
            force: self.force,
            run: Some(random()),
            progress: progress.transpose()?,
        })
    }

    /// Returns whether an earlier run has written the output that starts with this file.
    pub fn is_done(&self, number: usize) -> bool {
        self.progress.as_ref().is_some_and(|it| it.done.contains(&number))
    }

    pub(super) fn replaces(&self, number: usize) -> bool {
        self.force || self.progress.as_ref().is_some_and(|it| it.replacing.contains(&number))
    }

    pub(super) fn waiting(&self, storages: &Storages) -> Waiting {
        let publisher = |path: &OsString, flag| storages.directory(path.as_ref(), flag).publisher();
        Waiting {
            kept: publisher(&self.directory, Flag::Output),
            removed: self.removed.as_ref().map(|path| publisher(path, Flag::Removed)),
            written: Vec::new(),
        }
    }
}

/// Some outputs that are whole, and have no names yet.
pub(super) struct Waiting {
    pub(super) kept: Box<dyn Publisher>,
    pub(super) removed: Option<Box<dyn Publisher>>,
    pub(super) written: Vec<Written>,
}

impl Waiting {
    pub(super) fn held_bytes(&self) -> usize {
        self.kept.held_bytes() + self.removed.as_ref().map_or(0, |it| it.held_bytes())
    }

    /// No output appears before its note in the journal, or before the records that it lacks.
    pub(super) fn flush(
        mut self,
        storages: &Storages,
        destination: &Destination,
        noting: &Noting,
    ) -> Result<(), Error> {
        if let Some(progress) = &destination.progress {
            noting.note(&progress.folder, storages, self.written)?;
        }
        self.removed.iter_mut().chain([&mut self.kept]).try_for_each(|it| it.flush())
    }
}

impl Rewriter<'_> {
    /// Writes our files, but not the side files and not those that are done. Returns the outcome of each
    /// with its number in the whole dataset.
    pub fn write_files(&self, destination: &Destination) -> Result<Vec<(usize, Outcome)>, Error> {
        let (Scanned { dataset, batches, .. }, context) = (self.scanned, self.scanned.context());
        context.meter.start(dataset.size(dataset.of(Side::Ours)));
        let directories =
            Vec::from_iter(destination.removed.iter().chain([&destination.directory]));
        let remote = directories.iter().filter(|path| is_in_bucket(path.as_ref())).count();
        // A file on the disk stays open while it waits for an object.
        let is_mixed = 0 < remote && remote < directories.len();
        let at_once =
            if is_mixed { 1 } else { context.lanes.open_outputs().div_ceil(directories.len()) };
        // A lane takes one batch, or all the batches of one archive.
        let runs =
            Vec::from_iter(batches.chunk_by(|_, next| dataset.continues_archive(next.start)));
        let window = (remote > 0).then(|| context.budget.of(budget::TRANSFERS));
        let noting = Noting::default();
        let outcomes = Flushes::default().during(window, |flusher| {
            context.lanes.map(&runs, |batches| {
                let files = batches[0].start..batches[batches.len() - 1].end;
                let mut decisions = self.decisions.read_from(RecordId::new(files.start, 0));
                let (mut outcomes, firsts) =
                    (Vec::new(), Vec::from_iter(dataset.outputs(files.clone())));
                let ends = firsts.iter().skip(1).chain([&files.end]);
                let outputs =
                    Vec::from_iter(firsts.iter().zip(ends).map(|(&first, &end)| first..end));
                for some in outputs.chunks(at_once) {
                    let mut waiting = destination.waiting(&dataset.storages);
                    let added = some.iter().try_for_each(|files| {
                        self.add(files.clone(), &mut decisions, destination, &mut waiting)
                    });
                    let written = waiting.written.iter();
                    outcomes.extend(written.flat_map(|it| (it.number..).zip(it.outcomes.clone())));
                    // Those that are whole get their names, whatever became of the next.
                    let bytes = waiting.held_bytes();
                    added.and(
                        flusher.start(bytes, || {
                            waiting.flush(&dataset.storages, destination, &noting)
                        }),
                    )?;
                }
                Ok(outcomes)
            })
        })?;
        Ok(outcomes.into_iter().flatten().collect())
    }

    /// Makes the one output of these files, and that of their removed records.
    fn add<'e>(
        &'e self,
        files: Range<usize>,
        decisions: &mut DecisionReader<'e>,
        destination: &Destination,
        waiting: &mut Waiting,
    ) -> Result<(), Error> {
        let (Scanned { dataset, manifests, .. }, first) = (self.scanned, files.start);
        let (input, number) = (&dataset.files[first], self.number(first));
        dataset.context.meter.check()?;
        if destination.is_done(number) {
            dataset.context.meter.advance(Stage::Writing, dataset.size(files));
            return Ok(());
        }
        let compress = dataset.compress(first, &manifests[first]);
        let name = names::of(input, compress);
        let file = new_file(input, &name, compress, destination.replaces(number));
        let file =
            NewFile { run: destination.run, is_noted: destination.progress.is_some(), ..file };
        let (mut outcomes, mut removed) = (Vec::new(), None);
        let kept = waiting.kept.add(file, &mut |out| {
            outcomes = match input.entry.archive() {
                Some(archive) => self.write_archive(archive, files.clone(), out)?,
                None => vec![self.write_file(first, decisions, out)?],
            };
            if let Some(publisher) = &mut waiting.removed {
                removed = self.add_removed(first, &outcomes, file, &mut **publisher)?;
            }
            Ok(outcomes[0].summary.files > 0)
        })?;
        waiting.written.push(Written { number, receipts: [kept, removed], outcomes });
        Ok(())
    }
}
