//! Writes what a command has decided, and the log of that.

use polyroll_dataset::decisions::{Decisions, RecordId};
use polyroll_dataset::runtime::{Blob, Error, Side};
use polyroll_dataset::{Output, Rewriter, Scanned, Summary, publish_log};

use crate::steps::settle::log::Log;
use crate::steps::settle::{Case, Settling, uncuttable};

/// Carries the decisions out. A log takes one more pass.
pub(super) fn write(
    scanned: &Scanned,
    decisions: &Decisions,
    output: Output,
) -> Result<Summary, Error> {
    let mut log = Vec::new();
    if scanned.dataset.settings().log.is_some() {
        let (Scanned { dataset, pass, .. }, uncuttable) =
            (scanned, &uncuttable(&scanned.manifests));
        log = Settling::default()
            .run(Case { dataset, pass, decisions: &[decisions], trials: &[], uncuttable }, 1)?
            .1
            .log;
    }
    write_with_log(scanned, decisions, &log, output)
}

/// Carries the decisions out, and then writes these blocks of their log if that is asked for.
pub(super) fn write_with_log(
    scanned: &Scanned,
    decisions: &Decisions,
    log: &[Blob],
    output: Output,
) -> Result<Summary, Error> {
    let force = scanned.dataset.settings().may_replace(&output);
    let summary = Rewriter::new(scanned, decisions)?.write(output)?;
    if let Some(path) = &scanned.dataset.settings().log {
        publish_log(path, force, |out| with_log(scanned, log, |log| log.write(out)))?;
    }
    Ok(summary)
}

/// Gives `work` the log of a dataset that has these blocks.
pub(super) fn with_log<T>(scanned: &Scanned, blocks: &[Blob], work: impl FnOnce(Log) -> T) -> T {
    let has_ids = scanned.dataset.selection(Side::Ours).id.is_some();
    work(Log { blocks, first: RecordId::default(), path: &|file| scanned.path(file), has_ids })
}
