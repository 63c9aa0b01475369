//! What must be said after the first pass, so that nothing fails in silence.

use std::collections::{BTreeSet, HashMap};

use super::side_files::SideFile;
use super::{Dataset, Examples, Manifest, Scope, counted};
use crate::format::{Format, Structure};
use crate::io::Rereading;
use crate::runtime::{Error, Flag, Message, Side, message};

impl Dataset<'_> {
    pub(super) fn warn_about(&self, file: usize, message: impl Into<Message>) {
        self.context.meter.warn(Error::data(message).in_file(self.files[file].path()).message());
    }

    /// Gives one warning for some files, if there are any: their count, the `start` for one or for
    /// several, the `rest`, and the first few names.
    pub(super) fn warn_of_files(
        &self,
        files: impl Iterator<Item = usize>,
        [one, many]: [&str; 2],
        rest: impl Into<Message>,
    ) {
        let files = Examples::from_iter(files);
        if let Some(names) = files.list(|&file| self.name(file)) {
            self.context.meter.warn(message![counted(files.count, one, many), rest, ": ", names]);
        }
    }

    pub fn name(&self, file: usize) -> String {
        match self.files[file].entry.input.is_stdin() {
            true => "standard input".into(),
            false => self.files[file].path().display().to_string(),
        }
    }

    /// Gives the warnings about our files, and works out what holds for each because of the others.
    /// It follows the last pass of a job.
    pub fn conclude(&self, scope: Scope, manifests: &mut [Manifest]) -> Result<(), Error> {
        self.storages.check_unchanged()?;
        self.account_for_unsearched(Side::Ours, manifests)?;
        self.check_fields(manifests)?;
        self.warn_of_reading(Side::Ours, scope == Scope::CuttableStrings, manifests);
        self.warn_of_wrapped_records(manifests);
        self.warn_of_untyped_cells(manifests);
        self.settle(manifests);
        Ok(())
    }

    /// Fails if a job that writes could only drop whole tables, since none has the field.
    fn check_fields(&self, manifests: &[Manifest]) -> Result<(), Error> {
        // Beside tables that cannot be read as such, a README is not known for a side file.
        let is_data = |&file: &usize| SideFile::by_name(self.path(file)).is_none();
        let searched =
            || self.of(Side::Ours).filter(|&file| manifests[file].is_searched()).filter(is_data);
        let lack = |file: usize| {
            manifests[file].remarks.lack.as_ref().filter(|_| manifests[file].remarks.holds_records)
        };
        if self.settings.ours.refuses_unread
            && self.settings.rereading == Rereading::ToRewrite
            && searched().all(|file| lack(file).is_some())
            && let Some((file, lack)) = searched().find_map(|file| Some((file, lack(file)?)))
        {
            let rest = message![
                ". No file has the field, and ",
                Flag::Format,
                " plain takes each as one record"
            ];
            return Err(self.blame(file, Error::usage(message![lack.clone(), rest])));
        }
        Ok(())
    }

    /// Warns of a side's files that may not have been read as they were meant to be.
    fn warn_of_reading(&self, side: Side, spares_uncuttable: bool, manifests: &[Manifest]) {
        for file in self.of(side) {
            manifests[file]
                .remarks
                .misreading
                .iter()
                .for_each(|it| self.warn_about(file, it.clone()));
        }
        let remarks = |file: usize| &manifests[file].remarks.counted;
        for remark in BTreeSet::from_iter(self.of(side).flat_map(remarks)) {
            let (start, rest) = remark.words(side);
            self.warn_of_files(
                self.of(side).filter(|&it| remarks(it).contains(remark)),
                start,
                rest,
            );
        }
        self.warn_of_files(
            self.of(side).filter(|&it| manifests[it].remarks.is_pointer),
            ["Git LFS pointer", "Git LFS pointers"],
            message![" under ", Flag::Against, " cannot be searched until `git lfs pull` is run"],
        );
        let broken = Examples::from_iter(self.of(side).filter(|&it| manifests[it].broken > 0));
        if let Some(names) =
            broken.list(|&file| format!("{} in {}", manifests[file].broken, self.name(file)))
        {
            let count = counted(
                manifests[self.of(side)].iter().map(|it| it.broken).sum(),
                "broken record is",
                "broken records are",
            );
            let first = manifests[self.of(side)]
                .iter()
                .find_map(|it| Some(it.remarks.first_broken.as_ref()?.message()))
                .unwrap_or_default();
            self.context
                .meter
                .warn(message![format!("{count} skipped: {names}. The first is on "), first]);
        }
        match spares_uncuttable {
            true => {
                for file in self.of(side).filter(|&file| !manifests[file].remarks.is_dropped) {
                    self.warn_of_copying(file, &manifests[file]);
                }
            }
            false => self.warn_of_unparsed(side, manifests),
        }
    }

    /// A source tree has many such files, so those of a kind share one warning.
    fn warn_of_unparsed(&self, side: Side, manifests: &[Manifest]) {
        let kind = |file: usize| match (&manifests[file].remarks.lack, manifests[file].structure) {
            (Some(_), _) => Some(0),
            (None, Some(Structure::Json)) => Some(1),
            (None, Some(Structure::Csv | Structure::Tsv)) => Some(2),
            _ => None,
        };
        for wanted in 0..3 {
            let mut files = self.of(side).filter(|&file| kind(file) == Some(wanted));
            let Some(first) = files.next() else { continue };
            let others = match files.count() {
                0 => String::new(),
                count => format!(", as in {count} more of the files"),
            };
            let cause = match wanted {
                0 => "its records are read as plain text",
                1 => "its JSON is read as plain text, escapes too",
                _ => "its table is read as plain text, quotation marks too",
            };
            self.warn_about(first, message![cause, others, ": ", advice(side, &manifests[first])]);
        }
    }

    /// Gives a notice of our plain files that a cut could break.
    pub fn notify_of_uncuttable(&self, manifests: &[Manifest]) {
        let is_uncuttable = |&file: &usize| why_uncuttable(&manifests[file]).is_some();
        let files = Examples::from_iter(self.of(Side::Ours).filter(is_uncuttable));
        if let Some(names) = files.list(|&file| self.name(file)) {
            let count = counted(
                files.count,
                "file that a cut could break stays or goes",
                "files that a cut could break stay or go",
            );
            self.context.meter.notify(format!("{count} whole: {names}"));
        }
    }

    /// Warns if a file is copied because a cut could break it.
    pub(super) fn warn_of_copying(&self, file: usize, manifest: &Manifest) {
        if let Some(reason) = why_uncuttable(manifest) {
            let remedy = how_to_cut(manifest, ": ");
            self.warn_about(file, message!["copied unchanged, as ", reason, remedy]);
        }
    }

    /// Fails if the other side has files but no text. If it `warns` of those, that comes first.
    pub fn check_other_side(&self, manifests: &[Manifest], warns: bool) -> Result<(), Error> {
        if warns {
            self.account_for_unsearched(Side::Theirs, manifests)?;
            self.warn_of_reading(Side::Theirs, false, manifests);
        }
        let theirs = &manifests[self.of(Side::Theirs)];
        let must_have_text = !theirs.is_empty() && !self.is_against_documents();
        if must_have_text && theirs.iter().all(|it| it.bytes == 0 && !it.remarks.has_scalars) {
            let cause =
                message!["there is no text under ", Flag::Against, ", so nothing could match"];
            let advice = message!["check ", Flag::AgainstField, " and ", Flag::AgainstFormat];
            return Err(Error::data(cause).advise(advice).on_side(Side::Theirs));
        }
        Ok(())
    }

    /// Warns if fields were named that cannot apply to some samples.
    fn warn_of_ignored_fields(&self, side: Side, manifests: &[Manifest]) {
        let selection = self.selection(side);
        let is_named =
            !selection.has_alternatives() && selection.fields.iter().any(|it| it.path() != "text");
        let is_plain = |&file: &usize| {
            self.files[file].entry.is_sample()
                && manifests[file].layout.format == Format::Plain
                && manifests[file].remarks.lack.is_none()
        };
        for (flag, _) in [(Flag::Field, is_named), (Flag::IdField, selection.id.is_some())]
            .into_iter()
            .filter(|it| it.1)
        {
            self.warn_of_files(
                self.of(side).filter(is_plain),
                ["sample is", "samples are"],
                message![" read from a .txt member, in which ", flag.on(side), " finds no field"],
            );
        }
    }

    /// Sets the facts and gives the warnings that take all files of a side.
    fn settle(&self, manifests: &mut [Manifest]) {
        for side in [Side::Theirs, Side::Ours] {
            self.warn_of_ignored_fields(side, manifests);
            let (selection, manifests) = (self.selection(side), &mut manifests[self.of(side)]);
            let names_fields =
                selection.fields.len() > 1 || manifests.iter().any(|it| it.is_nested);
            manifests
                .iter_mut()
                .for_each(|manifest| manifest.side_facts.names_fields = names_fields);

            let with_fields = || {
                manifests
                    .iter()
                    .filter(|it| it.layout.format.has_fields() && it.records > it.broken)
            };
            let fields_with_text = with_fields()
                .map(|it| it.fields_with_text)
                .reduce(|a, b| a | b)
                .unwrap_or(u64::MAX);
            for (number, field) in
                selection.fields.iter().enumerate().filter(|_| !selection.has_alternatives())
            {
                if fields_with_text >> number.min(63) & 1 == 0 {
                    let cause = format!(" {:?} selects no string in any record", field.path());
                    self.context.meter.warn(message![Flag::Field.on(side), cause]);
                }
            }
            if let Some(id) = &selection.id
                && with_fields().next().is_some()
                && !with_fields().any(|manifest| manifest.has_ids)
            {
                self.context.meter.warn(message![
                    Flag::IdField.on(side),
                    format!(" {:?} is in no record", id.path())
                ]);
            }
        }
        if self.settings.rereading == Rereading::ToRewrite {
            self.share_row_labels(manifests);
            if self.settings.compress.is_some()
                && !self.of(Side::Ours).is_empty()
                && self.of(Side::Ours).all(|it| {
                    manifests[it].layout.format.is_table() || self.files[it].entry.member.is_some()
                })
            {
                self.context.meter.warn(message![
                    Flag::Compress,
                    " is for text: tables keep their own compression, and so do archives"
                ]);
            }
        }
    }

    /// Finds the tables of one directory that are slices of one frame.
    fn share_row_labels(&self, manifests: &mut [Manifest]) {
        let mut frames = HashMap::<_, Vec<_>>::new();
        for file in self.of(Side::Ours) {
            if let Some(labels) = manifests[file].row_labels.clone() {
                let frame = (self.files[file].path().parent(), labels.name.clone(), labels.step);
                frames.entry(frame).or_default().push((file, labels));
            }
        }
        for mut slices in frames.into_values() {
            // The first slice of a frame has just the rows' numbers, as an unrelated table has.
            let last =
                slices.iter().filter(|it| !it.1.are_row_numbers()).map(|it| it.1.start).max();
            slices.retain(|(_, labels)| !labels.are_row_numbers() || last >= Some(labels.stop));
            slices.iter().for_each(|(file, _)| {
                manifests[*file].side_facts.shares_row_labels = slices.len() > 1
            });
        }
    }
}

