//! Writes the records that the outputs lack into a directory of their own, as they came.
//!
//! Only the text can tell whether enough is left of a record. So a file's output is made first, and
//! if that has lost any record, the file is read once more with the same edits. Its format then
//! writes just the records that those edits leave out.

use std::collections::{BTreeSet, HashMap};
use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Output, names};
use crate::dataset::edits::FileEdits;
use crate::dataset::rewrite::{Loss, copy};
use crate::dataset::{Dataset, Manifest, Outcome, Rewriter, Settings};
use crate::decisions::RecordId;
use crate::format::{self, Column, Content, Editor, Edits, Relabelling};
use crate::io::archive::Archive;
use crate::io::storage::{NewFile, Place, Publisher, Receipt, Storages};
use crate::io::{InputFile, Rereading};
use crate::runtime::{Error, Flag, Spool, message};

impl Settings {
    /// Returns whether the files that go with `output` may replace earlier ones.
    pub fn may_replace(&self, output: &Output) -> bool {
        match output {
            Output::Directory { force, .. } => *force,
            Output::Stream(_) => self.force_with_stream,
        }
    }

    /// Refuses a directory for the removed records that overlaps the output, or holds one of `inputs`.
    pub(in crate::dataset) fn check_removed<'p>(
        &self,
        storages: &Storages,
        mut inputs: impl Iterator<Item = &'p PathBuf>,
        output: Option<&Output>,
    ) -> Result<(), Error> {
        let Some(path) = self.removed.as_deref() else { return Ok(()) };
        let Some(output) = output else {
            return Err(Error::usage(message![Flag::Removed, " needs ", Flag::Output]));
        };
        if path == Path::new("-") {
            return Err(Error::usage(message![Flag::Removed, " needs a directory, not -"]));
        }
        storages.directory(path, Flag::Removed).check()?;
        let place = Place::of(path)?;
        if let Some(kept) = output.directory() {
            storages.directory(kept, Flag::Output).check()?;
            let kept = Place::of(kept)?;
            if kept.holds(&place) || place.holds(&kept) {
                return Err(overlap(path));
            }
        }
        let is_held = |input: &&PathBuf| {
            *input != Path::new("-") && Place::of(input).is_ok_and(|it| place.holds(&it))
        };
        inputs.find(is_held).map_or(Ok(()), |input| {
            let cause = message!["the directory of ", Flag::Removed, " is never read"];
            Err(Error::usage(cause).advise("name one that holds no input").in_file(input))
        })
    }
}

fn overlap(path: &Path) -> Error {
    let cause = message![
        Flag::Removed,
        " and ",
        Flag::Output,
        " overlap, so removed records would mix with those that are kept"
    ];
    Error::usage(cause).advise("name two directories side by side").in_file(path)
}

/// Fails unless the removed records of every file can be written at no cost to another file.
pub(super) fn check(
    dataset: &Dataset,
    manifests: Option<&[Manifest]>,
    output: &Output,
) -> Result<(), Error> {
    let Some(removed) = &dataset.settings.removed else { return Ok(()) };
    let removed = dataset.storages.directory(removed, Flag::Removed);
    let names = names::check(dataset, manifests, &removed, dataset.may_replace(output))?;
    let Some(kept) = output.directory() else { return Ok(()) };
    // A link within either directory can lead into the other.
    let parents = BTreeSet::from_iter(names.iter().filter_map(|name| name.parent()));
    for (own, other) in [(removed.path, kept), (kept, removed.path)] {
        let other = Place::of(other)?;
        for parent in parents.iter().map(|parent| own.join(parent)) {
            if other.holds(&Place::of(&parent)?) {
                return Err(overlap(&parent));
            }
        }
    }
    Ok(())
}

