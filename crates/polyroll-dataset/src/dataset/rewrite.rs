//! The last pass over one file: a job's edits, applied by the file's format.

use std::io::{self, BufReader, Write};
use std::ops::Range;
use std::sync::Mutex;

use serde::{Deserialize, Serialize};

use super::checks::why_uncuttable;
use super::revisit::Revisited;
use super::{Amount, Dataset, Scanned, Settings, Summary, Target, Targets, summary};
use crate::format::{self, Column, Content, Edit, Editor, Edits, Record, Relabelling, json};
use crate::io::text::{Document, Ranges};
use crate::io::{Compress, Encoding, Form, InputFile, Sink};
use crate::runtime::{Context, Error, Flag, Stage, lock, message};

/// What a job does to its records. It is asked on any thread. By default it has no targets.
pub trait Cleaner: Sync {
    /// Returns the field that it sets on every record.
    fn annotation(&self) -> Option<&Column>;

    /// Returns whether it may leave any record out.
    fn may_drop(&self) -> bool {
        false
    }

    /// Returns whether it leaves out every record that has a target.
    fn drops_targets(&self) -> bool {
        false
    }

    /// Returns whether a record without targets may change.
    fn edits_all(&self) -> bool {
        self.annotation().is_some()
    }

    /// Returns the targets in a batch of files.
    fn targets(&self, _batch: &Range<usize>) -> Targets<'_> {
        Targets::new(std::iter::empty())
    }

    /// Decides on a record, and returns how much of it is annotated with a finding.
    fn edit(
        &self,
        file: usize,
        record: Record,
        targets: &[Target],
        edit: &mut Edit,
    ) -> Result<Amount, Error>;

    /// Hands `keep` what is left of a plain file, and returns whether the file stays.
    fn stream(
        &self,
        _document: Document,
        _targets: Ranges,
        _keep: &mut dyn FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        unreachable!("a plain file without targets is copied, and never annotated")
    }
}

/// What has become of one file.
#[derive(Default, Serialize, Deserialize)]
pub struct Outcome {
    /// If it counts no file, the file is left out, and what was written is to be thrown away.
    #[serde(with = "summary::as_numbers")]
    pub(super) summary: Summary,
    pub(super) dropped_records: u64,
    /// The strings that were sound JSON before they were cut.
    pub(super) cut_json: u64,
    /// Whether it is more than a copy.
    pub(super) is_changed: bool,
    pub(super) columns: Vec<Column>,
}

/// Copies a file, in another compression if there is one.
pub(super) fn copy(
    file: &InputFile,
    context: &Context,
    compress: Option<Compress>,
    out: &mut (dyn Write + Send),
) -> Result<(), Error> {
    let buffer = file.size().map_or(1 << 18, |size| size.clamp(1 << 13, 1 << 18)) as usize;
    let Some(compress) = compress else {
        io::copy(
            &mut BufReader::with_capacity(buffer, file.raw(context, Some(Stage::Writing))?),
            out,
        )?;
        return Ok(());
    };
    let mut sink = Sink::new(out, compress, Default::default(), &context.lanes)?;
    io::copy(
        &mut BufReader::with_capacity(buffer, file.unpacked(context, Some(Stage::Writing))?),
        &mut sink,
    )?;
    sink.finish()
}

impl Scanned {
    /// Refuses what cannot be written as asked, before anything is.
    pub fn check_cuts(&self, cleaner: &dyn Cleaner) -> Result<(), Error> {
        let Settings { by_string, spares_uncuttable, .. } = self.dataset.settings;
        if !by_string || spares_uncuttable || cleaner.drops_targets() {
            return Ok(());
        }
        let check = |batch: &Range<usize>| {
            let mut targets = cleaner.targets(batch);
            for file in batch.clone() {
                if let Some(reason) = why_uncuttable(&self.manifests[file])
                    && targets.peek(file)?.is_some()
                {
                    let advice = message![
                        Flag::Action,
                        " drop leaves it out, and ",
                        Flag::Format,
                        " plain cuts it anyway"
                    ];
                    let error =
                        Error::usage(message!["it has text that is to be cut, but ", reason]);
                    return Err(error.advise(advice).in_file(self.path(file)));
                }
            }
            Ok(())
        };
        self.context().lanes.map(&self.batches, check).map(drop)
    }

