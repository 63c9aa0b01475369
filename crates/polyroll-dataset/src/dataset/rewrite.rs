//! The last pass over one file: the decisions, carried out by the file's format.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::{self, BufReader, Write};
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::checks::{how_to_cut, why_uncuttable};
use super::edits::FileEdits;
use super::revisit::Revisited;
use super::{Amount, Scanned, Scope, Summary, summary};
use crate::decisions::{
    Annotation, Change, Decided, DecisionReader, Decisions, RecordId, cut_text,
};
use crate::format::{self, Column, Content, Edits, Record, Relabelling, Value, Written};
use crate::io::text::Ranges;
use crate::io::{Compress, Encoding, Form, InputFile, Sink};
use crate::runtime::{Context, Error, Flag, Stage, lock, message};

/// Carries decisions out on a dataset.
pub struct Rewriter<'a> {
    pub(super) scanned: &'a Scanned<'a>,
    pub(super) decisions: &'a Decisions,
    pub(super) annotation: Option<(&'a Annotation, Column)>,
    /// The greatest of any step's.
    pub(super) min_remaining: u64,
    whole: Option<&'a Whole>,
}

/// What a machine that writes some files needs to know of the dataset that they are a part of.
#[derive(Serialize, Deserialize)]
pub struct Whole {
    /// The number of the first of those files.
    pub first_file: usize,
    /// By file, the paths that annotations give.
    pub paths: BTreeMap<usize, String>,
    /// Whether a record of any file may be dropped.
    pub may_drop: bool,
}

/// What is done with one file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Handling {
    Copy,
    /// It is one record, which is dropped.
    Drop,
    Edit(Relabelling),
}

/// What one file's output lacks.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Loss {
    #[default]
    Nothing,
    /// Records that are dropped, or broken.
    Records,
    /// The file is left out, and so is any sample that it is the text of.
    File,
}

/// What has become of one file.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Outcome {
    /// If it counts no file, the file is left out, and what was written is to be thrown away.
    #[serde(with = "summary::as_numbers")]
    pub(super) summary: Summary,
    /// The records that stay, and of which the cuts have left only white space.
    pub(super) emptied_records: u64,
    /// The strings that were sound JSON before they were cut.
    pub(super) cut_json: u64,
    /// Whether it is more than a copy.
    pub(super) is_changed: bool,
    pub(super) loss: Loss,
    pub(super) columns: Vec<Column>,
    /// Whether the annotation has replaced a field of its name that had another shape.
    pub(super) replaced_other: bool,
    /// Whether it is a plain file that is not the UTF-8 which it was taken for.
    pub(super) may_split_characters: bool,
}

impl Outcome {
    /// Adds what has been counted of further records of the same file.
    pub(super) fn add_counts(&mut self, more: &Self) {
        self.summary += more.summary;
        self.emptied_records += more.emptied_records;
        self.cut_json += more.cut_json;
    }
}

/// Copies a file, in another compression if there is one. That counts as progress of `stage`.
pub(super) fn copy(
    file: &InputFile,
    context: &Context,
    compress: Option<Compress>,
    stage: Option<Stage>,
    out: &mut (dyn Write + Send),
) -> Result<(), Error> {
    let buffer = file.size().map_or(1 << 18, |size| size.clamp(1 << 13, 1 << 18)) as usize;
    let Some(compress) = compress else {
        io::copy(&mut BufReader::with_capacity(buffer, file.raw(context, stage)?), out)?;
        return Ok(());
    };
    let mut sink = Sink::new(out, compress, Default::default(), &context.lanes)?;
    io::copy(&mut BufReader::with_capacity(buffer, file.unpacked(context, stage)?), &mut sink)?;
    sink.finish()
}

impl<'a> Rewriter<'a> {
    /// Refuses what cannot be written as decided, before anything is.
    pub fn new(scanned: &'a Scanned<'a>, decisions: &'a Decisions) -> Result<Self, Error> {
        let mut annotations = decisions.terms().filter_map(|terms| terms.annotation.as_ref());
        let first = annotations.next();
        if annotations.any(|other| Some(other) != first) {
            return Err(Error::usage("one run can write only one annotation"));
        }
        let rewriter = Self {
            scanned,
            decisions,
            annotation: first.map(|it| (it, it.column(scanned.names_fields()))),
            min_remaining: decisions.terms().map(|it| it.min_remaining).max().unwrap_or(0),
            whole: None,
        };
        if scanned.pass.scope == Scope::Strings {
            scanned.context().lanes.map(&scanned.batches, |batch| rewriter.check_cuts(batch))?;
        }
        Ok(rewriter)
    }

