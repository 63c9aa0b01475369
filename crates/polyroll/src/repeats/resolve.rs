//! The third stage: members with one key are compared, byte for byte.
//!
//! Each member is held against the earlier ones that still have a window seen nowhere before, which
//! are seldom more than a few. Outlines rule out most of them. A group with too many loses its
//! identical members, and is then split by offset and by more of its bytes, down to single windows
//! if need be.

use alloc::vec::Vec;
use core::ops::Range;

use super::member::{Groups, Member, halves};
use super::outline::{Classes, Outline};
use super::plan::{Plan, Rule};

/// The work allowed for each member of a group, and for the group, before it is split instead. The
/// unit is a look at an outline.
const ALLOWANCE: (i64, i64) = (6 * COMPARISON, 96 * COMPARISON);

/// The work of comparing two members' bytes.
const COMPARISON: i64 = 32;

/// A larger group is split at once, since it would nearly always use its allowance up.
const CROWDED: usize = 1000;

/// The smallest group for which outlines pay.
const OUTLINED: usize = 5;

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
    /// For each of those its outline, if the group is large.
    outlines: Vec<Outline>,
    spare_groups: Vec<Groups>,
    /// What has been found, for the caller to drain. Runs may overlap.
    pub runs: Vec<Run>,
}

impl<'p> Resolver<'p> {
    /// Returns a resolver for a corpus whose first `their_shards` ranks are theirs.
    pub fn new(plan: &'p Plan, their_shards: u64) -> Self {
        let ours =
            if plan.rule == Rule::Against { their_shards * plan.stride as u64 } else { u64::MAX };
        Self {
            plan,
            ours,
            marked: Vec::new(),
            outlines: Vec::new(),
            spare_groups: Vec::new(),
            runs: Vec::new(),
        }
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
        self.plan.scheme.kernel().run(
            #[inline(always)]
            || self.resolve_groups(members, offsets),
        );
    }

    #[inline(always)]
    fn resolve_groups(&mut self, members: &[Member<'_>], offsets: Range<u32>) {
        let mut groups = self.spare_groups.pop().unwrap_or_default();
        groups.fill(members.len(), |index| members[index].key, 2);
        let (whole, order) = (offsets.len() == self.plan.offsets() as usize, &mut groups.order);
        order.iter().take(PREFETCH).for_each(|&index| members[index as usize].prefetch());
        // A single offset cannot be split, so its groups are compared to the end, whatever that
        // costs.
        let classes = Classes::new(self.plan, &offsets).filter(|_| offsets.len() > 1);
        let (mut start, mut open) = (0, Vec::new());
        for end in groups.ends.iter().map(|&end| end as usize) {
            let group = core::mem::replace(&mut start, end)..end;
            let anchor = |&index: &u32| members[index as usize].anchor;
            // In corpus order, so that the source of a match is always the earlier of the two.
            if !order[group.clone()].is_sorted_by_key(anchor) {
                order[group.clone()].sort_unstable_by_key(anchor);
            }
            let mut group = group.map(|at| {
                if let Some(&ahead) = order.get(at + PREFETCH) {
                    members[ahead as usize].prefetch();
                }
                members[order[at] as usize]
            });
            open.clear();
            let is_crowded = group.len() > CROWDED && classes.is_some();
            if !is_crowded && self.compare(&mut group, classes.as_ref(), &mut open) {
                continue;
            }
            // The group is too much work. What is left of it is split by offset, which puts more
            // bytes into each key and so makes smaller groups.
            open.extend(group);
            let open = if whole { &self.drop_identical(&open) } else { &open };
            for half in halves(&offsets) {
                let mut narrowed = Vec::with_capacity(open.len());
                for (index, member) in open.iter().enumerate() {
                    prefetch_after(open, index);
                    narrowed.extend(member.narrow(self.plan, &offsets, &half));
                }
                self.resolve_within(&narrowed, half);
            }
        }
        self.spare_groups.push(groups);
    }

    /// Resolves a group in order, and returns true; or false if it has `classes`, and so can be
    /// split, and the work grows too fast. `open` is empty, and gets the members taken so far that
    /// have a window seen nowhere before.
    #[inline(always)]
    fn compare<'a>(
        &mut self,
        group: &mut impl ExactSizeIterator<Item = Member<'a>>,
        classes: Option<&Classes>,
        open: &mut Vec<Member<'a>>,
    ) -> bool {
        self.marked.clear();
        self.outlines.clear();
        let outlining = classes.filter(|_| group.len() >= OUTLINED);
        let mut allowance = ALLOWANCE.1;
        while let Some(member) = group.next() {
            let (mut left, is_source) = (Some(member), self.is_source(&member));
            let outline = outlining.map(|classes| classes.outline(&member));
            let sought = outline.map(Outline::sought);
            // Theirs need not be compared with each other.
            let sources = if is_source && self.plan.rule == Rule::Against { 0 } else { open.len() };
            let mut index = 0;
            while let Some(member) = left {
                // Skips the sources whose outlines prove that they share no window with the member.
                if let Some(sought) = &sought {
                    index += self.outlines[index..sources]
                        .iter()
                        .take_while(|it| !it.meets(sought))
                        .count();
                }
                let Some(source) = open[..sources].get(index) else { break };
                (index, allowance) = (index + 1, allowance - COMPARISON);
                let Some(shared) = source.shared(&member, self.plan) else { continue };
                self.record(source, &member, shared.clone());
                self.mark_source(index - 1, source, &shared);
                // A match in the middle leaves the member whole: its windows are only found again.
                if shared.start == member.near {
                    left = member.clip(shared.end..u32::MAX);
                } else if shared.end > member.far {
                    left = member.clip(0..shared.start);
                }
            }
            // Windows that matched are stood for by their source. Only the others can be a first
            // occurrence, which later members must be held against.
            if let Some(member) = left.filter(|_| is_source) {
                open.push(member);
                self.marked.push(0..0);
                self.outlines.extend(
                    outlining.zip(outline).map(|(classes, it)| classes.within(it, &member)),
                );
            }
            // Each member brings some allowance, so a group is given up before it costs more than
            // linear time.
            allowance += ALLOWANCE.0 - index as i64;
            if allowance < 0 && classes.is_some() && group.len() > 0 {
                return false;
            }
        }
        true
    }

    /// Settles each source that has the same windows as an earlier one, and returns the others.
    pub fn drop_identical<'a>(&mut self, members: &[Member<'a>]) -> Vec<Member<'a>> {
        let key = |(index, member): (usize, &Member<'_>)| {
            prefetch_after(members, index);
            self.plan.key(member.text) ^ member.key
        };
        let keys: Vec<_> = members.iter().enumerate().map(key).collect();
        let mut groups = self.spare_groups.pop().unwrap_or_default();
        groups.fill(keys.len(), |index| keys[index], 1);
        let (mut start, mut kept) = (0, Vec::with_capacity(groups.ends.len()));
        for end in groups.ends.iter().map(|&end| end as usize) {
            let group = &mut groups.order[core::mem::replace(&mut start, end)..end];
            group.sort_unstable_by_key(|&index| members[index as usize].anchor);
            let first = members[group[0] as usize];
            kept.push(first);
            self.marked.clear();
            self.marked.push(0..0);
            for member in group[1..].iter().map(|&index| &members[index as usize]) {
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
        self.spare_groups.push(groups);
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
            // One range is remembered. Forgetting another only repeats a run, which does no harm.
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
