//! What a journal keeps of a search for copies.

use polyroll_dataset::journal::{Notes, Recalled};
use polyroll_dataset::runtime::{Context, Error};

use super::cluster::LINES;
use super::findings::Findings;
use super::{CopyStep, Found};
use crate::cluster::{Driver, Filled};

const FINDINGS: &str = "findings";
const EMPTY_RECORDS: &str = "empty records";

impl Found {
    pub(crate) fn note(&self, notes: &mut Notes) -> Result<(), Error> {
        notes.value(EMPTY_RECORDS, &self.empty_records)?;
        notes.blocks(FINDINGS, &self.findings.0)
    }
}

impl CopyStep {
    /// Returns what an earlier run has found.
    pub(crate) fn recall(&self, context: &Context, notes: &mut Recalled) -> Result<Found, Error> {
        let (findings, splitter) =
            (Findings(notes.blocks(FINDINGS)), self.plan(context).splitter());
        Ok(Found { findings, empty_records: notes.value(EMPTY_RECORDS)?, splitter })
    }

    /// Returns the channel with the copies that an earlier run on a cluster has listed.
    pub(crate) fn recall_on_cluster(driver: &mut Driver) -> Result<Filled, Error> {
        driver.recall_channel(LINES)
    }
}
