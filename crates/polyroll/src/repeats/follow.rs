//! Settles a copy of text from the same shard by comparing along it, with no segments.
//!
//! A window that is not the first of its kind is of no use to any other, so it can be dropped once
//! it is known whether it counts. This is what keeps periodic text, which has an anchor in every period,
//! from costing a window's length at each.

use alloc::vec::Vec;
use core::ops::Range;

use super::marks::Marks;
use super::plan::{Plan, Rule};
use super::shard::Shard;
use crate::Side;
use crate::kernel::prefetch;
use crate::scan::{common_prefix, common_suffix};

/// The most anchors remembered. It is about half of a shard's, and the table stays in the cache.
const MAX_ENTRIES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, Default)]
struct SeenAnchors {
    /// Bits of a [`tag`]; never zero in a used entry.
    tag: u32,
    /// The latest anchor finds a period. The earliest finds long copies in self-similar text.
    anchors: [u32; 2],
}

/// Windows that each equal the one `distance` bytes before.
pub(super) struct Copied {
    pub(super) windows: Range<usize>,
    distance: usize,
}

/// The windows of a copy that still need segments.
#[derive(Default)]
pub(super) struct Unsettled {
    pub(super) windows: [Range<usize>; 2],
    /// The same segments are needed again this far on, as far as the copy goes.
    pub(super) shifts: Vec<usize>,
}

#[derive(Debug, Default)]
pub(super) struct Follower {
    entries: Vec<SeenAnchors>,
    /// The rule for this shard's windows; `None` for theirs, which never count.
    rule: Option<Rule>,
    /// Copies from further back are of no use.
    reach: usize,
}

impl Follower {
    pub(super) fn reset(&mut self, plan: &Plan, len: usize, side: Side) {
        self.rule = (side == Side::Ours).then_some(plan.rule);
        let against = self.rule == Some(Rule::Against);
        self.reach = if against { plan.min_len / 2 } else { usize::MAX };
        let entries = (len.min(self.reach) / plan.segment_windows()).clamp(64, MAX_ENTRIES);
        self.entries.clear();
        self.entries.resize(entries.next_power_of_two(), SeenAnchors::default());
    }

    #[inline(always)]
    fn slot(&self, tag: u64) -> usize {
        (tag >> (64 - MAX_ENTRIES.ilog2())) as usize & (self.entries.len() - 1)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, tag: u64) {
        prefetch(&self.entries, self.slot(tag));
    }

    /// Remembers an anchor, and returns how far back the earliest and the latest with its tag are.
    #[inline(always)]
    pub(super) fn remember(&mut self, tag: u64, anchor: usize) -> Option<[usize; 2]> {
        let slot = self.slot(tag);
        let (entry, tag) = (&mut self.entries[slot], (tag >> 16) as u32 | 1);
        if entry.tag != tag {
            *entry = SeenAnchors { tag, anchors: [anchor as u32; 2] };
            return None;
        }
        let distances = entry.anchors.map(|earlier| anchor - earlier as usize);
        entry.anchors[1] = anchor as u32;
        Some(distances)
    }

    /// Looks at those distances for a copy that takes in the last of the anchor's windows.
    #[inline(always)]
    pub(super) fn find(
        &self,
        plan: &Plan,
        shard: Shard<'_>,
        stretch: &Range<usize>,
        [earliest, latest]: [usize; 2],
        windows: Range<usize>,
    ) -> Option<Copied> {
        let attempt = |distance| {
            let useful = (1..=self.reach).contains(&distance);
            useful.then(|| extend(plan, shard, stretch, &windows, distance)).flatten()
        };
        // A period goes first: a long run would otherwise be matched with a short one, piece by piece.
        let (first, second) =
            if latest < plan.min_len / 4 { (latest, earliest) } else { (earliest, latest) };
        attempt(first).or_else(|| if first == second { None } else { attempt(second) })
    }

