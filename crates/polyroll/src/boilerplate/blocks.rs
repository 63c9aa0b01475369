//! The outline of a text, from which its blocks follow once it is known which lines are common.

use alloc::vec::Vec;
use core::num::NonZeroU32;
use core::ops::Range;

use super::lines::{is_neutral, lines};
use super::table::{LineCounter, MOST_LINES, refined_key, rough_key};
use super::{KeptLines, TooLarge};
use crate::Scheme;

/// A block with so many bytes of text is cut wherever it stands.
const LONG_BLOCK: usize = 100;
/// Any block is cut that has fewer bytes of own text on one side.
const BODY: usize = 200;

/// These take the place of a line's number.
const OWN: u32 = MOST_LINES;
const NEUTRAL: u32 = MOST_LINES + 1;
/// This is added to the number of a line that must stay.
const KEPT: u32 = 1 << 31;

/// A line that may be common; or neighbouring lines that are all neutral, or all surely own.
#[derive(Clone, Copy)]
pub struct OutlinedLine {
    /// Its number in the counter, or what takes the place of that.
    number: u32,
    /// The earlier texts that have it.
    earlier: u32,
    start: u32,
    /// Of several lines, the sum of their texts' lengths.
    len: u32,
}

impl OutlinedLine {
    /// Returns it as numbers, to be stored.
    pub fn pack(self) -> [u32; 4] {
        [self.number, self.earlier, self.start, self.len]
    }

    /// Adds the texts from before the counter's first. `earlier` has those that have each of its lines.
    pub fn after(self, earlier: &[u32]) -> Self {
        let more = earlier.get((self.number & !KEPT) as usize).copied().unwrap_or(0);
        Self { earlier: self.earlier.saturating_add(more), ..self }
    }

    /// Returns whether at `least` so many earlier texts have it.
    pub fn is_common(&self, least: NonZeroU32) -> bool {
        self.earlier >= least.get()
    }

    /// Undoes [`pack`](Self::pack).
    pub fn unpack([number, earlier, start, len]: [u32; 4]) -> Self {
        Self { number, earlier, start, len }
    }
}

/// Replaces `outline` with that of the next text, and counts the lines whose rough keys
/// `may_be_common`. The outline is left empty if there are no such lines.
pub fn outline(
    scheme: &Scheme,
    kept: &KeptLines,
    text: &[u8],
    may_be_common: impl Fn(u64) -> bool,
    counter: &mut LineCounter,
    outline: &mut Vec<OutlinedLine>,
) -> Result<(), TooLarge> {
    u32::try_from(text.len()).map_err(|_| TooLarge::Record)?;
    let mut has_counted = false;
    outline.clear();
    counter.next_text();
    for range in lines(text) {
        let (line, start, mut len) = (&text[range.clone()], range.start as u32, range.len() as u32);
        let [number, earlier] = match (!is_neutral(line)).then(|| rough_key(scheme, line)) {
            Some(rough) if may_be_common(rough) => {
                let [number, earlier] = counter.add(refined_key(scheme, line, rough), line)?;
                has_counted = true;
                [if kept.keeps(line) { number + KEPT } else { number }, earlier]
            }
            Some(_) => [OWN, 0],
            // It ends a block as an own line does, but adds nothing to the own text.
            None if kept.keeps(line) => {
                len = 0;
                [OWN, 0]
            }
            None => [NEUTRAL, 0],
        };
        match outline.last_mut() {
            Some(last) if last.number == number && matches!(number, OWN | NEUTRAL) => {
                last.len += len
            }
            _ => {
                outline.try_reserve(1).map_err(|_| TooLarge::Memory)?;
                outline.push(OutlinedLine { number, earlier, start, len });
            }
        }
    }
    if !has_counted {
        outline.clear();
    }
    Ok(())
}

enum Kind {
    Neutral,
    Common,
    /// It ends a block, and has so many bytes of own text.
    Staying(usize),
}

/// Returns the blocks that are cut, each from its first text to its last, if a line is common that at
/// `least` so many earlier texts have.
pub fn blocks(outline: &[OutlinedLine], least: NonZeroU32) -> impl Iterator<Item = Range<usize>> {
    let kind = move |line: &OutlinedLine| match line.number {
        NEUTRAL => Kind::Neutral,
        _ if !line.is_common(least) => Kind::Staying(line.len as usize),
        KEPT.. => Kind::Staying(0),
        _ => Kind::Common,
    };
    let own_len = |line| if let Kind::Staying(len) = kind(line) { len } else { 0 };
    let (all_own, mut own_before) = (outline.iter().map(own_len).sum::<usize>(), 0);
    let mut rest = outline.iter();
    core::iter::from_fn(move || {
        while rest.len() > 0 {
            // Neutral lines count only once a common one follows them.
            let (mut block, mut len, mut neutral, mut own) = (None::<Range<usize>>, 0, 0, 0);
            for line in rest.by_ref() {
                let (start, line_len) = (line.start as usize, line.len as usize);
                match kind(line) {
                    Kind::Neutral => neutral += if block.is_some() { line_len } else { 0 },
                    Kind::Common => {
                        len += core::mem::take(&mut neutral) + line_len;
                        block.get_or_insert(start..start).end = start + line_len;
                    }
                    Kind::Staying(line_len) => {
                        own = line_len;
                        break;
                    }
                }
            }
            let is_cut = len >= LONG_BLOCK || own_before.min(all_own - own_before) < BODY;
            own_before += own;
            if is_cut && block.is_some() {
                return block;
            }
        }
        None
    })
}
