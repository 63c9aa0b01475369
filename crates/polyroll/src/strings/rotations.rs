//! The order of rotations. Rotation i of a text is `text[i..]` followed by `text[..i]`.

use alloc::vec::Vec;
use core::cmp::Ordering;

use super::suffix_order;
use crate::{Index, Symbol};

/// Returns where the least rotation starts: the first such place, and 0 for an empty text.
///
/// Takes O(n) time and no memory, and is exact.
///
/// ```
/// assert_eq!(polyroll::strings::least_rotation(b"banana"), 5); // "abanan"
/// ```
pub fn least_rotation<S: Symbol>(text: &[S]) -> usize {
    least_and_period(text).0
}

/// Returns the start of every rotation, least first, and equal ones by their start.
///
/// Has the cost of [`suffix_order`], and is exact.
///
/// ```
/// assert_eq!(polyroll::strings::rotation_order(b"baba"), [1, 3, 0, 2]);
/// ```
pub fn rotation_order<S: Symbol>(text: &[S]) -> Vec<usize> {
    // The least rotation is a power of a Lyndon word, whose rotations are ordered as its suffixes are.
    let (least, period) = least_and_period(text);
    let word = [&text[least..period], &text[..least]].concat();
    let mut order = Vec::with_capacity(text.len());
    for start in suffix_order(&word) {
        order.extend(((least + start) % period..text.len()).step_by(period));
    }
    order
}

/// The first least rotation, and the number of different rotations.
fn least_and_period<S: Symbol>(text: &[S]) -> (usize, usize) {
    let len = text.len();
    let at = |position: usize| text[if position < len { position } else { position - len }];
    // Of the starts below `rival`, only `best` can be least.
    let (mut best, mut rival) = (0, 1);
    while rival < len {
        let Some(same) = (0..len).find(|i| at(best + i) != at(rival + i)) else {
            return (best, rival - best);
        };
        // The loser takes with it every start in the part that agreed.
        if at(best + same) < at(rival + same) {
            rival += same + 1;
        } else {
            best = rival.max(best + same + 1);
            rival = best + 1;
        }
    }
    (best, len)
}

impl<S: Symbol, const N: usize> Index<'_, S, N> {
    /// Orders the rotations of the text that start at `a` and `b`, with the cost and the error of
    /// [`lce`](Self::lce).
    ///
    /// ```
    /// let index = polyroll::Scheme::random().index(b"banana");
    /// assert!(index.compare_rotations(5, 3).is_lt()); // "abanan" < "anaban"
    /// ```
    #[track_caller]
    pub fn compare_rotations(&self, a: usize, b: usize) -> Ordering {
        if a > b {
            return self.compare_rotations(b, a).reverse();
        }
        // Three pieces, cut where either rotation wraps round.
        let wrap = a + self.checked(b..).len();
        self.compare(a..wrap, b..)
            .then_with(|| self.compare(wrap.., ..b - a))
            .then_with(|| self.compare(..a, b - a..b))
    }
}
