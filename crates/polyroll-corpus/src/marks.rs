//! The engine's spans, handed out by input and by record.

use std::ops::Range;

use crate::dataset::Unit;
use crate::io::text::Document;
use crate::jobs::repeats::cut::Ranges;
use crate::jobs::repeats::engine::{Found, Place, Span};
use crate::jobs::repeats::fold::Unfolder;
use crate::{Error, Fold};

/// What the engine found, with documents numbered through the whole corpus.
pub(crate) struct Findings {
    pub(crate) found: Found,
    /// Each unit with the number of its first document, in corpus order.
    pub(crate) units: Vec<(Unit, u64)>,
}

impl Findings {
    /// Returns the spans of the units that start at these files.
    pub(crate) fn marks<'a>(&'a self, files: Range<usize>) -> Marks<'a> {
        let index = |file| self.units.partition_point(|(unit, _)| (unit.file as usize) < file);
        let units = self.units[index(files.start)..index(files.end)].iter();
        Marks::new(units.flat_map(move |&(unit, first)| {
            self.found.spans(unit).map(move |span| match span {
                Ok(span) => Ok(Span { document: first + span.document, ..span }),
                Err(fault) => Err(fault),
            })
        }))
    }

    /// Returns the number of a place's document.
    pub(crate) fn document(&self, place: &Place) -> u64 {
        let index = self.units.partition_point(|(unit, _)| *unit < place.unit);
        self.units[index].1 + place.document
    }
}

/// A cursor over spans in the coordinates that the engine was fed, for one input after another.
pub(crate) struct Marks<'a> {
    rest: Box<dyn Iterator<Item = Result<Span, Error>> + Send + 'a>,
    next: Option<Span>,
    documents: Range<u64>,
}

impl<'a> Marks<'a> {
    pub(crate) fn new(spans: impl Iterator<Item = Result<Span, Error>> + Send + 'a) -> Self {
        Self { rest: Box::new(spans.fuse()), next: None, documents: 0..u64::MAX }
    }

    /// Moves on to the input with these documents, which become its records from 0.
    pub(crate) fn select(&mut self, documents: Range<u64>) -> Result<(), Error> {
        self.documents = 0..documents.start;
        while self.pop()?.is_some() {}
        self.documents = documents;
        Ok(())
    }

    /// Returns the record of this input's next span.
    pub(crate) fn record(&mut self) -> Result<Option<u64>, Error> {
        if self.next.is_none() {
            self.next = self.rest.next().transpose()?;
        }
        let document = self.next.as_ref().map(|span| span.document);
        Ok(document.filter(|&at| at < self.documents.end).map(|at| at - self.documents.start))
    }

    /// Takes this input's next span, whose `document` is then its record.
    pub(crate) fn pop(&mut self) -> Result<Option<Span>, Error> {
        self.pop_before(u64::MAX)
    }

    fn pop_before(&mut self, end: u64) -> Result<Option<Span>, Error> {
        let record = self.record()?.filter(|&record| record < end);
        Ok(record.and_then(|document| Some(Span { document, ..self.next.take()? })))
    }

    /// Takes the spans of the records before `end`.
    pub(crate) fn before(&mut self, end: u64) -> impl Iterator<Item = Result<Span, Error>> {
        std::iter::from_fn(move || self.pop_before(end).transpose())
    }

    /// Hands `each` the spans of the next record, which is `record`, in offsets of the original text.
    pub(crate) fn original(
        &mut self,
        document: Document,
        record: u64,
        fold: Fold,
        mut each: impl FnMut(Span) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut spans = self.before(record + 1);
        if !fold.any() {
            return spans.try_for_each(|span| each(span?));
        }
        let tagged = spans.map(|span| span.map(|span| (span.start..span.end, span)));
        Unfolder::new(document.text()?, fold).spans(tagged).try_for_each(|span| {
            let (range, span) = span?;
            each(Span { start: range.start, end: range.end, ..span })
        })
    }

    /// Takes the spans of the next record, which is `record`.
    pub(crate) fn ranges(&mut self, record: u64) -> Ranges<'_> {
        Box::new(self.before(record + 1).map(|span| span.map(|span| span.start..span.end)))
    }
}

/// The spans of some consecutive records, to be looked up in any thread.
#[derive(Default)]
pub(crate) struct Listed(Vec<(u64, Range<u64>)>);

impl Listed {
    /// Replaces the list with the spans of the records before `end`.
    pub(crate) fn fill(&mut self, marks: &mut Marks, end: u64) -> Result<(), Error> {
        self.0.clear();
        for span in marks.before(end) {
            let span = span?;
            self.0.try_reserve(1)?;
            self.0.push((span.document, span.start..span.end));
        }
        Ok(())
    }

    /// Returns `None` if the record has no spans.
    pub(crate) fn of(&self, record: u64) -> Option<Ranges<'_>> {
        let rest = &self.0[self.0.partition_point(|span| span.0 < record)..];
        let own = rest.iter().take_while(move |span| span.0 == record);
        (rest.first()?.0 == record).then(|| Box::new(own.map(|span| Ok(span.1.clone()))) as Ranges)
    }
}
