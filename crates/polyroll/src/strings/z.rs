//! How far each place agrees with a string's start, and the periods that follow from it.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::{Range, RangeBounds};

use crate::kernel::as_bytes;
use crate::scan::common_prefix;
use crate::{Index, Symbol};

/// Returns, for each position, the length of the longest prefix of the text that also starts there.
///
/// The first value is the text's length. Takes O(n) time, and is exact.
///
/// ```
/// assert_eq!(polyroll::strings::z_array(b"aabaaab"), [7, 1, 0, 2, 3, 1, 0]);
/// ```
pub fn z_array<S: Symbol>(text: &[S]) -> Vec<usize> {
    if text.is_empty() {
        return Vec::new();
    }
    let mut z = vec![0; text.len()];
    z[0] = text.len();
    // `text[at..at + known]` is a prefix of the text.
    let (mut at, mut known) = (1, 0);
    loop {
        if known == 0 {
            at += fill_short(text, at, &mut z[at..]);
        }
        if at == text.len() {
            return z;
        }
        let len = known + common_prefix(&text[known..], &text[at + known..]);
        z[at] = len;
        // Within the match the values are those of the prefix, cut short at its end. Only one that
        // reaches exactly that far can go further.
        let mut step = 1;
        while step < len && z[step] != len - step {
            z[at + step] = z[step].min(len - step);
            step += 1;
        }
        (at, known) = (at + step, len.saturating_sub(step));
    }
}

/// Writes the Z values from `at` on for as long as they show within eight bytes, and returns how
/// many. Most do in ordinary text, and this way their lengths steer no branch.
#[inline]
fn fill_short<S: Symbol>(text: &[S], at: usize, z: &mut [usize]) -> usize {
    let word = |symbols: &[S]| as_bytes(symbols).first_chunk().copied().map(u64::from_le_bytes);
    let Some(head) = word(text) else { return 0 };
    let mut count = 0;
    for (value, window) in z.iter_mut().zip(text[at..].windows(8 / size_of::<S>())) {
        match word(window).map(|word| word ^ head) {
            None | Some(0) => break,
            Some(difference) => *value = difference.trailing_zeros() as usize / 8 / size_of::<S>(),
        }
        count += 1;
    }
    count
}

/// Measures how far a pattern matches at rising positions of one text. It compares no symbol of the
/// text successfully twice, so any number of calls take linear time in all.
#[derive(Clone, Debug)]
pub(super) struct Matcher {
    z: Vec<usize>,
    /// Of the matches so far, the one that reaches furthest.
    furthest: Range<usize>,
}

impl Matcher {
    pub(super) fn new<S: Symbol>(pattern: &[S]) -> Self {
        Self { z: z_array(pattern), furthest: 0..0 }
    }

    /// Prepares for another text.
    pub(super) fn restart(&mut self) {
        self.furthest = 0..0;
    }

    /// The length of the longest prefix of the pattern at `at`.
    #[inline]
    pub(super) fn len_at<S: Symbol>(&mut self, pattern: &[S], text: &[S], at: usize) -> usize {
        let known = self.furthest.end.saturating_sub(at);
        if known > 0 && self.z[at - self.furthest.start] < known {
            return self.z[at - self.furthest.start];
        }
        let len = known + common_prefix(&pattern[known..], &text[at + known..]);
        self.furthest = at..at + len;
        len
    }
}

impl<S: Symbol, const N: usize> Index<'_, S, N> {
    /// Returns one value of the [`z_array`], with the cost and the error of [`lce`](Self::lce).
    ///
    /// ```
    /// assert_eq!(polyroll::Scheme::random().index(b"aabaaab").z(4), 3);
    /// ```
    #[track_caller]
    pub fn z(&self, position: usize) -> usize {
        self.lce(0, position)
    }

    /// Returns whether each symbol of a range equals the one `period` places on, if that is in the
    /// range too. Every range has the period 0, and any that is at least its length.
    ///
    /// Takes O(1) time, with the error of [`equal`](Self::equal).
    ///
    /// ```
    /// let index = polyroll::Scheme::random().index(b"banana");
    /// assert!(index.has_period(1.., 2));
    /// assert!(!index.has_period(.., 2));
    /// ```
    #[track_caller]
    pub fn has_period(&self, range: impl RangeBounds<usize>, period: usize) -> bool {
        let Range { start, end } = self.checked(range);
        period >= end - start || self.equal(start..end - period, start + period..end)
    }
}
