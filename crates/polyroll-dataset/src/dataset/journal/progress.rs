//! Which outputs an earlier run has written.
//!
//! An output is noted with its receipt before it appears. So a file under an output's name is the job's
//! own if it has such a receipt. Any other is somebody else's.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use serde::{Deserialize, Serialize};

use super::Journal;
use super::folder::Folder;
use crate::dataset::destination::names;
use crate::dataset::{Dataset, Manifest, Outcome};
use crate::io::storage::{Receipt, Stamp, Storages, exists};
use crate::runtime::{Error, ErrorKind, Flag, Message, lock};

/// How the names of the files with such notes start.
pub(super) const WRITTEN: &str = "written";

/// An output that is about to appear.
#[derive(Serialize, Deserialize)]
pub(in crate::dataset) struct Written {
    /// That of its first file. The files that are not searched count on after all others.
    pub number: usize,
    /// Of the output and of its removed records, each unless it is left out.
    pub receipts: [Option<Receipt>; 2],
    /// Of its files. A side file has none, and is written again by every run.
    pub outcomes: Vec<Outcome>,
}

impl Written {
    fn has_foreseen(&self, present: Present) -> bool {
        self.receipts.map(|it| it.map(|it| it.foreseen)) == present.map(|it| it.map(Some))
    }
}

/// What is under an output's name in the directory, and in that of the removed records.
pub(super) type Present = [Option<Stamp>; 2];

/// What a machine that writes needs of a journal.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::dataset) struct Progress {
    pub folder: Folder,
    /// By their numbers, the outputs that are there, and those others that may replace what is there.
    pub done: BTreeSet<usize>,
    pub replacing: BTreeSet<usize>,
}

/// Notes outputs for any number of threads. Those that come while a note is being written share the next.
#[derive(Default)]
pub(in crate::dataset) struct Noting {
    waiting: Mutex<Vec<Written>>,
    /// It is held while a note is written, and has the error of one that has failed.
    failure: Mutex<Option<Message>>,
}

impl Noting {
    /// Returns once these outputs are noted. None of them may have appeared yet.
    pub(in crate::dataset) fn note(
        &self,
        folder: &Folder,
        to: &Storages,
        outputs: Vec<Written>,
    ) -> Result<(), Error> {
        lock(&self.waiting).extend(outputs);
        let mut failure = lock(&self.failure);
        let due = std::mem::take(&mut *lock(&self.waiting));
        if let Some(message) = failure.clone() {
            return Err(Error::new(ErrorKind::Io, message));
        } else if due.is_empty() {
            return Ok(());
        }
        let name = format!("{WRITTEN}-{}", super::random());
        folder
            .write(to, &name, |notes| notes.value(WRITTEN, &due))
            .inspect_err(|error| *failure = Some(error.message()))
    }
}

/// What is under the names of a job's outputs.
pub(super) struct Survey<'a> {
    directories: [Option<&'a Path>; 2],
    outputs: Vec<Output>,
}

struct Output {
    number: usize,
    name: PathBuf,
    present: Present,
}

impl<'a> Survey<'a> {
    pub(super) fn new(
        dataset: &'a Dataset,
        manifests: &[Manifest],
        directory: &'a Path,
    ) -> Result<Self, Error> {
        let (numbers, names): (Vec<_>, Vec<_>) =
            names::all(dataset, Some(manifests)).map(|it| (it.number, it.name)).unzip();
        let directories = [Some(directory), dataset.settings.removed.as_deref()];
        let mut found = vec![Present::default(); names.len()];
        for (index, directory) in directories.into_iter().flatten().enumerate() {
            let versions = dataset.storages.directory(directory, Flag::Output).versions(&names)?;
            found
                .iter_mut()
                .zip(versions)
                .for_each(|(it, file)| it[index] = file.map(|it| it.stamp));
        }
        // The removed records have no side files, so any that is there is the user's.
        let side_files = dataset.extras.iter().rev().zip(found.iter_mut().rev());
        side_files.filter(|it| it.0.is_side_file()).for_each(|(_, it)| it[1] = None);
        let outputs = numbers
            .into_iter()
            .zip(names)
            .zip(found)
            .map(|((number, name), present)| Output { number, name, present });
        Ok(Self { directories, outputs: outputs.collect() })
    }

    /// Returns the numbers of the outputs that are not there.
    pub(super) fn absent(&self) -> impl Iterator<Item = usize> {
        self.outputs.iter().filter(|it| it.present == Present::default()).map(|it| it.number)
    }

    pub(super) fn present(&self) -> BTreeMap<usize, Present> {
        let present = self.outputs.iter().filter(|it| it.present != Present::default());
        present.map(|it| (it.number, it.present)).collect()
    }

    /// Returns the receipts of what is there, by the outputs' numbers. It asks the storage only for those
    /// that the `notes` have not foreseen.
    fn receipts(
        &self,
        storages: &Storages,
        notes: &HashMap<usize, Vec<Written>>,
    ) -> Result<[HashMap<usize, Receipt>; 2], Error> {
        let mut all = <[HashMap<_, _>; 2]>::default();
        let mut unknown = Vec::new();
        for output in &self.outputs {
            let mut own = notes.get(&output.number).into_iter().flatten();
            match own.find(|note| note.has_foreseen(output.present)) {
                Some(note) => {
                    for (all, receipt) in all.iter_mut().zip(note.receipts) {
                        all.extend(receipt.map(|it| (output.number, it)));
                    }
                }
                None => unknown.push(output),
            }
        }
        for (at, directory) in self.directories.into_iter().flatten().enumerate() {
            let present = unknown.iter().filter(|it| it.present[at].is_some());
            let (numbers, names): (Vec<_>, Vec<_>) =
                present.map(|it| (it.number, it.name.clone())).unzip();
            let receipts = storages.directory(directory, Flag::Output).receipts(&names)?;
            all[at].extend(numbers.into_iter().zip(receipts).filter_map(|it| Some((it.0, it.1?))));
        }
        Ok(all)
    }

    /// Enters in `progress` what the `notes` say of the outputs, and returns the outcomes of the files
    /// that are done. `before` is what the first run was allowed to replace.
    pub(super) fn settle(
        self,
        journal: &Journal,
        notes: Vec<Written>,
        before: &BTreeMap<usize, Present>,
        progress: &mut Progress,
    ) -> Result<BTreeMap<usize, Outcome>, Error> {
        let (mut by_number, mut outcomes) = (HashMap::<_, Vec<_>>::new(), BTreeMap::new());
        notes.into_iter().for_each(|note| by_number.entry(note.number).or_default().push(note));
        let receipts = self.receipts(&journal.storages, &by_number)?;
        for Output { number, name, present } in self.outputs {
            let notes = by_number.remove(&number).unwrap_or_default();
            let now = receipts.each_ref().map(|all| all.get(&number).copied());
            for (at, directory) in self.directories.into_iter().flatten().enumerate() {
                let is_old = before.get(&number).is_some_and(|it| it[at] == present[at]);
                let is_own = notes.iter().any(|note| note.receipts[at] == now[at]);
                if present[at].is_some() && !(is_old || is_own || journal.force) {
                    return Err(exists(&directory.join(name)));
                }
            }
            match notes.into_iter().find(|it| it.receipts == now && !it.outcomes.is_empty()) {
                Some(note) => {
                    progress.done.insert(number);
                    outcomes.extend((number..).zip(note.outcomes));
                }
                None if present != Present::default() => _ = progress.replacing.insert(number),
                None => {}
            }
        }
        Ok(outcomes)
    }
}
