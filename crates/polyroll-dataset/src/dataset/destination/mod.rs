//! Writes a dataset to a directory or a stream, with its side files, and says what was lost.

mod aligned;
mod archive;
mod directory;
mod indexes;
mod log;
mod losses;
pub(super) mod names;
mod removed;
mod reserved;

use std::collections::HashMap;
use std::io::{self, Read, Seek, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

pub use directory::Destination;
pub use log::publish_log;
pub use losses::Losses;
pub use reserved::check_directory;

use self::directory::Waiting;
use super::journal::{Noting, Written};
use super::listing::{Extra, Role};
use super::rewrite::copy;
use super::side_files::{Changes, Treatment};
use super::{Dataset, Manifest, Outcome, Rewriter, Scanned, Summary};
use crate::decisions::RecordId;
use crate::format::{Format, Structure};
use crate::io::storage::{Content, NewFile};
use crate::io::{Compress, InputFile, Labelled};
use crate::runtime::{Error, Flag, Side, Stage, budget, message};

/// No true description of a dataset is longer, and one that is must not be read into memory.
const MAX_SIDE_FILE: u64 = 64 << 20;

/// Where a job writes.
#[non_exhaustive]
pub enum Output<'a> {
    /// Each input goes under this directory, by its path below the directory that was named or
    /// else by its file name. The directory is not read as input.
    Directory {
        /// The directory, which is created if need be.
        path: &'a Path,
        /// Whether outputs that exist may be replaced. An input never is.
        force: bool,
    },
    /// The one input goes to this stream.
    Stream(&'a mut (dyn Write + Send)),
}

impl std::fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Directory { path, force } => {
                f.debug_struct("Directory").field("path", path).field("force", force).finish()
            }
            Self::Stream(_) => f.write_str("Stream"),
        }
    }
}

impl Output<'_> {
    #[doc(hidden)]
    pub fn directory(&self) -> Option<&Path> {
        if let Self::Directory { path, .. } = self { Some(path) } else { None }
    }
}

/// An output is as private as its input, and its owner can always replace it.
pub(super) fn mode(file: &InputFile) -> u32 {
    file.entry.outermost().version().map_or(0o666, |version| version.mode & 0o777 | 0o600)
}

/// Describes the output of an input.
fn new_file<'n>(
    input: &InputFile,
    name: &'n Path,
    compress: Option<Compress>,
    replaces: bool,
) -> NewFile<'n> {
    // Annotations can outweigh short records, and another compression can be far worse.
    let growth = if compress.is_some() { 32 } else { 8 };
    let size = input.entry.outermost().version().map_or(0, |version| version.size());
    NewFile::new(name, mode(input), size.saturating_mul(growth), replaces)
}

