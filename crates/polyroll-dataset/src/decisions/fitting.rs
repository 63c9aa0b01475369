//! From the ranges that a step gives to those of the text as it came.

use std::ops::Range;

use bstr::ByteSlice;
use polyroll::boilerplate::KeptLines;
use serde::{Deserialize, Serialize};

use super::Decided;
use super::units::{TextUnit, TextUnitCode};
use crate::io::fold::{Fold, Unfolder};
use crate::io::text::{Document, Ranges, Text, boundaries};
use crate::runtime::Error;

/// What is done to a step's ranges in one string, in this order. The default leaves them as they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fitting {
    /// They are mapped back from the text as this folds it.
    #[serde(with = "FoldCode")]
    pub fold: Fold,
    /// Those at most so many bytes apart are merged.
    pub join: u64,
    pub shape: Shape,
}

/// What a range shrinks to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Shape {
    /// It stays as it is.
    #[default]
    Bytes,
    /// Cutting it neither splits a word nor joins two.
    Words,
    /// The runs of whole units in it that have at `least` so many bytes.
    Units {
        #[serde(with = "TextUnitCode")]
        unit: TextUnit,
        least: usize,
    },
    /// It runs from the text of one line to that of another already.
    Lines,
}

impl Shape {
    /// Returns whether its ranges hold just texts, and the white space that goes with them is settled
    /// only once the ranges of all steps are known. That takes the whole string in memory.
    pub(super) fn is_of_texts(self) -> bool {
        matches!(self, Self::Units { .. } | Self::Lines)
    }
}

/// Keeps serde out of the public type's interface.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Fold")]
struct FoldCode {
    case: bool,
    space: bool,
}

impl Fitting {
    pub(super) fn fit<'a, 'd: 'a>(
        self,
        document: Document<'d>,
        mut ranges: Ranges<'a>,
        kept: &KeptLines,
    ) -> Result<Ranges<'a>, Error> {
        if self.fold.any() {
            let unfolder = Unfolder::new(document.text()?, self.fold);
            ranges = Box::new(unfolder.spans(ranges.map(|it| Ok((it?, ())))).map(|it| Ok(it?.0)));
        }
        if self.join > 0 {
            ranges = join(ranges, self.join);
        }
        Ok(match self.shape {
            Shape::Bytes | Shape::Lines => ranges,
            Shape::Words => {
                let mut text = document.text()?;
                let shrink =
                    move |it: Result<_, _>| it.and_then(|it| shrink(&mut text, it)).transpose();
                Box::new(ranges.filter_map(shrink))
            }
            Shape::Units { unit, least } => {
                let text = document.whole()?;
                as_ranges(unit.runs(&text, &within(&text, ranges)?, least, kept))
            }
        })
    }
}

/// Collects ranges of a text. Any beyond its end are left out: its file has changed, which is reported
/// at the file's end.
pub(super) fn within(text: &[u8], ranges: Ranges) -> Result<Vec<Range<usize>>, Error> {
    let ranges = ranges.filter(|it| !matches!(it, Ok(range) if range.end > text.len() as u64));
    ranges.map(|it| it.map(|range| range.start as usize..range.end as usize)).collect()
}

pub(super) fn as_ranges<'a>(ranges: Vec<Range<usize>>) -> Ranges<'a> {
    Box::new(ranges.into_iter().map(|range| Ok(range.start as u64..range.end as u64)))
}

/// Returns the ranges of some cuts or marks.
pub(super) fn ranges<'a>(all: impl Iterator<Item = &'a Decided<'a>> + 'a) -> Ranges<'a> {
    Box::new(all.filter_map(|decided| Some(Ok(decided.stretch()?.range.clone()))))
}

/// Returns what lies in either.
pub(super) fn union<'a>(a: Ranges<'a>, b: Ranges<'a>) -> Ranges<'a> {
    let (mut a, mut b) = (a.peekable(), b.peekable());
    let by_start = std::iter::from_fn(move || match (a.peek(), b.peek()) {
        (Some(Ok(first)), Some(Ok(second))) if second.start < first.start => b.next(),
        (None, _) | (_, Some(Err(_))) => b.next(),
        _ => a.next(),
    });
    join(Box::new(by_start), 0)
}

/// Merges ranges, in order of start, that overlap or are at most `gap` bytes apart.
fn join(ranges: Ranges, gap: u64) -> Ranges {
    let mut ranges = ranges.peekable();
    Box::new(std::iter::from_fn(move || {
        Some(ranges.next()?.map(|mut range| {
            while let Some(Ok(next)) = ranges
                .next_if(|it| it.as_ref().is_ok_and(|it| it.start.saturating_sub(range.end) <= gap))
            {
                range.end = range.end.max(next.end);
            }
            range
        }))
    }))
}

/// Returns the part of a range that can go without splitting a word or joining two.
fn shrink(text: &mut Text, span: Range<u64>) -> Result<Option<Range<u64>>, Error> {
    let (mut start, mut word_before) = (span.start, false);
    if start > 0 {
        let (block, index) = text.block(start - 1)?;
        let Some(_) = block.get(index) else { return Ok(None) };
        let next = boundaries(block, index + 1).1;
        start += (next - index - 1) as u64;
        word_before = !bstr::decode_last_utf8(&block[..next]).0.is_some_and(char::is_whitespace);
    }

    let (mut first_space, mut last_space_end) = (None, start);
    let mut offset = start;
    while offset < span.end {
        let tail = text.tail(offset)?;
        let piece = &tail[..(span.end - offset).min(tail.len() as u64) as usize];
        if piece.is_empty() {
            break;
        }
        let mut spaces = piece.char_indices().filter(|found| found.2.is_whitespace());
        if let Some(first @ (from, to, _)) = spaces.next() {
            let to = to + usize::from(piece[from..].starts_with(b"\r\n"));
            first_space.get_or_insert(offset + from as u64..offset + to as u64);
            last_space_end = offset + spaces.next_back().unwrap_or(first).1 as u64;
        }
        offset += piece.len() as u64;
    }

    let (block, index) = text.block(span.end)?;
    let last = boundaries(block, index).0;
    let word_after =
        last < block.len() && !bstr::decode_utf8(&block[last..]).0.is_some_and(char::is_whitespace);
    let end = if word_after { last_space_end } else { span.end - (index - last) as u64 };
    let start = match first_space {
        _ if !word_before => start,
        // One space stays between the words on either side.
        Some(space) if word_after => space.end,
        Some(space) => space.start,
        None => end,
    };
    Ok((start < end).then_some(start..end))
}
