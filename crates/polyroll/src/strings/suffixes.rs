//! The order of all suffixes, and what follows from the prefixes that neighbours in it share.

use alloc::vec;
use alloc::vec::Vec;

use super::induced::{Letter, Position, sort_suffixes};
use crate::Symbol;

/// A substring that occurs in two places.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Common {
    /// Its number of symbols.
    pub len: usize,
    /// Its start in the first text, or its first start.
    pub a: usize,
    /// Its start in the second text, or its second start.
    pub b: usize,
}

/// Calls a function with the narrowest [`Position`] that holds every number up to `$len`.
macro_rules! by_width {
    ($len:expr, $function:ident($($argument:expr),*)) => {
        if $len < i32::MAX as usize / 2 {
            $function::<_, i32>($($argument),*)
        } else {
            $function::<_, isize>($($argument),*)
        }
    };
}

/// Returns the start of every non-empty suffix, least first: the suffix array.
///
/// Takes O(n) time and memory, and is exact. Symbols much larger than the text's length are first
/// ranked, in O(n log n) time. To order only some suffixes, see
/// [`Index::sort_suffixes`](crate::Index::sort_suffixes).
///
/// ```
/// assert_eq!(polyroll::strings::suffix_order(b"banana"), [5, 3, 1, 0, 4, 2]);
/// ```
pub fn suffix_order<S: Symbol>(text: &[S]) -> Vec<usize> {
    fn solve<S: Symbol, P: Position>(text: &[S]) -> Vec<usize> {
        order_of::<S, P>(text).into_iter().map(P::get).collect()
    }
    by_width!(text.len(), solve(text))
}

/// Returns the number of different non-empty substrings.
///
/// Has the cost of [`suffix_order`], and is exact.
///
/// ```
/// assert_eq!(polyroll::strings::distinct_substrings(b"aba"), 5); // a, b, ab, ba, aba
/// ```
pub fn distinct_substrings<S: Symbol>(text: &[S]) -> u128 {
    fn solve<S: Symbol, P: Position>(text: &[S]) -> u128 {
        let shared = shared_prefixes(text, &order_of::<S, P>(text));
        let new = shared.iter().enumerate().map(|(start, len)| text.len() - start - len.get());
        new.map(|count| count as u128).sum()
    }
    by_width!(text.len(), solve(text))
}

/// Returns the number of different substrings of `len` symbols. For `len` 0 that is 1.
///
/// Has the cost of [`suffix_order`], whatever `len` is, and is exact.
///
/// ```
/// assert_eq!(polyroll::strings::distinct_windows(b"banana", 3), 3); // ban, ana, nan
/// ```
pub fn distinct_windows<S: Symbol>(text: &[S], len: usize) -> usize {
    fn solve<S: Symbol, P: Position>(text: &[S], len: usize) -> usize {
        let shared = shared_prefixes(text, &order_of::<S, P>(text));
        shared[..=text.len() - len].iter().filter(|shared| shared.get() < len).count()
    }
    match len {
        0 => 1,
        _ if len > text.len() => 0,
        _ => by_width!(text.len(), solve(text, len)),
    }
}

/// Returns the longest substring that occurs twice, overlapping or not, or `None` if no symbol does.
///
/// Of several, it is the one that occurs first, with its first two places. Has the cost of
/// [`suffix_order`], and is exact.
///
/// ```
/// let found = polyroll::strings::longest_repeated(b"banana").unwrap();
/// assert_eq!((found.len, found.a, found.b), (3, 1, 3));
/// ```
pub fn longest_repeated<S: Symbol>(text: &[S]) -> Option<Common> {
    fn solve<S: Symbol, P: Position>(text: &[S]) -> Option<Common> {
        let order = order_of::<S, P>(text);
        let shared = shared_prefixes(text, &order);
        let len = shared.iter().max()?.get();
        first_common(&order, &shared, len, |a| a + 1)
    }
    by_width!(text.len(), solve(text))
}

/// Returns the longest substring of both texts, or `None` if they share no symbol.
///
/// Of several, it is the one that occurs first in `a`, with its first place in each. Has the cost of
/// [`suffix_order`] on both together, and is exact.
///
/// ```
/// let found = polyroll::strings::longest_common(b"banana", b"canal").unwrap();
/// assert_eq!((found.len, found.a, found.b), (3, 1, 1));
/// ```
pub fn longest_common<S: Symbol>(a: &[S], b: &[S]) -> Option<Common> {
    fn solve<S: Symbol, P: Position>(a: &[S], b: &[S]) -> Option<Common> {
        let mut text: Vec<P> = ranks(&[a, b].concat());
        text.insert(a.len(), P::default());
        let order: Vec<P> = sort_suffixes(&text);
        let shared = shared_prefixes(&text, &order);
        let in_a = |start: P| start.get() < a.len();
        let across = order.windows(2).filter(|pair| in_a(pair[0]) != in_a(pair[1]));
        let len = across.map(|pair| shared[pair[1].get()].get()).max()?;
        // A group with no member in `a` starts later than any that has one, and so never wins.
        let found = first_common(&order, &shared, len, |_| a.len())?;
        Some(Common { b: found.b - a.len() - 1, ..found })
    }
    by_width!(a.len() + b.len(), solve(a, b))
}

/// Whether a bucket for every number up to the largest symbol is in proportion to the text.
fn is_compact<S: Symbol>(text: &[S]) -> bool {
    text.iter().copied().max().is_none_or(|largest| largest.get() < text.len() + 256)
}

fn order_of<S: Symbol, P: Position>(text: &[S]) -> Vec<P> {
    if is_compact(text) { sort_suffixes(text) } else { sort_suffixes(&ranks::<S, P>(text)) }
}

/// Small positive numbers that are ordered as the symbols are.
fn ranks<S: Symbol, P: Position>(text: &[S]) -> Vec<P> {
    if is_compact(text) {
        return text.iter().map(|symbol| P::new(symbol.get() + 1)).collect();
    }
    let mut alphabet = text.to_vec();
    alphabet.sort_unstable();
    alphabet.dedup();
    text.iter().map(|symbol| P::new(alphabet.partition_point(|other| other <= symbol))).collect()
}

/// For each position, how many letters its suffix shares with the one before it in `order`.
fn shared_prefixes<L: Letter, P: Position>(text: &[L], order: &[P]) -> Vec<P> {
    // First each entry holds that other suffix, which for the least one is the empty suffix.
    let mut shared = vec![P::new(text.len()); text.len()];
    for pair in order.windows(2) {
        shared[pair[1].get()] = pair[0];
    }
    // Dropping a letter loses at most one shared letter, so `len` rises by less than 2n in all.
    let mut len = 0;
    for (start, entry) in shared.iter_mut().enumerate() {
        len += L::common_prefix(&text[start + len..], &text[entry.get() + len..]);
        *entry = P::new(len);
        len = len.saturating_sub(1);
    }
    shared
}

/// Of the substrings of `len` letters that start at some first `a` and again from `second(a)` on,
/// the one with the least `a`.
fn first_common<P: Position>(
    order: &[P],
    shared: &[P],
    len: usize,
    second: impl Fn(usize) -> usize,
) -> Option<Common> {
    if len == 0 {
        return None;
    }
    let groups = order.chunk_by(|_, next| shared[next.get()].get() >= len);
    let found = groups.filter(|group| group.len() > 1).filter_map(|group| {
        let starts = || group.iter().map(|start| start.get());
        let a = starts().min()?;
        Some(Common { len, a, b: starts().filter(|&b| b >= second(a)).min()? })
    });
    found.min_by_key(|common| common.a)
}