/// Says how a plain file that seems to hold records can be read as such.
fn advice(side: Side, manifest: &Manifest) -> Message {
    let (format, field) = (Flag::Format.on(side), Flag::Field.on(side));
    manifest.remarks.lack.clone().unwrap_or_else(|| match manifest.structure {
        Some(Structure::Csv | Structure::Tsv) => message!["name the text's column with ", field],
        _ => message![
            "name the text's field with ",
            field,
            "; unless it is a .json file, also use ",
            format,
            " jsonl or json"
        ],
    })
}

/// Says, after `joiner`, how an uncuttable file can be cut. For a binary one, which any cut would
/// break, it says nothing.
pub(super) fn how_to_cut(manifest: &Manifest, joiner: &str) -> Message {
    match manifest.remarks.binary_kind {
        Some(_) => Message::default(),
        None => message![joiner, Flag::Format, " plain cuts it anyway"],
    }
}

/// Says what a cut could break in a plain file, if anything.
pub(super) fn why_uncuttable(manifest: &Manifest) -> Option<Message> {
    let with_advice = |name| {
        message![format!("a cut could break its {name} ("), advice(Side::Ours, manifest), ")"]
    };
    Some(match manifest.structure.filter(|_| manifest.is_searched())? {
        Structure::Binary if manifest.remarks.lack.is_some() => with_advice("table"),
        Structure::Binary => match &manifest.remarks.binary_kind {
            Some(kind) => message![format!(
                "it has a NUL byte and seems to be {kind}, which a cut would break"
            )],
            None => {
                message!["it has a NUL byte (UTF-16 without a mark needs ", Flag::Encoding, ")"]
            }
        },
        Structure::Json | Structure::Braces => with_advice("JSON"),
        Structure::Csv => with_advice("CSV"),
        Structure::Tsv => with_advice("TSV"),
        Structure::Xml => "a cut could break its XML".into(),
        Structure::Warc => "a cut could break its WARC".into(),
    })
}
