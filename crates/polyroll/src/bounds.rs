//! Ranges of a text of some length, checked as slicing checks them.

use core::ops::{Bound, Range, RangeBounds};

/// The range in plain form, unless it is reversed or out of bounds.
#[inline(always)]
pub(crate) fn bounded(range: &impl RangeBounds<usize>, len: usize) -> Option<Range<usize>> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&start) => start.checked_add(1)?,
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&end) => end.checked_add(1)?,
        Bound::Excluded(&end) => end,
        Bound::Unbounded => len,
    };
    (start <= end && end <= len).then_some(start..end)
}

/// The range in plain form. Panics as slicing the text would.
#[inline(always)]
#[track_caller]
pub(crate) fn checked(range: impl RangeBounds<usize>, len: usize) -> Range<usize> {
    // Not a closure, which would hide the caller from the panic.
    let Some(plain) = bounded(&range, len) else {
        let text: &[()] = &[(); usize::MAX][..len];
        let _ = &text[(range.start_bound().cloned(), range.end_bound().cloned())];
        unreachable!("slicing accepted a range that is out of bounds")
    };
    plain
}
