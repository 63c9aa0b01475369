//! The text and the line of each copy of a passage.

use std::ops::Range;

use polyroll_dataset::io::fold::{Fold, Unfolder};
use polyroll_dataset::io::text::{Document, boundaries};
use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{DocumentId, Revisited};

use super::{Passage, Quote, label};
use crate::steps::passages::search::Searched;

/// The most bytes of a passage that are quoted.
const EXCERPT: u64 = 600;
/// The most bytes that are quoted on each side of it.
const CONTEXT: u64 = 120;
/// Spare bytes at the edges of what is taken, enough to complete a character.
const SLACK: u64 = 3;

/// A copy to be quoted, in bytes of the folded text.
struct Request {
    document: DocumentId,
    record: u64,
    string: usize,
    range: Range<u64>,
    passage: usize,
}

pub(super) fn passages(searched: &Searched, most: usize) -> Result<Vec<Passage>, Error> {
    let found = searched.found.passages(most)?;
    let mut requests = Vec::new();
    for (passage, found) in found.iter().enumerate() {
        for place in &found.places {
            let document = searched.document(place);
            let (record, string) = searched.scanned.locate(document)?;
            let range = place.offset..place.offset + found.len;
            requests.push(Request { document, record: record.record, string, range, passage });
        }
    }
    requests.sort_by_key(|request| (request.document, request.range.start));
    let files: Vec<_> = requests.chunk_by(|a, b| a.document.file == b.document.file).collect();
    let quotes =
        searched.scanned.context().lanes.map(&files, |requests| quote_file(searched, requests))?;

    let empty = found.iter().map(|it| Passage { len: it.len, copies: it.copies, quotes: vec![] });
    let mut passages: Vec<_> = empty.collect();
    for (request, quote) in requests.iter().zip(quotes.into_iter().flatten()) {
        passages[request.passage].quotes.push(quote);
    }
    Ok(passages)
}

fn quote_file(searched: &Searched, requests: &[Request]) -> Result<Vec<Quote>, Error> {
    let (file, first, scanned) = (requests[0].document.file, requests[0].record, &searched.scanned);
    let mut documents = requests.chunk_by(|a, b| a.document == b.document).peekable();
    let mut quotes = Vec::new();
    scanned.revisit(file, first, &mut |record| {
        while let Some(own) = documents.next_if(|own| own[0].record <= record.number()) {
            let document = record.string(own[0].string);
            let ranges =
                original(document, searched.fold, own.iter().map(|it| it.range.clone()).collect())?;
            let label = label(searched, own[0].document)?;
            for quote in quote_document(document, &ranges)? {
                quotes.push(Quote {
                    path: scanned.path(file).into(),
                    against: scanned.dataset.side(file) == Side::Theirs,
                    record: record.number(),
                    is_plain: scanned.manifests[file].is_plain(),
                    id: label.id().map(Into::into),
                    field: label.field().map(Into::into),
                    // A record has one line, whatever its text holds.
                    line: if let Revisited::Record(record) = record {
                        record.line()
                    } else {
                        1 + quote.line
                    },
                    ..quote
                });
            }
        }
        Ok(documents.peek().map(|own| own[0].record))
    })?;
    Ok(quotes)
}

/// Maps ranges of the folded text, which may overlap, to the original.
fn original(
    document: Document,
    fold: Fold,
    mut ranges: Vec<Range<u64>>,
) -> Result<Vec<Range<u64>>, Error> {
    if fold.any() {
        let mut points: Vec<_> =
            ranges.iter_mut().flat_map(|it| [&mut it.start, &mut it.end]).collect();
        points.sort_unstable();
        let mut unfolder = Unfolder::new(document.text()?, fold);
        for point in points {
            *point = unfolder.start(*point)?;
        }
    }
    Ok(ranges)
}

/// Some bytes of a document, gathered as its blocks go by.
struct Window {
    range: Range<u64>,
    bytes: Vec<u8>,
}

impl Window {
    fn new(start: u64, end: u64) -> Self {
        Self { range: start.saturating_sub(SLACK)..end + SLACK, bytes: Vec::new() }
    }

    /// Returns the text between two offsets, each moved back to the start of its character.
    fn text(&self, start: u64, end: u64) -> String {
        let index = |offset: u64| {
            let index = (offset - self.range.start).min(self.bytes.len() as u64);
            boundaries(&self.bytes, index as usize).0
        };
        String::from_utf8_lossy(&self.bytes[index(start)..index(end)]).into_owned()
    }
}

/// Quotes ranges that are in order of start. Each `line` counts the line ends before the text.
fn quote_document(document: Document, ranges: &[Range<u64>]) -> Result<Vec<Quote>, Error> {
    let windows = ranges.iter().map(|range| {
        let head = Window::new(range.start.saturating_sub(CONTEXT), range.start + EXCERPT);
        [head, Window::new(range.end, range.end + CONTEXT)]
    });
    let mut windows: Vec<_> = windows.collect();
    let last = windows.as_flattened().iter().map(|window| window.range.end).max().unwrap_or(0);
    let (mut text, mut offset, mut line, mut lines) = (document.text()?, 0, 0, Vec::new());
    while offset < last {
        let block = text.tail(offset)?;
        if block.is_empty() {
            break;
        }
        let end = offset + block.len() as u64;
        let index = |at: u64| (at.clamp(offset, end) - offset) as usize;
        for Window { range, bytes } in windows.as_flattened_mut() {
            bytes.extend_from_slice(&block[index(range.start)..index(range.end)]);
        }
        let starting = ranges[lines.len()..].iter().take_while(|range| range.start < end);
        lines.extend(starting.map(|range| line + newlines(&block[..index(range.start)])));
        (line, offset) = (line + newlines(block), end);
    }
    lines.resize(ranges.len(), line);

    let quote = |((range, [head, tail]), line): ((&Range<u64>, &[Window; 2]), u64)| {
        let shown = range.end.min(range.start + EXCERPT);
        let text = head.text(range.start, shown);
        // A passage often takes in the end of the line before the one that a reader looks for.
        let blank = &text[..text.len() - text.trim_start().len()];
        Quote {
            line: line + if blank.len() < text.len() { newlines(blank.as_bytes()) } else { 0 },
            before: head.text(range.start.saturating_sub(CONTEXT), range.start),
            omitted: range.end - shown,
            after: tail.text(range.end, range.end + CONTEXT),
            text,
            ..Quote::default()
        }
    };
    Ok(ranges.iter().zip(&windows).zip(lines).map(quote).collect())
}

fn newlines(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}
