//! What a journal keeps of a cleaning, and how a run that goes on meets its catalog again.

use std::path::Path;
use std::sync::Arc;

use polyroll_dataset::journal::Searched;
use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{Dataset, Losses};

use super::catalog;
use super::cleaned::Cleaned;
use super::recipe::Recipe;
use super::run::{Decided, NextBatch};
use crate::catalogs::session::{Batch, Session};
use crate::commands::output::{self, Ready};
use crate::steps::settle::Sums;

/// The sections of a journal.
const BATCH: &str = "batch";
const DROPS: &str = "drops";

/// If the job keeps a journal, notes a batch of this id, which must not be in the catalog yet.
pub(super) fn note_batch(dataset: &Dataset, id: u64, batch: Batch) -> Result<(), Error> {
    dataset.note_batch(id, |notes| notes.value(BATCH, &[batch.files, batch.records, batch.bytes]))
}

impl<'a> Decided<'a> {
    /// Saves it, if the job keeps a journal.
    pub(super) fn save(&self) -> Result<(), Error> {
        let Self { cleaned, decisions, batch, .. } = self;
        if batch.as_ref().is_some_and(|batch| !batch.files.has_new()) {
            cleaned.scanned.dataset.note_no_batch()?;
        }
        output::save(&cleaned.scanned, decisions, &cleaned.log, |notes| {
            cleaned.sums.note(notes)?;
            batch.iter().try_for_each(|batch| notes.decisions(DROPS, &batch.drops))
        })
    }

    /// Takes what an earlier run has saved. `output` is the directory that both write to.
    pub(super) fn recall(
        dataset: &Arc<Dataset<'a>>,
        mut searched: Searched,
        recipe: &Recipe,
        catalog: Option<Session>,
        output: Option<&Path>,
    ) -> Result<Self, Error> {
        let Ready { scanned, decisions, log } = Ready::recall(dataset, &mut searched)?;
        let sums = Sums::recall(&mut searched.notes)?;
        let (mut cleaned, mut batch) = (Cleaned::new(scanned, sums, log, recipe, catalog), None);
        if let Some(mut added) = searched.batch {
            let [files, records, bytes] = added.value(BATCH)?;
            cleaned.batch = Some(Batch { files, records, bytes });
        } else if let Some(session) = &cleaned.catalog {
            let theirs = &cleaned.scanned.manifests[dataset.of(Side::Theirs)];
            let description = catalog::describe(session, dataset, recipe, output)?;
            let (files, _) = session.recognize(dataset, theirs, &description)?;
            batch = Some(NextBatch { files, description, drops: searched.notes.decisions(DROPS)? });
        }
        Ok(Self { cleaned, decisions, batch, losses: Losses::default() })
    }
}
