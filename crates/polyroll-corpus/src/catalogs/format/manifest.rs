//! The one file that changes. It says how the catalog was made, and names its other files.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::path::Path;

use polyroll::catalog::KEY_BITS;
use polyroll::similar::Rule;
use polyroll::{Scheme, WideScheme};
use polyroll_dataset::runtime::Error;

use super::block::LIST_ENTRY;
use super::damaged;
use super::numbers::{Decoder, put, put_bytes};
use super::pages::FileEntry;
use super::table::Kind;

pub(in crate::catalogs) const VERSION: u64 = 1;
pub(in crate::catalogs) const SIGNATURE: &[u8] = b"polyroll catalog\n";

/// The extension of a batch's file.
pub(in crate::catalogs) const TEXT: &str = "text";

/// A catalog has fewer blocks than this, and fewer records.
pub(in crate::catalogs) const MOST_NUMBERS: u64 = 1 << KEY_BITS;

/// With these, an address fits 64 bits.
const BLOCK_LENS: Range<usize> = 1..(1 << 20) + 1;

/// What the first batch fixes.
#[derive(Clone)]
pub(in crate::catalogs) struct Parameters {
    /// Of the keys.
    pub scheme: Scheme,
    /// Of the digests of files.
    pub digests: WideScheme,
    /// The most bytes of text in a block.
    pub block_len: usize,
    /// The shortest match that can be sought.
    pub min_len: usize,
    /// The words, and the least threshold that can be asked for.
    pub rule: Rule,
}

#[derive(Clone)]
pub(in crate::catalogs) struct Batch {
    pub file: FileEntry,
    /// Their numbers, which run on from those of the batch before.
    pub blocks: Range<u64>,
    pub records: Range<u64>,
    /// Of the strings.
    pub bytes: u64,
    /// Where in the file the list of the blocks starts.
    pub block_list: u64,
    pub description: Range<u64>,
}

/// The tables of some consecutive batches.
#[derive(Clone)]
pub(in crate::catalogs) struct Index {
    pub batches: Range<usize>,
    /// In the order of [`Kind::ALL`].
    pub files: [FileEntry; 3],
}

impl Index {
    pub(in crate::catalogs) fn pages(&self) -> u64 {
        self.files.iter().map(|file| file.pages).sum()
    }
}

#[derive(Clone)]
pub(in crate::catalogs) struct Manifest {
    pub parameters: Parameters,
    /// The [version](polyroll::catalog::words_version) of the words that the tables were made with.
    pub words: String,
    pub batches: Vec<Batch>,
    /// In order. Each batch is in one.
    pub indexes: Vec<Index>,
}

impl Manifest {
    pub(in crate::catalogs) fn empty(parameters: Parameters) -> Self {
        let words = polyroll::catalog::words_version();
        Self { parameters, words, batches: Vec::new(), indexes: Vec::new() }
    }

    /// Returns the numbers of the blocks of some batches.
    pub(in crate::catalogs) fn blocks(&self, batches: Range<usize>) -> Range<u64> {
        let before = |batch: usize| self.batches[..batch].last().map_or(0, |it| it.blocks.end);
        before(batches.start)..before(batches.end)
    }

    /// Returns the numbers of the records of some batches.
    pub(in crate::catalogs) fn records(&self, batches: Range<usize>) -> Range<u64> {
        let before = |batch: usize| self.batches[..batch].last().map_or(0, |it| it.records.end);
        before(batches.start)..before(batches.end)
    }

    pub(in crate::catalogs) fn all_batches(&self) -> Range<usize> {
        0..self.batches.len()
    }

    /// Returns every file that it names, with its extension.
    pub(in crate::catalogs) fn files(&self) -> impl Iterator<Item = (FileEntry, &'static str)> {
        let tables = self.indexes.iter().flat_map(|it| it.files.into_iter().zip(Kind::ALL));
        let texts = self.batches.iter().map(|batch| (batch.file, TEXT));
        texts.chain(tables.map(|(file, kind)| (file, kind.name())))
    }

