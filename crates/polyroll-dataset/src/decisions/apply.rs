//! From the cuts of all steps to what is left of a text.

use bstr::ByteSlice;
use polyroll::boilerplate::KeptLines;
use polyroll::boilerplate::stages::widen;

use super::fitting::{as_ranges, ranges, union, within};
use super::{Change, Decided, Fitting};
use crate::format::{Edit, Record};
use crate::io::text::{Document, Ranges, Text, boundaries};
use crate::runtime::Error;

/// Adds the cuts among `decided`, which are on this record, to `edit`. Returns by how many bytes
/// what is left of all its strings falls short of `wanted`.
pub(crate) fn cut_record(
    record: Record,
    decided: &[Decided],
    kept: &KeptLines,
    wanted: u64,
    edit: &mut Edit,
) -> Result<u64, Error> {
    let is_cut = |decided: &&Decided| matches!(decided.decision.change, Change::Cut(_));
    let (mut cuts, mut missing) = (decided.iter().filter(is_cut).peekable(), wanted);
    let mut own = Vec::new();
    for (string, text) in record.strings().enumerate() {
        let is_own = |cut: &&Decided| cut.stretch().is_some_and(|it| it.string == string);
        own.clear();
        own.extend(std::iter::from_fn(|| cuts.next_if(is_own)));
        if own.is_empty() && missing == 0 {
            continue;
        }
        let steps = own.chunk_by(|a, b| std::ptr::eq(a.terms, b.terms));
        let steps = steps.map(|it| (it[0].terms.fitting, ranges(it.iter().copied())));
        // The cuts are the gaps between the pieces that are kept.
        let mut done = 0;
        let mut keep = |offset: u64, piece: &[u8]| {
            if done < offset as usize {
                edit.cuts.try_reserve(1)?;
                edit.cuts.push((string, done..offset as usize));
            }
            done = offset as usize + piece.len();
            Ok(())
        };
        missing = cut(Document::InMemory(text), steps, kept, missing, &mut keep)?;
        keep(text.len() as u64, &[])?;
    }
    Ok(missing)
}

/// Hands `keep` each piece of a document that no step cuts, with its offset. Returns by how many
/// bytes all of them fall short of `wanted`, white space at the ends aside.
pub(crate) fn cut_text(
    document: Document,
    steps: Vec<(Fitting, Ranges)>,
    wanted: u64,
    keep: impl FnMut(u64, &[u8]) -> Result<(), Error>,
) -> Result<u64, Error> {
    let kept = &KeptLines::default();
    if steps.iter().any(|(fitting, _)| fitting.shape.is_of_texts()) {
        let (text, steps) = (document.whole()?, steps.into_iter());
        return cut(
            Document::InMemory(&text),
            steps.map(|it| (it.0, it.1 as _)),
            kept,
            wanted,
            keep,
        );
    }
    cut(document, steps.into_iter().map(|it| (it.0, it.1 as _)), kept, wanted, keep)
}

fn cut<'a, 'd: 'a>(
    document: Document<'d>,
    steps: impl Iterator<Item = (Fitting, Ranges<'a>)>,
    kept: &KeptLines,
    wanted: u64,
    mut keep: impl FnMut(u64, &[u8]) -> Result<(), Error>,
) -> Result<u64, Error> {
    let (mut all, mut are_texts) = (None, true);
    for (fitting, ranges) in steps {
        let fitted = fitting.fit(document, ranges, kept)?;
        all = Some(if let Some(earlier) = all { union(earlier, fitted) } else { fitted });
        are_texts &= fitting.shape.is_of_texts();
    }
    if let Some(texts) = all.take_if(|_| are_texts) {
        let text = document.whole()?;
        all = Some(as_ranges(widen(&text, within(&text, texts)?)));
    }
    let (cuts, mut left) = (all.unwrap_or(Box::new(std::iter::empty())), Remaining::default());
    remove(document.text()?, cuts, |offset, piece| {
        if left.bytes < wanted {
            left.add(piece);
        }
        keep(offset, piece)
    })?;
    Ok(wanted.saturating_sub(left.bytes))
}

/// Hands `keep` what lies outside the cuts, each first shrunk to whole characters, with its offset.
fn remove(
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
struct Remaining {
    bytes: u64,
    /// White space that counts only if more text follows.
    trailing: u64,
}

impl Remaining {
    fn add(&mut self, mut piece: &[u8]) {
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
