//! A second pass over just the records whose text is needed.

use std::cell::Cell;
use std::ops::Range;

use super::Scanned;
use crate::decisions::RecordId;
use crate::format::{self, Buffers, Content, Record, Visitor};
use crate::io::text::{Document, Text};
use crate::io::{Form, Unpacked};
use crate::runtime::{Error, Stage};

const PART_BYTES: usize = 256 << 10;

/// A decoder beyond this size is not opened several times at once.
const LARGE_DECODER: u64 = 8 << 20;

/// A record that is seen again.
#[derive(Clone, Copy)]
pub enum Revisited<'a> {
    Record(Record<'a>),
    /// A plain file, which is not in memory.
    Plain(Document<'a>),
}

impl<'a> Revisited<'a> {
    pub fn number(self) -> u64 {
        if let Self::Record(record) = self { record.number } else { 0 }
    }

    /// Returns the number of its strings.
    pub fn len(self) -> usize {
        if let Self::Record(record) = self { record.len() } else { 1 }
    }

    /// A string that is not there any more is empty: the change is reported at the file's end.
    pub fn string(self, index: usize) -> Document<'a> {
        match self {
            Self::Record(record) if index < record.len() => {
                Document::InMemory(record.string(index))
            }
            Self::Record(_) => Document::InMemory(&[]),
            Self::Plain(document) => document,
        }
    }
}

/// Some text of a record that a report shows.
pub struct Quotation {
    pub record: RecordId,
    /// These are joined by line feeds, as far as the record has them.
    pub strings: Range<usize>,
    /// Where to start in each, and so the most that is taken of all.
    pub bytes: Range<u64>,
}

impl Quotation {
    fn read(&self, record: Revisited) -> Result<Vec<u8>, Error> {
        let (mut all, most) = (Vec::new(), (self.bytes.end - self.bytes.start) as usize);
        for string in self.strings.start..self.strings.end.min(record.len()) {
            all.extend((string > self.strings.start).then_some(b'\n'));
            let (mut text, mut offset) = (record.string(string).text()?, self.bytes.start);
            while all.len() < most
                && let more @ [_, ..] = text.tail(offset)?
            {
                all.extend_from_slice(&more[..more.len().min(most - all.len())]);
                offset += more.len() as u64;
            }
        }
        Ok(all)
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

impl Scanned<'_> {
    /// Visits the first sound record from `first` on, and then each that `visit` asks for.
    pub fn revisit(&self, file: usize, first: u64, visit: Visit) -> Result<(), Error> {
        if let Some(result) = self.dataset.revisit_kept(RecordId::new(file, first), visit) {
            return result;
        }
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

    /// Returns the text of each quotation.
    pub fn quote(&self, quotations: &[Quotation]) -> Result<Vec<Vec<u8>>, Error> {
        let mut order = Vec::from_iter(quotations.iter().enumerate());
        order.sort_by_key(|(_, quotation)| quotation.record);
        let of_file = |wanted: &&[(usize, &Quotation)]| {
            let (mut texts, RecordId { file, record: first }) = (Vec::new(), wanted[0].1.record);
            self.revisit(file, first, &mut |record| {
                while let Some((index, quotation)) = wanted.get(texts.len()) {
                    if quotation.record.record > record.number() {
                        return Ok(Some(quotation.record.record));
                    }
                    texts.push((*index, quotation.read(record)?));
                }
                Ok(None)
            })?;
            Ok(texts)
        };
        let files = Vec::from_iter(order.chunk_by(|a, b| a.1.record.file == b.1.record.file));
        files.iter().for_each(|it| self.dataset.files[it[0].1.record.file].entry.fetch_ahead());
        let mut texts = vec![Vec::new(); quotations.len()];
        for (index, text) in self.context().lanes.map(&files, of_file)?.into_iter().flatten() {
            texts[index] = text;
        }
        Ok(texts)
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