    /// Has it write its files as a part of a larger dataset.
    pub fn within(self, whole: &'a Whole) -> Self {
        Self { whole: Some(whole), ..self }
    }

    /// Returns the number that one of its files has in the whole dataset.
    pub(super) fn number(&self, file: usize) -> usize {
        file + self.whole.map_or(0, |whole| whole.first_file)
    }

    fn check_cuts(&self, batch: &Range<usize>) -> Result<(), Error> {
        let mut decisions = self.decisions.read_from(RecordId::new(batch.start, 0));
        for file in batch.clone() {
            if let Some(reason) = why_uncuttable(&self.scanned.manifests[file])
                && decisions.any_next(file, |it| matches!(it.decision.change, Change::Cut(_)))?
            {
                let advice = message![
                    Flag::Action,
                    " drop leaves it out",
                    how_to_cut(&self.scanned.manifests[file], ", and ")
                ];
                let error = Error::usage(message!["it has text that is to be cut, but ", reason]);
                return Err(error.advise(advice).in_file(self.scanned.path(file)));
            }
        }
        Ok(())
    }

    /// Returns whether a record can change though there is no decision on it.
    pub(super) fn edits_all(&self) -> bool {
        self.annotation.is_some() || self.min_remaining > 0
    }

    /// Returns the annotation of a record with these decisions, and how much it reports as found.
    pub(super) fn annotate(
        &self,
        file: usize,
        record: Record,
        decided: &[Decided],
    ) -> Result<Option<(Value, Amount)>, Error> {
        let Some((annotation, _)) = self.annotation else { return Ok(None) };
        let path = |file| match self.whole {
            Some(whole) => whole.paths[&file].as_str().into(),
            None => self.scanned.path(file).to_string_lossy(),
        };
        annotation
            .value(self.number(file), record, decided, self.scanned.names_fields(), path)
            .map(Some)
    }

    /// Returns what a file needs. `decisions` have been read up to this file at most, and none on this
    /// file is taken.
    pub(super) fn handling(
        &self,
        file: usize,
        decisions: &mut DecisionReader,
    ) -> Result<Handling, Error> {
        let (manifest, relabelling) = (&self.scanned.manifests[file], self.relabelling(file)?);
        let may_change = decisions.any_next(file, |_| true)?
            || self.scanned.dataset.files[file].table().is_some()
            || self.edits_all()
            || manifest.broken > 0
            || relabelling == Relabelling::Store;
        Ok(if manifest.is_plain() && decisions.any_next(file, |it| it.is_drop())? {
            Handling::Drop
        } else if may_change && manifest.is_cuttable() {
            Handling::Edit(relabelling)
        } else {
            Handling::Copy
        })
    }

    /// Returns the outcome of a file that is copied.
    pub(super) fn copied(&self, file: usize) -> Outcome {
        // A pass that spares the files which a cut could break has warned of them already.
        if self.scanned.pass.scope == Scope::Strings {
            self.scanned.dataset.warn_of_copying(file, &self.scanned.manifests[file]);
        }
        let summary = Summary { files: 1, input: self.scanned.input(file), ..Summary::default() };
        Outcome { summary, ..Outcome::default() }
    }

