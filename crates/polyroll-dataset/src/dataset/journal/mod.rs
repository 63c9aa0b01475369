//! What lets a job go on after it has been killed. `docs/journal-format.md` describes the files.
//!
//! A journal is a hidden [`Folder`] among the outputs. No file in it is ever changed.
//!
//! | When | It gets |
//! | --- | --- |
//! | the files are listed | the `job`: its options, and the state of each input |
//! | the search has ended | what has been learnt and decided, by [`Dataset::save`] |
//! | some outputs are about to appear | a note of their receipts and outcomes, for the `progress` |
//! | a batch is about to be added to the job's own directory | a note, by [`Dataset::note_batch`] |

mod folder;
mod job;
mod progress;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

pub use folder::{Folder, Notes, Recalled};
pub use job::{Choices, differs, spelt};
pub(super) use progress::{Noting, Progress, Written};

use super::destination::mode;
use super::{Dataset, Manifest, Outcome, Scope};
use crate::io::storage::{self, Storages, is_in_bucket};
use crate::io::{InputFile, ListedFile, Rereading};
use crate::runtime::{Error, ErrorKind, Flag, Said, Side, Store, budget, lock};
use job::Job;
use progress::{Present, Survey, WRITTEN};

const JOB: &str = "job.json";
const DECIDED: &str = "decided";
const NO_BATCH: &str = "no-batch";

fn random() -> String {
    format!("{:016x}", storage::random())
}

fn batch_name(id: u64) -> String {
    format!("batch-{id:016x}")
}

/// What every command saves of its search.
#[derive(Serialize, Deserialize)]
struct Learnt {
    scope: Scope,
    manifests: Vec<Manifest>,
    said: Vec<Said>,
    /// By output, the files that the run was allowed to replace.
    before: BTreeMap<usize, Present>,
}

/// A search that an earlier run has ended.
pub struct Searched {
    /// Of its last pass.
    pub scope: Scope,
    pub manifests: Vec<Manifest>,
    /// What the command has noted besides.
    pub notes: Recalled,
    /// What it has noted of its batch, if that has been added.
    pub batch: Option<Recalled>,
    said: Vec<Said>,
}

pub(super) struct Journal {
    storages: Storages,
    directory: PathBuf,
    force: bool,
    pub(super) progress: Progress,
    /// If so, the search had ended, and the outputs' names have been checked against the notes.
    pub(super) is_resumed: bool,
    /// By file, those that earlier runs have written.
    pub(super) outcomes: BTreeMap<usize, Outcome>,
    searched: Mutex<Option<Searched>>,
    /// Whether this run has begun it, and has saved nothing yet.
    is_empty: AtomicBool,
}

/// The files in a journal's folder, by name.
type Files = BTreeMap<PathBuf, ListedFile>;

/// Returns the files of any journal in the outputs' `directory`.
pub(super) fn list(storages: &Storages, directory: &Path) -> Result<Files, Error> {
    let outputs = storages.directory(directory, Flag::Output);
    // Listing a bucket fails as clearly, and a run that is resumed is spared two requests.
    if !is_in_bucket(directory) {
        outputs.check()?;
    }
    let files = outputs.list(&Path::new(folder::NAME).join(""))?;
    Ok(files.into_iter().map(|file| (file.name(), file)).collect())
}

impl Journal {
    /// Takes in what an earlier run of the same `job` has left, if that had ended its search.
    fn resume(
        &mut self,
        dataset: &Dataset,
        job: &Job,
        choices: &Choices,
        files: &Files,
    ) -> Result<(), Error> {
        let (context, mut bytes) = (&dataset.context, Vec::new());
        let Some(file) = files.get(Path::new(JOB)) else { return Ok(()) };
        [file].into_iter().chain(files.values()).for_each(ListedFile::fetch_ahead);
        InputFile::new(file.clone(), Rereading::Never)
            .raw(context, None)?
            .read_to_end(&mut bytes)?;
        let earlier = Job::parse(&bytes, file.input.path())?;
        if let Some(difference) = earlier.difference(job, choices) {
            return Err(differs(difference).in_file(&self.directory));
        }
        let folder = Folder { id: earlier.id, ..self.progress.folder.clone() };
        let added = choices.batches.strip_prefix(&earlier.batches[..]).map(|later| later.first());
        let batch =
            match added.map(|id| id.map(|&id| files.get(&folder.name_of(&batch_name(id))))) {
                Some(None) => None,
                Some(_) if files.contains_key(&folder.name_of(NO_BATCH)) => None,
                Some(Some(Some(note))) => Some(Recalled::read(context, note, &Store::in_memory())?),
                _ => {
                    let error = differs("the catalog has other batches now");
                    return Err(error
                        .in_file(dataset.settings.reserved.as_ref().unwrap_or(&self.directory)));
                }
            };
        let Some(decided) = files.get(&folder.name_of(DECIDED)) else { return Ok(()) };
        let mut notes = Recalled::read(context, decided, &context.store(budget::RESULTS))?;
        let Learnt { scope, manifests, said, before } = notes.value(DECIDED)?;
        if manifests.len() != dataset.files.len() {
            return Err(
                differs("this release finds other files in its archives").in_file(&self.directory)
            );
        }

        let start = folder.name_of(WRITTEN);
        let is_note = |name: &Path| name.to_string_lossy().starts_with(&*start.to_string_lossy());
        let written = Vec::from_iter(files.iter().filter(|it| is_note(it.0)).map(|it| it.1));
        let read =
            |file: &&ListedFile| Recalled::read(context, file, &Store::in_memory())?.value(WRITTEN);
        let written: Vec<Vec<Written>> = context.lanes.map(&written, read)?;
        let mut progress = Progress { folder, ..self.progress.clone() };
        let written = written.into_iter().flatten().collect();
        let survey = Survey::new(dataset, &manifests, &self.directory)?;
        survey.absent().flat_map(|it| dataset.files.get(it)).for_each(|it| it.entry.fetch_ahead());
        self.outcomes = survey.settle(self, written, &before, &mut progress)?;
        (self.progress, self.is_resumed) = (progress, true);
        *lock(&self.searched) = Some(Searched { scope, manifests, notes, batch, said });
        Ok(())
    }

