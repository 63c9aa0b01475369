//! The second pass over one input, given its spans in the engine's offsets.

use std::cell::Cell;
use std::io::{self, BufReader, Write};
use std::ops::Range;

use super::edit::{Edit, Editor};
use super::{Amount, Summary};
use crate::format::ANNOTATION;
use crate::format::json::Record;
use crate::format::jsonl::{Chunk, Chunker};
use crate::io::Encoding;
use crate::io::sink::Sink;
use crate::io::text::{Document, Text};
use crate::job::Job;
use crate::marks::{Listed, Marks};
use crate::source::{Contents, Source};
use crate::{Action, Cleaning, Error, Format, Stage};

const CHUNK_BYTES: usize = 1 << 20;

pub(super) struct Rewrite<'a> {
    pub(super) job: &'a Job,
    pub(super) source: &'a Source,
    pub(super) contents: &'a Contents,
    pub(super) cleaning: Cleaning,
}

/// A chunk of records on its way to the output.
#[derive(Default)]
struct Piece {
    chunk: Chunk,
    spans: Listed,
    scratch: Vec<u8>,
    out: Vec<u8>,
    summary: Summary,
}

impl Rewrite<'_> {
    /// Writes the input's new form. If the summary counts no file, the input is one document that
    /// is left out, and what was written is to be thrown away.
    pub(super) fn run(
        &self,
        marks: &mut Marks,
        out: &mut (dyn Write + Send),
    ) -> Result<Summary, Error> {
        let Contents { format, documents, bytes, .. } = *self.contents;
        let clean = marks.record()?.is_none() && self.editor().spares_clean_documents();
        let result = match format {
            _ if clean || self.contents.unparsed.is_some() => self.copy(out),
            Format::Plain => self.plain(marks, out),
            Format::JsonLines => self.records(marks, out),
            #[cfg(feature = "parquet")]
            Format::Parquet => self.table(marks, out),
            #[cfg(not(feature = "parquet"))]
            Format::Parquet => Err(crate::format::no_parquet()),
        };
        let summary = result.map_err(|error| self.source.blame(error))?;
        let omitted = format == Format::Plain && summary.dropped.documents > 0;
        Ok(Summary { files: (!omitted).into(), input: Amount { documents, bytes }, ..summary })
    }

    pub(super) fn editor(&self) -> Editor {
        Editor::new(self.job.options.fold, self.cleaning)
    }

    fn copy(&self, out: &mut (dyn Write + Send)) -> Result<Summary, Error> {
        let raw = self.source.raw(self.job, Some(Stage::Writing))?;
        let buffer = self.source.size().map_or(1 << 18, |size| size.clamp(1 << 13, 1 << 18));
        io::copy(&mut BufReader::with_capacity(buffer as usize, raw), out)?;
        Ok(Summary::default())
    }

    fn plain(&self, marks: &mut Marks, out: &mut (dyn Write + Send)) -> Result<Summary, Error> {
        let (job, mut editor) = (self.job, self.editor());
        let spans = marks.record()?.map(|_| marks.ranges(0));
        if spans.is_some() && self.cleaning.action == Action::Drop {
            job.meter.advance(Stage::Writing, self.source.size().unwrap_or(0));
            editor.stream(Document::InMemory(&[]), self.contents.bytes, spans, |_, _| Ok(()))?;
            return Ok(editor.summary);
        }
        let reader = self.source.open(job, Some(Stage::Writing))?;
        let mut sink = Sink::new(
            out,
            crate::Compress::like(reader.form.compression),
            reader.form.charset,
            &job.lanes,
        )?;
        // Folding and whole words each need a cursor of their own, which runs ahead of the copy.
        let first = Cell::new(Some(Text::streamed(reader)));
        let open = || first.take().map_or_else(|| self.source.text(job), Ok);
        let mut trusted = job.options.encoding != Encoding::NONE;
        let write = |_, piece: &[u8]| {
            if trusted && encoding_rs::Encoding::utf8_valid_up_to(piece) < piece.len() {
                trusted = false;
                let message = "not valid UTF-8, so a cut may split a character: name the \
                               --encoding, or none for raw bytes";
                job.meter.warn(Error::data(message).in_file(self.source.path()).message());
            }
            Ok(sink.write_all(piece)?)
        };
        editor.stream(Document::Stored(&open), self.contents.bytes, spans, write)?;
        sink.finish().map(|()| editor.summary)
    }

    fn records(&self, marks: &mut Marks, out: &mut (dyn Write + Send)) -> Result<Summary, Error> {
        let reader = self.source.open(self.job, Some(Stage::Writing))?;
        let mut sink = Sink::new(
            out,
            crate::Compress::like(reader.form.compression),
            reader.form.charset,
            &self.job.lanes,
        )?;
        let mut chunker = Chunker::new(reader, CHUNK_BYTES);
        let mut summary = Summary::default();
        crate::runtime::pipeline::run(
            || self.job.lanes.share(),
            &mut |piece: &mut Piece| {
                let Some(size) = chunker.fill(&mut piece.chunk)? else { return Ok(None) };
                piece.spans.fill(marks, piece.chunk.records.end).map(|()| Some(size))
            },
            |piece| self.edit(piece),
            [&mut |piece: &mut Piece| {
                summary += piece.summary;
                Ok(sink.write_all(&piece.out)?)
            }],
        )?;
        sink.finish().map(|()| summary)
    }

    fn edit(&self, piece: &mut Piece) -> Result<(), Error> {
        let Piece { chunk, spans, scratch, out, summary } = piece;
        let mut editor = self.editor();
        out.clear();
        out.try_reserve(chunk.bytes.len())?;
        for line in chunk.lines() {
            let spans = line.record.and_then(|record| spans.of(record));
            if line.record.is_none() || (spans.is_none() && editor.spares_clean_documents()) {
                out.extend_from_slice(line.bytes);
                continue;
            }
            let record = line.parse(self.source.field(&self.job.options), scratch)?;
            match editor.edit(record.text, spans)? {
                Edit::Keep => out.extend_from_slice(line.bytes),
                Edit::Drop => {}
                Edit::Cut(kept) => splice(line.bytes, &record, kept, out),
                Edit::Annotate(spans) => annotate(line.bytes, &record, spans, out)?,
            }
        }
        *summary = editor.summary;
        Ok(())
    }
}

