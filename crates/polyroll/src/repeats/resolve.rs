//! The third stage: members with one key are compared, byte for byte.
//!
//! Each member is held against the earlier ones that still have a window seen nowhere before, which
//! are seldom more than a few. A group with many of those loses its identical members, and is then
//! split by offset and by more of its bytes, down to single windows if need be.

use alloc::vec::Vec;
use core::ops::Range;

use super::member::{Member, group, halves};
use super::plan::{Plan, Rule};

/// Comparisons allowed for each member of a group, and for the group, before it is split instead.
const ALLOWANCE: (usize, usize) = (4, 96);

/// How many members ahead the text is asked for.
const PREFETCH: usize = 16;

/// Neighbouring windows that count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// The position of the first.
    pub start: u64,
    /// How many there are. They lie in one shard.
    pub len: u32,
    /// The position of a window equal to the first. Of the runs that start at one window of ours,
    /// one has its first occurrence in theirs.
    pub source: u64,
}

/// Turns members into runs.
#[derive(Debug)]
pub struct Resolver<'p> {
    plan: &'p Plan,
    /// The position at which ours begin.
    ours: u64,
    /// For each open member of the current group, some offsets that are already in a run.
    marked: Vec<Range<u32>>,
    /// What has been found, for the caller to drain. Runs may overlap.
    pub runs: Vec<Run>,
}

impl<'p> Resolver<'p> {
    /// Returns a resolver for a corpus whose first `their_shards` ranks are theirs.
    pub fn new(plan: &'p Plan, their_shards: u64) -> Self {
        let ours =
            if plan.rule == Rule::Against { their_shards * plan.stride as u64 } else { u64::MAX };
        Self { plan, ours, marked: Vec::new(), runs: Vec::new() }
    }

    /// Whether another member can count because of this one.
    #[inline(always)]
    pub fn is_source(&self, member: &Member<'_>) -> bool {
        member.anchor < self.ours
    }

    /// Finds the windows that count because of another among these members, in any order.
    pub fn resolve(&mut self, members: &[Member<'_>]) {
        self.resolve_within(members, 0..self.plan.offsets());
    }

    fn resolve_within(&mut self, members: &[Member<'_>], offsets: Range<u32>) {
        let (mut members, ends) = group(members, |index| members[index].key);
        let whole = offsets.len() == self.plan.offsets() as usize;
        let (mut start, mut fetched) = (0, 0);
        for end in ends.into_iter().map(|end| end as usize) {
            if whole {
                let ahead = members.len().min(start + PREFETCH);
                members[fetched.max(start)..ahead].iter().for_each(Member::prefetch);
                fetched = ahead;
            }
            let members = &mut members[core::mem::replace(&mut start, end)..end];
            if members.len() < 2 {
                continue;
            }
            let Some(open) = self.compare(members, offsets.len() > 1) else { continue };
            let open = if whole { &self.drop_identical(open) } else { open };
            for half in halves(&offsets) {
                let mut narrowed = Vec::with_capacity(open.len());
                for (index, member) in open.iter().enumerate() {
                    prefetch_after(open, index);
                    narrowed.extend(member.narrow(self.plan, &offsets, &half));
                }
                self.resolve_within(&narrowed, half);
            }
        }
    }

    /// Resolves a group; or, if it may and the work grows too fast, returns what is left of it.
    fn compare<'m, 'a>(
        &mut self,
        members: &'m mut [Member<'a>],
        may_give_up: bool,
    ) -> Option<&'m [Member<'a>]> {
        if !members.is_sorted_by_key(|member| member.anchor) {
            members.sort_unstable_by_key(|member| member.anchor);
        }
        self.marked.clear();
        // The first `open` members hold every window that has been seen only once so far.
        let (mut open, mut work) = (0, 0);
        for next in 0..members.len() {
            if may_give_up && work > ALLOWANCE.0 * next + ALLOWANCE.1 {
                members.copy_within(next.., open);
                return Some(&members[..open + members.len() - next]);
            }
            prefetch_after(members, next);
            let mut left = Some(members[next]);
            let is_source = self.is_source(&members[next]);
            // Theirs need not be compared with each other.
            let sources = if is_source && self.plan.rule == Rule::Against { 0 } else { open };
            for (index, source) in members[..sources].iter().enumerate() {
                let Some(member) = left else { break };
                work += 1;
                let Some(shared) = source.shared(&member, self.plan) else { continue };
                self.record(source, &member, shared.clone());
                self.mark_source(index, source, &shared);
                // A match in the middle leaves the member whole: its windows are only found again.
                if shared.start == member.near {
                    left = member.clip(shared.end..u32::MAX);
                } else if shared.end > member.far {
                    left = member.clip(0..shared.start);
                }
            }
            if let Some(member) = left.filter(|_| is_source) {
                members[open] = member;
                self.marked.push(0..0);
                open += 1;
            }
        }
        None
    }