    /// Removes some of the folder's files.
    fn remove<'n>(&self, mut names: impl Iterator<Item = &'n Path>) -> Result<(), Error> {
        let folder = &self.progress.folder;
        let mut publisher = self.storages.directory(folder.path.as_ref(), Flag::Output).publisher();
        names
            .try_for_each(|name| publisher.omit(folder.file(name)))
            .and_then(|()| publisher.flush())
    }
}

impl Drop for Journal {
    /// After a search that has failed, the user is free to mend an input or an option.
    fn drop(&mut self) {
        let path = Path::new(&self.progress.folder.path);
        if self.is_empty.load(Relaxed)
            && self.remove([JOB.as_ref()].into_iter()).is_ok()
            && !is_in_bucket(path)
        {
            drop(std::fs::remove_dir(path));
        }
    }
}

impl Dataset<'_> {
    /// Opens the journal in the outputs' `directory`, which has these `files`, or begins one once the
    /// outputs have passed the `check`.
    pub(super) fn keep_journal(
        &mut self,
        choices: &Choices,
        directory: &Path,
        files: Result<Files, Error>,
        force: bool,
        check: impl Fn(&Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let job = Job::of(self, choices, random())?;
        let files = files?;
        let mode = self.files.iter().fold(0o666, |all, file| all & mode(file));
        let folder = Folder { path: directory.join(folder::NAME).into(), id: job.id.clone(), mode };
        let (done, replacing, outcomes, searched, is_empty) = Default::default();
        let mut journal = Journal {
            storages: self.storages.clone(),
            directory: directory.into(),
            progress: Progress { folder, done, replacing },
            is_resumed: false,
            force,
            outcomes,
            searched,
            is_empty,
        };
        match journal.resume(self, &job, choices, &files) {
            Err(error) if force && matches!(error.kind(), ErrorKind::Usage | ErrorKind::Data) => {
                self.context
                    .meter
                    .notify("the journal is of another run, or damaged, so this one starts anew");
            }
            resumed => resumed?,
        }
        self.journal = Some(journal);
        check(self)?;
        let Some(journal) = self.journal.as_ref().filter(|it| !it.is_resumed) else {
            return Ok(());
        };
        let json = serde_json::to_vec(&job).map_err(std::io::Error::from)?;
        let mut write =
            |out: &mut (dyn std::io::Write + Send)| Ok(out.write_all(&json).map(|()| true)?);
        journal.progress.folder.publish(&self.storages, JOB.as_ref(), &mut write)?;
        journal.is_empty.store(true, Relaxed);
        journal.remove(files.keys().map(PathBuf::as_path).filter(|name| *name != Path::new(JOB)))
    }

    /// Returns whether an earlier run had ended the search.
    pub fn is_resumed(&self) -> bool {
        self.journal.as_ref().is_some_and(|journal| journal.is_resumed)
    }

    /// Returns the folder of the journal, if the job keeps one.
    pub fn journal(&self) -> Option<&Folder> {
        self.journal.as_ref().map(|journal| &journal.progress.folder)
    }

    /// Returns the search that an earlier run has ended, and gives its warnings again. If there is none,
    /// the caller must search, and [`save`](Self::save) that.
    pub fn recall(&self) -> Option<Searched> {
        let (journal, meter) = (self.journal.as_ref()?, &self.context.meter);
        let Some(mut searched) = lock(&journal.searched).take() else {
            meter.record();
            return None;
        };
        let (done, all) = (
            journal.progress.done.range(..self.files.len()).count(),
            self.outputs(self.of(Side::Ours)).count(),
        );
        meter.notify(format!(
            "resuming: the search has ended, and {done} of {all} files are written"
        ));
        meter.repeat(std::mem::take(&mut searched.said));
        Some(searched)
    }

    /// If the job keeps a journal, notes that the batch of this id is its own. It must not have been
    /// added yet.
    pub fn note_batch(
        &self,
        id: u64,
        note: impl FnMut(&mut Notes) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.journal().map_or(Ok(()), |folder| folder.write(&self.storages, &batch_name(id), note))
    }

    /// If the job keeps a journal, notes that it has no batch to add, so that later ones do not matter.
    pub fn note_no_batch(&self) -> Result<(), Error> {
        self.journal().map_or(Ok(()), |folder| folder.write(&self.storages, NO_BATCH, |_| Ok(())))
    }

    /// If the job keeps a journal, saves a search whose last pass had this scope and these manifests,
    /// with what `note` adds.
    pub fn save(
        &self,
        scope: Scope,
        manifests: &[Manifest],
        mut note: impl FnMut(&mut Notes) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Some(journal) = &self.journal else { return Ok(()) };
        let survey = journal.force.then(|| Survey::new(self, manifests, &journal.directory));
        let learnt = Learnt {
            scope,
            manifests: manifests.iter().map(Manifest::without_labels).collect(),
            said: self.context.meter.recorded(),
            before: survey.transpose()?.map(|it| it.present()).unwrap_or_default(),
        };
        journal.progress.folder.write(&self.storages, DECIDED, |notes| {
            notes.value(DECIDED, &learnt).and_then(|()| note(notes))
        })?;
        journal.is_empty.store(false, Relaxed);
        Ok(())
    }
}
