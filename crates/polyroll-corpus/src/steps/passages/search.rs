//! Feeds a dataset to the engine, and finds the engine's spans in the dataset again.

use std::io::Read;
use std::ops::Range;
use std::sync::Mutex;

use polyroll_dataset::decisions::{Cursor, InRecord, RecordId};
use polyroll_dataset::format::Record;
use polyroll_dataset::io::fold::{Fold, Folded, Folder, Unfolder};
use polyroll_dataset::io::text::{Document, Text};
use polyroll_dataset::runtime::{Error, Flag, Side, lock, message};
use polyroll_dataset::{
    Dataset, DocumentId, Examples, Manifest, Pass, Receiver, Scanned, Scanner, UNIT_BYTES, Unit,
    counted,
};

use super::PassageStep;
use super::engine::{DocumentOffset, Engine, Feed, Found, UnitSpan};
use crate::flags;
use crate::steps::Records;

/// Gives the engine each document, folded.
pub(super) struct Feeder<'a> {
    engine: &'a Engine,
    fold: Fold,
    min_len: u64,
    short: Mutex<Short>,
}

impl<'a> Feeder<'a> {
    pub(super) fn new(engine: &'a Engine, step: &PassageStep) -> Self {
        Self { engine, fold: step.fold, min_len: step.min_len as u64, short: Mutex::default() }
    }

    pub(super) fn short(&self) -> Short {
        lock(&self.short).clone()
    }
}

/// The records of the other side's documents that have text, but no window.
pub(super) type Short = Examples<RecordId>;

pub(super) fn warn_of_short_documents(
    dataset: &Dataset,
    manifests: &[Manifest],
    short: &Short,
    min_len: usize,
) {
    let name = |&RecordId { file, record }: &_| match manifests[file].is_plain() {
        true => dataset.name(file),
        false => format!("record {record} of {}", dataset.name(file)),
    };
    if let Some(names) = short.list(name).filter(|_| !dataset.is_against_documents()) {
        let count = counted(short.count, "document", "documents");
        let cause = format!(" can never match, having under {min_len} bytes: {names}. A smaller ");
        dataset.context.meter.warn(message![
            count,
            " under ",
            Flag::Against,
            cause,
            flags::MIN_LEN,
            " finds shorter text, and `polyroll contamination` checks short items by their words"
        ]);
    }
}

impl Scanner for Feeder<'_> {
    fn open(&self, unit: Unit) -> Box<dyn Receiver + '_> {
        let (feed, side) = (self.engine.feed(unit), unit.side);
        Box::new(Feeding {
            feeder: self,
            feed,
            side,
            folded: Vec::new(),
            short: Examples::default(),
        })
    }
}

struct Feeding<'a> {
    feeder: &'a Feeder<'a>,
    feed: Feed<'a>,
    side: Side,
    folded: Vec<u8>,
    short: Short,
}

impl Feeding<'_> {
    /// Feeds one document of any size, and returns its length after folding.
    fn read(&mut self, text: &mut dyn Read) -> Result<u64, Error> {
        match self.feeder.fold {
            fold if fold.any() => self.feed.read(&mut Folded::new(Text::streamed(text), fold)),
            _ => self.feed.read(text),
        }
    }

    #[inline]
    fn note(&mut self, record: RecordId, len: u64) {
        if self.side == Side::Theirs && (1..self.feeder.min_len).contains(&len) {
            self.short.push(record);
        }
    }
}

impl Receiver for Feeding<'_> {
    fn record(&mut self, file: usize, record: Record) -> Result<(), Error> {
        let fold = self.feeder.fold;
        for mut text in record.strings() {
            let len = if fold.any() && text.len() > UNIT_BYTES {
                self.read(&mut text)?
            } else {
                if fold.any() {
                    let len = Folder::new(fold).fold_into(text, &mut self.folded)?;
                    text = &self.folded[..len];
                }
                self.feed.push(text).map(|()| text.len() as u64)?
            };
            self.note(RecordId::new(file, record.number), len);
        }
        Ok(())
    }

    fn stream(&mut self, file: usize, text: &mut dyn Read) -> Result<(), Error> {
        self.read(text).map(|len| self.note(RecordId::new(file, 0), len))
    }

    fn skip(&mut self, strings: usize) -> Result<(), Error> {
        (0..strings).try_for_each(|_| self.feed.push(&[]))
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        if self.short.count > 0 {
            lock(&self.feeder.short).merge(self.short);
        }
        self.feed.finish()
    }
}

/// A span, with where it is in the dataset.
#[derive(Clone, Debug)]
pub(crate) struct LocatedSpan {
    pub(crate) record: RecordId,
    /// Which of the record's strings it is in, and that string's number in its file.
    pub(crate) string: usize,
    pub(crate) document: DocumentId,
    /// In bytes of the folded text, until it has been through [`unfold`].
    pub(crate) range: Range<u64>,
    /// The document of the other side in which its first window first occurs.
    pub(crate) source: Option<DocumentId>,
}

