//! The files of a job as one collection of records, whatever their formats.
//!
//! A job *lists* a [`Dataset`]. Each of its steps *scans* it and decides. Then it is *rewritten*:
//!
//! | Call | Is given | and gives |
//! | --- | --- | --- |
//! | [`Dataset::list`] | paths, and how to read them | the files of both sides, less the side files |
//! | [`Dataset::scan`] | a [`Pass`], earlier decisions, and a [`Scanner`] for the records that those leave | a [`Manifest`] for each file |
//! | [`Scanned::revisit`] | the records that are to be seen again | those records |
//! | [`Rewriter::write`] | all decisions | the outputs, and a [`Summary`] |
//!
//! While it scans, a step knows a document by its [`Unit`] and its place in that. [`Scanned`] turns
//! this back into a file, a record and a field.

mod checks;
mod destination;
mod edits;
pub mod journal;
mod kept;
mod labels;
mod listing;
mod manifest;
mod numbering;
mod pass;
mod portable;
mod revisit;
mod rewrite;
mod scan;
mod selection_checks;
mod side_files;
mod sources;
mod summary;
mod unsearched;

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

pub use destination::{Destination, Losses, Output, check_directory, publish_log};
pub use labels::Label;
pub use listing::Paths;
pub use manifest::{Manifest, SideFacts};
pub use numbering::{DocumentId, Numbering, Unit};
pub use pass::{Pass, Scope};
pub use portable::{Learnt, Portion};
pub use revisit::{Quotation, Revisited};
pub use rewrite::{Outcome, Rewriter, Whole};
pub use scan::{Receiver, Scanner, UNIT_BYTES};
pub use summary::{Examples, Summary, counted};

pub use crate::decisions::Amount;
use crate::decisions::RecordId;
use crate::format::{Layout, Record, Request, Selection};
use crate::io::storage::Storages;
use crate::io::{Compress, InputFile, ListedFile, Rereading};
use crate::runtime::{Context, Error, Flag, Message, Side, Stage, Store, budget, message};

/// What opening a file costs, in bytes of reading. It makes batches of tiny files even too.
const FILE_COST: u64 = 2048;

/// How a job wants its files read and written, in all of its passes.
#[derive(Clone)]
pub struct Settings {
    pub ours: Selection,
    pub theirs: Selection,
    pub rereading: Rereading,
    /// The error for a file of ours whose records have no fields, if they must have.
    pub needs_fields: Option<Message>,
    pub compress: Option<Compress>,
    /// Whether, if several directories are named, each is written under its own last name.
    pub names_directories: bool,
    /// The directory for the records that the outputs lack.
    pub removed: Option<std::path::PathBuf>,
    /// Whether those files and the log may replace earlier ones, if the output is a stream and so cannot say.
    pub force_with_stream: bool,
    /// The file for the log of what goes.
    pub log: Option<std::path::PathBuf>,
    /// Whether the other side serves the first step alone, and the later ones search within ours.
    pub has_private_other_side: bool,
    /// A directory of the job's own. It is passed over within the inputs' directories.
    pub reserved: Option<std::path::PathBuf>,
    /// Whether records that are kept for later steps still know the paths of their strings.
    pub keeps_fields: bool,
    /// Whether buckets are read without keys.
    pub is_anonymous: bool,
    /// If the job is to keep a journal, what it was asked to do.
    pub resuming: Option<journal::Choices>,
}

impl Settings {
    pub fn new(ours: Selection, theirs: Selection, rereading: Rereading) -> Self {
        Self {
            ours,
            theirs,
            rereading,
            needs_fields: None,
            compress: None,
            names_directories: false,
            removed: None,
            force_with_stream: false,
            log: None,
            has_private_other_side: false,
            reserved: None,
            keeps_fields: false,
            is_anonymous: false,
            resuming: None,
        }
    }

    /// Prepares for a field of this name on every record. `remedy` says what else a plain file can do.
    pub fn annotate(&mut self, name: &str, remedy: Message) -> Result<(), Error> {
        if let Some(field) = self.ours.fields.iter().find(|it| it.starts_at(name.as_bytes())) {
            let cause = " annotate would overwrite the text in ";
            return Err(Error::usage(message![
                Flag::Action,
                cause,
                Flag::Field,
                format!(" {}", field.path())
            ]));
        }
        let others = message![
            Flag::Field,
            " or ",
            Flag::Format,
            " has it read as records, and ",
            Flag::Glob,
            " leaves it out"
        ];
        self.needs_fields =
            Some(message!["plain text cannot be annotated: ", remedy, ", ", others]);
        Ok(())
    }
}

