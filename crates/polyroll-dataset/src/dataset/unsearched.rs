//! Files whose text cannot be got at. They are copied, and never taken for clean.

use std::collections::BTreeMap;

use super::{Dataset, Examples, Manifest, counted};
use crate::format::{Format, Structure};
use crate::runtime::{Error, Flag, Side, Stage, message};

fn refusal(cause: &str) -> Error {
    Error::data(message![
        format!("{cause}. "),
        Flag::Format,
        " plain searches its bytes as they are"
    ])
}

impl Dataset<'_> {
    /// Returns the manifest of a file that has no records for this cause. It is an error instead if the
    /// job refuses what it cannot read, and the file was named.
    pub(super) fn leave_unsearched(&self, file: usize, cause: &str) -> Result<Manifest, Error> {
        if self.files[file].entry.named && self.selection(self.side(file)).refuses_unread {
            return Err(refusal(cause));
        }
        self.context.meter.advance(Stage::Reading, self.size(file..file + 1));
        let mut manifest = Manifest::new(Format::Plain.into());
        (manifest.structure, manifest.remarks.unsearched) =
            (Some(Structure::Binary), Some(cause.into()));
        Ok(manifest)
    }

    /// Warns of a side's files that were not searched. It fails instead if the job refuses what it
    /// cannot read, and a directory or an archive that was named has no other files.
    pub(super) fn account_for_unsearched(
        &self,
        side: Side,
        manifests: &[Manifest],
    ) -> Result<(), Error> {
        let cause = |file: usize| manifests[file].remarks.unsearched.as_deref();
        let files =
            Examples::from_iter(self.of(side).filter_map(|file| Some((file, cause(file)?))));
        let Some(names) = files.list(|&(file, cause)| format!("{} ({cause})", self.name(file)))
        else {
            return Ok(());
        };
        if self.selection(side).refuses_unread {
            // For each directory, its first file for as long as none of its files has been searched.
            let mut firsts = BTreeMap::new();
            for file in self.of(side) {
                let first = firsts.entry(self.files[file].entry.root()).or_insert(Some(file));
                *first = first.filter(|_| cause(file).is_some());
            }
            if let Some(file) = firsts.into_values().flatten().min() {
                let cause = format!(
                    "{}, and no file beside it can be read",
                    cause(file).unwrap_or_default()
                );
                return Err(self.blame(file, refusal(&cause)));
            }
        }
        self.context.meter.warn(format!(
            "{} not searched: {names}",
            counted(files.count, "file is", "files are")
        ));
        Ok(())
    }
}
