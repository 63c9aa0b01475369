//! The files of a job as one collection of records, whatever their formats.
//!
//! A job *lists* a [`Dataset`], *scans* it, decides, and has it *rewritten*:
//!
//! | Step | The job gives | and gets |
//! | --- | --- | --- |
//! | [`Dataset::list`] | paths, and how to read them | the files of both sides, less the side files |
//! | [`Dataset::scan`] | a [`Scanner`], which sees every record | a [`Manifest`] for each file |
//! | [`Scanned::revisit`] | the records that it wants to see again | those records |
//! | [`Scanned::rewrite`] | a [`Cleaner`], which says what becomes of each | the outputs, and a [`Summary`] |
//!
//! While it scans, a job knows a document by its [`Unit`] and its place in that. [`Scanned`] turns
//! this back into a file, a record and a field.

mod checks;
mod destination;
mod labels;
mod listing;
mod manifest;
pub mod memory;
mod numbering;
mod revisit;
mod rewrite;
mod scan;
mod side_files;
mod summary;
mod targets;

use std::ops::Range;
use std::sync::atomic::AtomicBool;

pub use destination::Output;
pub use labels::Label;
pub use listing::Paths;
pub use manifest::{Manifest, Verdict};
pub use numbering::{Numbering, Unit};
pub use revisit::{Quotation, Revisited};
pub use rewrite::{Cleaner, Outcome};
pub use scan::{Receiver, Scanner, UNIT_BYTES};
pub use summary::{Amount, Summary};
pub use summary::{Examples, counted};
pub use targets::{Target, Targets};

use crate::format::{Layout, Request, Selection};
use crate::io::{Compress, InputFile, Rereading};
use crate::runtime::{Context, Error, Flag, Message, Side, Stage, Store, budget, message};

/// What opening a file costs, in bytes of reading. It makes batches of tiny files even too.
const FILE_COST: u64 = 2048;

/// How a job wants its files read and written.
#[derive(Clone)]
pub struct Settings {
    pub ours: Selection,
    pub theirs: Selection,
    pub rereading: Rereading,
    /// Whether the job labels and cuts single strings. If not, it only decides on whole records.
    pub by_string: bool,
    /// Whether plain files that a cut could break are left out of the scan.
    pub spares_uncuttable: bool,
    /// The error for a file of ours whose records have no fields, if they must have.
    pub needs_fields: Option<Message>,
    pub compress: Option<Compress>,
}

impl Settings {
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

/// The files of both sides. A *file* is an index into `files`.
pub struct Dataset {
    pub context: Context,
    pub settings: Settings,
    /// The other side's come first.
    pub files: Vec<InputFile>,
    /// The first file that is ours.
    first_of_ours: usize,
    has_other_side: bool,
    /// Files under our directories that are written but not searched.
    extras: Vec<listing::Extra>,
    /// What our directories hold that is neither searched nor written.
    omitted: Vec<std::path::PathBuf>,
    /// By file, whether an earlier scan has found a NUL too late to spare it.
    late_binaries: Vec<AtomicBool>,
    /// Each file and record that an earlier job has left out, in order. A scan finds its strings
    /// empty, and it is not written.
    pub left_out: Vec<(usize, u64)>,
    /// Whether records are left out of files that other tasks of a cluster write.
    pub others_leave_out: bool,
    /// The layout of a file of which only a slice is read.
    pub known: Option<Layout>,
    /// For the labels of the documents.
    store: Store,
}

impl Dataset {
    /// `first_of_ours` is `None` if there is no other side.
    pub fn new(
        context: Context,
        settings: Settings,
        files: Vec<InputFile>,
        first_of_ours: Option<usize>,
    ) -> Self {
        Self {
            store: context.store(budget::LABELS),
            late_binaries: files.iter().map(|_| AtomicBool::new(false)).collect(),
            first_of_ours: first_of_ours.unwrap_or(0),
            has_other_side: first_of_ours.is_some(),
            extras: Vec::new(),
            omitted: Vec::new(),
            left_out: Vec::new(),
            others_leave_out: false,
            known: None,
            context,
            settings,
            files,
        }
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

    /// Returns whether the other side is a list of documents, which may be short or empty.
    pub fn is_against_documents(&self) -> bool {
        self.files[self.of(Side::Theirs)].iter().any(|it| it.table().is_some_and(|it| it.is_column))
    }

    pub fn side(&self, file: usize) -> Side {
        if file < self.first_of_ours { Side::Theirs } else { Side::Ours }
    }

    pub fn selection(&self, side: Side) -> &Selection {
        if side == Side::Ours { &self.settings.ours } else { &self.settings.theirs }
    }

    /// Returns whether any record of a file is left out.
    fn leaves_out(&self, file: usize) -> bool {
        self.left_out.binary_search_by_key(&file, |it| it.0).is_ok()
    }

    fn is_left_out(&self, file: usize, record: u64) -> bool {
        self.left_out.binary_search(&(file, record)).is_ok()
    }

    pub fn request(&self, file: usize, stage: Option<Stage>) -> Request<'_> {
        let selection = self.selection(self.side(file));
        Request {
            file: &self.files[file],
            selection,
            context: &self.context,
            stage,
            known: self.known,
            by_string: self.settings.by_string,
        }
    }

