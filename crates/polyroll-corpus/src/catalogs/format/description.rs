//! What a batch says of itself: how it was cleaned, where it was written, and which files it has taken.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use polyroll_dataset::io::storage::{self, is_in_bucket};
use polyroll_dataset::runtime::Error;

use super::manifest::Batch;
use super::numbers::{Decoder, put, put_bytes};
use super::pages::PagedFile;

/// The length of some bytes, and their fingerprints under two bases.
pub(crate) type Digest = [u64; 3];

/// Returns the one path of a directory, as far as it exists.
pub(crate) fn canonical(path: &Path) -> Result<PathBuf, Error> {
    storage::canonical(path)
        .or_else(|_| std::path::absolute(path))
        .map_err(|error| Error::io(path, error))
}

#[derive(Clone)]
pub(in crate::catalogs) struct TakenFile {
    /// Below the directory that was named, or else its file name.
    pub name: PathBuf,
    /// Of all its strings.
    pub digest: Digest,
    /// How many of its records the batch has.
    pub records: u64,
    /// Its output, below the batch's directory.
    pub written: PathBuf,
}

#[derive(Default)]
pub(crate) struct Description {
    /// The name and the value of each option of `clean`. There are none if the batch was only added.
    pub options: Vec<(String, String)>,
    pub benchmarks: Vec<PathBuf>,
    /// The canonical path of the outputs' directory. It is empty if there is none.
    pub output: PathBuf,
    /// The way to that from the catalog, which still holds if both have been moved together. It is
    /// empty for a URL.
    pub relative_output: PathBuf,
    /// In the order of their records.
    pub(in crate::catalogs) files: Vec<TakenFile>,
}

impl Description {
    /// Returns that of a job, which has taken no file yet.
    pub(crate) fn new(
        options: Vec<(String, String)>,
        benchmarks: Vec<PathBuf>,
        output: PathBuf,
    ) -> Self {
        Self { options, benchmarks, output, ..Self::default() }
    }

    /// Notes where the outputs are, now that they are there.
    pub(in crate::catalogs) fn settle_output(&mut self, catalog: &Path) -> Result<(), Error> {
        if is_in_bucket(&self.output) {
            return Ok(());
        }
        let (output, catalog) = (canonical(&self.output)?, canonical(catalog)?);
        let shared = output.iter().zip(&catalog).take_while(|(a, b)| a == b).count();
        let upwards = catalog.iter().skip(shared).map(|_| OsStr::new(".."));
        self.relative_output = upwards.chain(output.iter().skip(shared)).collect();
        self.output = output;
        Ok(())
    }

    /// Returns the canonical paths at which its outputs' directory may be today.
    pub(in crate::catalogs) fn outputs(&self, catalog: &Path) -> Vec<PathBuf> {
        let moved = (!is_in_bucket(&self.output)).then(|| catalog.join(&self.relative_output));
        let places = [self.output.clone()].into_iter().chain(moved);
        let places = places.filter(|_| !self.output.as_os_str().is_empty());
        let mut places = Vec::from_iter(places.filter_map(|place| storage::canonical(&place).ok()));
        places.dedup();
        places
    }

    pub(in crate::catalogs) fn encode(&self) -> Result<Vec<u8>, Error> {
        let (mut out, path) = (Vec::new(), |out: &mut _, it: &Path| {
            put_bytes(out, it.as_os_str().as_bytes());
        });
        put(&mut out, self.options.len() as u64);
        for text in self.options.iter().flat_map(|(name, value)| [name, value]) {
            put_bytes(&mut out, text.as_bytes());
        }
        put(&mut out, self.benchmarks.len() as u64);
        self.benchmarks
            .iter()
            .chain([&self.output, &self.relative_output])
            .for_each(|it| path(&mut out, it));
        put(&mut out, self.files.len() as u64);
        for TakenFile { name, digest, records, written } in &self.files {
            path(&mut out, name);
            digest.iter().chain([records]).for_each(|&number| put(&mut out, number));
            path(&mut out, written);
        }
        Ok(zstd::bulk::compress(&out, 0)?)
    }

    /// Reads that of a batch from the batch's file.
    pub(in crate::catalogs) fn read(file: &PagedFile, batch: &Batch) -> Result<Self, Error> {
        let mut buffer = Vec::new();
        let bytes = zstd::decode_all(file.read(batch.description.clone(), &mut buffer)?).ok();
        let counts_records = |it: &Self| {
            let end =
                it.files.iter().try_fold(batch.records.start, |at, it| at.checked_add(it.records));
            end == Some(batch.records.end)
        };
        let description = bytes.and_then(|bytes| Self::parse(&mut Decoder::new(&bytes)));
        description.filter(counts_records).ok_or_else(|| file.malformed())
    }

    fn parse(rest: &mut Decoder) -> Option<Self> {
        let path = |rest: &mut Decoder| Some(PathBuf::from(OsStr::from_bytes(rest.bytes()?)));
        let options = rest.list(|rest| Some((rest.text()?.into(), rest.text()?.into())))?;
        let (benchmarks, output, relative_output) = (rest.list(path)?, path(rest)?, path(rest)?);
        let files = rest.list(|rest| {
            let (name, digest) = (path(rest)?, [rest.number()?, rest.number()?, rest.number()?]);
            Some(TakenFile { name, digest, records: rest.number()?, written: path(rest)? })
        })?;
        rest.is_done().then_some(Self { options, benchmarks, output, relative_output, files })
    }
}
