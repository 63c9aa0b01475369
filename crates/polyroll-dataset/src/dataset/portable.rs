//! Some files of a dataset, described so that another machine can read them.

use std::ffi::OsString;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use polyroll::Fingerprint;
use serde::{Deserialize, Serialize};

use super::{Dataset, Manifest, Pass, Scope, Settings};
use crate::format::{self, Layout};
use crate::io::archive::{Archive, Contents, Decoders};
use crate::io::storage::{Stamp, Storages, absolute, is_in_bucket};
use crate::io::{InputFile, ListedFile, Slice};
use crate::runtime::{Context, Error, Side};

/// Consecutive files of one side, or a slice of one file.
#[derive(Clone, Serialize, Deserialize)]
pub struct Portion {
    files: Vec<SharedFile>,
    slice: Option<(Layout, Slice)>,
    is_theirs: bool,
    has_other_side: bool,
    /// Listing decides this, and the other machine does not list.
    requires_their_field: bool,
}

/// A file that all machines can reach. Device numbers are not the same on all of them.
#[derive(Clone, Serialize, Deserialize)]
struct SharedFile {
    absolute_path: OsString,
    /// How many of the path's last components name its output, or 0 if the path was given.
    depth: usize,
    output_directory: Option<OsString>,
    stamp: Stamp,
    unsearched: Option<Box<str>>,
    /// If it is an archive, what it holds, and the members that are files of the dataset.
    archive: Option<(Contents, Vec<usize>)>,
}

impl SharedFile {
    /// Returns the file or its members, given the file as this machine has `found` it.
    fn listed(&self, found: ListedFile, decoders: &Arc<Decoders>) -> Vec<ListedFile> {
        let ListedFile { input, identity, origin, .. } = found;
        let mut entry = ListedFile::new(input, identity, origin, self.depth);
        entry.output_directory = self.output_directory.as_deref().map(Arc::from);
        entry.unsearched = self.unsearched.clone();
        let Some((contents, members)) = &self.archive else { return vec![entry] };
        let archive = Archive::new(entry, contents.clone(), decoders);
        members.iter().map(|&index| archive.member(index)).collect()
    }
}

impl Portion {
    pub fn side(&self) -> Side {
        if self.is_theirs { Side::Theirs } else { Side::Ours }
    }

    pub fn file_count(&self) -> usize {
        self.files
            .iter()
            .map(|it| it.archive.as_ref().map_or(1, |(_, members)| members.len()))
            .sum()
    }

    /// Returns the portion of all the records of its files.
    pub fn whole(&self) -> Self {
        Self { slice: None, ..self.clone() }
    }

    /// Returns it as a dataset of its own, whose files and records are numbered from 0.
    pub fn open(
        &self,
        mut context: Context,
        mut settings: Settings,
    ) -> Result<Dataset<'static>, Error> {
        settings.theirs.required = self.requires_their_field;
        let (storages, decoders) = (Storages::new(&context, settings.is_anonymous), Arc::default());
        let states = self.files.iter().map(|it| (Path::new(&it.absolute_path), it.stamp));
        if states.clone().any(|it| is_in_bucket(it.0)) {
            context.set_aside_for_buckets();
        }
        let found = self.files.iter().zip(storages.find_again(&Vec::from_iter(states))?);
        let entries = found.flat_map(|(shared, found)| shared.listed(found, &decoders));
        let mut files = Vec::from_iter(entries.map(|it| InputFile::new(it, settings.rereading)));
        let (layout, slice) = self.slice.clone().unzip();
        files.iter_mut().for_each(|file| file.slice = slice.clone());
        let theirs = if self.is_theirs { files.len() } else { 0 };
        let first_of_ours = self.has_other_side.then_some(theirs);
        let dataset = Dataset::new(context, storages, settings, files, first_of_ours);
        Dataset { known: layout, ..dataset }.make_room()
    }
}

/// What a machine has learnt of a file or of a slice, without the labels of its documents.
#[derive(Serialize, Deserialize)]
pub struct Learnt {
    pub manifest: Manifest,
    /// Of the raw bytes, if they are to be written again.
    fingerprint: Option<String>,
}

impl Dataset<'_> {
    /// `files` must not begin or end within an archive.
    pub fn portion(&self, files: Range<usize>) -> Result<Portion, Error> {
        let describe = |first: usize| {
            let (entry, file) = (&self.files[first].entry, self.files[first].entry.outermost());
            let path = file.input.path();
            let version = file
                .version()
                .ok_or_else(|| Error::usage("a cluster reads regular files only").in_file(path))?;
            let members =
                (first..files.end).take_while(|&it| it == first || self.continues_archive(it));
            let members =
                members.filter_map(|it| Some(self.files[it].entry.member.as_ref()?.index));
            Ok::<_, Error>(SharedFile {
                absolute_path: absolute(path)?.into(),
                depth: if file.root().is_some() { file.depth } else { 0 },
                output_directory: file.output_directory.as_deref().map(OsString::from),
                stamp: version.stamp,
                unsearched: file.unsearched.clone(),
                archive: entry
                    .archive()
                    .map(|archive| (archive.contents.clone(), members.collect())),
            })
        };
        Ok(Portion {
            is_theirs: files.start < self.first_of_ours,
            has_other_side: self.has_other_side,
            requires_their_field: self.settings.theirs.required,
            files: self.outputs(files.clone()).map(describe).collect::<Result<_, _>>()?,
            slice: None,
        })
    }

    /// Returns two to `count` slices of a file, or none if it cannot be read apart.
    pub fn slices(&self, file: usize, count: u64) -> Result<Vec<Portion>, Error> {
        let (pass, entry) = (Pass::new(&self.settings, Scope::Strings), &self.files[file].entry);
        if entry.member.is_some() || entry.unsearched.is_some() {
            return Ok(Vec::new());
        }
        // What cannot be read is reported when its turn comes.
        let Ok(Some((layout, slices))) = format::divide(self.request(file, &pass, None), count)
        else {
            return Ok(Vec::new());
        };
        let whole = self.portion(file..file + 1)?;
        let portion = |slice| Portion { slice: Some((layout, slice)), ..whole.clone() };
        Ok(slices.into_iter().map(portion).collect())
    }

    /// Returns what is known of a file with this manifest.
    pub fn learnt(&self, file: usize, manifest: &Manifest) -> Learnt {
        let fingerprint = self.files[file].fingerprint.get().map(ToString::to_string);
        Learnt { manifest: manifest.without_labels(), fingerprint }
    }

    /// Takes what has been learnt of each slice of a file, in order, and returns the file's manifest.
    /// From then on the file must give the same bytes as it gave there.
    pub fn adopt(&self, file: usize, slices: Vec<Learnt>) -> Result<Manifest, Error> {
        let parts = slices.iter().map(|it| it.fingerprint.as_ref()?.parse::<Fingerprint>().ok());
        let whole = parts.reduce(|head, tail| Some(self.context.scheme.concat(head?, tail?)));
        let is_same = |now| *self.files[file].fingerprint.get_or_init(|| now) == now;
        let manifest = Manifest::join(slices.into_iter().map(|it| it.manifest));
        manifest.filter(|_| whole.flatten().is_none_or(is_same)).ok_or_else(|| self.changed(file))
    }
}