/// Appends the line with only these ranges of its text, escaped as they were.
fn splice(line: &[u8], record: &Record, kept: &[Range<usize>], out: &mut Vec<u8>) {
    out.extend_from_slice(&line[..record.escaped.start]);
    let mut offsets = record.offsets(line);
    for range in kept.iter().filter(|range| !range.is_empty()) {
        let start = offsets.find(range.start);
        let last = range.end == record.text.len();
        let end = if last { record.escaped.end } else { offsets.find(range.end) };
        out.extend_from_slice(&line[start..end]);
    }
    out.extend_from_slice(&line[record.escaped.end..]);
}

/// Appends the line with the spans in place of its old annotation, or else as its last field.
fn annotate(
    line: &[u8],
    record: &Record,
    spans: &[Range<usize>],
    out: &mut Vec<u8>,
) -> io::Result<()> {
    let place = record.annotation.clone().unwrap_or(record.end..record.end);
    out.extend_from_slice(&line[..place.start]);
    if record.annotation.is_none() {
        write!(out, ",\"{ANNOTATION}\":")?;
    }
    out.push(b'[');
    for (index, span) in spans.iter().enumerate() {
        write!(out, "{}[{},{}]", if index == 0 { "" } else { "," }, span.start, span.end)?;
    }
    out.push(b']');
    out.extend_from_slice(&line[place.end..]);
    Ok(())
}