    pub(in crate::catalogs) fn encode(&self) -> Vec<u8> {
        let Parameters { scheme, digests, block_len, min_len, rule } = &self.parameters;
        let mut out = SIGNATURE.to_vec();
        let numbers = |out: &mut _, all: &[u64]| all.iter().for_each(|&number| put(out, number));
        numbers(&mut out, &[VERSION, scheme.base()]);
        numbers(&mut out, &digests.bases());
        numbers(&mut out, &[*block_len, *min_len, rule.ngram.get()].map(|it| it as u64));
        numbers(&mut out, &[rule.punctuation.into(), rule.identical.into()]);
        put_bytes(&mut out, rule.threshold.to_string().as_bytes());
        put_bytes(&mut out, self.words.as_bytes());
        put(&mut out, self.batches.len() as u64);
        for Batch { file, blocks, records, bytes, block_list, description } in &self.batches {
            numbers(&mut out, &[file.id, file.pages, blocks.end, records.end, *bytes]);
            numbers(&mut out, &[*block_list, description.start, description.end]);
        }
        put(&mut out, self.indexes.len() as u64);
        for Index { batches, files } in &self.indexes {
            put(&mut out, batches.end as u64);
            numbers(&mut out, files.map(|file| [file.id, file.pages]).as_flattened());
        }
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out
    }

    /// Takes the bytes of the file at `path`.
    pub(in crate::catalogs) fn decode(path: &Path, bytes: &[u8]) -> Result<Self, Error> {
        let sound =
            bytes.split_last_chunk().filter(|it| crc32fast::hash(it.0).to_le_bytes() == *it.1);
        let Some(rest) = sound.and_then(|it| it.0.strip_prefix(SIGNATURE)) else {
            return Err(damaged(path, "its checksum is wrong"));
        };
        let mut rest = Decoder::new(rest);
        let version = rest.number::<u64>();
        if let Some(later) = version.filter(|&it| it > VERSION) {
            let cause = format!("the catalog has format version {later}, and this polyroll reads");
            let error = Error::data(format!("{cause} those up to {VERSION}"));
            return Err(error.advise("upgrade polyroll").in_file(path));
        }
        let manifest =
            Self::parse(&mut rest).filter(|_| version == Some(VERSION) && rest.is_done());
        manifest.ok_or_else(|| damaged(path, "its content breaks the format"))
    }

    fn parse(rest: &mut Decoder) -> Option<Self> {
        let scheme = Scheme::with_base(rest.number()?).ok()?;
        let digests = WideScheme::wide_with_bases([rest.number()?, rest.number()?]).ok()?;
        let block_len = rest.number().filter(|len| BLOCK_LENS.contains(len))?;
        let (min_len, mut rule) = (rest.number().filter(|&len| len > 0)?, Rule::default());
        rule.ngram = NonZeroUsize::new(rest.number()?)?;
        (rule.punctuation, rule.identical) = (rest.number::<u8>()? > 0, rest.number::<u8>()? > 0);
        rule.threshold = rest.text()?.parse().ok()?;
        let words = rest.text()?.into();

        let file = |rest: &mut Decoder| {
            Some(FileEntry { id: rest.number()?, pages: rest.number().filter(|&it| it < 1 << 48)? })
        };
        let mut batches = rest.list(|rest| {
            let (file, blocks, records) = (file(rest)?, 0..rest.number()?, 0..rest.number()?);
            let (bytes, block_list) = (rest.number()?, rest.number()?);
            let description = rest.number()?..rest.number()?;
            let is_sound = bytes < 1 << 60 && block_list < 1 << 60;
            is_sound.then_some(Batch { file, blocks, records, bytes, block_list, description })
        })?;
        let (mut blocks, mut records) = (0, 0);
        for batch in &mut batches {
            for (range, end) in
                [(&mut batch.blocks, &mut blocks), (&mut batch.records, &mut records)]
            {
                range.start = std::mem::replace(end, range.end);
                (range.start..MOST_NUMBERS).contains(&range.end).then_some(())?;
            }
            let Batch { file, blocks, block_list, description, .. } = &*batch;
            let listed = (blocks.end - blocks.start) * LIST_ENTRY as u64;
            let fits = description.start <= description.end && description.end <= file.len();
            (fits && block_list + listed == description.start).then_some(())?;
        }
        let mut indexes = rest.list(|rest| {
            let batches = 0..rest.number()?;
            Some(Index { batches, files: [file(rest)?, file(rest)?, file(rest)?] })
        })?;
        let mut end = 0;
        for Index { batches, .. } in &mut indexes {
            batches.start = std::mem::replace(&mut end, batches.end);
            (batches.start < batches.end).then_some(())?;
        }
        let parameters = Parameters { scheme, digests, block_len, min_len, rule };
        (end == batches.len()).then_some(Self { parameters, words, batches, indexes })
    }
}
