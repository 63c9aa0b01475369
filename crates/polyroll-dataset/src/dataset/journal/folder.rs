//! The journal's folder, and the one form of its files: named sections, compressed with a checksum.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::decisions::Decisions;
use crate::io::storage::{Content, NewFile, Storages, absolute};
use crate::io::{InputFile, ListedFile, Rereading};
use crate::runtime::{Blob, Context, Error, ErrorKind, Flag, Store, budget, message};

/// No walk picks it up, and neither do the usual readers of datasets.
pub(super) const NAME: &str = ".polyroll-journal";

/// No file of a journal is larger.
const MOST_BYTES: u64 = 100 << 30;

/// Where the files of one journal go. Any machine can write and read them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Folder {
    pub(super) path: OsString,
    /// A random number. It starts the files' names, so that those of an earlier journal never count.
    pub(super) id: String,
    /// They quote the inputs, and so are as private as the most private of those.
    pub(super) mode: u32,
}

/// A file of a journal that is being written.
pub struct Notes<'a>(&'a mut dyn Write);

/// A file of a journal that has been read.
pub struct Recalled {
    path: PathBuf,
    sections: BTreeMap<Vec<u8>, Vec<Blob>>,
}

pub(super) fn damaged(path: &Path, cause: impl std::fmt::Display) -> Error {
    let advice = message!["remove its folder, and start anew with ", Flag::Force];
    Error::data(format!("the journal is damaged ({cause})")).advise(advice).in_file(path)
}

impl Folder {
    pub(super) fn name_of(&self, name: &str) -> PathBuf {
        format!("{}-{name}", self.id).into()
    }

    /// Returns it for a machine with another working directory.
    pub fn absolute(&self) -> Result<Self, Error> {
        Ok(Self { path: absolute(self.path.as_ref())?.into(), ..self.clone() })
    }

    pub(super) fn file<'a>(&self, name: &'a Path) -> NewFile<'a> {
        NewFile::new(name, self.mode, MOST_BYTES, true)
    }

    /// Makes a file with just this name, whole or not at all.
    pub(super) fn publish(
        &self,
        to: &Storages,
        name: &Path,
        content: Content,
    ) -> Result<(), Error> {
        let mut publisher = to.directory(self.path.as_ref(), Flag::Output).publisher();
        publisher.add(self.file(name), content).and_then(|_| publisher.flush())
    }

    /// Makes a file of the sections that `fill` writes.
    pub fn write(
        &self,
        storages: &Storages,
        name: &str,
        mut fill: impl FnMut(&mut Notes) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.publish(storages, &self.name_of(name), &mut |out| {
            let mut packed = zstd::Encoder::new(out, 1)?;
            packed.include_checksum(true)?;
            fill(&mut Notes(&mut packed))?;
            Ok(packed.finish().map(|_| true)?)
        })
    }

    /// Reads a file that must be there.
    pub fn read(&self, context: &Context, from: &Storages, name: &str) -> Result<Recalled, Error> {
        let (path, name) = (Path::new(&self.path), self.name_of(name));
        let file = from.directory(path, Flag::Output).list(&name)?.pop();
        let file = file.ok_or_else(|| damaged(&path.join(name), "this file is missing"))?;
        Recalled::read(context, &file, &context.store(budget::RESULTS))
    }
}

impl Notes<'_> {
    fn block(&mut self, section: &str, bytes: &[u8]) -> Result<(), Error> {
        let head = [section.as_bytes(), b"\n", &(bytes.len() as u64).to_le_bytes()].concat();
        Ok(self.0.write_all(&head).and_then(|()| self.0.write_all(bytes))?)
    }

    /// Adds a section that is one value. It goes as JSON, so that a later release can add to it.
    pub fn value(&mut self, section: &str, value: &impl Serialize) -> Result<(), Error> {
        self.block(section, &serde_json::to_vec(value).map_err(io::Error::from)?)
    }

    pub fn blocks<'b>(
        &mut self,
        section: &str,
        blocks: impl IntoIterator<Item = &'b Blob>,
    ) -> Result<(), Error> {
        blocks.into_iter().try_for_each(|block| self.block(section, &block.get()?))
    }

    pub fn decisions(&mut self, section: &str, decisions: &Decisions) -> Result<(), Error> {
        let (index, blocks) = decisions.as_blobs()?;
        self.blocks(section, [&index]).and_then(|()| self.blocks(section, blocks))
    }
}

impl Recalled {
    /// What does not fit the `store`'s memory goes to the disk.
    pub(super) fn read(context: &Context, file: &ListedFile, store: &Store) -> Result<Self, Error> {
        let (input, path) = (InputFile::new(file.clone(), Rereading::Never), file.input.path());
        let (mut sections, mut block) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        let mut read = || {
            let mut bytes = BufReader::new(zstd::Decoder::new(input.raw(context, None)?)?);
            while !bytes.fill_buf()?.is_empty() {
                let (mut section, mut len) = (Vec::new(), [0; 8]);
                bytes.read_until(b'\n', &mut section)?;
                section.pop();
                bytes.read_exact(&mut len)?;
                block.clear();
                (&mut bytes).take(u64::from_le_bytes(len)).read_to_end(&mut block)?;
                sections.entry(section).or_default().push(store.put(&block)?);
            }
            Ok::<_, Error>(())
        };
        match read() {
            // Only the decoder's errors name no file.
            Err(error) if error.path().is_none() && error.kind() == ErrorKind::Io => {
                Err(damaged(path, error))
            }
            read => read.map(|()| Self { path: path.into(), sections }),
        }
    }

    pub fn value<T: DeserializeOwned>(&mut self, section: &str) -> Result<T, Error> {
        let block = self.blocks(section).pop().unwrap_or_default();
        serde_json::from_slice(&block.get()?).map_err(|error| damaged(&self.path, error))
    }

    /// A section without blocks is not in the file.
    pub fn blocks(&mut self, section: &str) -> Vec<Blob> {
        self.sections.remove(section.as_bytes()).unwrap_or_default()
    }

    pub fn decisions(&mut self, section: &str) -> Result<Decisions, Error> {
        Decisions::from_blobs(self.blocks(section)).map_err(|error| damaged(&self.path, error))
    }
}