impl Rewriter<'_> {
    /// Adds what one output has lost as this `file`, and returns its receipt if there is any. `outcomes` are those of the file `first`, or of all the files of
    /// the archive that starts with it.
    pub(super) fn add_removed(
        &self,
        first: usize,
        outcomes: &[Outcome],
        file: NewFile,
        publisher: &mut dyn Publisher,
    ) -> Result<Option<Receipt>, Error> {
        let (dataset, manifest) = (&self.scanned.dataset, &self.scanned.manifests[first]);
        let (input, compress) = (&dataset.files[first], dataset.compress(first, manifest));
        if outcomes.iter().all(|outcome| outcome.loss == Loss::Nothing) {
            return publisher.omit(file).map(|()| None);
        }
        publisher.add(file, &mut |out| {
            match input.entry.archive() {
                Some(archive) => self.repack(archive, out, |out| {
                    let files = first..first + outcomes.len();
                    self.write_removed_members(archive, files, outcomes, out)
                }),
                None if manifest.is_plain() => copy(input, &dataset.context, compress, None, out)
                    .map_err(|error| dataset.blame(first, error)),
                None => self.write_removed_records(first, out),
            }
            .map(|()| true)
        })
    }

    fn write_removed_records(
        &self,
        file: usize,
        out: &mut (dyn Write + Send),
    ) -> Result<(), Error> {
        let dataset = &self.scanned.dataset;
        let mut write = || {
            let opened = format::open(self.scanned.request(file, None))?;
            let Content::Records(reader) = opened.content else {
                return Err(dataset.changed(file));
            };
            // By its label, a row can be found in the input again.
            let relabelling = match self.scanned.manifests[file].row_labels {
                Some(_) => Relabelling::Store,
                None => Relabelling::Keep,
            };
            let edits = Box::new(FileEdits::new(self, RecordId::new(file, 0)));
            let mut sink = self.sink(file, opened.form, out)?;
            reader.rewrite(&mut InvertedEdits { edits, relabelling }, &mut sink)?;
            sink.finish()
        };
        write().map_err(|error| dataset.blame(file, error))
    }

    fn write_removed_members(
        &self,
        archive: &Arc<Archive>,
        files: Range<usize>,
        outcomes: &[Outcome],
        out: &mut (dyn Write + Send),
    ) -> Result<(), Error> {
        let (dataset, context) = (&self.scanned.dataset, self.scanned.context());
        let by_member = HashMap::<_, _>::from_iter(files.zip(outcomes).filter_map(|(file, it)| {
            Some((dataset.files[file].entry.member.as_ref()?.index, (file, it.loss)))
        }));
        let mut writer = archive.writer(out)?;
        for (index, member) in archive.contents.members.iter().enumerate() {
            context.meter.check()?;
            let leader = member.role.leader().unwrap_or(index);
            let Some(&(file, loss)) = by_member.get(&leader) else { continue };
            match loss {
                Loss::Nothing => {}
                _ if member.link == Some(leader) => writer.add(index, None)?,
                Loss::Records if index == leader => {
                    let mut content = Spool::new(&context.scratch);
                    self.write_removed_records(file, &mut content)?;
                    writer.add(index, Some(content))?;
                }
                // The rest of a sample stays with the records that its text keeps.
                Loss::Records => {}
                // The target of any other hard link need not be in this archive.
                Loss::File if member.link.is_some() => {
                    let link = InputFile::new(archive.member(index), Rereading::Never);
                    let mut content = Spool::new(&context.scratch);
                    copy(&link, context, None, None, &mut content)?;
                    writer.add(index, Some(content))?;
                }
                Loss::File => writer.add(index, None)?,
            }
        }
        writer.finish()
    }
}

/// Has a format write the records that `edits` leave out.
struct InvertedEdits<'e> {
    edits: Box<dyn Edits<'e> + 'e>,
    relabelling: Relabelling,
}

impl<'e> Edits<'e> for InvertedEdits<'e> {
    fn annotation(&self) -> Option<&'e Column> {
        None
    }

    fn relabelling(&self) -> Relabelling {
        self.relabelling
    }

    fn until(&mut self, end: u64) -> Result<Box<dyn Editor + 'e>, Error> {
        self.edits.until(end)
    }

    fn dry_run(&self) -> Box<dyn Edits<'e> + 'e> {
        Box::new(Self { edits: self.edits.dry_run(), relabelling: self.relabelling })
    }

    fn is_inverted(&self) -> bool {
        true
    }
}