    /// Writes one file's new form. `targets` are those of its batch.
    pub(super) fn rewrite_file<'e>(
        &'e self,
        file: usize,
        cleaner: &'e dyn Cleaner,
        targets: &mut Targets<'e>,
        out: &mut (dyn Write + Send),
    ) -> Result<Outcome, Error> {
        let (manifest, context) = (&self.manifests[file], self.context());
        let write = || {
            let has_targets = targets.peek(file)?.is_some();
            let relabelling = self.relabelling(file, cleaner, has_targets)?;
            let leaves_out = self.dataset.leaves_out(file);
            let may_change = has_targets
                || leaves_out
                || self.dataset.files[file].table().is_some()
                || cleaner.edits_all()
                || manifest.broken > 0
                || relabelling == Relabelling::Store;
            let mut outcome = Outcome::default();
            if manifest.is_plain() && (leaves_out || has_targets && cleaner.drops_targets()) {
                context.meter.advance(Stage::Writing, self.dataset.files[file].size().unwrap_or(0));
                (outcome.dropped_records, outcome.summary.dropped) = (1, self.input(file));
            } else if !may_change || manifest.structure.is_some() {
                if self.dataset.settings.by_string && !self.dataset.settings.spares_uncuttable {
                    self.dataset.warn_of_copying(file, manifest);
                }
                copy(&self.dataset.files[file], context, self.dataset.compress(manifest), out)?;
                outcome.summary.files = 1;
            } else if manifest.is_plain() {
                outcome = self.rewrite_plain(file, cleaner, targets, out)?;
            } else {
                let tally = Mutex::default();
                let mut edits = FileEdits {
                    scanned: self,
                    file,
                    cleaner,
                    relabelling,
                    targets,
                    tally: Some(&tally),
                };
                let opened = format::open(self.request(file, Some(Stage::Writing)))?;
                let Content::Records(reader) = opened.content else {
                    return Err(self.dataset.files[file].changed());
                };
                let mut sink = self.sink(file, opened.form, out)?;
                let written = reader.rewrite(&mut edits, &mut sink)?;
                sink.finish()?;
                outcome = Outcome {
                    columns: written.columns,
                    is_changed: true,
                    ..std::mem::take(&mut lock(&tally))
                };
                outcome.summary.files = (!written.void).into();
            }
            outcome.is_changed |= outcome.dropped_records > 0 || outcome.summary.cut.bytes > 0;
            outcome.summary.input = self.input(file);
            Ok(outcome)
        };
        write().map_err(|error| self.dataset.blame(file, error))
    }

    /// Edits our side, which is a table.
    #[cfg(feature = "parquet")]
    pub fn edit_table(
        &self,
        cleaner: &dyn Cleaner,
        wants_rows: bool,
    ) -> Result<format::Edited, Error> {
        let file = self.dataset.first_of_ours;
        self.context().meter.start(self.dataset.size(file..file + 1));
        let mut edits = FileEdits::for_dry_run(self, file, cleaner);
        edits.relabelling = self.relabelling(file, cleaner, edits.targets.peek(file)?.is_some())?;
        match format::open(self.request(file, Some(Stage::Writing)))?.content {
            Content::Records(reader) => reader.edit(&mut edits, wants_rows),
            Content::Plain(_) => Err(Error::usage("only a table is edited in memory")),
        }
    }

    pub fn input(&self, file: usize) -> Amount {
        Amount { documents: self.manifests[file].documents, bytes: self.manifests[file].bytes }
    }

    fn sink<'a>(
        &'a self,
        file: usize,
        form: Form,
        out: &'a mut (dyn Write + Send),
    ) -> Result<Sink<'a>, Error> {
        let compress = self
            .dataset
            .compress(&self.manifests[file])
            .unwrap_or(Compress::like(form.compression));
        Sink::new(out, compress, form.charset, &self.context().lanes)
    }

    fn rewrite_plain(
        &self,
        file: usize,
        cleaner: &dyn Cleaner,
        targets: &mut Targets,
        out: &mut (dyn Write + Send),
    ) -> Result<Outcome, Error> {
        let ranges = Box::new(targets.take_while(file, |_| true).map(|target| Ok(target?.range)));
        let (mut is_trusted, mut left) = (self.dataset.settings.ours.encoding != Encoding::NONE, 0);
        let stays = self.with_plain(file, Some(Stage::Writing), |form, document| {
            let mut sink = self.sink(file, form, out)?;
            let stays = cleaner.stream(document, ranges, &mut |piece| {
                if is_trusted && encoding_rs::Encoding::utf8_valid_up_to(piece) < piece.len() {
                    is_trusted = false;
                    self.warn_of_splitting(file);
                }
                left += piece.len() as u64;
                Ok(sink.write_all(piece)?)
            })?;
            sink.finish().map(|()| stays)
        })?;
        let (mut outcome, input) = (Outcome::default(), self.input(file));
        match input.bytes.saturating_sub(left) {
            _ if !stays => (outcome.dropped_records, outcome.summary.dropped) = (1, input),
            bytes => outcome.summary.cut = Amount { documents: (bytes > 0).into(), bytes },
        }
        outcome.summary.files = stays.into();
        Ok(outcome)
    }

    fn warn_of_splitting(&self, file: usize) {
        let cause = "not valid UTF-8, so a cut may split a character: name the ";
        let error = Error::data(message![cause, Flag::Encoding, ", or none for raw bytes"]);
        self.context().meter.warn(error.in_file(self.path(file)).message());
    }

    /// Decides what becomes of a table's row labels, which is needed before its first row is written.
    fn relabelling(
        &self,
        file: usize,
        cleaner: &dyn Cleaner,
        has_targets: bool,
    ) -> Result<Relabelling, Error> {
        let manifest = &self.manifests[file];
        let Some(labels) = &manifest.row_labels else { return Ok(Relabelling::Keep) };
        if manifest.verdict.shares_row_labels
            && (cleaner.may_drop()
                || self.dataset.settings.ours.skip_broken
                || self.dataset.others_leave_out
                || !self.dataset.left_out.is_empty())
        {
            return Ok(Relabelling::Store);
        }
        let mut loses_rows = manifest.broken > 0
            || self.dataset.leaves_out(file)
            || has_targets && cleaner.drops_targets();
        if !loses_rows && cleaner.may_drop() && (has_targets || cleaner.edits_all()) {
            let mut edits = FileEdits::for_dry_run(self, file, cleaner);
            self.revisit(file, 0, &mut |record| {
                let Revisited::Record(record) = record else { return Ok(None) };
                let mut editor = edits.until(record.number + 1)?;
                loses_rows = editor.wants(record.number) && editor.edit(record)?.dropped;
                Ok((!loses_rows).then_some(record.number + 1))
            })?;
        }
        Ok(match labels.are_row_numbers() {
            _ if !loses_rows => Relabelling::Keep,
            true => Relabelling::Forget,
            false => Relabelling::Store,
        })
    }
}