    /// Names a file and its side in an error.
    fn blame(&self, file: usize, error: Error) -> Error {
        self.files[file].blame(error).on_side(self.side(file))
    }

    /// Groups a side's files into batches: a large file or a pipe alone, and small files together.
    pub fn batches(&self, side: Side) -> Vec<Range<usize>> {
        let mut batches: Vec<Range<usize>> = Vec::new();
        let mut room = 0_u64;
        for file in self.of(side) {
            let size = self.files[file].size().filter(|&size| size < UNIT_BYTES as u64);
            match batches.last_mut() {
                Some(batch) if room > 0 && size.is_some() => batch.end += 1,
                _ => {
                    batches.push(file..file + 1);
                    room = UNIT_BYTES as u64;
                }
            }
            room = size.map_or(0, |size| room.saturating_sub(size + FILE_COST));
        }
        batches
    }

    /// Returns the raw size of these files, or 0 if it is unknown.
    fn size(&self, files: Range<usize>) -> u64 {
        self.files[files].iter().map(InputFile::size).sum::<Option<u64>>().unwrap_or(0)
    }
}

/// A dataset after its first pass.
pub struct Scanned {
    pub dataset: Dataset,
    /// By file.
    pub manifests: Vec<Manifest>,
    pub numbering: Numbering,
    /// Our files, grouped as they were scanned.
    pub batches: Vec<Range<usize>>,
}

impl Scanned {
    pub fn new(dataset: Dataset, manifests: Vec<Manifest>) -> Self {
        let files = manifests.iter().enumerate();
        let numbering = Numbering::new(
            files.map(|(file, it)| (dataset.side(file), &it.parts[..], it.documents)),
        );
        Self { batches: dataset.batches(Side::Ours), dataset, manifests, numbering }
    }

    pub fn context(&self) -> &Context {
        &self.dataset.context
    }

    pub fn path(&self, file: usize) -> &std::path::Path {
        self.dataset.files[file].path()
    }

    /// Returns the batch of one of our files.
    pub fn batch(&self, file: usize) -> &Range<usize> {
        &self.batches[self.batches.partition_point(|batch| batch.end <= file)]
    }

    /// Returns the record of a file's document, and which of that record's strings it is.
    pub fn locate(&self, file: usize, document: u64) -> Result<(u64, usize), Error> {
        self.manifests[file].labels.locate(document)
    }

    /// Replaces `label` with the field and the id of a file's document.
    pub fn label(&self, file: usize, document: u64, label: &mut Label) -> Result<(), Error> {
        let manifest = &self.manifests[file];
        manifest.labels.read(document, label)?;
        if !manifest.verdict.names_fields {
            label.field.clear();
        }
        if label.id.is_empty() && self.dataset.selection(self.dataset.side(file)).id.is_some() {
            label.id.push_str("null");
        }
        Ok(())
    }

    fn request(&self, file: usize, stage: Option<Stage>) -> Request<'_> {
        Request { known: Some(self.manifests[file].layout), ..self.dataset.request(file, stage) }
    }
}
