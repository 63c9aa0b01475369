//! What becomes of one document.

use std::borrow::Cow;
use std::ops::Range;

use super::{Amount, Summary};
use crate::io::text::Document;
use crate::jobs::repeats::cut::{self, Ranges, Remaining};
use crate::{Action, Cleaning, Error, Fold};

/// The fate of a document in memory.
pub(crate) enum Edit<'a> {
    Keep,
    Drop,
    /// Only these ranges stay. Each starts and ends between characters.
    Cut(&'a [Range<usize>]),
    Annotate(&'a [Range<usize>]),
}

impl Edit<'_> {
    /// Returns what is left of the text.
    pub(crate) fn apply<'t>(&self, text: &'t [u8]) -> Option<Cow<'t, [u8]>> {
        match self {
            Self::Keep | Self::Annotate(_) => Some(text.into()),
            Self::Drop => None,
            Self::Cut(kept) => {
                let pieces: Vec<_> = kept.iter().map(|range| &text[range.clone()]).collect();
                Some(pieces.concat().into())
            }
        }
    }
}

/// Decides on documents one by one, and counts what it decided.
#[derive(Default)]
pub(crate) struct Editor {
    fold: Fold,
    cleaning: Cleaning,
    ranges: Vec<Range<usize>>,
    pub(super) summary: Summary,
}

impl Editor {
    pub(crate) fn new(fold: Fold, cleaning: Cleaning) -> Self {
        Self { fold, cleaning, ..Self::default() }
    }

    /// Returns whether a document without spans stays as it is, whatever its text.
    pub(super) fn spares_clean_documents(&self) -> bool {
        self.cleaning.min_remaining == 0 && self.cleaning.action != Action::Annotate
    }

    /// Decides on a document, given its spans in the engine's offsets if it has any.
    pub(crate) fn edit(&mut self, text: &[u8], spans: Option<Ranges>) -> Result<Edit<'_>, Error> {
        let (document, len) = (Document::InMemory(text), text.len() as u64);
        let mut ranges = std::mem::take(&mut self.ranges);
        ranges.clear();
        let mut add = |range: Range<u64>| {
            ranges.try_reserve(1)?;
            ranges.push(range.start as usize..range.end as usize);
            Ok(())
        };
        let (spans, annotations) = match self.cleaning.action {
            Action::Annotate => (None, Some(spans)),
            _ => (spans, None),
        };
        let left = self.stream(document, len, spans, |offset, piece| match annotations {
            None => add(offset..offset + piece.len() as u64),
            Some(_) => Ok(()),
        })?;
        let annotate = annotations.is_some();
        if let Some(spans) = annotations.flatten() {
            let mut bytes = 0;
            for span in cut::unfold(document, self.fold, spans)? {
                let span = span?;
                bytes += span.end - span.start;
                add(span)?;
            }
            self.summary.annotated +=
                left.map_or(Amount::default(), |_| Amount { documents: 1, bytes });
        }
        self.ranges = ranges;
        Ok(match left {
            None => Edit::Drop,
            Some(_) if annotate => Edit::Annotate(&self.ranges),
            Some(left) if left == len => Edit::Keep,
            Some(_) => Edit::Cut(&self.ranges),
        })
    }

    /// Hands `keep` what is left of a document of `len` bytes, in pieces with their offsets.
    /// Returns how many bytes that was, or `None` if the document is to be left out after all.
    pub(super) fn stream(
        &mut self,
        document: Document,
        len: u64,
        spans: Option<Ranges>,
        mut keep: impl FnMut(u64, &[u8]) -> Result<(), Error>,
    ) -> Result<Option<u64>, Error> {
        let Cleaning { action, words, min_remaining } = self.cleaning;
        let cuts: Ranges = match spans {
            Some(mut spans) if action == Action::Drop => {
                spans.try_for_each(|span| span.map(drop))?;
                self.summary.dropped += Amount { documents: 1, bytes: len };
                return Ok(None);
            }
            Some(spans) => {
                let spans = cut::unfold(document, self.fold, spans)?;
                if words { cut::whole_words(document.text()?, spans) } else { spans }
            }
            None => Box::new(std::iter::empty()),
        };
        let (mut left, mut remaining) = (0, Remaining::default());
        cut::remove(document.text()?, cuts, |offset, piece| {
            left += piece.len() as u64;
            if remaining.bytes < min_remaining {
                remaining.add(piece);
            }
            keep(offset, piece)
        })?;
        if remaining.bytes < min_remaining {
            self.summary.dropped += Amount { documents: 1, bytes: len };
            return Ok(None);
        }
        if left < len {
            self.summary.cut += Amount { documents: 1, bytes: len - left };
        }
        Ok(Some(left))
    }
}