    /// Settles each source that has the same windows as an earlier one, and returns the others.
    pub fn drop_identical<'a>(&mut self, members: &[Member<'a>]) -> Vec<Member<'a>> {
        let plan = self.plan;
        let (mut members, ends) = group(members, |index| {
            prefetch_after(members, index);
            plan.key(members[index].text) ^ members[index].key
        });
        let (mut start, mut kept) = (0, Vec::new());
        for end in ends.into_iter().map(|end| end as usize) {
            let members = &mut members[core::mem::replace(&mut start, end)..end];
            members.sort_unstable_by_key(|member| member.anchor);
            let first = members[0];
            kept.push(first);
            self.marked.clear();
            self.marked.push(0..0);
            for member in &members[1..] {
                // One that overlaps the first may still count by an occurrence before that.
                let settled = self.is_source(member)
                    && !self.overlap(&first, member)
                    && (member.far, member.text) == (first.far, first.text);
                if settled {
                    self.record(&first, member, member.offsets());
                    self.mark_source(0, &first, &member.offsets());
                } else {
                    kept.push(*member);
                }
            }
        }
        kept
    }

    /// Whether equal windows of the two are too close for the later one to count.
    #[inline(always)]
    fn overlap(&self, source: &Member<'_>, member: &Member<'_>) -> bool {
        self.plan.rule == Rule::Later && member.anchor - source.anchor < self.plan.min_len as u64
    }

    /// Adds the run of `member`, if it counts.
    #[inline(always)]
    fn record(&mut self, source: &Member<'_>, member: &Member<'_>, shared: Range<u32>) {
        let theirs = self.plan.rule == Rule::Against && self.is_source(member);
        if !theirs && !self.overlap(source, member) {
            self.push(member.anchor, source.anchor, &shared);
        }
    }

    /// Adds the run of the open member at `index`, if first occurrences count.
    #[inline(always)]
    fn mark_source(&mut self, index: usize, source: &Member<'_>, shared: &Range<u32>) {
        let marked = &mut self.marked[index];
        if self.plan.rule == Rule::All && (shared.start < marked.start || shared.end > marked.end) {
            let touching = shared.start <= marked.end && marked.start <= shared.end;
            *marked = match touching {
                true => marked.start.min(shared.start)..marked.end.max(shared.end),
                false => shared.clone(),
            };
            self.push(source.anchor, source.anchor, shared);
        }
    }

    #[inline(always)]
    fn push(&mut self, anchor: u64, source: u64, offsets: &Range<u32>) {
        let (far, len) = (u64::from(offsets.end - 1), offsets.end - offsets.start);
        self.runs.push(Run { start: anchor - far, len, source: source - far });
    }
}

#[inline(always)]
fn prefetch_after(members: &[Member<'_>], index: usize) {
    if let Some(ahead) = members.get(index + PREFETCH) {
        ahead.prefetch();
    }
}
