//! Writes what a command has decided, now or in an earlier run, and the log of that.

use std::sync::Arc;

use polyroll_dataset::decisions::{Decisions, RecordId};
use polyroll_dataset::journal::{Notes, Recalled, Searched};
use polyroll_dataset::runtime::{Blob, Error, Side};
use polyroll_dataset::{Dataset, Output, Pass, Rewriter, Scanned, Summary, publish_log};

use crate::steps::settle::log::Log;
use crate::steps::settle::{Case, Settling, uncuttable};
use crate::steps::{copies, leaks};

/// The sections of a journal.
const DECISIONS: &str = "decisions";
const LOG: &str = "log";

/// All that writing needs of a search.
pub(super) struct Ready<'a> {
    pub(super) scanned: Scanned<'a>,
    pub(super) decisions: Decisions,
    /// Its blocks, if there is to be one.
    pub(super) log: Vec<Blob>,
}

/// What a command reports of a search, besides what it writes.
pub(super) trait Reported {
    /// Adds it to a journal.
    fn note(&self, notes: &mut Notes) -> Result<(), Error>;
}

impl Reported for () {
    fn note(&self, _: &mut Notes) -> Result<(), Error> {
        Ok(())
    }
}

impl Reported for copies::Found {
    fn note(&self, notes: &mut Notes) -> Result<(), Error> {
        self.note(notes)
    }
}

impl Reported for leaks::Found {
    fn note(&self, notes: &mut Notes) -> Result<(), Error> {
        self.note(notes)
    }
}

impl<'a> Ready<'a> {
    /// Takes what an earlier run has saved, and leaves the rest of its notes.
    pub(super) fn recall(
        dataset: &Arc<Dataset<'a>>,
        searched: &mut Searched,
    ) -> Result<Self, Error> {
        let Searched { scope, manifests, notes, .. } = searched;
        let pass = Pass::new(dataset.settings(), *scope);
        let scanned = Scanned::new(Arc::clone(dataset), pass, std::mem::take(manifests));
        Ok(Self { scanned, decisions: notes.decisions(DECISIONS)?, log: notes.blocks(LOG) })
    }
}

/// Saves a search with what `note` adds, if the job keeps a journal.
pub(super) fn save(
    scanned: &Scanned,
    decisions: &Decisions,
    log: &[Blob],
    note: impl Fn(&mut Notes) -> Result<(), Error>,
) -> Result<(), Error> {
    scanned.dataset.save(scanned.pass.scope(), &scanned.manifests, |notes| {
        notes.decisions(DECISIONS, decisions)?;
        notes.blocks(LOG, log).and_then(|()| note(notes))
    })
}

/// Carries out the decisions of a `search`, or those that an earlier run has saved. `recall` then
/// takes the search's place in giving what is to be reported. A log takes one more pass.
pub(super) fn search_and_write<'a, R: Reported>(
    dataset: &Arc<Dataset<'a>>,
    output: Output,
    search: impl FnOnce() -> Result<(Scanned<'a>, Decisions, R), Error>,
    recall: impl FnOnce(&mut Recalled) -> Result<R, Error>,
) -> Result<(Scanned<'a>, R, Summary), Error> {
    let (Ready { scanned, decisions, log }, reported) = match dataset.recall() {
        Some(mut it) => (Ready::recall(dataset, &mut it)?, recall(&mut it.notes)?),
        None => {
            let ((scanned, decisions, reported), mut log) = (search()?, Vec::new());
            if dataset.settings().log.is_some() {
                let (pass, uncuttable) = (&scanned.pass, &uncuttable(&scanned.manifests));
                let case =
                    Case { dataset, pass, decisions: &[&decisions], trials: &[], uncuttable };
                log = Settling::default().run(case, 1)?.1.log;
            }
            save(&scanned, &decisions, &log, |notes| reported.note(notes))?;
            (Ready { scanned, decisions, log }, reported)
        }
    };
    write(&scanned, &decisions, &log, output).map(|summary| (scanned, reported, summary))
}

/// Carries the decisions out, and then writes these blocks of their log if that is asked for.
pub(super) fn write(
    scanned: &Scanned,
    decisions: &Decisions,
    log: &[Blob],
    output: Output,
) -> Result<Summary, Error> {
    let (dataset, replaces) = (&scanned.dataset, scanned.dataset.settings().may_replace(&output));
    let summary = Rewriter::new(scanned, decisions)?.write(output)?;
    if let Some(path) = &dataset.settings().log {
        publish_log(&dataset.context, &dataset.storages, path, replaces, |out| {
            with_log(scanned, log, |log| log.write(out))
        })?;
    }
    Ok(summary)
}

/// Gives `work` the log of a dataset that has these blocks.
pub(super) fn with_log<T>(scanned: &Scanned, blocks: &[Blob], work: impl FnOnce(Log) -> T) -> T {
    let has_ids = scanned.dataset.selection(Side::Ours).id.is_some();
    work(Log { blocks, first: RecordId::default(), path: &|file| scanned.path(file), has_ids })
}
