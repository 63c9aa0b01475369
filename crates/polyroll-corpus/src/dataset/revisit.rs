//! A second pass over just the records whose text is needed.

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap};

use super::Scanned;
use crate::format::{self, Buffers, Content, Record, Visitor};
use crate::io::text::{Document, Text};
use crate::io::{Form, Unpacked};
use crate::runtime::{Error, Stage};

const PART_BYTES: usize = 256 << 10;

/// A decoder beyond this size is not opened several times at once.
const LARGE_DECODER: u64 = 8 << 20;

/// A record that is seen again.
#[derive(Clone, Copy)]
pub(crate) enum Revisited<'a> {
    Record(Record<'a>),
    /// A plain file, which is not in memory.
    Plain(Document<'a>),
}

impl<'a> Revisited<'a> {
    pub(crate) fn number(self) -> u64 {
        if let Self::Record(record) = self { record.number } else { 0 }
    }

    /// Returns the number of its strings.
    pub(crate) fn len(self) -> usize {
        if let Self::Record(record) = self { record.len() } else { 1 }
    }

    /// A string that is not there any more is empty: the change is reported at the file's end.
    pub(crate) fn string(self, index: usize) -> Document<'a> {
        match self {
            Self::Record(record) if index < record.len() => {
                Document::InMemory(record.string(index))
            }
            Self::Record(_) => Document::InMemory(&[]),
            Self::Plain(document) => document,
        }
    }
}

/// Sees a record, and returns the first later one that it wants.
type Visit<'v> = &'v mut dyn FnMut(Revisited) -> Result<Option<u64>, Error>;

struct Seeker<'v> {
    wanted: Option<u64>,
    visit: Visit<'v>,
}

impl Visitor for Seeker<'_> {
    fn wants(&mut self, number: u64) -> bool {
        self.wanted.is_some_and(|wanted| wanted <= number)
    }

    fn record(&mut self, record: Record) -> Result<(), Error> {
        (self.visit)(Revisited::Record(record)).map(|next| self.wanted = next)
    }
}

impl Scanned {
    /// Visits the first sound record from `first` on, and then each that `visit` asks for.
    pub(crate) fn revisit(&self, file: usize, first: u64, visit: Visit) -> Result<(), Error> {
        let input = &self.dataset.files[file];
        input.verify()?;
        let mut read = || {
            if self.manifests[file].is_plain() {
                return self.with_plain(file, None, |_, document| {
                    visit(Revisited::Plain(document)).map(drop)
                });
            }
            let Content::Records(mut reader) = format::open(self.request(file, None))?.content
            else {
                return Err(input.changed());
            };
            let (mut seeker, mut buffers) =
                (Seeker { wanted: Some(first), visit }, Buffers::default());
            while let Some(wanted) = seeker.wanted.filter(|&it| it < self.manifests[file].records) {
                let part = reader.next(PART_BYTES, &mut buffers)?.ok_or_else(|| input.changed())?;
                if wanted < part.records().end {
                    part.read(&mut buffers, &mut seeker)?;
                    seeker.wanted = seeker.wanted.map(|next| next.max(part.records().end));
                }
            }
            Ok(())
        };
        read().map_err(|error| self.dataset.blame(file, error))?;
        input.verify()
    }

    /// Returns the strings of some records by file and record, each cut off after `most_bytes` in all.
    pub(crate) fn quote(
        &self,
        places: impl IntoIterator<Item = (usize, u64)>,
        most_bytes: usize,
    ) -> Result<HashMap<(usize, u64), Vec<Vec<u8>>>, Error> {
        let places = Vec::from_iter(BTreeSet::from_iter(places));
        let of_file = |places: &&[(usize, u64)]| {
            let mut texts = Vec::new();
            self.revisit(places[0].0, places[0].1, &mut |record| {
                let (mut strings, mut room) = (vec![Vec::new(); record.len()], most_bytes);
                for (index, string) in strings.iter_mut().enumerate() {
                    let mut text = record.string(index).text()?;
                    while string.len() < room
                        && let more @ [_, ..] = text.tail(string.len() as u64)?
                    {
                        string.extend_from_slice(&more[..more.len().min(room)]);
                    }
                    string.truncate(room);
                    room -= string.len();
                }
                texts.push((places[texts.len()], strings));
                Ok(places.get(texts.len()).map(|next| next.1))
            })?;
            Ok(texts)
        };
        let files = Vec::from_iter(places.chunk_by(|a, b| a.0 == b.0));
        Ok(self.context().lanes.map(&files, of_file)?.into_iter().flatten().collect())
    }

    /// Gives `work` a plain file's form and its text, which it may open several times at once. The
    /// first reading counts as progress of `stage`.
    pub(super) fn with_plain<T>(
        &self,
        file: usize,
        stage: Option<Stage>,
        work: impl FnOnce(Form, Document) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (input, context) = (&self.dataset.files[file], self.context());
        let encoding = self.dataset.selection(self.dataset.side(file)).encoding;
        let bytes = input.unpacked(context, stage)?;
        let compression = bytes.compression;
        let is_large = compression.is_some()
            && input.decoder_size(context).is_some_and(|it| it.1 > LARGE_DECODER);
        let (copy, bytes) = if is_large {
            (Some(input.seekable(context, bytes)?), None)
        } else {
            (None, Some(bytes))
        };
        let decode = || match &copy {
            Some(copy) => Unpacked::verbatim(copy.clone(), input.path()).decode(encoding),
            None => input.unpacked(context, None)?.decode(encoding),
        };
        let first = bytes.map_or_else(decode, |bytes| bytes.decode(encoding))?;
        let (form, first) = (Form { compression, ..first.form }, Cell::new(Some(first)));
        work(form, Document::Stored(&|| first.take().map_or_else(decode, Ok).map(Text::streamed)))
    }
}
