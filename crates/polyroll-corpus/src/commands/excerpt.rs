//! The words that a report quotes, and the records that it names.

use std::ops::Range;
use std::path::PathBuf;

use polyroll::words::Splitter;
use polyroll_dataset::Scanned;
use polyroll_dataset::decisions::RecordId;
use polyroll_dataset::runtime::Error;

/// An excerpt ends after so many words, or bytes.
const MOST_WORDS: usize = 120;
const EXCERPT_BYTES: usize = 2000;

/// Where a record is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Place {
    /// The file, which is `-` for standard input.
    pub path: PathBuf,
    /// The record within the file, from 0, or `None` if the file is one record.
    pub record: Option<u64>,
    /// Its id as JSON, if its side has a field for ids. That may be `null`.
    pub id: Option<String>,
}

impl Place {
    pub(crate) fn new(
        scanned: &Scanned,
        RecordId { file, record }: RecordId,
        id: Option<&str>,
    ) -> Self {
        let record = (!scanned.manifests[file].is_plain()).then_some(record);
        Self { path: scanned.path(file).into(), record, id: id.map(Into::into) }
    }
}

/// Consecutive words of a record, as they stand in it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Excerpt {
    /// Its text, in order.
    pub pieces: Vec<Piece>,
    /// Whether the record has words before it.
    pub has_before: bool,
    /// Whether the record has words after it.
    pub has_after: bool,
}

/// A part of an [`Excerpt`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Piece {
    /// Its text, with U+FFFD for what is not UTF-8.
    pub text: String,
    /// Whether these are words that the report points out.
    pub is_marked: bool,
}

/// A text with its words.
pub(crate) struct Words<'a> {
    text: &'a [u8],
    spelling: Vec<u8>,
    pub(crate) places: Vec<Range<usize>>,
}

impl<'a> Words<'a> {
    pub(crate) fn new(splitter: Splitter, text: &'a [u8]) -> Result<Self, Error> {
        let (mut spelling, mut places) = Default::default();
        splitter.spell(text, &mut spelling).and_then(|()| splitter.locate(text, &mut places))?;
        Ok(Self { text, spelling, places })
    }

    /// Returns each word as it is spelt.
    pub(crate) fn list(&self) -> Vec<&[u8]> {
        self.spelling.split_inclusive(|&byte| byte == b' ').collect()
    }

    /// Quotes it from its first marked word to its last, with `context` words on each side.
    pub(crate) fn around(&self, is_marked: &[bool], context: usize) -> Excerpt {
        let [first, last] =
            [is_marked.iter().position(|&it| it), is_marked.iter().rposition(|&it| it)]
                .map(|it| it.unwrap_or(0));
        self.excerpt(first.saturating_sub(context)..last + 1 + context, |word| is_marked[word])
    }

    /// Quotes some of the words.
    pub(crate) fn excerpt(
        &self,
        shown: Range<usize>,
        is_marked: impl Fn(usize) -> bool,
    ) -> Excerpt {
        let (text, words) = (self.text, &self.places);
        let shown = shown.start..shown.end.min(shown.start + MOST_WORDS).min(words.len());
        let (has_before, mut has_after) = (shown.start > 0, shown.end < words.len());
        // What stands around a record's words is quoted with them.
        let start =
            if has_before { words.get(shown.start).map_or(text.len(), |it| it.start) } else { 0 };
        let start = start.max(words.get(shown.start).map_or(0, |it| it.start.saturating_sub(80)));
        let mut end =
            if has_after { words[..shown.end].last().map_or(0, |it| it.end) } else { text.len() };
        if end > start + EXCERPT_BYTES {
            (end, has_after) = (start + EXCERPT_BYTES, true);
        }
        let (mut pieces, mut done) = (Vec::new(), start);
        let mut push = |until: usize, is_marked| {
            if done < until.min(end) {
                let text = String::from_utf8_lossy(&text[done..until.min(end)]).into_owned();
                pieces.push(Piece { text, is_marked });
                done = until;
            }
        };
        for run in Vec::from_iter(shown).chunk_by(|&a, &b| is_marked(a) == is_marked(b)) {
            if is_marked(run[0]) {
                push(words[run[0]].start, false);
                push(words[run[run.len() - 1]].end, true);
            }
        }
        push(end, false);
        Excerpt { pieces, has_before, has_after }
    }
}
