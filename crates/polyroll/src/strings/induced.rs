//! Sorting all suffixes in linear time, by induced sorting (SA-IS, of Nong, Zhang and Chan).
//!
//! A suffix *rises* if it is less than the next one, and otherwise *falls*; the last one falls. A
//! *valley* is a rising suffix after a falling one. Two passes give the order of all suffixes from
//! that of the valleys, which comes from a text of at most half the length.

use alloc::vec;
use alloc::vec::Vec;
use core::iter;
use core::ops::Not;

use crate::scan::common_prefix;

/// A number that picks a bucket.
pub(super) trait Letter: Copy + Ord {
    fn get(self) -> usize;

    fn common_prefix(a: &[Self], b: &[Self]) -> usize {
        a.iter().zip(b).take_while(|(a, b)| a == b).count()
    }
}

impl<S: crate::Symbol> Letter for S {
    #[inline(always)]
    fn get(self) -> usize {
        crate::symbol::number(self) as usize
    }

    #[inline(always)]
    fn common_prefix(a: &[Self], b: &[Self]) -> usize {
        common_prefix(a, b)
    }
}

/// A position, as narrow as the text allows. It is signed so that its complement can mark it.
pub(super) trait Position: Letter + Default + Not<Output = Self> {
    fn new(position: usize) -> Self;
}

macro_rules! positions {
    ($($type:ty),*) => {$(
        impl Letter for $type {
            #[inline(always)]
            fn get(self) -> usize {
                self as usize
            }
        }

        impl Position for $type {
            #[inline(always)]
            fn new(position: usize) -> Self {
                position as Self
            }
        }
    )*};
}

positions!(i32, isize);

/// The start of every suffix, least first. Memory grows with the largest letter too.
pub(super) fn sort_suffixes<L: Letter, P: Position>(text: &[L]) -> Vec<P> {
    let Some(largest) = text.iter().copied().max() else { return Vec::new() };
    // Letter c has the bucket `bounds[c]..bounds[c + 1]`.
    let mut bounds = vec![P::default(); largest.get() + 2];
    for letter in text {
        let count = &mut bounds[letter.get() + 1];
        *count = P::new(count.get() + 1);
    }
    for i in 1..bounds.len() {
        bounds[i] = P::new(bounds[i - 1].get() + bounds[i].get());
    }

    let valleys = Valleys::new(text);
    let mut in_text_order = Vec::with_capacity(valleys.count());
    in_text_order.extend(valleys.iter().map(P::new));
    let mut order = vec![P::default(); text.len()];
    induce(text, &bounds, &in_text_order, &mut order);
    if in_text_order.len() > 1 {
        let sorted = sort_valleys(text, &valleys, &in_text_order, &mut order);
        order.fill(P::default());
        induce(text, &bounds, &sorted, &mut order);
    }
    order
}

/// Sorts the valleys, given all suffixes ordered by their letters up to the next valley. Spoils `order`.
fn sort_valleys<L: Letter, P: Position>(
    text: &[L],
    valleys: &Valleys,
    in_text_order: &[P],
    order: &mut [P],
) -> Vec<P> {
    let mut count = 0;
    for i in 0..order.len() {
        order[count] = order[i];
        count += usize::from(valleys.contains(order[i].get()));
    }
    // Valleys are at least two apart, so half of a position has a slot of its own.
    let (sorted, names) = order.split_at_mut(count);
    let (mut distinct, mut previous) = (0, &text[..0]);
    for start in sorted.iter().map(|start| start.get()) {
        // Suffixes that start with one piece are ordered by what follows it, as their names will be.
        let piece = &text[start..valleys.after(start).unwrap_or(text.len())];
        distinct += usize::from(!piece.iter().eq(previous));
        names[start / 2] = P::new(distinct - 1);
        previous = piece;
    }
    if distinct == count {
        return sorted.to_vec();
    }
    let shorter: Vec<P> = in_text_order.iter().map(|start| names[start.get() / 2]).collect();
    let mut sorted: Vec<P> = sort_suffixes(&shorter);
    sorted.iter_mut().for_each(|start| *start = in_text_order[start.get()]);
    sorted
}

