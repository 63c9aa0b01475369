//! The pieces into which a corpus is cut.
//!
//! Documents are laid end to end, and cut every [`Plan::stride`] bytes. A window's *position* is its
//! shard's rank times the stride, plus its offset from that shard's first window. Windows of
//! different documents are therefore at least a window's length apart.

use alloc::vec::Vec;
use core::ops::Range;

use super::plan::Plan;

/// Where the documents lie in a shard's text.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Layout {
    /// The number of the document that the text starts in.
    pub first_document: u64,
    /// How much of that document precedes the text.
    pub first_offset: u64,
    /// The bytes before the shard's first window, whose windows are the previous shard's.
    pub lookback: u32,
    /// Where each document ends. One more follows the last, and may go on in the next shard.
    pub ends: Vec<u32>,
}

impl Layout {
    /// Returns the layout of the next shard, with the ends that the two share.
    #[must_use]
    pub fn next(&self, plan: &Plan) -> Self {
        let start = self.lookback as usize + plan.stride - plan.lookback();
        let (first_document, first_offset) = self.locate(start);
        let ends = &self.ends[(first_document - self.first_document) as usize..];
        let ends = ends.iter().map(|end| end - start as u32).collect();
        Self { first_document, first_offset, lookback: plan.lookback() as u32, ends }
    }

    /// Returns the document of a byte of the text, and the byte's offset in it.
    pub fn locate(&self, at: usize) -> (u64, u64) {
        match self.ends.partition_point(|&end| end as usize <= at) {
            0 => (self.first_document, self.first_offset + at as u64),
            index => {
                let offset = at as u64 - u64::from(self.ends[index - 1]);
                (self.first_document + index as u64, offset)
            }
        }
    }

    /// Returns the part of the text that shares a byte's document. An open end is `usize::MAX`.
    pub fn document_around(&self, at: usize) -> Range<usize> {
        let index = self.ends.partition_point(|&end| end as usize <= at);
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before] as usize);
        start..self.ends.get(index).map_or(usize::MAX, |&end| end as usize)
    }
}

/// Up to a stride of windows, with their bytes.
#[derive(Clone, Copy, Debug)]
pub struct Shard<'a> {
    /// The lookback, and then the windows.
    pub text: &'a [u8],
    /// Where its documents lie.
    pub layout: &'a Layout,
}

impl<'a> Shard<'a> {
    /// The text from the first window on, to which the offsets of segments and marks refer.
    #[inline]
    pub fn own_text(&self) -> &'a [u8] {
        &self.text[self.layout.lookback as usize..]
    }

    /// For each document and each of the ascending `starts`, the bytes of the shard's windows that
    /// lie in the one and start in the other.
    pub(super) fn stretches(&self, plan: &Plan, starts: &[Range<usize>]) -> Vec<Range<usize>> {
        let (ends, mut stretches) = (&self.layout.ends, Vec::new());
        let mut document = 0;
        for starts in starts {
            let mut at = starts.start.max(self.layout.lookback as usize);
            while at < starts.end.min(self.text.len()) {
                document += ends[document..].iter().take_while(|&&end| end as usize <= at).count();
                let end =
                    ends.get(document).map_or(usize::MAX, |&end| end as usize).min(self.text.len());
                if end - at >= plan.min_len {
                    stretches.push(at..end.min(starts.end + plan.min_len - 1));
                }
                at = end;
            }
        }
        stretches
    }
}

/// Cuts documents that lie end to end in `text`, and end at `ends`.
pub fn cut<'a>(
    plan: &Plan,
    text: &'a [u8],
    ends: &[usize],
    first_document: u64,
) -> Vec<(&'a [u8], Layout)> {
    let mut ends = ends.iter().peekable();
    let mut layout = Layout { first_document, ..Layout::default() };
    let shard = |first_window: usize| {
        let start = first_window - layout.lookback as usize;
        let end = text.len().min(first_window + plan.stride + plan.min_len - 1);
        while let Some(document_end) = ends.next_if(|&&document_end| document_end <= end) {
            layout.ends.push((document_end - start) as u32);
        }
        let next = layout.next(plan);
        (&text[start..end], core::mem::replace(&mut layout, next))
    };
    (0..text.len()).step_by(plan.stride).map(shard).collect()
}