/// The edits of one file. `T` is its targets, or a loan of them.
struct FileEdits<'e, T> {
    scanned: &'e Scanned,
    file: usize,
    cleaner: &'e dyn Cleaner,
    relabelling: Relabelling,
    targets: T,
    /// `None` in a dry run.
    tally: Option<&'e Mutex<Outcome>>,
}

impl<'e> FileEdits<'e, Box<Targets<'e>>> {
    fn for_dry_run(scanned: &'e Scanned, file: usize, cleaner: &'e dyn Cleaner) -> Self {
        let targets = Box::new(cleaner.targets(scanned.batch(file)));
        Self { scanned, file, cleaner, relabelling: Relabelling::Keep, targets, tally: None }
    }
}

impl<'e, 't, T: std::ops::DerefMut<Target = Targets<'t>> + Send> Edits<'e> for FileEdits<'e, T> {
    fn annotation(&self) -> Option<&'e Column> {
        self.cleaner.annotation()
    }

    fn relabelling(&self) -> Relabelling {
        self.relabelling
    }

    fn until(&mut self, end: u64) -> Result<Box<dyn Editor + 'e>, Error> {
        let Self { scanned, file, cleaner, tally, .. } = *self;
        let mut targets = Vec::new();
        for target in self.targets.take_while(file, |target| target.record < end) {
            targets.try_reserve(1)?;
            targets.push(target?);
        }
        // A broken record is known only by parsing it.
        let wants_all = cleaner.edits_all() || scanned.manifests[file].broken > 0;
        let (edit, outcome) = Default::default();
        Ok(Box::new(PartEditor {
            dataset: &scanned.dataset,
            file,
            cleaner,
            wants_all,
            targets,
            next: 0,
            edit,
            outcome,
            tally,
        }))
    }

    fn dry_run(&self) -> Box<dyn Edits<'e> + 'e> {
        Box::new(FileEdits::for_dry_run(self.scanned, self.file, self.cleaner))
    }
}

/// Asks the job about some records, and counts what it decides.
struct PartEditor<'e> {
    dataset: &'e Dataset,
    file: usize,
    cleaner: &'e dyn Cleaner,
    wants_all: bool,
    targets: Vec<Target>,
    /// The first target of a record that has not been edited.
    next: usize,
    edit: Edit,
    outcome: Outcome,
    tally: Option<&'e Mutex<Outcome>>,
}

impl Editor for PartEditor<'_> {
    fn wants(&mut self, number: u64) -> bool {
        self.wants_all
            || self.targets.get(self.next).is_some_and(|target| target.record <= number)
            || self.dataset.is_left_out(self.file, number)
    }

    fn edit(&mut self, record: Record) -> Result<&Edit, Error> {
        let rest = &self.targets[self.next..];
        let own = &rest[..rest.iter().take_while(|target| target.record <= record.number).count()];
        self.next += own.len();
        self.edit.clear();
        self.edit.dropped = self.dataset.is_left_out(self.file, record.number);
        let annotated = match self.edit.dropped {
            true => Amount::default(),
            false => self.cleaner.edit(self.file, record, own, &mut self.edit)?,
        };
        let Outcome { summary, dropped_records, cut_json, .. } = &mut self.outcome;
        if self.edit.dropped {
            *dropped_records += 1;
            summary.dropped += Amount::of(record);
            return Ok(&self.edit);
        }
        summary.annotated += annotated;
        for (string, cuts) in self.edit.cut_strings() {
            summary.cut +=
                Amount { documents: 1, bytes: cuts.iter().map(|cut| cut.1.len() as u64).sum() };
            *cut_json += u64::from(json::is_json(record.string(string)));
        }
        Ok(&self.edit)
    }
}

impl Drop for PartEditor<'_> {
    fn drop(&mut self) {
        if let Some(mut total) = self.tally.map(lock) {
            total.summary += self.outcome.summary;
            total.dropped_records += self.outcome.dropped_records;
            total.cut_json += self.outcome.cut_json;
        }
    }
}