/// Fills `order`, which is all zero, with every suffix in the order that the valleys imply.
fn induce<L: Letter, P: Position>(text: &[L], bounds: &[P], valleys: &[P], order: &mut [P]) {
    let zero = P::default();
    let mut next = bounds[1..].to_vec();
    let push_back = |next: &mut [P], order: &mut [P], letter: L, entry| {
        let slot = next[letter.get()].get() - 1;
        next[letter.get()] = P::new(slot);
        order[slot] = entry;
    };
    for &start in valleys.iter().rev() {
        push_back(&mut next, order, text[start.get()], start);
    }
    // In each pass, a positive entry is a suffix whose left neighbour belongs to that pass.
    let entry = |start: usize, due: bool| if due { P::new(start) } else { !P::new(start) };

    next.copy_from_slice(&bounds[..bounds.len() - 1]);
    let mut place_falling = |order: &mut [P], start: usize| {
        let letter = text[start];
        let slot = next[letter.get()].get();
        next[letter.get()] = P::new(slot + 1);
        order[slot] = entry(start, text[start.saturating_sub(1)] >= letter);
    };
    place_falling(order, text.len() - 1);
    for i in 0..order.len() {
        let suffix = order[i];
        order[i] = !suffix;
        if suffix > zero {
            place_falling(order, suffix.get() - 1);
        }
    }

    next.copy_from_slice(&bounds[1..]);
    for i in (0..order.len()).rev() {
        let suffix = order[i];
        if suffix > zero {
            let start = suffix.get() - 1;
            let due = text[start.saturating_sub(1)] <= text[start];
            push_back(&mut next, order, text[start], entry(start, due));
        } else {
            order[i] = suffix.max(!suffix);
        }
    }
}

/// A bit for each position.
struct Valleys(Vec<u64>);

impl Valleys {
    fn new<L: Letter>(text: &[L]) -> Self {
        let mut words = vec![0u64; text.len().div_ceil(64)];
        let (mut rises, mut next) = (false, text[text.len() - 1]);
        for (word, letters) in words.iter_mut().zip(text.chunks(64)).rev() {
            for &letter in letters.iter().rev() {
                rises = (letter < next) | ((letter == next) & rises);
                *word = *word << 1 | u64::from(rises);
                next = letter;
            }
        }
        let mut before = 1;
        for word in &mut words {
            (*word, before) = (*word & !(*word << 1 | before), *word >> 63);
        }
        Self(words)
    }

    fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    #[inline(always)]
    fn contains(&self, position: usize) -> bool {
        self.0[position / 64] >> (position % 64) & 1 == 1
    }

    /// The first valley after a position.
    #[inline(always)]
    fn after(&self, position: usize) -> Option<usize> {
        let mut i = position / 64;
        let mut word = self.0[i] & !1 << (position % 64);
        while word == 0 {
            i += 1;
            word = *self.0.get(i)?;
        }
        Some(64 * i + word.trailing_zeros() as usize)
    }

    fn iter(&self) -> impl Iterator<Item = usize> {
        iter::successors(self.after(0), |&position| self.after(position))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_widths_of_position_sort_every_short_text_of_three_letters() {
        for len in 0..=9 {
            for code in 0..3u32.pow(len) {
                let text: Vec<u32> = (0..len).map(|i| code / 3u32.pow(i) % 3).collect();
                let mut expected: Vec<usize> = (0..text.len()).collect();
                expected.sort_by_key(|&start| &text[start..]);
                let (narrow, wide): (Vec<i32>, Vec<isize>) =
                    (sort_suffixes(&text), sort_suffixes(&text));
                assert!(narrow.iter().map(|start| start.get()).eq(expected.clone()), "{text:?}");
                assert!(wide.iter().map(|start| start.get()).eq(expected), "{text:?}");
            }
        }
    }
}
