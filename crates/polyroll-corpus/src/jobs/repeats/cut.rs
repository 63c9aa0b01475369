//! From spans to what is left of a document.

use std::ops::Range;

use bstr::ByteSlice;
use polyroll_dataset::io::text::{Document, Ranges, Text, boundaries};
use polyroll_dataset::runtime::Error;

use super::fold::{Fold, Unfolder};

/// Maps the spans of a folded document back to the original.
pub(crate) fn unfold<'a, 'b: 'a>(
    document: Document<'b>,
    fold: Fold,
    spans: Ranges<'a>,
) -> Result<Ranges<'a>, Error> {
    if !fold.any() {
        return Ok(spans);
    }
    let tagged = spans.map(|span| Ok((span?, ())));
    Ok(Box::new(Unfolder::new(document.text()?, fold).spans(tagged).map(|span| Ok(span?.0))))
}

/// Merges spans that are at most `gap` bytes apart.
pub(crate) fn join(spans: Ranges, gap: u64) -> Ranges {
    if gap == 0 {
        return spans;
    }
    let mut spans = spans.peekable();
    Box::new(std::iter::from_fn(move || {
        Some(spans.next()?.map(|mut span| {
            while let Some(Ok(next)) =
                spans.next_if(|next| next.as_ref().is_ok_and(|it| it.start - span.end <= gap))
            {
                span.end = next.end;
            }
            span
        }))
    }))
}

/// Shrinks spans so that cutting them neither splits a word nor joins two.
pub(crate) fn whole_words<'a, 'b: 'a>(mut text: Text<'b>, spans: Ranges<'a>) -> Ranges<'a> {
    Box::new(
        spans.filter_map(move |span| span.and_then(|span| shrink(&mut text, span)).transpose()),
    )
}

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

/// Hands `keep` what lies outside the cuts, each first shrunk to whole characters, with its offset.
pub(crate) fn remove(
    mut text: Text,
    mut cuts: Ranges,
    mut keep: impl FnMut(u64, &[u8]) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut cut = cuts.next().transpose()?;
    let mut offset = 0;
    loop {
        let block = text.tail(offset)?;
        if block.is_empty() {
            return Ok(());
        }
        let end = offset + block.len() as u64;
        let index = |at: u64| (at.clamp(offset, end) - offset) as usize;
        let mut done = 0;
        while let Some(range) = cut.as_ref().filter(|range| range.start < end) {
            let from = boundaries(block, index(range.start)).1;
            let to = boundaries(block, index(range.end)).0;
            if from < to {
                keep(offset + done as u64, &block[done..from])?;
                done = to;
            }
            if range.end > end {
                break;
            }
            cut = cuts.next().transpose()?;
        }
        keep(offset + done as u64, &block[done..])?;
        offset = end;
    }
}

/// Measures a text that comes in pieces, without the white space at its ends.
#[derive(Default)]
pub(crate) struct Remaining {
    pub(crate) bytes: u64,
    /// White space that counts only if more text follows.
    trailing: u64,
}

impl Remaining {
    pub(crate) fn add(&mut self, mut piece: &[u8]) {
        if self.bytes == 0 {
            piece = piece.trim_start_with(char::is_whitespace);
        }
        let solid = piece.trim_end_with(char::is_whitespace).len() as u64;
        if solid > 0 {
            self.bytes += std::mem::take(&mut self.trailing) + solid;
        }
        self.trailing += piece.len() as u64 - solid;
    }
}