/// The files of both sides. A *file* is an index into them, and the other side's come first.
pub struct Dataset<'a> {
    pub context: Context,
    pub storages: Storages,
    settings: Settings,
    files: Vec<InputFile<'a>>,
    first_of_ours: usize,
    has_other_side: bool,
    /// Files under our directories that are written but not searched.
    extras: Vec<listing::Extra>,
    /// What our directories hold that is neither searched nor written.
    omitted: Vec<std::path::PathBuf>,
    /// The layout of a file of which only a slice is read.
    known: Option<Layout>,
    /// For the labels of the documents.
    store: Store,
    keeping: Option<kept::Keeping>,
    journal: Option<journal::Journal>,
}

impl<'a> Dataset<'a> {
    /// `first_of_ours` is `None` if there is no other side.
    fn new(
        context: Context,
        storages: Storages,
        settings: Settings,
        files: Vec<InputFile<'a>>,
        first_of_ours: Option<usize>,
    ) -> Self {
        Self {
            store: context.store(budget::LABELS),
            first_of_ours: first_of_ours.unwrap_or(0),
            has_other_side: first_of_ours.is_some(),
            extras: Vec::new(),
            omitted: Vec::new(),
            known: None,
            keeping: None,
            journal: None,
            context,
            storages,
            settings,
            files,
        }
    }

    /// Returns a dataset in which each side is one list of documents. They are not copied.
    pub fn of_lists(
        context: Context,
        settings: Settings,
        ours: &'a [&'a [u8]],
        theirs: Option<&'a [&'a [u8]]>,
    ) -> Self {
        let file = |side, list| {
            let mut file = InputFile::new(ListedFile::in_memory(None, side), settings.rereading);
            file.list = Some(list);
            file
        };
        let files = theirs.map(|it| file(Side::Theirs, it)).into_iter();
        let files = files.chain([file(Side::Ours, ours)]).collect();
        let storages = Storages::new(&context, settings.is_anonymous);
        Self::new(context, storages, settings, files, theirs.map(|_| 1))
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn path(&self, file: usize) -> &Path {
        self.files[file].path()
    }

    /// Returns the error for a file that is not what it was.
    pub fn changed(&self, file: usize) -> Error {
        self.files[file].changed()
    }

    pub fn of(&self, side: Side) -> Range<usize> {
        match side {
            Side::Theirs => 0..self.first_of_ours,
            Side::Ours => self.first_of_ours..self.files.len(),
        }
    }

    pub fn has_other_side(&self) -> bool {
        self.has_other_side
    }

    /// Returns whether every step compares our side with the other.
    pub fn compares_sides(&self) -> bool {
        self.has_other_side && !self.settings.has_private_other_side
    }

    /// Returns whether the other side is a list of documents, which may be short or empty.
    pub fn is_against_documents(&self) -> bool {
        let is_list =
            |it: &InputFile| it.list.is_some() || it.table().is_some_and(|it| it.is_column);
        self.files[self.of(Side::Theirs)].iter().any(is_list)
    }

    pub fn side(&self, file: usize) -> Side {
        if file < self.first_of_ours { Side::Theirs } else { Side::Ours }
    }

    pub fn selection(&self, side: Side) -> &Selection {
        if side == Side::Ours { &self.settings.ours } else { &self.settings.theirs }
    }

    /// Returns whether the strings of one of our records are told apart by their paths.
    pub fn names_fields(&self, record: Record) -> bool {
        self.settings.ours.fields.len() > 1 || record.is_nested()
    }

    fn request<'r>(&'r self, file: usize, pass: &'r Pass, stage: Option<Stage>) -> Request<'r> {
        Request {
            file: &self.files[file],
            selection: pass.selection(self.side(file)),
            context: &self.context,
            stage,
            known: self.known,
            by_string: matches!(pass.scope, Scope::Strings | Scope::CuttableStrings),
        }
    }

    /// Names a file and its side in an error.
    fn blame(&self, file: usize, error: Error) -> Error {
        self.files[file].blame(error).on_side(self.side(file))
    }

    /// Groups a side's files into batches: a large file or a pipe alone, and small files together.
    /// The members of an archive share no batch with other files.
    fn batches(&self, side: Side) -> Vec<Range<usize>> {
        let mut batches: Vec<Range<usize>> = Vec::new();
        let mut room = 0_u64;
        for file in self.of(side) {
            let size = self.files[file].likely_text_size().filter(|&size| size < UNIT_BYTES as u64);
            let archive = |file: usize| self.files[file].entry.archive().map(Arc::as_ptr);
            match batches.last_mut() {
                Some(batch)
                    if room > 0 && size.is_some() && archive(batch.start) == archive(file) =>
                {
                    batch.end += 1
                }
                _ => {
                    batches.push(file..file + 1);
                    room = UNIT_BYTES as u64;
                }
            }
            room = size.map_or(0, |size| room.saturating_sub(size + FILE_COST));
        }
        batches
    }

    /// Returns whether a file lies in the same archive as the file before it.
    pub fn continues_archive(&self, file: usize) -> bool {
        let archive = |file: usize| self.files[file].entry.archive().map(Arc::as_ptr);
        file > 0 && archive(file).is_some() && archive(file) == archive(file - 1)
    }

    /// Returns the first of each run of these files that is written as one: a file, or an archive.
    pub fn outputs(&self, files: Range<usize>) -> impl Iterator<Item = usize> {
        files.filter(|&file| !self.continues_archive(file))
    }

    /// Returns the raw size of these files, or 0 if it is unknown.
    pub fn size(&self, files: Range<usize>) -> u64 {
        self.files[files].iter().map(InputFile::size).sum::<Option<u64>>().unwrap_or(0)
    }
}