    /// Marks what the copy proves, and returns those of its windows that still need segments.
    pub(super) fn settle(
        &self,
        plan: &Plan,
        shard: Shard<'_>,
        Copied { windows, distance }: &Copied,
        marks: &mut Marks,
    ) -> Unsettled {
        let mut unsettled = Unsettled::default();
        let (len, Range { start, end }) = (plan.min_len, windows.clone());
        let mut mark = |from: usize, to: usize| {
            marks.add(plan, (from - shard.layout.lookback as usize) as u32, (to - from) as u32, 0);
        };
        match self.rule {
            None => {}
            Some(Rule::All) => {
                mark(start - distance, end - distance);
                mark(start, end);
            }
            Some(Rule::Later) if *distance >= len => mark(start, end),
            Some(Rule::Later) => {
                let period = root_len(&shard.text[start - distance..start]);
                let document = shard.layout.document_around(start).start;
                let before = &shard.text[document.max(start.saturating_sub(2 * len))..start];
                let run = start - period - common_suffix(&before[..before.len() - period], before);
                // From here on a window has a whole copy before it in this run.
                let sure = run + len.next_multiple_of(period);
                if sure < end {
                    mark(sure.max(start), end);
                }
                // Before that it counts only by a copy outside the run, which overlaps at most the
                // first period. Then its copies in the second period and at the end cover its bytes.
                let head = (run + 2 * period).min(sure).clamp(start, end);
                unsettled.windows[0] = start..head;
                if sure >= end {
                    unsettled.windows[1] = end.saturating_sub(period).max(head)..end;
                }
            }
            // If a window counts, so do its copies; and those within a window's length of each other
            // cover the bytes of the ones between.
            Some(Rule::Against) => {
                unsettled.windows[0] = start..end.min(start + distance);
                // The last period may be incomplete, so the one before it is needed too.
                let (step, last) = (len - len % distance, (end - start - 1) / distance * distance);
                let before = last.saturating_sub(*distance);
                let shifts = (step..before).step_by(step).chain([before, last]);
                unsettled.shifts.extend(shifts.filter(|&shift| shift > 0));
            }
        }
        unsettled
    }
}

/// Joins a segment's key with the end of its last window, which ends `text`. Most segments with one
/// key differ there, and so are not compared.
#[inline(always)]
pub(super) fn tag(key: u64, text: &[u8], min_len: usize) -> u64 {
    let end =
        text.last_chunk().filter(|_| min_len >= 8).map_or(0, |&word| u64::from_le_bytes(word));
    (key ^ end).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// The copy at this distance that takes in the last of `windows`, if there is one.
fn extend(
    plan: &Plan,
    shard: Shard<'_>,
    stretch: &Range<usize>,
    windows: &Range<usize>,
    distance: usize,
) -> Option<Copied> {
    let (text, len, last) = (shard.text, plan.min_len, windows.end - 1);
    let lookback = shard.layout.lookback as usize;
    let source = last.checked_sub(distance).filter(|&source| source >= lookback)?;
    // Equal tags prove nothing, so one whole window is compared before the copy is followed.
    if common_prefix(&text[source..source + len], &text[last..]) < len {
        return None;
    }
    // The source must not run over the ends of its own document.
    let bounds = match source >= stretch.start {
        true => stretch.clone(),
        false => shard.layout.document_around(source),
    };
    let after = text.get(source + len..bounds.end)?;
    let ahead = common_prefix(after, &text[last + len..stretch.end]);
    let behind =
        common_suffix(&text[bounds.start.max(lookback)..source], &text[windows.start..last]);
    Some(Copied { windows: last - behind..last + ahead + 1, distance })
}

/// The length of the shortest string of which `block` is a power.
fn root_len(block: &[u8]) -> usize {
    let (mut root, mut rest, mut factor) = (block.len(), block.len(), 2);
    while rest > 1 {
        if factor * factor > rest {
            factor = rest;
        }
        if rest % factor != 0 {
            factor += 1;
            continue;
        }
        rest /= factor;
        if block[root / factor..root] == block[..root - root / factor] {
            root /= factor;
        }
    }
    root
}
