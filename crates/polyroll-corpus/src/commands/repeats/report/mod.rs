//! What a person wants to know of a search: how much repeats, where, and what it is.

mod map;
mod quote;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::PathBuf;

use polyroll_dataset::runtime::{Error, Side};
use polyroll_dataset::{Amount, DocumentId, Label};

use crate::steps::passages::search::Searched;

/// How much a [`Report`] holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Detail {
    /// The most files to list, and the most documents of the other side: 10 by default.
    pub files: usize,
    /// The most passages to quote: 10 by default.
    pub passages: usize,
    /// The most cells in each listed file's map: none by default.
    pub map_cells: usize,
}

impl Default for Detail {
    fn default() -> Self {
        Self { files: 10, passages: 10, map_cells: 0 }
    }
}

/// The outline of a search. Made by [`Repeats::report`](crate::Repeats::report).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The files that were searched, the other side aside.
    pub file_count: u64,
    /// The files of both sides that were not searched, side files aside.
    pub unsearched_file_count: u64,
    /// Those of them that have a span.
    pub repeated_file_count: u64,
    /// Their documents, and the bytes of those documents' text.
    pub input: Amount,
    /// The documents that have a span, and the bytes in spans.
    pub repeated: Amount,
    /// At index k, the number of spans of at least 2^k bytes and under twice that.
    pub lengths: Vec<u64>,
    /// The files with most bytes in spans, most first.
    pub files: Vec<File>,
    /// The documents of the other side that are the source of most bytes, most first.
    pub matches: Vec<Match>,
    /// The passages that waste most bytes, most first.
    pub passages: Vec<Passage>,
}

/// A file that has spans.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct File {
    /// Its path.
    pub path: PathBuf,
    /// Its documents and their bytes.
    pub input: Amount,
    /// Its documents that have a span, and the bytes in spans.
    pub repeated: Amount,
    /// For equal stretches of its text in order, the share that lies in spans.
    pub map: Vec<f32>,
}

/// A document of the other side in which spans start.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Match {
    /// Its file.
    pub path: PathBuf,
    /// Its record from 0, unless the file is plain.
    pub record: Option<u64>,
    /// Its path in that record, unless its side has just one top-level string selected.
    pub field: Option<String>,
    /// With [`Options::against_id_field`](crate::Options::against_id_field), its record's id as JSON.
    pub id: Option<String>,
    /// The number of spans whose first window occurs first in it.
    pub spans: u64,
    /// The bytes in those spans.
    pub bytes: u64,
}

/// A text that occurs more than once.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Passage {
    /// Its length in bytes, after folding.
    pub len: u64,
    /// How often it occurs.
    pub copies: u64,
    /// Its first few copies in corpus order, which has the other side first.
    pub quotes: Vec<Quote>,
}

/// One copy of a passage in its context. What is not UTF-8 is shown as U+FFFD.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Quote {
    /// Its file.
    pub path: PathBuf,
    /// Whether that file is on the other side.
    pub against: bool,
    /// Its record, from 0.
    pub record: u64,
    /// Whether the file is plain, and so all one record.
    pub is_plain: bool,
    /// Its record's id as JSON, if its side has a field for ids.
    pub id: Option<String>,
    /// Its path in that record, unless its side has just one top-level string selected.
    pub field: Option<String>,
    /// The line of the file that its text or its record starts on, or the row of a table, from 1.
    pub line: u64,
    /// A little of the document before it.
    pub before: String,
    /// Its text, or the start of that.
    pub text: String,
    /// The bytes of its text that are not shown.
    pub omitted: u64,
    /// A little of the document after it.
    pub after: String,
}

impl Report {
    /// Returns the number of spans.
    pub fn span_count(&self) -> u64 {
        self.lengths.iter().sum()
    }
}

/// The spans of one batch of files, added up.
struct Tally {
    files: Vec<(usize, Amount)>,
    lengths: [u64; u64::BITS as usize],
    /// Spans and bytes, by their source.
    sources: BTreeMap<DocumentId, (u64, u64)>,
}

fn tally(searched: &Searched, batch: &std::ops::Range<usize>) -> Result<Tally, Error> {
    let mut tally = Tally { files: Vec::new(), lengths: [0; _], sources: BTreeMap::new() };
    let (mut last_record, mut last) = (None, None);
    searched.for_each_span(batch, &mut |span| {
        let (bytes, document) = (span.range.end - span.range.start, span.document);
        let is_new = [
            last_record.replace(span.record) != Some(span.record),
            last.replace(document) != Some(document),
        ];
        let amount = Amount::new(is_new[0].into(), is_new[1].into(), bytes);
        match tally.files.last_mut() {
            Some((file, repeated)) if *file == span.record.file => *repeated += amount,
            _ => tally.files.push((span.record.file, amount)),
        }
        tally.lengths[bytes.max(1).ilog2() as usize] += 1;
        if let Some(document) = span.source {
            let source = tally.sources.entry(document).or_default();
            *source = (source.0 + 1, source.1 + bytes);
        }
        Ok(())
    })?;
    Ok(tally)
}

/// Returns a document's field, if that is to be named, and its record's id.
fn label(searched: &Searched, document: DocumentId) -> Result<Label, Error> {
    let mut label = Label::default();
    searched.scanned.label(document, &mut label).map(|()| label)
}

pub(super) fn build(searched: &Searched, detail: Detail) -> Result<Report, Error> {
    let scanned = &searched.scanned;
    let (lanes, ours) = (&scanned.context().lanes, scanned.dataset.of(Side::Ours));
    let (path, input) = (|file| scanned.path(file).to_owned(), |file| scanned.input(file));
    let mut report = Report { lengths: vec![0; u64::BITS as usize], ..Report::default() };
    let (mut files, mut sources) = (Vec::new(), BTreeMap::<_, (u64, u64)>::new());
    for tally in lanes.map(&scanned.batches, |batch| tally(searched, batch))? {
        files.extend(tally.files);
        report.lengths.iter_mut().zip(tally.lengths).for_each(|(all, some)| *all += some);
        for (document, (spans, bytes)) in tally.sources {
            let source = sources.entry(document).or_default();
            *source = (source.0 + spans, source.1 + bytes);
        }
    }
    report.lengths.truncate(report.lengths.iter().rposition(|&n| n > 0).map_or(0, |k| k + 1));
    (report.file_count, report.unsearched_file_count) =
        (scanned.searched_files(), scanned.unsearched_files());
    report.repeated_file_count = files.len() as u64;
    ours.for_each(|file| report.input += input(file));
    files.iter().for_each(|&(_, repeated)| report.repeated += repeated);

    files.sort_by_key(|(_, repeated)| Reverse(repeated.bytes));
    files.truncate(detail.files);
    report.files = lanes.map(&files, |&(file, repeated)| {
        let map = map::draw(searched, file, detail.map_cells)?;
        Ok(File { path: path(file), input: input(file), repeated, map })
    })?;

    let mut sources = Vec::from_iter(sources);
    sources.sort_by_key(|&(_, (_, bytes))| Reverse(bytes));
    for (document @ DocumentId { file, .. }, (spans, bytes)) in
        sources.into_iter().take(detail.files)
    {
        let record = Some(scanned.locate(document)?.0.record)
            .filter(|_| !scanned.manifests[file].is_plain());
        let label = label(searched, document)?;
        let [field, id] = [label.field(), label.id()].map(|it| it.map(Into::into));
        report.matches.push(Match { path: path(file), record, field, id, spans, bytes });
    }
    report.passages = quote::passages(searched, detail.passages)?;
    Ok(report)
}
