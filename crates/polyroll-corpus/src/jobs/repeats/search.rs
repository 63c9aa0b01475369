//! Feeds a dataset to the engine, and finds the engine's spans in the dataset again.

use std::io::Read;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Mutex;

use polyroll::repeats::Copies;
use polyroll_dataset::format::Record;
use polyroll_dataset::io::Rereading;
use polyroll_dataset::io::text::{Document, Text};
use polyroll_dataset::runtime::{Error, Flag, Side, lock, message};
use polyroll_dataset::{
    Dataset, Examples, Manifest, Numbering, Receiver, Scanned, Scanner, Target, Targets,
    UNIT_BYTES, Unit, counted,
};

use super::fold::{Fold, Folded, Folder, Unfolder};
use crate::flags;
use crate::jobs::options::Options;
use crate::steps::passages::engine::{self, DocumentOffset, Engine, Feed, Found, Plan, Rule};

/// Returns the engine's plan. Without `Options::copies`, the `usual` ones count.
pub(super) fn plan(options: &Options, usual: Copies, against: bool) -> Result<Plan, Error> {
    let rule = match options.copies.unwrap_or(usual) {
        _ if against && options.copies.is_some() => {
            return Err(Error::usage(message![Flag::Against, " does not go with ", flags::COPIES]));
        }
        _ if against => Rule::Against,
        Copies::Later => Rule::Later,
        _ => Rule::All,
    };
    engine::plan(&options.scheme, options.min_len, rule)
}

/// Lists the files of a search that writes nothing.
pub(super) fn list(
    paths: &[PathBuf],
    against: Option<&[PathBuf]>,
    options: &Options,
) -> Result<Dataset, Error> {
    let rereading = if options.fold.any() || !options.spans_only {
        Rereading::ToQuote
    } else {
        Rereading::Never
    };
    Dataset::list(options.context()?, options.settings(rereading), &options.paths(paths, against))
}

/// Gives the engine each document, folded.
pub(super) struct Feeder<'a> {
    engine: &'a Engine,
    fold: Fold,
    min_len: u64,
    short: Mutex<Short>,
}

impl<'a> Feeder<'a> {
    pub(super) fn new(engine: &'a Engine, plan: &Plan, fold: Fold) -> Self {
        Self { engine, fold, min_len: plan.min_len() as u64, short: Mutex::default() }
    }

    /// Returns the places of the other side's documents that have text, but no window.
    pub(super) fn short(&self) -> Short {
        lock(&self.short).clone()
    }
}

pub(super) type Short = Examples<(usize, u64)>;

pub(super) fn warn_of_short_documents(
    dataset: &Dataset,
    manifests: &[Manifest],
    short: &Short,
    plan: &Plan,
) {
    let name = |&(file, record): &(usize, u64)| match manifests[file].is_plain() {
        true => dataset.name(file),
        false => format!("record {record} of {}", dataset.name(file)),
    };
    if let Some(names) = short.list(name).filter(|_| !dataset.is_against_documents()) {
        let count = counted(short.count, "document", "documents");
        let cause =
            format!(" can never match, having under {} bytes: {names}. A smaller ", plan.min_len());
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
    fn note(&mut self, place: (usize, u64), len: u64) {
        if self.side == Side::Theirs && (1..self.feeder.min_len).contains(&len) {
            self.short.push(place);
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
                    Folder::new(fold).fold(text, &mut self.folded)?;
                    text = &self.folded;
                }
                self.feed.push(text).map(|()| text.len() as u64)?
            };
            self.note((file, record.number), len);
        }
        Ok(())
    }

    fn stream(&mut self, file: usize, text: &mut dyn Read) -> Result<(), Error> {
        self.read(text).map(|len| self.note((file, 0), len))
    }

    fn finish(self: Box<Self>) -> Result<(), Error> {
        if self.short.count > 0 {
            lock(&self.feeder.short).merge(self.short);
        }
        self.feed.finish()
    }
}

/// What is known of a span besides its place.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    /// Its document within its file.
    pub(super) document: u64,
    /// Where its first window first occurs on the other side.
    pub(super) source: Option<DocumentOffset>,
}