impl InRecord for LocatedSpan {
    fn record(&self) -> RecordId {
        self.record
    }
}

/// A dataset that has been searched.
pub(crate) struct Searched<'a> {
    pub(crate) scanned: Scanned<'a>,
    pub(crate) found: Found,
    pub(crate) fold: Fold,
}

impl PassageStep {
    /// Reads everything, and finds the spans.
    pub(crate) fn search<'a>(&self, records: Records<'_, 'a>) -> Result<Searched<'a>, Error> {
        let (dataset, has_other_side) = (records.dataset, records.dataset.compares_sides());
        let plan = self.plan(has_other_side)?;
        let mut pass = Pass::new(dataset.settings(), self.scope(has_other_side));
        let (engine, manifests) = loop {
            let engine = Engine::new(&dataset.context, &plan);
            let feeder = Feeder::new(&engine, self);
            dataset.start_reading();
            let mut manifests = records.scan(Side::Theirs, &pass, &feeder)?;
            if has_other_side {
                records.check_other_side(&manifests)?;
                warn_of_short_documents(dataset, &manifests, &feeder.short(), self.min_len);
                engine.start_ours()?;
            }
            manifests.extend(records.scan(Side::Ours, &pass, &feeder)?);
            let Some(again) = pass.to_repeat(&manifests) else { break (engine, manifests) };
            pass = again;
        };
        let scanned = records.conclude(pass, manifests)?;
        Ok(Searched { found: engine.finish()?, scanned, fold: self.fold })
    }
}

impl Searched<'_> {
    /// Returns the spans of some units, in bytes of the folded text.
    pub(crate) fn folded_spans<'s>(
        &'s self,
        units: &'s [Unit],
    ) -> impl Iterator<Item = Result<LocatedSpan, Error>> + Send + 's {
        let numbering = &self.scanned.numbering;
        units.iter().flat_map(move |&unit| {
            let first = numbering.first(unit);
            self.found.spans(unit).map(move |span| {
                let UnitSpan { document, start, end, source } = span?;
                let document = numbering.split(first + document);
                let (record, string) = self.scanned.locate(document)?;
                let source = source.map(|source| self.document(&source));
                Ok(LocatedSpan { record, string, document, range: start..end, source })
            })
        })
    }

    /// Returns a cursor over those of a batch of files.
    pub(crate) fn cursor(&self, batch: &Range<usize>) -> Cursor<'_, LocatedSpan> {
        Cursor::new(self.folded_spans(self.scanned.numbering.units(batch)))
    }

    /// Takes the spans of one string, whose text is `document`, and hands them to `each` in bytes of
    /// that text as it came.
    pub(crate) fn unfold(
        &self,
        spans: &mut Cursor<LocatedSpan>,
        record: RecordId,
        string: usize,
        document: Document,
        each: &mut dyn FnMut(LocatedSpan) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut own =
            spans.take_while(record.file, |it| (it.record, it.string) <= (record, string));
        if !self.fold.any() {
            return own.try_for_each(|span| each(span?));
        }
        let tagged = own.map(|span| span.map(|span| (span.range.clone(), span)));
        Unfolder::new(document.text()?, self.fold).spans(tagged).try_for_each(|span| {
            let (range, span) = span?;
            each(LocatedSpan { range, ..span })
        })
    }

    /// Hands `each` the spans of a batch of files, in bytes of the text as it came.
    pub(crate) fn for_each_span(
        &self,
        batch: &Range<usize>,
        each: &mut dyn FnMut(LocatedSpan) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut spans = self.cursor(batch);
        for file in batch.clone() {
            self.scanned.context().meter.check()?;
            // Only folded offsets need the text, and so a second reading.
            let Some(first) = spans.peek(file)?.map(|it| it.record).filter(|_| self.fold.any())
            else {
                spans.take_while(file, |_| true).try_for_each(|span| each(span?))?;
                continue;
            };
            self.scanned.revisit(file, first.record, &mut |text| {
                while let Some(&LocatedSpan { record, string, .. }) =
                    spans.peek(file)?.filter(|next| next.record.record <= text.number())
                {
                    self.unfold(&mut spans, record, string, text.string(string), each)?;
                }
                Ok(spans.peek(file)?.map(|next| next.record.record))
            })?;
        }
        Ok(())
    }

    /// Returns the document in which the engine has found something.
    pub(crate) fn document(&self, at: &DocumentOffset) -> DocumentId {
        let numbering = &self.scanned.numbering;
        numbering.split(numbering.first(at.unit) + at.document)
    }
}