impl Dataset<'_> {
    /// Returns whether files under the names of the outputs are no obstacle. The journal of a resumed
    /// run has told its own from others already.
    fn may_replace(&self, output: &Output) -> bool {
        self.settings.may_replace(output) || self.is_resumed()
    }

    /// Fails unless all can be written to `output` at no cost to another file. Before the scan
    /// there are no `manifests`, and names tell which files are text.
    pub fn check_output(
        &self,
        output: &Output,
        manifests: Option<&[Manifest]>,
    ) -> Result<(), Error> {
        match (output, self.outputs(self.of(Side::Ours)).count()) {
            _ if manifests.is_some() && self.settings.compress.is_none() => return Ok(()),
            (Output::Directory { path, .. }, _) => {
                let directory = self.storages.directory(path, Flag::Output);
                names::check(self, manifests, &directory, self.may_replace(output))?;
            }
            (Output::Stream(_), 1) => {}
            (Output::Stream(_), count) => {
                let cause = format!(" - takes one input, not {count}: name a directory");
                return Err(Error::usage(message![Flag::Output, cause]));
            }
        }
        removed::check(self, manifests, output).and_then(|()| log::check(self, output))
    }

    /// Returns the compression that was chosen for a file, if it is text outside an archive.
    pub(super) fn compress(&self, file: usize, manifest: &Manifest) -> Option<Compress> {
        let is_text = self.files[file].entry.member.is_none()
            && !manifest.layout.format.is_table()
            && manifest.structure != Some(Structure::Binary);
        let is_warc = manifest.layout.format == Format::Wet;
        self.settings.compress.filter(|_| is_text).map(|it| it.by_warc_record(is_warc))
    }

    /// Writes the files that were not searched, once all the others are there, and gives the
    /// warnings. It takes the outcome of each of our files that this run has written.
    pub fn finish(
        &self,
        manifests: &[Manifest],
        written: Vec<(usize, Outcome)>,
        output: &Output,
    ) -> Result<Summary, Error> {
        let mut by_file = self.journal.as_ref().map(|it| it.outcomes.clone()).unwrap_or_default();
        by_file.extend(written);
        by_file.retain(|&number, _| number < self.files.len());
        let (outcomes, mut total) = (&Vec::from_iter(by_file.into_values()), Summary::default());
        outcomes.iter().for_each(|outcome| total += outcome.summary);
        if let Some(removed) = &self.settings.removed {
            self.storages.directory(removed, Flag::Removed).create()?;
        }
        if let &Output::Directory { path, force } = output {
            self.storages.directory(path, Flag::Output).create()?;
            total.files +=
                self.write_extras(&self.destination(path, force), manifests, outcomes)?;
        }
        self.storages.check_unchanged()?;
        for (file, _) in self.of(Side::Ours).zip(outcomes).filter(|it| it.1.may_split_characters) {
            let cause = "not valid UTF-8, so a cut may split a character: name the ";
            self.warn_about(file, message![cause, Flag::Encoding, ", or none for raw bytes"]);
        }
        if self.files[self.of(Side::Ours)].iter().all(|file| file.table().is_none()) {
            losses::warn(self, manifests, outcomes);
            indexes::warn(self, manifests, outcomes)?;
        }
        Ok(total)
    }

    /// Returns how many stay.
    fn write_extras(
        &self,
        destination: &Destination,
        manifests: &[Manifest],
        outcomes: &[Outcome],
    ) -> Result<u64, Error> {
        let ours = self.of(Side::Ours);
        let changes = self.changes(&self.extras, &self.omitted, ours, manifests, outcomes);
        let (mut extras, mut count) = ((self.files.len()..).zip(&self.extras).peekable(), 0);
        let (most_outputs, most_bytes) =
            (self.context.lanes.open_outputs(), self.context.budget.of(budget::TRANSFERS));
        while extras.peek().is_some() {
            let (mut waiting, mut added) = (destination.waiting(&self.storages), Ok(()));
            while added.is_ok()
                && waiting.written.len() < most_outputs
                && waiting.held_bytes() <= most_bytes
                && let Some((number, extra)) = extras.next()
            {
                let write = &mut |out: &mut (dyn Write + Send)| {
                    self.write_extra(extra, manifests, &changes, out)
                        .map_err(|it| extra.file.blame(it))
                };
                let stays = self.add_extra(number, manifests, destination, &mut waiting, write);
                added = stays.map(|stays| count += u64::from(stays));
            }
            added.and(waiting.flush(&self.storages, destination, &Noting::default()))?;
        }
        Ok(count)
    }

    /// Makes the output of this number, which is not searched, and returns whether it stays.
    fn add_extra(
        &self,
        number: usize,
        manifests: &[Manifest],
        destination: &Destination,
        waiting: &mut Waiting,
        content: Content,
    ) -> Result<bool, Error> {
        if destination.is_done(number) {
            return Ok(true);
        }
        let extra = &self.extras[number - self.files.len()];
        let compress = self.compress_extra(extra, Some(manifests));
        let name = names::of(&extra.file, compress);
        let file = new_file(&extra.file, &name, compress, destination.replaces(number));
        let is_copy = !extra.is_side_file();
        // A file that is only copied loses no records.
        waiting
            .removed
            .iter_mut()
            .filter(|_| is_copy)
            .try_for_each(|removed| removed.omit(file))?;
        let receipt = waiting.kept.add(file, content)?;
        let outcomes = Vec::from_iter(is_copy.then(Outcome::default));
        waiting.written.push(Written { number, receipts: [receipt, None], outcomes });
        Ok(receipt.is_some())
    }

    fn compress_extra(&self, extra: &Extra, manifests: Option<&[Manifest]>) -> Option<Compress> {
        match extra.role {
            Role::Side(_) | Role::Archive => None,
            Role::Theirs(file) => names::compress(self, file, manifests),
        }
    }

    /// Returns whether the file stays.
    fn write_extra(
        &self,
        extra: &Extra,
        manifests: &[Manifest],
        changes: &HashMap<&Path, Changes>,
        out: &mut (dyn Write + Send),
    ) -> Result<bool, Error> {
        let (file, context) = (&extra.file, &self.context);
        if let (Role::Side(kind), Some(changes)) =
            (&extra.role, file.path().parent().and_then(|it| changes.get(it)))
        {
            match kind.treatment(changes) {
                Treatment::Omit => return Ok(false),
                Treatment::Revise(revise)
                    if file.size().is_some_and(|size| size <= MAX_SIDE_FILE) =>
                {
                    let mut old = Vec::new();
                    file.raw(context, None)?.read_to_end(&mut old)?;
                    // The front matter is UTF-8, whatever a card's prose is.
                    let (text, rest) = old.split_at(encoding_rs::Encoding::utf8_valid_up_to(&old));
                    if let Some(new) = revise(&String::from_utf8_lossy(text), changes)
                        .unwrap_or_else(|error| {
                            context.meter.warn(error.in_file(file.path()).message());
                            None
                        })
                    {
                        out.write_all(&[new.as_bytes(), rest].concat())?;
                        return Ok(true);
                    }
                }
                _ => {}
            }
        }
        copy(file, context, self.compress_extra(extra, Some(manifests)), Some(Stage::Writing), out)
            .map(|()| true)
    }

    /// Returns how the files have changed under each directory that has a side file among `extras`.
    /// `outcomes` are those of `files`.
    fn changes<'e>(
        &self,
        extras: &'e [Extra],
        omitted: &[PathBuf],
        files: Range<usize>,
        manifests: &[Manifest],
        outcomes: &[Outcome],
    ) -> HashMap<&'e Path, Changes> {
        let side_files = extras.iter().filter(|extra| extra.is_side_file());
        let mut all: HashMap<_, Changes> = side_files
            .filter_map(|it| Some((it.file.path().parent()?, Default::default())))
            .collect();
        let mut note = |path: &Path, note: &dyn Fn(&mut Changes)| {
            path.ancestors()
                .for_each(|directory| all.get_mut(directory).into_iter().for_each(note));
        };
        omitted.iter().for_each(|path| note(path, &|changes| changes.any = true));
        let copied = Outcome::default();
        let ours = files.zip(outcomes).map(|(file, outcome)| (&self.files[file], file, outcome));
        let theirs = extras.iter().filter_map(|it| {
            if let Role::Theirs(file) = it.role { Some((&it.file, file, &copied)) } else { None }
        });
        for (input, file, outcome) in ours.chain(theirs) {
            let compress = self.compress(file, &manifests[file]);
            note(input.path(), &|changes| {
                changes.any |= outcome.is_changed || compress.is_some();
                changes.renamed.extend(compress.and_then(|it| names::ends(input.path(), it)));
                if manifests[file].layout.format.has_fields() {
                    changes.add_columns(&outcome.columns);
                }
            });
        }
        all
    }
}

