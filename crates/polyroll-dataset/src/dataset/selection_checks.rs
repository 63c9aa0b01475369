//! Warnings that the fields or the records may not be those that were meant.

use super::{Dataset, Manifest};
use crate::format::{Format, by_name};
use crate::runtime::{Flag, Side, message};

/// One object with so many strings is taken for a dataset, even beside other files.
const MANY_STRINGS: u64 = 100;

impl Dataset<'_> {
    /// Warns of JSON objects that are one record each, though they seem to hold the real ones.
    pub(super) fn warn_of_wrapped_records(&self, manifests: &[Manifest]) {
        let (selection, ours) = (self.selection(Side::Ours), &manifests[self.of(Side::Ours)]);
        let records: u64 = ours.iter().map(|it| it.records).sum();
        let least = if records == 1 { 2 } else { MANY_STRINGS };
        let is_wrapper = |&file: &usize| {
            let (manifest, path) = (&manifests[file], self.files[file].path());
            let is_one_unnamed_line = manifest.layout.format == Format::JsonLines
                && manifest.records == 1
                && selection.format.is_none()
                && by_name(path) == Format::Plain;
            (manifest.is_one_object(path) || is_one_unnamed_line) && manifest.documents >= least
        };
        self.warn_of_files(
            self.of(Side::Ours).filter(is_wrapper),
            ["file is one JSON object", "files are each one JSON object"],
            message![
                " with several strings, and so one record, unless ",
                Flag::Records,
                " names a list of records in it"
            ],
        );
        for side in [Side::Ours, Side::Theirs] {
            let (records, manifests) = (&self.selection(side).records, &manifests[self.of(side)]);
            let is_own = side == Side::Ours || *records != selection.records;
            if let Some(path) = records.as_ref().filter(|_| is_own && !manifests.is_empty())
                && !manifests.iter().any(|it| it.layout.has_lists)
            {
                let cause = format!(" {:?} leads to no list in any file", path.path());
                self.context.meter.warn(message![Flag::Records.on(side), cause]);
            }
        }
    }

    /// Warns of the files in which a number is text, if others have numbers that are compared.
    pub(super) fn warn_of_untyped_cells(&self, manifests: &[Manifest]) {
        if manifests.iter().any(|it| it.remarks.has_scalars) {
            let is_untyped = |it: &Manifest| matches!(it.layout.format, Format::Csv | Format::Tsv);
            self.warn_of_files(
                (0..manifests.len()).filter(|&file| is_untyped(&manifests[file])),
                ["table has", "tables have"],
                " only strings, which never equal the numbers and booleans of other files",
            );
        }
    }
}