    /// Writes one file's new form. `decisions` have been read up to this file at most.
    pub(super) fn write_file<'e>(
        &'e self,
        file: usize,
        decisions: &mut DecisionReader<'e>,
        out: &mut (dyn Write + Send),
    ) -> Result<Outcome, Error> {
        let Scanned { dataset, manifests, .. } = self.scanned;
        let (manifest, input) = (&manifests[file], self.scanned.input(file));
        let mut write = || {
            let mut outcome = match self.handling(file, decisions)? {
                Handling::Drop => {
                    dataset.context.meter.advance(Stage::Writing, dataset.size(file..file + 1));
                    let summary = Summary { dropped: input, ..Summary::default() };
                    Outcome { summary, ..Outcome::default() }
                }
                Handling::Copy => {
                    let compress = dataset.compress(file, manifest);
                    copy(
                        &dataset.files[file],
                        &dataset.context,
                        compress,
                        Some(Stage::Writing),
                        out,
                    )
                    .map(|()| self.copied(file))?
                }
                Handling::Edit(_) if manifest.is_plain() => {
                    self.write_plain(file, decisions, out)?
                }
                Handling::Edit(relabelling) => {
                    self.write_records(file, decisions, relabelling, out)?
                }
            };
            outcome.is_changed |=
                outcome.summary.dropped.records > 0 || outcome.summary.cut.bytes > 0;
            outcome.summary.input = input;
            if outcome.summary.files == 0 {
                outcome.loss = Loss::File;
            } else if outcome.summary.dropped.records + manifest.broken > 0 {
                outcome.loss = Loss::Records;
            }
            Ok(outcome)
        };
        write().map_err(|error| dataset.blame(file, error))
    }

    fn write_records<'e>(
        &'e self,
        file: usize,
        unread: &mut DecisionReader<'e>,
        relabelling: Relabelling,
        out: &mut (dyn Write + Send),
    ) -> Result<Outcome, Error> {
        let (tally, decisions) = (Arc::default(), std::mem::take(unread));
        let mut edits = FileEdits {
            rewriter: self,
            file,
            decisions,
            relabelling,
            tally: Some(Arc::clone(&tally)),
        };
        let opened = format::open(self.scanned.request(file, Some(Stage::Writing)))?;
        let Content::Records(reader) = opened.content else {
            return Err(self.scanned.dataset.changed(file));
        };
        let mut sink = self.sink(file, opened.form, out)?;
        let written = reader.rewrite(&mut edits, &mut sink)?;
        sink.finish()?;
        *unread = edits.decisions;
        let mut outcome: Outcome = std::mem::take(&mut lock(&tally));
        outcome.summary.files = (!written.void).into();
        let Written { columns, replaced_other, .. } = written;
        Ok(Outcome { columns, replaced_other, is_changed: true, ..outcome })
    }

    fn write_plain(
        &self,
        file: usize,
        decisions: &mut DecisionReader,
        out: &mut (dyn Write + Send),
    ) -> Result<Outcome, Error> {
        // The file is one record, whose cuts may be too many to hold, so they are streamed.
        let mut steps = Vec::new();
        for step in &mut decisions.steps {
            let Some(fitting) = step.peek(file)?.map(|it| it.terms.fitting) else { continue };
            let ranges = step.take_while(file, |_| true).filter_map(|decided| {
                decided.map(|it| it.stretch().map(|cut| cut.range.clone())).transpose()
            });
            steps.push((fitting, Box::new(ranges) as Ranges));
        }
        let is_text = self.scanned.dataset.settings.ours.encoding != Encoding::NONE;
        let (mut outcome, mut left) = (Outcome::default(), 0);
        let wanted = self.min_remaining.max(1);
        let missing = self.scanned.with_plain(file, Some(Stage::Writing), |form, document| {
            let mut sink = self.sink(file, form, out)?;
            let missing = cut_text(document, steps, wanted, |_, piece| {
                outcome.may_split_characters |=
                    is_text && encoding_rs::Encoding::utf8_valid_up_to(piece) < piece.len();
                left += piece.len() as u64;
                Ok(sink.write_all(piece)?)
            })?;
            sink.finish().map(|()| missing)
        })?;
        let input = self.scanned.input(file);
        let (stays, bytes) =
            (wanted - missing >= self.min_remaining, input.bytes.saturating_sub(left));
        if !stays {
            outcome.summary.dropped = input;
        } else if bytes > 0 {
            (outcome.summary.cut, outcome.emptied_records) =
                (Amount::new(1, 1, bytes), (missing == wanted).into());
        }
        outcome.summary.files = stays.into();
        Ok(outcome)
    }

    /// Edits our side, which is a table.
    #[cfg(feature = "parquet")]
    pub fn edit_table(&self, wants_rows: bool) -> Result<format::Edited, Error> {
        let (dataset, file) = (&self.scanned.dataset, self.scanned.dataset.first_of_ours);
        dataset.context.meter.start(dataset.size(file..file + 1));
        let edits = FileEdits::new(self, RecordId::new(file, 0));
        let mut edits = FileEdits { relabelling: self.relabelling(file)?, ..edits };
        match format::open(self.scanned.request(file, Some(Stage::Writing)))?.content {
            Content::Records(reader) => reader.edit(&mut edits, wants_rows),
            _ => Err(Error::usage("only a table is edited in memory")),
        }
    }

    /// Returns what is left of each of `documents`, which are our side, or `None` if it is dropped.
    pub fn edit_list<'t>(
        &self,
        documents: &[&'t [u8]],
    ) -> Result<Vec<Option<Cow<'t, [u8]>>>, Error> {
        let (file, context) = (self.scanned.dataset.first_of_ours, self.scanned.context());
        let starts = &self.scanned.manifests[file].parts;
        let ends = starts.iter().skip(1).copied().chain([documents.len() as u64]);
        let parts = Vec::from_iter(starts.iter().zip(ends).map(|(&start, end)| start..end));
        let left = context.lanes.map(&parts, |part| {
            context.meter.check()?;
            let mut editor =
                FileEdits::new(self, RecordId::new(file, part.start)).until(part.end)?;
            let left = part.clone().map(|number| {
                let text = documents[number as usize];
                if !editor.wants(number) {
                    return Ok(Some(text.into()));
                }
                let edit = editor.edit(Record::whole(number, text))?;
                Ok((!edit.dropped).then(|| format::left(&edit.cuts, text)))
            });
            left.collect::<Result<Vec<_>, Error>>()
        })?;
        Ok(left.into_iter().flatten().collect())
    }

    pub(super) fn sink<'s>(
        &'s self,
        file: usize,
        form: Form,
        out: &'s mut (dyn Write + Send),
    ) -> Result<Sink<'s>, Error> {
        let manifest = &self.scanned.manifests[file];
        let own = Compress::like_file(form.compression, self.scanned.path(file))
            .by_warc_record(manifest.layout.format == format::Format::Wet);
        let compress = self.scanned.dataset.compress(file, manifest).unwrap_or(own);
        let compress = compress.for_input(manifest.bytes);
        Sink::new(out, compress, form.charset, &self.scanned.context().lanes)
    }

    /// Decides what becomes of a table's row labels, which is needed before its first row is written.
    fn relabelling(&self, file: usize) -> Result<Relabelling, Error> {
        let manifest = &self.scanned.manifests[file];
        let Some(labels) = &manifest.row_labels else { return Ok(Relabelling::Keep) };
        let may_drop = self.decisions.overview.may_drop
            || self.whole.is_some_and(|whole| whole.may_drop)
            || self.scanned.dataset.settings.ours.skip_broken;
        Ok(match labels.are_row_numbers() {
            _ if manifest.side_facts.shares_row_labels && may_drop => Relabelling::Store,
            _ if !may_drop || manifest.broken == 0 && self.dropped(file, 1)?.is_empty() => {
                Relabelling::Keep
            }
            true => Relabelling::Forget,
            false => Relabelling::Store,
        })
    }

    /// Returns the numbers of the records of a file that are dropped. It may stop after `most`.
    pub fn dropped(&self, file: usize, most: usize) -> Result<Vec<u64>, Error> {
        let mut edits = FileEdits::new(self, RecordId::new(file, 0));
        // Only the text can tell whether enough is left of a record.
        if self.min_remaining == 0 {
            let mut dropped = edits.decisions.drops_until(RecordId::new(file, u64::MAX))?;
            dropped.dedup();
            return Ok(dropped);
        }
        let mut dropped = Vec::new();
        self.scanned.revisit(file, 0, &mut |record| {
            let Revisited::Record(record) = record else { return Ok(None) };
            dropped.extend(
                edits.until(record.number + 1)?.edit(record)?.dropped.then_some(record.number),
            );
            Ok((dropped.len() < most).then_some(record.number + 1))
        })?;
        Ok(dropped)
    }
}