/// A dataset after one pass.
pub struct Scanned<'a> {
    pub dataset: Arc<Dataset<'a>>,
    pub pass: Pass,
    /// By file.
    pub manifests: Vec<Manifest>,
    pub numbering: Numbering,
    /// Our files, grouped as they were scanned.
    pub batches: Vec<Range<usize>>,
}

impl<'a> Scanned<'a> {
    pub fn new(dataset: Arc<Dataset<'a>>, pass: Pass, manifests: Vec<Manifest>) -> Self {
        let numbering = Numbering::new(&manifests, |file| dataset.side(file));
        Self { batches: dataset.batches(Side::Ours), dataset, pass, manifests, numbering }
    }

    pub fn context(&self) -> &Context {
        &self.dataset.context
    }

    pub fn path(&self, file: usize) -> &Path {
        self.dataset.path(file)
    }

    /// Returns the batch of one of our files.
    pub fn batch(&self, file: usize) -> &Range<usize> {
        &self.batches[self.batches.partition_point(|batch| batch.end <= file)]
    }

    /// Returns the sound records of a file, their documents, and their bytes.
    pub fn input(&self, file: usize) -> Amount {
        let manifest = &self.manifests[file];
        Amount::new(manifest.sound_records(), manifest.documents, manifest.bytes)
    }

    /// Returns how many files of both sides have not been searched.
    pub fn unsearched_files(&self) -> u64 {
        self.manifests.iter().filter(|manifest| !manifest.is_searched()).count() as u64
    }

    /// Returns how many of our files have been searched.
    pub fn searched_files(&self) -> u64 {
        self.manifests[self.dataset.of(Side::Ours)].iter().filter(|it| it.is_searched()).count()
            as u64
    }

    /// Returns whether more than one top-level string of ours is selected, so that each is named.
    fn names_fields(&self) -> bool {
        self.manifests.last().is_some_and(|ours| ours.side_facts.names_fields)
    }

    /// Returns the record of a document, and which of that record's strings it is.
    pub fn locate(&self, id: DocumentId) -> Result<(RecordId, usize), Error> {
        let (record, string) = self.manifests[id.file].labels.locate(id.document)?;
        Ok((RecordId::new(id.file, record), string))
    }

    /// Replaces `label` with the field and the id of a document.
    pub fn label(&self, id: DocumentId, label: &mut Label) -> Result<(), Error> {
        let manifest = &self.manifests[id.file];
        manifest.labels.read(id.document, label)?;
        if !manifest.side_facts.names_fields {
            label.field.clear();
        }
        if label.id.is_empty() && self.dataset.selection(self.dataset.side(id.file)).id.is_some() {
            label.id.push_str("null");
        }
        Ok(())
    }

    fn request(&self, file: usize, stage: Option<Stage>) -> Request<'_> {
        let known = Some(self.manifests[file].layout);
        Request { known, ..self.dataset.request(file, &self.pass, stage) }
    }
}