/// Returns the spans of some units in the engine's offsets. `locate` gives the record and the string
/// for a file and a document.
pub(super) fn spans<'a>(
    found: &'a Found,
    numbering: &'a Numbering,
    units: &'a [(Unit, u64)],
    locate: impl Fn(usize, u64) -> Result<(u64, usize), Error> + Copy + Send + 'a,
) -> impl Iterator<Item = Result<Target<Origin>, Error>> + Send + 'a {
    units.iter().flat_map(move |&(unit, first)| {
        found.spans(unit).map(move |span| {
            let engine::UnitSpan { document, start, end, source } = span?;
            let (file, document) = numbering.split(first + document);
            let (record, string) = locate(file, document)?;
            Ok(Target { file, record, string, range: start..end, tag: Origin { document, source } })
        })
    })
}

/// Takes the spans of one string, and hands them to `each` in offsets of its original text.
pub(super) fn unfold(
    spans: &mut Targets<Origin>,
    (file, record, string): (usize, u64, usize),
    (document, fold): (Document, Fold),
    each: &mut dyn FnMut(Target<Origin>) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut own = spans.take_while(file, |span| (span.record, span.string) <= (record, string));
    if !fold.any() {
        return own.try_for_each(|span| each(span?));
    }
    let tagged = own.map(|span| span.map(|span| (span.range.clone(), span)));
    Unfolder::new(document.text()?, fold).spans(tagged).try_for_each(|span| {
        let (range, span) = span?;
        each(Target { range, ..span })
    })
}

/// A dataset that has been searched.
pub(super) struct Searched {
    pub(super) scanned: Scanned,
    pub(super) found: Found,
    pub(super) fold: Fold,
}

impl Searched {
    /// Reads everything, and finds the spans.
    pub(super) fn new(mut dataset: Dataset, plan: &Plan, fold: Fold) -> Result<Self, Error> {
        dataset.make_room()?;
        Self::with_room(dataset, plan, fold)
    }

    /// The same, once the dataset has made room for its decoders.
    pub(super) fn with_room(dataset: Dataset, plan: &Plan, fold: Fold) -> Result<Self, Error> {
        let (engine, manifests) = loop {
            let engine = Engine::new(&dataset.context, plan);
            let feeder = Feeder::new(&engine, plan, fold);
            dataset.start_reading();
            let mut manifests = dataset.scan(Side::Theirs, &feeder)?;
            if plan.rule() == Rule::Against {
                dataset.warn_of_reading(Side::Theirs, &manifests);
                dataset.check_other_side(&manifests)?;
                warn_of_short_documents(&dataset, &manifests, &feeder.short(), plan);
                engine.start_ours()?;
            }
            manifests.extend(dataset.scan(Side::Ours, &feeder)?);
            if !dataset.must_scan_again(&manifests) {
                break (engine, manifests);
            }
        };
        let scanned = dataset.conclude(manifests);
        Ok(Self { found: engine.finish()?, scanned, fold })
    }

    /// Returns the spans of a batch of files, in the engine's offsets.
    pub(super) fn folded_spans(
        &self,
        batch: &Range<usize>,
    ) -> impl Iterator<Item = Result<Target<Origin>, Error>> + Send + use<'_> {
        let Scanned { numbering, .. } = &self.scanned;
        spans(&self.found, numbering, numbering.units(batch), |file, document| {
            self.scanned.locate(file, document)
        })
    }

    /// Hands `each` the spans of a batch of files, in offsets of the original text.
    pub(super) fn for_each_span(
        &self,
        batch: &Range<usize>,
        each: &mut dyn FnMut(Target<Origin>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut spans = Targets::new(self.folded_spans(batch));
        for file in batch.clone() {
            self.scanned.context().meter.check()?;
            let Some(first) = spans.peek(file)?.map(|span| span.record).filter(|_| self.fold.any())
            else {
                spans.take_while(file, |_| true).try_for_each(|span| each(span?))?;
                continue;
            };
            self.scanned.revisit(file, first, &mut |record| {
                while let Some(next) =
                    spans.peek(file)?.filter(|next| next.record <= record.number())
                {
                    let (place, document) =
                        ((file, next.record, next.string), record.string(next.string));
                    unfold(&mut spans, place, (document, self.fold), each)?;
                }
                Ok(spans.peek(file)?.map(|next| next.record))
            })?;
        }
        Ok(())
    }

    /// Returns the file of a place, and its document within that.
    pub(super) fn document(&self, place: &DocumentOffset) -> (usize, u64) {
        let numbering = &self.scanned.numbering;
        numbering.split(numbering.first(place.unit) + place.document)
    }
}
