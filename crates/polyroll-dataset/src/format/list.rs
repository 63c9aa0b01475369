//! A list of documents that the caller holds. Each is a record with one string and no fields.

use std::io::Write;
use std::ops::Range;

use super::detect::{Content, Opened, Request};
use super::{Buffers, Edits, Format, Part, Reader, Record, Visitor, Written};
use crate::io::Form;
use crate::runtime::Error;

pub(super) fn open<'a>(request: Request<'a>, documents: &'a [&'a [u8]]) -> Opened<'a> {
    let content = Content::Records(Box::new(Documents { request, first: 0, documents }));
    Opened { layout: Format::Lines.into(), form: Form::default(), content }
}

/// The documents from the one numbered `first` on.
#[derive(Clone, Copy)]
struct Documents<'a> {
    request: Request<'a>,
    first: u64,
    documents: &'a [&'a [u8]],
}

impl<'a> Reader<'a> for Documents<'a> {
    fn next(&mut self, size: usize, _: &mut Buffers) -> Result<Option<Box<dyn Part + 'a>>, Error> {
        let (Request { context, stage, .. }, mut count, mut bytes) = (self.request, 0, 0);
        context.meter.check()?;
        // Counting a byte more for each keeps a part of empty documents finite.
        while count < self.documents.len() && bytes + count < size {
            (count, bytes) = (count + 1, bytes + self.documents[count].len());
        }
        stage.inspect(|&stage| context.meter.advance(stage, bytes as u64));
        let (taken, rest) = self.documents.split_at(count);
        let part = Self { documents: taken, ..*self };
        (self.first, self.documents) = (self.first + count as u64, rest);
        Ok((count > 0).then(|| Box::new(part) as _))
    }

    fn rewrite(
        self: Box<Self>,
        _: &mut dyn Edits<'_>,
        _: &mut (dyn Write + Send),
    ) -> Result<Written, Error> {
        Err(Error::usage("a list of documents is edited in memory"))
    }
}

impl Part for Documents<'_> {
    fn records(&self) -> Range<u64> {
        self.first..self.first + self.documents.len() as u64
    }

    /// The documents stay where they are.
    fn weight(&self) -> u64 {
        0
    }

    fn read(&self, _: &mut Buffers, visitor: &mut dyn Visitor) -> Result<(), Error> {
        for (number, text) in self.records().zip(self.documents) {
            if visitor.wants(number) {
                visitor.record(Record::whole(number, text))?;
            }
        }
        Ok(())
    }
}