impl Rewriter<'_> {
    /// Writes every file, and gives the warnings about what was lost.
    pub fn write(&self, mut output: Output) -> Result<Summary, Error> {
        let Scanned { dataset, manifests, .. } = self.scanned;
        dataset.check_output(&output, Some(manifests))?;
        dataset.check_alignment(&dataset.aligned_files(manifests), |it| {
            self.dropped(it, usize::MAX)
        })?;
        let replaces = dataset.may_replace(&output);
        let outcomes = match &mut output {
            Output::Directory { path, force } => {
                self.write_files(&dataset.destination(path, *force))?
            }
            Output::Stream(stream) => {
                dataset.of(Side::Ours).zip(self.write_stream(*stream, replaces)?).collect()
            }
        };
        dataset.finish(manifests, outcomes, &output)
    }

    /// Any file of the removed records `replaces` an earlier one, if that is set.
    fn write_stream(
        &self,
        stream: &mut (dyn Write + Send),
        replaces: bool,
    ) -> Result<Vec<Outcome>, Error> {
        let (dataset, context) = (&self.scanned.dataset, self.scanned.context());
        let file = dataset.first_of_ours;
        context.meter.start(dataset.size(dataset.of(Side::Ours)));
        let decisions = &mut self.decisions.read_from(RecordId::new(file, 0));
        let mut stream = Labelled::new(stream, "the output");
        let outcomes = if let Some(archive) = dataset.files[file].entry.archive() {
            self.write_archive(archive, dataset.of(Side::Ours), &mut stream)?
        } else if self.scanned.manifests[file].is_plain() && self.min_remaining > 0 {
            // Only at its end is it known whether the document stays.
            let mut draft = context.scratch.file()?;
            let outcome = self.write_file(file, decisions, &mut draft)?;
            if outcome.summary.files > 0 {
                let mut draft = draft.into_file();
                draft.rewind().and_then(|()| io::copy(&mut draft, &mut stream))?;
            }
            vec![outcome]
        } else {
            vec![self.write_file(file, decisions, &mut stream)?]
        };
        if let Some(removed) = &dataset.settings.removed {
            let mut publisher = dataset.storages.directory(removed, Flag::Removed).publisher();
            let (input, compress) =
                (&dataset.files[file], dataset.compress(file, &self.scanned.manifests[file]));
            let name = names::of(input, compress);
            self.add_removed(
                file,
                &outcomes,
                new_file(input, &name, compress, replaces),
                &mut *publisher,
            )?;
            publisher.flush()?;
        }
        stream.flush()?;
        Ok(outcomes)
    }
}
